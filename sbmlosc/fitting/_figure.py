"""The data beside the fitted model: in time, and as spectra."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlosc.base._figures import BLUE, Axes, label, legend_above, new_figure, styled, time_label
from sbmlosc.fitting._filter import Unfollowed, in_lanes
from sbmlosc.fitting._findings import Findings
from sbmlosc.fitting._stops import frequencies_of, periodogram, shortened, stops_of

_MOST_READINGS, _MOST_COLUMNS, _POINTS, _REPEATS = 120, 4, 600, 19


def whole_figure(found: Findings) -> Any:
    count = min(len(found.experiment.filter.problem.columns), _MOST_COLUMNS)
    with styled():
        figure = new_figure(10, 0.4 + 2.7 * count)
        for column, row in enumerate(figure.subplots(count, 2, squeeze=False, width_ratios=[5, 3])):
            draw_series(found, row[0], column)
            draw_spectra(found, row[1], column)
    return figure


def draw_series(found: Findings, ax: Axes, column: int, run: int | None = None) -> None:
    compiled, data = found.experiment.filter, found.experiment.filter.problem.recordings
    if run is None:
        run = next(k for k, each in enumerate(data.values) if np.isfinite(each[:, column]).any())
    (shown,) = shortened([compiled.runs[run]], _MOST_READINGS, _MOST_READINGS)
    times = np.union1d(shown.times, np.linspace(shown.times[0], shown.times[-1], _POINTS))
    values = np.full((len(times), shown.values.shape[1]), math.nan)
    values[np.searchsorted(times, shown.times)] = shown.values
    dense = replace(shown, times=times, values=values)
    stops = stops_of([dense], found.experiment.start == "settled", compiled.period, gaps=True)
    done, (at,) = found.experiment.filtered(stops, in_lanes(found.best)), stops.series(column)
    mean, reach = done.predicted[at, 0], 1.96 * np.sqrt(done.variances[at, 0])
    ax.fill_between(times, mean - reach, mean + reach, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(times, mean, color=BLUE, linewidth=1, label="forecast, with its 95 % band")
    name = f"run {label(data.labels[run])}" if len(data.labels) > 1 else "data"
    ax.plot(shown.times, shown.values[:, column], ".", color="black", markersize=4, label=name)
    ax.set(xlabel=time_label(data.time_unit), ylabel=label(compiled.problem.columns[column].title))
    legend_above(ax, 2)


def draw_spectra(found: Findings, ax: Axes, column: int) -> None:
    """The model's are of repeats of the experiment, drawn from the filter's own forecasts."""
    compiled, random = found.experiment.filter, np.random.default_rng(found.request.seed)
    stops, origins = found.experiment.stops, compiled.origins(in_lanes(found.best))
    starts = found.experiment.components(origins)
    rows = [stops.readings]
    for _ in range(_REPEATS):
        draws = random.normal(size=len(stops.times))
        # The last of several components is the broad one.
        start = starts[random.integers(max(len(starts) - 1, 1)) :][:1]
        with contextlib.suppress(Unfollowed):
            drawn = replace(stops, readings=draws)
            done = compiled.walk(drawn, origins, is_drawn=1, components=start)
            rows.append(done.predicted[:, 0] + draws * np.sqrt(done.variances[:, 0]))
    frequencies = frequencies_of(compiled.problem.recordings)
    own, *repeats = 2 * compiled.gap * periodogram(stops, np.array(rows), column, frequencies)
    if repeats:
        low, middle, high = np.quantile(repeats, [0, 0.5, 1], axis=0)
        ax.fill_between(frequencies, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(frequencies, middle, color=BLUE, label=f"model, {len(repeats)} repeats")
    ax.plot(frequencies, own, color="black", linewidth=1, label="data")
    ax.set(
        xlabel="frequency (cycles per unit of time)",
        ylabel="power",
        yscale="log" if own.any() else "linear",
    )
    legend_above(ax, 2)
