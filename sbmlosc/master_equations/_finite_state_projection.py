"""A finite set of states that grows where probability leaves it.

States keep their numbers as the set grows. Those on its rim are listed but have no jumps, so they
collect whatever leaves: the finite state projection of B. Munsky and M. Khammash (2006),
J. Chem. Phys. 124, 044104.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._work import charge
from sbmlosc.codegen._kernels import kernel
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._routine import Routine, compiled, run
from sbmlosc.master_equations._gth_elimination import Elimination, Ordering, cost, dissect
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.stochastic._faults import rate_error
from sbmlosc.stochastic._run_state import ROUNDING, lowest_and_total

T = TypeVar("T")

# A broken state has a negative or undefined rate. At a goal the process is stopped on purpose.
_RIM, _INNER, _BROKEN, _GOAL = range(4)
# Every state leaks at this share of the fastest rate, so that no time overflows.
SLOWEST = 1e-270
# Paths from a landmark need only be followed well enough to show how long they stay away.
_LANDMARK_ERROR = 1e-3
ALTERNATIVES = "Use a smaller size, a larger max_states, simulate or linear_noise."


class TooLarge(UnsupportedError):
    """The states that matter do not fit."""


class Limits(NamedTuple):
    tolerance: float
    max_states: int

    def refuse_above(self, needed: float, reason: str = "") -> None:
        if needed > self.max_states:
            raise TooLarge(
                f"The master equation needs {reason or f'about {needed:.2g} states or more'}, and "
                f"the limit is {self.max_states:,}. {ALTERNATIVES}"
            )


class Goal(NamedTuple):
    """The points with `weights @ point <= level`."""

    weights: np.ndarray
    level: float


class _StateTable(NamedTuple):
    points: np.ndarray
    kinds: np.ndarray
    # By state and channel.
    targets: np.ndarray
    rates: np.ndarray
    # A hash table of state numbers, with -1 where it is free.
    slots: np.ndarray
    filled: np.ndarray
    # The states that a search has yet to visit, and the depth at which it met each, or -1.
    queue: np.ndarray
    arrivals: np.ndarray
    goal: Goal


class _Channels(NamedTuple):
    rates: Routine
    inputs: np.ndarray
    kept: np.ndarray
    denominators: np.ndarray
    steps: np.ndarray


@kernel
def _enter(table: _StateTable) -> int:
    """The number of the point in the first free row, which is listed if it is new."""
    new, points, mask = table.filled[0], table.points, len(table.slots) - 1
    code, height = 0, 0.0
    for axis in range(points.shape[1]):
        code = (code ^ points[new, axis]) * 0x2545F4914F6CDD1D
        code ^= code >> 32
        height += table.goal.weights[axis] * points[new, axis]
    while table.slots[code & mask] >= 0:
        other, same = table.slots[code & mask], True
        for axis in range(points.shape[1]):
            same &= points[other, axis] == points[new, axis]
        if same:
            return other
        code += 1
    table.slots[code & mask] = new
    if height <= table.goal.level:
        table.kinds[new] = _GOAL
    table.filled[0] += 1
    return new


@kernel
def _enter_again(table: _StateTable, count: int) -> None:
    for _ in range(count):
        _enter(table)


@kernel
def _spread(
    table: _StateTable, law: _Channels, seeds: np.ndarray, delays: np.ndarray, deepest: float
) -> float:
    """Search breadth first, each seed joining after its delay. Return the depth reached."""
    points, queue, arrivals, channels = table.points, table.queue, table.arrivals, len(law.steps)
    seed = head = tail = 0
    depth = 0.0
    while (seed < len(seeds) or head < tail) and table.filled[0] + channels < len(points):
        if head == tail or (seed < len(seeds) and delays[seed] <= arrivals[queue[head]]):
            state, depth, seed = seeds[seed], delays[seed], seed + 1
        else:
            state, depth, head = queue[head], arrivals[queue[head]], head + 1
        if depth > deepest:
            return deepest
        if table.kinds[state] != _RIM:
            continue
        for axis in range(points.shape[1]):
            law.inputs[1 + law.kept[axis]] = points[state, axis] / law.denominators[axis]
        run(law.rates, law.inputs)
        lowest, total = lowest_and_total(law.rates.outputs, channels)
        valid = lowest + ROUNDING * total >= 0 and total < math.inf
        table.kinds[state] = _INNER if valid else _BROKEN
        for channel in range(channels):
            if valid and law.rates.outputs[channel] > 0:
                for axis in range(points.shape[1]):
                    points[table.filled[0], axis] = points[state, axis] + law.steps[channel, axis]
                target = _enter(table)
                table.targets[state, channel] = target
                table.rates[state, channel] = law.rates.outputs[channel]
                if table.kinds[target] == _RIM and arrivals[target] < 0:
                    queue[tail], arrivals[target], tail = target, depth + 1, tail + 1
    return depth


class States:
    """State 0 is the start. The first `initial` states are those fewest jumps from it.

    `rates` is by state and channel. Only `inner` states have their jumps listed, and past those
    `outside` nothing is known. `landmarks` are states that must be weighed however rare they seem.
    """

    def __init__(
        self, lattice: Lattice, limits: Limits, initial: int, goal: Goal | None = None
    ) -> None:
        self.lattice, self.limits = lattice, limits
        channels, axes = lattice.steps.shape
        system = lattice.system
        key = ("state rates", system.channel_key, lattice.channels.tobytes())
        rates = compiled(system.network.memo(key, lambda: Program(lattice.nodes)), system)
        inputs = np.zeros(1 + len(lattice.process.start))
        self._law = _Channels(rates, inputs, lattice.kept, lattice.denominators, lattice.steps)
        self._goal, self.landmarks = goal or Goal(np.zeros(axes), -1.0), list[int]()
        self.points, self._kinds = np.zeros((0, axes), np.int64), np.zeros(0, np.int8)
        self._targets, self.rates = np.zeros((0, channels), np.int32), np.zeros((0, channels))
        # A network with many channels takes more memory for each state.
        self._most = int(limits.max_states * min(1.0, 100 / (channels + axes)))
        self._error, self._slope = math.inf, 1.0
        self.add(lattice.start)
        self._depth = self._search(np.zeros(1, dtype=np.int64), np.zeros(1), initial, math.inf)
        if self._kinds[0] == _BROKEN:
            raise self._bad_rate(0)

    def __len__(self) -> int:
        return len(self.points)

    @contextlib.contextmanager
    def _growing(self, room: int) -> Iterator[_StateTable]:
        """A table with room for this many states. Those that are listed in it are kept."""
        old = self.points, self._kinds, self._targets, self.rates
        new = [np.zeros((room, *each.shape[1:]), each.dtype) for each in old]
        for longer, array in zip(new, old, strict=True):
            longer[: len(self)] = array
        slots, filled = np.full(2 << room.bit_length(), -1, np.int32), np.zeros(1, np.int64)
        search = np.empty(room, np.int64), np.full(room, -1.0)
        fields: list[Any] = [*new, slots, filled, *search, self._goal]
        table = _StateTable(*fields)
        _enter_again(table, len(self))
        yield table
        self.points, self._kinds, self._targets, self.rates = (each[: filled[0]] for each in new)
        self.inner, self.at_goal = self._kinds == _INNER, self._kinds == _GOAL
        self.outside = ~(self.inner | self.at_goal)

    def add(self, point: np.ndarray) -> int:
        with self._growing(len(self) + 1) as table:
            table.points[len(self)] = point
            return int(_enter(table))

    def _search(self, seeds: np.ndarray, delays: np.ndarray, size: int, deepest: float) -> float:
        room = max(min(size, self._most), len(self)) + len(self.lattice.steps) + 1
        with self._growing(room) as table:
            return max(_spread(table, self._law, seeds, delays, deepest), 1.0)

    def matrix(self) -> scipy.sparse.coo_array:
        """The rates from state to state."""
        sources, channels = np.nonzero(self.rates)
        entries = self.rates[sources, channels], (sources, self._targets[sources, channels])
        return scipy.sparse.coo_array(entries, shape=(len(self), len(self)))

    def ordering(self, matrix: scipy.sparse.coo_array) -> Ordering:
        """The order of elimination, unless it costs more than `max_states` would in a plane."""
        ordering = dissect(self.points, np.abs(self.lattice.steps).max(axis=0, initial=1), matrix)
        charge(3e6 + 300 * matrix.nnz)
        stored, operations = cost(ordering)
        allowed = max(self.limits.max_states, 20_000)
        if stored > 400 * allowed or operations > 400 * allowed**1.5:
            raise TooLarge(
                f"The master equation needs at least {len(self):,} states in "
                f"{len(self.lattice.basis)} dimensions, which take {8e-9 * stored:.2g} GB and "
                f"{operations:.1g} operations: more than max_states = {self.limits.max_states:,} "
                f"allows. {ALTERNATIVES}"
            )
        return ordering

    def from_landmarks(self, factors: Elimination, usable: np.ndarray) -> np.ndarray:
        """For each state outside, the error to blame on paths from the `usable` landmarks."""
        marked = np.isin(np.arange(len(self)), self.landmarks) & usable
        return min(self.limits.tolerance / _LANDMARK_ERROR, 1.0) * factors.occupation(marked)

    def widen(self, blame: np.ndarray, tolerance: float) -> None:
        """Add states past the rim, deepest where the most error is blamed on it."""
        error, broken = float(blame.sum()), blame * (self._kinds == _BROKEN)
        if broken.sum() >= error / 2:
            raise self._bad_rate(int(broken.argmax()))
        if len(self) >= self._most:
            growing = self.points[blame.argmax()] / self.lattice.denominators
            raise TooLarge(
                f"The master equation needs more than {self._most:,} states: the error is still "
                f"{min(error, 1):.2g} with {self.lattice.ids[growing.argmax()]} up to "
                f"{growing.max():,.0f}. A population is large, or grows without bound. "
                + ALTERNATIVES
            )
        # The last round shows how fast the error falls with each layer of states.
        if error < self._error < math.inf:
            self._slope = max(math.log(self._error / error), 3.0) / self._depth
        elif self._error == math.inf or error > 0.01:
            self._slope = 3.0 / self._depth
        seeds = np.flatnonzero((blame > 0) & (self._kinds == _RIM))
        seeds = seeds[np.argsort(-blame[seeds], kind="stable")]
        delays = (math.log(blame[seeds[0]]) - np.log(blame[seeds])) / self._slope
        enough = math.log(blame[seeds[0]] * len(seeds) / tolerance) / self._slope + 1
        size = len(self) * (3 if len(self) < 20_000 else 2)
        self._depth = self._search(seeds, delays, size, enough if error < 0.01 else math.inf)
        self._error = error

    def refined(self, assess: Callable[[], tuple[T, np.ndarray]]) -> tuple[T, float]:
        """Widen until the error that `assess` blames on the states is within the tolerance."""
        while True:
            result, blame = assess()
            error = float(blame.sum())
            if not math.isfinite(error):
                raise SolverError(
                    "The rates of this model span more than floating point can hold, so the master "
                    "equation has no result that can be trusted."
                )
            if error <= self.limits.tolerance:
                return result, error
            del result
            self.widen(blame, self.limits.tolerance)

    def _bad_rate(self, state: int) -> SolverError:
        lattice = self.lattice
        counts = lattice.counts(self.points[state])
        rates = lattice.process.rates_at_counts(0.0, counts)[lattice.channels]
        worst = np.where(np.isfinite(rates), rates, -np.inf).argmin()
        where = [f"{i} = {n:g}" for i, n in zip(lattice.ids, counts[lattice.kept], strict=True)]
        reaction = lattice.process.channels[lattice.channels[worst]].reaction
        found = (
            f"The rate of reaction {reaction} is {rates[worst]:.6g} at the counts "
            f"{', '.join(where[:6])}, which can be reached."
        )
        return rate_error(lattice.system, reaction, rates[worst], counts.tolist(), found)
