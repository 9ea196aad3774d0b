"""Time courses, read by id."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from sympy import Expr

from sbmlosc.base._checks import as_ids, require
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import COLOURS, Axes, chosen, label, time_label
from sbmlosc.base._notes import Note
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.codegen._system import System
from sbmlosc.model._network import SIZE, Quantity
from sbmlosc.model._parse import parse_expression

_MOST_RUNS_DRAWN = 5


class Trajectory(Plottable):
    """A time course, from `integrate`.

    `[id]` gives any id or expression over the times, in the file's units. Iterating gives `ids`,
    and `id in trajectory` says whether the model has that id.

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the model's unit of time.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the time course in the file's units. Its option `ids` lists the species to draw.

    Examples
    --------
    >>> import sbmlosc
    >>> path = sbmlosc.integrate("sis", [0, 1, 2])
    >>> path["S + I"].round().tolist()
    [100.0, 100.0, 100.0]
    """

    _title = "ODE solution"
    _axes: tuple[str, ...] = ("time",)
    # Whether the states hold individuals for what reactions change.
    _in_counts = False

    def __init__(
        self,
        system: System,
        times: np.ndarray,
        states: np.ndarray,
        notes: tuple[Note, ...],
        choose_size: Callable[[System], System] | None = None,
    ) -> None:
        self._system, self._states = system, states
        # The ODE needs no size, and choosing one takes a long run, so that waits until it is read.
        self._choose_size = choose_size
        self.times = times
        self.notes = notes

    def _sized(self) -> System:
        return self._choose_size(self._system) if self._choose_size else self._system

    @property
    def ids(self) -> tuple[str, ...]:
        """The ids that change in time by themselves. `[id]` also takes every other id."""
        return tuple(self._system.network.index)

    @property
    def size(self) -> float:
        """The system size: the number of individuals per unit of amount."""
        return self._sized().omega

    def _evaluate(self, expr: Expr) -> np.ndarray:
        system = self._sized() if expr.has(SIZE) else self._system
        return system.evaluate([expr], self.times, self._states, counts=self._in_counts)[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __contains__(self, name: object) -> bool:
        return name in self._system.network.ids

    def __getitem__(self, name: str) -> np.ndarray:
        return self._evaluate(parse_expression(name, self._system.network))

    def _population(self, name: str) -> Quantity:
        network = self._system.network
        quantity = network.quantities.get(network.symbol(name).name)
        if quantity is None or (quantity.kind != "species" and quantity not in network.moving):
            raise UsageError(
                f"{name} is not a species, so it has no amount. Read it with [{name!r}]."
            )
        return quantity

    def amount(self, name: str) -> np.ndarray:
        """Return the amount of a species.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The amount at each time, in the file's unit of substance.

        Examples
        --------
        >>> sbmlosc.integrate("decay", [0, 1]).amount("X").round(1).tolist()
        [50.0, 45.2]
        """
        quantity = self._population(name)
        return self._evaluate(quantity.stored if quantity.amount is None else quantity.amount)

    def concentration(self, name: str) -> np.ndarray:
        """Return the amount of a species over the volume of its compartment.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The concentration at each time, in the file's units.

        Examples
        --------
        >>> sbmlosc.integrate("decay", [0, 1]).concentration("X").round(1).tolist()
        [50.0, 45.2]
        """
        volume = self._population(name).volume
        if volume is None:
            raise UsageError(f"{name} is in no compartment, so it has no concentration.")
        return self.amount(name) / self._evaluate(volume)

    def counts(self, name: str) -> np.ndarray:
        """Return the number of individuals of a species, which is its amount times the size.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The count at each time.

        Examples
        --------
        >>> sbmlosc.load("decay").with_size(10).integrate([0, 1]).counts("X").round().tolist()
        [500.0, 452.0]
        """
        network = self._system.network
        if self._in_counts and (quantity := self._population(name)).stored in network.reacting:
            return self._states[..., network.index[quantity.id]].copy()
        return self.amount(name) * self.size

    def _coordinates(self) -> dict[str, np.ndarray]:
        return {"time": self.times}

    def _chosen(self, ids: Sequence[str] | None) -> Sequence[str]:
        return self.ids if ids is None else as_ids(ids) or self.ids

    def to_pandas(self, ids: Sequence[str] | None = None) -> Any:
        """Return the values as a table, in the file's units. This needs pandas.

        Parameters
        ----------
        ids : list of str, optional
            The ids or expressions to include. The default is those in `ids`.

        Returns
        -------
        pandas.DataFrame
            A column for each id, indexed by time, or by run and time.

        Examples
        --------
        >>> sbmlosc.integrate("sis", [0, 1, 2]).to_pandas().shape
        (3, 2)
        """
        pandas = require("pandas")
        levels = list(self._coordinates().values())
        index = pandas.MultiIndex.from_product(levels, names=self._axes)
        index = index if len(levels) > 1 else index.get_level_values(0)
        return pandas.DataFrame({name: self[name].ravel() for name in self._chosen(ids)}, index)

    def to_xarray(self, ids: Sequence[str] | None = None) -> Any:
        """Return the values as labelled arrays, in the file's units. This needs xarray.

        Parameters
        ----------
        ids : list of str, optional
            The ids or expressions to include. The default is those in `ids`.

        Returns
        -------
        xarray.Dataset
            A variable for each id. An id that is the name of an axis gets a trailing `_`.

        Examples
        --------
        >>> sbmlosc.integrate("sis", [0, 1, 2]).to_xarray()["I"].dims
        ('time',)
        """
        variables = {
            name + "_" * (name in self._axes): (self._axes, self[name])
            for name in self._chosen(ids)
        }
        return require("xarray").Dataset(variables, self._coordinates(), {"size": self.size})

    def _heading(self) -> str:
        title = f"{self._title} of {self._system.network.name} at {len(self.times)} times"
        return f"{title}\nSize: {self._sized().size}"

    def _summary(self) -> str:
        mean = "mean " * (len(self._axes) > 1)
        table = short_table(
            ("id", *(f"{mean}at t = {time:g}" for time in self.times[[0, -1]])),
            self.ids,
            lambda name: [float(self[name][..., end].mean()) for end in (0, -1)],
        )
        return f"{self._heading()}\n{table}"

    def _draw(self, ax: Axes, ids: Sequence[str] | None = None) -> None:
        """Of an ensemble: the first run, a few more behind it, and the mean."""
        for name, colour in zip(chosen(ids, self.ids), itertools.cycle(COLOURS)):
            runs = np.atleast_2d(self[name])
            plot, many = functools.partial(ax.plot, self.times, color=colour), len(runs) > 1
            plot(runs[0], label=label(name), linewidth=1.0 if many else None)
            if many:
                plot(runs[1:_MOST_RUNS_DRAWN].T, alpha=0.2, linewidth=0.7)
                plot(runs.mean(axis=0), "--", label=f"{label(name)}, mean of {len(runs)}")
        ax.set_xlabel(time_label(self._system.network.units.time))
        ax.set_ylabel("value, in the file's units")
        ax.margins(x=0)
        if ax.lines:
            ax.legend(ncols=2)


def long_table(
    result: Trajectory, ids: Sequence[str], *, counts: bool
) -> tuple[str, list[tuple[str, np.ndarray]]]:
    """A heading, and named columns with one row for each time of each run."""
    grids = np.meshgrid(*result._coordinates().values(), indexing="ij")
    read = result.counts if counts else result.__getitem__
    default = [each.id for each in result._system.network.named] if counts else result.ids
    return result._heading(), [
        *reversed([(axis, grid.ravel()) for axis, grid in zip(result._axes, grids, strict=True)]),
        *((name + "_" * (name in ("time", "run")), read(name).ravel()) for name in ids or default),
    ]
