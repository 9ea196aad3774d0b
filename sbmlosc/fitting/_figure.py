"""The data beside the fitted model: in time, and as spectra."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlosc.base._figures import BLUE, Axes, label, legend_above, new_figure, styled, time_label
from sbmlosc.fitting._filter import in_lanes
from sbmlosc.fitting._findings import Findings
from sbmlosc.fitting._stops import frequencies_of, periodogram, shortened, stops_of

_MOST_READINGS, _MOST_COLUMNS, _POINTS, _REPEATS = 120, 4, 600, 19


def whole_figure(found: Findings) -> Any:
    count = min(len(found.problem.columns), _MOST_COLUMNS)
    with styled():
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
    ax.set(xlabel="frequency (cycles per unit of time)", ylabel="power")
    ax.set_yscale("log" if own.any() else "linear")
    legend_above(ax, 2)
