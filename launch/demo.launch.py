"""All the nodes on this machine, with a simulated rig."""

from launch.action import Action
from launch.actions import OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from splitloop_launch import demo, processes
from splitloop_launch.arguments import is_on, lab_arguments, parameter_file, switch
from splitloop_launch.keystore import splitloop


def generate_launch_description() -> LaunchDescription:
    owner = switch("owner", False, "Start an owner node, which holds the gains in place of the client.")
    return LaunchDescription([*lab_arguments(), *demo.key_arguments(), owner, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    file = parameter_file(arguments, "params")
    if not is_on(arguments, "owner"):
        keystore = demo.keystore(arguments)
        return [*demo.parties(keystore), *processes.lab(arguments, keystore, [file])]
    splitloop("prepare-demo", demo.scratch(), "--divide", file)
    keystore = demo.keystore(arguments, hosts=4)
    return [
        *demo.parties(keystore),
        processes.owner(keystore, f"{demo.scratch()}/owner.yaml"),
        *processes.lab(arguments, keystore, [file], client_files=[f"{demo.scratch()}/client.yaml"]),
    ]
