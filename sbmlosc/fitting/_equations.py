"""The equations of the filter, as programs: the linear noise approximation, a reading and an event.

All three read a frame, whose rows are the time, the means, the upper triangle of the covariance,
what only events change, the inputs, whether the scatter moves the mean, and the three details of a
stop. Each lane has its own inputs.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, Symbol

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.codegen._derivatives import Gradient, gradients
from sbmlosc.codegen._graph import HELD, MOVING, TIMED, Graph, Node, evaluate, substituted
from sbmlosc.codegen._lowering import Lowering
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._system import System
from sbmlosc.fitting._problem import Column
from sbmlosc.model._network import SIZE, TIME, reached

# The covariance has half the square of this in equations, and compiling takes too long beyond it.
MOST_VARIABLES = 60
# As a share of a column's variance. It keeps a reading finite that the model knows exactly.
LEAST_VARIANCE = 1e-12


class Equations:
    """`inputs` are ids, and the first is the size. `firings` are the events that fire together."""

    def __init__(
        self,
        system: System,
        columns: Sequence[Column],
        inputs: Sequence[str],
        firings: Sequence[tuple[int, ...]],
    ) -> None:
        self._system, network, graph = system, system.network, Graph()
        sources = dict(zip((q.stored for q in network.moving), network.derivatives, strict=True))
        # Only the variables on which the readings depend are followed.
        assigned = [x for event in network.events for x in event.assignments.values()]
        read = [x for each in columns for x in (each.mean, each.error)]
        acting = reached([*assigned, *read], {**network.rules, **sources})
        self.variables = [each for each in network.moving if each.stored in acting]
        self.dimension = n = len(self.variables)
        if n > MOST_VARIABLES:
            chains = " Each delay adds five or more." * bool(network.delays)
            raise UnsupportedError(
                f"The readings depend on {n} variables, and a fit handles {MOST_VARIABLES} at "
                f"most.{chains} Fit a smaller part of the model."
            )
        self.counted = np.array([q.stored in network.reacting for q in self.variables], dtype=bool)
        self.pairs = list(itertools.combinations_with_replacement(range(n), 2))
        self.moving, held = n + len(self.pairs), network.variables[len(network.moving) :]
        self.diagonal = n + np.flatnonzero([i == j for i, j in self.pairs])
        self.first_input = 1 + self.moving + len(held)
        self.rows = self.first_input + len(inputs) + 4
        rows = [graph.input(k, MOVING if k <= self.moving else HELD) for k in range(1, self.rows)]
        self._graph, self._means, self._size = graph, rows[:n], rows[self.first_input - 1]
        self._covariance = dict(zip(self.pairs, rows[n:], strict=False))
        self._covariance |= {(j, i): node for (i, j), node in self._covariance.items()}
        self._state = dict(zip((q.stored for q in self.variables), rows, strict=False))
        self._state |= zip((q.stored for q in held), rows[self.moving :], strict=False)
        self._bends, self._kind, self._reading, self._is_drawn = rows[-4:]

        at_start = self._at_start(dict(zip(inputs, rows[self.first_input - 1 :], strict=False)))
        self._initial = [*map(at_start, self._state)]
        leaves = {TIME: graph.input(0, TIMED), **self._state}
        rules = {symbol: rule for symbol, rule in network.rules.items() if network.reads(symbol)}
        self._lower = Lowering(graph, rules, lambda s: leaves.get(s) or at_start(s), regroup=True)
        drift = [self._lower(sources[each.stored]) for each in self.variables]
        self.slope, self.update = Program(self._slope(drift)), Program(self._update(columns))
        self.jump = Program(self._jump(firings)) if firings else None

    def _at_start(self, inputs: dict[str, Node]) -> Lowering:
        """The values at t = 0, through which an input reaches all that the file computes from it."""
        system, network = self._system, self._system.network
        formulas = {**network.initial, **network.rules, TIME: sympy.S.Zero}
        given = {name: self._graph.literal(x) for name, x in system.overrides.items()} | inputs
        leaves = {SIZE: given.pop(next(iter(inputs)))}
        for name, node in given.items():
            if quantity := network.quantities.get(name):
                leaves[symbol := Symbol(f"given({name})")] = node
                formulas[quantity.stored] = symbol * quantity.per
            else:
                leaves[Symbol(name)] = node
        # What is left has no value, and the system says so.
        return Lowering(
            self._graph, formulas, lambda s: leaves.get(s) or self._graph.literal(system.value(s))
        )

    def origin(self, inputs: np.ndarray) -> np.ndarray:
        """The frame at t = 0, for inputs shaped (inputs, lanes)."""
        frame = np.zeros((self.rows, inputs.shape[1]))
        frame[self.first_input : -4] = inputs
        frame[-4] = 1.0
        values = evaluate(self._initial, frame, float)
        for node, value in zip(self._state.values(), values, strict=True):
            frame[node.key] = value
        return frame

    def left_alone(self, origin: np.ndarray, time: float = 0.0) -> np.ndarray:
        """As origins for a run with no readings, whose mean follows the ODE however wide it scatters."""
        frames = origin[None].copy()
        frames[0, 0], frames[0, -4] = time, 0.0
        return frames

    def _times_covariance(self, row: Gradient, column: int) -> Node:
        return self._graph.sum(x * self._covariance[k - 1, column] for k, x in row.items())

    def _at_least_zero(self, nodes: list[Node]) -> list[Node]:
        """A reading can pull a mean below 0, where rates have no meaning. They are read at 0 then."""
        graph, counted = self._graph, itertools.compress(self._means, self.counted)
        raised = {mean: graph.apply("max", mean, 1e-9 / self._size) for mean in counted}
        return substituted(nodes, graph, lambda leaf: raised.get(leaf, leaf))

    def _slope(self, drift: list[Node]) -> list[Node]:
        """dx/dt = f(x), and dP/dt = J P + P Jᵀ + B / size."""
        graph, lower, network = self._graph, self._lower, self._system.network
        jacobian = gradients(drift)
        self.is_linear = network.autonomous and not any(
            x.depends & MOVING for row in jacobian for x in row.values()
        )
        noise = dict.fromkeys(self.pairs, graph.literal(0.0))
        for channel in self._system.channels()[0]:
            change, own = channel.change, enumerate(each.stored for each in self.variables)
            steps = [(k, change[symbol]) for k, symbol in own if symbol in change]
            for (i, first), (j, second) in itertools.combinations_with_replacement(steps, 2):
                rate = graph.apply("abs", lower(channel.rate)) * (1.0 / self._size)
                noise[i, j] += lower(first * second) * rate
        self.has_noise = not all(each.equals(0) for each in noise.values())
        product = self._times_covariance
        spread = [product(jacobian[i], j) + product(jacobian[j], i) + noise[i, j] for i, j in noise]
        drift = [f + self._curvature(row) for f, row in zip(drift, jacobian, strict=True)]
        return self._at_least_zero([*drift, *spread])

    def _curvature(self, row: Gradient) -> Node:
        """What the scatter adds to the mean of a function with this gradient.

        Without it, a fit makes a cycle too damped. It fades where the scatter is too wide for it.
        """
        graph, second = self._graph, dict(zip(row, gradients([*row.values()]), strict=True))
        term = graph.sum(self._times_covariance(x, k - 1) for k, x in second.items())
        bent = (k - 1 for k, x in second.items() if x)
        width = graph.sum(
            self._covariance[i, i] / (self._means[i] * self._means[i] + 1e-300) for i in bent
        )
        return term * (0.5 * self._bends / (1.0 + width * width))

    def _chosen(self, options: Sequence[Node], first: int = 0, step: int = 1) -> Node:
        """The option of the stop's kind."""
        chosen = options[0]
        for k, option in enumerate(options[1:], start=1):
            is_meant = self._graph.apply("eq", self._kind, first + step * k)
            chosen = self._graph.select(is_meant, option, chosen)
        return chosen

    def _update(self, columns: Sequence[Column]) -> list[Node]:
        """Kalman's update by one reading; then what was predicted of it, and with what variance."""
        graph, zero = self._graph, self._graph.literal(0.0)
        means = [self._lower(each.mean) for each in columns]
        slopes = gradients(means)
        read = sorted(set().union(*slopes))
        row = {k: self._chosen([each.get(k, zero) for each in slopes]) for k in read}
        mean = self._chosen(means) + self._curvature(row)
        # A plain sum of species is read as it stands, so that a linear model stays linear.
        if any(x.depends & MOVING for x in row.values()):
            mean, *entries = self._at_least_zero([mean, *row.values()])
            row = dict(zip(read, entries, strict=True))
        errors = [(self._lower(each.error), LEAST_VARIANCE * each.spread**2) for each in columns]
        shared = [self._times_covariance(row, i) for i in range(self.dimension)]
        own = graph.apply("max", graph.sum(x * shared[k - 1] for k, x in row.items()), 0.0)
        variance = own + self._chosen([error * error + least for error, least in errors])
        drawn = self._reading * graph.apply("sqrt", variance)
        surprise = graph.select(self._is_drawn, drawn, self._reading - mean)
        gains = [each * (1.0 / variance) for each in shared]
        return [
            *(x + gain * surprise for x, gain in zip(self._means, gains, strict=True)),
            *(self._covariance[i, j] - gains[i] * shared[j] for i, j in self.pairs),
            mean,
            variance,
        ]

    def _jump(self, firings: Sequence[tuple[int, ...]]) -> list[Node]:
        """x becomes g(x), and P becomes G P Gᵀ. The kinds of these stops count down from −2."""
        network, options = self._system.network, []
        for firing in firings:
            assigned: dict[Symbol, Expr] = {}
            for name, value in (x for k in firing for x in network.events[k].assignments.items()):
                assigned[network.quantities[name].stored] = value * network.quantities[name].per
            options.append([self._lower(assigned.get(symbol, symbol)) for symbol in self._state])
        new = [self._chosen(each, -2, -1) for each in zip(*options, strict=True)]
        means, held = new[: self.dimension], new[self.dimension :]
        slopes, product = gradients(means), self._times_covariance
        covariance = [
            self._graph.sum(x * product(slopes[i], k - 1) for k, x in slopes[j].items())
            for i, j in self.pairs
        ]
        return [*means, *covariance, *held]
