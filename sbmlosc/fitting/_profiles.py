"""The profile likelihood: how far a value can go while the others make up for it.

That gives the intervals, and says whether the data prefer a noise-induced rhythm or a limit cycle.
They do if all the values that fit them lie on one side of the Hopf boundary. The profile is
followed straight towards that boundary, so this is the test of the likelihood ratio.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sbmlosc.attractors._autonomous import chained, resting_system
from sbmlosc.attractors._equilibria import Equilibrium, Newton, describe, first_point
from sbmlosc.base._errors import Error
from sbmlosc.base._work import must_stop
from sbmlosc.fitting._descent import Point, Surface

_MOST_POINTS = 40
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
_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class End:
    """`place` is along the normal. `point` is the last that was worked out, and `best` the least."""

    place: float
    state: Literal["closed", "open", "unfinished"]
    point: Point
    best: Point


def profile_end(surface: Surface, optima: list[Point], normal: np.ndarray, reach: float) -> End:
    """Where the profile along `normal` has fallen by reach² / 2, beyond all optima that have not.

    The root of twice the fall is nearly straight, so Newton's method on it takes a step or two.
    """
    best, origin = optima[0], optima[0].coordinates @ normal
    least, near = best.cost, [each for each in optima if each.cost < best.cost + reach**2 / 2]
    inner = max(near, key=lambda each: each.coordinates @ normal)
    edge = np.maximum(normal * surface.low, normal * surface.high).sum()
    place, outer, widest = inner.coordinates @ normal, math.inf, 0.7
    guess = place + reach * math.sqrt(normal @ inner.covariance(surface.free) @ normal)
    for _ in range(_MOST_POINTS):
        if place >= edge - 1e-9:
            return End(edge, "open", inner, best)
        if must_stop():
            break
        way = inner.covariance(surface.inside(inner) | (normal != 0)) @ normal
        way /= way @ normal
        advance = min(guess - place, edge - place, widest / np.abs(way).max())
        point, is_least = surface.descend(inner.coordinates + advance * way, 0.01, normal)
        best, here = min(best, point, key=lambda each: each.cost), point.coordinates @ normal
        if not is_least and must_stop():
            break
        root = math.sqrt(2 * max(point.cost - least, 1e-12))
        rise = point.slope @ way / root
        guess = here + (reach - root) / rise if rise > 0 else math.inf
        if abs(root - reach) < 0.1:
            is_sound = abs(guess - here) < 0.2 * (here - origin)
            return End(min(guess if is_sound else here, edge), "closed", point, best)
        if root > reach and advance < 0.02 * (place - origin):
            # Values at which the equations cannot be followed are not ruled out by the data.
            return End(here, "closed" if root < math.inf else "open", inner, best)
        if root > reach:
            outer = here
        elif here <= place + 1e-6 * advance:
            return End(here, "open", point, best)
        else:
            inner, place, widest = point, here, 2 * widest
            outer = outer if place < outer - 1e-9 else math.inf
        if (width := outer - place) < 0.02 * (place - origin):
            # A long step may have landed in another valley, so that place is tried again from near.
            guess = outer
        elif width < math.inf and not 0.05 < (guess - place) / width < 0.95:
            guess = place + width / 2
    return End(min(guess, outer, edge), "unfinished", inner, best)


def _rest(
    surface: Surface, coordinates: np.ndarray, near: Equilibrium | None
) -> Equilibrium | None:
    """The fixed point. Close to a Hopf point the ODE settles so slowly that a guess saves much."""
    compiled = surface.experiment.filter
    system = surface.problem.system_at(surface.values(coordinates))
    system = chained(system.with_values(compiled.settings[0]), compiled.segments)
    with contextlib.suppress(Error):
        if near and compiled.is_autonomous:
            newton = Newton(system, np.abs(near.state) + 1 / system.omega, near.state < 0)
            if (state := newton.solve(near.state)) is not None:
                return describe(newton, state)
        return first_point(resting_system(system))
    return None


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

    def margin_of(found: Equilibrium | None) -> float:
        """The growth of the least damped mode, as a share of its rate, towards the verdict's side."""
        if found is None:
            return math.nan
        shares = found.growth / (np.abs(found.eigenvalues) + 1e-300)
        return side * float(shares.max(initial=-1.0))

    def margin_at(coordinates: np.ndarray) -> float:
        return margin_of(_rest(surface, coordinates, rest))

    if not (margin := margin_of(rest)) > 0:
        return "no hopf"
    # The boundary may bend, so the way to it is taken again from where the first profile ends.
    for _ in range(2):
        normal = np.zeros(len(surface.free))
        moved = point.coordinates + _NUDGE * np.eye(len(normal))[surface.of_model]
        normal[surface.of_model] = [margin - margin_at(each) for each in moved]
        if not (length := np.linalg.norm(normal)) > 1e-9:
            break
        if (end := profile_end(surface, optima, normal / length, reach)).state == "unfinished":
            return "unfinished"
        if not (margin := margin_at((point := end.point).coordinates)) > 0:
            return "both"
    return verdict if all(margin_at(each.coordinates) > 0 for each in others) else "both"
