"""A party that cheats, among three real nodes."""

import math

import pytest
from harness import stand_in
from loop import LOCKSTEP, scaled_gains, wait_for_session, wait_for_state
from splitloop_msgs.msg import StepTiming

# nodes/party/tests/cheat, which `./run test` builds. It is honest for the first 150 steps.
CHEAT = stand_in("cheating_party")
HONEST_STEPS = 150


def start(system, processes, index, what, client=None):
    timing = system.observer().collect("timing", StepTiming)
    processes.start("cheat", [CHEAT, system.keys, index, what])
    system.start(f"party{1 - index}")
    system.start("client", client)
    system.start("hardware", LOCKSTEP | {"lockstep_timeout": 1.0})
    return timing


@pytest.mark.parametrize(
    ("index", "what", "cause"),
    [
        (0, "command", "the command does not match its tag"),
        (1, "opening", "party0 reports that the opening from party1 does not match its tag"),
        (1, "gains", "does not match its tag"),
    ],
)
def test_the_wrong_voltage_never_reaches_the_motor(system, processes, index, what, cause):
    timing = start(system, processes, index, what)
    if what == "gains":
        timing.wait_for(lambda step: step.step > HONEST_STEPS + 10)
        assert system.observer().set_atomically("/client", scaled_gains(1.01)).successful
    message = wait_for_session(system, "halted").message
    assert "tampering detected" in message and cause in message

    last = max(step.step for step in timing.messages if not math.isnan(step.latency))
    stopped = timing.wait_for(lambda step: step.step > last and step.state == StepTiming.WAITING)
    assert wait_for_state(timing, StepTiming.ENGAGED).step < HONEST_STEPS and list(stopped.applied) == [0]
    assert max(abs(step.applied[0]) for step in timing.messages if step.step > HONEST_STEPS - 10) < 1
    assert all(math.isnan(step.latency) for step in timing.take(5))
    assert "revision 2" not in system.nodes["client"].log


def test_without_the_check_the_same_cheat_gets_through(system, processes):
    timing = start(system, processes, 0, "command", {"tamper_check": False})
    assert timing.wait_for(lambda step: abs(step.applied[0]) > 7).step >= HONEST_STEPS - 1
