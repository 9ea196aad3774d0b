"""Drawings in the plane of a pair of species, in counts."""

import numpy as np
from matplotlib.axes import Axes

from sbmlosc.base._figures import BLUE, GREEN, GREY, finish_plane
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._ode_paths import ode_path
from sbmlosc.polar._plane import Plane
from sbmlosc.polar._polar_ode import PolarSolution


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
        path = np.transpose([*map((polar.cycle or polar).counts, plane.pair)])
        # With no cycle it may run off without bound, and would dwarf the orbit.
        limit = np.inf if polar.cycle else np.max(points, axis=0) + np.ptp(points, axis=0) / 2
        points += list(np.minimum(path, limit))
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    start = dynamics.run.states[0, at] * omega
    if (np.abs(start - plane.counts) < 0.8 * (high - low)).all():
        low, high = np.minimum(low, start), np.maximum(high, start)
    margin = 0.12 * (high - low)
    signed = (plane.counts < 0) | (start < 0)
    return np.column_stack(
        [np.where(signed, low - margin, np.maximum(low - margin, 0.0)), high + margin]
    )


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
        name = "polar ODE" if dynamics.dimension == 2 else "cylindrical ODE"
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
    if any(plane.units):
        # There is no noise to set the scale.
        path = ode_path(dynamics)[1][:, plane.positions]
        margin = 0.05 * np.ptp(path, axis=0) + 1e-6 * np.abs(path).max(axis=0) + 1e-300
        window = np.column_stack([path.min(axis=0) - margin, path.max(axis=0) + margin])
    if run is not None:
        ax.plot(*run.T, color=GREY, linewidth=0.6, alpha=0.7, label="one run", zorder=2)
        margin = 0.03 * np.ptp(run, axis=0)
        window[:, 0] = np.minimum(window[:, 0], run.min(axis=0) - margin)
        window[:, 1] = np.maximum(window[:, 1], run.max(axis=0) + margin)
    draw_paths(ax, dynamics, plane, polar, (BLUE, GREEN))
    finish_plane(ax, plane.pair, plane.counts.tolist(), window.tolist(), plane.units)
