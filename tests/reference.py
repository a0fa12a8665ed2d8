"""Reads docs/reference.md and makes its parameter tables.

To bring those up to date: ./run env python tests/reference.py
"""

import re
import subprocess
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
KINDS = ("hardware", "client", "party", "owner")
GENERATED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)


def rows(heading):
    """The cells of the table rows under a heading, for each row that starts with a name."""
    section = re.split(r"\n#+ ", PAGE.read_text().split(f" {heading}\n", 1)[1])[0]
    lines = [line for line in section.splitlines() if line.startswith("| `")]
    return [[cell.strip().strip("`") for cell in line.split("|")[1:-1]] for line in lines]


def documented_launch_arguments(name):
    return [argument for argument, files, *_ in rows("Launch arguments") if name in files.split(", ")]


def declared_parameters(kind):
    command = ["splitloop", "node", kind, "--print-parameters"]
    return subprocess.check_output(command, text=True).splitlines()


def in_words(kinds):
    *first, last = kinds
    return (f"{', '.join(first)} and {last}" if first else last).capitalize()


def parameter_tables():
    """One table for each set of nodes that has parameters in common."""
    owners = {}
    for kind in KINDS:
        header, rule, *lines = declared_parameters(kind)
        for line in lines:
            owners.setdefault(line, []).append(kind)
    tables = {}
    for line, kinds in sorted(owners.items(), key=lambda item: -len(item[1])):
        title = "Every node" if len(kinds) == len(KINDS) else in_words(kinds)
        tables.setdefault(title, ["", f"### {title}", "", header, rule]).append(line)
    return "".join(f"{line}\n" for table in tables.values() for line in table) + "\n"


if __name__ == "__main__":
    PAGE.write_text(GENERATED.sub(lambda _: parameter_tables(), PAGE.read_text()))
