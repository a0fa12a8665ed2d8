"""The client serving another ROS system through standard messages."""

import math
import time

import pytest
from builtin_interfaces.msg import Time
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from loop import Robot, array, wait_for_session
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

# u = (y0 + 10 y1, -y0), and periods so long that only the test moves time on.
GAIN = {"controller.D": [1, 10, -1, 0], "controller.measurements": 2, "period": 10, "io.timeout": 600}
ARRAY = GAIN | {"io.input": "array"}
JOINTS = {"io.input": "joint_state", "io.joints": ["elbow"], "io.fields": ["velocity", "position"]}


def test_joints_are_read_by_name_and_commands_are_limited(system):
    robot = Robot(system, "joint_states", JointState, GAIN | JOINTS | {"delay_steps": 0, "io.limit": 50})
    robot.send(JointState(name=["gripper"], position=[1.0]))
    assert robot.ask(JointState(name=["hip", "elbow"], position=[9.0, 2.0], velocity=[9.0, 3.0])) == [23, -3]
    assert robot.ask(JointState(name=["elbow"], position=[20.0], velocity=[1.0])) == [50, -1]

    assert robot.ask(JointState(name=["elbow"], position=[1.0])) == [0, 0]
    assert "no velocity for the joint 'elbow'" in wait_for_session(system, "halted").message


def test_a_delayed_command_waits_for_the_next_sample_and_shutdown_is_safe(system):
    robot = Robot(system, "measurements", Float64MultiArray, ARRAY | {"io.safe_command": [7, 8]})
    robot.send(array(1, 2))
    robot.wait_until_answered(1)
    assert robot.commands.messages == []
    assert robot.ask(array(3, 4)) == [21, -1]

    assert system.stop("client") == 0
    robot.commands.wait_for(what="the safe command to be repeated", since=3)
    assert {tuple(command.data) for command in robot.commands.messages[1:]} == {(7, 8)}


@pytest.mark.parametrize("loss", ["measurements", "party"])
def test_the_safe_command_follows_a_loss(system, loss):
    quick = {"period": 0.5, "io.timeout": 1} if loss == "measurements" else {}
    robot = Robot(system, "measurements", Float64MultiArray, ARRAY | {"delay_steps": 0} | quick)
    assert robot.ask(array(1, 0)) == [1, -1]
    if loss == "party":
        system.kill("party0")
    robot.commands.wait_for(what="the safe command to be repeated", since=3)
    assert {tuple(command.data) for command in robot.commands.messages[1:]} == {(0, 0)}


def test_a_fast_topic_is_sampled_once_a_period(system):
    settings = ARRAY | {"io.trigger": "period", "delay_steps": 0, "period": 3}
    robot = Robot(system, "measurements", Float64MultiArray, settings)
    for value in (1, 2, 3):
        robot.send(array(value, 0))
    robot.commands.wait_for(lambda command: command.data[0] == 3)
    assert 2 not in [command.data[0] for command in robot.commands.messages]


def test_sizes_that_do_not_fit_are_named(system):
    client = system.start("client", GAIN | JOINTS | {"io.joints": ["a", "b"]}, files=[], watch=False)
    assert client.wait() == 1 and "io.joints: 2 joints with 2 of io.fields each" in client.log


def test_a_nan_names_the_joint_and_the_field(system):
    robot = Robot(system, "joint_states", JointState, GAIN | JOINTS)
    robot.send(JointState(name=["elbow"], position=[1.0], velocity=[math.nan]))
    assert "NaN as the velocity of the joint 'elbow'" in wait_for_session(system, "halted").message


def test_a_paused_simulation_is_no_fault(system):
    settings = {"use_sim_time": True, "delay_steps": 0, "period": 0.01, "io.timeout": 0.05}
    robot = Robot(system, "measurements", Float64MultiArray, ARRAY | settings)
    assert robot.ask(array(1, 0)) == [1, -1]
    time.sleep(0.5)
    assert len(robot.commands.messages) == 1

    def tick():
        robot.observer.publish("/clock", Clock(clock=Time(sec=1)))
        return robot.commands.messages[1:]

    assert list(robot.observer.wait_until(tick, "the simulated timeout")[0].data) == [0, 0]


def test_an_inactive_client_gives_the_safe_command(system):
    robot = Robot(system, "measurements", Float64MultiArray, ARRAY | {"delay_steps": 0})

    def change(label):
        return robot.observer.call("/client/change_state", ChangeState, transition=Transition(label=label))

    assert robot.ask(array(1, 0)) == [1, -1]
    assert change("deactivate").success
    wait_for_session(system, "inactive")
    assert robot.ask(array(1, 0)) == [0, 0]
    assert change("activate").success
    wait_for_session(system, "up")
    robot.send(array(2, 0))
    robot.commands.wait_for(lambda command: list(command.data) == [2, -2], "a command")
