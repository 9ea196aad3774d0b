"""Drawings in the plane of a pair of species, in counts."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from scipy.interpolate import PchipInterpolator

from sbmlosc._errors import Error, UnsupportedError
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._flow import Flow
from sbmlosc.deterministic._integrate import states_at
from sbmlosc.deterministic._long_run import step_budget
from sbmlosc.deterministic._ode import starting_scales
from sbmlosc.oscillation._drift import Drift
from sbmlosc.oscillation._dynamics import Dynamics
from sbmlosc.oscillation._plane import Plane, choose_plane
from sbmlosc.oscillation._polar import PolarSolution, solve_in
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.report._style import BLUE, GREEN, GREY, RED, label

Window = Sequence[Sequence[float]]

_GRID = 241
_LEVELS = 6


def ode_path(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the moving variables in counts, from the initial state until there is no more to see."""
    run, end = dynamics.run, dynamics.natural_span
    times, states = run.times[run.times <= end], run.states[run.times <= end]
    # The solver's own steps follow every spike, but need filling in where they are long.
    if len(times) < 3000:
        with contextlib.suppress(Error):
            return ode_along(dynamics.original, np.union1d(np.linspace(0, end, 1500), times))
    return times, states[:, : dynamics.size] * dynamics.system.omega


def ode_along(system: System, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def solve() -> np.ndarray:
        flow = Flow(system, 1e-7, 1e-12 * starting_scales(system), max_steps=step_budget(system))
        return states_at(flow, times)[:, : flow.ode.size] * system.omega

    return times, system.memo(("drawn", times.tobytes()), solve)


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


def _finish(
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
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def _draw_paths(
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


def _levels(largest: float) -> np.ndarray:
    """Steps of 1, 2, 5 up to the largest value, since the drift is far smaller near 0 than at the edges."""
    if not largest > 0:
        return np.empty(0)
    steps = np.outer(10.0 ** np.arange(-3, 2), [1, 2, 5]).ravel() * 10 ** math.floor(
        math.log10(largest)
    )
    return steps[: np.searchsorted(steps, largest) + 1][-_LEVELS:]


def _tick(value: float, _: object) -> str:
    digit, _, power = f"{value:.0e}".partition("e")
    text = f"{value:g}" if abs(int(power)) < 4 else f"${digit}\\times10^{{{int(power)}}}$"
    return text if "$" in text else text.replace("-", "−")


def draw_drift(
    drift: Drift, ax: Axes, pair: Sequence[str] | None = None, window: Window | None = None
) -> None:
    """`window` is ((left, right), (bottom, top)) in counts."""
    dynamics = drift._dynamics
    if pair is None and len(drift.reference) == 1:
        _draw_drift_curve(drift, ax)
        return
    plane = Plane(
        dynamics.system, choose_plane(dynamics, pair, None).positions, drift._state, "reference"
    )
    polar = None
    with contextlib.suppress(Error):
        polar = solve_in(dynamics, plane)
    draw_isolines(drift, plane, polar, ax, window)


def draw_isolines(
    drift: Drift, plane: Plane, polar: PolarSolution | None, ax: Axes, window: Window | None = None
) -> None:
    dynamics = drift._dynamics
    limits = (
        default_window(dynamics, plane, polar, close=True).tolist() if window is None else window
    )
    x, y = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in limits))
    values = np.ma.masked_invalid(drift._on_slice(dict(zip(plane.positions, (x, y), strict=True))))
    if not values.count() or not np.abs(values).max() > 0:
        raise UnsupportedError(
            "The drift is zero or undefined all over this window, so it has no isolines."
        )
    # Each sign has its own scale, so that a small positive patch shows amid large negative values.
    inwards, outwards = _levels(-values.min()), _levels(values.max())
    levels = np.concatenate([-inwards[::-1], [0], outwards])
    shades = [*np.linspace(0.14, 0.44, len(inwards)), *np.linspace(0.56, 0.86, len(outwards))]
    filled = ax.contourf(x, y, values, levels, colors=colormaps["RdBu_r"](shades))
    ax.contour(x, y, values, levels, colors="white", linewidths=0.4, linestyles="solid")
    if values.min() < 0 < values.max():
        ax.contour(x, y, values, [0], colors="black", linewidths=1.6, linestyles="dashed", zorder=5)
        ax.plot([], [], "--", color="black", label="zero drift")
    bar = ax.figure.colorbar(filled, ax=ax, ticks=levels, format=FuncFormatter(_tick))
    bar.set_label(
        "drift of the squared distance (counts² / time)"
        + "\nother species at the reference" * (len(drift.reference) > 2)
    )
    _draw_paths(ax, dynamics, plane, polar, ("#222222", "#007A55"))
    _finish(ax, plane.pair, plane.counts.tolist(), limits)


def _draw_drift_curve(drift: Drift, ax: Axes) -> None:
    ((name, centre),) = drift.reference.items()
    position = drift._system.network.index[name]
    reach = 3 * drift._dynamics.spread[position] + 2
    counts = np.linspace(max(centre - reach, 0), centre + reach, _GRID)
    ax.axhline(0, color="black", linestyle="--", linewidth=1)
    ax.plot(counts, drift._on_slice({position: counts}), color=RED)
    ax.set(
        xlabel=f"{label(name)} (counts)", ylabel="drift of the squared distance (counts² / time)"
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
    _draw_paths(ax, dynamics, plane, polar, (BLUE, GREEN))
    _finish(ax, plane.pair, plane.counts.tolist(), window.tolist())


def draw_polar(polar: PolarSolution, ax: Axes) -> None:
    ax.plot(*map(polar.counts, polar.pair), color=GREEN, linewidth=0.8, label="trajectory")
    if polar.cycle:
        ax.plot(*map(polar.cycle.counts, polar.pair), color=GREEN, linewidth=2.2, label="cycle")
    _finish(ax, polar.pair, list(polar.reference.values()))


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
    _finish(ax, sampled.pair, (x, y))
