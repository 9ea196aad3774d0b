"""The ODE and its rates as functions of the state and of a factor on each parameter.

The factors are all 1. So a derivative by one is a derivative by the parameter's
logarithm, through every rule, initial assignment and conserved total that the parameter enters.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
from sympy import Symbol

from sbmlosc.attractors._equilibria import newton_for
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import COMPARISONS, Graph, Node, evaluate, in_order
from sbmlosc.codegen._lowering import Lowering
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import number
from sbmlosc.model._network import SIZE, TIME
from sbmlosc.odes._conservation import reduction_of

# The relative step of a central difference of exact derivatives.
_STEP = 1e-5
# States are taken a few at a time, so that no more numbers than this are held at once.
_MOST_NUMBERS = 4_000_000


class Functions:
    """Nodes over (*state, *factors), with their derivatives."""

    def __init__(self, nodes: Sequence[Node], traces: np.ndarray, factors: int) -> None:
        """`traces` has, for each variable, a level that cannot be told from 0."""
        self.nodes, self._traces, self._ones = nodes, traces, [1.0] * factors
        self._inputs = len(traces) + factors
        found = gradients(nodes)
        self._entries = [slope for each in found for slope in each.values()]
        self._rows = np.repeat(np.arange(len(nodes)), [len(each) for each in found])
        self._columns = np.array([key for each in found for key in each], dtype=int)

    def _evaluated(self, nodes: Sequence[Node], states: np.ndarray) -> np.ndarray:
        """Where a variable is 0 inside a fractional power or its logarithm, the limit from above."""
        values = np.full((len(nodes), len(states)), math.nan)
        is_absent = np.abs(states) <= self._traces
        for each in (states, np.where(is_absent, 1e-60 * self._traces, states)):
            if (missing := ~np.isfinite(values)).any():
                found = evaluate(nodes, [*each.T, *self._ones], float)
                values[missing] = np.array(np.broadcast_arrays(*found, each[:, 0])[:-1])[missing]
        return values

    def at(self, states: np.ndarray) -> np.ndarray:
        """Shaped (states, nodes)."""
        return self._evaluated(self.nodes, states).T

    def slopes(self, state: np.ndarray) -> np.ndarray:
        """Shaped (nodes, inputs)."""
        matrix = np.zeros((len(self.nodes), self._inputs))
        matrix[self._rows, self._columns] = self._evaluated(self._entries, state[None])[:, 0]
        return matrix

    def pull(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of Σ weights × nodes, shaped (states, inputs)."""
        count = len(self._entries)
        places = self._columns, np.arange(count)
        summing = scipy.sparse.csr_array((np.ones(count), places), shape=(self._inputs, count))
        parts = []
        for first in range(0, len(states), length := 1 + _MOST_NUMBERS // (count + 1)):
            some = slice(first, first + length)
            factors = weights[some].T[self._rows]
            with np.errstate(invalid="ignore"):
                terms = np.where(
                    factors != 0, factors * self._evaluated(self._entries, states[some]), 0
                )
            parts.append((summing @ terms).T)
        return np.concatenate(parts)


class Slopes(NamedTuple):
    """d ln y / d ln p for each factor, and each channel's share of the noise."""

    period: np.ndarray
    quality_factor: np.ndarray
    shares: np.ndarray


class Parameters:
    """`system` is an autonomous part of `whole`, and `ids` are what may be set in the whole.

    After their factors come those of the `held` variables, which events have left where they are.
    """

    def __init__(self, whole: System, system: System, ids: Sequence[str], noisy: bool) -> None:
        self.system, network, graph = system, system.network, Graph()
        self.dimension = dimension = len(network.moving)
        self.held = whole.network.variables[len(whole.network.moving) :]
        newton = newton_for(system)
        # For each variable, a level below which its size is no measure of how far it may move.
        self.floors = np.where(newton.signed, 1e-3, 1e-8) * newton.scales
        self._functions = partial(Functions, traces=self.floors, factors=len(ids) + len(self.held))
        factors = {
            Symbol(f"factor({name})"): graph.input(dimension + k) for k, name in enumerate(ids)
        }
        definitions = dict(whole.network.initial)
        for name, value in whole.overrides.items():
            quantity = whole.network.quantities[name]
            definitions[quantity.stored] = number(value) * quantity.per
        for name, factor in zip(ids, factors, strict=True):
            definitions[whole.network.quantities[name].stored] *= factor
        factors[TIME] = graph.literal(0.0)
        at_start = Lowering(
            graph,
            definitions | dict(whole.network.rules),
            lambda symbol: factors.get(symbol) or graph.literal(math.nan),
        )
        leaves = {each.stored: graph.input(k) for k, each in enumerate(network.moving)}
        leaves[SIZE] = graph.literal(system.omega)
        held = {q.stored: graph.input(dimension + len(ids) + k) for k, q in enumerate(self.held)}

        def leaf(symbol: Symbol) -> Node:
            if symbol in leaves:
                return leaves[symbol]
            if symbol in held or symbol not in definitions:
                return graph.literal(system.value(symbol)) * held.get(symbol, 1.0)
            return at_start(symbol)

        lower, channels = Lowering(graph, network.rules, leaf), system.channels()[0] * noisy
        self.field = self._functions([*map(lower, network.derivatives)])
        self.rates = self._functions([lower(each.rate) for each in channels])
        position = {each.stored: k for k, each in enumerate(network.moving)}
        steps = [
            (position[s], j, c) for j, each in enumerate(channels) for s, c in each.change.items()
        ]
        # The entries of the matrix of jumps, and where they stand.
        self.steps = self._functions([lower(step) for *_, step in steps])
        self.places = np.array([each[:2] for each in steps], dtype=int).reshape(-1, 2).T
        self._starts = self._functions([at_start(each.stored) for each in network.moving])

    def pull_along(self, states: np.ndarray, weights: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """How the gradient of Σ weights × `field` changes as the states move."""
        sizes = np.abs(moves) / (np.abs(states) + self.floors)
        steps = _STEP / sizes.max(axis=1, keepdims=True).clip(min=1e-200)
        ahead, behind = (
            self.field.pull(states + sign * steps * moves, weights) for sign in (1, -1)
        )
        return (ahead - behind) / (2 * steps)

    def by_factors(self, gradient: np.ndarray) -> np.ndarray:
        """From a gradient over all inputs, with the free variables held and the totals following."""
        reduction = reduction_of(self.system)
        used = reduction.totals.any(axis=0)
        starts = self._starts.slopes(self.system.state)[used, self.dimension :]
        by_totals = gradient[np.setdiff1d(reduction.core, reduction.free)]
        return gradient[self.dimension :] + by_totals @ reduction.totals[:, used] @ starts

    def break_totals(self, state: np.ndarray) -> np.ndarray:
        """Which factors change what is conserved, as a ratio of volumes in a rate rule can."""
        slopes = np.nan_to_num(self.field.slopes(state)[:, self.dimension :])
        totals = reduction_of(self.system).totals
        return (np.abs(totals @ slopes) > 1e-9 * np.abs(totals) @ np.abs(slopes)).any(axis=0)

    def is_smooth_along(self, states: np.ndarray) -> bool:
        """Whether no rate changes from one formula to another."""
        branches = []
        for node in in_order(self.field.nodes):
            if node.op in ("floor", *COMPARISONS):
                branches.append(node)
            elif node.op in ("abs", "min", "max"):
                other = 0.0 if node.op == "abs" else node.args[1]
                branches.append(node.graph.apply("lt", node.args[0], other))
        return not np.ptp(self._functions(branches).at(states), axis=0).any()
