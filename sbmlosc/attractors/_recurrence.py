"""Whether a stretch of an ODE solution repeats itself, and with what period."""

from typing import NamedTuple

import numpy as np

from sbmlosc.base import _thresholds as thresholds

_MOST_LOOPS = 40


class Recurrence(NamedTuple):
    """The solution at `time` is about where it was one `period` earlier."""

    time: float
    period: float
    # How much the period, or the mean or spread over one, changed along the stretch, in units of the range.
    change: float


def swings(states: np.ndarray) -> np.ndarray:
    """How many times each variable has gone through its range and back."""
    span = np.ptp(states, axis=0)
    return np.abs(np.diff(states, axis=0)).sum(axis=0) / np.where(span > 0, 2 * span, np.inf)


def find_recurrence(times: np.ndarray, states: np.ndarray, floor: np.ndarray) -> Recurrence | None:
    """`floor` is, for each variable, a range that is too small to count."""
    recent = states[np.searchsorted(times, (times[0] + 2 * times[-1]) / 3) :]
    span, loops = np.ptp(recent, axis=0), swings(states)
    lively = np.flatnonzero((span > floor) & (loops > thresholds.FEWEST_SWINGS))
    # The variable that turns least often marks the whole cycle, not each spike within it.
    clear = lively[span[lively] / floor[lively] >= min(100, (span / floor)[lively].max(initial=0))]
    for marker in clear[np.argsort(loops[clear], kind="stable")][:3]:
        level = recent[:, marker].min() + 0.55 * span[marker]
        above = states[:, marker] > level
        before = np.flatnonzero(~above[:-1] & above[1:])
        share = (level - states[before, marker]) / (
            states[before + 1, marker] - states[before, marker]
        )
        when = times[before] + share * (times[before + 1] - times[before])
        where = states[before] + share[:, None] * (states[before + 1] - states[before])
        where = where[:, lively] / (span + 10 * floor)[lively]
        for lag in range(1, min(_MOST_LOOPS, (len(when) - 1) // 3) + 1):
            gaps = np.abs(where[-2 * lag :] - where[-3 * lag : -lag]).max()
            periods = np.diff(when[::-lag][:4])
            if (
                gaps < thresholds.RETURNS_WITHIN
                and np.ptp(periods) < thresholds.RETURNS_WITHIN * -periods[0]
            ):
                scaled = (states - states.mean(axis=0))[:, lively] / (span + 10 * floor)[lively]
                return Recurrence(
                    when[-1], -periods.mean(), _change(times, scaled, when[::-lag][::-1])
                )
    return None


def _change(times: np.ndarray, states: np.ndarray, returns: np.ndarray) -> float:
    """From averages over each period, which coarse steps disturb less than a single crossing."""
    powers = np.hstack([states, states**2])
    sums = np.zeros_like(powers)
    np.cumsum((powers[1:] + powers[:-1]) * np.diff(times)[:, None] / 2, axis=0, out=sums[1:])
    at_returns = np.array([np.interp(returns, times, column) for column in sums.T])
    means, squares = np.split(np.diff(at_returns) / np.diff(returns), 2)
    moments = np.vstack([means, np.sqrt(np.abs(squares - means**2))])
    # The period weighs more, since a phase that is still locking to a drive shows only there.
    moments = np.vstack([moments, 4 * np.log(np.diff(returns))])
    third = max(moments.shape[1] // 3, 1)
    return float(np.abs(moments[:, :third].mean(axis=1) - moments[:, -third:].mean(axis=1)).max())
