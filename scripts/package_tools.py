"""What package.py and package_licences.py share: running tools, and finding and copying files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def in_prefixes(pattern: str) -> list[Path]:
    """The matches in the first ROS prefix that has any."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(":")
    return next(filter(None, (sorted(Path(prefix).glob(pattern)) for prefix in prefixes if prefix)), [])


def copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def tool(name: str, advice: str) -> Path:
    return Path(shutil.which(name) or sys.exit(f"splitloop: {name} is not on PATH: {advice}"))


def output(*command: str | Path, env: dict[str, str] | None = None) -> str:
    result = subprocess.run(command, capture_output=True, text=True, env=env)
    if result.returncode != 0:
        sys.exit(f"splitloop: {command[0]} failed: {result.stderr.strip()}")
    return result.stdout
