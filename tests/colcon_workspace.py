"""Builds the splitloop package with colcon, outside the checkout."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import ROOT


def colcon(*arguments, cwd, timeout=240):
    if not shutil.which("colcon"):
        pytest.skip("colcon is not on PATH")
    command = ["colcon", "--log-base", os.devnull, *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install_prebuilt(folder):
    """The package's prefix, with the executables under test. That spares minutes of cargo."""
    binaries = Path(shutil.which("splitloop")).parent
    bases = ["--build-base", folder / "build", "--install-base", folder / "install"]
    options = ["--base-paths", "src/splitloop", "--cmake-args", f"-DSPLITLOOP_BINARIES={binaries}"]
    colcon("build", *bases, *options, cwd=ROOT / "ros_ws")
    return folder / "install/splitloop"


def sourced(prefix, *command):
    """The command, run after sourcing the workspace that holds this package."""
    return ["bash", "-c", 'source "$0" && exec "$@"', prefix.parent / "local_setup.bash", *command]
