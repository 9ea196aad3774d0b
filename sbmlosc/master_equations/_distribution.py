"""Laws of the counts, as users read them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import (
    COLOURS,
    chosen,
    draw_bands,
    draw_bars,
    label,
    titled,
)
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.master_equations._stationary import Law
from sbmlosc.symbolic._generator import over_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Distribution(Plottable):
    """The law of the counts at one time, from `MasterEquation.at`.

    Attributes
    ----------
    error : float
        The probability that may be misplaced because the set of states is finite.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the probability of each count. Its option `ids` lists the species to draw.

    Examples
    --------
    >>> round(sbmlosc.master_equation("decay").at(1).mean("X"), 1)
    45.2
    """

    def __init__(
        self, law: Law, title: str, notes: Sequence[Note] = (), time: float | None = None
    ) -> None:
        self._law, self._title, self._time = law, title, time
        self._lattice = lattice = law.states.lattice
        self._system = lattice.system
        self.error = law.error
        message = (
            "The states were cut off where little probability reaches, and the law leaves out "
            "whatever lies beyond: `error` says how much. A mean that rests on the far tail, as "
            "that of exp(X) may, is less sure than that."
        )
        cut = [Note("states-truncated", message)] if law.states.outside.any() else []
        self.notes = merged(lattice.notes, cut, notes)

    def _values(self, *expressions: str | Expr) -> tuple[np.ndarray, list[np.ndarray]]:
        """The probabilities that are not 0, and the expressions in those states."""
        system, lattice, network = self._system, self._lattice, self._system.network
        exprs = [over_counts(each, system) for each in expressions]
        read = frozenset().union(*map(network.reads, exprs))
        if absent := [q.id for q in network.moving if q.stored in read and q.id not in lattice.ids]:
            raise UsageError(
                f"This law leaves out {listed(absent)}, which grows for ever or has no part "
                "in it. Use at(times) instead."
            )
        likely = np.flatnonzero(self._law.probabilities)
        counts = lattice.counts(self._law.states.points[likely])
        time = np.nan if self._time is None else self._time
        return self._law.probabilities[likely], system.evaluate(exprs, time, counts)

    def mean(self, expression: str | Expr) -> float:
        """Return the mean of a count or an expression. That of "X == 0" is a probability.

        Parameters
        ----------
        expression : str or sympy.Expr
            An id or a formula, with species standing for their counts.

        Returns
        -------
        float
            The mean.

        Examples
        --------
        >>> round(sbmlosc.master_equation("sis").at(100).mean("I == 0"), 2)
        0.58
        """
        weights, (values,) = self._values(expression)
        return float((weights * values).sum())

    def covariance(self, first: str | Expr, second: str | Expr) -> float:
        """Return the covariance of two counts or expressions.

        Parameters
        ----------
        first, second : str or sympy.Expr
            Ids or formulas, with species standing for their counts.

        Returns
        -------
        float
            The covariance, which for two species is in counts².

        Examples
        --------
        >>> round(sbmlosc.master_equation("sis").at(1).covariance("S", "I"), 1)
        -34.0
        """
        weights, values = self._values(first, second)
        x, y = (each - (weights * each).sum() for each in values)
        return float((weights * x * y).sum())

    def variance(self, expression: str | Expr) -> float:
        """Return the variance of a count or an expression.

        Parameters
        ----------
        expression : str or sympy.Expr
            An id or a formula, with species standing for their counts.

        Returns
        -------
        float
            The variance, which for a species is in counts².

        Examples
        --------
        >>> round(sbmlosc.master_equation("decay").at(1).variance("X"), 1)
        4.3
        """
        return self.covariance(expression, expression)

    def marginal(self, *expressions: str | Expr) -> tuple[np.ndarray, ...]:
        """Return the probability of each value of one or more counts.

        Parameters
        ----------
        *expressions : str or sympy.Expr
            Ids or formulas, with species standing for their counts.

        Returns
        -------
        tuple of numpy.ndarray
            The values that each takes, then a table of probabilities with an axis for each.

        Examples
        --------
        >>> counts, chances = sbmlosc.master_equation("decay").at(1).marginal("X")
        >>> int(counts[chances.argmax()])
        46
        """
        if not expressions:
            raise UsageError("marginal needs at least one id.")
        weights, values = self._values(*expressions)
        axes, places = zip(*(np.unique(each, return_inverse=True) for each in values), strict=True)
        if np.prod([float(len(axis)) for axis in axes]) > 1e8:
            raise UsageError("That table would have more than 1e8 entries. Ask for fewer ids.")
        table = np.zeros([len(axis) for axis in axes])
        np.add.at(table, places, weights)
        return *axes, table

    def _heading(self) -> list[str]:
        states = len(self._law.probabilities)
        return [
            f"{self._title} of {self._system.network.name}",
            f"Size: {self._system.size}",
            f"States: {states:,}, with error {self.error:.1g}",
        ]

    def _summary(self) -> str:
        table = short_table(
            ("count", "mean", "variance"),
            self._lattice.ids,
            lambda name: (self.mean(name), self.variance(name)),
        )
        return "\n".join([*self._heading(), table])

    def _draw(self, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
        for name, colour in zip(chosen(ids, self._lattice.ids), itertools.cycle(COLOURS)):
            values, chances = self.marginal(name)
            draw_bars(ax, values, chances, colour, label(name))
        titled(ax, self._title, self._system.omega, "count", "probability")
        ax.legend()


class QuasiStationaryDistribution(Distribution):
    """The long-run law of the survivors, from `MasterEquation.quasi_stationary`.

    Attributes
    ----------
    lifetime : float or None
        Their mean time left, in the model's unit of time. It is None past 1e250.
    error : float
        The probability that may be misplaced because the set of states is finite.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the probability of each count. Its option `ids` lists the species to draw.

    Examples
    --------
    >>> round(sbmlosc.master_equation("sis").quasi_stationary("I").lifetime)
    108
    """

    lifetime: float | None

    def _heading(self) -> list[str]:
        shown = "too long to compute" if self.lifetime is None else f"{self.lifetime:.7g}"
        return [*super()._heading(), f"Lifetime: {shown}"]


class Distributions(Plottable):
    """The laws at several times, from `MasterEquation.at`. Index it by position for one law.

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the model's unit of time.
    error : numpy.ndarray
        The probability that may be misplaced at each time.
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
    >>> round(sbmlosc.master_equation("decay").at([0, 1])[1].mean("X"), 1)
    45.2
    """

    def __init__(self, times: np.ndarray, laws: Sequence[Distribution]) -> None:
        self.times, self._laws, self._system = times, laws, laws[-1]._system
        self.error = np.array([law.error for law in laws])
        self.notes = laws[-1].notes

    def __len__(self) -> int:
        return len(self._laws)

    def __iter__(self) -> Iterator[Distribution]:
        return iter(self._laws)

    def __getitem__(self, index: int) -> Distribution:
        if isinstance(index, str):
            raise UsageError(f"Index by position in times. For a species, use mean({index!r}).")
        return self._laws[index]

    def mean(self, expression: str | Expr) -> np.ndarray:
        """Return the mean of a count or an expression over time.

        Parameters
        ----------
        expression : str or sympy.Expr
            An id or a formula, with species standing for their counts.

        Returns
        -------
        numpy.ndarray
            The mean at each of `times`.

        Examples
        --------
        >>> sbmlosc.master_equation("decay").at([0, 1]).mean("X").round(1).tolist()
        [50.0, 45.2]
        """
        return np.array([law.mean(expression) for law in self])

    def covariance(self, first: str | Expr, second: str | Expr) -> np.ndarray:
        """Return the covariance of two counts or expressions over time.

        Parameters
        ----------
        first, second : str or sympy.Expr
            Ids or formulas, with species standing for their counts.

        Returns
        -------
        numpy.ndarray
            The covariance at each of `times`.

        Examples
        --------
        >>> sbmlosc.master_equation("sis").at([1, 2]).covariance("S", "I").round().tolist()
        [-34.0, -52.0]
        """
        return np.array([law.covariance(first, second) for law in self])

    def variance(self, expression: str | Expr) -> np.ndarray:
        """Return the variance of a count or an expression over time.

        Parameters
        ----------
        expression : str or sympy.Expr
            An id or a formula, with species standing for their counts.

        Returns
        -------
        numpy.ndarray
            The variance at each of `times`.

        Examples
        --------
        >>> sbmlosc.master_equation("decay").at([0, 1]).variance("X").round(1).tolist()
        [0.0, 4.3]
        """
        return self.covariance(expression, expression)

    def _summary(self) -> str:
        return f"Exact laws at {len(self)} times, of which the last is:\n{self[-1]!r}"

    def _draw(self, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
        first = self._laws[0]
        curves = [(n, self.mean(n), self.variance(n)) for n in chosen(ids, first._lattice.ids)]
        draw_bands(ax, self.times, curves, first._system.omega)
