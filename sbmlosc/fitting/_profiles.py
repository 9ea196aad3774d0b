"""Intervals from the profile likelihood: how far a value can go while the others make up for it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sbmlosc.base._work import must_stop
from sbmlosc.fitting._descent import Point, Surface

_MOST_POINTS = 40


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
