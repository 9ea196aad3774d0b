"""Fisher's scoring in a trust region. The filter's lanes give the slope and the information at once.

scipy's optimisers cannot use that information, and take several times as many passes.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbmlosc.base._work import metered, must_stop
from sbmlosc.codegen._wide import WIDTH
from sbmlosc.fitting._filter import Unfollowed, in_lanes
from sbmlosc.fitting._likelihood import Experiment

_DIFFERENCE, _MOST_ITERATIONS, _WIDEST_STEP, _STIFFER = 1e-6, 80, 2.0, 10
# The steps control the error of the derivatives too. At the edge of stability it would grow unseen.
_MAGNIFIED = 0.01 / _DIFFERENCE
# Added to the information, so that a flat direction has a standard error of 1,000.
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """`cost` is minus the log-likelihood. Derivatives by what is not free are 0."""

    coordinates: np.ndarray
    cost: float
    slope: np.ndarray
    information: np.ndarray

    def covariance(self, free: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.information * np.outer(free, free))
        return (vectors / np.maximum(values, _RIDGE)) @ vectors.T * np.outer(free, free)


class Surface:
    """The cost over the coordinates of the unknowns, of which the size may be held."""

    def __init__(self, experiment: Experiment, frees_size: bool = False) -> None:
        self.experiment, self.problem = experiment, experiment.filter.problem
        self.unknowns, own = self.problem.unknowns, self.problem.system.network.quantities
        self.low, self.high, self.start = np.transpose(
            [each.coordinate(np.array([each.low, each.high, each.start])) for each in self.unknowns]
        )
        self.free = np.array([frees_size or self.problem.fits_size, *map(bool, self.unknowns[1:])])
        self.of_model = np.array([False, *(each.id in own for each in self.unknowns[1:])])

    def limit_work(self, coordinates: np.ndarray) -> float:
        """Return the seconds that this point takes. Far stiffer values would use up the budget."""
        with metered(math.inf) as meter:
            is_followed = self.at(coordinates).cost < math.inf
        if is_followed:
            self.experiment.seconds = min(self.experiment.seconds, _STIFFER * meter.spent + 0.02)
        return meter.spent

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        return np.array([each.value(x) for each, x in zip(self.unknowns, coordinates, strict=True)])

    def at(self, coordinates: np.ndarray) -> Point:
        count, moved = len(coordinates), np.flatnonzero(self.free)
        cost, slope, rows = math.inf, np.zeros(count), []
        failure = Point(coordinates, math.inf, np.zeros(count), np.zeros((count, count)))
        for first in range(0, len(moved) or 1, WIDTH - 1):
            group, lanes = moved[first : first + WIDTH - 1], in_lanes(coordinates)
            used = 1 + np.arange(len(group))
            lanes[group, used] += _DIFFERENCE
            try:
                found = self.experiment.innovations(self.values(lanes), magnification=_MAGNIFIED)
            except Unfollowed:
                return failure
            if not np.isfinite(logs := found.log_likelihood).all():
                return failure
            cost, slope[group] = -float(logs[0]), (logs[0] - logs[used]) / _DIFFERENCE
            variance = found.variances[:, :1]
            shifts = (found.surprises[:, used] - found.surprises[:, :1]) / np.sqrt(variance)
            rows.append(np.vstack([shifts, (found.variances[:, used] / variance - 1) / 2**0.5]))
        information, sensitivities = failure.information, np.hstack(rows) / _DIFFERENCE
        information[np.ix_(moved, moved)] = sensitivities.T @ sensitivities
        is_finite = information.max() < 1e200
        return Point(coordinates, cost, slope, information) if is_finite else failure

    def inside(self, point: Point) -> np.ndarray:
        """The free coordinates that do not press against a bound."""
        x, slope = point.coordinates, point.slope
        return self.free & ~((x <= self.low) & (slope > 0) | (x >= self.high) & (slope < 0))

    def descend(
        self, start: np.ndarray, enough: float, normal: np.ndarray | None = None
    ) -> tuple[Point, bool]:
        """The least point nearby, in the plane with this `normal` if any, and whether it was reached.

        It has been once a step would gain less than `enough`.
        """
        point, radius = self.at(np.clip(start, self.low, self.high)), 1.0
        for _ in range(_MOST_ITERATIONS if point.cost < math.inf else 0):
            if radius < 1e-5 or self._step(point, 1.0, normal)[1] < enough:
                return point, True
            if must_stop():
                break
            step, promised = self._step(point, radius, normal)
            trial = self.at(np.clip(point.coordinates + step, self.low, self.high))
            length, hoped = np.abs(step).max(), point.cost - 0.25 * promised
            # In a valley that bends, a good step lands on the slope, and a short one leads back down.
            back, regained = self._step(trial, length / 2, normal)
            if trial.cost - regained < hoped < trial.cost:
                trial = self.at(np.clip(trial.coordinates + back, self.low, self.high))
            gained = point.cost - trial.cost
            if gained < 0.25 * promised:
                radius = length * (0.5 if gained > 0 else 0.3)
            elif gained > 0.6 * promised:
                radius = min(max(radius, 2.5 * length), _WIDEST_STEP)
            point = trial if gained > 0 else point
            # A crease or a jump in the cost stops the steps, though its slope promises more.
            if promised < enough / 10:
                return point, True
        return point, False

    def _step(
        self, point: Point, radius: float, normal: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """With the least damping that keeps it within the radius, and the gain that it promises."""
        x = point.coordinates
        moving = self.inside(point) if normal is None else self.free.copy()
        while True:
            projection = np.diag(1.0 * moving)
            if normal is not None and (across := normal * moving).any():
                projection -= np.outer(across, across) / (across @ across)
            values, vectors = np.linalg.eigh(projection @ point.information @ projection)
            pull = vectors.T @ projection @ point.slope
            dampings = (np.linalg.norm(pull) / radius * 0.7 ** np.arange(60) + _RIDGE)[:, None]
            steps = -(pull / (np.maximum(values, 0) + dampings)) @ vectors.T @ projection
            step = steps[max(np.sum(np.linalg.norm(steps, axis=1) <= radius) - 1, 0)]
            if not (blocked := (x <= self.low) & (step < 0) | (x >= self.high) & (step > 0)).any():
                return step, float(-step @ point.slope - step @ point.information @ step / 2)
            moving &= ~blocked
