"""Mends the embedded ROS 2 runtime, so that programs other than Python can build on it.

Run it with the runtime's own interpreter: the virtual environment is the ROS prefix.
"""

import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy


def main() -> None:
    prefix = Path(sys.prefix)
    point_cmake_at_this_python(prefix)
    unlink_python_bindings(prefix)
    # r2r links against rmw_implementation, which a build with one middleware leaves out.
    (prefix / "lib/librmw_implementation.so").symlink_to("librmw_fastrtps_cpp.so")
    # Tells ./run that this prefix is not a ROS 2 that the user sourced.
    (prefix / ".splitloop-embedded").touch()


def point_cmake_at_this_python(prefix: Path) -> None:
    """The exported targets name the include folders of the machine that built the wheels."""

    def local(match: re.Match[str]) -> str:
        return numpy.get_include() if "numpy" in match[0] else sysconfig.get_path("include")

    for path in (prefix / "share").rglob("*.cmake"):
        text, changes = re.subn(r'/opt/python/[^;"\s)]+', local, path.read_text(encoding="utf-8"))
        if changes:
            path.write_text(text, encoding="utf-8")


def unlink_python_bindings(prefix: Path) -> None:
    """rcl lists the Python message libraries without using them, and they need an interpreter."""
    patchelf = prefix / "bin/patchelf"
    for library in (prefix / "lib").glob("librcl*.so"):
        if "__" in library.name:  # a message library
            continue
        for needed in subprocess.check_output([patchelf, "--print-needed", library], text=True).split():
            if needed.endswith("__rosidl_generator_py.so"):
                subprocess.check_call([patchelf, "--remove-needed", needed, library])


if __name__ == "__main__":
    main()
