"""A periodic drive, however it is written, and whether a path keeps its time."""

import itertools
from typing import NamedTuple

import numpy as np

from sbmlosc.attractors._recurrence import Recurrence, swings
from sbmlosc.base import _thresholds as thresholds

# A cycle counts if a variable falls and rises again by this share of its range.
_A_CYCLE = 0.25
# A path is locked if it repeats within this many periods of the drive.
_MOST_PERIODS = 8
_PHASES = (np.arange(64) + 0.382) / 64


class Locking(NamedTuple):
    cycles: int
    periods: int

    def __str__(self) -> str:
        return f"{self.cycles}:{self.periods}"


def between(times: np.ndarray, rows: np.ndarray, moments: np.ndarray | float) -> np.ndarray:
    """The rows at these moments, on straight lines. At a jump, the row after it."""
    after = np.clip(np.searchsorted(times, moments, side="right"), 1, len(times) - 1)
    share = (moments - times[after - 1]) / (times[after] - times[after - 1]).clip(min=1e-300)
    return rows[after - 1] + share[..., None] * (rows[after] - rows[after - 1])


def recurrence_under(
    period: float, times: np.ndarray, states: np.ndarray, floor: np.ndarray
) -> Recurrence | None:
    """After the fewest whole periods of a drive. A range below `floor` is too small to count."""
    span, count = np.ptp(states, axis=0), int((times[-1] - times[0]) / period)
    lively = (span > floor) & (swings(states) > thresholds.FEWEST_SWINGS)
    scaled = states[:, lively] / (span + 10 * floor)[lively]

    def change(back: int) -> float:
        moments = times[-1] - period * _PHASES
        now, then = (between(times, scaled, moments - k * period) for k in (0, back))
        return float(np.abs(now - then).mean(axis=0).max())

    for periods in range(1, min(count // 3, _MOST_PERIODS) * lively.any() + 1):
        if change(periods) < thresholds.STEADY_CYCLE:
            # Over many turns, a clock that is all but locked shows that it is not.
            longest = max(change(k * count // periods // 4 * periods) for k in (1, 2, 3))
            return Recurrence(times[-1], periods * period, longest)
    return None


def cycle_depths(states: np.ndarray) -> np.ndarray:
    """Of the cycles in one period of a path, the deepest first, in units of the least that counts.

    Each is the median over the variables that swing, so that no shoulder of one is a cycle.
    """
    found, ranges = [], np.ptp(states, axis=0)
    relative = ranges / (np.abs(states).max(axis=0) + 1e-300)
    for k in np.flatnonzero(relative > 0.1 * relative.max()):
        top, stack, depths = states[:, k].argmax(), list[float](), [0.0, 0.0]
        values = np.concatenate([states[top:, k], states[: top + 1, k]]) / (_A_CYCLE * ranges[k])
        moves = np.flatnonzero(steps := np.diff(values))
        turns = moves[1:][np.diff(steps[moves] > 0)]
        # Rainflow counting: a swing is closed by the next that is at least as large.
        for value in values[[0, *turns, -1]].tolist():
            stack.append(value)
            while stack[2:] and abs(value - stack[-2]) >= abs(stack[-2] - stack[-3]):
                depths.append(abs(stack[-2] - stack[-3]))
                del stack[-3:-1]
        found.append(sorted(depths, reverse=True))
    table = np.array([*itertools.zip_longest(*found or [[0.0, 0.0]], fillvalue=0.0)])
    return np.sort(table)[:, (table.shape[1] - 1) // 2]


def cycles_in(states: np.ndarray) -> int:
    return int((cycle_depths(states) > 1).sum())
