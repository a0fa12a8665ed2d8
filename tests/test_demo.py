"""`splitloop demo` as a user runs it."""

import json
import math
import os
import pty
import re
import signal
import socket
import struct
import subprocess
from pathlib import Path

import pytest
from harness import PENDULUM, demo, read_summary, read_topic, splitloop, wait_until

ENGAGED = r"\d s  engaged"


def start(processes, tmp_path, *args):
    """A demo that runs until it is stopped, with its scratch folder in tmp_path/tmp."""
    (tmp_path / "tmp").mkdir(exist_ok=True)
    command = ["splitloop", "demo", "--duration", 0, *args]
    return processes.start("demo", command, {"TMPDIR": tmp_path / "tmp"}, cwd=tmp_path)


def node_pids(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    commands = {int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in children}
    return {re.search(r"(\w+)\.yaml", command)[1]: pid for pid, command in commands.items()}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_the_pendulum_balances(pendulum_run):
    summary = read_summary(pendulum_run)
    assert (summary["protocol"], summary["steps"], summary["missed_steps"]) == ("pipelined", 500, 0)
    assert summary["balanced"] and summary["failure"] is None
    assert 0 < summary["max_abs_alpha_deg"] < 1
    assert summary["engaged_at_s"] == pytest.approx(3.5, abs=0.3)
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"]
    nodes = summary["nodes"]
    assert nodes["hardware"]["domain"] == nodes["client"]["domain"]
    assert len({nodes[name]["domain"] for name in ("client", "party0", "party1")}) == 3
    assert all(node["rss_mb_early"] > 1 and node["rss_mb_end"] > 1 for node in nodes.values())
    assert all(node["cpu_percent"] > 0 for node in nodes.values())


def test_rosbags_reads_one_encoder_message_for_every_step(pendulum_run):
    bag, summary = pendulum_run / "bag", read_summary(pendulum_run)
    samples, timings = read_topic(bag, "/encoders"), read_topic(bag, "/timing")
    assert [sample.step for sample in samples] == [timing.step for timing in timings] == list(range(500))
    assert {command.step for command in read_topic(bag, "/motor_command")} >= set(range(499))
    assert read_topic(bag, "/joint_states")[0].name == ["arm", "pendulum"]
    reporters = {status.hardware_id for array in read_topic(bag, "/diagnostics") for status in array.status}
    assert reporters == {"/hardware", "/client"}

    peak = max(abs(sample.angles[1]) for sample in samples[250:])
    assert summary["max_abs_alpha_deg"] == pytest.approx(math.degrees(peak))
    median = sorted(timing.latency for timing in timings)[249]
    assert summary["latency_ms"]["p50"] == pytest.approx(1e3 * median, rel=1e-3)


def test_the_folder_holds_no_key_and_only_the_bag_holds_gains(pendulum_run):
    files = [path for path in pendulum_run.rglob("*") if path.is_file()]
    assert {path.name for path in pendulum_run.iterdir()} == {"bag", "logs", "report.html", "summary.json"}
    assert "33.0221" in PENDULUM.read_text()
    for path in files:
        assert b"PRIVATE KEY" not in path.read_bytes() and b"33.0221" not in path.read_bytes(), path


def test_with_an_owner_the_lab_balances_and_holds_no_gain(tmp_path):
    summary = demo(tmp_path / "run", "--owner", "--duration", 10, "-p", "controller.D:=[33.015625, -51.5]")
    assert summary["balanced"] and summary["missed_steps"] == 0
    assert len({node["domain"] for node in summary["nodes"].values()}) == 4
    assert summary["nodes"]["owner"]["rss_mb_end"] > 1
    events = read_topic(tmp_path / "run/bag", "/parameter_events")
    values = {p.name: p.value for event in events if event.node == "/client" for p in event.new_parameters}
    assert values["owner"].bool_value and len(values["controller.D"].double_array_value) == 0
    for path in filter(Path.is_file, (tmp_path / "run").rglob("*")):
        for gain in (33.015625, -51.49261474609375):
            assert (
                struct.pack("<d", gain) not in path.read_bytes()
                and str(gain).encode() not in path.read_bytes()
            )
    assert "owner" in (tmp_path / "run/report.html").read_text()


def test_an_owner_takes_the_users_own_controller(tmp_path):
    design = tmp_path / "design.json"
    design.write_text(
        json.dumps({"D": [[-2.0]], "period": 0.01, "plant": {"A": [[1.01]], "B": [[0.1]], "C": [[1.0]]}})
    )
    summary = demo(tmp_path / "run", "--owner", "--params", design, "--duration", 2)
    assert summary["failure"] is None and summary["max_abs_output"] < 1e-6


@pytest.mark.parametrize("owner", [[], ["--owner"]], ids=["alone", "owner"])
def test_an_emulated_network_delays_every_command_and_is_in_the_report(tmp_path, owner):
    design = tmp_path / "design.json"
    design.write_text(
        json.dumps({"D": [[-2.0]], "period": 0.1, "plant": {"A": [[1.01]], "B": [[0.1]], "C": [[1.0]]}})
    )
    network = ["--delay", 15, "--jitter", 2, "--loss", 7, "--uplink", 10, "--party-delay", 1]
    summary = demo(tmp_path / "run", "--params", design, "--duration", 2, *network, *owner)
    stated = {"delay_ms": 15, "jitter_ms": 2, "loss_percent": 7, "uplink_mbit": 10, "party_delay_ms": 1}
    assert summary["network"] == stated and summary["steps"] == 20
    assert min(step.latency for step in read_topic(tmp_path / "run/bag", "/timing")) >= 2 * 0.013
    assert "15 ms each way, 2 ms of jitter" in (tmp_path / "run/report.html").read_text()


def test_an_earlier_run_is_never_overwritten(pendulum_run):
    before = (pendulum_run / "summary.json").read_text()
    assert "already holds a run" in splitloop("demo", "--out", pendulum_run, status=1).stderr
    assert (pendulum_run / "summary.json").read_text() == before


def test_two_demos_at_once_keep_apart_and_stop_on_ctrl_c(processes, tmp_path):
    protocols = {"pipelined": 0.02, "paper": -0.05}
    demos = [
        start(processes, tmp_path, "--lockstep", "--protocol", name, "-p", f"simulation.hold_angle:={angle}")
        for name, angle in protocols.items()
    ]
    for process in demos:
        process.wait_for_log(ENGAGED)
    pids = [pid for process in demos for pid in node_pids(process).values()]
    party_files = [path.read_text() for path in tmp_path.glob("tmp/*/party?.yaml")]
    assert len(party_files) == 4 and not any("controller" in text for text in party_files)
    for process in demos:
        # A terminal signals the whole foreground group.
        os.killpg(process.pid, signal.SIGINT)
    assert [process.wait() for process in demos] == [0, 0]
    assert len(pids) == 8 and not any(map(is_alive, pids))
    assert not list((tmp_path / "tmp").iterdir())

    domains = set()
    for process, (protocol, angle) in zip(demos, protocols.items(), strict=True):
        run = (tmp_path / process.wait_for_log(r"report: (.*)")[1]).parent
        summary, samples = read_summary(run), read_topic(run / "bag", "/encoders")
        assert summary["balanced"] and summary["interrupted"] and summary["protocol"] == protocol
        assert [sample.step for sample in samples] == list(range(summary["steps"]))
        assert samples[85].angles[1] == pytest.approx(angle, abs=0.01)
        domains |= {node["domain"] for node in summary["nodes"].values()}
    assert len(domains) == 6


def test_a_killed_demo_leaves_no_node_and_a_bag_that_can_be_reported(processes, tmp_path):
    process = start(processes, tmp_path, "--lockstep", "--out", "killed")
    process.wait_for_log(ENGAGED)
    file = tmp_path / "killed/bag/bag_0.mcap"
    wait_until(lambda: file.stat().st_size > 100_000, "the bag to be flushed")
    pids = node_pids(process).values()
    process.kill()
    wait_until(lambda: not any(map(is_alive, pids)), "the nodes to end")

    assert not (file.parent / "metadata.yaml").exists()
    summary = json.loads(splitloop("report", "--json", file.parent).stdout)
    assert summary["steps"] > 50 and summary["unrecorded_steps"] == 0
    assert "cut short" in (tmp_path / "killed/report.html").read_text()

    assert list(tmp_path.glob("tmp/*/keys"))
    assert start(processes, tmp_path).wait_for_log("ROS domains") and processes.started[-1].stop() == 0
    assert not list((tmp_path / "tmp").iterdir())


def test_a_node_that_dies_fails_the_demo(processes, tmp_path):
    process = start(processes, tmp_path, "--lockstep", "--out", "run")
    process.wait_for_log(ENGAGED)
    pids = node_pids(process)
    os.kill(pids["party1"], signal.SIGKILL)
    assert process.wait() == 1
    assert not any(map(is_alive, pids.values()))
    summary = read_summary(tmp_path / "run")
    assert not summary["balanced"] and summary["failure"].startswith("party1 died")
    assert summary["failure"] in process.log


def test_a_falling_pendulum_fails_the_demo(tmp_path):
    weak = tmp_path / "weak.yaml"
    weak.write_text("hardware:\n  ros__parameters:\n    safety.voltage_limit: 0.01\n")
    summary = demo(tmp_path / "run", "--params", weak, "--duration", 10, "--no-bag", status=1)
    assert not summary["balanced"] and "fell" in summary["failure"] and summary["steps"] == 250
    assert "Failed: " in (tmp_path / "run/report.html").read_text()
    assert not (tmp_path / "run/bag").exists()


def test_a_client_that_halts_at_once_ends_the_demo_with_its_reason(tmp_path):
    # The pendulum hangs at pi.
    summary = demo(tmp_path / "run", "-p", "controller.measurement_bound:=1", status=1)
    assert re.match(r"the first sample got no command; the client: .*measurement", summary["failure"])


@pytest.mark.alone
def test_a_terminal_gets_one_live_line_and_a_run_that_never_engages_fails(tmp_path):
    reader, terminal = pty.openpty()
    command = ["splitloop", "demo", "--duration", "1", "--out", tmp_path / "run"]
    result = subprocess.run(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}, timeout=240)
    os.close(terminal)
    screen = b""
    with open(reader, "rb", buffering=0) as stream, pytest.raises(OSError):
        while True:
            screen += stream.read(4096)
    assert result.returncode == 1 and b"control never engaged" in screen
    assert re.search(
        r"\r\x1b\[K +\d\.\d s  waiting +α .*° .* V  latency .* ms  misses 0\r\x1b", screen.decode()
    )
    assert not read_summary(tmp_path / "run")["lockstep"]


def test_a_linear_plant_runs_from_a_plain_controller_file(tmp_path):
    design = tmp_path / "design.json"
    plant = {"A": [[1.01]], "B": [[0.1]], "C": [[1.0]]}
    design.write_text(json.dumps({"D": [[-2.0]], "period": 0.01, "plant": plant}))
    summary = demo(tmp_path / "run", "--params", design, "--duration", 2)
    assert (summary["steps"], summary["failure"]) == (200, None) and "balanced" not in summary
    assert abs(read_topic(tmp_path / "run/bag", "/encoders")[0].angles[0]) > 0.01
    assert summary["max_abs_output"] < 1e-6
    assert "Plant output y0" in (tmp_path / "run/report.html").read_text()


# Another test's demo could take the domain that this one has just left.
@pytest.mark.alone
def test_a_domain_that_other_nodes_use_is_passed_over(processes, tmp_path):
    def first_domain(*args):
        process = start(processes, tmp_path, *args)
        domain = int(process.wait_for_log(r"ROS domains: (\d+)")[1])
        assert "another demo" in splitloop("demo", "--domain", domain, status=1, cwd=tmp_path).stderr
        assert process.stop() == 0
        return domain

    free = first_domain()
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        # The discovery port of a domain's tenth participant.
        stranger.bind(("127.0.0.1", 7400 + 250 * free + 28))
        assert first_domain() != free


def section(node, *lines):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


@pytest.mark.parametrize(
    ("text", "args", "message"),
    [
        (
            section("hardware", "safety.voltage_limt: 3"),
            [],
            r"bad.yaml:3: .*nearest is 'safety.voltage_limit'",
        ),
        (section("/**", "perod: 0.04"), [], r"bad.yaml:3: perod: .*nearest is 'period'"),
        (section("clinet", "protocol: paper"), [], r"bad.yaml: .*no node /clinet.*'client'"),
        (section("party0", "controller.x0: [1.0]"), [], r"bad.yaml:3: controller.x0: no such parameter"),
        (section("client", "period: 0.02"), [], r"bad.yaml:3: period: differs"),
        (section("/**", "period: 0.02"), [], r"unstable"),
        (section("client", "controller.D: [1, .nan]"), [], r"bad.yaml:3: controller.D: entry 2"),
        (section("client", "controller.D: [1, 2, 3]"), [], r"3 measurements.*pendulum has 2 outputs"),
        ("hardware:\n  ros__parameters: [\n", [], r"bad.yaml:\d"),
        (None, ["--params", "absent.yaml"], r"absent.yaml: No such file"),
        (None, ["-p", "lokstep:=true"], r"nearest is 'lockstep'"),
        (None, ["-p", "lockstep=true"], r"expected NAME:=VALUE"),
        (None, ["-p", "party:controller.D:=[1,2]"], r"controller.D: no such parameter"),
        (None, ["-p", "safety.engage_angle:=1"], r"less than safety.fall_angle"),
        (None, ["-p", "owner:window.time:=5"], r"needs --owner"),
        (section("owner", "window.time: 5"), [], r"bad.yaml: its section owner needs --owner"),
        (None, ["-p", "owner:=true"], r"add --owner"),
        (None, ["--owner", "-p", "client:controller.D:=[1,2]"], r"write owner:controller.D"),
        (None, ["--owner", "-p", "owner:period:=0.02"], r"period: differs"),
        (None, ["--duration", "-1"], r"--duration -1"),
        (None, ["-p", "client:link.party0:=127.0.0.1:9"], r"-p client:link.party0: .*use --delay"),
        (section("client", "link.party1: b.example.org"), [], r"a file sets link.party1"),
        (None, ["-p", "party0:index:=1"], r"makes its own parties"),
        (None, ["--protocol", "paper", "-p", "protocol:=pipelined"], r"--protocol and -p protocol disagree"),
        (None, ["--period", "0.04", "-p", "period:=0.05"], r"--period and -p period disagree"),
        (None, ["--period", "0.02"], r"unstable"),
        (None, ["--duration", "2", "-p", "steps:=7"], r"--duration and -p steps disagree"),
        (None, ["--owner", "-p", "owner:=false"], r"--owner and -p owner disagree"),
        (None, ["--delay", "-1"], r"--delay -1: expected a number from 0 to 2000"),
        (None, ["--loss", "nan"], r"--loss NaN: expected a number from 0 to 90"),
        (None, ["--uplink", "0"], r"--uplink 0"),
        (None, ["--delay", "2", "--jitter", "3"], r"jitter must not exceed the delay"),
        (None, ["-p", "party0:link.emulate.loss:=0.1"], r"link.emulate.loss differs between the nodes"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(tmp_path, text, args, message):
    if text:
        (tmp_path / "bad.yaml").write_text(text)
        args = ["--params", "bad.yaml"]
    result = splitloop("demo", *args, status=1, cwd=tmp_path)
    assert re.search(message, result.stderr) and len(result.stderr.splitlines()) == 1, result.stderr
    assert not (tmp_path / "runs").exists()
