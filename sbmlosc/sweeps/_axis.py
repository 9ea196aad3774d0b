"""What a scan or a map varies: an id or the size, and its values."""

from typing import Any, NamedTuple

import numpy as np

from sbmlosc.attractors._size_rule import given_size
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import SIZE_LABEL, label
from sbmlosc.codegen._system import System

SIZE_NAMES = ("size", "size()")


class Axis(NamedTuple):
    name: str
    values: np.ndarray
    is_size: bool

    @classmethod
    def checked(cls, system: System, name: Any, values: Any) -> "Axis":
        """A model's own id `size` wins; "size()" always means the system size."""
        if not isinstance(name, str):
            raise UsageError(f"A scan varies one id, or 'size'; got {name!r}.")
        try:
            grid = np.array(values, dtype=float)
        except (TypeError, ValueError):
            grid = np.empty(0)
        if grid.ndim != 1 or not len(grid):
            raise UsageError(f"values must be a flat list of numbers; got {values!r}.")
        name = name if name in SIZE_NAMES else system.network.names.id_of(name)
        axis = cls(name, grid, name in SIZE_NAMES and name not in system.network.ids)
        for value in grid.tolist():
            axis.varied(system, value)
        return axis

    def varied(self, system: System, value: float) -> System:
        if self.is_size:
            return system.with_size(given_size(system, value))
        return system.with_values({self.name: value})

    @property
    def title(self) -> str:
        return SIZE_LABEL if self.is_size else f"{label(self.name)}, in the file's units"

    @property
    def is_logarithmic(self) -> bool:
        """Whether the values are more evenly spaced in their logarithms, over a wide range."""
        values = np.sort(self.values)
        if not 0 < 10 * values[0] <= values[-1]:
            return False
        linear, logarithmic = (np.diff(each) for each in (values, np.log(values)))
        return bool(logarithmic.max() / logarithmic.sum() <= linear.max() / linear.sum())

    @property
    def edges(self) -> np.ndarray:
        """Of the cells about the sorted values."""
        values = np.sort(np.log(self.values) if self.is_logarithmic else self.values)
        steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) / 10 or 1.0])
        edges = np.append(
            values[0] - steps[0] / 2, values + np.append(steps, steps[-1])[: len(values)] / 2
        )
        return np.exp(edges) if self.is_logarithmic else edges
