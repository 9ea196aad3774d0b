"""A user's own trajectories, from a CSV file or from arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbmlosc.base._checks import as_path
from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.base._notes import Note
from sbmlosc.recordings._csv import Table, read_table


@dataclass(frozen=True, eq=False)
class Recordings:
    """For each run, its increasing times and its finite values, shaped (times, species)."""

    species: tuple[str, ...]
    times: tuple[np.ndarray, ...]
    values: tuple[np.ndarray, ...]
    notes: tuple[Note, ...] = ()


def read_csv(path: str | os.PathLike[str], *, decimal: str | None = None) -> Recordings:
    """Read columns time, run (optional) and species. Runs keep the order of their first rows.

    `decimal` is "." or ",", for a file whose numbers do not show which is its decimal mark.
    """
    if decimal not in (None, ".", ","):
        raise UsageError(f"The decimal mark is '.' or ',', not {decimal!r}.")
    table = read_table(as_path(path, "The data"), decimal)
    rows: dict[str, list[int]] = {}
    for row, run in enumerate(table.runs or [""] * len(table.times)):
        rows.setdefault(run, []).append(row)
    ordered = [_in_time_order(table, run, np.array(indices)) for run, indices in rows.items()]

    notes = table.notes
    if any(np.any(np.diff(indices) < 0) for indices in ordered):
        message = f"The rows of {table.name} were not in time order, and were sorted."
        remedy = None if table.runs else "If they come from several runs, add a column 'run'."
        notes += (Note("rows-sorted", message, remedy=remedy),)
    return Recordings(
        table.species,
        tuple(table.times[indices] for indices in ordered),
        tuple(table.values[indices] for indices in ordered),
        notes,
    )


def _in_time_order(table: Table, run: str, rows: np.ndarray) -> np.ndarray:
    which = f"run {run!r}" if run else "the trajectory"
    if len(rows) < 2:
        raise ReadError(
            f"{table.name}, line {table.lines[rows[0]]}: this is the only row of {which}. "
            "A run needs at least two times."
        )
    rows = rows[np.argsort(table.times[rows], kind="stable")]
    for index in np.flatnonzero(np.diff(table.times[rows]) == 0)[:1]:
        first, second = rows[index : index + 2]
        remedy = "Remove one row" if run else "Add a column 'run' if there are several runs"
        raise ReadError(
            f"{table.name}, line {table.lines[second]}: {which} already has the time "
            f"{table.times[first]:.15g}, on line {table.lines[first]}. {remedy}."
        )
    return rows


def from_arrays(times: ArrayLike, values: Mapping[str, ArrayLike]) -> Recordings:
    """Each array is shaped (times,) or (runs, times), or is a list with one array for each run.

    One row of `times` serves all runs.
    """
    if not hasattr(values, "items") or not (named := dict(values.items())):
        raise UsageError("The values must map each species to its array, as in {'X': x, 'Y': y}.")
    columns = {str(name): _runs(array, repr(name)) for name, array in named.items()}
    counts = {name: len(runs) for name, runs in columns.items()}
    count = max(counts.values())
    if min(counts.values()) != count:
        raise UsageError(f"Every species needs the same number of runs, but they have {counts}.")
    grids = _runs(times, "times")
    if len(grids) == 1:
        grids *= count
    if len(grids) != count:
        raise UsageError(f"There are times for {len(grids)} runs, but values for {count}.")

    for run, grid in enumerate(grids):
        for name, runs in columns.items():
            if len(runs[run]) != len(grid):
                raise UsageError(
                    f"Run {run} has {len(grid)} times but {len(runs[run])} values of {name!r}. "
                    "Arrays are shaped (runs, times); transpose one that is (times, runs)."
                )
        if len(grid) < 2:
            raise UsageError(f"A run needs at least two times, but run {run} has {len(grid)}.")
        for index in np.flatnonzero(np.diff(grid) <= 0)[:1]:
            raise UsageError(
                f"Times must increase, but in run {run} {grid[index + 1]:.15g} (index {index + 1}) "
                f"follows {grid[index]:.15g}."
            )
    stacked = tuple(np.column_stack(run) for run in zip(*columns.values(), strict=True))
    return Recordings(tuple(columns), tuple(grids), stacked)


def _runs(given: Any, name: str) -> list[np.ndarray]:
    """A copy of each run, as finite floats."""
    try:
        array = given if isinstance(given, list | tuple) else np.asanyarray(given)
        nested = len(array) > 0 and np.ndim(array[0]) > 0
        runs = [_floats(run) for run in (array if nested else [array])]
    except (TypeError, ValueError):
        raise UsageError(
            f"Expected real numbers shaped (times,) or (runs, times) for {name}, but got "
            f"{type(given).__name__} {str(given)[:60]!r}."
        ) from None
    for number, run in enumerate(runs):
        for index in np.flatnonzero(~np.isfinite(run))[:1]:
            raise UsageError(
                f"Run {number} of {name} is {run[index]} at index {index}. Expected finite "
                "numbers; for runs of unequal length give a list of arrays, without padding."
            )
    return runs


def _floats(run: Any) -> np.ndarray:
    array = np.asanyarray(run)
    # numpy would turn dates, text and complex numbers into floats that mean something else.
    if array.ndim != 1 or array.dtype.kind not in "biufO":
        raise TypeError
    return np.array(np.ma.filled(array.astype(float), np.nan))
