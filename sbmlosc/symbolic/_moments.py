"""Means and covariances of the counts in time, from their closed equations.

With rates w and their slopes G, dm/dt = ν w and dC/dt = νGC + (νGC)ᵀ + ν diag(w) νᵀ. The 1/Ω
expansion takes w and G at the mean. The Gaussian closure takes their means under the normal law
(m, C), which is all that it needs by Stein's lemma.
"""

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
from scipy.integrate import BDF, LSODA
from sympy import Expr

from sbmlosc.base._checks import check_choice
from sbmlosc.base._errors import SolverError, UnsupportedError, UsageError
from sbmlosc.base._figures import Axes, chosen, draw_bands
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import HELD, MOVING, Node, in_order
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._process import Process
from sbmlosc.codegen._routine import Tape, from_python
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._features import steady_process
from sbmlosc.stochastic._siphons import vanishing
from sbmlosc.symbolic._generator import over_counts

CLOSURES = {
    "linear-noise": "1/Ω expansion",
    "gaussian": "Gaussian closure",
    "mean-field": "mean field",
}
_HIGHEST_DEGREE = 8
# Before scipy 1.17, LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()
T = TypeVar("T", float, np.ndarray)

_MOST_SPECIES = 60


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
    for order in range(1, 1 + (int(degree) // 2 if degree <= _HIGHEST_DEGREE else 1)):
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


class CountStatistics(Plottable, Generic[T]):
    """What gives the means and covariances of counts, at one time or over several."""

    def _mean(self, expression: str | Expr) -> T:
        raise NotImplementedError

    def _covariance(self, first: str | Expr, second: str | Expr) -> T:
        raise NotImplementedError

    def mean(self, expression: str | Expr) -> T:
        """Return the mean of a count or an expression. That of "X == 0" is a probability.

        Parameters
        ----------
        expression : str or sympy.Expr
            An id or a formula, with species standing for their counts. `Moments` takes only a
            species, or a weighted sum of several.

        Returns
        -------
        float or numpy.ndarray
            The mean, at each of `times` if the result has them.

        Examples
        --------
        >>> round(sbmlosc.master_equation("sis").at(100).mean("I == 0"), 2)
        0.58
        >>> sbmlosc.moments("sis", [0, 1]).mean("S + I").round().tolist()
        [100.0, 100.0]
        """
        return self._mean(expression)

    def covariance(self, first: str | Expr, second: str | Expr) -> T:
        """Return the covariance of two counts or expressions.

        Parameters
        ----------
        first, second : str or sympy.Expr
            Each as in `mean`.

        Returns
        -------
        float or numpy.ndarray
            The covariance, at each of `times` if the result has them. For species it is in counts².

        Raises
        ------
        UsageError
            For `Moments` with the closure "mean-field", which has no variances.

        Examples
        --------
        >>> sbmlosc.master_equation("sis").at([1, 2]).covariance("S", "I").round().tolist()
        [-34.0, -52.0]
        """
        return self._covariance(first, second)

    def variance(self, expression: str | Expr) -> T:
        """Return the variance of a count or an expression. The "mean-field" closure has none.

        Parameters
        ----------
        expression : str or sympy.Expr
            As in `mean`.

        Returns
        -------
        float or numpy.ndarray
            The variance, at each of `times` if the result has them. For a species it is in counts².

        Examples
        --------
        >>> sbmlosc.moments("decay", [0, 1]).variance("X").round(1).tolist()
        [0.0, 4.3]
        """
        variance = self._covariance(expression, expression)
        # An ODE solver's error can take it below 0.
        return variance.clip(min=0.0) if isinstance(variance, np.ndarray) else variance


class Moments(CountStatistics[np.ndarray]):
    """The means and covariances of the counts over time, from `moments`.

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the model's unit of time.
    closure : str
        The approximation that was asked for.
    exact : bool
        Whether the equations close by themselves, so that no approximation was needed.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the mean counts over time, with a band for their spread. Its option `ids` lists the
    species to draw.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.moments("decay", [0, 1]).exact
    True
    """

    def __init__(self, system: System, times: np.ndarray, closure: str) -> None:
        check_choice(closure, CLOSURES, "closure")
        self._process = process = steady_process(system, "The moment equations")
        size = len(process.start)
        if size > _MOST_SPECIES and closure != "mean-field":
            raise UnsupportedError(
                f"{size} species have {size * (size + 1) // 2:,} covariances; the limit is "
                f"{_MOST_SPECIES} species. Use linear_noise or simulate."
            )
        self._system, self.times, self.closure = system, times, closure
        self._degree = max(degrees(process.propensities.unguarded))
        self._guarded = needing_guards(process)
        self.exact = self._degree <= 1 and not self._guarded
        solution = solve_moments(process, closure, times)
        self._means, self._covariances = solution[:, :size], solution[:, size:]
        self.notes = merged(process.notes, process.start_notes, self._assumptions())

    def _assumptions(self) -> Iterator[Note]:
        process = self._process
        signed = np.flatnonzero(process.propensities.may_be_negative)
        doubtful = [process.channels[j].reaction for j in signed]
        if self.exact and doubtful:
            names = listed(doubtful)
            message = f"The moments are exact only while the rate of {names} is 0 or more."
            yield Note("rate-assumed-positive", message, doubtful[0])
        if self._guarded:
            message = (
                f"The law of {listed(self._guarded)} does not vanish when a reactant runs short. "
                "The process then stops it and these equations do not, so they fail at low counts."
            )
            yield Note("boundary-ignored", message, self._guarded[0])
        if self._degree > 1:
            message = (
                f"The rates are not linear, so the {CLOSURES[self.closure]} is approximate. It "
                "needs one narrow peak: it fails near extinction, between two modes, and once "
                "the phase of a cycle has spread."
            )
            yield Note("moments-closed", message)
        if self._degree > _HIGHEST_DEGREE and self.closure == "gaussian":
            message = "Rates that are not polynomials were expanded to second order about the mean."
            yield Note("rates-expanded", message)
        means = np.maximum(self._means, 1.0)
        if self._degree > 1 and self.closure != "mean-field":
            rows, columns = np.triu_indices(means.shape[1])
            wide = self._covariances[:, rows == columns] > means**2
            for time, axis in np.argwhere(wide)[:1]:
                name = self._system.network.variables[axis].id
                message = (
                    f"From t = {self.times[time]:g} the spread of {name} exceeds its mean, so the "
                    "approximation cannot be relied on there."
                )
                yield Note("spread-exceeds-mean", message, name)

    def _affine(self, expression: str | Expr) -> tuple[np.ndarray, np.ndarray]:
        """The value at the means, and the weight of each count, by time."""
        system = self._system
        node = StateLowering(system.network)(over_counts(expression, system))
        if degrees([node])[0] > 1:
            raise UsageError(
                f"{expression} is not linear in the counts, so these moments do not give it. Use "
                "covariance for a product, or master_equation."
            )
        (slopes,), zero = gradients([node]), node.graph.literal(0.0)
        nodes = [node, *(slopes.get(1 + i, zero) for i in range(self._means.shape[1]))]
        value, *weights = system.evaluate_nodes(nodes, self.times, self._means)
        return value, np.stack(weights, axis=1)

    def _mean(self, expression: str | Expr) -> np.ndarray:
        return self._affine(expression)[0]

    def _covariance(self, first: str | Expr, second: str | Expr) -> np.ndarray:
        if self.closure == "mean-field":
            raise UsageError('The mean field has no variances. Use closure="linear-noise".')
        x, y = self._affine(first)[1], self._affine(second)[1]
        i, j = np.triu_indices(x.shape[1])
        return ((x[:, i] * y[:, j] + (i != j) * x[:, j] * y[:, i]) * self._covariances).sum(axis=1)

    def _summary(self) -> str:
        spread = self.closure != "mean-field"
        table = short_table(
            ("count", f"mean at t = {self.times[-1]:g}", "deviation"),
            list(self._system.network.index),
            lambda name: (self.mean(name)[-1], self.variance(name)[-1] ** 0.5 if spread else None),
        )
        how = "exact: the rates are linear" if self.exact else CLOSURES[self.closure]
        title = f"Moments of {self._system.network.name} at {len(self.times)} times ({how})"
        return f"{title}\nSize: {self._system.size}\n{table}"

    def _draw(self, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
        spread, names = self.closure != "mean-field", chosen(ids, list(self._system.network.index))
        curves = [(n, self.mean(n), self.variance(n) if spread else None) for n in names]
        draw_bands(ax, self.times, curves, self._system.omega)
