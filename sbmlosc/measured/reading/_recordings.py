"""A user's own series, from a file, a data frame or arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_ids, as_path, as_positive
from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._storage import readable
from sbmlosc.base._text import decode, gunzipped, read_bytes
from sbmlosc.measured.reading._csv import read_grid
from sbmlosc.measured.reading._layout import Grid, Layout
from sbmlosc.measured.reading._roles import Run, are_cells, read_runs
from sbmlosc.measured.reading._sheets import frame_text, workbook_text

# The species, where each column is a cell.
NAMELESS = "value"


@dataclass(frozen=True, eq=False)
class Recordings:
    """For each run, its label, its increasing times, and its values, shaped (times, species).

    NaN marks a missing value. No row is missing altogether.
    """

    species: tuple[str, ...]
    labels: tuple[str, ...]
    times: tuple[np.ndarray, ...]
    values: tuple[np.ndarray, ...]
    name: str = "your data"
    time_unit: str | None = None
    notes: tuple[Note, ...] = ()
    # For each run the title that it shares with its replicates, if some have one.
    groups: tuple[str, ...] = ()

    def title(self, run: int, species: str, labels: tuple[str, ...] = ()) -> str:
        """Of one series, or with the `groups` as its `labels`, of its replicates."""
        label = (labels or self.labels)[run]
        return label if species == NAMELESS else species + f" in {label}" * (len(self.labels) > 1)


def read(data: Any, times: Any, layout: Layout) -> Recordings:
    if layout.decimal not in (None, ".", ","):
        raise UsageError(f"The decimal mark is '.' or ',', not {layout.decimal!r}.")
    if layout.time_step is not None:
        layout = replace(layout, time_step=as_positive(layout.time_step, "time_step"))
    if layout.columns is not None:
        layout = replace(layout, columns=as_ids(layout.columns))
    grid, unit = Grid(), None
    if isinstance(data, Mapping) and (times is None) != (layout.time_step is None):
        if layout.time_column or layout.run_column or layout.columns or layout.sheet:
            raise UsageError("Options that name columns or sheets need a file or a DataFrame.")
        species, runs = list(map(str, data)), _from_arrays(times, data, layout.time_step)
    elif times is None and hasattr(data, "iloc"):
        read_grid(grid, frame_text(data, layout), layout, header_first=True)
        species, runs, unit = read_runs(grid, replace(layout, decimal=layout.decimal or "."))
    elif times is None and isinstance(data, str | os.PathLike):
        read_grid(grid, _file_text(grid, as_path(data, "The data"), layout), layout, False)
        species, runs, unit = read_runs(grid, layout)
    else:
        raise UsageError(
            "Give the path of a file or a pandas DataFrame alone, or a dict of arrays by species "
            "with either times= or time_step=, as in "
            "analyse_trajectories({'X': runs['X']}, times=runs.times)."
        )
    groups: list[str] = []
    if layout.cells or (layout.cells is None and not layout.needed and are_cells(species, grid)):
        if not layout.cells:
            message = f"Each series was read as one cell: {listed(species, 3)}."
            remedy = "If they are species, give --no-cells."
            grid.tell(Note("columns-as-cells", message, remedy=remedy))
        if grid.replicates.keys() & species:
            groups = [grid.replicates.get(title, title) for title in species] * len(runs)
        runs = {
            f"{label} " * (len(runs) > 1) + title: (times, values[:, [column]])
            for label, (times, values) in runs.items()
            for column, title in enumerate(species)
        }
        species = [NAMELESS]
    if empty := sum(np.isnan(values).sum() for _, values in runs.values()):
        message = f"Missing values: {empty}. The test and the fit use the others, and fill in none."
        grid.tell(Note("values-missing", message))
    kept = [[each[np.isfinite(run[1]).any(axis=1)] for each in run] for run in runs.values()]
    if not any(len(times) > 1 for times, _ in kept):
        raise UsageError(f"No run of {grid.name} has values at two times or more.")
    (times, values), names = zip(*kept, strict=True), (tuple(species), tuple(runs))
    return Recordings(*names, times, values, grid.name, unit, merged(grid.notes), tuple(groups))


def _file_text(grid: Grid, path: Path, layout: Layout) -> str:
    grid.name = readable(path.name)
    content = gunzipped(read_bytes(path), grid.name)
    if content.startswith(b"PK\x03\x04") and b"xl/workbook" in content:
        return workbook_text(grid, content, layout)
    if layout.sheet is not None:
        raise UsageError(f"A sheet was named, but {grid.name} is not an .xlsx file.")
    text, grid.notes[:] = decode(content, grid.name, "a CSV table or an .xlsx file")
    return text


def _from_arrays(times: Any, values: Mapping[str, Any], step: float | None) -> dict[str, Run]:
    """One row of `times` serves all runs. A `step` takes the place of times."""
    if not values:
        raise UsageError("The values must map each species to its array, as in {'X': x, 'Y': y}.")
    columns = {name: _runs(array, repr(name), gaps=True) for name, array in values.items()}
    first, counts = next(iter(columns.values())), {name: len(columns[name]) for name in columns}
    if len(set(counts.values())) > 1:
        raise UsageError(f"Every species needs the same number of runs, but they have {counts}.")
    grids = [step * np.arange(len(run)) for run in first] if step else _runs(times, "times", False)
    if len(grids := grids * len(first) if len(grids) == 1 else grids) != len(first):
        raise UsageError(f"There are times for {len(grids)} runs, but values for {len(first)}.")
    result = {}
    for run, grid in enumerate(grids):
        for name in (name for name in columns if len(columns[name][run]) != len(grid)):
            raise UsageError(
                f"Run {run} has {len(grid)} times but {len(columns[name][run])} values of {name!r}. "
                "Arrays are shaped (runs, times); transpose one that is (times, runs)."
            )
        if len(grid) < 2:
            raise UsageError(f"A run needs at least two times, but run {run} has {len(grid)}.")
        for at in np.flatnonzero(np.diff(grid) <= 0):
            order = f"{grid[at + 1]:.15g} (index {at + 1}) follows {grid[at]:.15g}"
            raise UsageError(f"Times must increase, but in run {run} {order}.")
        result[str(run)] = grid, np.column_stack([each[run] for each in columns.values()])
    return result


def _runs(given: Any, name: str, gaps: bool) -> list[np.ndarray]:
    """From an array shaped (times,) or (runs, times), or a list of runs. Only `gaps` allow NaN."""
    try:
        array = given if isinstance(given, list | tuple) else np.asanyarray(given)
        runs = list(map(np.asanyarray, array if len(array) and np.ndim(array[0]) else [array]))
        # numpy would turn dates, text and complex numbers into floats that mean something else.
        if any(run.ndim != 1 or run.dtype.kind not in "biufO" for run in runs):
            raise TypeError
        runs = [np.array(np.ma.filled(run.astype(float), np.nan)) for run in runs]
    except (TypeError, ValueError):
        raise UsageError(
            f"Expected real numbers shaped (times,) or (runs, times) for {name}, but got "
            f"{type(given).__name__} {str(given)[:60]!r}."
        ) from None
    for number, run in enumerate(runs):
        for index in np.flatnonzero(np.isinf(run) if gaps else ~np.isfinite(run)):
            raise UsageError(
                f"Run {number} of {name} is {run[index]} at index {index}. Expected finite "
                "numbers. NaN can mark a missing value, but not a time."
            )
    return runs
