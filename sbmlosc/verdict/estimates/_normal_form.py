"""The noisy normal form, near a supercritical Hopf point."""

import math

import numpy as np

from sbmlosc.noise_theory._normal_form import near_hopf
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.verdict.estimates._protocol import Estimator, Finding, Subject

_MOSTLY = 0.8


def _find(subject: Subject) -> Finding | None:
    dynamics, plane = subject.dynamics, subject.plane
    if not subject.noisy or subject.noisy_events:
        return None
    if (noisy := near_hopf(dynamics)) is None or (line := noisy.line) is None:
        return None
    numbers = {"period": line.period.mean, "quality_factor": line.quality_factor.mean}
    at, link = list(plane.positions) if plane else [], reduction_of(dynamics.system).link
    if (
        plane
        and link[at].any(axis=1).all()
        and np.allclose(plane.state[at], noisy.point.state[at], rtol=1e-3, atol=0)
    ):
        numbers["distance"] = noisy.distance(at, plane.counts)
        first, second = link[at] @ noisy.form.mode
        area = (first * second.conjugate()).imag
        # Only a pair that moves with the mode, and not along a line, turns at its frequency.
        if abs(area) > 0.05 * abs(first * second) and line.shares[at].min() > _MOSTLY:
            numbers["angular_speed"] = math.copysign(noisy.eigenvalue.imag, area)
    return Finding(numbers, lines=[line] * noisy.corrects)


NORMAL_FORM = Estimator(
    "normal_form",
    "normal form",
    _find,
    failing="holds only near a Hopf point",
    basis="theory",
)
