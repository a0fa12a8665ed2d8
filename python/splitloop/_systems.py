"""Hands a python-control or SciPy system to the importer, as the JSON that it reads from files."""

import json
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy
from numpy.typing import ArrayLike

from ._native import Refused, Source

# A python-control or SciPy system, a tuple (A, B, C, D[, dt]) or (num, den), or a file's path.
System = Any


class Options(TypedDict, total=False):
    """What `check`, `save` and `SecureController` take beside the controller."""

    plant: System
    """What the controller must stabilise: a system, a file, "srv02" or "qube"."""
    period: float | None
    """The sampling period in s, if the system has none."""
    feedback: Literal["positive", "negative"] | None
    """"negative" if the input is reference - measurement. By default, u = K y with no minus added."""
    discretisation: Literal["zoh", "tustin", "euler", "backward_euler"] | None
    """How a continuous controller becomes discrete."""
    prewarp: float | None
    """The frequency in rad/s at which Tustin's method is to be exact."""
    delay_steps: Literal[0, 1] | None
    """1, the default, applies a command at the next sample; 0 applies it on arrival."""
    x0: ArrayLike | None
    """The first state of a state-space controller."""
    take: str | None
    """Which of several systems in a file is the controller."""
    params: Mapping[str, Any] | None
    """Parameters of the client by name, such as {"io.limit": 2.0}."""


def read(controller: System, options: Options) -> Source:
    if unknown := set(options) - set(Options.__annotations__):
        raise TypeError(f"no option {min(unknown)!r}: there are {', '.join(Options.__annotations__)}")
    if options.get("delay_steps") not in (None, 0, 1):
        raise Refused("delay_steps: must be 0 or 1")
    request: dict[str, Any] = {name: options.get(name) for name in Options.__annotations__}
    plant, x0 = request.pop("plant"), request.pop("x0")
    request["params"] = [(name, as_json(value)) for name, value in (request["params"] or {}).items()]
    request["plant"] = os.fspath(plant) if is_path(plant) else None
    plant = None if plant is None or is_path(plant) else describe(plant, "plant")

    if not is_path(controller):
        fields = {"controller": describe(controller, "controller")}
        require_one_period(fields["controller"].get("Ts"), request["period"])
        if x0 is not None:
            if "A" not in fields["controller"]:
                raise Refused("x0: only a state space has states of its own")
            fields["controller"]["x0"] = numpy.ravel(x0)
        if plant is not None:
            fields["plant"] = plant
        return Source("controller.json", as_json(fields), as_json(request))
    if x0 is not None:
        raise Refused('x0: a file gives its own; or pass params={"controller.x0": [...]}')
    with tempfile.TemporaryDirectory() as folder:
        if plant is not None:
            request["plant"] = os.path.join(folder, "plant.json")
            Path(request["plant"]).write_text(as_json(plant))
        return Source(controller, None, as_json(request))


def require_one_period(own: float | None, given: float | None) -> None:
    """The command line falls back on the rig's period with a note, which a script would never show."""
    if own is None or own is True or own <= 0:
        if given is None:
            raise Refused("period: the controller has no sampling period, so give one in s")
    elif given is not None and not math.isclose(own, given, rel_tol=1e-6):
        raise Refused(f"period: {given} s was given, but the controller is sampled at {own} s")


def describe(system: System, role: str) -> dict[str, Any]:
    """The system's fields. It is told by its attributes, so neither library need be installed."""
    if isinstance(system, tuple) and 2 <= len(system) <= 5:
        names = ["A", "B", "C", "D"] if len(system) >= 4 else ["num", "den"]
        # cont2discrete gives (num, den, dt) with a matrix for num. Any other three could be anything.
        if len(system) == 3 and [numpy.ndim(part) for part in system] != [2, 1, 0]:
            raise Refused(f"{role}: a tuple of three is ambiguous; give (A, B, C, D), (num, den) or a system")
        return dict(zip([*names, "Ts"], system, strict=False))
    if all(hasattr(system, name) for name in "ABCD"):
        # A static gain has empty matrices, whose shapes JSON would lose.
        fields = {name: getattr(system, name) for name in ("ABCD" if numpy.size(system.A) else "D")}
    elif hasattr(system, "gain") and hasattr(system, "zeros") and hasattr(system, "poles"):
        fields = {"zeros": roots(system.zeros), "poles": roots(system.poles), "gain": system.gain}
    elif hasattr(system, "num") and hasattr(system, "den"):
        fields = {"num": system.num, "den": system.den}
        if numpy.ndim(system.den[0]) == 0 and numpy.ndim(system.num[0]) == 1:
            # SciPy's one input and several outputs, over one denominator.
            fields = {"num": [[row] for row in system.num], "den": [[system.den] for _ in system.num]}
    else:
        raise TypeError(
            f"{role}: expected a linear python-control or SciPy system, (A, B, C, D), (num, den) "
            f"or a file's path, not {type(system).__name__}"
        )
    period = getattr(system, "dt", None)
    # None is continuous to SciPy, but "either" to python-control.
    is_scipy = any(kind.__module__.startswith("scipy.") for kind in type(system).__mro__)
    return {**fields, "Ts": 0 if is_scipy and period is None else period}


def roots(values: ArrayLike) -> list[str]:
    return [f"{root.real!r}{root.imag:+}j" for root in map(complex, numpy.ravel(values))]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_json(value: object) -> str:
    def plain(part: Any) -> Any:
        if not hasattr(part, "tolist") or (numpy.iscomplexobj(part) and numpy.imag(part).any()):
            raise TypeError(f"expected real numbers, not this {type(part).__name__}")
        return numpy.real(part).tolist()

    try:
        return json.dumps(value, default=plain, allow_nan=False)
    except ValueError:
        raise Refused("a number is not finite") from None
