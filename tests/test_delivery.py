"""Controllers of every size on bad networks, at 25 Hz and 10 ± 3 ms each way: few steps may be late.

Each test prints its figures. They run against the clock, so they need a machine with no other work.
"""

import json
import math
import re
import statistics
import sys
import time

import numpy as np
import pytest
from harness import ROOT, stand_in
from loop import scaled_gains
from netns import HOSTS, PUBLIC, Deployment, Network
from netns.deployment import BUNDLES
from netns.fixtures import package, privilege, show
from splitloop_msgs.msg import StepTiming

__all__ = ["package", "privilege", "show"]

pytestmark = [pytest.mark.long, pytest.mark.alone]
with_and_without_owner = pytest.mark.parametrize("owner", [False, True], ids=["alone", "owner"])

SECONDS = 30
MOST_LATE = 0.01
NARROW_UPLINK = {"loss": 0, "uplink": 10e6, "queue": 0.1}


def padded(states, scale=1):
    """The pendulum's controller, with idle states after its three."""
    gains = {name[-1]: np.array(value) for name, value in scaled_gains(scale).items()}
    a, b, c = np.zeros((states, states)), np.zeros((states, 2)), np.zeros((1, states))
    a[:3, :3], b[:3], c[0, :3] = gains["A"].reshape(3, 3), gains["B"].reshape(3, 2), gains["C"]
    return matrices("controller", A=a, B=b, C=c, D=gains["D"])


def matrices(prefix, **named):
    return {f"{prefix}.{name}": np.ravel(value).astype(float).tolist() for name, value in named.items()}


def wide(measurements, commands):
    """A stable plant with that many signals, and a weak controller of three states for it."""
    rng = np.random.default_rng(1)

    def small(*shape):
        return rng.uniform(-0.05, 0.05, shape)

    plant = matrices("plant", A=0.5, B=small(commands), C=small(measurements), x0=1)
    gains = {"B": small(3, measurements), "C": small(commands, 3), "D": small(commands, measurements)}
    return matrices("controller", A=0.5 * np.eye(3), **gains), plant


class Loop:
    """Nodes on a network of their own, and their parameter files."""

    def __init__(self, deployment, gains, plant=None):
        self.deployment = deployment
        self._has_owner = "owner" in deployment.network.hosts
        shared = {"period": 0.04, "delay_steps": 1}
        model = plant or {"model": "srv02"}
        lab = {"hardware": shared | model | {"rig": "linear" if plant else "simulated"}}
        self.gains_file = self._install("gains.yaml", {"client": shared | model | gains})
        self._lab_file = self._install("lab.yaml", lab | {"client": shared | {"owner": True}})

    def launch(self):
        self.deployment.start("party0", "party1")
        self.deployment.start("owner" if self._has_owner else "client", file=self.gains_file)
        self.deployment.start(*["client"] * self._has_owner, "hardware", file=self._lab_file)
        self.deployment.topics = ["timing"]
        self.deployment.records("timing")

    def start(self):
        """Returns the first step at which the motor is engaged."""
        self.launch()
        return self.deployment.wait_for("timing", is_driven, "the motor to engage", timeout=180)

    def steps(self, first, seconds):
        """Waits for the steps of that many seconds after `first`, and of any time since."""
        time.sleep(max(0, first.time + seconds - time.monotonic()))
        return self.deployment.records("timing", first.time)

    def _install(self, name, sections):
        text = ""
        for node, values in sections.items():
            text += f"{node}:\n  ros__parameters:\n"
            text += "".join(f"    {key}: {json.dumps(value)}\n" for key, value in values.items())
        return self.deployment.install(name, text)


@pytest.fixture
def deploy(tmp_path, processes, package):
    def on_network(owner=False, **conditions):
        hosts = (*HOSTS, "owner") if owner else HOSTS
        network = Network(tmp_path, processes, hosts, capture=False, **conditions)
        return Deployment(tmp_path, processes, network, package)

    return on_network


def is_driven(step):
    return step.state in (StepTiming.ENGAGED, StepTiming.HOLDING)


def share_late(steps):
    return sum(math.isnan(step.latency) for step in steps) / len(steps)


def assert_in_time(steps, show):
    latencies = statistics.quantiles([step.latency for step in steps if step.latency >= 0], n=100)
    show(
        f"{share_late(steps):.2%} of {len(steps)} steps late; "
        f"latency p50 {latencies[49] * 1e3:.1f} ms, p99 {latencies[98] * 1e3:.1f} ms"
    )
    assert all(map(is_driven, steps)), "the motor dropped out"
    assert share_late(steps) < MOST_LATE


@with_and_without_owner
@pytest.mark.parametrize(
    ("states", "loss"), [(3, 0.1), (3, 0.3), (30, 0.1), (100, 0.02), (100, 0.1), (400, 0.02)]
)
def test_a_large_controller_on_a_lossy_path(deploy, show, owner, states, loss):
    loop = Loop(deploy(owner, loss=loss), padded(states))
    assert_in_time(loop.steps(loop.start(), SECONDS), show)


@with_and_without_owner
def test_48_measurements_and_12_commands(deploy, show, owner):
    loop = Loop(deploy(owner, loss=0.1), *wide(48, 12))
    assert_in_time(loop.steps(loop.start(), SECONDS), show)


@with_and_without_owner
@pytest.mark.parametrize("states", [100, 400])
def test_retuning_behind_a_narrow_uplink(deploy, show, owner, states):
    loop = Loop(deploy(owner, **NARROW_UPLINK), padded(states))
    first = loop.start()
    for scale in (1.02, 1):
        show(f"switched after {loop.deployment.retune(padded(states, scale)):.1f} s")
    assert_in_time(loop.steps(first, SECONDS), show)


@with_and_without_owner
def test_deals_of_100_kb_and_four_openings_of_5_kb(deploy, processes, show, owner):
    """The hosts share this machine's cores, so they get what `realtime.priority: 50` gives a node."""
    network = deploy(owner, loss=0.02, party_delay=0.001).network
    program = stand_in("heavy_loop")
    nodes = {}
    for host in reversed(network.hosts):
        role = "client" if host == "lab" and not owner else host
        command = ["chrt", "--fifo", 50, program, f"{BUNDLES}/{host}", role, 25 * SECONDS]
        nodes[host] = processes.start(role, network.inside(host, command))
    figures = json.loads(nodes["lab"].wait_for_log(r"(?m)^\{.*\}$", timeout=180)[0])
    show(figures)
    assert figures["late"] < MOST_LATE * figures["steps"] and figures["endings"] == 0


def test_a_retune_does_not_starve_a_tcp_transfer(deploy, processes, show):
    """TCP fills the queue and so makes steps late, with or without a retune. Only its share is judged."""
    loop = Loop(deploy(**NARROW_UPLINK, jitter=0), padded(400))
    loop.start()
    network, bulk = loop.deployment.network, [sys.executable, ROOT / "tests/netns/bulk.py"]
    network.allow("party0", "tcp dport 7380")
    receiver = processes.start("receiver", network.inside("party0", [*bulk, "receive"]))
    receiver.wait_for_log("ready")
    processes.start("sender", network.inside("lab", [*bulk, "send", PUBLIC["party0"]]))

    def rate_since(start):
        counts = [tuple(map(float, line.split())) for line in receiver.log.split("\n")[1:-1]]
        (first, before), *_, (last, after) = [count for count in counts if count[0] >= start]
        return 8 * (after - before) / (last - first)

    time.sleep(6)
    beside_the_loop = rate_since(time.monotonic() - 4)
    # The retune gives way, and so lasts for as long as the transfer does.
    loop.deployment.retune(padded(400, 1.02), wait=False)
    time.sleep(8)
    beside_the_retune = rate_since(time.monotonic() - 8)
    show(f"TCP: {beside_the_loop / 1e6:.1f} Mbit/s, and {beside_the_retune / 1e6:.1f} during a retune")
    # The retune is two flows, so a fair share is a third.
    assert beside_the_retune > beside_the_loop / 3


@pytest.mark.parametrize(
    ("states", "conditions", "verdict"),
    [
        (100, {"loss": 0.1, "uplink": 20e6}, None),
        (3, {"largest": 1200}, None),
        (3, {"largest": 1000}, "drops packets of over 1000 bytes"),
        (3, {"delay": 0.025}, "too slow for the period"),
        (400, {"uplink": 2e6}, "too little for this controller"),
    ],
)
def test_doctor_foretells_what_the_loop_does(deploy, show, states, conditions, verdict):
    deployment = deploy(**conditions)
    loop = Loop(deployment, padded(states))
    deployment.start("party0", "party1")
    for party in HOSTS[1:]:
        deployment.nodes[party].wait_for_log("certificate")
    report = deployment.doctor("lab", "--params", loop.gains_file, "--timeout", 10)
    show(report.stdout)
    assert [deployment.nodes[party].stop() for party in HOSTS[1:]] == [0, 0]
    if "uplink" in conditions:
        measured = float(re.search(r"uplink: ([0-9.]+) Mbit/s", report.stdout)[1])
        assert measured == pytest.approx(conditions["uplink"] / 1e6, rel=0.25)
    if verdict is None:
        assert report.returncode == 0
        losses = re.findall(r"([0-9.]+)% loss", report.stdout)[:2]
        assert list(map(float, losses)) == pytest.approx([100 * conditions.get("loss", 0.02)] * 2, abs=4)
        assert_in_time(loop.steps(loop.start(), SECONDS), show)
    else:
        assert report.returncode == 1 and verdict in report.stdout
        loop.launch()
        time.sleep(SECONDS)
        assert share_late(deployment.records("timing", time.monotonic() - 10)) > MOST_LATE
