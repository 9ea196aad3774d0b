"""Whether a stretch of an ODE solution repeats itself, with what period, and whether a drive sets that.

A periodic drive is found however it is written.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._work import charge
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import Equal, Less, LessEqual
from sbmlosc.model._network import TIME, Event, Network
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import Ode

_PROBES = 4096
_MOST_LOOPS = 40
# Shares of a stretch that keep no period.
_SCATTERED = np.arange(500) * 0.618034 % 1
# A cycle counts if a variable falls and rises again by this share of its range.
_A_CYCLE = 0.25
# A path is locked if it repeats within this many periods of the drive.
_MOST_PERIODS = 8
# A drive may rise this often in one period, at times that repeat to this share of the period.
_MOST_RISES, _REGULAR = 40, 1e-4
_PHASES = (np.arange(64) + 0.382) / 64


def is_timed(event: Event, network: Network) -> bool:
    """Whether time or a timer sets it off. Time since its own last firing is neither."""
    read = network.reads(event.trigger)
    slopes = zip(network.moving, network.derivatives, strict=True)
    state = network.reacting | {q.stored for q, slope in slopes if network.reads(slope) - {TIME}}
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
    probes = sorted([*edges, *(start + (end - start) * _SCATTERED[1:40])])
    ode, moving = Ode(system), flow.state[: flow.dimension]
    slopes = np.array([ode(time, flow.state) for time in probes])
    with np.errstate(all="ignore"):
        felt = np.ptp(slopes, axis=0) * (end - start) > 1e-4 * np.abs(moving) + 1e3 * flow.atol
        # A smooth ramp shifts a rhythm, and cannot drive one.
        return bool((felt & ((swings(slopes) > 0.51) | (len(edges) > 2))).any())


def keeps_period(
    system: System, state: np.ndarray, start: float, end: float, period: float
) -> bool:
    """Whether time in the rates has this period, or a whole fraction of it, between `start` and `end`."""
    times = start + (end - start) * np.random.default_rng(0).random(_PROBES)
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


def timers(network: Network) -> list[Symbol]:
    """The variables that only time moves, by a rule or by events."""
    others = set(network.reacting).union(each.output for each in network.lagged)
    others |= {key for key, rule in network.rate_rules.items() if network.reads(rule) - {TIME}}
    for event in network.events:
        if not is_timed(event, network):
            others |= {network.quantities[name].stored for name in event.assignments}
    return [each.stored for each in network.variables if each.stored not in others]


def _signals(network: Network) -> list[Expr]:
    """What a drive may be seen in: the slopes, and how far each dose is from being due."""
    own = {TIME, *timers(network)}
    doses = [
        event.trigger
        for event in network.events
        if is_timed(event, network)
        and any(network.quantities[name].stored not in own for name in event.assignments)
    ]
    tests = [x for each in network.inlined(doses, {}) for x in each.atoms(Equal, Less, LessEqual)]
    margins = sorted((each.args[0] - each.args[1] for each in tests), key=str)
    return [each for each in (*network.derivatives, *margins) if network.reads(each) & own]


def last_change(system: System, scale: float) -> float:
    """The last time that a condition such as t > 314 flips for good, as one that ends a drive does."""
    network = system.network
    triggers = [each.trigger for each in network.events]
    formulas = *network.rules.values(), *network.rate_rules.values(), *triggers
    tests = {test for each in formulas for test in each.atoms(Less, LessEqual)}
    margins = [each.args[0] - each.args[1] for each in tests if network.reads(each) == {TIME}]
    times = scale * np.array([0, 1, 1e3, 1e7]) * np.pi
    with np.errstate(all="ignore"):
        values = np.reshape(system.evaluate(margins, times, system.state), (-1, 4))
        slopes = np.diff(values) / np.diff(times)
        is_straight = np.ptp(slopes, axis=1) < 1e-3 * np.abs(slopes[:, -1])
        return float((-values[:, 0] / slopes[:, -1])[is_straight].max(initial=0.0))


class Drive:
    """What time does to the model along a stretch of its ODE, with the rest of the state held still."""

    def __init__(self, system: System, times: np.ndarray, states: np.ndarray) -> None:
        network = system.network
        self._system, self._signals = system, network.memo("signals", lambda: _signals(network))
        self.is_felt, self.period = False, None
        if self._signals:
            own = set(timers(network))
            self.is_timer = np.array([each.stored in own for each in network.variables])
            self._times, self._timers = times, states[:, self.is_timer]
            self._held = states.mean(axis=0)
            values = self._at(times, self._timers)
            values *= (is_felt := np.ptp(values, axis=0) > 1e-7 * np.abs(values).max(axis=0))
            self.is_felt, self.period = bool(is_felt.any()), self._period(values)

    def _at(self, times: np.ndarray, timers: np.ndarray | None = None) -> np.ndarray:
        states = np.tile(self._held, (len(times), 1))
        timers = between(self._times, self._timers, times) if timers is None else timers
        states[:, self.is_timer] = timers
        charge(len(self._signals) * (2e4 + 100 * len(times)))
        values = self._system.evaluate(self._signals, times, states)
        return np.nan_to_num(np.column_stack(values), posinf=0.0, neginf=0.0)

    def _period(self, values: np.ndarray) -> float | None:
        """From the times at which the slowest signal rises, if all of them repeat after that."""
        times, lively = self._times, np.flatnonzero(swings(values) > thresholds.FEWEST_SWINGS)
        if not len(lively):
            return None
        slowest = lively[swings(values)[lively].argmin()]
        level = values[:, slowest].min() + 0.55 * np.ptp(values[:, slowest])
        above = values[:, slowest] > level
        before = np.flatnonzero(above[1:] & ~above[:-1])[-3 * _MOST_RISES :]
        early, late = times[before], times[before + 1]
        for _ in range(30):
            has_risen = self._at(middle := (early + late) / 2)[:, slowest] > level
            early, late = np.where(has_risen, early, middle), np.where(has_risen, middle, late)
        for lag in range(1, (len(late) + 1) // 2):
            period = float(np.mean(gaps := late[lag:] - late[:-lag]))
            if np.ptp(gaps) < _REGULAR * period:
                probes = times[0] + (times[-1] - times[0] - period) * _SCATTERED
                now, later = (self._at(probes + each)[:, lively] for each in (0.0, period))
                swing = np.abs(now - now.mean(axis=0)).mean(axis=0)
                if (np.abs(later - now).mean(axis=0) <= 0.02 * swing).all():
                    return float(f"{period:.9g}")
        return None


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
