"""Drawings over time and over frequency."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sbmlosc.codegen._system import System
from sbmlosc.deterministic._conservation import reduction_of
from sbmlosc.deterministic._trajectory import Trajectory
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.report._style import COLOURS, label
from sbmlosc.theory._linear_noise import LinearNoise

_MOST_RUNS_DRAWN = 5


def time_label(system: System | None, what: str = "time") -> str:
    unit = system.network.units.time if system else None
    return f"{what} ({unit})" if unit else what


def draw_trajectory(result: Trajectory, ax: Axes, ids: Sequence[str] | None = None) -> None:
    """Of an ensemble: the first run, a few more behind it, and the mean."""
    for name, colour in zip(
        ids or result.ids[: len(COLOURS)], COLOURS * len(ids or "1"), strict=False
    ):
        runs = np.atleast_2d(result[name])
        ax.plot(
            result.times,
            runs[0],
            color=colour,
            label=label(name),
            linewidth=1.0 if len(runs) > 1 else None,
        )
        if len(runs) > 1:
            ax.plot(
                result.times, runs[1:_MOST_RUNS_DRAWN].T, color=colour, alpha=0.2, linewidth=0.7
            )
            ax.plot(
                result.times,
                runs.mean(axis=0),
                "--",
                color=colour,
                label=f"{label(name)}, mean of {len(runs)}",
            )
    ax.set(xlabel=time_label(result._system), ylabel="value, in the file's units")
    ax.margins(x=0)
    if ax.lines:
        ax.legend(ncols=2)


def draw_linear_noise(noise: LinearNoise, ax: Axes, ids: Sequence[str] | None = None) -> None:
    moving, loose = noise._system.network.moving, reduction_of(noise._system).loose
    varying = [q.id for i, q in enumerate(moving) if i not in loose and noise.variance(q.id) > 0]
    for name, colour in zip(ids or varying, COLOURS, strict=False):
        ax.loglog(
            noise._frequencies,
            noise.spectrum(name, noise._frequencies),
            color=colour,
            label=label(name),
        )
    _label_spectrum(ax)


def draw_spectra(
    sampled: SampledOscillation | None,
    noise: LinearNoise | None,
    ids: Sequence[str],
    period: float | None,
    ax: Axes,
) -> None:
    """Linear in frequency around a rhythm, and logarithmic where there is none."""
    top = 3.5 / period if period else np.inf
    for name, colour in zip(ids, COLOURS, strict=False):
        grid = noise._frequencies if noise else np.empty(0)
        if sampled is not None:
            # Near the grid's limit the spectrum is mostly folded-back power.
            shown = (sampled.frequencies > 0) & (
                sampled.frequencies <= min(top, sampled.frequencies[-1] / 3)
            )
            grid = sampled.frequencies[shown]
            ax.plot(
                grid,
                sampled.spectrum(name)[shown],
                color=colour,
                linewidth=1.0,
                label=f"{label(name)}, sampled",
            )
        if noise is not None and noise.variance(name) > 0:
            grid = np.linspace(0, top, 500)[1:] if period else grid
            ax.plot(
                grid,
                noise.spectrum(name, grid),
                "--",
                color=colour,
                label=f"{label(name)}, linear noise",
            )
    ax.set(xscale="linear" if period else "log", yscale="log")
    ax.margins(x=0)
    _label_spectrum(ax)


def _label_spectrum(ax: Axes) -> None:
    ax.set(xlabel="frequency (cycles per unit of time)", ylabel="power (counts² × time)")
    if ax.lines:
        ax.legend()


def draw_autocorrelation(
    sampled: SampledOscillation, ids: Sequence[str], period: float | None, ax: Axes
) -> None:
    shown = sampled.lags <= (6 * period if period else sampled.lags[-1] / 4)
    ax.axhline(0, color="black", linewidth=0.6)
    for name, colour in zip(ids, COLOURS, strict=False):
        ax.plot(
            sampled.lags[shown],
            sampled.autocorrelation(name)[shown],
            color=colour,
            label=label(name),
        )
    ax.set(xlabel="lag", ylabel="autocorrelation")
    ax.margins(x=0)
    ax.legend()
