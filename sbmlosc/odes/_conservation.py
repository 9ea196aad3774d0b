"""Conserved totals, and the variables that merely accumulate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from sympy import Symbol

from sbmlosc.codegen._graph import Node, in_order
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Reduction:
    """The moving variables in terms of independent ones: x - x0 = link @ (x - x0)[free].

    `core` are the variables that feed back on the dynamics. The rest only receive. Those among them
    that no conserved total ties to the core are `loose`, and their rows of `link` are 0.
    """

    core: np.ndarray
    free: np.ndarray
    loose: np.ndarray
    link: np.ndarray

    def jacobian(self, full: np.ndarray) -> np.ndarray:
        return full[..., self.free[:, None], self.core] @ self.link[self.core]

    @cached_property
    def totals(self) -> np.ndarray:
        """For each variable of the core that is not free, the row that gives its conserved total."""
        totals = np.eye(len(self.link))
        totals[:, self.free] -= self.link
        return totals[np.setdiff1d(self.core, self.free)]


def reduction_of(system: System) -> Reduction:
    return system.ode_memo("reduction", lambda: _reduce(system))


def _reduce(system: System) -> Reduction:
    network = system.network
    lower = StateLowering(network, regroup=True, values=system.value)
    dimension = len(network.moving)
    core = _core(network, lower)
    matrix = _flux_matrix(system, lower)
    # Put rows and columns on one scale, so that a small coefficient is not taken for rounding.
    row_scale = np.ones(dimension)
    for _ in range(3):
        matrix /= _largest(matrix, 0)
        row_scale *= (largest := _largest(matrix, 1))
        matrix /= largest[:, None]
    free, link = core[:0], np.zeros((dimension, 0))
    if len(core) and matrix.size:
        basis, triangle, order = scipy.linalg.qr(matrix[core].T, mode="economic", pivoting=True)
        rank = np.sum(np.abs(np.diag(triangle)) > _RANK_TOLERANCE)
        if rank:
            link = scipy.linalg.solve_triangular(
                triangle[:rank, :rank], (matrix @ basis[:, :rank]).T
            )
            free, link = np.sort(core[order[:rank]]), link.T[:, np.argsort(order[:rank])]
    is_loose = np.abs(link @ matrix[free] - matrix).max(axis=1, initial=0) > 1e3 * _RANK_TOLERANCE
    is_loose[core] = False
    link[(np.abs(link) < _RANK_TOLERANCE) | is_loose[:, None]] = 0.0
    link *= row_scale[:, None] / row_scale[free]
    whole = np.abs(link - np.rint(link)) < 1e-12 * np.abs(link)
    link[whole] = np.rint(link[whole])
    return Reduction(core, free, np.flatnonzero(is_loose), link)


def _largest(matrix: np.ndarray, axis: int) -> np.ndarray:
    largest = np.abs(matrix).max(axis=axis, initial=0)
    return np.where(largest > 0, largest, 1.0)


def _core(network: Network, lower: StateLowering) -> np.ndarray:
    apart = {each.signal for each in network.lagged}
    apart = apart.union(*(network.reads(event.trigger) for event in network.events))
    needed = {index for index, each in enumerate(network.moving) if each.stored in apart}
    steps = (in_order([lower(each)], lambda node: node.depends) for each in network.derivatives)
    reads = [{node.key - 1 for node in nodes if node.op == "input"} for nodes in steps]
    core = set(range(len(reads)))
    while (read := core & needed.union(*(reads[index] for index in core))) != core:
        core = read
    return np.array(sorted(core), dtype=int)


def _flux_matrix(system: System, lower: StateLowering) -> np.ndarray:
    """N such that dx/dt = N v(x). Rate rules are cut into terms, which shows the totals they keep."""
    network = system.network
    row = {each.stored: index for index, each in enumerate(network.moving)}
    columns: dict[object, dict[int, float]] = {}
    for reaction in network.reactions:
        if not reaction.change or lower(Symbol(reaction.id)).equals(0):
            continue
        for symbol, change in reaction.change.items():
            step = lower(change)
            if step.op == "literal":
                columns.setdefault(reaction.id, {})[row[symbol]] = step.key
            else:
                columns.setdefault((reaction.id, step), {})[row[symbol]] = 1.0
    for symbol, rule in network.rate_rules.items():
        for term, factor in _linear_terms(lower(rule)).items():
            columns.setdefault(term, {})[row[symbol]] = factor
    matrix = np.zeros((len(row), len(columns)))
    for position, entries in enumerate(columns.values()):
        matrix[list(entries), position] = list(entries.values())
    return np.nan_to_num(matrix, nan=1.0, posinf=1.0, neginf=-1.0)


def _linear_terms(root: Node) -> dict[Node | None, float]:
    """The node as a sum of numbers times nodes that are no sums. None stands for 1."""

    def weights(node: Node) -> tuple[float, ...]:
        if node.op == "mul" and node.args[0].op == "literal":
            return 0.0, node.args[0].key
        return {"add": (1.0, 1.0), "sub": (1.0, -1.0), "neg": (-1.0,)}.get(node.op, ())

    factors: dict[Node, float] = {root: 1.0}
    terms: dict[Node | None, float] = {}
    for node in reversed(in_order([root], weights)):
        factor = factors.get(node, 0.0)
        for arg, weight in zip(node.args, weights(node), strict=False):
            factors[arg] = factors.get(arg, 0.0) + weight * factor
        if node.op == "literal":
            terms[None] = terms.get(None, 0.0) + factor * node.key
        elif not weights(node):
            terms[node] = factor
    return {term: factor for term, factor in terms.items() if factor}
