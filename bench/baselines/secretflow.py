"""The same step in SecretFlow SPU, a compiled engine for secure computation, set up to be fast.

Its protocol is SEMI2K in a 128-bit ring: two semi-honest parties, of which the first deals. They are
two threads, joined in memory. The masked matrix is opened once and cached, and truncation is local,
which on rare occasions gives a large error. Sharing the inputs is not timed.

The workload comes on standard input, as for paper.py. SPU parses its program at every run, so many
steps are compiled into one loop. The script checks the results itself, and prints the seconds a step.
"""

import json
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy
from spu import api, experimental, libspu
from spu.utils import frontend

PASSES = 50
TIMED_RUNS = 3


def one_pass(concatenate: Any, phi: Any, signals: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A step for each measurement. They change places, or the compiler would compute each only once."""
    state, commands = signals["state"], []
    for measurement in signals["measurements"]:
        result = phi @ concatenate([*state, measurement])
        states = len(phi[0]) - len(measurement)
        state = [result[:states]] if states else []
        commands.append(result[states:])
    first, *others = signals["measurements"]
    return {"state": state, "measurements": [*others, first], "commands": commands}


def all_passes(phi: Any, signals: Any) -> Any:
    cached = experimental.make_cached_var(phi)
    signals = jax.lax.fori_loop(0, PASSES, lambda _, s: one_pass(jax.numpy.concatenate, cached, s), signals)
    experimental.drop_cached_var(cached, *signals["commands"])
    return signals


def tuned() -> Any:
    config = libspu.RuntimeConfig(libspu.ProtocolKind.SEMI2K, libspu.FieldType.FM128)
    config.beaver_type = libspu.RuntimeConfig.BeaverType.TrustedFirstParty
    config.fxp_fraction_bits = 32
    config.max_concurrency = 1
    config.trunc_allow_msb_error = True
    return config


def run_securely(phi: Any, signals: Any) -> tuple[list[Any], float]:
    """The signals after all passes, and the seconds that those took."""
    values = jax.tree.leaves((phi, signals))
    names = [f"input{index}" for index in range(len(values))]
    program, _ = frontend.compile(
        frontend.Kind.JAX,
        all_passes,
        (phi, signals),
        {},
        names,
        [libspu.Visibility.VIS_SECRET] * len(names),
        lambda outputs: [f"output{index}" for index, _ in enumerate(outputs)],
    )
    config = tuned()
    dealer = api.Io(2, config)
    shares = [dealer.make_shares(value, libspu.Visibility.VIS_SECRET) for value in values]
    links = libspu.link.Desc()
    links.add_party("party0", "thread0")
    links.add_party("party1", "thread1")
    seconds: list[float] = []

    def serve(party: int) -> list[Any]:
        runtime = api.Runtime(libspu.link.create_mem(links, party), config)
        for name, pair in zip(names, shares, strict=True):
            runtime.set_var(name, pair[party])
        runtime.run(program)
        for _ in range(TIMED_RUNS):
            start = time.perf_counter()
            runtime.run(program)
            seconds.append(time.perf_counter() - start)
        return [runtime.get_var(name) for name in program.output_names]

    with ThreadPoolExecutor(2) as threads:
        halves = list(threads.map(serve, [0, 1]))
    results = [dealer.reconstruct(list(pair)) for pair in zip(*halves, strict=True)]
    return results, statistics.median(seconds)


def main() -> None:
    workload = json.load(sys.stdin)
    states, measurements = workload["states"], numpy.array(workload["measurements"], numpy.float32)
    phi = numpy.array(workload["phi"], numpy.float32).reshape(-1, states + measurements.shape[1])
    signals = {
        "state": [numpy.zeros(states, numpy.float32)] if states else [],
        "measurements": list(measurements),
        "commands": list(numpy.zeros((len(measurements), len(phi) - states), numpy.float32)),
    }
    results, seconds = run_securely(phi, signals)
    for _ in range(PASSES):
        signals = one_pass(numpy.concatenate, phi.astype(float), signals)
    for result, expected in zip(results, jax.tree.leaves(signals), strict=True):
        if not numpy.allclose(result, expected, rtol=0, atol=1e-3):
            sys.exit("a wrong command")
    print(seconds / (PASSES * len(measurements)))


if __name__ == "__main__":
    main()
