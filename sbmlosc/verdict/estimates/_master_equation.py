"""The exact stationary means, where the states are few enough for that to be quick."""

import contextlib
import math

import numpy as np

from sbmlosc.base._errors import Error
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.verdict.estimates._protocol import QUANTITIES, Estimator, Finding, Subject

_MOST_STATES = 150_000


def _find(subject: Subject) -> Finding | None:
    dynamics, plane = subject.dynamics, subject.plane
    if plane is None or not subject.noisy or subject.noisy_events:
        return None
    if dynamics.driven or dynamics.neutral or dynamics.system.network.rate_rules:
        return None
    free = reduction_of(dynamics.system).free
    limit = _MOST_STATES if len(free) <= 2 else _MOST_STATES // 10
    if math.prod(np.maximum(8 * dynamics.spread[free], 3.0).tolist()) > limit / 2:
        return None
    from sbmlosc.master_equations._stationary import stationary_turning

    with contextlib.suppress(Error):
        means = stationary_turning(dynamics.system, plane.positions, plane.counts, max_states=limit)
        return Finding(dict(zip(QUANTITIES, means, strict=False)))
    return None


MASTER_EQUATION = Estimator("master_equation", "master equation", _find, merit="is exact")
