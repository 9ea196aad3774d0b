"""The ODE's own cycle, with its phase diffusion to first order."""

import math
from dataclasses import replace

import numpy as np

from sbmlosc.attractors._limit_cycle import LimitCycle
from sbmlosc.base._interval import Estimate
from sbmlosc.polar._plane import winding
from sbmlosc.verdict.estimates._protocol import Estimator, Finding, Subject


def _find(subject: Subject) -> Finding | None:
    cycle, plane = subject.dynamics.cycle, subject.plane
    lines = subject.dynamics.ode_lines
    if cycle is None:
        return Finding({}, lines=lines) if lines else None
    kept = ("period", "quality_factor", "period_variance", "coherence_time", "multipliers")
    numbers = {name: getattr(cycle, name) for name in kept}
    if cycle.quality_factor and cycle.first_order_holds:
        lines = [replace(lines[0], quality_factor=Estimate(cycle.quality_factor))]
    else:
        numbers["quality_factor"] = None
    if plane is not None:
        path = cycle.orbit.states[:, plane.positions] * plane.system.omega
        radius = np.linalg.norm(path - plane.counts, axis=1)
        turns = round(winding(path, plane.counts[None])[0][0])
        numbers["distance"] = np.trapezoid(radius, cycle.times) / cycle.period
        numbers["angular_speed"] = turns * math.tau / cycle.period
    return Finding(numbers, cycle.notes, LimitCycle(cycle), lines=lines)


LIMIT_CYCLE = Estimator(
    "limit_cycle",
    "ODE cycle",
    _find,
    failing="has no noise in it",
    basis="theory",
    deterministic=True,
)
