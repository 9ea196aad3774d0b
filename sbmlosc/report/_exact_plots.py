"""Drawings of exact laws, moments, jumps and extinction."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sbmlosc._errors import Error
from sbmlosc.codegen._system import System
from sbmlosc.report._style import BLUE, COLOURS, GREY, RED, label, new_figure, styled
from sbmlosc.stochastic._jumps import Jumps
from sbmlosc.theory._distribution import Distribution, Distributions
from sbmlosc.theory._extinction import Extinction
from sbmlosc.theory._lifetimes import share_interval
from sbmlosc.theory._moments import Moments
from sbmlosc.theory._passage import Passage
from sbmlosc.theory._scouting import attractors, stable_covariance

_FACTORS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def _chosen(ids: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    return [ids] if isinstance(ids, str) else list(ids or known[: len(COLOURS)])


def _titled(ax: Axes, title: str, system: System, x: str, y: str) -> None:
    ax.set(title=f"{title}, size {system.omega:g}", xlabel=x, ylabel=y)


def _bars(ax: Axes, values: np.ndarray, chances: np.ndarray, colour: str, name: str) -> float:
    """Draw the bulk of a law, and return the spacing of its values."""
    spacing = float(np.diff(values).min()) if len(values) > 1 else 1.0
    bulk = chances > 1e-4 * chances.max()
    values, chances = values[bulk], chances[bulk]
    edges = np.stack([values - spacing / 2, values + spacing / 2], axis=1).ravel()
    heights = np.stack([chances, np.zeros_like(chances)], axis=1).ravel()[:-1]
    ax.stairs(
        heights, np.maximum.accumulate(edges), fill=True, color=colour, alpha=0.55, label=name
    )
    return spacing


def draw_law(law: Distribution, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
    for name, colour in zip(_chosen(ids, law._lattice.ids), itertools.cycle(COLOURS)):
        values, chances = law.marginal(name)
        _bars(ax, values, chances, colour, label(name))
    _titled(ax, law._title, law._system, "count", "probability")
    ax.legend()


def _bands(
    result: Distributions | Moments, ax: Axes, names: list[str], spread: bool, system: System
) -> None:
    for name, colour in zip(names, itertools.cycle(COLOURS)):
        mean = result.mean(name)
        marker = "o" if len(mean) < 5 else None
        ax.plot(result.times, mean, color=colour, marker=marker, label=label(name))
        if spread:
            deviation = np.sqrt(result.variance(name))
            low, high = mean - deviation, mean + deviation
            ax.fill_between(result.times, low, high, color=colour, alpha=0.2, linewidth=0)
    _titled(ax, "Mean ± standard deviation" if spread else "Mean field", system, "time", "count")
    ax.legend()


def draw_laws(laws: Distributions, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
    _bands(laws, ax, _chosen(ids, laws[0]._lattice.ids), True, laws[0]._system)


def draw_moments(moments: Moments, ax: Axes, ids: str | Sequence[str] | None = None) -> None:
    names = _chosen(ids, list(moments._system.network.index))
    _bands(moments, ax, names, moments.closure != "mean-field", moments._system)


def draw_jumps(
    jumps: Jumps, ax: Axes, ids: str | Sequence[str] | None = None, waits: bool | str = False
) -> None:
    """The path; or the waiting times, of all jumps or of the channel that `waits` names."""
    system = jumps._system
    if waits:
        times = jumps.waiting_times(None if waits is True else waits)
        if len(times):
            _, edges, _ = ax.hist(
                times, 40, density=True, color=BLUE, alpha=0.55, label="this path"
            )
            density = np.exp(-edges / times.mean()) / times.mean()
            ax.plot(edges, density, color=RED, label="exponential of the same mean")
            ax.legend()
        what = "jumps" if waits is True else f"firings of {label(waits)}"
        _titled(ax, f"Time between {what}", system, "waiting time", "density")
        return
    index = system.network.index
    times = np.concatenate([[0.0], jumps.times, [jumps._until]])
    names = _chosen(ids, [name for name in index if jumps._follows_jumps(name)])
    for name, colour in zip(names, itertools.cycle(COLOURS)):
        counts = np.append(jumps.counts(name), 0.0)
        counts = np.append(jumps._process.start[index[name]], counts)
        counts[-1] = counts[-2]
        ax.step(times, counts, where="post", color=colour, linewidth=1, label=label(name))
    _titled(ax, f"One path, seed {jumps.seed}", system, "time", "count")
    if names:
        ax.legend(loc="upper right")


def _explain(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def draw_survival(result: Extinction, ax: Axes) -> None:
    runs = result._lifetimes
    _titled(ax, f"Until {label(str(result._target))}", result._system, "time", "survival")
    curve = result._curve(400 if runs else 81)
    if curve is None:
        _explain(ax, "The times are too long to follow" if result.probability else "It never does")
        return
    times, shares = curve
    ax.plot(times, shares, color=BLUE, label=f"{len(runs.times):,} runs" if runs else "exact")
    if runs:
        low, high = share_interval(np.rint(shares * len(runs.times)), len(runs.times))
        ax.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 %")
    if result.mean_time and result.mean_time < times[-1]:
        ax.axvline(result.mean_time, color=GREY, linestyle=":", label="mean time")
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    ax.legend()


def _draw_survivors(passage: Passage, ax: Axes) -> None:
    law, lattice = passage.survivors[0], passage.lattice
    weights = np.abs(passage.goal.weights)
    likely = np.flatnonzero(law.probabilities)
    values, places = np.unique((law.states.points[likely] @ weights).round(9), return_inverse=True)
    spacing = _bars(ax, values, np.bincount(places, law.probabilities[likely]), BLUE, "exact")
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
    for (name, points), style, colour in zip(
        series.items(), ("o-", "s", "^"), (BLUE, BLUE, GREY), strict=True
    ):
        if points:
            ax.plot(*zip(*points, strict=True), style, color=colour, label=name)
    title = "Mean time of the paths that get there" if given else "Mean time"
    ax.set(
        title=title,
        xlabel=label(vary) if vary else "size (individuals per unit of amount)",
        ylabel="time",
    )
    if not any(series.values()):
        _explain(ax, "No finite mean time")
        return
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=3))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _power_of_ten(power)))
    ax.legend()


def extinction_figure(result: Extinction, vary: str | None = None) -> Figure:
    """Survival, the quasi-stationary law, and the mean time against the size or the id `vary`."""
    with styled():
        figure = new_figure(12.6, 3.9)
        survival, survivors, scaling = figure.subplots(1, 3)
        draw_survival(result, survival)
        counted = f"count of {label(result._target.name)}"
        survivors.set(title="Quasi-stationary law", xlabel=counted, ylabel="probability")
        if result._passage is None or not result.exact:
            _explain(survivors, "It needs the exact solution")
        else:
            try:
                _draw_survivors(result._passage, survivors)
            except Error:
                _explain(survivors, "None was found")
        _draw_scaling(result, scaling, vary)
    return figure


DRAWINGS: dict[type, Callable[..., None]] = {
    Distribution: draw_law,
    Distributions: draw_laws,
    Moments: draw_moments,
    Jumps: draw_jumps,
    Extinction: draw_survival,
}
