"""The keystore, and the ROS domain and security settings that follow from it."""

import functools
import os
import shlex
import subprocess
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix

from .arguments import SHARE

PROGRAM = Path(get_package_prefix("splitloop")) / "bin/splitloop"


class Keystore:
    """A folder from `splitloop keys`: one host's bundle, or a local keystore with every host's keys."""

    def __init__(self, folder: str, is_demos: bool = False) -> None:
        self._is_demos = is_demos
        self.path = Path(folder).expanduser().absolute()
        deployment = self.path / "deployment.yaml"
        if not (deployment.is_file() and (self.path / "enclaves").is_dir()):
            raise RuntimeError(
                f"keystore:={folder}: expected a folder with deployment.yaml and enclaves/, "
                "such as the bundle lab or party0 that `splitloop keys` writes"
            )
        self._file = deployment

    def domain(self, enclave: str) -> int:
        """Permissions are signed for one domain, so it is not a choice at launch."""
        host = enclave if enclave in ("party0", "party1", "owner") else "lab"
        try:
            return int(yaml.safe_load(self._file.read_bytes())[host]["ros_domain"])
        except (yaml.YAMLError, LookupError, TypeError, ValueError):
            raise RuntimeError(f"{self._file}: cannot read {host}.ros_domain") from None

    def environment(self, enclave: str) -> dict[str, str]:
        """For a process in this enclave, whether it is ours or a ROS tool."""
        if not (self.path / "enclaves" / enclave).is_dir():
            cause = "it is another host's bundle"
            if enclave == "owner":
                cause += ", or it was made without an owner"
            if enclave == "robot":
                cause = "add them with `splitloop keys --renew --node robot`"
            raise RuntimeError(f"{self.path} has no keys for /{enclave}: {cause}")
        environment = {"ROS_DOMAIN_ID": str(self.domain(enclave))}
        if security() == "enforce":
            return environment | {
                "ROS_SECURITY_ENABLE": "true",
                "ROS_SECURITY_STRATEGY": "Enforce",
                "ROS_SECURITY_KEYSTORE": str(self.path),
                "ROS_SECURITY_ENCLAVE_OVERRIDE": f"/{enclave}",
            }
        if security() == "unprotected":
            return environment
        environment |= {"ROS_STATIC_PEERS": "", "ROS_DISCOVERY_SERVER": "", "ROS_LOCALHOST_ONLY": ""}
        if "fastrtps" not in (os.environ.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"):
            return environment | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        # Fast DDS's own localhost range listens on every interface.
        return environment | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
            "FASTRTPS_DEFAULT_PROFILES_FILE": str(SHARE / "loopback.xml"),
        }

    def hint(self) -> str:
        """What a shell needs for the ros2 command to reach the lab's nodes."""
        bundle = "" if self._is_demos else f" {shlex.quote(str(self.path))}"
        return f'to use the ros2 command in another shell: eval "$(splitloop shell{bundle})"'


@functools.cache
def security() -> str:
    """`enforce`, `localhost` or `unprotected`: the nodes' own choice, so that the tools beside them agree."""
    return splitloop("node", "hardware", "--print-security").strip()


def splitloop(*arguments: str) -> str:
    result = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise RuntimeError(result.stderr.strip())
    return result.stdout
