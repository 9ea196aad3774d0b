"""Siphons: sets of species that can never come back once they are all gone."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from sbmlosc.base._work import charge, metered, must_stop
from sbmlosc.codegen._graph import Graph, Node, in_order, substituted
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._job import Halt

Members = frozenset[int]

# The counted work after which a set is left as large as it is. Its loss is final all the same.
_SECONDS_TO_SHRINK = 1.0


def vanishing(system: System, nodes: Sequence[Node], known: Mapping[int, float]) -> np.ndarray:
    """Which nodes are surely 0 when the variables at these positions have these counts."""
    graph = Graph()

    def leaf(node: Node) -> Node:
        value = known.get(node.key - 1) if node.op == "input" else system.value(node.key)
        return graph.input(node.key) if value is None else graph.literal(value)

    return np.array([each.equals(0) for each in substituted(nodes, graph, leaf)], dtype=bool)


def inputs_of(nodes: Iterable[Node]) -> set[int]:
    """The positions of the variables that the nodes read."""
    return {node.key - 1 for node in in_order(nodes) if node.op == "input"}


class Siphons:
    """Of the channels with these `rates` and `steps`, shaped (channels, axes).

    `axes` has the position in the state of each axis's variable, and the steps that make up one count.
    """

    def __init__(
        self, system: System, rates: Sequence[Node], steps: np.ndarray, axes: dict[int, float]
    ) -> None:
        self._system, self._rates, self._changes = system, rates, steps != 0
        self._positions, self._denominators = list(axes), list(axes.values())
        axis = {position: k for k, position in enumerate(axes)}
        self._reads = [[axis[p] for p in inputs_of([rate]) if p in axis] for rate in rates]
        self._lengths = [len(in_order([rate])) for rate in rates]
        self._known: dict[tuple[int, tuple[tuple[int, float], ...]], bool] = {}

    def _may_fire(self, channel: int, known: Mapping[int, float]) -> bool:
        read = tuple((k, known[k]) for k in self._reads[channel] if k in known)
        if (channel, read) not in self._known:
            counts = {self._positions[k]: value / self._denominators[k] for k, value in read}
            rate = self._rates[channel]
            charge(2e4 + 4e3 * self._lengths[channel])
            self._known[channel, read] = not vanishing(self._system, [rate], counts)[0]
        return self._known[channel, read]

    def may_fire(self, known: Mapping[int, float]) -> np.ndarray:
        """The channels that are not ruled out when these axes have these values."""
        return np.array([self._may_fire(j, known) for j in range(len(self._rates))], dtype=bool)

    def frozen(self, known: Mapping[int, float]) -> dict[int, float]:
        """The largest part of these values that no reaction can change while it holds."""
        known = dict(known)
        while known:
            charge(5e3 * len(self._rates))
            changed = self._changes[self.may_fire(known)].any(axis=0)
            if not changed[list(known)].any():
                break
            known = {axis: value for axis, value in known.items() if not changed[axis]}
        return known

    def largest(self, axes: Iterable[int]) -> Members:
        """The largest siphon among these axes."""
        return frozenset(self.frozen(dict.fromkeys(axes, 0.0)))

    def shrunk(
        self, siphon: Members, order: Iterable[int], ok: Callable[[Members], bool]
    ) -> Members:
        """A least siphon within it that is still `ok`. Axes are dropped in this order."""
        for axis in order:
            if axis in siphon and not must_stop() and ok(smaller := self.largest(siphon - {axis})):
                siphon = smaller
        return siphon

    def around(self, axis: int, largest: Members) -> list[Members]:
        """Least siphons that hold this member of the `largest`."""
        upstream, waiting = {axis}, [axis]
        while waiting:
            for channel in np.flatnonzero(self._changes[:, waiting.pop()]):
                found = largest.intersection(self._reads[channel]) - upstream
                upstream |= found
                waiting += found
        order = sorted(upstream)
        orders = order, order[::-1]
        return [self.shrunk(frozenset(order), each, lambda kept: axis in kept) for each in orders]


def ways_to_die(system: System, positions: Sequence[int]) -> tuple[Halt, ...]:
    """For each of these species that can die out, a small set whose loss makes that final."""
    process = process_of(system)
    network, propensities = system.network, process.propensities
    # An event can bring back what it sets, unless that value is 0 too, as half of nothing is.
    settings = [each for event in network.events for each in event.assignments.items()]
    rates = [*propensities.rates, *(propensities.lower(value) for _, value in settings)]
    targets = np.eye(len(process.counted))[[network.index[name] for name, _ in settings]]
    steps = np.vstack([process.jumps.T.toarray(), targets])
    siphons = Siphons(system, rates, steps, dict.fromkeys(range(len(process.counted)), 1.0))
    largest = siphons.largest(np.flatnonzero(process.counted).tolist())
    with metered(_SECONDS_TO_SHRINK):
        least = [min(siphons.around(k, largest), key=len) for k in positions if k in largest]
    # What is absent from the start cannot die.
    present = (sorted(each) for each in least if process.start[list(each)].any())
    return tuple(dict.fromkeys(Halt(tuple(each)) for each in present))
