"""Any node may be killed: the motor goes to zero, and the loop comes back by itself."""

import pytest
from loop import start_engaged, wait_for_state
from splitloop_msgs.msg import MotorCommand, StepTiming


@pytest.mark.parametrize("victim", ["party0", "party1", "client"])
def test_the_motor_stops_and_engages_again_in_a_fresh_session(system, victim):
    commands = system.observer().collect("motor_command", MotorCommand)
    timing = start_engaged(system, {"lockstep_timeout": 0.5})
    first, mark = commands.wait_for().session, timing.mark()
    system.kill(victim)
    wait_for_state(timing, StepTiming.WAITING, mark)
    assert {tuple(step.applied) for step in timing.take(5)} == {(0,)}

    mark = timing.mark()
    system.start(victim)
    engaged = wait_for_state(timing, StepTiming.ENGAGED, mark)
    answer = commands.wait_for(lambda command: command.step == engaged.step)
    warm_up = [c for c in commands.messages if c.session == answer.session and c.step < engaged.step]
    assert answer.session != first and len(warm_up) >= 5


def test_a_restarted_hardware_node_gets_a_fresh_session(system):
    commands = system.observer().collect("motor_command", MotorCommand)
    timing = start_engaged(system, {"steps": 200})
    timing.wait_for(lambda step: step.step >= 198)
    first, mark = commands.messages[-1].session, timing.mark()
    system.kill("hardware")
    system.start("hardware", {"lockstep": True, "steps": 200})
    timing.wait_for(lambda step: 100 < step.step < 190 and step.state == StepTiming.ENGAGED, since=mark)
    assert commands.messages[-1].session != first
