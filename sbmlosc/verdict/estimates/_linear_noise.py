"""Linear noise about the fixed point."""

from dataclasses import replace

import numpy as np

from sbmlosc.base._interval import Estimate
from sbmlosc.noise_theory._linear_noise import LinearNoise
from sbmlosc.noise_theory._normal_form import is_beyond_linear
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.verdict.estimates._protocol import QUANTITIES, Estimator, Finding, Subject


def _find(subject: Subject) -> Finding | None:
    dynamics, plane = subject.dynamics, subject.plane
    lines = dynamics.noise_lines if subject.noisy else []
    numbers: dict[str, float | None] = dict.fromkeys(QUANTITIES)
    if lines and lines[0].variable is not None:
        line = max(
            lines, key=lambda each: dynamics.prominence(each, plane.positions if plane else None)
        )
        numbers |= {"period": line.period.mean, "quality_factor": line.quality_factor.mean}
    lines = [
        replace(line, quality_factor=Estimate()) if is_beyond_linear(dynamics, line) else line
        for line in lines
    ]
    if (noise := dynamics.noise) is None:
        failure = (
            [LINEAR_NOISE.failure(dynamics.noise_failure)]
            if subject.noisy and dynamics.noise_failure
            else []
        )
        return Finding(numbers if numbers["period"] else {}, tuple(failure), lines=lines)
    at = list(plane.positions) if plane else []
    if (
        plane
        and not set(at) & set(reduction_of(noise.system).loose)
        and not noise.linear.wanders
        and np.allclose(plane.state[at], noise.point.state[at], rtol=1e-3, atol=0)
    ):
        numbers |= {"distance": noise.distance(at), "angular_speed": noise.angular_speed(at)}
    return Finding(numbers, noise.notes, LinearNoise(noise), lines=lines)


LINEAR_NOISE = Estimator(
    "linear_noise",
    "linear noise",
    _find,
    failing="holds only for small fluctuations",
    phrase="linear noise",
    basis="theory",
)
