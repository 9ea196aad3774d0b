"""The stretch of the ODE that a figure shows, in counts."""

import contextlib

import numpy as np

from sbmlosc.attractors._long_run import step_budget
from sbmlosc.base._errors import Error
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales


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
