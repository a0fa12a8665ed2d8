"""The ROS package: found, built and installed by plain colcon."""

import argparse
import math
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import yaml
from catkin_pkg.packages import find_packages
from colcon_core.package_discovery import add_package_discovery_arguments, discover_packages
from colcon_core.package_identification import get_package_identification_extensions
from colcon_workspace import colcon, install_prebuilt, sourced
from harness import ROOT
from sensor_msgs.msg import JointState

PACKAGES = ["splitloop", "splitloop_msgs"]


@pytest.fixture
def workspace(tmp_path):
    """A user's own workspace, with this checkout in its src folder."""
    (tmp_path / "src").mkdir()
    (tmp_path / "src/splitloop").symlink_to(ROOT)
    return tmp_path


def found_by_colcon(folder):
    parser = argparse.ArgumentParser()
    add_package_discovery_arguments(parser)
    arguments = parser.parse_args(["--base-paths", str(folder)])
    return sorted(
        found.name for found in discover_packages(arguments, get_package_identification_extensions())
    )


def test_both_packages_are_found_once(workspace):
    for folder in (ROOT / "ros_ws", workspace):
        assert found_by_colcon(folder) == PACKAGES
        # This is how rosdep looks, and it fails on a package that it finds twice.
        assert sorted(package.name for package in find_packages(str(folder / "src")).values()) == PACKAGES


def test_the_manifest_agrees_with_the_build():
    (package,) = find_packages(str(ROOT / "ros_ws/src/splitloop")).values()
    bound = re.search('IDL_PACKAGE_FILTER="(.*)"', (ROOT / "scripts/env.sh").read_text())[1].split(";")
    assert set(bound) <= {dependency.name for dependency in package.build_depends}
    assert f'version = "{package.version}"' in (ROOT / "Cargo.toml").read_text()


def test_the_package_installs_what_launch_needs(tmp_path):
    prefix = install_prebuilt(tmp_path)
    for name in ("hardware", "client", "party", "owner"):
        table = subprocess.check_output([prefix / "lib/splitloop" / name, "--print-parameters"], text=True)
        assert "use_sim_time" in table
    for pattern in ("launch/*.launch.py", "params/**/*.yaml", "examples/arm/*.*", "urdf/*", "rviz/*"):
        installed = {
            path.relative_to(prefix / "share/splitloop") for path in prefix.glob(f"share/splitloop/{pattern}")
        }
        assert installed == {path.relative_to(ROOT) for path in ROOT.glob(pattern)} != set()
    found = subprocess.check_output(sourced(prefix, "bash", "-c", "command -v splitloop"), text=True)
    assert found.strip() == str(prefix / "bin/splitloop")
    subprocess.check_call(sourced(prefix, "python", "-c", "import splitloop_launch"), cwd=tmp_path)


def test_the_model_has_the_joints_that_the_hardware_publishes(system):
    system.start("hardware")
    state = system.observer().collect("joint_states", JointState).wait_for()
    robot = ElementTree.parse(ROOT / "urdf/rotary_pendulum.urdf").getroot()
    assert [joint.get("name") for joint in robot.iter("joint")] == state.name
    # It starts hanging, and the model's zero is upright.
    assert math.cos(state.position[1]) < -0.9
    view = yaml.safe_load((ROOT / "rviz/splitloop.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == robot.find("link").get("name")


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_plain_colcon_build_gives_a_working_demo(workspace, monkeypatch):
    monkeypatch.delenv("CARGO_TARGET_DIR", raising=False)
    monkeypatch.delenv("IDL_PACKAGE_FILTER")
    colcon("build", cwd=workspace, timeout=3300)
    demo = ["splitloop", "demo", "--duration", "8", "--out", workspace / "run"]
    subprocess.check_call(sourced(workspace / "install/splitloop", *demo), cwd=workspace)
    shutil.rmtree(workspace / "build")
