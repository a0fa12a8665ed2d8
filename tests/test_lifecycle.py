"""The hardware node as a managed node, through the services that `ros2 lifecycle` calls."""

from float_client import FloatClient, in_state
from lifecycle_msgs.msg import State, Transition, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from splitloop_msgs.msg import StepTiming


def state(observer):
    return observer.call("/hardware/get_state", GetState).current_state.id


def change(observer, **transition):
    return observer.call("/hardware/change_state", ChangeState, transition=Transition(**transition)).success


def test_the_motor_runs_only_while_the_node_is_active(system):
    observer = system.observer()
    timing = observer.collect("timing", StepTiming)
    events = observer.collect("/hardware/transition_event", TransitionEvent)
    FloatClient(observer)
    system.start("hardware", {"lockstep": True, "lockstep_timeout": 600, "autostart": False}, files=[])
    timing.wait_for(lambda step: step.step > 120, "the time at which the motor would have engaged")
    assert state(observer) == State.PRIMARY_STATE_UNCONFIGURED
    assert observer.trigger("/hardware/enable").message == "disabled: the node is not active"
    assert {step.state for step in timing.messages} == {StepTiming.DISABLED}
    offered = observer.call("/hardware/get_available_transitions", GetAvailableTransitions)
    assert [way.transition.label for way in offered.available_transitions] == ["configure", "shutdown"]

    assert not change(observer, label="activate")
    assert change(observer, id=Transition.TRANSITION_CONFIGURE) and change(observer, label="activate")
    timing.wait_for(in_state(StepTiming.ENGAGED), "the motor to engage")
    assert change(observer, label="deactivate") and state(observer) == State.PRIMARY_STATE_INACTIVE
    stopped = timing.wait_for(in_state(StepTiming.DISABLED), "the motor to stop", since=timing.mark())
    assert list(stopped.applied) == [0]

    assert change(observer, id=Transition.TRANSITION_INACTIVE_SHUTDOWN)
    assert not change(observer, label="configure")
    events.wait_for(lambda event: event.goal_state.id == State.PRIMARY_STATE_FINALIZED, "the last event")
    assert [event.goal_state.label for event in events.messages][-6:] == [
        *("activating", "active", "deactivating", "inactive", "shuttingdown", "finalized")
    ]
