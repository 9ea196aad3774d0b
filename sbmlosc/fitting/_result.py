"""The result of a fit, and its figure: the data beside the model, in time and as spectra."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_path, check_choice
from sbmlosc.base._figures import BLUE, Axes, label, legend_above, new_figure, time_label
from sbmlosc.base._names import with_name
from sbmlosc.base._result import Plottable, Recorded, text_table
from sbmlosc.base._storage import write_together
from sbmlosc.codegen._system import System
from sbmlosc.fitting._filter import in_lanes
from sbmlosc.fitting._findings import Findings
from sbmlosc.fitting._profiles import CANNOT_TELL, REASONS
from sbmlosc.fitting._stops import frequencies_of, periodogram, shortened, stops_of
from sbmlosc.report._html import render, write_page
from sbmlosc.sbml._export import with_values_as_sbml

_MOST_READINGS, _MOST_COLUMNS, _POINTS, _REPEATS = 120, 4, 600, 19


class Fit(Plottable, Recorded):
    """A model fitted to recordings, and what they can and cannot tell of it.

    Attributes
    ----------
    values : dict of str to FittedValue
        Each fitted id, and "size". A column X may also have "error(X)", "gain(X)" and "offset(X)".
    unidentified : tuple of str
        Those that the data do not pin down, as when only their product matters.
    log_likelihood : float
        Of the data at those values, as a density in the data's units.
    likelihood : Likelihood
        The same as a function of the values.
    p_value : float
        The chance of residuals as bad as these, if the model were right. Below 0.01 it is not.
    model : Model
        The model with the fitted values and size.
    verdict : str
        That of the fitted model, from theory alone.
    preference : str
        "noise-induced" or "limit-cycle" if the data rule out the other, or else "cannot tell".
    evidence : str
        The verdict and the preference, in words.
    start : str
        "initial" or "settled", as given or as the data chose.
    confidence : float
        The level of the intervals and of the preference.
    seed : int
        The seed of the search's starts.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` takes `kind`, which is "series" or "spectra", the title of a `column`, and the label of a `run`.

    Examples
    --------
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("birth-death", range(50), seed=1)
    >>> found = sbmlosc.fit("birth-death", {"X": runs["X"]}, times=runs.times, seed=1)
    >>> list(found.values)
    ['size', 'error(X)']
    """

    def __init__(self, found: Findings, as_model: Callable[[System], Any]) -> None:
        self._found, self._system = found, found.system
        self.values, self.unidentified = found.values, found.unidentified
        self.log_likelihood, self.likelihood = found.log_likelihood, found.likelihood
        self.p_value, self.model = found.p_value, as_model(found.system)
        self.verdict, self.start = found.row.verdict, found.experiment.start
        self.preference = found.kind if found.kind == self.verdict else CANNOT_TELL
        period = f", with a period of {found.row.period.mean:.4g}" if found.row.period else ""
        self.evidence = f"The fitted model's verdict is {self.verdict}{period}. "
        self.evidence += REASONS[found.kind]
        self.confidence, self.seed = found.request.confidence, found.request.seed
        self.notes = found.notes

    def _content(self) -> dict[str, Any]:
        own = ("unidentified", "log_likelihood", "p_value", "verdict", "preference", "evidence")
        values = {
            name: {"mean": each.mean, "error": each.error, "interval": each.interval}
            for name, each in self.values.items()
        }
        found = {"data": self._found.problem.recordings.name, "size": self._system.omega}
        return self._headed(*own, "start", "confidence", "seed", "notes", **found, values=values)

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write a report, its figure, or the fitted model.

        Parameters
        ----------
        path : str or path
            A folder gets report.html, fit.png, result.json and model.xml. A name that ends in
            .html, .png, .svg, .pdf or .xml gets that part alone. SBML has no place for the size,
            so the model's notes give it.

        Returns
        -------
        pathlib.Path
            The report, or the one file.

        Examples
        --------
        >>> runs = sbmlosc.simulate("birth-death", range(50), seed=1)
        >>> found = sbmlosc.fit("birth-death", {"X": runs["X"]}, times=runs.times, seed=1)
        >>> found.write("fitted").name
        'report.html'
        """
        path = as_path(path, "The place to write")
        if path.suffix.lower() in (".xml", ".sbml") and not path.is_dir():
            write_together(path.parent, {path.name: self._sbml()})
            return path
        draw = partial(whole_figure, self._found)
        return write_page(self, path, "fit", draw, self._page, lambda: {"model.xml": self._sbml()})

    def _sbml(self) -> str:
        remark = f"Fitted by sbmlosc, at a size of {self._system.omega!r} individuals per unit of amount."
        return with_values_as_sbml(self._system.network, self._system.overrides, remark)

    def _page(self, picture: bytes) -> str:
        parts = {"title": self._title(), "rows": self._rows(), "facts": self._facts()}
        reasons = self._found.row.evidence
        return render("fit.html", result=self, picture=picture, reasons=reasons, **parts)

    def _title(self) -> str:
        return f"{self._system.network.name}, fitted to {self._found.problem.recordings.name}"

    def _rows(self) -> list[tuple[object, ...]]:
        rows: list[Any] = [("id", "value", f"{100 * self.confidence:g} % interval", "")]
        for name, each in self.values.items():
            remark, ends = "unidentified" * (name in self.unidentified), each.interval
            rows.append((with_name(name), each.mean, f"{ends[0]:.4g} to {ends[1]:.4g}", remark))
        return rows

    def _facts(self) -> list[tuple[str, str]]:
        found, runs = self._found, len(self._found.problem.recordings.times)
        data = f"{len(found.experiment.stops.read)} readings in {runs} run{'s' * (runs > 1)}"
        check = "the fit does not describe the data" if found.kind == "misfit" else "no fault found"
        return [
            ("Log-likelihood", f"{self.log_likelihood:.2f}, of {data}"),
            ("Residuals", f"{check} (p = {max(self.p_value, 1e-99):.2g})"),
        ]

    def _summary(self) -> str:
        tables = [text_table(self._rows())] * bool(self.values) + [text_table(self._facts())]
        return "\n\n".join([f"{self._title()}\n{self.evidence}", *tables])

    def _draw(
        self, ax: Axes, kind: str = "series", column: str | None = None, run: str | None = None
    ) -> None:
        problem = self._found.problem
        titles, labels = [each.title for each in problem.columns], problem.recordings.labels
        check_choice(kind, ("series", "spectra"), "kind of plot")
        check_choice(column := column or titles[0], titles, "column")
        check_choice(labels[0] if run is None else str(run), labels, "run")
        if kind == "spectra":
            draw_spectra(self._found, ax, titles.index(column))
        else:
            position = None if run is None else labels.index(str(run))
            draw_series(self._found, ax, titles.index(column), position)


def whole_figure(found: Findings) -> Any:
    count = min(len(found.problem.columns), _MOST_COLUMNS)
    figure = new_figure(10, 0.4 + 2.7 * count)
    for column, row in enumerate(figure.subplots(count, 2, squeeze=False, width_ratios=[5, 3])):
        draw_series(found, row[0], column)
        draw_spectra(found, row[1], column)
    return figure


def draw_series(found: Findings, ax: Axes, column: int, run: int | None = None) -> None:
    compiled, data = found.experiment.filter, found.problem.recordings
    if run is None:
        run = next(k for k, each in enumerate(data.values) if np.isfinite(each[:, column]).any())
    (shown,) = shortened([compiled.runs[run]], _MOST_READINGS, _MOST_READINGS)
    times = np.union1d(shown.times, np.linspace(shown.times[0], shown.times[-1], _POINTS))
    values = np.full((len(times), shown.values.shape[1]), math.nan)
    values[np.searchsorted(times, shown.times)] = shown.values
    dense = replace(shown, times=times, values=values)
    stops = stops_of([dense], found.experiment.start == "settled", compiled.period, gaps=True)
    done = found.experiment.filtered(stops, in_lanes(found.best), seconds=compiled.seconds)
    (at,) = stops.series(column)
    mean, reach = done.predicted[at, 0], 1.96 * np.sqrt(done.variances[at, 0])
    ax.fill_between(times, mean - reach, mean + reach, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(times, mean, color=BLUE, linewidth=1, label="forecast, with its 95 % band")
    name = f"run {label(data.labels[run])}" if len(data.labels) > 1 else "data"
    ax.plot(shown.times, shown.values[:, column], ".", color="black", markersize=4, label=name)
    unit = data.time_unit or found.system.network.units.time
    ax.set(xlabel=time_label(unit), ylabel=label(found.problem.columns[column].title))
    legend_above(ax, 2)


def draw_spectra(found: Findings, ax: Axes, column: int) -> None:
    """The model's are of repeats of the experiment, drawn from the filter's own forecasts."""
    compiled, stops = found.experiment.filter, found.experiment.stops
    rows = [stops.readings, *found.experiment.repeats(found.best, _REPEATS, found.request.seed)]
    frequencies = frequencies_of(found.problem.recordings)
    own, *repeats = compiled.gap * periodogram(stops, np.array(rows), column, frequencies)
    if repeats:
        low, middle, high = np.quantile(repeats, [0, 0.5, 1], axis=0)
        ax.fill_between(frequencies, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(frequencies, middle, color=BLUE, label=f"model, {len(repeats)} repeats")
    ax.plot(frequencies, own, color="black", linewidth=1, label="data")
    unit = found.problem.recordings.time_unit or found.system.network.units.time or "time unit"
    ax.set(xlabel=f"frequency (cycles per {unit})", ylabel=f"power (reading² × {unit})")
    ax.set_yscale("log" if own.any() else "linear")
    legend_above(ax, 2)
