"""Where the ODE goes in the end, found with no hint of its time scale."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sbmlosc.attractors._recurrence import Recurrence, find_recurrence, swings
from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._flow import Flow, OutOfSteps
from sbmlosc.odes._right_hand_side import Ode, starting_scales

Fate = Literal["settles", "repeats", "wanders", "grows", "creeps", "fails", "unknown"]

_FARTHEST = 1e11
# Quiet is believed only this late, since a slow process looks like rest at first.
_QUIET_FROM = 1e7
_MOST_SWITCHES = 500
_LONGER_FOR_BURSTS = 4
_RTOL, _STEADY = 1e-8, 0.002


@dataclass(frozen=True, eq=False)
class LongRun:
    """`times` and `states` are the solver's steps; those from `tail` on show the fate.

    It `repeats`, `wanders` (keeps turning without repeating), `grows` without bound, still `creeps`
    one way when the search ends, or the solver `fails` for the given `reason`. The fate is
    `unknown` if the search ends before the model's last switch in time.
    """

    fate: Fate
    times: np.ndarray
    states: np.ndarray
    tail: int
    recurrence: Recurrence | None
    # Whether events still fire, and whether time still drives the rates, in the tail.
    eventful: bool
    timed: bool
    reason: str = ""
    # The time of a switch that was still to come when the search ended.
    next_switch: float | None = None
    # Set if a population fell out of floating point's range, and could have grown back by the end.
    lost: Note | None = None

    @property
    def driven(self) -> bool:
        return self.eventful or self.timed

    def swung(self, least: float = 0.0) -> bool:
        """Whether a variable went several times through a range wider than `least` on the way."""
        visible = np.ptp(self.states, axis=0) > np.maximum(1e-4 * self.peaks, least)
        return bool((visible & (swings(self.states) > 2.5)).any())

    @property
    def peaks(self) -> np.ndarray:
        return np.abs(self.states).max(axis=0)

    @property
    def mean(self) -> np.ndarray:
        """The time average over the tail."""
        times, states = self.times[self.tail :], self.states[self.tail :]
        if self.fate in ("repeats", "wanders") and times[-1] > times[0]:
            return np.trapezoid(states, times, axis=0) / (times[-1] - times[0])
        return states[-1]

    @property
    def transient(self) -> float:
        """The time after which the state stays within 2 % of its range from the tail's."""
        tail = self.states[self.tail :]
        margin = 0.02 * np.ptp(self.states, axis=0) + 1e-6 * self.peaks
        outside = (self.states < tail.min(axis=0) - margin) | (
            self.states > tail.max(axis=0) + margin
        )
        last = np.flatnonzero(outside.any(axis=1))
        return float(self.times[last[-1] + 1]) if len(last) else 0.0


def step_budget(system: System) -> int:
    """A count, not a time, so that results do not depend on the machine."""
    return int(np.clip(1e7 / (10 + len(system.network.moving)), 20_000, 300_000))


def long_run(system: System) -> LongRun:
    return system.ode_memo("long run", lambda: explore(system))


def explore(system: System, start: np.ndarray | None = None) -> LongRun:
    dimension, core, scales = (
        len(system.network.moving),
        reduction_of(system).core,
        starting_scales(system),
    )
    begin = None if start is None else (0.0, start)
    flow = Flow(system, _RTOL, 1e-12 * scales, max_steps=step_budget(system), start=begin)
    times, states = [np.zeros(1)], [flow.state[None]]
    calm_from = _last_switch(flow)
    watched = core if len(core) else np.arange(dimension)

    def review(final: bool, reason: str = "") -> LongRun | None:
        moments, path = np.concatenate(times), np.concatenate(states)
        tail = max(int(np.searchsorted(moments, moments[-1] / 2, side="right")) - 1, 0)
        late, peaks = path[tail:, watched], np.abs(path[:, watched]).max(axis=0)
        floor = 1e-5 * np.abs(late).max(axis=0) + 1e-6 * peaks + 1e2 * flow.atol[watched]
        moving = np.ptp(late, axis=0) > floor
        recurrence = find_recurrence(moments[tail:], late, floor) if moving.any() else None
        turning = swings(late) > 2.5
        # A lightly damped mode can keep the solver's steps short long after all is quiet.
        waited = moments[-1] >= _QUIET_FROM or len(late) > 5000
        steady = recurrence is not None and recurrence.change < _STEADY
        fate: Fate | None = None
        if system.network.autonomous and _bursts(swings(late)[moving]):
            flow.max_steps = _LONGER_FOR_BURSTS * step_budget(system)
        if (peaks > 1e40 * scales[watched]).any():
            # A clock may keep time beside a population that it drives and that grows.
            fate = "repeats" if steady else "grows"
        elif not moving.any() and (final or (waited and moments[-1] >= 4 * calm_from)):
            fate = "settles"
        elif steady and (final or moments[tail] > calm_from):
            creeping = ~turning & (np.ptp(late, axis=0) > 100 * floor)
            fate = "repeats" if final or not creeping.any() else None
        elif final:
            large = np.abs(late[-1]) > np.maximum(1e6 * scales[watched], 1.2 * np.abs(late[0]))
            large &= bool(reason) or moments[-1] > _QUIET_FROM
            fate = "wanders" if (turning & moving).any() else "grows" if large.any() else "creeps"
        if fate is None:
            return None
        if fate in ("grows", "creeps", "settles") and not reason and moments[-1] < calm_from:
            fate = "unknown"
        if reason and fate in ("creeps", "settles") and moments[-1] < _QUIET_FROM:
            fate = "fails"
        eventful = flow.last_event > moments[tail]
        timed = _depends_on_time(system, flow, moments[tail], moments[-1])
        ahead = None
        if moments[-1] < calm_from and not (eventful or timed):
            ahead = flow.next_switch(moments[-1], calm_from)
        lost = None if fate in ("repeats", "wanders") else flow.lost()
        return LongRun(fate, moments, path, tail, recurrence, eventful, timed, reason, ahead, lost)

    end, next_review = 1.0, 2000
    try:
        while end <= _FARTHEST:
            while flow.time < end:
                moments, path = flow.path(end, most=next_review - flow.steps_taken)
                times.append(moments[1:])
                states.append(path[1:])
                if flow.steps_taken >= next_review:
                    next_review = int(1.3 * flow.steps_taken)
                    if result := review(False):
                        return result
            if (end >= _QUIET_FROM or flow.steps_taken > 300) and (result := review(False)):
                return result
            end *= 10 if flow.steps_taken < 300 or end > 1e4 * flow.steps_taken else 4
        reason = ""
    except OutOfSteps:
        reason = ""
    except SolverError as error:
        reason = str(error)
    result = review(True, reason)
    assert result is not None
    return result


def _bursts(counts: np.ndarray) -> bool:
    """From each variable's swings: many spikes, and a slow rhythm that has barely shown itself."""
    return bool(counts.max(initial=0) > 50 and ((counts > 0.9) & (counts < 2.5)).any())


def _last_switch(flow: Flow) -> float:
    """The last time at which a condition on time flips; 0 if there is none, or no end to them."""
    time = 0.0
    for _ in range(_MOST_SWITCHES):
        following = flow.next_switch(time, _QUIET_FROM)
        if following == math.inf:
            return time
        time = following
    return 0.0


def _depends_on_time(system: System, flow: Flow, start: float, end: float) -> bool:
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
