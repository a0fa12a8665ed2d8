"""`check` and `save`."""

import html
import json
import math
import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._native import Figures
from ._systems import Options, System, read

if sys.version_info >= (3, 11):
    from typing import Unpack
elif TYPE_CHECKING:
    from typing_extensions import Unpack


class Check(dict[str, Any]):
    """The figures of `splitloop check --json`, by key or as attributes. It prints as that command's text."""

    def __init__(self, figures: Figures) -> None:
        super().__init__(json.loads(figures.json()))
        self._figures = figures

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"no figure {name!r}: there are {', '.join(self)}")
        return self[name]

    def __repr__(self) -> str:
        return self._figures.text() + (f": {self['refusal']}" if self["refusal"] else "")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the page with the Bode plot, the step response and the margins."""
        write_whole(Path(path), self._figures.page(Path(path).stem))

    def _repr_html_(self) -> str:
        """A notebook shows the page. The frame keeps its styles to itself."""
        page = html.escape(self._figures.page("controller"))
        return f'<iframe srcdoc="{page}" width="100%" height="900" style="border: 0"></iframe>'


def check(
    controller: System, *, amplitude: float | None = None, steps: int = 10_000, **options: "Unpack[Options]"
) -> Check:
    """What the client would make of the controller: stability, margins, anti-windup and precision.

    The error of rounding is predicted for `steps` steps of measurements within ±`amplitude`. A
    controller that would not run gives a result whose `accepted` is false, with the cause in
    `refusal`. One that cannot be read at all raises `Refused`.
    """
    if amplitude is not None and not 0 <= amplitude < math.inf:
        raise ValueError("amplitude must be a magnitude: finite, and not negative")
    if not 1 <= steps <= 10_000_000:
        raise ValueError("steps must be between 1 and 10000000")
    return Check(read(controller, options).check(amplitude, steps))


def save(controller: System, path: str | os.PathLike[str], **options: "Unpack[Options]") -> None:
    """Writes the ROS parameter file that runs this controller, in place of any file at `path`.

    It raises `Refused`, and writes nothing, if the client would not run the controller.
    """
    text, cautions = read(controller, options).parameter_file()
    write_whole(Path(path), text)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)


def write_whole(path: Path, text: str) -> None:
    """Leaves the old file if it fails. Only its owner can read the new one, since it shows the gains."""
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not an ordinary file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
