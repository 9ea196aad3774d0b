"""Populations that fall very low and can grow back, as prey and infections do.

Below its absolute tolerance a solver has only noise, of either sign, and such a population would
multiply that noise. So while one is low, its logarithm is integrated instead.
"""

from collections.abc import Iterator

import numpy as np

from sbmlosc.codegen._system import System
from sbmlosc.odes._regrowth import Regrowth
from sbmlosc.odes._right_hand_side import Ode
from sbmlosc.odes._solvers import Interpolant, Solver, SolverPair

# A population this far below its floor is taken as extinct, before it underflows.
_EXTINCT = 1e-200
# A law such as (L/T)² overflows before that, though its rate per capita has long stopped changing.
_CLEAR_OF_OVERFLOW = 1e-30
_LOG_RANGE = -520.0, 200.0
# A logarithm climbs in a straight line, so one step could carry it far past where it acts on others.
_LONGEST_RISE = 3.0


class LogDomain:
    """`logged` are the positions of the variables to integrate as logarithms just now."""

    def __init__(self, system: System, rtol: float, atol: np.ndarray) -> None:
        self._rtol, self._atol = rtol, atol
        # Where the relative error would be a hundred times `rtol`.
        self._floors = 0.01 * atol / rtol
        self.logged = np.empty(0, dtype=int)
        # When each population that fell too far was set to 0.
        self.extinct: dict[int, float] = {}
        self._low = b""
        self._regrowth = Regrowth(system, self._floors, atol)

    def has_changed(self, time: float, state: np.ndarray) -> bool:
        """Whether, after a step, the solver must start anew. Cheap while nothing crosses a floor."""
        moving, logged = state[: len(self._floors)], self.logged
        if len(logged) and (moving[logged] < _EXTINCT * self._floors[logged]).any():
            return True
        if (low := (moving < self._floors).tobytes()) == self._low:
            return False
        self._low = low
        return not np.array_equal(self._regrowth.in_trough(time, state), logged)

    def restart(self, time: float, state: np.ndarray) -> np.ndarray:
        """Choose `logged`, and return the state to go on from."""
        state, heights = state.copy(), state[self.logged] / self._floors[self.logged]
        if (heights < _EXTINCT).any():
            gone = self.logged[heights < 1e20 * _EXTINCT]
            state[gone] = 0.0
            # Under a law such as T²/T², which has no value at 0, a trace stays for the plain solver.
            if not np.isfinite(self._regrowth.slopes(time, state)).all():
                state[gone] = _CLEAR_OF_OVERFLOW * self._floors[gone]
                self._regrowth.fading[gone] = True
            self.extinct = dict.fromkeys(gone.tolist(), time) | self.extinct
        self._low = (state[: len(self._floors)] < self._floors).tobytes()
        self.logged = self._regrowth.in_trough(time, state)
        state[self.logged] = np.abs(state[self.logged])
        return state

    def lost(self, time: float, state: np.ndarray) -> list[int]:
        """The extinct populations, if they could grow in this state."""
        gone = [each for each in self.extinct if abs(state[each]) < self._atol[each]]
        return gone if gone and self._regrowth.grows_now(time, state, np.array(gone)) else []

    def give_up(self) -> None:
        """For a population that reaches 0 in finite time, where its logarithm is singular."""
        self._regrowth.fading[self.logged] = True

    def steps(
        self, ode: Ode, time: float, moving: np.ndarray, end: float, longest: float
    ) -> Iterator["Unlogged"]:
        """As `SolverPair.steps`, with the `logged` variables as logarithms inside."""
        logged, floors = self.logged, self._floors[self.logged]

        def derivative(time: float, inner: np.ndarray) -> np.ndarray:
            values = _unlogged(inner, logged, floors)
            if not np.isfinite(slopes := ode(time, values)).all():
                values[logged] = np.maximum(values[logged], _CLEAR_OF_OVERFLOW * floors)
                slopes = ode(time, values)
            with np.errstate(all="ignore"):
                slopes[logged] /= values[logged]
            return slopes

        inner, atol, stop = moving.copy(), self._atol.copy(), end
        inner[logged], atol[logged] = np.log(moving[logged] / floors), self._rtol
        while time < stop:
            for solver in SolverPair(derivative, self._rtol, atol).steps(
                time, inner, stop, longest
            ):
                if (solver.y[logged] > inner[logged].clip(min=0.0) + _LONGEST_RISE).any():
                    halfway = (time + solver.t) / 2
                    stop = halfway if halfway < solver.t else time
                    break
                time, inner = solver.t, solver.y
                yield Unlogged(solver, logged, floors)
            else:
                stop = end if time == stop else time


def _unlogged(inner: np.ndarray, logged: np.ndarray, floors: np.ndarray) -> np.ndarray:
    values = inner.copy()
    values[..., logged] = floors * np.exp(inner[..., logged].clip(*_LOG_RANGE))
    return values


class Unlogged:
    """A solver's last step, in the model's own variables."""

    def __init__(self, solver: Solver, logged: np.ndarray, floors: np.ndarray) -> None:
        self._solver, self._logs = solver, (logged, floors)
        self.t, self.y = solver.t, _unlogged(solver.y, logged, floors)

    def interpolant(self) -> Interpolant:
        inner = self._solver.interpolant()
        return lambda times: _unlogged(inner(times), *self._logs)
