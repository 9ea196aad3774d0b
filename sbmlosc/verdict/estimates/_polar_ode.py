"""The long-run means of Júlvez's polar ODE."""

import math

from sbmlosc.model._network import refuse_memory
from sbmlosc.polar._polar_ode import solve_in
from sbmlosc.verdict.estimates._protocol import Columns, Estimator, Finding, Subject


def _find(subject: Subject) -> Finding | None:
    if subject.noisy:
        refuse_memory(subject.dynamics.system.network, "Like the drift, it")
    if subject.plane is None or not subject.noisy or subject.dynamics.driven:
        return None
    polar, numbers = solve_in(subject.dynamics, subject.plane), {}
    if math.isfinite(polar.distance):
        period = 1 / polar.frequency if polar.frequency else None
        numbers = {
            "distance": polar.distance,
            "angular_speed": polar.angular_speed,
            "period": period,
        }

    def tables() -> dict[str, Columns]:
        path = [("time", polar.times), ("radius", polar.radius), ("angle", polar.angle)]
        return {
            "polar-ode.csv": path + [(f"{name} count", polar.counts(name)) for name in polar.pair]
        }

    # The estimates stand side by side, which says more than this caution does.
    notes = tuple(note for note in polar.notes if note.code != "polar-amplitude")
    return Finding(numbers, notes, polar, tables)


POLAR_ODE = Estimator(
    "polar_ode",
    "polar ODE",
    _find,
    failing="follows one mean state and ignores the spread around it",
)
