"""Whether the data prefer a noise-induced rhythm or a limit cycle.

They do if all the values that fit them lie on one side of the Hopf boundary. The profile is
followed straight towards that boundary, so this is the test of the likelihood ratio.
"""

import contextlib
import math

import numpy as np

from sbmlosc.attractors._autonomous import resting_system
from sbmlosc.attractors._equilibria import first_point
from sbmlosc.base._errors import Error
from sbmlosc.fitting._descent import Point, Surface
from sbmlosc.fitting._profiles import profile_end

CANNOT_TELL = "cannot tell"
REASONS = {
    "noise-induced": "The data prefer that: all values that fit them have a stable fixed point.",
    "limit-cycle": "The data prefer that: all values that fit them have an unstable fixed point.",
    "both": "The data cannot tell a noise-induced rhythm from a limit cycle, since both fit them.",
    "neither": "That is neither a noise-induced rhythm nor a limit cycle.",
    "misfit": "But it does not describe the data, so they prefer no kind of rhythm.",
    "unfitted": "No parameter was fitted, so the kind of rhythm is the file's own.",
    "no hopf": "No Hopf point parts the two kinds of rhythm here, so they were not compared.",
    "unfinished": "The two kinds of rhythm were not compared to the end.",
}
_DIFFERENCE = 1e-3


def _growth(surface: Surface, coordinates: np.ndarray) -> float:
    """Of the least damped mode at the fixed point, as a share of its rate. NaN if none is found."""
    with contextlib.suppress(Error):
        system = surface.problem.system_at(surface.values(coordinates))
        system = system.with_values(surface.experiment.filter.settings[0])
        if point := first_point(resting_system(system)):
            return float(np.max(point.growth / (np.abs(point.eigenvalues) + 1e-300), initial=-1.0))
    return math.nan


def preference(
    surface: Surface, optima: list[Point], others: list[Point], verdict: str, reach: float
) -> str:
    """A key of `REASONS`. The `others` also fit the data, as the ends of the profiles do."""
    if verdict not in ("noise-induced", "limit-cycle"):
        return "neither"
    if not surface.of_model.any():
        return "unfitted"
    side, point = 1 if verdict == "limit-cycle" else -1, optima[0]
    if not (margin := side * _growth(surface, point.coordinates)) > 0:
        return "no hopf"
    # The boundary may bend, so the way to it is taken again from where the first profile ends.
    for _ in range(2):
        normal = np.zeros(len(surface.free))
        moved = point.coordinates + _DIFFERENCE * np.eye(len(normal))[surface.of_model]
        normal[surface.of_model] = [margin - side * _growth(surface, each) for each in moved]
        if not (length := np.linalg.norm(normal)) > 1e-9:
            break
        if (end := profile_end(surface, optima, normal / length, reach)).state == "unfinished":
            return "unfinished"
        if not (margin := side * _growth(surface, (point := end.point).coordinates)) > 0:
            return "both"
    return verdict if all(side * _growth(surface, x.coordinates) > 0 for x in others) else "both"
