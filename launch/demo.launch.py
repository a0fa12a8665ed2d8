"""All the nodes on this machine, with a simulated rig."""

from launch.action import Action
from launch.actions import OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import demo, processes
from splitloop_launch.arguments import lab_arguments, parameter_file


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*lab_arguments(), *demo.key_arguments(), OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    file = parameter_file(arguments, "params")
    keystore = demo.keystore(arguments)
    return [*demo.parties(keystore), *processes.lab(arguments, keystore, [file])]
