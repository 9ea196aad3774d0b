"""The sampled averages of a user's own trajectories. The method needs no model."""

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.integrate

from sbmlosc.attractors._points import as_pairs
from sbmlosc.base._checks import as_number, as_share
from sbmlosc.base._errors import UsageError, suggestion
from sbmlosc.base._notes import Note
from sbmlosc.base._storage import readable
from sbmlosc.recordings._recordings import Recordings, from_arrays, read_csv
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.sampling._tally import Window
from sbmlosc.stochastic._job import NUDGE, Batch

_FEWEST_TIMES, _MOST_TIMES = 16, 20_000
_PIECES = 8

_Run = tuple[np.ndarray, np.ndarray]


def analyse(
    data: Any,
    times: Any,
    pair: Any,
    about: Any,
    confidence: float,
    warm_up: float | None,
    decimal: str | None,
) -> SampledOscillation:
    if not isinstance(data, Mapping if times is not None else str | os.PathLike):
        raise UsageError(
            "Give the path of a CSV file alone, or a dict of arrays by species together with "
            "times=, as in analyse_trajectories({'X': runs['X']}, times=runs.times)."
        )
    recordings = (
        from_arrays(times, data) if isinstance(data, Mapping) else read_csv(data, decimal=decimal)
    )
    species, notes = recordings.species, list(recordings.notes)
    pairs = [] if pair is None else as_pairs(pair)
    for name in [*itertools.chain(*pairs), *(about if isinstance(about, Mapping) else ())]:
        if name not in species:
            raise UsageError(f"The data has no species {name!r}. {suggestion(name, species)}")
    if pair is None and len(species) >= 2:
        spread = np.concatenate(recordings.values).std(axis=0)
        first, second = sorted(np.argsort(-spread, kind="stable")[:2])
        pairs = [(species[first], species[second])]
    columns = [[species.index(name) for name in each] for each in pairs]
    earliest = 0.0 if warm_up is None else as_number(warm_up, "warm_up")
    runs, deaths, grid = _comparable(
        recordings, sorted(set(itertools.chain(*columns))), earliest, notes
    )
    cut = len(runs) > len(recordings.times)
    if not cut and not earliest < grid[-8]:
        raise UsageError(
            f"A warm-up of {earliest:g} leaves nothing to average: the runs last {grid[-1]:g}."
        )

    def pilot(centre: np.ndarray) -> tuple[Batch, Window]:
        batch = _as_batch(runs, deaths, grid, columns, centre)
        return batch, Window.from_pilot(
            grid, batch, 0.0 if cut else earliest, None, fixed=cut or warm_up is not None
        )

    given = about not in (None, "mean")
    if given and not (isinstance(about, Mapping) and set(itertools.chain(*pairs)) <= about.keys()):
        raise UsageError(f"about must give a value for each species of the pair; got {about!r}.")
    if given:
        centre = np.array(
            [as_number(about.get(name, 0.0), f"The value of {name}") for name in species]
        )
    else:
        centre = pilot(np.concatenate([values for _, values in runs]).mean(axis=0))[1].centre
    batch, window = pilot(centre)
    if (
        pairs
        and np.mean(np.abs(np.diff(_raw_angle(runs[0][1], columns[0], centre))) > math.pi / 2) > 0.2
    ):
        message = (
            "The angle often moves over a quarter turn between samples, so turns may be miscounted."
        )
        notes.append(Note("coarse-sampling", message, remedy="Record more often."))
    sample = RunSummary(
        title="your data" if isinstance(data, Mapping) else readable(Path(data).name),
        species=species,
        references={each: centre[at] for each, at in zip(pairs, columns, strict=True)},
        origin="given point" if given else "mean",
        window=window,
        tally=window.tally(batch),
        example=batch.states[0],
        confidence=as_share(confidence, "confidence"),
        notes=tuple(notes),
    )
    sample.converged = sample.usable
    return SampledOscillation(sample)


def _comparable(
    recordings: Recordings, watched: list[int], warm_up: float, notes: list[Note]
) -> tuple[list[_Run], np.ndarray, np.ndarray]:
    """Runs that each start at 0, when each died out or NaN, and a grid that all the living cover."""
    runs = [
        (t - t[0], values) for t, values in zip(recordings.times, recordings.values, strict=True)
    ]
    if starts := [t[0] for t in recordings.times if t[0]]:
        message = f"Times, the warm-up's too, count from each run's first, such as {starts[0]:g}."
        notes.append(Note("times-shifted", message))
    deaths = _deaths(runs, watched)
    if len(runs) == 1 and np.isnan(deaths[0]):
        times, values = runs[0]
        skipped = warm_up or times[-1] / (_PIECES + 1)
        edges = np.searchsorted(times, np.linspace(skipped, times[-1], _PIECES + 1))
        runs = [
            (times[a : b + 1] - times[min(a, len(times) - 1)], values[a : b + 1])
            for a, b in itertools.pairwise(edges)
        ]
        deaths = np.full(_PIECES, math.nan)
        message = (
            f"The one run was cut into {_PIECES} pieces after t = {skipped:.4g}, which stand in "
            "for runs. The intervals hold if a piece is much longer than the process remembers."
        )
        notes.append(Note("single-run", message))
    living = [run for run, death in zip(runs, deaths, strict=True) if np.isnan(death)] or runs
    if min(len(times) for times, _ in living) < _FEWEST_TIMES:
        least = _FEWEST_TIMES * (_PIECES + 1 if len(recordings.times) == 1 else 1)
        raise UsageError(f"A run needs at least {least} times, after the warm-up, to be averaged.")
    ends = [times[-1] for times, _ in living]
    if min(ends) < 0.9 * max(ends):
        notes.append(
            Note(
                "uneven-runs", f"The runs differ in length; all are used up to t = {min(ends):.4g}."
            )
        )
    points = np.median([np.searchsorted(times, min(ends), side="right") for times, _ in living])
    return runs, deaths, np.linspace(0, min(ends), int(np.clip(points, _FEWEST_TIMES, _MOST_TIMES)))


def _deaths(runs: list[_Run], watched: list[int]) -> np.ndarray:
    """A run died if it ends with a species at 0, or frozen, for far longer than any run came back from."""
    longest = max(times[-1] for times, _ in runs)
    deaths = np.full(len(runs), math.nan)
    tests = [lambda v, k=k: v[:, k] == 0 for k in watched]
    for test in [*tests, lambda v: np.append((v[1:] == v[:-1]).all(axis=1), True)]:
        spells, finals = [0.0], []
        for times, values in runs:
            edges = np.flatnonzero(
                np.diff(np.concatenate([[0], test(values), [0]]).astype(int))
            ).reshape(-1, 2)
            recovered = edges[(edges[:, 1] < len(times)) & (edges[:, 0] > 0)]
            spells += (times[recovered[:, 1]] - times[recovered[:, 0]]).tolist()
            open_ended = (
                len(edges)
                and edges[-1, 1] == len(times)
                and (test in tests or edges[-1, 0] < len(times) - 1)
            )
            finals.append(times[edges[-1, 0]] if open_ended else math.nan)
        lasted = longest - np.array(finals)
        certain = (
            lasted >= 3 * max(spells)
            if test in tests
            else lasted > max(3 * max(spells), 0.05 * longest)
        )
        deaths = np.fmin(deaths, np.where(certain, finals, math.nan))
    return deaths


def _raw_angle(values: np.ndarray, columns: list[int], centre: np.ndarray) -> np.ndarray:
    x, y = (values[:, columns] - centre[columns] - NUDGE * values[:, columns].std(axis=0) * 1e-3).T
    return np.unwrap(np.arctan2(y, x))


def _as_batch(
    runs: list[_Run],
    deaths: np.ndarray,
    grid: np.ndarray,
    pairs: list[list[int]],
    centre: np.ndarray,
) -> Batch:
    """Distance and angle come from every sample as given; only then are they put on the grid."""
    states = np.empty((len(runs), len(grid), len(centre)))
    polar = np.empty((len(runs), len(grid), len(pairs), 3))
    for run, (times, values) in enumerate(runs):
        states[run] = np.column_stack([np.interp(grid, times, column) for column in values.T])
        for position, columns in enumerate(pairs):
            radius = np.linalg.norm(values[:, columns] - centre[columns], axis=1)
            area = scipy.integrate.cumulative_trapezoid(radius, times, initial=0)
            for row, curve in enumerate((area, _raw_angle(values, columns, centre), radius)):
                polar[run, :, position, row] = np.interp(grid, times, curve)
    return Batch(states, polar, np.zeros(len(runs)), deaths, np.empty((0, 2)))
