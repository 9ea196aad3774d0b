"""Whether a push of the size that noise gives sends the ODE on a long excursion."""

from typing import NamedTuple

import numpy as np

from sbmlosc.attractors._long_run import step_budget
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._flow import Flow

_MOST_DIRECTIONS = 4


class Excursion(NamedTuple):
    variable: int
    reach: float
    duration: float


def find_excursion(dynamics: Dynamics) -> Excursion | None:
    """One that comes back to the fixed point. One that does not is a switch to another attractor."""
    noise, point, system = dynamics.noise, dynamics.point, dynamics.system
    if noise is None or point is None or len(noise.linear.eigenvalues) < 2:
        return None
    if equations_of(system.network).is_linear:
        return None
    spread, looked_at = dynamics.spread + 1, dynamics.candidates
    end = 30 / np.abs(noise.linear.eigenvalues.real).min()
    directions = sorted(
        looked_at, key=lambda index: -(spread[index] ** 2) / (abs(noise.means[index]) + 1)
    )
    for index in directions[:_MOST_DIRECTIONS]:
        for sign in (1, -1):
            push = sign * thresholds.PUSH * noise.covariance[index] / spread[index] / system.omega
            emptied = (point.state > 0) & (point.state + push < 0.1 * point.state)
            push *= (-0.9 * point.state[emptied] / push[emptied]).min(initial=1.0)
            flow = Flow(
                system,
                1e-5,
                1e-4 * spread / system.omega,
                max_steps=step_budget(system) // 20,
                start=(0.0, point.state + push),
            )
            try:
                times, states = flow.whole_path(end)
            except SolverError:
                continue
            deviations = (np.abs(states - point.state) * system.omega / spread)[:, looked_at]
            furthest = deviations.max(axis=1)
            if furthest.max() > thresholds.EXCURSION and furthest[-1] < 1:
                back = np.flatnonzero(furthest > 2)[-1]
                return Excursion(
                    looked_at[int(deviations.max(axis=0).argmax())],
                    float(furthest.max()),
                    times[back],
                )
    return None
