"""Changing the gains while the loop runs."""

import numpy as np
import pytest
from loop import SETTLING, FloatController, ScriptedRig, scaled_gains, start_engaged, wait_for_state
from splitloop_msgs.msg import MotorCommand, StepTiming

OLD, NEW = scaled_gains(1), scaled_gains(1.02)


def follow_the_switch(rig, change):
    """Each command must be the old controller's, until all are the new one's, from the same state."""
    random = np.random.default_rng(1)
    controller, sessions, since_switch = FloatController(OLD), set(), None
    while since_switch is None or since_switch < 20:
        assert rig.step < 5000, "the new gains never took effect"
        change(rig.step)
        measurement, state = random.uniform(-1, 1, 2), controller.state
        command = rig.ask(measurement)
        sessions.add(command.session)
        expected = controller.step(measurement)
        if since_switch is not None:
            since_switch += 1
        elif command.values != pytest.approx(expected, abs=1e-6):
            controller, since_switch = FloatController(NEW, state), 0
            expected = controller.step(measurement)
        assert command.values == pytest.approx(expected, abs=1e-6)
    assert len(sessions) == 1


@pytest.mark.parametrize("protocol", ["pipelined", "paper"])
def test_gains_switch_at_one_step_and_keep_the_state(system, protocol):
    rig = ScriptedRig(system, {"protocol": protocol})

    def change(step):
        if step == 5:
            unstable = rig.observer.set_atomically("/client", scaled_gains(3))
            assert not unstable.successful and "unstable" in unstable.reason
        if step == 20:
            assert rig.observer.set_atomically("/client", NEW).successful

    follow_the_switch(rig, change)
    assert rig.step > 40


def test_a_load_never_runs_a_half_changed_controller(system):
    rig = ScriptedRig(system)

    def change(step):
        if step == 5:
            results = rig.observer.set_parameters("/client", NEW | {"controller.B": [1.0, 2.0, 3.0, 4.0]})
            assert not any(result.successful for result in results)
        if step == 20:
            assert all(result.successful for result in rig.observer.set_parameters("/client", NEW))

    follow_the_switch(rig, change)


def test_separate_calls_in_quick_succession_act_together(system):
    # Without a model to check against, each half-changed controller is accepted.
    rig = ScriptedRig(system, {"model": "none"})

    def change(step):
        if 10 <= step < 14:
            name = list(NEW)[step - 10]
            assert rig.observer.set_parameters("/client", {name: NEW[name]})[0].successful

    follow_the_switch(rig, change)


def test_a_retune_while_balancing_misses_no_step(system):
    commands = system.observer().collect("motor_command", MotorCommand)
    timing = start_engaged(system, {"lockstep_timeout": 30})
    assert system.observer().set_atomically("/client", NEW).successful
    switched = int(system.nodes["client"].wait_for_log(r"revision 2 of the gains runs from step (\d+)")[1])
    timing.wait_for(lambda step: step.step > switched + 500, "500 more steps")

    engaged = wait_for_state(timing, StepTiming.ENGAGED).step
    steps = [step for step in timing.messages if step.step >= engaged]
    assert {(step.state, step.missed) for step in steps} == {(StepTiming.ENGAGED, False)}
    assert len({command.session for command in commands.messages}) == 1


def test_a_change_made_while_a_party_is_down_reaches_both(system):
    rig = ScriptedRig(system)
    rig.ask([0, 0])
    system.kill("party1")
    assert rig.observer.set_atomically("/client", NEW).successful
    system.start("party1")
    controller = FloatController(NEW)
    for measurement in ([0.5, -0.25], [0.1, 0.2], [0, 0]) * 10:
        command, expected = rig.ask(measurement), controller.step(measurement)
        assert command.values == pytest.approx([0] if command.session == SETTLING else expected, abs=1e-6)
    assert command.session != SETTLING
