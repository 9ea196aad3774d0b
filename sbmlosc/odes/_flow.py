"""The ODE's solution as a sequence of steps, through switches and events."""

import functools
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note, listed
from sbmlosc.codegen._random import streams
from sbmlosc.codegen._system import System
from sbmlosc.odes import _events, _solvers
from sbmlosc.odes._log_domain import LogDomain, Unlogged
from sbmlosc.odes._right_hand_side import Ode
from sbmlosc.odes._schedule import Schedule

MAX_STEPS = 2_000_000
# Conditions are checked at the ends of steps, so no step may span much of the whole.
_STEPS_WITH_CONDITIONS = 200
_CHATTER = 30


class OutOfSteps(SolverError):
    pass


class Step(NamedTuple):
    """The moving variables from `start` up to, but not at, `end`. Valid until the next step."""

    start: float
    end: float
    interpolant: Callable[[], Callable[[np.ndarray], np.ndarray]]


class Flow:
    """`time` and `state` are those after the last step that was yielded."""

    def __init__(
        self,
        system: System,
        rtol: float,
        atol: np.ndarray,
        *,
        max_steps: int = MAX_STEPS,
        seed: int = 0,
        start: tuple[float, np.ndarray] | None = None,
    ) -> None:
        self.system, self.ode = system, Ode(system)
        self.rtol, self.max_steps = rtol, max_steps
        self.atol = atol
        self.ode.noise = np.where(self.ode.is_population, 1e6 * atol, 0.0)
        self.time, self.state = start or (0.0, system.state.copy())
        self.ode.inputs[:] = self.time, *self.state
        self.steps_taken = 0
        self.last_event = -math.inf
        self._dimension = self.ode.dimension
        self._solvers = _solvers.SolverPair(self.ode, rtol, atol)
        self._log_domain = LogDomain(system, rtol, atol)
        self.schedule = Schedule(self.ode.structure.timeline, system.value)
        # The times to stop at, the next one last, and the switch among them.
        self._stops: list[float] = []
        self._switch = math.inf
        self._watched = len(self.ode.structure.conditions.outputs)
        self._hasty_restarts = 0
        self._due = math.inf
        self._events = (
            _events.compile_events(system, counts=False) if system.network.events else None
        )
        self._stream = streams(seed, range(1)).T.copy()
        if self._events is not None and self.time > 0:
            _events.take_triggers_as_known(self._events, self.ode.inputs)
        self._fire_events()

    @property
    def moving(self) -> np.ndarray:
        return self.state[: self._dimension]

    @property
    def events_fired(self) -> int:
        return int(self._events.status[_events.FIRED]) if self._events else 0

    @property
    def notes(self) -> tuple[Note, ...]:
        notes = []
        if self._events is not None and self._events.status[_events.TIES]:
            message = "Events of equal priority were due at once. Their order was drawn at random."
            notes.append(Note("random-event-order", message))
        if self._log_domain.extinct:
            notes.append(self._underflow(list(self._log_domain.extinct)))
        return tuple(notes)

    def lost(self) -> Note | None:
        """About the populations that were taken as extinct, if they could grow in this state."""
        gone = self._log_domain.lost(self.time, self.state)
        return self._underflow(gone) if gone else None

    def _underflow(self, positions: list[int]) -> Note:
        names = [self.system.network.moving[position].id for position in positions]
        first = min(self._log_domain.extinct[position] for position in positions)
        message = (
            f"{listed(names)} fell by over 200 powers of ten, first at t = {first:.4g}, and is "
            "taken as extinct from then on."
        )
        return Note("underflow", message, names[0])

    def steps(self, end: float) -> Iterator[Step]:
        longest = (end - self.time) / _STEPS_WITH_CONDITIONS
        while self.time < end:
            stop = min(self._next_stop(end), self._due, end)
            # The rates keep their old form up to the last float before a switch.
            last = math.nextafter(stop, 0) if stop == self._switch else stop
            interrupted = yield from self._segment(last, longest if self._watched else math.inf)
            if not interrupted and self.time < stop:
                yield self._straight_to(stop, np.zeros(self._dimension))
            self._fire_events()

    def _next_stop(self, end: float) -> float:
        while self._stops and self._stops[-1] <= self.time:
            self._stops.pop()
        if not self._stops:
            self._switch = self.schedule.next_switch(self.time, end, self.state)
            last = min(math.nextafter(self._switch, 0), end)
            marks = self.schedule.marks(self.time, last, self.state)
            if marks[-1] == last and self._switch <= end:
                marks[-1] = self._switch
            self._stops = marks[::-1]
        return self._stops[-1]

    def _fire_events(self) -> None:
        if self._events is None:
            return
        inputs, fired = np.array([self.time, *self.state]), self.events_fired
        self._due = _events.fire_events(self._events, inputs, self._stream)
        if self._events.status[_events.FAULT]:
            raise _events.event_error(self.system.network, self._events, self.time)
        if self.events_fired > fired:
            reads = self.ode.structure.timeline.reads
            if not np.array_equal(self.state[reads], inputs[1:][reads]):
                self._stops = []
            self.state, self.last_event = inputs[1:], self.time
            self.ode.inputs[:] = inputs

    def _move_to(self, time: float, moving: np.ndarray, interpolant: Callable) -> Step:
        step = Step(self.time, time, interpolant)
        self.time = time
        self.state = (
            moving
            if len(self.state) == self._dimension
            else np.concatenate([moving, self.state[self._dimension :]])
        )
        self.steps_taken += 1
        if max(self.steps_taken, self.ode.calls / (4 + self._dimension / 8)) > self.max_steps:
            raise OutOfSteps(
                f"The ODE solver reached only t = {time:.6g} in {self.steps_taken:,} steps. The "
                "model changes very fast there, or a switch or event keeps flipping."
            )
        return step

    def _straight_to(self, time: float, slope: np.ndarray) -> Step:
        start, first = self.time, self.moving

        def line(times: np.ndarray) -> np.ndarray:
            return first + np.outer(times - start, slope)

        return self._move_to(time, line(np.array([time]))[0], lambda: line)

    def _segment(self, end: float, longest: float) -> Generator[Step, None, bool]:
        """Steps up to `end`, or else True at a flipped condition or the edge of a trough."""
        if not self._dimension:
            return False
        ode, log_domain, first_step = self.ode, self._log_domain, self.steps_taken
        self.state = log_domain.restart(self.time, self.state)
        ode.hold_absent(self.moving)
        slope = ode(self.time, self.moving)
        if not np.isfinite(slope).all():
            raise self._failure()
        if end - self.time <= 1e-14 * end + 1e-100:
            if self.time < end:
                yield self._straight_to(end, slope)
            return False
        before = ode.conditions(self.time, self.moving)[: self._watched] if self._watched else b""
        in_logs = len(log_domain.logged) > 0
        steps = functools.partial(log_domain.steps, ode) if in_logs else self._solvers.steps
        for solver in steps(self.time, self.moving, end, longest):
            if self._watched and ode.conditions(solver.t, solver.y)[: self._watched] != before:
                yield self._to_flip(solver, before, hasty=self.steps_taken - first_step < 3)
                return True
            yield self._move_to(solver.t, solver.y, solver.interpolant)
            if self.time < end and log_domain.has_changed(self.time, self.state):
                return True
        if self.time < end and in_logs:
            log_domain.give_up()
            return True
        if self.time < end:
            raise self._failure()
        return False

    def _to_flip(self, solver: _solvers.Solver | Unlogged, before: bytes, *, hasty: bool) -> Step:
        """Bisect for the first float at which a condition has flipped."""
        at, low, high, state = solver.interpolant(), self.time, solver.t, solver.y
        while low < (middle := (low + high) / 2) < high and high - low > 1e-17 * (
            solver.t - self.time
        ):
            candidate = at(np.array([middle]))[0]
            if self.ode.conditions(middle, candidate)[: self._watched] == before:
                low = middle
            else:
                high, state = middle, candidate
        # A rate that slides along its own switch would restart the solver without end.
        self._hasty_restarts += hasty
        if self._hasty_restarts > _CHATTER:
            self._watched = self.ode.structure.trigger_conditions
        return self._move_to(high, state, lambda: at)

    def _failure(self) -> SolverError:
        reason = self.ode.blame(self.time, self.moving)
        if reason is None:
            with np.errstate(all="ignore"):
                speed = np.abs(self.ode(self.time, self.moving)) / (
                    self.atol + self.rtol * np.abs(self.moving)
                )
            worst = int(np.argmax(np.nan_to_num(speed, nan=np.inf)))
            each = self.system.network.moving[worst]
            value = self.system.evaluate([each.stored / each.per], self.time, self.state)[0]
            reason = (
                f"{each.id} is {float(value):.6g} there and changes fastest: the solution may "
                "explode, or run into a singular rate."
            )
        return SolverError(f"The ODE cannot be integrated past t = {self.time:.6g}. {reason}")
