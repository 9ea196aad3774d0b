"""The table of a scan: a row for each value."""

from typing import Any

import numpy as np

from sbmlosc.attractors._hopf import HopfPoint
from sbmlosc.base._errors import UsageError, suggestion
from sbmlosc.codegen._system import System
from sbmlosc.verdict.estimates import ESTIMATORS, QUANTITIES

SIZE_NAMES = ("size", "size()")


class ScanTable:
    def __init__(
        self, system: System, parameter: str, points: list[dict[str, Any]], hopf: list[HopfPoint]
    ) -> None:
        self._over_size = is_size(system, parameter)
        self.parameter, self.hopf_points = parameter, hopf
        self.rows = [_flat(point) for point in points]
        self.columns = tuple(dict.fromkeys(name for row in self.rows for name in row))
        self.values = self["value"]

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise UsageError(
                f"The scan has no column {column!r}. {suggestion(column, self.columns)}"
            )
        cells = [row.get(column) for row in self.rows]
        return np.array(
            cells, dtype=object if any(isinstance(cell, str) for cell in cells) else float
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
    for each in ESTIMATORS:
        entry = point["estimates"][each.name]
        for key in (*QUANTITIES, *(f"{name}_error" for name in QUANTITIES if each.has_intervals)):
            row[f"{each.name}_{key}"] = entry and entry[key]
    return row | {f"fixed_point_{name}": value for name, value in rest.get("values", {}).items()}


def is_size(system: System, parameter: str) -> bool:
    """A model's own id `size` wins; "size()" always means the system size."""
    return parameter in SIZE_NAMES and parameter not in system.network.ids
