"""How the variables under rate rules move in a window of an exact run: along a cubic in time.

The cubic is that of a Bogacki-Shampine step. Put in their place, it turns whatever reads them into
a function of time.
"""

from collections.abc import Sequence

import numpy as np

from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import COMPARISONS, HELD, MOVING, TIMED, Node, behind, substituted
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._system import System

RTOL = 1e-7
# An error this large halves the step.
_HALVING = 4.0


class Curves:
    """Programs over the inputs (time, *state, end of the window, *outputs of `fit`, *tolerances).

    `fit` gives the step's error in units of what is allowed, its start, and four coefficients for
    each variable. `values` gives the variables at the time.
    """

    def __init__(self, system: System) -> None:
        network, lower = system.network, process_of(system).propensities.lower
        self.ruled = [i for i, q in enumerate(network.moving) if q.stored in network.rate_rules]
        self.rules = [lower(network.derivatives[index]) for index in self.ruled]
        self._graph, self._time = graph, time = lower.graph, lower.time
        self._variables, end = [lower.inputs[i] for i in self.ruled], 1 + len(lower.inputs)
        self.tolerances = slice(end + 3 + 4 * len(self.ruled), end + 3 + 5 * len(self.ruled))
        start, *kept = (graph.input(k, HELD) for k in range(end + 2, self.tolerances.stop))
        powers, atol = np.split(np.array(kept), [4 * len(self.ruled)])
        a, b, c, d = powers.reshape(4, -1)
        self.values = Program(a + (b + (c + d * (time - start)) * (time - start)) * (time - start))
        self.fit = Program(self._step(graph.input(end), atol) if self.ruled else [])

    def along(self, nodes: Sequence[Node]) -> list[Node]:
        return list(self._at(nodes, self._time, self.values.outputs))

    def _at(self, nodes: Sequence[Node], time: Node, values: Sequence[Node]) -> np.ndarray:
        new = {self._time: time, **dict(zip(self._variables, values, strict=True))}
        return np.array(substituted(nodes, self._graph, lambda leaf: new.get(leaf, leaf)))

    # numpy would warn of a NaN among the laws' literals.
    @np.errstate(all="ignore")
    def _step(self, end: Node, atol: np.ndarray) -> list[Node]:
        graph, time, rules = self._graph, self._time, self.rules
        size = np.vectorize(lambda node: graph.apply("abs", node))
        span, first, a = end - time, np.array(self._variables), np.array(rules)
        b = self._at(rules, time + 0.5 * span, first + a * (0.5 * span))
        c = self._at(rules, time + 0.75 * span, first + b * (0.75 * span))
        mean = (2 * a + 3 * b + 4 * c) / 9
        d = self._at(rules, end, last := first + mean * span)
        errors = size(6 * b + 8 * c - 5 * a - 9 * d) * (span / 72) / (atol + RTOL * size(last))
        # A slope that may vary far more than its samples did hides a pulse.
        window = {time: Range(time, end)}
        unseen = np.array([high - low for low, high in enclose(rules, window)]) - 4 * size(d - a)
        pulses = zip(1e4 * atol + 0.01 * size(last), unseen * span, strict=True)
        timed = (node for node in behind(rules, TIMED) if node.depends & (TIMED | MOVING) == TIMED)
        switches = enclose([node for node in timed if node.op in ("floor", *COMPARISONS)], window)
        breaks = (_HALVING * graph.apply("lt", *pair) for pair in (*pulses, *switches))
        bends = (3 * mean - 2 * a - d) / span, (a + d - 2 * mean) / (span * span)
        return [graph.fold("max", [*errors, *breaks], 0.0), time, *first, *a, *bends[0], *bends[1]]

    def stiffness(self, system: System, counts: np.ndarray) -> float:
        """The fastest rate at which a variable relaxes by itself, on average over these states."""
        slopes = zip(self.ruled, gradients(self.rules), strict=True)
        own = [each[1 + index] for index, each in slopes if 1 + index in each]
        decays = np.abs(system.evaluate_nodes(own, 0.0, counts))
        return max((np.nan_to_num(each, posinf=0.0).mean() for each in decays), default=0.0)
