"""Whether a stretch of an ODE solution repeats itself, with what period, and whether a drive sets that."""

import math
from typing import NamedTuple

import numpy as np

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.codegen._system import System
from sbmlosc.model._network import TIME, Event, Network
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import Ode

_PROBES = 4096
_MOST_LOOPS = 40


def is_timed(event: Event, network: Network) -> bool:
    """Whether time or a timer sets it off. Time since its own last firing is neither."""
    read = network.reads(event.trigger)
    slopes = zip(network.moving, network.derivatives, strict=True)
    state = {
        each.stored
        for each, slope in slopes
        if network.reads(slope) - {TIME} or each.stored in network.reacting
    }
    own = {network.quantities[name].stored for name in event.assignments} - state
    if read.isdisjoint(state):
        return TIME in read or not read.isdisjoint(network.rate_rules)
    return TIME in read and read.isdisjoint(own)


def depends_on_time(system: System, flow: Flow, start: float, end: float) -> bool:
    if not system.network.reads_time or not flow.dimension:
        return False
    edges = [start]
    while len(edges) < 20 and (switch := flow.next_switch(edges[-1], end)) <= end:
        edges.append(switch)
    probes = sorted([*edges, *(start + (end - start) * (np.arange(1, 40) * 0.618034 % 1))])
    ode, moving = Ode(system), flow.state[: flow.dimension]
    ode.inputs[1:] = flow.state
    with np.errstate(all="ignore"):
        slopes = np.array([ode(time, moving) for time in probes])
        felt = np.ptp(slopes, axis=0) * (end - start) > 1e-4 * np.abs(moving) + 1e3 * flow.atol
        # A smooth ramp shifts a rhythm, and cannot drive one.
        return bool((felt & ((swings(slopes) > 0.51) | (len(edges) > 2))).any())


def keeps_period(
    system: System, state: np.ndarray, start: float, end: float, period: float
) -> bool:
    """Whether time in the rates has this period, or a whole fraction of it, between `start` and `end`."""
    times = start + (end - start) * np.random.default_rng(0).random(_PROBES)
    with np.errstate(all="ignore"):
        moments = times + period * np.array([[0], [1], [2], [0.382], [0.764]])
        slopes = system.evaluate(system.network.derivatives, moments, state)
    now, later, last, *between = np.nan_to_num(slopes).swapaxes(0, 1)
    driving = np.ptp(now, axis=1) > 1e-9 * np.abs(now).max(axis=1)
    swing = (now - now.mean(axis=1, keepdims=True))[driving]
    limit = thresholds.IN_STEP * np.abs(swing).mean(axis=1)
    repeats = np.abs(later - now)[driving].mean(axis=1) <= limit
    # A far slower drive is also about the same a period later, but bends more in that than in a part.
    whole, part = (
        np.abs(now - 2 * a + b)[driving].mean(axis=1) for a, b in ((later, last), between)
    )
    repeats &= whole < part
    line = np.abs(swing @ np.exp(1j * math.tau / period * times)) / _PROBES > limit
    return not driving.any() or bool((repeats | line).any())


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
        rises = states[before + 1, marker] - states[before, marker]
        share = (level - states[before, marker]) / rises
        when = times[before] + share * (times[before + 1] - times[before])
        where = states[before] + share[:, None] * (states[before + 1] - states[before])
        where = where[:, lively] / (span + 10 * floor)[lively]
        for lag in range(1, min(_MOST_LOOPS, (len(when) - 1) // 3) + 1):
            gaps = np.abs(where[-2 * lag :] - where[-3 * lag : -lag]).max()
            periods = np.diff(when[::-lag][:4])
            if max(gaps, np.ptp(periods) / -periods[0]) < thresholds.RETURNS_WITHIN:
                scaled = (states - states.mean(axis=0))[:, lively] / (span + 10 * floor)[lively]
                change = _change(times, scaled, when[::-lag][::-1])
                return Recurrence(when[-1], -periods.mean(), change)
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
