"""What is needed to repeat an analysis."""

import importlib.metadata
import platform
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from sbmlosc.attractors._fixed_points import FixedPoint
from sbmlosc.base._version import __version__
from sbmlosc.codegen._system import System
from sbmlosc.sampling._plan import Request

_LIBRARIES = ("python-libsbml", "sympy", "numpy", "scipy", "numba")


class Options(NamedTuple):
    pair: Any
    about: Any
    request: Request
    theory_only: bool


def record(system: System, options: Options) -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "source": system.network.source,
        "sha256": system.network.sha256,
        "set": dict(system.overrides),
        "command": _command(system, options),
        "versions": {"sbmlosc": __version__, "python": platform.python_version(), **versions},
    }


def _command(system: System, options: Options) -> str:
    """The command line that gives the same result, whether or not this one came from it."""
    network, request, about = system.network, options.request, options.about
    if isinstance(about, FixedPoint):
        about = {
            q.id: about.values[q.id]
            for q in network.named
            if about.values[q.id] == about.values[q.id]
        }
    points = (
        [f"{name}={float(value)!r}" for name, value in about.items()]
        if isinstance(about, Mapping)
        else [about]
    )
    flags = {
        "--infer-reactions": any(note.code == "inferred-reactions" for note in network.notes),
        "--falling-factorials": system.conventions.falling_factorials,
        "--all-reversible": system.conventions.all_reversible,
        "--theory-only": options.theory_only,
    }
    settings = [
        *(("--set", f"{name}={value!r}") for name, value in system.overrides.items()),
        *([("--size", repr(system.omega))] if system.size and system.size.given else []),
        *([("--pair", *options.pair)] if options.pair is not None else []),
        *(("--about", point) for point in points if point is not None),
        *((flag,) for flag, is_set in flags.items() if is_set),
        *(
            (flag, str(value))
            for flag, value, default in (
                ("--budget", request.budget, 60),
                ("--confidence", request.confidence, 0.95),
                ("--max-error", request.max_error, 0.03),
                ("--method", request.method, "auto"),
            )
            if value != default
        ),
        ("--seed", str(request.seed)),
    ]
    return shlex.join(
        ["sbmlosc", "analyse", network.source, *(word for each in settings for word in each)]
    )
