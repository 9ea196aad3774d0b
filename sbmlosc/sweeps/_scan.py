"""Scans and maps as users see them."""

import collections
import contextlib
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sbmlosc.attractors._fast_sites import with_fast_sites_averaged
from sbmlosc.attractors._hopf import HopfPoint
from sbmlosc.attractors._points import as_pair
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._checks import check_choice, require
from sbmlosc.base._errors import Error, UsageError
from sbmlosc.base._figures import Axes, Figure
from sbmlosc.base._notes import first_of_each
from sbmlosc.base._result import text_table
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._plane import choose_plane
from sbmlosc.report._table import Tabular
from sbmlosc.sampling._plan import Request
from sbmlosc.sweeps._sweep import Axis, Point, sweep
from sbmlosc.verdict._bare_equations import with_evident_reactions
from sbmlosc.verdict._estimates import ESTIMATORS, QUANTITIES
from sbmlosc.verdict._judge import Effort
from sbmlosc.verdict._row import FIGURES

_PLACES = ("value", "against")
_COLUMNS = ("size", "verdict", *FIGURES, "basis", "kind", "growth_rate", "evidence")


class _Swept(Tabular):
    """A row for each point of a grid, and the Hopf points between them."""

    _stem = "scan"

    def __init__(
        self,
        system: System,
        axes: Sequence[Axis],
        request: Request,
        effort: Effort,
        executor: Executor | None,
    ) -> None:
        self._system, self._axes, self.parameter = system, axes, axes[0].name
        points, hopf = sweep(system, axes, request, effort, executor)
        self.hopf_points: list[HopfPoint] = hopf
        self.seed = request.seed if effort == Effort.RUNS else None
        self.notes = first_of_each(note for point in points for note in point.row.notes)
        places = itertools.product(*(axis.values.tolist() for axis in axes))
        self._points = [
            {**dict(zip(_PLACES, place, strict=False)), **self._record(point)}
            for place, point in zip(places, points, strict=True)
        ]
        super().__init__([*map(self._row, self._points)], _PLACES[: len(axes)])

    def _record(self, point: Point) -> dict[str, Any]:
        """As the JSON has it."""
        return point.row.record(_COLUMNS)

    def _row(self, record: dict[str, Any]) -> dict[str, Any]:
        """As the table has it."""
        return record

    def _content(self) -> dict[str, Any]:
        found = {"hopf_points": [*map(asdict, self.hopf_points)], "points": self._points}
        return self._headed("notes", "seed", parameter=self.parameter, **found)

    def _with_size(self, title: str) -> str:
        is_varied = any(axis.is_size for axis in self._axes)
        return title if is_varied else f"{title}\nSize: {self._system.size}"

    def to_xarray(self) -> Any:
        """Return the columns as labelled arrays. This needs xarray.

        Returns
        -------
        xarray.Dataset
            A variable for each column, along the axis "value", and in a map "against" too.

        Examples
        --------
        >>> found = sbmlosc.scan("brusselator", "b", [150, 250], against=("size", [1, 10]))
        >>> found.to_xarray()["period"].dims
        ('value', 'against')
        """
        axes = dict(zip(_PLACES, (each.values for each in self._axes), strict=False))
        shape, others = [len(each) for each in axes.values()], self.columns[len(axes) :]
        grids = {name: (tuple(axes), self[name].reshape(shape)) for name in others}
        return require("xarray").Dataset(grids, axes)


class Scan(_Swept):
    """The analysis at each value of a parameter, from `scan`. `[column]` gives an array.

    Distances are in counts, periods in the model's unit of time, and fixed points in the file's
    units.

    Attributes
    ----------
    parameter : str
        What was changed.
    values : numpy.ndarray
        The values that it took.
    rows : list of dict
        The verdict and the estimates at each value.
    columns : tuple of str
        The keys of the rows, such as "verdict", "period" and "linear_noise_distance".
    hopf_points : list of HopfPoint
        Where the fixed point gains or loses an oscillating instability.
    pair : tuple of str or None
        The two species in whose plane distance and angle are measured.
    seed : int or None
        The seed that repeats the runs, if any were made.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws each estimate against the parameter. Its option `quantity` is "distance" (the
    default), "angular_speed", "period" or "quality_factor".

    Examples
    --------
    >>> import sbmlosc
    >>> scan = sbmlosc.scan("brusselator", "b", [150, 250])
    >>> scan["growth_rate"].round(2).tolist()
    [-0.25, 0.25]
    """

    def __init__(
        self, system: System, axis: Axis, request: Request, sample: bool, executor: Executor | None
    ) -> None:
        ends = (axis.varied(system, value) for value in axis.values[[0, -1]].tolist())
        self.values = axis.values
        self.pair = _common_pair([system, *ends]) if request.pair is None else as_pair(request.pair)
        effort = Effort.RUNS if sample else Effort.MASTER_EQUATION
        super().__init__(system, [axis], replace(request, pair=self.pair), effort, executor)

    def _record(self, point: Point) -> dict[str, Any]:
        estimates = dict.fromkeys(each.name for each in ESTIMATORS)
        failed = {"reference": None, "fixed_point": None, "estimates": estimates}
        return {**super()._record(point), **(point.details or failed), "notes": point.row.notes}

    def _row(self, record: dict[str, Any]) -> dict[str, Any]:
        rest = record["fixed_point"] or {}
        eigenvalues = [complex(*each) for each in rest.get("eigenvalues", [])]
        # They come by falling real part.
        ringing = next((each for each in eigenvalues if each.imag > 0), None)
        row = {key: record[key] for key in ("value", "size", "verdict", "period", "quality_factor")}
        row["kind"] = rest.get("kind")
        row["growth_rate"] = eigenvalues[0].real if eigenvalues else None
        row |= {"mode_real": ringing and ringing.real, "mode_imag": ringing and ringing.imag}
        for each in ESTIMATORS:
            entry = record["estimates"][each.name]
            errors = [f"{name}_error" for name in QUANTITIES if each.has_intervals]
            row |= {f"{each.name}_{key}": entry and entry[key] for key in (*QUANTITIES, *errors)}
        row |= {f"fixed_point_{name}": value for name, value in rest.get("values", {}).items()}
        # These come last, so that the columns of earlier releases keep their places.
        return row | {key: record[key] for key in ("basis", "period_error", "quality_factor_error")}

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"pair": self.pair}

    def _figure(self) -> Figure:
        from sbmlosc.sweeps._figures import scan_figure

        return scan_figure(self, self._axes[0], self.hopf_points)

    def _draw(self, ax: Axes, quantity: str = "distance") -> None:
        from sbmlosc.sweeps._figures import draw_scan

        draw_scan(self, self._axes[0], self.hopf_points, ax, quantity)

    def _summary(self) -> str:
        titles = {"value": self.parameter, "verdict": "verdict", "growth_rate": "max Re λ"}
        titles |= {"period": "period", "quality_factor": "Q"}
        for each in ESTIMATORS:
            if np.isfinite(self[column := f"{each.name}_distance"]).any():
                titles[column] = f"ρ {each.title}"
        table = text_table([[*titles.values()], *([*map(row.get, titles)] for row in self.rows)])
        hopf = [
            f"Hopf point at {self.parameter} = {p.value:.8g}, with period {p.period:.5g}: {p.kind}"
            for p in self.hopf_points
        ]
        title = f"Scan of {self._system.network.name}"
        if self.pair:
            title += f"; ρ is the mean distance in {' and '.join(self.pair)}, in counts"
        return "\n".join([self._with_size(title), table, *hopf])


def _common_pair(systems: list[System]) -> tuple[str, str] | None:
    """One pair for all values, chosen where the model oscillates if it does at any of these."""
    pairs = []
    for system in systems:
        with contextlib.suppress(Error):
            dynamics = Dynamics(with_fast_sites_averaged(system))
            pairs.append(choose_plane(dynamics, None, None).pair)
            if dynamics.period is not None:
                return pairs[-1]
    return next(iter(pairs), None)


class Map(_Swept):
    """The verdict over two values, from `scan` with `against`. `[column]` gives a flat array.

    Attributes
    ----------
    parameter : str
        The first thing that was changed.
    rows : list of dict
        One for each point, with `against` changing fastest. A row has `value`, `against`, `size`,
        `verdict`, `period`, `quality_factor`, their `_error`s, `basis` and `evidence`, and the
        fixed point's `kind` and `growth_rate`.
    columns : tuple of str
        The keys of the rows.
    hopf_points : list of HopfPoint
        The Hopf curve, as the points at which it crosses the lines of the grid.
    seed : int or None
        The seed that repeats the runs, if any were made.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the map with its Hopf curve. Its option `quantity` is "verdict" (the default),
    "period" or "quality_factor".

    Examples
    --------
    >>> import sbmlosc
    >>> found = sbmlosc.scan("brusselator", "b", [150, 250], against=("a", [100, 130]))
    >>> found["verdict"].tolist()
    ['noise-induced', 'none', 'limit-cycle', 'noise-induced']
    """

    _panels = ("verdict", "period", "quality_factor")

    @property
    def against(self) -> str:
        """The second thing that was changed."""
        return self._axes[1].name

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"against": self.against}

    def _draw(self, ax: Axes, quantity: str = "verdict") -> None:
        from sbmlosc.sweeps._figures import draw_map

        check_choice(quantity, self._panels, "quantity")
        draw_map(self, self._axes, self.hopf_points, ax, quantity)

    def _summary(self) -> str:
        def span(verdict: str, column: str) -> str | None:
            known = [r[column] for r in self.rows if r["verdict"] == verdict and r[column]]
            return f"{min(known):.4g} to {max(known):.4g}" if known else None

        verdicts = collections.Counter(self["verdict"]).most_common()
        rows = [(v, count, span(v, "period"), span(v, "quality_factor")) for v, count in verdicts]
        kinds = collections.Counter(each.kind for each in self.hopf_points).most_common()
        hopf = " and ".join(f"{count} {kind}" for kind, count in kinds)
        axes = [
            f"{each.name} from {each.values.min():g} to {each.values.max():g}"
            for each in self._axes
        ]
        source = "theory alone" if self.seed is None else f"runs with seed {self.seed}"
        title = f"Map of {self._system.network.name} over {' and '.join(axes)}, from {source}"
        table = text_table([("verdict", "points", "period", "Q"), *rows])
        return f"{self._with_size(title)}\n{table}\nPoints on the Hopf curve: {hopf or 'none'}"


def scan(
    system: System,
    along: tuple[Any, Any],
    against: Any,
    request: Request,
    sample: bool,
    executor: Executor | None,
) -> Scan | Map:
    """`along` and `against` are each an id and its values, as the user gave them."""
    system = with_evident_reactions(system)
    first = Axis.checked(system, *along)
    if against is None:
        return Scan(sized(system), first, request, sample, executor)
    if not isinstance(against, tuple | list) or len(against) != 2:
        raise UsageError(
            f"against must be an id and its values, as ('a', [1, 2, 3]); got {against!r:.80}."
        )
    second = Axis.checked(system, *against)
    if first.name == second.name or (first.is_size and second.is_size):
        raise UsageError(f"A map needs two different things to vary; got {first.name!r} twice.")
    for axis in (first, second):
        if len(np.unique(axis.values)) < len(axis.values):
            raise UsageError(f"The values of {axis.name} in a map must all differ.")
    effort = Effort.RUNS if sample else Effort.THEORY
    return Map(sized(system), [first, second], request, effort, executor)
