"""Linear noise about the fixed point."""

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.noise_theory._linear_noise import LinearNoise
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.verdict.estimates._protocol import QUANTITIES, Estimator, Finding, Subject


def _find(subject: Subject) -> Finding | None:
    dynamics, plane = subject.dynamics, subject.plane
    if not dynamics.arrives or (noise := dynamics.noise) is None:
        if subject.noisy and dynamics.noise_failure:
            raise SolverError(dynamics.noise_failure)
        return None
    numbers: dict[str, float | None] = dict.fromkeys(QUANTITIES)
    at = list(plane.positions) if plane else []
    if (
        plane
        and not set(at) & set(reduction_of(noise.system).loose)
        and not noise.linear.wanders
        and np.allclose(plane.state[at], noise.point.state[at], rtol=1e-3, atol=0)
    ):
        numbers |= {"distance": noise.distance(at), "angular_speed": noise.angular_speed(at)}
    if (resonance := noise.resonance) and resonance.peak.is_rhythm():
        numbers |= {"period": resonance.period, "quality_factor": resonance.quality_factor}
    return Finding(numbers, noise.notes, LinearNoise(noise))


LINEAR_NOISE = Estimator(
    "linear_noise",
    "linear noise",
    _find,
    failing="holds only for small fluctuations",
    phrase="linear noise",
)
