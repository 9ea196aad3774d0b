"""A periodic drive, however it is written, and whether a path keeps its time."""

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


def cycles_in(states: np.ndarray) -> int:
    """Over one period of a path: the number of cycles that most of its swinging variables make."""
    counts, ranges = [], np.ptp(states, axis=0)
    relative = ranges / (np.abs(states).max(axis=0) + 1e-300)
    for k in np.flatnonzero(relative > 0.1 * relative.max()):
        values = np.roll(states[:, k], -states[:, k].argmax())
        steps = np.diff(values, append=values[0])
        turning = values[steps * np.roll(steps, 1) <= 0].tolist()
        # Each swing is measured from the furthest point since the last one.
        way, furthest, swings = -1, values[0], 1
        for value in [*turning, values[0]]:
            if way * (value - furthest) > 0:
                furthest = value
            elif abs(value - furthest) > _A_CYCLE * ranges[k]:
                way, furthest, swings = -way, value, swings + 1
        counts.append(swings // 2)
    return sorted(counts)[(len(counts) - 1) // 2] if counts else 0
