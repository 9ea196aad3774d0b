"""Laws of the counts, as users read them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.attractors._equilibria import equilibria
from sbmlosc.attractors._points import FixedPoint, as_pair, named_state, no_fixed_point
from sbmlosc.base._checks import as_numbers
from sbmlosc.base._errors import UsageError, unknown_id
from sbmlosc.base._figures import COLOURS, Axes, chosen, draw_bands, draw_bars, label, titled
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import short_table
from sbmlosc.master_equations._spectrum import ExactSpectra
from sbmlosc.master_equations._stationary import Law, turning
from sbmlosc.symbolic._generator import over_counts
from sbmlosc.symbolic._moments import CountStatistics


class Distribution(CountStatistics[float]):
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

    def __init__(self, law: Law, title: str, notes: Sequence[Note], time: float = np.nan) -> None:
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
        return self._law.probabilities[likely], system.evaluate(exprs, self._time, counts)

    def _mean(self, expression: str | Expr) -> float:
        weights, (values,) = self._values(expression)
        return float((weights * values).sum())

    def _covariance(self, first: str | Expr, second: str | Expr) -> float:
        weights, values = self._values(first, second)
        x, y = (each - (weights * each).sum() for each in values)
        return float((weights * x * y).sum())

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
        title = f"{self._title} of {self._system.network.name}"
        states = f"States: {len(self._law.probabilities):,}, with error {self.error:.1g}"
        return [title, f"Size: {self._system.size}", states]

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


class Distributions(CountStatistics[np.ndarray]):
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

    def _mean(self, expression: str | Expr) -> np.ndarray:
        return np.array([law.mean(expression) for law in self])

    def _covariance(self, first: str | Expr, second: str | Expr) -> np.ndarray:
        return np.array([law.covariance(first, second) for law in self])

    def _summary(self) -> str:
        return f"Exact laws at {len(self)} times, of which the last is:\n{self[-1]!r}"

    def _draw(self, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
        first = self._laws[0]
        curves = [(n, self.mean(n), self.variance(n)) for n in chosen(ids, first._lattice.ids)]
        draw_bands(ax, self.times, curves, first._system.omega)


class StationaryDistribution(Distribution):
    """The long-run law of the counts, from `MasterEquation.stationary`.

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
    >>> round(sbmlosc.master_equation("birth-death").stationary().variance("X"), 1)
    10.0
    """

    def _axis(self, name: str) -> int:
        if (name := self._system.network.names.id_of(name)) not in self._lattice.ids:
            raise unknown_id(name, self._lattice.ids, "stationary species")
        return self._lattice.ids.index(name)

    @cached_property
    def _spectra(self) -> ExactSpectra:
        return ExactSpectra(self._law)

    @property
    def period(self) -> float | None:
        """2π / Im λ for the master equation's slowest complex eigenvalue λ, or None if none rings."""
        return line.period.mean if (line := self._spectra.line) else None

    @property
    def quality_factor(self) -> float | None:
        """Im λ / (−2 Re λ) for the same eigenvalue, or None."""
        return line.quality_factor.mean if (line := self._spectra.line) else None

    def spectrum(self, name: str, frequencies: ArrayLike) -> Any:
        """Return the exact two-sided power spectrum of a species.

        Parameters
        ----------
        name : str
            The id of the species.
        frequencies : float or array_like
            The frequencies, in cycles per unit of time.

        Returns
        -------
        float or numpy.ndarray
            The power at each frequency, in counts² per unit of frequency.

        Examples
        --------
        >>> law = sbmlosc.master_equation("gene-expression").stationary()
        >>> law.spectrum("M", [0, 0.1]).round(1).tolist()
        [32.0, 4.4]
        """
        grid = as_numbers(frequencies, "frequencies")
        if not np.isfinite(grid).all():
            raise UsageError(f"frequencies must be finite; got {frequencies!r:.80}.")
        return self._spectra.power(self._axis(name), grid.ravel()).reshape(grid.shape)[()]

    def turning(
        self, pair: Sequence[str], *, about: FixedPoint | Mapping[str, float] | str | None = None
    ) -> tuple[float, float]:
        """Return the exact mean distance and angular speed of two species about a point.

        Parameters
        ----------
        pair : pair of str
            The two species.
        about : FixedPoint, dict or "mean", optional
            The point, by default the first fixed point. A dict is in the file's units.

        Returns
        -------
        tuple of float
            The distance in counts, and the angular speed in radians per unit of time.

        Examples
        --------
        >>> law = sbmlosc.master_equation("gene-expression").stationary()
        >>> [round(x, 2) for x in law.turning(("M", "P"))]
        [12.26, 0.06]
        """
        pair = as_pair(pair)
        first, second = (int(self._lattice.kept[self._axis(name)]) for name in pair)
        system, points = self._system, equilibria(self._system)
        if isinstance(about, str) and about == "mean":
            return turning(self._law, (first, second), np.array([*map(self.mean, pair)]))
        if about is None and not points:
            raise no_fixed_point(system, 'Use about="mean".')
        state = points[0].state if about is None else named_state(system, about)
        return turning(self._law, (first, second), state[[first, second]] * system.omega)
