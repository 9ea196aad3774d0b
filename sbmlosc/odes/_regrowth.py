"""Which of the low populations nothing else feeds, and could grow back by their own numbers."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sbmlosc.codegen._system import System
from sbmlosc.odes._births import has_births
from sbmlosc.odes._right_hand_side import Ode

# When one member of a group is low, the others are looked for within these factors of their floors.
_REACHES = (1.0, 1e3, 1e6)
# In floors. Not quite 0, where a law such as X log(K/X) has no value.
_NEXT_TO_NONE, _NO_FLOW = 1e-280, 1e-240
# An inflow that holds a population at less than this share of its floor does not feed it.
_TRICKLE = 1e-3


class Regrowth:
    """A variable is low below its entry of `floors`. Those marked `fading` are left alone."""

    def __init__(self, system: System, floors: np.ndarray, atol: np.ndarray) -> None:
        self._system, self._floors, self._atol = system, floors, atol
        self.fading = np.zeros(len(floors), dtype=bool)
        # The fastest fall per capita that each has shown near its floor.
        self._declines = np.zeros(len(floors))

    @cached_property
    def _probe(self) -> Ode:
        return Ode(self._system)

    def in_trough(self, time: float, state: np.ndarray) -> np.ndarray:
        """The positions of the low populations that could come back, and of all that feed them."""
        floors, moving = self._floors, state[: len(self._floors)]
        low = (moving > 0) & (moving < floors) & ~self.fading
        found = np.zeros(len(moving), dtype=bool)
        if (clear := low & (moving > self._atol)).any():
            falls = -self.slopes(time, state)[clear] / moving[clear]
            self._declines[clear] = np.fmax(self._declines[clear], falls)
        for reach in _REACHES:
            if not low.any():
                break
            near = np.flatnonzero((moving < reach * floors) & (moving > -100 * self._atol))
            closed = self._unfed(time, state, near)
            if low[closed].any():
                found[list(self._regrowing(time, state, closed, low))] = True
                low[closed] = False
        return np.flatnonzero(found & (moving != 0))

    def grows_now(self, time: float, state: np.ndarray, members: np.ndarray) -> bool:
        return _unstable(np.nan_to_num(self._linearised(time, state, members)))

    def slopes(self, time: float, state: np.ndarray) -> np.ndarray:
        self._probe.inputs[1:] = state
        return self._probe(time, state[: len(self._floors)])

    def _without(self, state: np.ndarray, members: np.ndarray) -> np.ndarray:
        state = state.copy()
        state[members] = _NEXT_TO_NONE * self._floors[members]
        return state

    def _unfed(self, time: float, state: np.ndarray, members: np.ndarray) -> np.ndarray:
        """The largest set of them that nothing else feeds."""
        trickles = self._floors * (_TRICKLE * self._declines + _NO_FLOW)
        while len(members):
            inflows = self.slopes(time, self._without(state, members))
            if (unfed := (np.abs(inflows) <= trickles)[members]).all():
                break
            members = members[unfed]
        return members

    def _linearised(self, time: float, state: np.ndarray, members: np.ndarray) -> np.ndarray:
        """The Jacobian among `members`, where all of them are gone."""
        state, columns = self._without(state, members), []
        inflows = self.slopes(time, state)
        for member in members:
            gone, state[member] = state[member], 1e-6 * self._floors[member]
            flows = (self.slopes(time, state) - inflows)[members]
            flows[np.abs(flows) < _NO_FLOW * self._floors[members]] = 0.0
            columns.append(flows / state[member])
            state[member] = gone
        return np.transpose(columns)

    def _regrowing(
        self, time: float, state: np.ndarray, closed: np.ndarray, low: np.ndarray
    ) -> Iterator[int]:
        """Goes through the groups of variables that feed each other, and have a low member."""
        network, matrix = self._system.network, self._linearised(time, state, closed)
        feeds, stored = matrix != 0, [network.moving[each].stored for each in closed]
        moving = {each.stored for each in network.moving}
        for row, member in enumerate(closed):
            # Time or an event may have cut a link for now, as in a lockdown.
            if (reads := network.reads(network.derivatives[member])) - moving:
                feeds[row] |= [each in reads for each in stored]
        labels = connected_components(feeds, connection="strong")[1]
        for label in np.unique(labels[low[closed]]):
            group = np.flatnonzero(labels == label)
            if self._can_grow(closed[group], matrix[np.ix_(group, group)]):
                yield from closed[breadth_first_order(feeds, group[0], return_predecessors=False)]
            else:
                self.fading[closed[group]] = True

    def _can_grow(self, group: np.ndarray, linearised: np.ndarray) -> bool:
        """With births of its own it can, unless its rates read nothing else and it now shrinks."""
        network = self._system.network
        if not has_births(self._system, group, self._floors):
            return False
        own = {network.moving[each].stored for each in group}
        coupled = any(network.reads(network.derivatives[each]) - own for each in group)
        return coupled or not np.isfinite(linearised).all() or _unstable(linearised)


def _unstable(linearised: np.ndarray) -> bool:
    return bool(np.linalg.eigvals(linearised).real.max() > 1e-9 * np.abs(linearised).max())
