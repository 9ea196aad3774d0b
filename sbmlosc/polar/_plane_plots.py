"""Drawings in the plane of a pair of species, in counts: the ODE's path, and phase portraits."""

import contextlib
from collections.abc import Sequence

import numpy as np

from sbmlosc.attractors._long_run import step_budget
from sbmlosc.base._errors import Error
from sbmlosc.base._figures import BLUE, GREEN, GREY, Axes, finish_plane
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales
from sbmlosc.polar._plane import Plane
from sbmlosc.polar._polar_ode import PolarSolution


def ode_path(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the moving variables in counts, from the initial state until there is no more to see."""
    run, end = dynamics.run, dynamics.natural_span
    times, states = run.times[run.times <= end], run.states[run.times <= end]
    # The solver's own steps follow every spike, but need filling in where they are long.
    if len(times) < 3000:
        with contextlib.suppress(Error):
            return _ode_along(dynamics.original, np.union1d(np.linspace(0, end, 1500), times))
    return times, states[:, : dynamics.dimension] * dynamics.system.omega


def ode_beside_runs(
    dynamics: Dynamics, start: System, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """From where the runs started. If the solver fails there, the long run shows the same attractor."""
    with contextlib.suppress(Error):
        return _ode_along(start, np.linspace(0, until, 2000))
    run = dynamics.run
    times = run.times[run.tail :] - run.times[run.tail]
    counts = run.states[run.tail :, : dynamics.dimension] * dynamics.system.omega
    grid = np.append(times[times < until], min(until, times[-1]))
    return grid, np.column_stack([np.interp(grid, times, each) for each in counts.T])


def _ode_along(system: System, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def solve() -> np.ndarray:
        flow = Flow(system, 1e-7, 1e-12 * starting_scales(system), max_steps=step_budget(system))
        return flow.states_at(times)[:, : flow.dimension] * system.omega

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
    low = np.where(signed, low - margin, np.maximum(low - margin, 0.0))
    return np.column_stack([low, high + margin])


def draw_paths(
    ax: Axes, dynamics: Dynamics, plane: Plane, polar: PolarSolution | None, colours: Sequence[str]
) -> None:
    ode_colour, polar_colour = colours
    path = ode_path(dynamics)[1][:, plane.positions]
    ax.plot(*path.T, color=ode_colour, linewidth=1.1, label="ODE", zorder=4)
    if dynamics.cycle is not None and dynamics.loop is not None:
        cycle = dynamics.loop[1][:, plane.positions] * plane.system.omega
        ax.plot(*cycle.T, color=ode_colour, linewidth=1.8, zorder=4)
    name = "polar ODE" if dynamics.dimension == 2 else "cylindrical ODE"
    if polar is not None and polar.cycle:
        ax.plot(*map(polar.counts, plane.pair), color=polar_colour, linewidth=0.6, zorder=3)
        counts = map(polar.cycle.counts, plane.pair)
        ax.plot(*counts, color=polar_colour, linewidth=2.2, label=name, zorder=5)
    elif polar is not None and dynamics.neutral:
        counts = map(polar.counts, plane.pair)
        ax.plot(*counts, color=polar_colour, linewidth=1.1, label=name, zorder=3)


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
