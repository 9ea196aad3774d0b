"""Whether the data prefer a noise-induced rhythm or a limit cycle.

They do if all the values that fit them lie on one side of the Hopf boundary. The profile is
followed straight towards that boundary, so this is the test of the likelihood ratio.
"""

import math

import numpy as np

from sbmlosc.attractors._autonomous import resting_system
from sbmlosc.attractors._equilibria import first_point
from sbmlosc.base._errors import Error
from sbmlosc.fitting._descent import Point, Surface
from sbmlosc.fitting._profiles import profile_end

CANNOT_TELL = "cannot tell"
_DIFFERENCE = 1e-3


def _growth(surface: Surface, coordinates: np.ndarray) -> float:
    """Of the least damped turning mode at the fixed point, per radian. NaN if that is not found."""
    try:
        point = first_point(
            resting_system(surface.filter.problem.system_at(surface.values(coordinates)))
        )
    except Error:
        return math.nan
    if point is None:
        return math.nan
    shares = point.growth / np.maximum(np.abs(point.eigenvalues), 1e-300)
    return float(shares.max(initial=-1.0))


def preference(
    surface: Surface, optima: list[Point], ends: list[Point], verdict: str, reach: float
) -> tuple[str, str]:
    """And why. `ends` are other values that fit, at the ends of the profiles."""
    if verdict not in ("noise-induced", "limit-cycle"):
        return CANNOT_TELL, "That is neither a noise-induced rhythm nor a limit cycle."
    own = surface.filter.problem.system.network.quantities
    moved = np.array([each.id in own for each in surface.unknowns[1:]], dtype=bool)
    if not moved.any():
        return CANNOT_TELL, "No parameter was fitted, so the kind of rhythm is the file's own."
    side, point = 1 if verdict == "limit-cycle" else -1, optima[0]
    growth = _growth(surface, point.coordinates)
    if not side * growth > 0:
        return (
            CANNOT_TELL,
            "No Hopf point parts the two kinds of rhythm here, so they were not compared.",
        )
    # The boundary may bend, so the way to it is taken again from where the first profile ends.
    for _ in range(2):
        steps, normal = (
            _DIFFERENCE * np.eye(len(surface.free))[1:][moved],
            np.zeros(len(surface.free)),
        )
        normal[1:][moved] = [
            side * (growth - _growth(surface, point.coordinates + x)) for x in steps
        ]
        if not np.linalg.norm(normal) > 1e-9:
            break
        end = profile_end(surface, optima, normal / np.linalg.norm(normal), reach)
        if end.state == "unfinished":
            return CANNOT_TELL, "The two kinds of rhythm were not compared to the end."
        point = end.point
        if not side * (growth := _growth(surface, point.coordinates)) > 0:
            break
    growths = (_growth(surface, each.coordinates) for each in ends)
    if side * growth > 0 and all(side * each > 0 for each in growths):
        kind = "an unstable" if side > 0 else "a stable"
        return (
            verdict,
            f"The data prefer that kind: all values that fit them have {kind} fixed point.",
        )
    return (
        CANNOT_TELL,
        "The data cannot tell it from the other kind of rhythm, which fits them too.",
    )
