"""One species in one run, as the filter takes it; and several that are fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlosc.measured.likelihood import _kalman
from sbmlosc.measured.likelihood._descent import SCRATCH, descend
from sbmlosc.measured.likelihood._kalman import LANES, LEAST_ERROR, MOST_COLUMNS

# Times are rounded to this part of a step, so that few transitions need computing.
_TICKS = 64
# A step after which nothing is remembered.
_FOR_EVER = 1e15

# A deviance, and the parameters that give it.
Trial = tuple[float, np.ndarray]


@dataclass(frozen=True, eq=False)
class Series:
    """`y` is what is fitted: the values, or the logarithm of their height above `floor`, less
    `offset` and divided by `envelope`. `terms` describes the columns of `trend` after the line's two.
    """

    run: int
    species: str
    times: np.ndarray
    values: np.ndarray
    y: np.ndarray
    trend: np.ndarray
    floor: float | None
    offset: np.ndarray
    envelope: np.ndarray
    # Marks the readings after long gaps, and the time from the start with those gaps closed.
    breaks: np.ndarray
    elapsed: np.ndarray
    terms: tuple[str, ...] = ()

    @cached_property
    def step(self) -> float:
        return usual_step([self])

    def restored(self, y: np.ndarray) -> np.ndarray:
        """In the data's units."""
        level = self.offset + y * self.envelope
        return level if self.floor is None else self.floor + np.exp(level)


def usual_step(series: Sequence[Series]) -> float:
    """The median step; but in a record that is nearly all gaps, as fine a step as the search can afford."""
    steps = np.concatenate([np.diff(each.elapsed) for each in series])
    return float(max(np.median(steps), steps.sum() / max(20 * len(steps), 50_000)))


def residual(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return values - columns @ np.linalg.lstsq(columns, values)[0]


class Parts(NamedTuple):
    """On the scale of `y`. The real part of `wave` is the rhythm, and its angle the phase."""

    trend: np.ndarray
    wave: np.ndarray
    errors: np.ndarray
    rhythm_variance: float


class Pool:
    """Series that share their parameters, each with its own trend and scale. Time is in `step`s."""

    def __init__(self, series: Sequence[Series], step: float | None = None) -> None:
        self.series, self.step = series, step or usual_step(series)
        # The odd offset keeps round times away from ties, which a change of unit could tip.
        self.times = [np.floor(e.elapsed / self.step * _TICKS + 0.5013) / _TICKS for e in series]
        self.span = max(float(each[-1]) for each in self.times)
        self.duration = sum(float(each[-1]) for each in self.times)
        gaps = np.concatenate([np.diff(each, prepend=-1.0) for each in self.times])
        gaps[np.concatenate([each.breaks for each in series])] = _FOR_EVER
        steps, kinds = np.unique(gaps, return_inverse=True)
        edges = np.cumsum([0, *map(len, self.times)])
        self.count, columns = int(edges[-1]), np.zeros((edges[-1], MOST_COLUMNS))
        widths = np.array([1 + each.trend.shape[1] for each in series])
        for each, rows, width in zip(series, np.split(columns, edges[1:-1]), widths, strict=True):
            rows[:, 0], rows[:, 1:width] = each.y, each.trend
        turns, work = np.empty((len(steps), 8, LANES)), np.empty(_kalman.WORK)
        self._data = columns, widths, kinds, edges, steps, turns, work, _kalman.step_address()

    def each(self) -> list["Pool"]:
        return [self] if len(self.series) == 1 else [Pool([one], self.step) for one in self.series]

    def having(self, ys: Sequence[np.ndarray]) -> "Pool":
        return Pool([replace(one, y=y) for one, y in zip(self.series, ys, strict=True)], self.step)

    def less(self, parts: Sequence[np.ndarray]) -> "Pool":
        return self.having([one.y - part for one, part in zip(self.series, parts, strict=True)])

    def deviances(self, points: np.ndarray) -> np.ndarray:
        padded = np.resize(points, (-(-len(points) // LANES), LANES, LANES))
        out, no_trace = np.empty(padded.shape[:2]), np.empty((0, 0))
        for lanes, values in zip(padded, out, strict=True):
            _kalman.deviances(lanes, self._data, values, no_trace)
        return out.ravel()[: len(points)]

    def descend(self, start: np.ndarray, box: np.ndarray, tolerance: float) -> Trial:
        x = start.copy()
        return descend(x, box, tolerance, self._data, np.zeros(SCRATCH)), x

    def _filter(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a pool of one series: the modes' turns, their gains, and one over each scatter."""
        trace, (_, _, kinds, _, steps, *_) = np.empty((self.count, 9)), self._data
        _kalman.deviances(np.tile(x, (LANES, 1)), self._data, np.empty(LANES), trace)
        turns = np.exp(np.outer(steps, _kalman.modes.py_func(x)[1]))[kinds]
        return turns, trace[:, :8].copy().view(complex), np.sqrt(trace[:, 8])

    def whitened(self, x: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        """The innovations of columns at the times of a pool of one series."""
        turns, gains, weights = self._filter(x)
        return (_followed(turns, gains, 1, np.column_stack(columns).T)[0] * weights).T

    def about_trend(self, x: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        """The innovations of the one series and of further columns, less what the trend explains."""
        (series,) = self.series
        white, width = self.whitened(x, series.trend, series.y, *columns), series.trend.shape[1]
        return residual(white[:, width:], white[:, :width])

    def drawn(self, x: np.ndarray, random: np.random.Generator) -> "Pool":
        """Noise that is driven by the data's own innovations, with random signs (a wild bootstrap).

        So it has the data's bursts of scatter, and the species of a run stay as alike as they were.
        """
        times, made = np.unique(np.concatenate([each.times for each in self.series])), []
        signs = {each.run: random.choice([-1.0, 1.0], len(times)) for each in self.series}
        for one, series in zip(self.each(), self.series, strict=True):
            turns, gains, weights = one._filter(x)
            kicks = one.about_trend(x)[:, 0] / weights
            kicks *= signs[series.run][np.searchsorted(times, series.times)]
            y = residual(kicks + _followed(turns, gains, 0, kicks)[1].real.sum(1), series.trend)
            made.append(y / y.std())
        return self.having(made)

    def parts(self, x: np.ndarray) -> Parts:
        """What the parameters make of a pool of one series."""
        (series,), (turns, gains, weights) = self.series, self._filter(x)
        white = self.whitened(x, series.y, series.trend)
        trend = np.linalg.lstsq(white[:, 1:], white[:, 0])[0]
        rest = white[:, 0] - white[:, 1:] @ trend
        unit = max(rest @ rest / (self.count - len(trend)), LEAST_ERROR**2)
        back = _followed(np.roll(turns[::-1], 1, axis=0), 1, gains[::-1], (rest * weights)[::-1])
        errors, later = back[0][0, ::-1], back[1][::-1, 0]
        earlier = errors + _followed(turns, 1, 0, errors)[1][:, 0]
        # The skew belongs to the real part alone. In the other it would amplify the noise.
        line = _kalman.modes.py_func(x)[0][0]
        wave = line.real * (earlier + later.conj()) - line.imag * (earlier + later).imag
        return Parts(series.trend @ trend, wave, errors, line.real * unit)


def _followed(
    turns: np.ndarray, pushes: np.ndarray | int, pulls: np.ndarray | int, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What is left of each row of values, and the modes' states for the last."""
    rows, states = np.array(values, float, order="C", ndmin=2), np.zeros_like(turns)
    _kalman.follow(turns, states + pushes, states + pulls, rows, states)
    return rows, states
