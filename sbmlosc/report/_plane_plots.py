"""Drawings in the plane of a pair of species, in counts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from sbmlosc._errors import UnsupportedError
from sbmlosc.oscillation._dynamics import Dynamics
from sbmlosc.oscillation._plane import Plane
from sbmlosc.oscillation._polar import PolarSolution
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.report._ode_paths import ode_path
from sbmlosc.report._style import BLUE, GREEN, GREY, RED, label, legend_above

Window = Sequence[Sequence[float]]


def default_window(
    dynamics: Dynamics, plane: Plane, polar: PolarSolution | None, *, close: bool = False
) -> np.ndarray:
    """[[left, right], [bottom, top]]: the fluctuations, the cycles, and the start if it is near.

    With `close`, no further out than a few times the polar cycle, which follows the zero isoline.
    """
    at, omega = list(plane.positions), plane.system.omega
    reach = (2.5 if dynamics.loop is None else 0.5) * dynamics.spread[at] + 1
    if close and polar is not None and polar.cycle:
        reach = np.minimum(reach, 2.2 * polar.radius[-1])
    points = [plane.counts - reach, plane.counts + reach]
    if dynamics.loop is not None:
        points += list(dynamics.loop[1][:, at] * omega)
    if polar is not None and (polar.cycle or dynamics.neutral):
        points += list((polar.cycle or polar)._states[:, at] * omega)
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    start = dynamics.run.states[0, at] * omega
    if (np.abs(start - plane.counts) < 0.8 * (high - low)).all():
        low, high = np.minimum(low, start), np.maximum(high, start)
    margin = 0.12 * (high - low)
    signed = (plane.counts < 0) | (start < 0)
    return np.column_stack(
        [np.where(signed, low - margin, np.maximum(low - margin, 0.0)), high + margin]
    )


def finish_plane(
    ax: Axes, pair: Sequence[str], reference: Sequence[float], window: Window | None = None
) -> None:
    ax.plot(
        *reference,
        "+",
        color="black",
        markersize=10,
        markeredgewidth=1.5,
        label="reference",
        zorder=6,
    )
    ax.set(xlabel=f"{label(pair[0])} (counts)", ylabel=f"{label(pair[1])} (counts)")
    if window is not None:
        ax.set(xlim=window[0], ylim=window[1])
    legend_above(ax, 4)


def draw_paths(
    ax: Axes,
    dynamics: Dynamics,
    plane: Plane,
    polar: PolarSolution | None,
    colours: tuple[str, str],
) -> None:
    ax.plot(
        *ode_path(dynamics)[1][:, plane.positions].T,
        color=colours[0],
        linewidth=1.1,
        label="ODE",
        zorder=4,
    )
    if dynamics.cycle is not None and dynamics.loop is not None:
        cycle = dynamics.loop[1][:, plane.positions] * plane.system.omega
        ax.plot(*cycle.T, color=colours[0], linewidth=1.8, zorder=4)
    if polar is not None and (polar.cycle or dynamics.neutral):
        name = "polar ODE" if dynamics.size == 2 else "cylindrical ODE"
        path = [polar.counts(each) for each in plane.pair]
        ax.plot(
            *path,
            color=colours[1],
            linewidth=0.6 if polar.cycle else 1.1,
            label=None if polar.cycle else name,
            zorder=3,
        )
        if polar.cycle:
            ax.plot(
                *map(polar.cycle.counts, plane.pair),
                color=colours[1],
                linewidth=2.2,
                label=name,
                zorder=5,
            )


def draw_phase_portrait(
    dynamics: Dynamics, plane: Plane, polar: PolarSolution | None, run: np.ndarray | None, ax: Axes
) -> None:
    """`run` is a stretch of one sample path, shaped (times, 2)."""
    window = default_window(dynamics, plane, polar)
    if run is not None:
        ax.plot(*run.T, color=GREY, linewidth=0.6, alpha=0.7, label="one run", zorder=2)
        margin = 0.03 * np.ptp(run, axis=0)
        window[:, 0] = np.minimum(window[:, 0], run.min(axis=0) - margin)
        window[:, 1] = np.maximum(window[:, 1], run.max(axis=0) + margin)
    draw_paths(ax, dynamics, plane, polar, (BLUE, GREEN))
    finish_plane(ax, plane.pair, plane.counts.tolist(), window.tolist())


def draw_polar(polar: PolarSolution, ax: Axes) -> None:
    ax.plot(*map(polar.counts, polar.pair), color=GREEN, linewidth=0.8, label="trajectory")
    if polar.cycle:
        ax.plot(*map(polar.cycle.counts, polar.pair), color=GREEN, linewidth=2.2, label="cycle")
    finish_plane(ax, polar.pair, list(polar.reference.values()))


def draw_means(sampled: SampledOscillation, ax: Axes) -> None:
    """The mean polar trajectory, which keeps turning, against the Cartesian one, which does not."""
    if sampled.pair is None or not np.isfinite(sampled.mean_radius).all():
        raise UnsupportedError(
            "There is no mean polar trajectory to draw: it needs a pair, and runs that survive."
        )
    fine = np.linspace(0, sampled.times[-1], 4 * len(sampled.times))
    radius, angle = (
        np.interp(fine, sampled.times, each) for each in (sampled.mean_radius, sampled.mean_angle)
    )
    x, y = sampled.reference.values()
    ax.plot(
        x + radius * np.cos(angle),
        y + radius * np.sin(angle),
        color=RED,
        linewidth=0.6,
        label="mean polar",
    )
    cartesian = (
        PchipInterpolator(sampled.times, sampled.mean_cartesian[name])(fine)
        for name in sampled.pair
    )
    ax.plot(*cartesian, color=BLUE, linewidth=0.9, label="mean Cartesian")
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="box" if 0.3 < ax.get_data_ratio() < 3 else "datalim")
    finish_plane(ax, sampled.pair, (x, y))
