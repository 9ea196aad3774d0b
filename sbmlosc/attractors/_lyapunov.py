"""The largest Lyapunov exponent, by following two nearby paths and setting them back apart.

Unlike the variational equation, this sees jumps in the rates and resets by events.
G. Benettin, L. Galgani and J.-M. Strelcyn (1976), Phys. Rev. A 14, 2338.
"""

import math

import numpy as np

from sbmlosc.attractors._long_run import LongRun, step_budget
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales

_APART = 1e-6
_STRETCHES = 120


def chaotic_exponent(system: System, run: LongRun) -> float | None:
    """The exponent, per unit of time, if it is positive beyond doubt."""
    reduction, dimension = reduction_of(system), len(system.network.moving)
    late, watched = run.states[run.tail :, :dimension], run.watched
    ranges = np.ptp(late, axis=0) + 1e-4 * run.peaks[:dimension] + 1e-300
    time, state = run.times[-1], run.states[-1]
    span, atol = (time - run.times[run.tail]) / _STRETCHES, 1e-13 * starting_scales(system)
    # In proportion to each variable, so that one in a trough stays in it.
    sizes = np.minimum(ranges, np.abs(state[:dimension]))[reduction.free]
    gap, e_folds = np.zeros(len(state)), []
    gap[:dimension] = reduction.link @ (sizes * np.cos(np.arange(len(sizes)) + 1.0))

    def length(difference: np.ndarray) -> float:
        return float(np.linalg.norm(difference[watched] / ranges[watched]))

    for _ in range(_STRETCHES):
        if not length(gap):
            return None
        try:
            state, other = (
                Flow(
                    system, 1e-10, atol, max_steps=step_budget(system), start=(time, each)
                ).states_at(np.array([time + span]))[0]
                for each in (state, state + _APART / length(gap) * gap)
            )
        except SolverError:
            return None
        gap, time = other - state, time + span
        e_folds.append(math.log(max(length(gap) / _APART, 1e-300)))
    # The first stretches turn the gap into the direction that grows most.
    halves = np.reshape(e_folds[_STRETCHES // 6 :], (2, -1))
    return (
        float(halves.mean() / span)
        if halves.sum(axis=1).min() > thresholds.CHAOTIC_E_FOLDS
        else None
    )
