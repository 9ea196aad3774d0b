"""Júlvez's averages of a user's own runs. The method needs no model."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.integrate

from sbmlosc.attractors._points import as_pairs
from sbmlosc.base._checks import as_number
from sbmlosc.base._errors import UsageError, suggestion
from sbmlosc.base._notes import Note
from sbmlosc.measured.reading._recordings import Recordings
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._tally import Window
from sbmlosc.stochastic._job import NUDGE, Batch

_FEWEST_TIMES, _MOST_TIMES = 16, 20_000
_PIECES = 8

_Run = tuple[np.ndarray, np.ndarray]


class Averages:
    """The runs on one grid. Times count from each run's first, and `deaths` is NaN for the living."""

    def __init__(
        self, data: Recordings, pair: Any, about: Any, warm_up: float | None, confidence: float
    ) -> None:
        self.data, self._confidence = data, confidence
        self.pairs, self._centre = _pairs_and_centre(data, pair, about)
        self.asked = () if pair is None else self.pairs[0]
        self._columns = [[data.species.index(name) for name in each] for each in self.pairs]
        watched = sorted(set(itertools.chain(*self._columns)))
        kept = [run for run, times in enumerate(data.times) if len(times) > 1]
        self._runs = [_filled(data.times[run], data.values[run]) for run in kept]
        self.deaths = np.full(len(data.times), math.nan)
        self.deaths[kept] = self._deaths = _deaths(self._runs, watched)
        self._warm_up = None if warm_up is None else as_number(warm_up, "warm_up")
        longest = max(times[-1] for times, _ in self._runs)
        if not 0 <= (self._warm_up or 0.0) < longest:
            raise UsageError(
                f"A warm-up of {self._warm_up:g} leaves nothing to average: it must be at least 0, "
                f"and the runs last {longest:g}."
            )
        gaps = [_longest_gap(data.times[r], data.values[r][:, k]) for r in kept for k in watched]
        self._longest_gap = max(gaps, default=0.0)
        self._summarise("a run lacks a species of the pair" * math.isinf(self._longest_gap))

    @property
    def warm_up(self) -> float:
        """What the test leaves out: the time given, or else a transient that long runs clearly share."""
        window = self.summary.window
        if self._warm_up is not None:
            return self._warm_up
        speeds = np.abs(self.summary.tally.speeds)
        turns = speeds.mean() * window.length * window.step / math.tau if speeds.size else 0.0
        # With few cycles, the test needs all of them more than it needs a steady state.
        clear = window.steady and len(self._runs) > 1 and window.length >= 200 and turns >= 15
        return float(window.times[window.first]) if clear else 0.0

    def allow_for(self, period: float) -> None:
        """Turns cannot be counted across a gap of half a period."""
        if self.summary.references and self._longest_gap > period / 2:
            self._summarise("a gap in the readings hides turns")

    def _summarise(self, obstacle: str) -> None:
        """Set the `summary`, which has no pairs if there is an obstacle, and the time `skipped` for it."""
        runs, deaths, earliest, notes = self._runs, self._deaths, self._warm_up or 0.0, []
        fixed, self.skipped = self._warm_up is not None, 0.0
        living = [times for (times, _), death in zip(runs, deaths, strict=True) if np.isnan(death)]
        if len(runs) == len(living) == 1 and self.pairs and not obstacle:
            start = earliest if fixed else living[0][-1] / (_PIECES + 1)
            pieces = _pieces(*runs[0], start)
            if min(len(times) for times, _ in pieces) >= _FEWEST_TIMES:
                runs, deaths, living = pieces, np.full(_PIECES, math.nan), []
                earliest, self.skipped, fixed = 0.0, start, True
                message = (
                    f"For the polar averages the one run was cut into {_PIECES} pieces after t = "
                    f"{start:.4g}, which stand in for runs. Their intervals hold if a piece is much "
                    "longer than the process remembers."
                )
                notes.append(Note("single-run", message))
            else:
                obstacle = f"a single run needs {_FEWEST_TIMES * (_PIECES + 1)} evenly spread times"
        living = living or [times for times, _ in runs]
        end = min(times[-1] for times in living)
        points = np.median([np.searchsorted(times, end, side="right") for times in living])
        grid = np.linspace(0, end, int(np.clip(points, _FEWEST_TIMES, _MOST_TIMES)))
        if not obstacle and (min(map(len, living)) < _FEWEST_TIMES or not earliest < grid[-8]):
            obstacle = f"every run needs {_FEWEST_TIMES} times, half of them after the warm-up"
        columns = [] if obstacle else self._columns
        if obstacle and self.pairs:
            message = f"Distance and angular speed are not given, since {obstacle}."
            notes = [Note("no-polar-averages", message)]
        if runs is self._runs and end < 0.9 * max(times[-1] for times in living):
            message = f"The runs differ in length. Averages over them end at t = {end:.4g}."
            notes.append(Note("uneven-runs", message))

        def pilot(centre: np.ndarray) -> tuple[Batch, Window]:
            batch = _as_batch(runs, deaths, grid, columns, centre)
            return batch, Window.from_pilot(grid, batch, earliest, None, fixed=fixed or not columns)

        if (centre := self._centre) is None:
            centre = pilot(np.concatenate([values for _, values in runs]).mean(axis=0))[1].centre
        batch, window = pilot(centre)
        turns = np.diff(_polar(runs[0][1], columns[0], centre)[1]) if columns else np.zeros(1)
        if np.mean(np.abs(turns) > math.pi / 2) > 0.2:
            message = "The angle often moves over a quarter turn between samples, so turns may be miscounted."
            notes.append(Note("coarse-sampling", message, remedy="Record more often."))
        summary = RunSummary(
            title=self.data.name,
            species=self.data.species,
            references={each: centre[at] for each, at in zip(self.pairs, columns, strict=False)},
            origin="mean" if self._centre is None else "given point",
            window=window,
            tally=window.tally(batch),
            example=batch.states[0],
            confidence=self._confidence,
            notes=tuple(notes),
        )
        self.summary = replace(summary, converged=summary.usable)


def _pairs_and_centre(data: Recordings, pair: Any, about: Any) -> tuple[list, np.ndarray | None]:
    """By default the two species that vary most, and no centre, which leaves it to their mean."""
    species, pairs = data.species, [] if pair is None else as_pairs(pair)
    for name in [*itertools.chain(*pairs), *(about if isinstance(about, Mapping) else ())]:
        if name not in species:
            raise UsageError(f"The data has no species {name!r}. {suggestion(name, species)}")
    if pair is None and len(species) >= 2:
        spread = np.ma.masked_invalid(np.concatenate(data.values)).std(axis=0).filled(0.0)
        first, second = sorted(np.argsort(-spread, kind="stable")[:2])
        pairs = [(species[first], species[second])]
    if about in (None, "mean"):
        return pairs, None
    if not (isinstance(about, Mapping) and set(itertools.chain(*pairs)) <= about.keys()):
        raise UsageError(f"about must give a value for each species of the pair; got {about!r}.")
    return pairs, np.array([as_number(about.get(n, 0.0), f"The value of {n}") for n in species])


def _filled(times: np.ndarray, values: np.ndarray) -> _Run:
    """Straight lines across empty cells. A species that the run lacks stays NaN."""
    values = values.copy()
    for column in values.T:
        known = np.isfinite(column)
        if known.any():
            column[~known] = np.interp(times[~known], times[known], column[known])
    return times - times[0], values


def _longest_gap(times: np.ndarray, values: np.ndarray) -> float:
    """Steps of the usual length are no gaps."""
    known = times[np.isfinite(values)]
    if len(known) < 2:
        return math.inf
    longest = np.diff(known, prepend=times[0], append=times[-1]).max()
    return float(longest * (longest > 2.5 * np.median(np.diff(known))))


def _pieces(times: np.ndarray, values: np.ndarray, start: float) -> list[_Run]:
    edges = np.searchsorted(times, np.linspace(start, times[-1], _PIECES + 1))
    cuts = [slice(first, last + 1) for first, last in itertools.pairwise(edges)]
    return [(times[each] - times[each][:1], values[each]) for each in cuts]


def _deaths(runs: list[_Run], watched: list[int]) -> np.ndarray:
    """A run died if it ends with a species at 0, or frozen, for far longer than any run came back from."""
    ends = np.array([times[-1] for times, _ in runs])
    frozen = [np.append((values[1:] == values[:-1]).all(axis=1), True) for _, values in runs]
    starts, usual = _last_spells(runs, frozen)
    # A short run that ends on two equal readings has merely ended.
    deaths = np.where(ends - starts > max(3 * usual, 0.05 * ends.max()), starts, math.nan)
    for column in watched:
        starts, usual = _last_spells(runs, [values[:, column] == 0 for _, values in runs])
        certain = (ends.max() - starts >= 3 * usual) & (starts < ends.max())
        deaths = np.fmin(deaths, np.where(certain, starts, math.nan))
    return deaths


def _last_spells(runs: list[_Run], at_rest: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """When each run came to rest for good, or NaN; and the longest rest from which any came back."""
    starts, longest = [], 0.0
    for (times, _), rests in zip(runs, at_rest, strict=True):
        moving = np.flatnonzero(~rests)
        longest = (times[moving[1:]] - times[moving[:-1] + 1]).max(initial=longest)
        starts.append(np.append(times, math.nan)[moving.max(initial=-1) + 1])
    return np.array(starts), longest


def _polar(values: np.ndarray, columns: list[int], centre: np.ndarray) -> _Run:
    """The radius and the angle."""
    offsets = values[:, columns] - centre[columns]
    x, y = (offsets - NUDGE * offsets.std(axis=0) * 1e-3).T
    return np.hypot(*offsets.T), np.unwrap(np.arctan2(y, x))


def _as_batch(
    runs: list[_Run], deaths: np.ndarray, grid: np.ndarray, pairs: list, centre: np.ndarray
) -> Batch:
    """Distance and angle come from every sample as given; only then are they put on the grid."""
    states = np.empty((len(runs), len(grid), len(centre)))
    polar = np.empty((len(runs), len(grid), len(pairs), 3))
    for run, (times, values) in enumerate(runs):
        states[run] = np.column_stack([np.interp(grid, times, column) for column in values.T])
        for position, columns in enumerate(pairs):
            radius, angle = _polar(values, columns, centre)
            area = scipy.integrate.cumulative_trapezoid(radius, times, initial=0)
            for row, curve in enumerate((area, angle, radius)):
                polar[run, :, position, row] = np.interp(grid, times, curve)
    return Batch(states, polar, np.zeros(len(runs)), deaths, np.empty((0, 2)))
