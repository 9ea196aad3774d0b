"""The analysis at each value of a parameter, or of the size."""

import contextlib
import itertools
import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc._errors import Error, UsageError, suggestion
from sbmlosc._notes import Note, merged
from sbmlosc._optional import require
from sbmlosc._progress import gather, progress_bar
from sbmlosc._result import Plottable, plain, text_table, write_report
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._equilibria import equilibria
from sbmlosc.deterministic._fixed_points import resting_system
from sbmlosc.deterministic._hopf import HopfPoint, hopf_between
from sbmlosc.deterministic._long_run import autonomous
from sbmlosc.deterministic._points import as_pair, moving_position
from sbmlosc.deterministic._sizing import given_size, sized
from sbmlosc.oscillation._analysis import Analysis
from sbmlosc.oscillation._comparison import QUANTITIES, TITLES
from sbmlosc.oscillation._dynamics import Dynamics
from sbmlosc.oscillation._plan import Request
from sbmlosc.oscillation._plane import choose_plane

FORMAT = 1
SIZE_NAMES = ("size", "size()")


class Scan(Plottable):
    """`rows` has a dict for each value, and `[column]` a column of them, as `columns` lists.

    `hopf_points` are where the fixed point gains or loses an oscillating instability.
    """

    def __init__(
        self,
        system: System,
        parameter: str,
        pair: Any,
        points: list[dict[str, Any]],
        hopf: list[HopfPoint],
        seed: int | None,
    ) -> None:
        self._system, self._points = system, points
        self._over_size = is_size(system, parameter)
        self.parameter, self.pair, self.hopf_points, self.seed = parameter, pair, hopf, seed
        self.rows = [_flat(point) for point in points]
        self.columns = tuple(dict.fromkeys(name for row in self.rows for name in row))
        self.values = self["value"]
        first_of_each = {note.code: note for point in reversed(points) for note in point["notes"]}
        self.notes = merged(first_of_each.values())

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise UsageError(
                f"The scan has no column {column!r}. {suggestion(column, self.columns)}"
            )
        cells = [row.get(column) for row in self.rows]
        return np.array(
            cells, dtype=object if any(isinstance(cell, str) for cell in cells) else float
        )

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "format": FORMAT,
                "model": self._system.network.name,
                "parameter": self.parameter,
                "pair": self.pair,
                "hopf_points": [each._asdict() for each in self.hopf_points],
                "points": self._points,
                "notes": self.notes,
                "seed": self.seed,
            }
        )

    def to_pandas(self) -> Any:
        return (
            require("pandas")
            .DataFrame({name: self[name] for name in self.columns})
            .set_index("value")
        )

    def to_xarray(self) -> Any:
        return require("xarray").Dataset(
            {n: ("value", self[n]) for n in self.columns[1:]}, {"value": self.values}
        )

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write scan.csv, scan.json and scan.png. Returns the figure's path."""
        return write_report(self, Path(folder))

    def _summary(self) -> str:
        shown = [name for name in TITLES if np.isfinite(self[f"{name}_distance"]).any()]
        columns = [
            "value",
            "verdict",
            "growth_rate",
            "period",
            "quality_factor",
            *(f"{n}_distance" for n in shown),
        ]
        header = [
            self.parameter,
            "verdict",
            "max Re λ",
            "period",
            "Q",
            *(f"ρ {TITLES[name]}" for name in shown),
        ]
        hopf = [
            f"Hopf point at {self.parameter} = {p.value:.8g}, with period {p.period:.5g}"
            for p in self.hopf_points
        ]
        plane = (
            f"; ρ is the mean distance in {' and '.join(self.pair)}, in counts" if self.pair else ""
        )
        return "\n".join(
            [
                f"Scan of {self._system.network.name}{plane}",
                *([] if self._over_size else [f"Size: {self._system.size}"]),
                text_table([header, *([row[name] for name in columns] for row in self.rows)]),
                *hopf,
            ]
        )


def _flat(point: dict[str, Any]) -> dict[str, Any]:
    rest = point["fixed_point"] or {}
    eigenvalues = [complex(*each) for each in rest.get("eigenvalues", [])]
    ringing = max(
        (each for each in eigenvalues if each.imag > 0), key=lambda each: each.real, default=None
    )
    row = {name: point[name] for name in ("value", "size", "verdict", "period", "quality_factor")}
    row |= {"kind": rest.get("kind"), "growth_rate": eigenvalues[0].real if eigenvalues else None}
    row |= {"mode_real": ringing and ringing.real, "mode_imag": ringing and ringing.imag}
    for name, entry in point["estimates"].items():
        for quantity in (
            *QUANTITIES,
            *(f"{each}_error" for each in QUANTITIES if name == "sampled"),
        ):
            row[f"{name}_{quantity}"] = entry and entry[quantity]
    return row | {f"fixed_point_{name}": value for name, value in rest.get("values", {}).items()}


def is_size(system: System, parameter: str) -> bool:
    """A model's own id `size` wins; "size()" always means the system size."""
    return parameter in SIZE_NAMES and parameter not in system.network.ids


def _varied(system: System, parameter: str, value: float) -> System:
    if is_size(system, parameter):
        return system.with_size(given_size(system, value))
    return system.with_values({parameter: value})


def _point(
    system: System, value: float, pair: Any, request: Request, sample: bool
) -> dict[str, Any]:
    kept = (
        "size",
        "verdict",
        "evidence",
        "period",
        "quality_factor",
        "reference",
        "fixed_point",
        "estimates",
    )
    try:
        analysis = Analysis(system, pair, None, request.restarted(), theory_only=not sample)
    except UsageError:
        raise
    except Error as error:
        failed = {
            "size": system.omega,
            "verdict": "undecided",
            "evidence": str(error),
            "estimates": dict.fromkeys(TITLES),
        }
        return {
            "value": value,
            **dict.fromkeys(kept),
            **failed,
            "notes": (Note("scan-failed", f"At {value:g}: {error}"),),
        }
    result = analysis.to_dict()
    return {"value": value, **{name: result[name] for name in kept}, "notes": analysis.notes}


def scan(
    system: System,
    parameter: str,
    values: Any,
    pair: Sequence[str] | None,
    request: Request,
    *,
    sample: bool,
    executor: Executor | None,
) -> Scan:
    try:
        grid = np.array(values, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not len(grid):
        raise UsageError(f"values must be a flat list of numbers; got {values!r}.")
    for name in as_pair(pair) if pair is not None else ():
        moving_position(system, name)
    system = sized(system)
    systems = [_varied(system, parameter, value) for value in grid.tolist()]
    pair = as_pair(pair) if pair is not None else _common_pair([system, systems[0], systems[-1]])
    jobs = [
        (each, value, pair, request, sample)
        for each, value in zip(systems, grid.tolist(), strict=True)
    ]
    if executor is not None:
        points = gather([executor.submit(_point, *job) for job in jobs], "Scanning")
    else:
        points = []
        with progress_bar("Scanning", len(jobs)) as bar:
            for job in jobs:
                points.append(_point(*job))
                bar.update()
    hopf = [] if is_size(system, parameter) else _hopf_points(parameter, grid, systems)
    return Scan(system, parameter, pair, points, hopf, request.seed if sample else None)


def _common_pair(systems: list[System]) -> tuple[str, str] | None:
    """One pair for all values, chosen where the model oscillates if it does at any of these."""
    pairs = []
    for system in systems:
        with contextlib.suppress(Error):
            dynamics = Dynamics(system)
            pairs.append(choose_plane(dynamics, None, None).pair)
            if dynamics.period is not None:
                return pairs[-1]
    return next(iter(pairs), None)


def _hopf_points(parameter: str, grid: np.ndarray, systems: list[System]) -> list[HopfPoint]:
    found: list[HopfPoint] = []

    def at(value: float) -> System:
        return autonomous(_varied(systems[0], parameter, value))

    for here, there in itertools.pairwise(np.argsort(grid)):
        with contextlib.suppress(Error):
            resting = resting_system(systems[here])
            for point in equilibria(resting)[:4]:
                for hopf in hopf_between(at, grid[here], grid[there], resting, point):
                    if not any(
                        math.isclose(hopf.value, other.value, rel_tol=1e-6) for other in found
                    ):
                        found.append(hopf)
    return sorted(found)
