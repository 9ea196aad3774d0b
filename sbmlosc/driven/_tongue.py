"""The edges of the 1:1 Arnold tongue.

A locked state is a fixed point of the map over one period of the drive. At one strength these lie
on a branch, which is followed by its arclength until a multiplier leaves the unit circle. The adjoint
gives the edges for a weak drive, and each edge is the guess for the next stronger one.
"""

import contextlib
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbmlosc.attractors._recurrence import cycle_depths
from sbmlosc.base._errors import SolverError
from sbmlosc.driven._phases import BINS, Phases
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._variational import POINTS, propagate

# Periods are sought within this factor of the free one.
FURTHEST = 4.0
# Distances are in each variable's scale, and in the logarithm of the period.
_LONGEST_STEP, _SHORTEST_STEP, _CLOSED, _NUDGE = 0.15, 1e-4, 1e-3, 1e-4
_RTOL, _PRECISION = 1e-7, 3e-4
# A weak drive changes the period by this share at most, and pushes the state this far in a cycle.
_WEAK, _WEAK_PUSH = 2e-3, 0.2
# Short runs look for a lock beyond an edge, by these shares of its distance from the free period.
_SHORT_RUN, _BEYOND = 24, (0.05, 0.25, 0.5)
# Long runs have this many periods, and try these multiples of the free one.
_LONG_RUN, _AROUND = 150, (1.0, 1.04, 0.96, 1.15, 0.87)
_MOST_NEWTON, _MOST_STEPS, _MOST_FAILURES = 7, 120, 6

# The least and the greatest of some periods that all lock.
Band = tuple[float, float]


def joined(bands: Iterable[Band]) -> list[Band]:
    """In order, with those that overlap as one."""
    found: list[Band] = []
    for low, high in sorted(bands):
        last = found.pop() if found and low <= found[-1][1] * (1 + _PRECISION) else (low, high)
        found.append((last[0], max(high, last[1])))
    return found


class Lock(NamedTuple):
    """A fixed point of the map. `tangent` points along its branch, towards the edge that is sought."""

    strength: float
    # The free variables in their scales, then the logarithm of the period.
    place: np.ndarray
    tangent: np.ndarray
    state: np.ndarray
    # Below 0 within the tongue: the logarithm of the largest multiplier, mostly. And its slope.
    growth: float = 0.0
    slope: float = math.nan

    @property
    def period(self) -> float:
        return math.exp(self.place[-1])


class Tongue:
    def __init__(self, phases: Phases) -> None:
        self.phases, self._copy = phases, phases.copy
        self._free, self._watched = phases.copy.reduction.free, phases.copy.reduction.core
        self._scale = phases.copy.scale[self._free]
        self._link = phases.copy.reduction.link * self._scale
        self._has_jumps = equations_of(phases.copy.at(1.0, 0.0).network).has_jumps

    def _moved(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        return state + np.pad(self._link @ change, (0, len(state) - len(self._link)))

    def _place(self, state: np.ndarray, period: float) -> np.ndarray:
        return np.append(state[self._free] / self._scale, math.log(period))

    def _end(self, state: np.ndarray, period: float, strength: float) -> np.ndarray:
        flow = self._copy.flow(self._copy.at(period, strength), state, _RTOL)
        return flow.states_at(np.array([period]))[0, self._free] / self._scale

    def _turn(
        self, state: np.ndarray, period: float, strength: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The path over one period, and the map's Jacobian."""
        system = self._copy.at(period, strength)
        flow = self._copy.flow(system, state, _RTOL)
        times, states = flow.whole_path(period, points=POINTS)
        if not (self._has_jumps or flow.fired_since(0.0)):
            moved = propagate(system, times, states, self._link)
            return states, moved[self._free] / self._scale[:, None]
        # The variational equation does not see a jump.
        nudged = (self._moved(state, each) for each in _NUDGE * np.eye(len(self._free)))
        ends = np.array([self._end(each, period, strength) for each in nudged])
        return states, (ends - states[-1, self._free] / self._scale).T / _NUDGE

    def _corrected(self, near: Lock, place: np.ndarray) -> Lock | None:
        """By Newton's method from this place, at right angles to the tangent of `near`."""
        state, guess, by_period = self._moved(near.state, (place - near.place)[:-1]), place, None
        for _ in range(_MOST_NEWTON):
            period = math.exp(place[-1])
            try:
                states, monodromy = self._turn(state, period, near.strength)
                end = states[-1, self._free] / self._scale
                if by_period is None:
                    later = self._end(state, period * math.exp(_NUDGE), near.strength)
                    by_period = (later - end)[:, None] / _NUDGE
                bordered = np.block([[monodromy - np.eye(len(end)), by_period], [near.tangent]])
                sides = np.append(place[:-1] - end, 0.0), np.eye(len(place))[-1]
                change, tangent = np.linalg.solve(bordered, np.transpose(sides)).T
            except (SolverError, np.linalg.LinAlgError):
                return None
            place, size = place + change, np.abs(change).max()
            if not np.abs(place - guess).max() < 2 * _LONGEST_STEP:
                return None
            # What only events change is taken from the end of the turn.
            state[len(self._link) :] = states[-1, len(self._link) :]
            state = self._moved(state, change[:-1])
            by_period = by_period if size < 0.02 else None
            if size < _CLOSED:
                growth = math.log(np.abs(np.linalg.eigvals(monodromy)).max() + 1e-9)
                # A longer period may hold a second cycle, with no loss of stability on the way.
                growth = max(growth, float(cycle_depths(states[:, self._watched])[1]) - 1)
                tangent /= np.linalg.norm(tangent)
                return Lock(near.strength, place, tangent, state, growth, near.slope)
        return None

    def lock_near(self, state: np.ndarray, period: float, strength: float) -> Lock | None:
        """The stable 1:1 state at this period, if there is one near this state."""
        place = self._place(state, period)
        found = self._corrected(Lock(strength, place, np.eye(len(place))[-1], state), place)
        return found if found and found.growth < 0 else None

    def band_about(self, lock: Lock) -> list[Band]:
        ends = [self._edge_from(lock._replace(tangent=way * lock.tangent)) for way in (-1, 1)]
        periods = [end.period for end in ends if end]
        return [(min(periods), max(periods))] if periods[1:] else []

    def _edge_from(self, here: Lock) -> Lock | None:
        """Outwards from a stable point, or inwards from an unstable one, to where that changes."""
        # The step stays within `reach`, which shrinks once the edge has been passed.
        reach, has_passed = _LONGEST_STEP, False
        for _ in range(_MOST_STEPS):
            way, offset = -math.copysign(1, here.growth), self._offset(here)
            wanted = abs(here.growth) / here.slope if here.slope > 0 else math.inf
            tolerance = _PRECISION * min(1.0, 10 * offset)
            if wanted < 0.02 and wanted * (abs(here.tangent[-1]) + wanted * offset) < tolerance:
                change = way * wanted * here.tangent
                state = self._moved(here.state, change[:-1])
                return here._replace(place=here.place + change, state=state)
            if reach < _SHORTEST_STEP or offset > math.log(FURTHEST):
                return here if here.growth < 0 or has_passed else None
            step = way * min(wanted if math.isfinite(here.slope) else 0.02, reach)
            if (there := self._corrected(here, here.place + step * here.tangent)) is None:
                reach = abs(step) / 2
                continue
            if there.growth * here.growth <= 0:
                reach, has_passed = 0.7 * abs(step), True
            elif not has_passed:
                reach = min(1.5 * reach, _LONGEST_STEP)
            here = there._replace(slope=(there.growth - here.growth) / step)
        return None

    def _band_at(self, state: np.ndarray, period: float, strength: float, turns: int) -> list[Band]:
        """The one that a run from this state comes to within so many periods, if any."""
        rtol = 100 * _RTOL if turns < _LONG_RUN else _RTOL
        flow = self._copy.flow(self._copy.at(period, strength), state, rtol)
        with contextlib.suppress(SolverError):
            before, last = flow.states_at(period * np.array([turns - 1.0, turns]))
            is_near = np.abs((last - before)[self._free] / self._scale).max() < _LONGEST_STEP / 3
            if is_near and (lock := self.lock_near(last, period, strength)):
                return self.band_about(lock)
        return []

    def _band_beyond(self, edge: Lock) -> list[Band]:
        """Another locked state may take over at a fold, or follow after some doubled cycles."""
        periods = (edge.period * (edge.period / self.phases.period) ** each for each in _BEYOND)
        found = (self._band_at(edge.state, each, edge.strength, _SHORT_RUN) for each in periods)
        return next(filter(None, found), [])

    def _offset(self, lock: Lock) -> float:
        return abs(lock.place[-1] - math.log(self.phases.period))

    def _weak_edges(self, sign: float) -> tuple[float, list[tuple[Lock, np.ndarray]]]:
        """A weak strength; and each edge at strength 0, with how its place moves with the strength."""
        phases, copy, trial = self.phases, self._copy, sign * 1e-4
        middles = (np.arange(BINS) + 0.5) / BINS
        (wave,) = copy.at(1.0, 0.0).evaluate([copy.wave], middles, copy.states[0])
        if (shifts := phases.first_order_shifts(trial, wave)) is None:
            trial = sign * 0.01
            driven = copy.at(phases.period, trial)
            shifts = np.array([phases.shift(driven, phases.period, k / 32) for k in range(32)])
        # The parameter may act only on what follows the clock.
        if not np.nan_to_num(np.abs(shifts)).max() > 1e-6 * abs(trial):
            return trial, []
        harm = max(np.nanmax(np.abs(shifts)) / _WEAK, phases.push(trial) / _WEAK_PUSH)
        edges = []
        # The greatest advance keeps up with the shortest period.
        for way, k in ((-1, np.nanargmax(shifts)), (1, np.nanargmin(shifts))):
            state, speed = phases.state_at(k / len(shifts)), phases.speed_at(k / len(shifts))
            tangent = way * np.append(speed[self._free] / self._scale, 0.0)
            tangent /= np.linalg.norm(tangent)
            tip = Lock(0.0, self._place(state, phases.period), tangent, state)
            edges.append((tip, np.append(0 * self._scale, -shifts[k] / trial)))
        return trial / max(harm, abs(trial)), edges

    def bands(self, strengths: Iterable[float]) -> dict[float, list[Band]]:
        """For each strength, the bands that could be reached from a weak drive."""
        ends = {each: [self.phases.period] * (0 if each else 2) for each in strengths}
        others: dict[float, list[Band]] = {each: [] for each in ends}
        for sign in {math.copysign(1, each) for each in ends if each}:
            weak, tips = self._weak_edges(sign)
            for last, drift in tips:
                stride = abs(weak)
                for goal in sorted((each for each in ends if each * sign > 0), key=abs):
                    aim = max(goal, weak, key=abs)
                    last, drift, stride = self._climbed(last, drift, stride, aim)
                    if last.strength == aim:
                        # Below the weak strength the edge is a straight line from the tip.
                        ends[goal].append(last.period * math.exp((goal - aim) * drift[-1]))
                        others[goal] += self._band_beyond(last)
        for strength, periods in ends.items():
            # Where an edge has been lost on the way up, long runs may still find the tongue.
            start, tries = self._copy.states[0], self.phases.period * np.array(_AROUND)
            runs = (self._band_at(start, each, strength, _LONG_RUN) for each in tries)
            main = [(min(periods), max(periods))] if periods[1:] else next(filter(None, runs), [])
            others[strength] += main
        return {strength: joined(found) for strength, found in others.items()}

    def _climbed(
        self, last: Lock, drift: np.ndarray, stride: float, goal: float
    ) -> tuple[Lock, np.ndarray, float]:
        """The edge at the `goal`, or as near to that as it goes, with its drift and the next stride."""
        failures = 0
        while last.strength != goal and failures < _MOST_FAILURES:
            left = goal - last.strength
            is_near = abs(left) < 1.2 * stride
            strength = goal if is_near else last.strength + math.copysign(stride, left)
            step = strength - last.strength
            guess = last.place + step * drift
            near = self._corrected(last._replace(strength=strength), guess)
            if (edge := near and self._edge_from(near)) is None:
                stride, failures = abs(step) / 3, failures + 1
                continue
            miss = np.abs(edge.place - guess).max()
            # An edge that has jumped says nothing of where it goes next.
            drift = (edge.place - last.place) / step * (miss < 2 * _LONGEST_STEP)
            stride = max(stride / 2, abs(step) * min(3.0, math.sqrt(0.04 / (miss + 1e-9))))
            last = edge
        return last, drift, stride
