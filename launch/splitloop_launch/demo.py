"""What the launch files that run every node on this machine have in common."""

import atexit
import functools
import shutil
import tempfile

from launch.action import Action
from launch.actions import DeclareLaunchArgument

from . import domains, processes
from .arguments import SHARE, Arguments
from .keystore import Keystore, splitloop


def key_arguments() -> list[DeclareLaunchArgument]:
    return [
        DeclareLaunchArgument(
            "keystore",
            default_value="",
            description="A folder from `splitloop keys --local`. Empty: keys are made for this run.",
        ),
        DeclareLaunchArgument(
            "domains",
            default_value="",
            description="The ROS domains of the lab, the two parties and any owner, for keys made for this "
            "run. Empty: from 10 on, or the next that are free.",
        ),
    ]


def keystore(arguments: Arguments, hosts: int = 3) -> Keystore:
    if arguments["keystore"] and arguments["domains"]:
        raise RuntimeError("domains:= cannot be used with keystore:=, whose keys fix the domains")
    if arguments["keystore"]:
        return Keystore(arguments["keystore"])
    chosen = arguments["domains"] or domains.claim_free(hosts)
    if len(chosen.split(",")) != hosts:
        raise RuntimeError(f"domains:={chosen}: expected {hosts} ROS domains, separated by commas")
    return Keystore(splitloop("prepare-demo", scratch(), "--domains", chosen).strip(), is_demos=True)


def parties(keys: Keystore) -> list[Action]:
    return [processes.party(index, keys, str(SHARE / "params/party.yaml")) for index in (0, 1)]


@functools.cache
def scratch() -> str:
    """A private folder that is removed when the launch ends."""
    folder = tempfile.mkdtemp(prefix="splitloop-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
