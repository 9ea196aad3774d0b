"""The figure of measured series: the fit, all series, the cells, and the model beside them."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbmlosc.base._figures import BLUE, GREY, ORANGE, RED, explain, label, new_figure, time_label
from sbmlosc.measured._study import Findings
from sbmlosc.measured.likelihood._pool import residual

_MOST_CYCLES, _MOST_LABELS, _PIXELS = 30, 24, 600


def figure(found: Findings) -> Figure:
    several = len(found.tests) > 1
    rows = [[draw_series], [draw_all] * several]
    rows += [[draw_cells, partial(draw_cells, phases=True)] * (several and bool(found.rhythms))]
    rows = [row for row in [*rows, [draw_model] * bool(found.comparison)] if row]
    whole = new_figure(8.0, 3.4 * len(rows))
    for part, row in zip(whole.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        for ax, draw in zip(part.subplots(1, len(row), squeeze=False)[0], row, strict=True):
            draw(found, ax)
    return whole


def draw_series(found: Findings, ax: Axes) -> None:
    """A typical oscillating series with its fit, or else the series that has the best period."""
    if (best := found.best) is None:
        explain(ax, "No series could be tested.")
        return
    data, series, span, curves = found.data, best.series, math.inf, []
    trend = best.fit.pool.parts(best.fit.noise).trend
    for rhythm in found.rhythms[:1]:
        own = sorted(rhythm.curves[rhythm.lead], key=lambda each: each.amplitude)
        typical, span = own[len(own) // 2], _MOST_CYCLES * rhythm.measures.period.mean
        series, trend = typical.series, typical.trend
        curves = [("baseline", typical.baseline, ORANGE), ("fit", typical.fitted, BLUE)]
    shown = series.times - series.times[0] <= span
    times, steps = series.times[shown], np.diff(series.times[shown])
    ax.plot(times, series.values[shown], ".", color=GREY, markersize=4, label="readings")
    gaps = np.flatnonzero(steps > 5 * np.median(steps)) + 1
    for name, values, colour in [("trend", series.restored(trend), RED), *curves]:
        x, y = (np.insert(each, gaps, np.nan) for each in (times * 1.0, values[shown]))
        ax.plot(x, y, "--" if colour == RED else "-", color=colour, linewidth=1.1, label=name)
    title = label(f"Run: {data.labels[series.run]}" if len(data.times) > 1 else data.name)
    ax.set(xlabel=label(time_label(data.time_unit)), ylabel=label(series.species))
    ax.set_title(title + f", first {_MOST_CYCLES} cycles" * (not shown.all()), loc="left")
    ax.margins(y=0.15)
    ax.legend(ncols=4, loc="upper right")


def draw_all(found: Findings, ax: Axes) -> None:
    """A row for each series, less its trend and in units of its scatter."""
    tests = sorted(found.tests, key=lambda each: (not each.measures, each.p_value))
    first, last = (pick(e.series.times[k] for e in tests) for pick, k in ((min, 0), (max, -1)))
    grid, rows = np.linspace(first, last, _PIXELS), []
    for series in (each.series for each in tests):
        rest = residual(series.y, series.trend)
        row = np.interp(grid, series.times, rest / rest.std())
        nearest = np.rint(np.interp(grid, series.times, np.arange(len(rest)))).astype(int)
        rows.append(np.where(abs(series.times[nearest] - grid) > 2 * series.step, np.nan, row))
    extent = (first, last, len(rows) + 0.5, 0.5)
    image = ax.imshow(rows, "RdBu_r", aspect="auto", extent=extent, interpolation="nearest")
    image.set_clim(-2.5, 2.5)
    passed = sum(bool(each.measures) for each in tests)
    ax.axhline(passed + 0.5, color="black")
    if len(tests) <= _MOST_LABELS:
        titles = [found.data.title(each.series.run, each.series.species) for each in tests]
        ax.set_yticks(range(1, len(rows) + 1), map(label, titles), fontsize=7)
    ax.set(xlabel=label(time_label(found.data.time_unit)), ylabel="series, by evidence")
    ax.set_title(f"All {len(rows)} series; the {passed} above the line oscillate", loc="left")


def draw_cells(found: Findings, ax: Axes, phases: bool = False) -> None:
    """A point for each oscillating series, in a row for each group of replicates."""
    passed = {name: [e for e in own if e.measures] for name, own in found.replicates().items()}
    groups = {name: [e.found.curves[0] for e in own] for name, own in passed.items() if own}
    if not groups:
        explain(ax, "The rhythm shows only in the series together.")
        return
    for row, waves in enumerate(groups.values()):
        x = [each.first_peak() if phases else each.fit.period for each in waves]
        ax.plot(x, row + np.linspace(-0.3, 0.3, len(x) + 2)[1:-1], ".", color=BLUE, alpha=0.7)
    every = math.ceil(len(groups) / _MOST_LABELS)
    ax.set_yticks(range(0, len(groups), every), [label(name, 16) for name in groups][::every])
    ax.set(ylim=(len(groups) - 0.5, -0.5), xlabel=_period_label(found))
    if phases:
        ax.set(xlim=(0, 1), xlabel="first peak (cycles after the start)")
    ax.set_title("Phases" if phases else "Periods", loc="left")


def draw_model(found: Findings, ax: Axes) -> None:
    comparison = found.comparison
    assert comparison
    points, own = comparison.points, comparison.own
    ax.set_title("The data beside the model", loc="left")
    if not len(points) and not own:
        explain(ax, "Neither shows a rhythm.")
        return
    qualities = np.append(points[:, 1], own[1] if own else [])
    top = 2 * max(qualities[np.isfinite(qualities)], default=50.0)
    heights = np.minimum(qualities, top)
    ax.set(ylim=(heights.min() / 1.5, heights.max() * 1.3), yscale="log")
    ax.set(xlabel=_period_label(found), ylabel="quality factor")
    name = f"model, {len(points)} of {comparison.record.repeats} repeats"
    ax.plot(points[:, 0], np.minimum(points[:, 1], top), "o", color=BLUE, alpha=0.5, label=name)
    if own:
        ax.plot(own[0], min(own[1], top), "D", color=RED, markersize=8, label="data")
    if np.isinf(qualities).any():
        ax.axhline(top, color=GREY, linestyle=":", label="too high to measure")
    ax.yaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(ax.get_ylim())) < 1.2:
        ax.yaxis.set_minor_formatter("{x:g}")
    ax.legend()


def _period_label(found: Findings) -> str:
    return label(f"period ({found.data.time_unit})" if found.data.time_unit else "period")
