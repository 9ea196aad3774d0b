"""The times at which a solver must stop, so that it steps over no switch and no pulse.

What depends on time alone is known in advance. Interval arithmetic shows where it cannot change,
and the rest of the time axis is cut finer until every change is pinned down.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbmlosc.codegen._graph import CLOCK, COMPARISONS, MOVING, Node, evaluate, in_order
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._kernels import call, kernel
from sbmlosc.codegen._program import Parameters, Program

_MAX_CELLS = 4096
# A cell is too long while a smooth function may move by more than this share of its range in it.
_LARGEST_SWING = 0.4
_STEPS = ("floor", *COMPARISONS)


class Timeline:
    """The parts of some outputs that depend on time, and on nothing that moves."""

    def __init__(self, time: Node, outputs: Sequence[Node], inputs: int) -> None:
        nodes = in_order(outputs, lambda node: node.depends & CLOCK)
        timed = [node for node in nodes if node.depends & (CLOCK | MOVING) == CLOCK]
        steps = [node for node in timed if node.op in _STEPS]
        used = _in_use(nodes, outputs)
        self.curves = [
            time.graph.select(used[node], node, 0.0) for node in timed if _is_curved(node)
        ]
        span = {time: Range(time, time.graph.input(inputs, CLOCK))}
        self.step_ranges = Program([end for each in enclose(steps, span) for end in each])
        self.curve_ranges = [end for each in enclose(self.curves, span) for end in each]
        # Positions in the state. A schedule holds for as long as these keep their values.
        self.reads = [
            n.key - 1 for n in in_order([*steps, *self.curves]) if n.op == "input" and n.key
        ]


def _in_use(nodes: list[Node], outputs: Sequence[Node]) -> dict[Node, Node]:
    """For each node, one that is 0 at times when it is only in branches that are not taken."""
    used = {output: output.graph.literal(1.0) for output in outputs}
    for node in reversed(nodes):
        if not node.depends & CLOCK:
            continue
        apply, needs = node.graph.apply, [used[node]] * len(node.args)
        if node.op == "select" and not node.args[0].depends & MOVING:
            needs[1:] = (
                apply("select", node.args[0], *pair) for pair in ((needs[0], 0.0), (0.0, needs[0]))
            )
        for arg, need in zip(node.args, needs, strict=True):
            used[arg] = apply("max", used.get(arg, need), need)
    return used


def _is_curved(node: Node) -> bool:
    if node.op == "mul":
        return all(arg.depends & CLOCK for arg in node.args)
    if node.op == "div":
        return bool(node.args[1].depends & CLOCK)
    return node.op not in ("input", "add", "sub", "neg", "select", "min", "max", *_STEPS)


class Schedule:
    def __init__(self, timeline: Timeline, parameters: Parameters) -> None:
        self._timeline, self._parameters = timeline, parameters
        self._constants = timeline.step_ranges.constants(parameters)
        self._ranges = np.zeros((2, len(timeline.step_ranges.outputs)))

    def next_switch(self, start: float, end: float, state: np.ndarray) -> float:
        """The first float in (start, end] at which a condition or floor has a new value, or inf."""
        if not self._ranges.size:
            return math.inf
        inputs, address = np.array([start, *state, end]), self._timeline.step_ranges.quick_address
        return float(_next_switch(address, inputs, self._constants, self._ranges))

    def marks(self, start: float, end: float, state: np.ndarray) -> list[float]:
        """Times after `start` between which no smooth function hides a pulse.

        The last is `end`, or an earlier time if there would be too many.
        """
        while self._timeline.curves and end - start > 1e-9 * end:
            marks = self._subdivide(start, end, state)
            if marks is not None:
                return [*marks, end]
            end = start + (end - start) / 16
        return [end]

    def _subdivide(self, start: float, end: float, state: np.ndarray) -> list[float] | None:
        def values(nodes: list[Node], low: np.ndarray, high: np.ndarray) -> np.ndarray:
            results = evaluate(nodes, [low, *state, high], self._parameters)
            return np.array([np.broadcast_to(each, low.shape) for each in results])

        timeline, marks = self._timeline, []
        low, high = np.array([start]), np.array([end])
        least = most = np.full((len(timeline.curves), 1), np.nan)
        while len(low):
            middle = (low + high) / 2
            probes = np.concatenate([low, middle, high])
            samples = values(timeline.curves, probes, probes)
            samples[~np.isfinite(samples)] = np.nan
            least = np.fmin(least, np.fmin.reduce(samples, axis=1, keepdims=True))
            most = np.fmax(most, np.fmax.reduce(samples, axis=1, keepdims=True))
            bounds = values(timeline.curve_ranges, low, high)
            with np.errstate(all="ignore"):
                allowed = _LARGEST_SWING * (most - least) + 1e-9 * np.abs(most)
                long = (bounds[1::2] - bounds[::2] > allowed).any(axis=0)
            long &= high - low > 1e-11 * end
            marks += middle[long].tolist()
            if len(marks) > _MAX_CELLS:
                return None
            low, high = np.append(low[long], middle[long]), np.append(middle[long], high[long])
        return sorted(marks)


@kernel
def _next_switch(
    address: int, inputs: np.ndarray, constants: np.ndarray, ranges: np.ndarray
) -> float:
    low, end = inputs[0], inputs[-1]
    width, finest, false_alarms = end - low, 1e-30 * (end - low), 0
    inputs[-1] = low
    call(address, inputs, constants, ranges[1], 0)
    while low < end:
        nearest = max(np.nextafter(low, math.inf), low + finest)
        high = min(max(low + width, nearest), end)
        inputs[0], inputs[-1] = high if high <= nearest else low, high
        call(address, inputs, constants, ranges[0], 0)
        differs = False
        for row in range(ranges.shape[1]):
            differs |= ranges[0, row] != ranges[1, row] and ranges[1, row] == ranges[1, row]
        if differs and high <= nearest:
            return high
        if differs:
            width = min(width, high - low) / 2
            continue
        if high <= nearest:
            # Bounds that never close, as for sin(t) <= sin(t), leave only sampling.
            false_alarms += 1
            finest = finest if false_alarms % 1000 else 2 * (high - low)
        low, width = high, 2 * (high - low)
    return math.inf
