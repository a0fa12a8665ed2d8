"""All four nodes on this machine, with a simulated rig."""

import atexit
import shutil
import tempfile

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import domains, processes
from splitloop_launch.arguments import SHARE, Arguments, lab_arguments, parameter_file
from splitloop_launch.keystore import Keystore, splitloop


def generate_launch_description() -> LaunchDescription:
    keystore = DeclareLaunchArgument(
        "keystore",
        default_value="",
        description="A folder from `splitloop keys --local`. Empty: keys are made for this run.",
    )
    ros_domains = DeclareLaunchArgument(
        "domains",
        default_value="",
        description="The ROS domains of the lab and the two parties, for keys made for this run. "
        "Empty: 10,11,12, or the next that are free.",
    )
    return LaunchDescription([*lab_arguments(), keystore, ros_domains, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    if arguments["keystore"] and arguments["domains"]:
        raise RuntimeError("domains:= cannot be used with keystore:=, whose keys fix the domains")
    keystore = Keystore(arguments["keystore"] or temporary_keys(arguments))
    parties = [processes.party(index, keystore, str(SHARE / "params/party.yaml")) for index in (0, 1)]
    return [*parties, *processes.lab(arguments, keystore, [parameter_file(arguments, "params")])]


def temporary_keys(arguments: Arguments) -> str:
    folder = tempfile.mkdtemp(prefix="splitloop-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    ros_domains = arguments["domains"] or domains.claim_three()
    splitloop("keys", "--local", "--out", f"{folder}/keys", "--ros-domains", ros_domains)
    return f"{folder}/keys"
