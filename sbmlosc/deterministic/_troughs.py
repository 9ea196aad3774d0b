"""Populations that fall very low and can grow back, as prey and infections do.

Below its absolute tolerance a solver has only noise, of either sign, and such a population would
multiply that noise. So while one is low, its logarithm is integrated instead.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sbmlosc.codegen._system import System
from sbmlosc.deterministic._ode import Ode
from sbmlosc.deterministic._solvers import Interpolant, Relay, Solver

# A population this far below its floor is taken as extinct, before it underflows.
_EXTINCT = 1e-200
_LOG_RANGE = -520.0, 200.0
# When one member of a group is low, the others are looked for within these factors of their floors.
_REACHES = (1.0, 1e3, 1e6)
_LARGEST_GROUP = 20
_PROBES = 40


class Troughs:
    """`logged` are the positions of the variables to integrate as logarithms just now."""

    def __init__(self, system: System, rtol: float, atol: np.ndarray) -> None:
        self._system, self._rtol, self._atol = system, rtol, atol
        # Where the relative error would be a hundred times `rtol`.
        self._floors = 0.01 * atol / rtol
        self.logged = np.empty(0, dtype=int)
        # When each population that fell too far was set to 0.
        self.extinct: dict[int, float] = {}
        self._low = b""
        self._regrows: dict[bytes, bool] = {}
        self._fading = np.zeros(len(atol), dtype=bool)

    @cached_property
    def _probe(self) -> Ode:
        return Ode(self._system)

    def has_changed(self, time: float, state: np.ndarray) -> bool:
        """Whether, after a step, the solver must start anew. Cheap while nothing crosses a floor."""
        moving, logged = state[: len(self._floors)], self.logged
        if len(logged) and (moving[logged] < _EXTINCT * self._floors[logged]).any():
            return True
        if (low := (moving < self._floors).tobytes()) == self._low:
            return False
        self._low = low
        return not np.array_equal(self._in_trough(time, state), logged)

    def restart(self, time: float, state: np.ndarray) -> np.ndarray:
        """Choose `logged`, and return the state to go on from."""
        state, heights = state.copy(), state[self.logged] / self._floors[self.logged]
        if (heights < _EXTINCT).any():
            gone = self.logged[heights < 1e20 * _EXTINCT]
            state[gone] = 0.0
            self.extinct = dict.fromkeys(gone.tolist(), time) | self.extinct
        self._low = (state[: len(self._floors)] < self._floors).tobytes()
        self.logged = self._in_trough(time, state)
        state[self.logged] = np.abs(state[self.logged])
        return state

    def give_up(self) -> None:
        """For a population that reaches 0 in finite time, where its logarithm is singular."""
        self._fading[self.logged] = True

    def _slopes(self, time: float, state: np.ndarray, zeroed: np.ndarray) -> np.ndarray:
        moving = state[: len(self._floors)].copy()
        moving[zeroed] = 0.0
        self._probe.inputs[1:] = state
        return self._probe(time, moving)

    def _in_trough(self, time: float, state: np.ndarray) -> np.ndarray:
        moving = state[: len(self._floors)]
        low = (moving > 0) & (moving < self._floors) & ~self._fading
        found = np.zeros(len(moving), dtype=bool)
        for reach in _REACHES:
            if not low.any():
                break
            near = np.flatnonzero((moving < reach * self._floors) & (moving > -100 * self._atol))
            # The largest set of them that nothing else feeds.
            while len(near) and (fed := self._slopes(time, state, near)[near] != 0).any():
                near = near[~fed]
            if low[near].any():
                for group, sources in self._groups(time, state, near, low):
                    if self._can_grow(time, state, group, sources):
                        found[sources] = True
                    else:
                        self._fading[group] = True
                low[near] = False
        return np.flatnonzero(found & (moving != 0))

    def _linearised(
        self, time: float, state: np.ndarray, zeroed: np.ndarray, members: np.ndarray
    ) -> np.ndarray:
        """The Jacobian among `members` where all of `zeroed` are 0."""
        state, columns = state.copy(), []
        state[zeroed] = 0.0
        for member in members:
            state[member] = few = 1e-6 * self._floors[member]
            columns.append(self._slopes(time, state, zeroed[:0])[members] / few)
            state[member] = 0.0
        return np.transpose(columns)

    def _groups(
        self, time: float, state: np.ndarray, closed: np.ndarray, low: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Variables that feed each other, one of them low; and these with all that feed them."""
        feeds = self._linearised(time, state, closed, closed) != 0
        labels = connected_components(feeds, connection="strong")[1]
        for label in np.unique(labels[low[closed]]):
            members = np.flatnonzero(labels == label)
            sources = breadth_first_order(feeds, members[0], return_predecessors=False)
            yield closed[members], closed[sources]

    def _can_grow(
        self, time: float, state: np.ndarray, group: np.ndarray, sources: np.ndarray
    ) -> bool:
        """Whether it multiplies here, or at any of some far-flung times and states."""

        def multiplies(time: float, state: np.ndarray) -> bool:
            matrix = self._linearised(time, state, sources, group)
            if not np.isfinite(matrix).all():
                return False
            return bool(np.linalg.eigvals(matrix).real.max() > 1e-9 * np.abs(matrix).max())

        def probes() -> Iterator[tuple[float, np.ndarray]]:
            yield from ((time, state), (0.0, self._system.state))
            random, usual = np.random.default_rng(0), np.ones(len(state))
            usual[: len(self._floors)] = 1e6 * self._floors
            usual = np.where(np.abs(state) > 1e-6 * usual, state, usual)
            for _ in range(_PROBES):
                yield (
                    (time or 1.0) * 10 ** random.uniform(-3, 3),
                    usual * 1e4 ** random.integers(-1, 2, len(state)),
                )

        if (key := group.tobytes()) not in self._regrows:
            small = len(group) <= _LARGEST_GROUP
            self._regrows[key] = small and any(multiplies(*probe) for probe in probes())
        return self._regrows[key]

    def steps(
        self, ode: Ode, time: float, moving: np.ndarray, end: float, longest: float
    ) -> Iterator["Unlogged"]:
        """As `Relay.steps`, with the `logged` variables as logarithms inside."""
        logged, floors = self.logged, self._floors[self.logged]

        def derivative(time: float, inner: np.ndarray) -> np.ndarray:
            values = _unlogged(inner, logged, floors)
            slopes = ode(time, values)
            with np.errstate(all="ignore"):
                slopes[logged] /= values[logged]
            return slopes

        start, atol = moving.copy(), self._atol.copy()
        start[logged], atol[logged] = np.log(moving[logged] / floors), self._rtol
        for solver in Relay(derivative, self._rtol, atol).steps(time, start, end, longest):
            yield Unlogged(solver, logged, floors)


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
