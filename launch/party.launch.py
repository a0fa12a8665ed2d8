"""One of the two untrusted parties."""

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import processes
from splitloop_launch.arguments import parameter_file
from splitloop_launch.keystore import Keystore


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("index", choices=["0", "1"], description="Which party this is."),
            DeclareLaunchArgument("keystore", description="This party's bundle from `splitloop keys`."),
            DeclareLaunchArgument(
                "params",
                default_value="party.yaml",
                description="The party's parameter file, which must hold no gains: a path, or a file "
                "in the package's params folder.",
            ),
            OpaqueFunction(function=start),
        ]
    )


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    keystore = Keystore(arguments["keystore"])
    return [processes.party(int(arguments["index"]), keystore, parameter_file(arguments, "params"))]
