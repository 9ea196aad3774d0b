"""A scan as users see it."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc._errors import UsageError, suggestion
from sbmlosc._notes import merged
from sbmlosc._optional import require
from sbmlosc._result import Plottable, plain, text_table, write_report
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._hopf import HopfPoint
from sbmlosc.oscillation._comparison import QUANTITIES, TITLES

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
                "hopf_points": [asdict(each) for each in self.hopf_points],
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
        return write_report(self, folder)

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
