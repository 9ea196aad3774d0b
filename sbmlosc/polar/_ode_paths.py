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
            return ode_along(dynamics.original, np.union1d(np.linspace(0, end, 1500), times))
    return times, states[:, : dynamics.dimension] * dynamics.system.omega


def ode_along(system: System, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def solve() -> np.ndarray:
        flow = Flow(system, 1e-7, 1e-12 * starting_scales(system), max_steps=step_budget(system))
        return flow.states_at(times)[:, : flow.dimension] * system.omega

    return times, system.memo(("drawn", times.tobytes()), solve)
