"""Means and covariances of the counts in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from sbmlosc.base._errors import UnsupportedError, UsageError, suggestion
from sbmlosc.base._figures import (
    chosen,
    draw_bands,
)
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._features import steady_process
from sbmlosc.symbolic._closures import CLOSURES, HIGHEST_DEGREE, MOST_SPECIES, solve_moments
from sbmlosc.symbolic._generator import over_counts
from sbmlosc.symbolic._polynomials import degrees, needing_guards

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Moments(Plottable):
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
        if not isinstance(closure, str) or closure not in CLOSURES:
            raise UsageError(
                f"There is no closure {closure!r}. {suggestion(str(closure), CLOSURES)}"
            )
        self._process = process = steady_process(system, "The moment equations")
        size = len(process.start)
        if size > MOST_SPECIES and closure != "mean-field":
            raise UnsupportedError(
                f"{size} species have {size * (size + 1) // 2:,} covariances; the limit is "
                f"{MOST_SPECIES} species. Use linear_noise or simulate."
            )
        self._system, self.times, self.closure = system, times, closure
        self._degree = max(degrees(process.propensities.unguarded))
        self._guarded = needing_guards(process)
        self.exact = self._degree <= 1 and not self._guarded
        solution = solve_moments(process, closure, times)
        self._means, self._covariances = solution[:, :size], solution[:, size:]
        self.notes = merged(process.notes, process.start_notes, self._assumptions())

    def _assumptions(self) -> list[Note]:
        process, notes = self._process, []
        doubtful = [
            channel.reaction
            for channel, doubt in zip(
                process.channels, process.propensities.may_be_negative, strict=True
            )
            if doubt
        ]
        if self.exact and doubtful:
            message = (
                f"The moments are exact only while the rate of {listed(doubtful)} is 0 or more."
            )
            notes.append(Note("rate-assumed-positive", message, doubtful[0]))
        if self._guarded:
            message = (
                f"The law of {listed(self._guarded)} does not vanish when a reactant runs short. "
                "The process then stops it and these equations do not, so they fail at low counts."
            )
            notes.append(Note("boundary-ignored", message, self._guarded[0]))
        if self._degree > 1:
            message = (
                f"The rates are not linear, so the {CLOSURES[self.closure]} is approximate. It "
                "needs one narrow peak: it fails near extinction, between two modes, and once "
                "the phase of a cycle has spread."
            )
            notes.append(Note("moments-closed", message))
        if self._degree > HIGHEST_DEGREE and self.closure == "gaussian":
            message = "Rates that are not polynomials were expanded to second order about the mean."
            notes.append(Note("rates-expanded", message))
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
                notes.append(Note("spread-exceeds-mean", message, name))
        return notes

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

    def mean(self, expression: str | Expr) -> np.ndarray:
        """Return the mean of a count over time.

        Parameters
        ----------
        expression : str or sympy.Expr
            A species, or a weighted sum of several.

        Returns
        -------
        numpy.ndarray
            The mean at each of `times`, in counts.

        Examples
        --------
        >>> sbmlosc.moments("sis", [0, 1]).mean("S + I").round().tolist()
        [100.0, 100.0]
        """
        return self._affine(expression)[0]

    def covariance(self, first: str | Expr, second: str | Expr) -> np.ndarray:
        """Return the covariance of two counts over time.

        Parameters
        ----------
        first, second : str or sympy.Expr
            Each is a species, or a weighted sum of several.

        Returns
        -------
        numpy.ndarray
            The covariance at each of `times`, in counts².

        Raises
        ------
        UsageError
            If the closure is "mean-field", which has no variances.

        Examples
        --------
        >>> sbmlosc.moments("sis", [1, 2]).covariance("S", "I").round().tolist()
        [-35.0, -54.0]
        """
        if self.closure == "mean-field":
            raise UsageError('The mean field has no variances. Use closure="linear-noise".')
        x, y = self._affine(first)[1], self._affine(second)[1]
        i, j = np.triu_indices(x.shape[1])
        return ((x[:, i] * y[:, j] + (i != j) * x[:, j] * y[:, i]) * self._covariances).sum(axis=1)

    def variance(self, expression: str | Expr) -> np.ndarray:
        """Return the variance of a count over time. The "mean-field" closure has none.

        Parameters
        ----------
        expression : str or sympy.Expr
            A species, or a weighted sum of several.

        Returns
        -------
        numpy.ndarray
            The variance at each of `times`, in counts².

        Examples
        --------
        >>> sbmlosc.moments("decay", [0, 1]).variance("X").round(1).tolist()
        [0.0, 4.3]
        """
        return np.maximum(self.covariance(expression, expression), 0.0)

    def _summary(self) -> str:
        spread = self.closure != "mean-field"
        table = short_table(
            ("count", f"mean at t = {self.times[-1]:g}", "deviation"),
            list(self._system.network.index),
            lambda name: (self.mean(name)[-1], self.variance(name)[-1] ** 0.5 if spread else None),
        )
        how = "exact: the rates are linear" if self.exact else CLOSURES[self.closure]
        return (
            f"Moments of {self._system.network.name} at {len(self.times)} times ({how})\n"
            f"Size: {self._system.size}\n{table}"
        )

    def _draw(self, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
        spread, names = self.closure != "mean-field", chosen(ids, list(self._system.network.index))
        curves = [(n, self.mean(n), self.variance(n) if spread else None) for n in names]
        draw_bands(ax, self.times, curves, self._system.omega)
