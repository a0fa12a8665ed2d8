"""Any node may be killed: the motor goes to zero, and the loop comes back by itself."""

import pytest
from loop import LOCKSTEP, start_engaged, wait_for_state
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
    wait_for_state(timing, StepTiming.ENGAGED, mark)
    commands.wait_for(lambda command: command.session != first, "a command of a new session")


def test_a_restarted_hardware_node_gets_a_fresh_session(system):
    commands = system.observer().collect("motor_command", MotorCommand)
    timing = start_engaged(system)
    first, mark = commands.wait_for().session, timing.mark()
    system.kill("hardware")
    system.start("hardware", LOCKSTEP)
    wait_for_state(timing, StepTiming.WAITING, mark)
    wait_for_state(timing, StepTiming.ENGAGED, timing.mark())
    commands.wait_for(lambda command: command.session != first, "a command of a new session")
