"""Where the ODE goes in the end, found with no hint of its time scale."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sbmlosc.attractors._recurrence import (
    Drive,
    Recurrence,
    between,
    depends_on_time,
    find_recurrence,
    is_timed,
    keeps_period,
    last_change,
    recurrence_under,
    swings,
)
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.model._network import TIME
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._fast_reactions import sped_up
from sbmlosc.odes._flow import Flow, OutOfSteps
from sbmlosc.odes._right_hand_side import response_times, starting_scales
from sbmlosc.odes._variational import POINTS

_MOST_SWITCHES = 500
# An input that has switched this often with no period, as a staircase does, is not waited for.
_ENOUGH_SWITCHES = 12
_LONGER_FOR_BURSTS = 3
# A lightly damped mode can keep the solver's steps short long after all is quiet.
_QUIET_STEPS = 5000


class TimeScales(NamedTuple):
    """The model's own measure of time, so that no search needs the file's unit.

    A typical response time; when rest is first believed; and when a search ends.
    """

    typical: float
    quiet: float
    farthest: float


def time_scales(system: System) -> TimeScales:
    return system.ode_memo("time scales", lambda: _measure(system))


def _measure(system: System) -> TimeScales:
    network, core = system.network, reduction_of(system).core
    times = response_times(sped_up(system, 0.0))[: len(network.named)]
    central = times[core[core < len(times)]]
    times = central if np.isfinite(central).any() else times
    lags = np.array([system.value(each.lag) for each in network.delays])
    times = times[np.isfinite(times)] if np.isfinite(times).any() else lags[lags > 0]
    # With nothing moving at first, only the times that the file names can set a scale.
    typical = float(np.exp(np.median(np.log(times)))) if len(times) else 1.0
    slowest = min(np.append(times, lags).max(initial=typical), 1e14 * typical)
    quiet = max(thresholds.QUIET_AFTER_TYPICAL * typical, thresholds.QUIET_AFTER_SLOWEST * slowest)
    return TimeScales(typical, quiet, thresholds.FARTHEST * quiet)


Behaviour = Literal["settles", "repeats", "wanders", "grows", "creeps", "fails", "unknown"]


@dataclass(frozen=True, eq=False)
class LongRun:
    """`times` and `states` are the solver's steps; those from `tail` on show the behaviour.

    It `repeats`, `wanders` (keeps turning without repeating), `grows` without bound, still `creeps`
    one way when the search ends, or the solver `fails` for the given `reason`. The behaviour is
    `unknown` if the search ends before the model's last switch in time. Only the `watched`
    variables count, which are those that act on something.
    """

    behaviour: Behaviour
    times: np.ndarray
    states: np.ndarray
    tail: int
    watched: np.ndarray
    recurrence: Recurrence | None
    # In the tail: whether events still fire, or it is forced.
    driven: bool
    # Whether a drive sets off any of those, or drives the rates.
    forced: bool
    reason: str = ""
    # The time of a switch that was still to come when the search ended.
    next_switch: float | None = None
    # Set if a population fell out of floating point's range, and could have grown back by the end.
    lost: Note | None = None
    # One more period of a driven cycle. Only the run itself knows which events are under way.
    turn: tuple[np.ndarray, np.ndarray] | None = None
    drive_period: float | None = None

    def swung(self, least: float = 0.0) -> bool:
        """Whether a variable went several times through a range wider than `least` on the way."""
        states = self.states[:, self.watched]
        visible = np.ptp(states, axis=0) > np.maximum(1e-4 * self.peaks[self.watched], least)
        return bool((visible & (swings(states) > thresholds.FEWEST_SWINGS)).any())

    @cached_property
    def peaks(self) -> np.ndarray:
        return np.abs(self.states).max(axis=0)

    @cached_property
    def lows(self) -> np.ndarray:
        return self.states.min(axis=0)

    @property
    def mean(self) -> np.ndarray:
        """The time average over the tail."""
        times, states = self.times[self.tail :], self.states[self.tail :]
        if self.behaviour in ("repeats", "wanders") and times[-1] > times[0]:
            return np.trapezoid(states, times, axis=0) / (times[-1] - times[0])
        return states[-1]

    @cached_property
    def transient(self) -> float:
        """The time after which the state stays within 2 % of its range from the tail's."""
        states = self.states[:, self.watched]
        tail = states[self.tail :]
        margin = 0.02 * np.ptp(states, axis=0) + 1e-6 * self.peaks[self.watched]
        outside = (states < tail.min(axis=0) - margin) | (states > tail.max(axis=0) + margin)
        last = np.flatnonzero(outside.any(axis=1))
        return float(self.times[last[-1] + 1]) if len(last) else 0.0

    @cached_property
    def locking_time(self) -> float:
        """The same for a cycle that is locked to a drive, whose phase may settle long after that."""
        if self.turn is None or not self.drive_period:
            return 0.0
        (times, states), watched = self.turn, self.watched
        moments = times[0] + (self.times - times[0]) % (times[-1] - times[0])
        gaps = np.abs(self.states[:, watched] - between(times, states[:, watched], moments))
        allowed = 0.05 * np.ptp(states[:, watched], axis=0) + 1e-6 * self.peaks[watched]
        is_off = (gaps > allowed).any(axis=1)
        # By time spent, since rounding may put a step on the wrong side of a jump.
        return float(np.diff(self.times) @ is_off[1:])


def step_budget(system: System) -> int:
    """A count, not a time, so that results do not depend on the machine."""
    return int(np.clip(6e6 / (30 + len(reduction_of(system).core)), 8_000, 150_000))


def long_run(system: System) -> LongRun:
    return system.ode_memo("long run", lambda: explore(system))


def populations(system: System) -> list[str]:
    """The ids that can be shown as counts. A voltage is none, even if reactions change it."""
    network, run = system.network, long_run(system)
    falls = run.lows < -0.01 * run.peaks - 1e-6 * run.peaks.max(initial=0.0)
    moving = zip(network.moving, falls, strict=False)
    return [q.id for q, is_signed in moving if q.stored in network.reacting and not is_signed]


def explore(system: System, start: np.ndarray | None = None, most_steps: int = 0) -> LongRun:
    return _Explorer(system, start, most_steps or step_budget(system)).run()


class _Explorer:
    def __init__(self, system: System, start: np.ndarray | None, most_steps: int) -> None:
        self.system, self.most_steps = system, most_steps
        self.scales, self.time_scales = starting_scales(system), time_scales(system)
        begin = None if start is None else (0.0, start)
        atol = 1e-12 * self.scales
        self.flow = flow = Flow(system, 1e-8, atol, max_steps=most_steps, start=begin)
        core = reduction_of(system).core
        self.watched = core if len(core) else np.arange(flow.dimension)
        self.times, self.states = [np.zeros(1)], [flow.state[None]]
        self.calm_from = self._last_switch()

    def _last_switch(self) -> float:
        """The last time at which a condition on time flips, leaving out those that never stop."""
        time = 0.0
        for _ in range(_MOST_SWITCHES):
            following = self.flow.next_switch(time, max(self.time_scales.farthest, 1e3 * time))
            if following == math.inf:
                return time
            time = following
        return last_change(self.system, self.time_scales.typical)

    def run(self) -> LongRun:
        flow, end, next_review, reason = self.flow, self.time_scales.typical, 2000, ""
        try:
            while end <= max(self.time_scales.farthest, 100 * self.calm_from):
                while flow.time < end:
                    times, states = flow.path(end, most=next_review - flow.steps_taken)
                    self.times.append(times[1:])
                    self.states.append(states[1:])
                    if flow.steps_taken >= next_review:
                        next_review = int(1.6 * flow.steps_taken)
                        if result := self._review():
                            return result
                if end >= self.time_scales.quiet and (result := self._review()):
                    return result
                end *= 10
        except OutOfSteps:
            pass
        except SolverError as error:
            reason = str(error)
        result = self._review(final=True, reason=reason)
        assert result is not None
        return result

    def _review(self, *, final: bool = False, reason: str = "") -> LongRun | None:
        """The run with its behaviour, unless it is too early to tell."""
        self.times, self.states = [np.concatenate(self.times)], [np.concatenate(self.states)]
        (times,), (states,), flow = self.times, self.states, self.flow
        tail = max(int(np.searchsorted(times, times[-1] / 2, side="right")) - 1, 0)
        self.drive, recurrence = Drive(self.system, times[tail:], states[tail:]), None
        # The timer of a drive is no rhythm, and no growth.
        if self.drive.period and not self.drive.is_timer[self.watched].all():
            self.watched = self.watched[~self.drive.is_timer[self.watched]]
        watched = self.watched
        late, peaks = states[tail:, watched], np.abs(states).max(axis=0)[watched]
        floor = thresholds.MOVES_OF_LEVEL * np.abs(late).max(axis=0)
        floor += thresholds.MOVES_OF_PEAK * peaks + thresholds.MOVES_OF_START * self.scales[watched]
        ranges, counts = np.ptp(late, axis=0), swings(late)
        moving, turning = ranges > floor, counts > thresholds.FEWEST_SWINGS
        if self.drive.period:
            recurrence = recurrence_under(self.drive.period, times[tail:], late, floor)
        elif moving.any():
            recurrence = find_recurrence(times[tail:], late, floor)
            if recurrence and self._is_out_of_step(times[tail], recurrence.period):
                recurrence = None
        steady = recurrence is not None and recurrence.change < thresholds.STEADY_CYCLE
        is_late = times[-1] >= self.time_scales.quiet
        if self.system.network.autonomous and _bursts(counts[moving]):
            flow.max_steps = _LONGER_FOR_BURSTS * self.most_steps
        behaviour: Behaviour
        if (peaks > thresholds.UNBOUNDED * self.scales[watched]).any():
            # A drive may keep time beside a population that it drives and that grows.
            behaviour = "repeats" if steady else "grows"
        elif not moving.any():
            is_quiet = (is_late or len(late) > _QUIET_STEPS) and times[-1] >= 4 * self.calm_from
            if not (final or is_quiet):
                return None
            behaviour = "settles"
        elif steady and (final or times[tail] > self.calm_from):
            creeps = (~turning & (ranges > 100 * floor)).any()
            if not final and (creeps or self._awaits_drive(times[tail])):
                return None
            behaviour = "repeats"
        elif not final:
            return None
        elif (turning & moving).any():
            behaviour = "wanders"
        else:
            large = np.abs(late[-1]) > np.maximum(1e6 * self.scales[watched], 1.2 * np.abs(late[0]))
            behaviour = "grows" if large.any() and (reason or is_late) else "creeps"
        is_early = not reason and times[-1] < self.calm_from
        if is_early and behaviour in ("grows", "creeps", "settles"):
            behaviour = "unknown"
        if reason and behaviour in ("creeps", "settles") and not is_late:
            behaviour = "fails"
        return self._finished(behaviour, tail, recurrence, reason)

    def _is_set_off(self, since: float) -> bool:
        """Whether time has set off an event that has an effect."""
        fired, network = self.flow.fired_since(since), self.system.network
        return self.drive.is_felt and any(is_timed(each, network) for each in fired)

    def _awaits_drive(self, since: float) -> bool:
        """A fast cycle repeats long before a slow drive has shown its period."""
        system, flow, switch = self.system, self.flow, since
        for _ in range(_ENOUGH_SWITCHES):
            switch = flow.next_switch(switch, flow.time) if switch < flow.time else math.inf
        if self.drive.period or (switch <= flow.time and self.drive.is_felt):
            return False
        return self._is_set_off(since) or depends_on_time(system, flow, flow.time, 1e3 * flow.time)

    def _is_out_of_step(self, since: float, period: float) -> bool:
        """An oscillator that a weak drive has not entrained nearly repeats, and is on a torus."""
        system, flow = self.system, self.flow
        if flow.fired_since(since) or not depends_on_time(system, flow, since, flow.time):
            return False
        return not keeps_period(system, flow.state, since, flow.time, period)

    def _finished(
        self, behaviour: Behaviour, tail: int, recurrence: Recurrence | None, reason: str
    ) -> LongRun:
        (times,), (states,), flow, system = self.times, self.states, self.flow, self.system
        fired = flow.fired_since(times[tail])
        forced = bool(self.drive.period) or self._is_set_off(times[tail])
        # The time since an event of the model's own is no drive.
        own = (each for each in fired if not is_timed(each, system.network))
        noted = (system.network.reads(value) for each in own for value in each.assignments.values())
        if not (forced or any(TIME in each for each in noted)):
            forced = depends_on_time(system, flow, times[tail], times[-1])
        ahead = turn = None
        driven = bool(fired) or forced
        if times[-1] < self.calm_from and not driven:
            ahead = flow.next_switch(times[-1], self.calm_from)
        elif times[-1] < self.calm_from and self.drive.period:
            ahead = self.calm_from
        lost = None if behaviour == "repeats" else flow.lost()
        if recurrence and behaviour == "repeats" and driven:
            flow.max_steps += self.most_steps
            with contextlib.suppress(SolverError):
                turn = flow.whole_path(flow.time + recurrence.period, points=POINTS)
        run = LongRun(behaviour, times, states, tail, self.watched, recurrence, driven, forced)
        period = self.drive.period
        if forced and not (period or recurrence):
            # A drive may be too slow to repeat within the search, and yet be known as a function.
            later = times[-1] * np.linspace(1, 30, 4096)
            period = Drive(system, later, np.tile(run.mean, (len(later), 1))).period
        run = replace(run, drive_period=period)
        return replace(run, reason=reason, next_switch=ahead, lost=lost, turn=turn)


def _bursts(counts: np.ndarray) -> bool:
    """From each variable's swings: many spikes, and a slow rhythm that has barely shown itself."""
    has_begun = (counts > 0.9) & (counts < thresholds.FEWEST_SWINGS)
    return bool(counts.max(initial=0) > 50 and has_begun.any())
