"""The example's PID around MuJoCo, through ros2_control's topics, in the simulator's time."""

import runpy

import pytest
from harness import ROOT, wait_until
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

EXAMPLE = ROOT / "examples/arm"
PERIOD = 0.02
TARGET = [0.6, -0.4]


def test_the_arm_follows_its_reference_through_a_pause(system):
    pytest.importorskip("mujoco")
    arm = runpy.run_path(str(EXAMPLE / "simulator.py"))["Arm"]()
    observer = system.observer()
    # Best effort, as a forward controller listens.
    commands = observer.collect("effort_controller/commands", Float64MultiArray, qos_profile_sensor_data)
    system.start("party0")
    system.start("party1")
    remap = ["-r", "commands:=effort_controller/commands"]
    settings = {"use_sim_time": True, "io.trigger": "message"}
    system.start("client", settings, files=[EXAMPLE / "pid.yaml"], args=remap)
    observer.wait_for_status(lambda _, values: values.get("session") == "up", "a session")
    observer.publish("reference", Float64MultiArray(data=[*TARGET, 0.0, 0.0]))

    def step(number):
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(round(number * PERIOD * 1e9), 10**9)
        state, mark = arm.advance(PERIOD), commands.mark()
        observer.publish("clock", clock)
        observer.publish("joint_states", state)
        wait_until(lambda: commands.mark() > mark, f"the command of step {number}", interval=0.001)
        arm.apply(commands.messages[-1].data)
        return list(state.position)

    path = [step(number) for number in range(1, 250)]
    assert path[-1] == pytest.approx(TARGET, abs=0.01)
    # Gravity pulls on the arm, so only the integrators can hold it there.
    assert commands.messages[-1].data[0] > 5

    mark = commands.mark()
    for _ in range(2):  # over a second, which is five times io.timeout
        status = observer.wait_for_status(lambda status, _: status.name == "client: session", "the pause")
    assert commands.mark() == mark and status.level == status.OK
    assert all(step(number) == pytest.approx(TARGET, abs=0.01) for number in range(250, 275))

    system.stop("client")
    commands.wait_for(lambda command: list(command.data) == [0, 0], "the safe command", since=mark)
