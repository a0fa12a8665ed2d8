"""The hardware node and `calibrate` on Quanser's C interface, with the plant crate's test card."""

import json
import math
import signal
import socket
import subprocess
from pathlib import Path

import pytest
import yaml
from float_client import FloatClient, in_state
from harness import PATIENCE, PENDULUM, ROOT, splitloop, wait_until
from splitloop_msgs.msg import StepTiming
from splitloop_msgs.srv import Push

RIGS = ROOT / "params/rigs"
SIGNS = {"quanser.motor_sign": 1, "quanser.encoder_signs": [1, 1]}
# Times so generous that a busy machine trips nothing, and an operator who is quick.
RELAXED = {"quanser.watchdog": 10, "quanser.settle_time": 0, "safety.hold_time": 60, "safety.warmup_time": 0}
# The card's pendulum stands still at a tick of 0, so a constant command can stay on the motor.
STEADY_VOLTS = 1.5
OFF = {"volts": 0, "enable": 0, "watchdog": 0, "open": 0}


@pytest.fixture(scope="module")
def built():
    """The test library and the test card, by file name."""
    command = ["cargo", "build", "--package", "splitloop-plant", "--examples", "--message-format=json"]
    output = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    files = [Path(file) for line in output.splitlines() for file in json.loads(line).get("filenames", [])]
    return {file.name: file for file in files}


class Card:
    """The card that a file in params/rigs describes."""

    def __init__(self, built, processes, folder, rig):
        self.file = RIGS / f"{rig}.yaml"
        self._path = folder / "card"
        self.settings = {
            "quanser.library": str(built["libtest_hil.so"]),
            "quanser.identifier": str(self._path),
        }
        board = yaml.safe_load(self.file.read_text())["hardware"]["ros__parameters"]["quanser"]["board"]
        self.process = processes.start("card", [built["test_card"], self._path, board])
        self.process.wait_for_log("listening")
        self.tell("set hand 0")
        self.tell("set tick 0")

    def tell(self, line):
        with socket.socket(socket.AF_UNIX) as stream:
            stream.connect(str(self._path))
            stream.sendall(f"{line}\n".encode())
            return stream.makefile().readline()

    def shows(self, **expected):
        status = dict(word.split("=") for word in self.tell("status").split())
        return all(float(status[name]) == value for name, value in expected.items())

    def wait_for(self, **expected):
        wait_until(lambda: self.shows(**expected), f"the card to show {expected}")


@pytest.fixture
def plug_in(built, processes, tmp_path_factory):
    # A short folder: a socket's path holds about 100 bytes.
    return lambda rig: Card(built, processes, tmp_path_factory.mktemp("hil"), rig)


def drive(system, card, settings=None):
    """Starts the node, and lifts the pendulum. Returns the timing once the motor runs."""
    observer = system.observer()
    timing = observer.collect("timing", StepTiming)
    client = FloatClient(observer, lambda _: [STEADY_VOLTS])
    settings = card.settings | SIGNS | RELAXED | {"period": 0.1} | (settings or {})
    system.start("hardware", settings, files=[card.file])
    observer.wait_until(lambda: client.samples, "a sample")
    assert list(client.samples[0].angles) == [0, math.pi] and card.shows(volts=0, watchdog=1)
    card.tell(f"place 0 {math.tau / 64}")
    timing.wait_for(in_state(StepTiming.ENGAGED), "the motor to engage")
    assert list(client.samples[-1].angles) == pytest.approx([0, math.tau / 64])
    assert card.shows(volts=STEADY_VOLTS)
    return timing


@pytest.mark.parametrize(
    ("rig", "number"),
    [
        ("srv02_q2_usb", signal.SIGINT),
        ("srv02_q8_usb", signal.SIGTERM),
        ("qube_servo2", signal.SIGHUP),
        ("qube_servo3", signal.SIGTERM),
    ],
)
def test_each_rig_file_drives_its_motor_and_a_signal_stops_it(system, plug_in, rig, number):
    card = plug_in(rig)
    drive(system, card)
    assert not system.observer().call("/hardware/push", Push, velocity=1.0).success
    assert system.stop("hardware", number) == 0
    assert card.shows(**OFF, expired=0)


def test_the_watchdog_stops_the_motor_of_a_killed_node(system, plug_in):
    card = plug_in("srv02_q2_usb")
    drive(system, card, {"quanser.watchdog": 2})
    system.kill("hardware")
    card.wait_for(expired=1, volts=0)

    node = system.start("hardware", card.settings | SIGNS | RELAXED, files=[card.file])
    node.wait_for_log("step 0: waiting")
    assert card.shows(expired=0, volts=0, watchdog=1)


def test_a_stalled_node_finds_a_fault_until_the_reset(system, plug_in):
    card = plug_in("qube_servo3")
    timing = drive(system, card, {"quanser.watchdog": 2})
    system.nodes["hardware"].send_signal(signal.SIGSTOP)
    card.wait_for(expired=1, volts=0, enable=0)
    system.nodes["hardware"].send_signal(signal.SIGCONT)
    assert "watchdog" in timing.wait_for(in_state(StepTiming.FAULT)).fault
    timing.take(3)
    assert card.shows(volts=0)
    assert system.observer().trigger("/hardware/reset_fault").success
    timing.wait_for(in_state(StepTiming.ENGAGED), since=timing.mark())
    assert card.shows(volts=STEADY_VOLTS, expired=0)


def test_errors_in_mid_run(system, plug_in):
    card, observer = plug_in("qube_servo2"), system.observer()
    timing = drive(system, card)
    card.tell("fail hil_read_encoder")
    assert "hil_read_encoder failed" in timing.wait_for(in_state(StepTiming.FAULT)).fault
    assert card.shows(volts=0, enable=0)
    assert "still fails" in observer.trigger("/hardware/reset_fault").message
    card.tell("mend")
    assert observer.trigger("/hardware/reset_fault").success
    card.wait_for(volts=STEADY_VOLTS)

    card.process.kill()
    timing.wait_for(lambda step: "absent" in step.fault, "the unplugged card")
    assert system.stop("hardware") == 0
    assert "cannot set the motor to zero" in system.nodes["hardware"].log


def test_the_last_step_leaves_the_rig_off(system, plug_in):
    card = plug_in("qube_servo3")
    node = system.start("hardware", card.settings | SIGNS | RELAXED | {"steps": 3}, files=[card.file])
    node.wait_for_log("all 3 steps are done")
    assert card.shows(volts=0, enable=0, watchdog=0, open=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quanser.library": "/absent/libhil.so"}, "quanser.library: cannot load '/absent/libhil.so'"),
        ({"quanser.board": "q8_usb"}, "quanser.board: cannot open q8_usb"),
        ({}, "find them with `splitloop calibrate`"),
    ],
)
def test_it_never_falls_back_to_simulation(system, plug_in, settings, message):
    card = plug_in("srv02_q2_usb")
    node = system.start("hardware", card.settings | settings, files=[card.file], watch=False)
    assert node.wait() == 1
    assert message in node.log
    assert card.shows(**OFF, peak_volts=0)


def test_the_client_refuses_the_papers_gains_on_a_qube(system):
    client = system.start("client", files=[PENDULUM, RIGS / "qube_servo3.yaml"], watch=False)
    assert client.wait() == 1
    assert "unstable" in client.log


def rig_file(card, folder):
    content = yaml.safe_load(card.file.read_text())
    quanser = content["hardware"]["ros__parameters"]["quanser"]
    quanser |= {name.removeprefix("quanser."): value for name, value in card.settings.items()}
    quanser |= {"settle_time": 0.1, "watchdog": 10}
    file = folder / "rig.yaml"
    file.write_text(yaml.safe_dump(content))
    return file


def calibrate(card, *args):
    """Follows the four instructions, and returns the command as its pulse begins."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = subprocess.Popen(["splitloop", "calibrate", *args], text=True, **pipes)
    for arm, pendulum in [(0, math.pi), (0.8, math.pi), (0, 0), (0, math.pi)]:
        assert "Then press Enter.\n" in process.stderr
        card.tell(f"place {arm} {pendulum}")
        print(file=process.stdin, flush=True)
    return process


def test_calibrate_writes_a_file_that_the_node_runs(system, plug_in, tmp_path):
    card, out = plug_in("qube_servo3"), tmp_path / "calibrated.yaml"
    for line in ["set tick 0.005", "set motor_sign -1", "set arm_sign -1"]:
        card.tell(line)
    with calibrate(card, rig_file(card, tmp_path), "--out", out) as process:
        assert process.wait(PATIENCE) == 0, process.stderr.read()
    assert card.shows(**OFF, peak_volts=1)
    content = yaml.safe_load(out.read_text())
    assert content["/**"] == {"ros__parameters": {"model": "qube"}}
    found = content["hardware"]["ros__parameters"]
    assert (found["quanser.motor_sign"], found["quanser.encoder_signs"]) == (-1, [-1, 1])

    card.tell("set tick 0")
    system.start("hardware", files=[out]).wait_for_log("step 0: waiting")
    assert card.shows(enable=1)


def test_ctrl_c_during_the_pulse_stops_the_motor(plug_in, tmp_path):
    card = plug_in("qube_servo2")
    with calibrate(card, rig_file(card, tmp_path)) as process:
        card.wait_for(peak_volts=1)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 1
        assert process.stdout.read() == ""
    assert card.shows(**OFF)


def test_calibrate_refuses_before_it_moves_anything(plug_in, tmp_path):
    card = plug_in("srv02_q2_usb")
    file = rig_file(card, tmp_path)
    simulated = tmp_path / "simulated.yaml"
    simulated.write_text(PENDULUM.read_text())
    for args, message in [
        ([file], "standard input has ended"),
        ([file, "--voltage", "5"], "at most 3"),
        ([file, "--voltage", "nan"], "at most 3"),
        ([file, "--out", file], "--force"),
        ([file, "--out", tmp_path / "absent/rig.yaml"], "cannot write"),
        ([file, "--out", simulated, "--force"], "/client would be lost"),
        ([simulated], "only quanser"),
    ]:
        assert message in splitloop("calibrate", *args, status=1, stdin=subprocess.DEVNULL).stderr
    assert card.shows(**OFF, peak_volts=0)
