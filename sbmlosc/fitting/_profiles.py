"""Intervals from the profile likelihood: how far a value can go while the others make up for it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sbmlosc.base._work import must_stop
from sbmlosc.fitting._descent import Point, Surface

_MOST_POINTS = 25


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
    best = optima[0]
    least, near = best.cost, [each for each in optima if each.cost < best.cost + reach**2 / 2]
    inner = point = max(near, key=lambda each: each.coordinates @ normal)
    edge = np.maximum(normal * surface.low, normal * surface.high).sum()
    outer, widest = math.inf, 0.7
    advance = reach * math.sqrt(normal @ inner.covariance(surface.free) @ normal)
    guess = inner.coordinates @ normal + advance
    for _ in range(_MOST_POINTS):
        place = inner.coordinates @ normal
        if place >= edge - 1e-9:
            return End(edge, "open", inner, best)
        if must_stop():
            break
        way = inner.covariance(surface.inside(inner) | (normal != 0) & surface.free) @ normal
        way /= way @ normal
        advance = min(guess - place, edge - place, widest / np.abs(way).max())
        point = surface.descend(inner.coordinates + advance * way, 0.01, normal)[0]
        if point.cost > least + reach**2:
            # The way was a poor guess, or else this is beyond the end whichever way is taken.
            straight = inner.coordinates + advance * normal / (normal @ normal)
            other = (
                surface.descend(straight, 0.01, normal)[0]
                if outer == math.inf and advance < guess - place
                else point
            )
            point = min(point, other, key=lambda each: each.cost)
        best, here = min(best, point, key=lambda each: each.cost), point.coordinates @ normal
        root = math.sqrt(2 * max(point.cost - least, 1e-12))
        rise = point.slope @ way / root if point.cost < math.inf else 0.0
        guess = here + (reach - root) / rise if rise > 0 else math.inf
        if abs(root - reach) < 0.1:
            is_sound = abs(guess - here) < 0.2 * abs(here - optima[0].coordinates @ normal)
            return End(min(guess if is_sound else here, edge), "closed", point, best)
        if root > reach:
            outer = here
        elif here <= place + 1e-9 * advance:
            return End(here, "open", point, best)
        else:
            inner, place, widest = point, here, 2 * widest
        if outer - place < 0.01 * (place - optima[0].coordinates @ normal):
            return End(outer, "closed", inner, best)
        if outer < math.inf and not place + 0.05 * (outer - place) < guess < outer - 0.05 * (
            outer - place
        ):
            guess = (place + outer) / 2
    return End(min(guess, outer, edge), "unfinished", inner, best)
