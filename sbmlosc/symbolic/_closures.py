"""The closed equations of the means and covariances.

With rates w and their slopes G, dm/dt = ν w and dC/dt = νGC + (νGC)ᵀ + ν diag(w) νᵀ. The 1/Ω
expansion takes w and G at the mean. The Gaussian closure takes their means under the normal law
(m, C), which is all that it needs by Stein's lemma.
"""

import math
import threading
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import BDF, LSODA

from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import HELD, MOVING, Node, in_order
from sbmlosc.codegen._process import Process
from sbmlosc.codegen._routine import Tape, from_python
from sbmlosc.stochastic._siphons import vanishing

CLOSURES = {
    "linear-noise": "1/Ω expansion",
    "gaussian": "Gaussian closure",
    "mean-field": "mean field",
}
HIGHEST_DEGREE = 8
# Before scipy 1.17, LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


def degrees(nodes: Sequence[Node]) -> list[float]:
    """Each node's degree as a polynomial in the moving variables; inf if it is none."""
    found: dict[Node, float] = {}
    for node in in_order(nodes, lambda node: node.depends & MOVING):
        inner = [found[arg] for arg in node.args] if node.depends & MOVING else []
        if not inner:
            found[node] = 1 if node.depends & MOVING else 0
        elif node.op in ("add", "sub", "neg") or (node.op == "select" and not inner[0]):
            found[node] = max(inner)
        elif node.op == "mul" or (node.op == "div" and not inner[1]):
            found[node] = sum(inner)
        else:
            found[node] = math.inf
    return [found[node] for node in nodes]


def needing_guards(process: Process) -> list[str]:
    """The reactions whose law, as written, could fire with too little of what it uses up."""
    jumps, names = process.jumps, []
    for column, rate in enumerate(process.propensities.unguarded):
        entries = slice(jumps.indptr[column], jumps.indptr[column + 1])
        for row, step in zip(jumps.indices[entries], jumps.data[entries], strict=True):
            short = range(min(math.ceil(-step), 8))
            if not all(vanishing(process.system, [rate], {row: count})[0] for count in short):
                names.append(process.channels[column].reaction)
    return list(dict.fromkeys(names))


def _gaussian_mean(node: Node, dimension: int) -> Node:
    """exp(½ C:∇²) of the node: the whole series for a polynomial, else its first two terms."""
    graph, (degree,) = node.graph, degrees([node])
    total = term = node
    for order in range(1, 1 + (int(degree) // 2 if degree <= HIGHEST_DEGREE else 1)):
        (slopes,) = gradients([term])
        term = graph.sum(
            graph.input(i * dimension + j, HELD) * curvature
            for i, row in zip(slopes, gradients(list(slopes.values())), strict=True)
            for j, curvature in row.items()
        ) / (2.0 * order)
        total = total + term
    return total


def _derivative(process: Process, closure: str) -> Callable[[float, np.ndarray], np.ndarray]:
    """Of the means and, except in the mean field, of the covariance's upper triangle."""
    system, jumps = process.system, process.jumps.toarray()
    dimension, channels = jumps.shape
    nodes = process.propensities.unguarded
    slopes = [] if closure == "mean-field" else gradients(nodes)
    places = [(j, key - 1) for j, row in enumerate(slopes) for key in row]
    rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
    nodes = [*nodes, *(slope for row in slopes for slope in row.values())]
    if closure == "gaussian":
        nodes = [_gaussian_mean(node, dimension) for node in nodes]
    inputs = np.zeros(1 + dimension + dimension * dimension)
    routine = Tape(nodes).routine(system)
    run = from_python(routine, inputs)
    covariance = inputs[1 + dimension :].reshape(dimension, dimension)
    upper = np.triu_indices(dimension)
    gradient = np.zeros((channels, dimension))

    def derivative(_: float, moments: np.ndarray) -> np.ndarray:
        means = moments[:dimension]
        # Rounding must not put a fractional power out of its domain.
        inputs[1 : 1 + dimension] = np.where((means <= 0) & (means > -1e-6), 1e-300, means)
        if slopes:
            covariance[upper] = covariance.T[upper] = moments[dimension:]
        run()
        rates = routine.outputs[:channels]
        if not slopes:
            return jumps @ rates
        gradient[rows, columns] = routine.outputs[channels : len(nodes)]
        pull = jumps @ gradient @ covariance
        return np.concatenate([jumps @ rates, (pull + pull.T + (jumps * rates) @ jumps.T)[upper]])

    return derivative


def solve_moments(
    process: Process, closure: str, times: np.ndarray, most_steps: int = 1_000_000
) -> np.ndarray:
    """A row for each time: the means, then the upper triangle of the covariance.

    The Jacobian of these equations is large and dense, so they go to scipy's solvers.
    """
    with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="lsoda: ")
        return _solve(process, closure, times, most_steps)


def _solve(process: Process, closure: str, times: np.ndarray, most_steps: int) -> np.ndarray:
    ids, dimension = list(process.system.network.index), len(process.start)
    rows, columns = np.triu_indices(0 if closure == "mean-field" else dimension)
    start = np.concatenate([process.start, np.zeros(len(rows))])
    positive = np.concatenate([np.arange(dimension), dimension + np.flatnonzero(rows == columns)])
    results, done = np.tile(start, (len(times), 1)), int(np.searchsorted(times, 0, side="right"))
    derivative, peaks = _derivative(process, closure), np.ones(len(positive))
    time, state = 0.0, start
    if done == len(times):
        return results
    for kind in (LSODA, BDF):
        solver = kind(derivative, time, state, times[-1], rtol=1e-10, atol=1e-11)
        for _ in range(most_steps):
            if not _stepped(solver, time):
                break
            time, state = solver.t, solver.y.copy()
            np.maximum(peaks, state[positive], out=peaks)
            if len(wrong := np.flatnonzero(state[positive] < -1e-6 * peaks)):
                moment = "mean" if wrong[0] < dimension else "variance"
                reason = f"the {moment} of {ids[wrong[0] % dimension]} turns negative"
                raise _diverged(closure, time, reason)
            if peaks.max() > 1e100:
                raise _diverged(closure, time, "its solution blows up")
            if (reached := int(np.searchsorted(times, time, side="right"))) > done:
                results[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
            if done == len(times):
                return results
        else:
            raise SolverError(
                f"The moments took {most_steps:,} steps to reach t = {time:.6g}. End earlier."
            )
    raise _diverged(closure, time, "its solution blows up, or a rate is undefined")


def _diverged(closure: str, time: float, reason: str) -> SolverError:
    other = 'closure="linear-noise", ' * (closure == "gaussian")
    return SolverError(
        f"The {CLOSURES[closure]} diverges near t = {time:.6g}: {reason}. Use an earlier end, "
        f"{other}master_equation or simulate."
    )


def _stepped(solver: LSODA | BDF, time: float) -> bool:
    try:
        solver.step()
    except ValueError:  # BDF's, for a Jacobian that is not finite.
        return False
    return bool(solver.t > time and np.isfinite(solver.y).all())
