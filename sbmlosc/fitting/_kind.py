"""Whether the data prefer a noise-induced rhythm or a limit cycle.

They do if all the values that fit them lie on one side of the Hopf boundary. The profile is
followed straight towards that boundary, so this is the test of the likelihood ratio.
"""

import contextlib
import math

import numpy as np

from sbmlosc.attractors._autonomous import chained, resting_system
from sbmlosc.attractors._equilibria import Equilibrium, Newton, describe, first_point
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


def _rest(
    surface: Surface, coordinates: np.ndarray, near: Equilibrium | None
) -> Equilibrium | None:
    """The fixed point. Close to a Hopf point the ODE settles so slowly that a guess saves much."""
    compiled, system = (
        surface.experiment.filter,
        surface.problem.system_at(surface.values(coordinates)),
    )
    system = chained(system.with_values(compiled.settings[0]), compiled.segments)
    with contextlib.suppress(Error):
        if near and compiled.is_autonomous:
            newton = Newton(system, np.abs(near.state) + 1 / system.omega, near.state < 0)
            if (state := newton.solve(near.state)) is not None:
                return describe(newton, state)
        return first_point(resting_system(system))
    return None


def _growth(point: Equilibrium | None) -> float:
    """Of the least damped mode, as a share of its rate."""
    if point is None:
        return math.nan
    return float(np.max(point.growth / (np.abs(point.eigenvalues) + 1e-300), initial=-1.0))


def preference(
    surface: Surface, optima: list[Point], others: list[Point], verdict: str, reach: float
) -> str:
    """A key of `REASONS`. The `others` also fit the data, as the ends of the profiles do."""
    if verdict not in ("noise-induced", "limit-cycle"):
        return "neither"
    if not surface.of_model.any():
        return "unfitted"
    side, point = 1 if verdict == "limit-cycle" else -1, optima[0]
    rest = _rest(surface, point.coordinates, None)

    def margin_at(coordinates: np.ndarray) -> float:
        return side * _growth(_rest(surface, coordinates, rest))

    if not (margin := side * _growth(rest)) > 0:
        return "no hopf"
    # The boundary may bend, so the way to it is taken again from where the first profile ends.
    for _ in range(2):
        normal = np.zeros(len(surface.free))
        moved = point.coordinates + _DIFFERENCE * np.eye(len(normal))[surface.of_model]
        normal[surface.of_model] = [margin - margin_at(each) for each in moved]
        if not (length := np.linalg.norm(normal)) > 1e-9:
            break
        if (end := profile_end(surface, optima, normal / length, reach)).state == "unfinished":
            return "unfinished"
        if not (margin := margin_at((point := end.point).coordinates)) > 0:
            return "both"
    return verdict if all(margin_at(each.coordinates) > 0 for each in others) else "both"
