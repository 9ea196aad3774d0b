"""One solution of an ODE as Python drives it: its output, its notes and its failures."""

import contextlib
import logging
import math
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note, listed
from sbmlosc.base._progress import progress_bar
from sbmlosc.base._work import charge, must_stop
from sbmlosc.codegen._quads import padded
from sbmlosc.codegen._random import streams
from sbmlosc.codegen._routine import Routine
from sbmlosc.codegen._struct import Snapshot
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Event
from sbmlosc.odes import _loop
from sbmlosc.odes._bdf import new_bdf
from sbmlosc.odes._events import event_error, new_events
from sbmlosc.odes._fast_reactions import fast_equations, no_equilibrium, time_to_balance
from sbmlosc.odes._field import Field, OdePrograms, equations_of
from sbmlosc.odes._past import Past, forget, make_room, new_past
from sbmlosc.odes._right_hand_side import Ode, blame, first_undefined, is_population
from sbmlosc.odes._schedule import next_switch
from sbmlosc.odes._sliding import holding
from sbmlosc.odes._troughs import ABANDONED, Regrowth, Troughs, grows_at

MAX_STEPS = 20_000_000
# Conditions are checked at the ends of steps, so no step may span much of the whole.
_STEPS_WITH_CONDITIONS = 200
# Operations after which the kernel returns, so that Ctrl-C is heard: some hundredths of a second.
_QUANTUM = 3e7
# On the nominal core: Python's part in one call of the kernel, and one operation in the kernel.
_CALL_NANOSECONDS, _OPERATION_NANOSECONDS = 1e5, 0.8
_BUFFER_BYTES = 2**21
_STEPS_TO_BALANCE = 20_000
# A chain that stands for a delay is itself good to only four digits, so its errors count for less.
_OF_LINKS = 3e-3
# A state may be sliding along a switch if this share of so many attempts at a step have failed.
_FAILING, _LOOK = 0.15, 400
# A solver that fails starts anew, if the time has grown by this share since it last did.
_HEADWAY = 1e-4
# After so many seconds, a solution says why it takes long.
_PATIENCE = 10.0


class OutOfSteps(SolverError):
    pass


class Solved(NamedTuple):
    states: np.ndarray
    notes: tuple[Note, ...]
    peaks: np.ndarray
    steps: int


class Flow:
    """A system's ODE from `start`, (time, state); or other `equations` with its constants."""

    def __init__(
        self,
        system: System,
        rtol: float,
        atol: np.ndarray,
        *,
        max_steps: float = MAX_STEPS,
        start: tuple[float, np.ndarray] | None = None,
        equations: OdePrograms | None = None,
    ) -> None:
        network, self._is_own = system.network, equations is None
        self._equations = self._active = equations = equations or equations_of(network)
        self.dimension, (time, state) = equations.dimension, start or (0.0, system.state)
        self._now = now = np.concatenate(([time], state, np.zeros(4)))[:-4]
        field = Field.with_zeros(self.dimension, inputs=now.copy(), past=Past())
        equations.install(field, system)
        stream, self._sliding = np.zeros(4), set[int]()
        if network.events:
            stream[:] = network.memo("stream", lambda: streams(0, range(1)))
        events = new_events(system, now, stream, counts=False)
        troughs = Troughs.with_zeros(self.dimension, peaks=np.zeros(padded(self.dimension)))
        if self._is_own:
            field.noise[:], troughs.floors[:] = 1e6 * is_population(network), 0.01
        has_fast = self._is_own and network.has_fast_reactions
        if self._is_own and network.lagged:
            field.past = new_past(system, counts=False)
            forget.py_func(field.past, now)
        events.singly = has_fast or field.past.count > 0
        self._loop = loop = _loop.Loop(
            bdf=new_bdf(field, equations.pattern.factors()),
            schedule=equations.timeline.schedule(system),
            events=events,
            troughs=troughs,
            now=now,
            width=len(now),
            unsettled=1,
            balances=has_fast,
            chattered_from=math.inf,
            checked_time=-math.inf,
            next_look=_LOOK if self._is_own and equations.has_jumps else math.inf,
        )
        if self._is_own and network.delays:
            loop.bdf.strictness[len(network.named) :] = _OF_LINKS
        if self._is_own and (count := len(equations.conditions.outputs)):
            loop.conditions, loop.truths = equations.conditions.routine(system), np.zeros(count)
            loop.condition_count, loop.trigger_count = count, equations.trigger_conditions
            loop.flipped_at, loop.haste = np.zeros((2, count), dtype=np.int32)
        self._begin(system, rtol, atol, max_steps)
        if has_fast and start is None:
            self._balance()

    def _begin(self, system: System, rtol: float, atol: np.ndarray, max_steps: float) -> None:
        self.system, self.rtol, self.atol, self.max_steps = system, rtol, atol, max_steps
        self._regrowth: Regrowth | None = None
        self._failed_at, self._loop.bdf.rtol, self._loop.troughs.atol[:] = 0.0, rtol, atol

    @classmethod
    def solve(
        cls,
        system: System,
        times: np.ndarray,
        rtol: float,
        atol: np.ndarray,
        *,
        max_steps: float,
        clamps: bool = False,
    ) -> Solved:
        """From t = 0. Setting up takes longer than most solutions, so flows are used again."""
        network = system.network
        spares = network.memo("spare flows", list[Any])
        try:
            flow, snapshot, routines = spare = spares.pop()
        except IndexError:
            flow = cls(system, rtol, atol, max_steps=max_steps)
            snapshot = Snapshot(flow._loop)
            spare = flow, snapshot, [each for each in snapshot.structs if isinstance(each, Routine)]
        else:
            snapshot.restore()
            for routine in routines:
                routine.refill(system)
            flow._now[1:] = system.state
            flow._begin(system, rtol, atol, max_steps)
        flow._loop.bdf.field.clamps = clamps
        solved = Solved(flow.states_at(times), flow.notes, flow.peaks.copy(), flow.steps_taken)
        # These start from more than the state, or have new equations by now.
        if not (network.lagged or network.has_fast_reactions or flow._sliding):
            spares.append(spare)
        return solved

    def _balance(self) -> None:
        """Let the fast reactions alone come to rest, while time stands still."""
        system, start = self.system, (0.0, np.append(self.state, self.time))
        if (end := time_to_balance(system, self._now)) == math.inf:
            return
        equations, most = fast_equations(system.network), _STEPS_TO_BALANCE
        alone = Flow(system, 1e-10, self.atol, max_steps=most, start=start, equations=equations)
        with contextlib.suppress(SolverError):
            for later in end * 10.0 ** np.arange(6):
                early, late = alone.states_at(np.array([later / 2, later]))[:, : self.dimension]
                if (np.abs(late - early) <= 1e-6 * alone.peaks + self.atol).all():
                    self._now[1 : 1 + self.dimension] = late
                    return
        raise no_equilibrium(system.network, self.time)

    def _look_for_sliding(self) -> None:
        loop, equations = self._loop, self._equations
        attempts, before = loop.bdf.attempts, loop.failures
        loop.next_look, loop.failures = attempts + max(_LOOK, attempts // 8), attempts - loop.steps
        is_failing = loop.failures - before > _FAILING * max(_LOOK, attempts // 9)
        if not is_failing and loop.chattered_from == math.inf:
            return
        inputs = np.concatenate((self._now, (0.0, self.rtol), self.atol))
        found = holding(equations.switches, equations.derivatives, inputs, self.system)
        if found - self._sliding:
            self._sliding |= found
            self._active = equations.blended(frozenset(self._sliding))
            self._active.install(loop.bdf.field, self.system).inputs = inputs
            # An old Jacobian from within the layer would hide that the state must leave it.
            loop.bdf.oldest = 1
            loop.bdf.factors, loop.unsettled = self._active.pattern.factors(), 1
            loop.chattered_from = min(loop.chattered_from, self.time)

    @property
    def time(self) -> float:
        return float(self._now[0])

    @property
    def state(self) -> np.ndarray:
        return self._now[1:].copy()

    @property
    def steps_taken(self) -> int:
        return self._loop.steps

    def fired_since(self, time: float) -> list[Event]:
        events = self.system.network.events
        return [each for k, each in enumerate(events) if self._loop.events.last_fired[k] > time]

    @property
    def peaks(self) -> np.ndarray:
        """The largest magnitude of each moving variable so far."""
        return self._loop.troughs.peaks[: self.dimension]

    def states_at(self, times: np.ndarray) -> np.ndarray:
        """Advance through `times`. A state at the time of an event is the one after it."""
        loop, states = self._loop, np.empty((len(times), len(self._now) - 1))
        times = np.array(times, dtype=float)
        self._aim(times.item(-1), 0, times=times, rows=states, room=len(times), filled=0)
        if (outcome := self._advance(once=True)) == _loop.PAUSED:
            patience = monotonic() + _PATIENCE
            with progress_bar("Integrating", times[-1]) as bar:
                while (outcome := self._advance(once=True)) == _loop.PAUSED:
                    bar.update(self.time - bar.n)
                    if monotonic() > patience:
                        patience = math.inf
                        logging.getLogger("sbmlosc").warning(
                            f"The ODE has reached t = {self.time:.6g} of {times[-1]:g} in "
                            f"{loop.steps:,} steps. It goes on for up to {self.max_steps:,.0f}."
                        )
        self._check(outcome)
        return states

    def path(
        self, end: float, *, points: int = 1, most: float = math.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times and states: the present, then `points` for each step, up to `end` or about `most` steps.

        An event is a step of no length. A failure is raised only once all steps before it have
        been returned, so check `time`, or use `whole_path`.
        """
        loop, parts, first = self._loop, [self._now[None].copy()], self.steps_taken
        self._aim(end, points)
        outcome, steps = _loop.FULL, 256
        while outcome == _loop.FULL and self.steps_taken - first < most:
            fitting = _BUFFER_BYTES / 8 / len(self._now)
            steps = 2 + int(min(4 * steps, fitting, most - self.steps_taken + first))
            rows = np.empty((steps * points, len(self._now)))
            loop.set(rows=rows, room=len(rows), filled=0)
            outcome = self._advance()
            parts.append(rows[: loop.filled])
        if self.steps_taken == first:
            self._check(outcome)
        rows = np.concatenate(parts)
        return rows[:, 0], rows[:, 1:]

    def whole_path(self, end: float, *, points: int = 1) -> tuple[np.ndarray, np.ndarray]:
        path = self.path(end, points=points)
        self.path(end)
        return path

    def next_switch(self, start: float, end: float) -> float:
        """The first float in (start, end] at which a condition on time flips, or inf."""
        schedule = self._equations.timeline.schedule(self.system)
        return next_switch(schedule, start, end, self._now[1:])

    def _aim(self, end: float, points: int, **output: Any) -> None:
        loop, most = self._loop, int(self.max_steps)
        longest = (end - self.time) / _STEPS_WITH_CONDITIONS if loop.condition_count else math.inf
        loop.set(end=end, points=points, longest=longest, most_attempts=most, **output)
        # The variational equation needs steps that resolve a fall, and logarithms do not give those.
        loop.troughs.may_log = points <= 1 and not loop.bdf.field.past.count

    def _advance(self, *, once: bool = False) -> int:
        loop, field = self._loop, self._loop.bdf.field
        while not loop.failure:
            equations = self._active
            turns = 1 + int(_QUANTUM / equations.work)
            # However much is spent, a short solution is still finished.
            if loop.turns > 3 * turns and self.time < loop.end and must_stop():
                loop.failure = _loop.OUT_OF_STEPS
                break
            outcome = _loop.advance(loop, turns)
            charge(_CALL_NANOSECONDS + field.calls * equations.work * _OPERATION_NANOSECONDS)
            equations.slopes.count_calls(field.slopes, field.calls)
            field.calls = 0
            if outcome == _loop.ASKS:
                self._regrowth = self._regrowth or Regrowth(self.system, loop.troughs)
                self._regrowth.answer(self._now[1 : 1 + self.dimension])
            elif outcome == _loop.CROWDED:
                make_room(field.past)
            elif outcome == _loop.UNBALANCED:
                self._balance()
            elif outcome == _loop.MAY_SLIDE:
                self._look_for_sliding()
            elif outcome == _loop.FAILED and self.time > (1 + _HEADWAY) * self._failed_at:
                # Where rates are vast, rounding in the solver's memory may be all that is wrong.
                self._failed_at, loop.unsettled = self.time, 1
            elif outcome != _loop.PAUSED:
                loop.failure = outcome if outcome >= _loop.FAILED else 0
                return int(outcome)
            if once and outcome not in (_loop.ASKS, _loop.MAY_SLIDE):
                return _loop.PAUSED
        return loop.failure

    def _check(self, outcome: int) -> None:
        if outcome == _loop.BAD_EVENT:
            raise event_error(self.system.network, self._loop.events, self.time)
        if outcome == _loop.OUT_OF_STEPS:
            raise OutOfSteps(
                f"The ODE solver reached only t = {self.time:.6g} in {self.steps_taken:,} steps. The "
                "model changes very fast there, or a switch or event keeps flipping."
            )
        if outcome == _loop.FAILED:
            reason = f" {self._reason()}" if self._is_own else ""
            raise SolverError(f"The ODE cannot be integrated past t = {self.time:.6g}.{reason}")

    def _reason(self) -> str:
        system, state, moving = self.system, self.state, self.state[: self.dimension]
        rates = Ode(system)(self.time, state)
        slopes = np.pad(np.nan_to_num(rates), (0, len(state) - len(moving)))
        ahead = self.time * np.append(0.0, np.geomspace(1e-15, 1e-5, 11))
        lost = first_undefined(system, self.time + ahead, state + ahead[:, None] * slopes)
        if reason := (lost and lost[1]) or blame(system, self.time, state):
            return reason
        with np.errstate(all="ignore"):
            speed = np.abs(rates) / (self.atol + self.rtol * np.abs(moving))
        each = system.network.moving[int(np.argmax(np.nan_to_num(speed, nan=np.inf)))]
        value = system.evaluate([each.stored / each.per], self.time, state)[0]
        return (
            f"{each.id} is {float(value):.6g} there and changes fastest: the solution may explode, "
            "or run into a singular rate."
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        loop, notes = self._loop, []
        if loop.events.ties:
            message = "Events of equal priority were due at once. Their order was drawn at random."
            notes.append(Note("random-event-order", message))
        if loop.chattered_from < math.inf:
            message = (
                f"From t = {loop.chattered_from:.6g} a condition in a rate flips back and forth at "
                "almost every step. Its flips are then not located. Where both sides push the state "
                "back to the switch, it slides along it, with the mixture of rates that keeps it there."
            )
            notes.append(Note("switch-not-located", message))
        if loop.schedule.sampled_from < math.inf:
            message = (
                f"From t = {loop.schedule.sampled_from:.6g} a function of time could not be bounded "
                "closely, so it was sampled. A pulse shorter than "
                f"{max(loop.schedule.finest_gap, loop.schedule.finest_cell):.2g} could be missed."
            )
            notes.append(Note("pulses-sampled", message))
        if loop.troughs.any_ended:
            notes += self._trough_notes(np.flatnonzero(loop.troughs.ended))
        return tuple(notes)

    def lost(self) -> Note | None:
        """About the populations that were not followed down, if they could grow in this state."""
        state, ended = self.state, self._loop.troughs.ended
        gone = np.flatnonzero((ended > 0) & (np.abs(state[: self.dimension]) < self.atol))
        if len(gone) and grows_at(self.system, self.time, state, gone):
            return self._trough_notes(gone)[0]
        return None

    def _trough_notes(self, positions: np.ndarray) -> list[Note]:
        troughs, notes = self._loop.troughs, []
        abandoned = troughs.kinds[positions] == ABANDONED
        for group, given_up in ((positions[~abandoned], False), (positions[abandoned], True)):
            if not (names := [self.system.network.moving[each].id for each in group]):
                continue
            first = f"first at t = {troughs.ended[group].min():.4g}"
            if given_up:
                message = (
                    f"{listed(names)} could not be followed below the solver's absolute "
                    f"tolerance, {first}. What it drives, and when it grows back, are not reliable."
                )
                notes.append(Note("trough-not-followed", message, names[0]))
            else:
                message = (
                    f"{listed(names)} fell by over 200 powers of ten, or until a rate had no value, "
                    f"{first}, and is taken as extinct from then on."
                )
                notes.append(Note("underflow", message, names[0]))
        return notes
