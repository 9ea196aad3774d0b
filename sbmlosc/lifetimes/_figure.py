"""Drawings of extinction and first passage."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sbmlosc.base._errors import Error
from sbmlosc.base._figures import (
    BLUE,
    GREY,
    RED,
    SIZE_LABEL,
    draw_bars,
    explain,
    label,
    new_figure,
    styled,
    time_label,
)
from sbmlosc.lifetimes._extinction import Extinction
from sbmlosc.master_equations._first_passage import Passage
from sbmlosc.master_equations._scouting import attractors, stable_covariance

_FACTORS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def _draw_survivors(passage: Passage, ax: Axes) -> None:
    law, lattice = passage.survivors[0], passage.lattice
    weights = np.abs(passage.goal.weights)
    likely = np.flatnonzero(law.probabilities)
    values, places = np.unique((law.states.points[likely] @ weights).round(9), return_inverse=True)
    spacing = draw_bars(ax, values, np.bincount(places, law.probabilities[likely]), BLUE, "exact")
    for point in [each for each in attractors(lattice, passage.goal) if each.stable][:1]:
        mean = lattice.position(point.state) @ weights
        deviation = math.sqrt(max(weights @ stable_covariance(lattice, point) @ weights, 1e-12))
        scores = np.linspace(max(-4, -mean / deviation), 4, 200)
        density = spacing * np.exp(-(scores**2) / 2) / (deviation * math.sqrt(math.tau))
        ax.plot(mean + deviation * scores, density, color=RED, label="linear noise")
    ax.legend()


def _power_of_ten(power: float) -> str:
    if abs(power) < 5:
        return f"{float(f'{10**power:.3g}'):g}"
    return f"{10 ** (power % 1):.3g}e{math.floor(power)}"


def _draw_scaling(result: Extinction, ax: Axes, vary: str | None) -> None:
    """The axis holds logarithms, since the times may be beyond floating point."""
    series: dict[str, list[tuple[float, float]]] = {"exact": [], "sampled": [], "at least": []}
    given = result.mean_time == math.inf
    for factor in _FACTORS:
        value, other = result._scaled(factor, vary)
        if other is None:
            continue
        time = other.conditional_mean_time if given else other.mean_time
        if other.exact and time is None and not given and other.log10_mean_time:
            series["exact"].append((value, other.log10_mean_time))
        elif time and time < math.inf:
            series["exact" if other.exact else "sampled"].append((value, math.log10(time)))
        elif other.interval and other.interval[0] > 0:
            series["at least"].append((value, math.log10(other.interval[0])))
    styles = ("o-", BLUE), ("s", BLUE), ("^", GREY)
    for (name, points), (style, colour) in zip(series.items(), styles, strict=True):
        if points:
            ax.plot(*zip(*points, strict=True), style, color=colour, label=name)
    title = "Mean time of the paths that get there" if given else "Mean time"
    unit = time_label(result._system.network.units.time)
    ax.set(title=title, xlabel=label(vary) if vary else SIZE_LABEL, ylabel=unit)
    if not any(series.values()):
        explain(ax, "No finite mean time")
        return
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=3))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _power_of_ten(power)))
    ax.legend()


def extinction_figure(result: Extinction, vary: str | None = None) -> Figure:
    """Survival, the quasi-stationary law, and the mean time against the size or the id `vary`."""
    with styled():
        figure = new_figure(12.6, 3.9)
        survival, survivors, scaling = figure.subplots(1, 3)
        result.plot(survival)
        counted = f"count of {label(result._target.name)}"
        survivors.set(title="Quasi-stationary law", xlabel=counted, ylabel="probability")
        if result._passage is None or not result.exact:
            explain(survivors, "It needs the exact solution")
        else:
            try:
                _draw_survivors(result._passage, survivors)
            except Error:
                explain(survivors, "None was found")
        _draw_scaling(result, scaling, vary)
    return figure
