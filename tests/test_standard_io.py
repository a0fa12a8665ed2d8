"""The client serving another ROS system through standard messages."""

import pytest
from loop import wait_for_session
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

# u = (y0 + 10 y1, -y0), and periods so long that only the test moves time on.
GAIN = {"controller.D": [1, 10, -1, 0], "controller.measurements": 2, "period": 10, "io.timeout": 600}
JOINTS = {"io.input": "joint_state", "io.joints": ["elbow"], "io.fields": ["velocity", "position"]}


class Robot:
    def __init__(self, system, topic, kind, settings):
        self.system, self.observer, self.topic = system, system.observer(), topic
        self.commands = self.observer.collect("commands", Float64MultiArray)
        publisher = self.observer.publisher(topic, kind)
        system.start("party0")
        system.start("party1")
        system.start("client", GAIN | settings, files=[])
        wait_for_session(system, "up")
        # Measurements are best effort, so both ends must have found each other.
        self.observer.wait_until(publisher.get_subscription_count, "the client to subscribe")
        wait_for_session(system, "up")

    def send(self, message):
        self.observer.publish(self.topic, message)

    def ask(self, message):
        mark = self.commands.mark()
        self.send(message)
        return list(self.commands.wait_for(since=mark).data)

    def wait_until_answered(self, steps):
        self.observer.wait_for_status(lambda _, values: values.get("answered_steps") == str(steps), "answers")


def array(*values):
    return Float64MultiArray(data=list(map(float, values)))


def test_joints_are_read_by_name_and_commands_are_limited(system):
    robot = Robot(system, "joint_states", JointState, JOINTS | {"delay_steps": 0, "io.limit": 50})
    robot.send(JointState(name=["gripper"], position=[1.0]))
    assert robot.ask(JointState(name=["hip", "elbow"], position=[9.0, 2.0], velocity=[9.0, 3.0])) == [23, -3]
    assert robot.ask(JointState(name=["elbow"], position=[20.0], velocity=[1.0])) == [50, -1]

    assert robot.ask(JointState(name=["elbow"], position=[1.0])) == [0, 0]
    assert "no velocity for the joint 'elbow'" in wait_for_session(system, "halted").message


def test_a_delayed_command_waits_for_the_next_sample_and_shutdown_is_safe(system):
    robot = Robot(system, "measurements", Float64MultiArray, {"io.input": "array", "io.safe_command": [7, 8]})
    robot.send(array(1, 2))
    robot.wait_until_answered(1)
    assert robot.commands.messages == []
    assert robot.ask(array(3, 4)) == [21, -1]

    assert system.stop("client") == 0
    assert list(robot.commands.wait_for(since=1).data) == [7, 8]


@pytest.mark.parametrize("loss", ["measurements", "party"])
def test_the_safe_command_follows_a_loss(system, loss):
    quick = {"period": 0.5, "io.timeout": 1} if loss == "measurements" else {}
    robot = Robot(system, "measurements", Float64MultiArray, {"io.input": "array", "delay_steps": 0} | quick)
    assert robot.ask(array(1, 0)) == [1, -1]
    if loss == "party":
        system.kill("party0")
    assert list(robot.commands.wait_for(since=1).data) == [0, 0]


def test_a_fast_topic_is_sampled_once_a_period(system):
    settings = {"io.input": "array", "io.trigger": "period", "delay_steps": 0, "period": 3}
    robot = Robot(system, "measurements", Float64MultiArray, settings)
    for value in (1, 2, 3):
        robot.send(array(value, 0))
    robot.commands.wait_for(lambda command: command.data[0] == 3)
    assert 2 not in [command.data[0] for command in robot.commands.messages]


def test_sizes_that_do_not_fit_are_named(system):
    client = system.start("client", GAIN | JOINTS | {"io.joints": ["a", "b"]}, files=[], watch=False)
    assert client.wait() == 1 and "io.joints: 2 joints with 2 of io.fields each" in client.log
