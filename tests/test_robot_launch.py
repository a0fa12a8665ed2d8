"""The commands of docs/your-robot.md, with ROS 2's own tools under SROS 2 Enforce."""

import csv
import shutil

import pytest
from harness import splitloop
from test_enforce import LAUNCH, documented, host, package  # noqa: F401 (fixtures)

pytestmark = [pytest.mark.alone, pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on PATH")]


def test_the_launched_robot_is_commanded_and_recorded(host):  # noqa: F811
    pytest.importorskip("mujoco")
    launch, ready, steer, *_ = documented("docs/your-robot.md", "5. Run it")
    robot = host.start("robot", f"{launch.replace('ros2 launch splitloop', LAUNCH)} record:=true bag:=bag")
    robot.wait_for_log(r"session \w+ is up")
    for topic in ("/imu/data", "/joint_states"):
        robot.wait_for_log(f"Subscribed to topic '{topic}'")
    driver = host.start("driver", f"{ready}\nexec {steer}")
    driver.wait_for_log("publishing #20:")
    host.interrupt(driver)
    assert "Enforce" in robot.log and host.interrupt(robot) == 0

    # Staying upright in real time depends on the machine's load, so test_robots.py tests that.
    splitloop("report", host.folder / "bag", "--csv", table := host.folder / "signals.csv")
    rows = list(csv.DictReader(table.read_text().splitlines()))

    def column(name):
        return [float(value) for row in rows for key, value in row.items() if name in key and value]

    # The robot is let go at 0.1 rad, but rosbag2 may find its topics a moment after that.
    assert 0 < abs(column("pitch")[0]) <= 0.11
    assert any(column("torque")) and any(column("turn_error"))
