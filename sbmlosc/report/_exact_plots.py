"""Drawings of exact laws, moments and jumps."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sbmlosc.codegen._system import System
from sbmlosc.report._style import BLUE, COLOURS, RED, label
from sbmlosc.stochastic._jumps import Jumps
from sbmlosc.theory._distribution import Distribution, Distributions
from sbmlosc.theory._moments import Moments


def _chosen(ids: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    return [ids] if isinstance(ids, str) else list(ids or known[: len(COLOURS)])


def titled(ax: Axes, title: str, system: System, x: str, y: str) -> None:
    ax.set(title=f"{title}, size {system.omega:g}", xlabel=x, ylabel=y)


def draw_bars(ax: Axes, values: np.ndarray, chances: np.ndarray, colour: str, name: str) -> float:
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
        draw_bars(ax, values, chances, colour, label(name))
    titled(ax, law._title, law._system, "count", "probability")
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
    titled(ax, "Mean ± standard deviation" if spread else "Mean field", system, "time", "count")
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
        titled(ax, f"Time between {what}", system, "waiting time", "density")
        return
    index = system.network.index
    times = np.concatenate([[0.0], jumps.times, [jumps._until]])
    names = _chosen(ids, [name for name in index if jumps._follows_jumps(name)])
    for name, colour in zip(names, itertools.cycle(COLOURS)):
        counts = np.append(jumps.counts(name), 0.0)
        counts = np.append(jumps._process.start[index[name]], counts)
        counts[-1] = counts[-2]
        ax.step(times, counts, where="post", color=colour, linewidth=1, label=label(name))
    titled(ax, f"One path, seed {jumps.seed}", system, "time", "count")
    if names:
        ax.legend(loc="upper right")
