"""The trusted side: the hardware node and the client."""

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import processes
from splitloop_launch.arguments import is_on, lab_arguments, parameter_file, switch
from splitloop_launch.keystore import Keystore


def generate_launch_description() -> LaunchDescription:
    keystore = DeclareLaunchArgument("keystore", description="The lab's bundle from `splitloop keys`.")
    rig = DeclareLaunchArgument(
        "rig",
        default_value="",
        description="The rig's parameter file, read after params: a path, or a file in the "
        "package's params/rigs folder.",
    )
    hardware = switch("hardware", True, "Start the hardware node. Turn it off to control another ROS system.")
    return LaunchDescription([keystore, *lab_arguments(), rig, hardware, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    files = [parameter_file(arguments, "params")]
    if arguments["rig"]:
        files.append(parameter_file(arguments, "rig"))
    return processes.lab(arguments, Keystore(arguments["keystore"]), files, is_on(arguments, "hardware"))
