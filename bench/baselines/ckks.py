"""One server under CKKS (TenSEAL, ring size 8192, one thread), with an encrypted matrix.

Set up to be fast: no rotations, relinearisation or rescaling. The client adds the partial sums, and
decrypts and re-encrypts the state at every step. Input and output are as in paper.py.
"""

import json
import sys
import time

import numpy
import tenseal

RING = 8192


def main() -> None:
    workload = json.load(sys.stdin)
    state: list[float] = [0.0] * workload["states"]
    columns = len(state) + len(workload["measurements"][0])
    phi = numpy.reshape(workload["phi"], (-1, columns))
    rows = len(phi)

    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, RING, coeff_mod_bit_sizes=[60, 40, 60], n_threads=1)
    context.global_scale = 2**40
    context.auto_relin = context.auto_rescale = False
    # The fewest ciphertexts that hold equally many whole columns.
    parts = next(n for n in range(1, columns + 1) if columns % n == 0 and phi.size <= n * RING // 2)
    matrix = [tenseal.ckks_vector(context, part) for part in phi.T.reshape(parts, -1).tolist()]

    steps = []
    for measurement in workload["measurements"]:
        start = time.perf_counter()
        spread = numpy.repeat(state + measurement, rows).reshape(parts, -1).tolist()
        terms = [a * tenseal.ckks_vector(context, part) for a, part in zip(matrix, spread, strict=True)]
        psi = numpy.reshape(sum(terms[1:], terms[0]).decrypt(), (-1, rows)).sum(axis=0).tolist()
        state, command = psi[: len(state)], psi[len(state) :]
        steps.append((command, time.perf_counter() - start))
    json.dump(steps, sys.stdout)


if __name__ == "__main__":
    main()
