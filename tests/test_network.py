"""The packaged nodes on separate hosts, 10 ± 3 ms apart and with 2% loss.

The lab is behind NAT and the parties are in two clouds. In some tests an owner is behind another NAT.
"""

import json
import math
import statistics
import struct
import sys
import time
from contextlib import contextmanager

import pytest
from harness import NODES, ROOT, wait_until
from loop import scaled_gains
from netns import HOSTS, PUBLIC, Deployment, Network
from netns.deployment import BUNDLES
from netns.fixtures import package, privilege, show
from splitloop_msgs.msg import StepTiming

__all__ = ["package", "privilege", "show"]

PERIOD = 0.04
# Seconds from a restart, or the healing of a link, to the first command of a fresh session.
RECOVERY = 5


@pytest.fixture
def network(tmp_path, processes):
    return Network(tmp_path, processes)


@pytest.fixture
def deployment(tmp_path, processes, network, package):
    return Deployment(tmp_path, processes, network, package)


@pytest.fixture
def with_owner(tmp_path, processes, package):
    """Four sites, whose keys are made on each host."""
    return Deployment(tmp_path, processes, Network(tmp_path, processes, (*HOSTS, "owner")), package)


def start_all(deployment):
    deployment.start(*NODES)
    return deployment.wait_for("timing", lambda step: step.state == StepTiming.ENGAGED, "the motor to engage")


def wait_for_safety(deployment):
    def is_safe(step):
        return step.state not in (StepTiming.ENGAGED, StepTiming.HOLDING) and not any(step.applied)

    deployment.wait_for("timing", is_safe, "the motor to go to zero", since=time.monotonic())


@contextmanager
def owner_cut_off(deployment):
    with deployment.network.cut("owner", "party0"), deployment.network.cut("owner", "party1"):
        yield


def recovery_from_kill(deployment, name):
    old = deployment.records("motor_command")[-1].session
    deployment.nodes[name].kill()
    if name != "hardware":
        wait_for_safety(deployment)
    restarted = time.monotonic()
    deployment.start(name)
    # A new hardware node counts its steps from zero, and the session may go on.
    last = deployment.records("encoders")[-1].step

    def is_fresh(command):
        return command.session != old or (name == "hardware" and command.step < last)

    return deployment.wait_for("motor_command", is_fresh, "a fresh session", restarted).time - restarted


def recovery_from_cut(deployment, one, other, seconds):
    with deployment.network.cut(one, other):
        time.sleep(seconds)
        wait_for_safety(deployment)
        assert not deployment.records("motor_command", time.monotonic() - 0.2), "commands cross a cut link"
    healed = time.monotonic()
    return deployment.wait_for("motor_command", lambda _: True, "commands again", healed).time - healed


def count_packets(deployment):
    return sum(1 for _ in deployment.network.packets())


def probe(deployment, host):
    """Runs `doctor`, and returns which of the capture's packets may be its probes of the path."""
    first = count_packets(deployment)
    # The period is generous, since this machine may be busy.
    report = deployment.doctor(host, "--period", 1, "--timeout", 30)
    assert report.returncode == 0, report.stdout + report.stderr
    # The last answers may still be on their way.
    time.sleep(0.2)
    return set(range(first, count_packets(deployment)))


def assert_encrypted(deployment, probes=()):
    """Each frame starts with its session's number, so that is plaintext which a capture would show."""
    sessions = {command.session for command in deployment.records("motor_command")}
    assert sessions
    encrypted = 0
    for index, packet in enumerate(deployment.network.packets()):
        assert len(packet) <= 1200 or index in probes
        assert not any(struct.pack("<Q", session) in packet for session in sessions)
        assert struct.unpack_from(">H", packet, 6)[0] & 0x3FFF == 0, "an IP fragment"
        datagram = packet[28:]
        if packet[9] != 17 or datagram.startswith(b"SPLK"):
            continue
        assert b"RTPS" not in datagram[:32]
        # All else is DTLS. What is not its own handshake is data, under the first keys.
        assert datagram[0] in (20, 21, 22, 23) and datagram[1] == 0xFE
        if datagram[0] == 23:
            assert datagram[3:5] == bytes([0, 1])
            encrypted += 1
    assert encrypted > len(deployment.records("motor_command"))
    return encrypted


def test_the_loop_closes_through_nat_and_recovers(deployment):
    deployment.start(*NODES)
    deployment.wait_for("motor_command", lambda _: True, "a first command")
    probes = probe(deployment, "lab")
    recovery_from_kill(deployment, "party0")
    recovery_from_cut(deployment, "lab", "party1", 2.5)
    assert_encrypted(deployment, probes)
    assert [deployment.nodes[name].stop() for name in NODES] == [0] * 4


def test_ipv6_on_a_path_of_1200_bytes_and_what_doctor_says(tmp_path, processes, package):
    network = Network(tmp_path, processes, largest=1200)
    deployment = Deployment(tmp_path, processes, network, package, hosts=("2001:db8:1::2", "2001:db8:2::2"))
    deployment.start("party0", "party1")
    deployment.network.shell("lab", "ip -4 route del default")
    for _ in range(30):
        if (report := deployment.doctor("lab", "--period", 0.005)).stdout.count(", authenticated") == 3:
            break
    assert report.stdout.count("too slow for the period of 5.00 ms") == 3, report.stdout
    assert report.stdout.count("packets of up to 1200 bytes") == 2, report.stdout

    settings = f"{BUNDLES}/lab/deployment.yaml"
    network.shell("lab", f"sed -i '0,/7380/s//7381/; s/2001:db8:2::2/nowhere.invalid/' {settings}")
    report = deployment.doctor("lab", "--timeout", 2).stdout
    assert "no answer from UDP [2001:db8:1::2]:7381" in report
    assert "unknown host: nowhere.invalid" in report


def assert_balanced(deployment, engaged, seconds, show):
    """Waits until the motor has been engaged that long."""
    last = engaged.step + round(seconds / PERIOD)
    time.sleep(max(0, engaged.time + seconds - time.monotonic()))
    deployment.wait_for("timing", lambda step: step.step >= last, "the last step")
    steps = [step for step in deployment.records("timing", engaged.time) if step.step <= last]
    samples = deployment.records("encoders", engaged.time + 5)
    worst = math.degrees(max(abs(sample.angles[1]) for sample in samples))
    latencies = statistics.quantiles([step.latency for step in steps if step.latency >= 0], n=100)
    missed = sum(step.missed for step in steps)
    show(
        f"{len(steps)} steps, {missed} missed; latency p50 "
        f"{latencies[49] * 1e3:.1f} ms, p99 {latencies[98] * 1e3:.1f} ms; largest |alpha| {worst:.2f} deg"
    )
    assert {step.state for step in steps} <= {StepTiming.ENGAGED, StepTiming.HOLDING}
    assert len({command.session for command in deployment.records("motor_command", engaged.time)}) == 1
    assert worst < 5


@pytest.mark.long
def test_the_pendulum_stays_up_for_a_minute(deployment, show):
    assert_balanced(deployment, start_all(deployment), 60, show)
    show(f"{assert_encrypted(deployment)} encrypted datagrams in the capture")


@pytest.mark.long
@pytest.mark.parametrize(
    "trouble", [{"loss": 0.1}, {"loss": 0.2}, {"loss": 0, "outage": 0.1}], ids=["loss10", "loss20", "outages"]
)
def test_the_pendulum_stays_up_on_a_bad_network(tmp_path, processes, package, show, trouble):
    """How many steps are missed depends on the host too, so that is shown and not judged."""
    deployment = Deployment(tmp_path, processes, Network(tmp_path, processes, **trouble), package)
    show(f"{trouble}:")
    assert_balanced(deployment, start_all(deployment), 90, show)


@pytest.mark.long
def test_each_kill_recovers(deployment, show):
    start_all(deployment)
    times = {}
    for name in NODES:
        times[name] = recovery_from_kill(deployment, name)
        show(f"{name} killed: commands again {times[name]:.2f} s after its restart")
        time.sleep(2)
    assert max(times.values()) < RECOVERY


@pytest.mark.long
def test_each_partition_recovers(deployment, show):
    start_all(deployment)
    times = []
    # Within the dialler's patience, past it, and past DDS's lease.
    for seconds in (1, 3, 8):
        for one, other in (("lab", "party0"), ("lab", "party1"), ("party0", "party1")):
            times.append(recovery_from_cut(deployment, one, other, seconds))
            show(f"{one} cut from {other} for {seconds} s: commands again {times[-1]:.2f} s after healing")
            time.sleep(2)
    assert max(times) < RECOVERY


@pytest.mark.long
def test_four_sites_balance_through_a_retune_and_the_owner_s_outage(with_owner, show):
    deployment, owner_is_back = with_owner, "link to client: up"
    deployment.start("owner")
    engaged = start_all(deployment)
    probes = probe(deployment, "lab") | probe(deployment, "owner")
    deployment.retune(scaled_gains(1.02))
    # Time for the new gains' steps to fill the window.
    time.sleep(5)
    log = deployment.nodes["owner"].log
    with owner_cut_off(deployment):
        cut = time.monotonic()
        time.sleep(20)
        missed = sum(step.missed for step in deployment.records("timing", cut))
    show(f"{missed} steps missed while the owner was cut off")
    wait_until(
        lambda: deployment.nodes["owner"].log.count(owner_is_back) > log.count(owner_is_back), "the owner"
    )
    deployment.retune(scaled_gains(1))
    assert_balanced(deployment, engaged, 60, show)
    assert_encrypted(deployment, probes)


@pytest.mark.long
def test_four_sites_recover_from_an_empty_window_and_each_kill(with_owner, show):
    deployment, times = with_owner, []
    deployment.start("owner", settings=["window.time:=2"])
    start_all(deployment)
    with owner_cut_off(deployment):
        wait_for_safety(deployment)
        time.sleep(3)
    healed = time.monotonic()
    times.append(deployment.wait_for("motor_command", lambda _: True, "commands again", healed).time - healed)
    show(f"the window ran out: commands again {times[-1]:.2f} s after healing")
    for name in ("owner", "party0", "party1", "client"):
        time.sleep(2)
        times.append(recovery_from_kill(deployment, name))
        show(f"{name} killed: commands again {times[-1]:.2f} s after its restart")
    assert max(times) < RECOVERY


@pytest.mark.long
def test_udp_with_a_repeat_misses_fewer_periods_than_tcp(network, processes, show):
    echo = [sys.executable, ROOT / "tests/netns/echo.py"]
    network.allow("party0", "tcp dport 7380")
    processes.start("echo", network.inside("party0", [*echo, "serve"])).wait_for_log("ready")
    late = {}
    for transport in ("tcp", "udp"):
        times = sorted(json.loads(network.run("lab", [*echo, transport, PUBLIC["party0"], 1000]).stdout))
        late[transport] = sum(time > PERIOD for time in times)
        p50, p99 = times[499] * 1e3, times[989] * 1e3
        show(f"{transport}: {late[transport]} of 1000 late; p50 {p50:.1f} ms, p99 {p99:.1f} ms")
    assert late["udp"] < late["tcp"]
