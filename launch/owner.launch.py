"""The controller's owner, who holds the gains for a lab that has none."""

from launch.action import Action
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import processes
from splitloop_launch.arguments import parameter_file
from splitloop_launch.keystore import Keystore


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("keystore", description="The owner's bundle from `splitloop keys`."),
            DeclareLaunchArgument(
                "params",
                default_value="pendulum.yaml",
                description="The controller's parameter file: a path, or a file in the package's "
                "params folder.",
            ),
            OpaqueFunction(function=start),
        ]
    )


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    keystore = Keystore(arguments["keystore"])
    return [processes.owner(keystore, parameter_file(arguments, "params")), LogInfo(msg=keystore.hint())]
