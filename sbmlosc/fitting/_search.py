"""The search for the greatest likelihood, from many starts.

With much noise the filter keeps close to the data whatever the period, and the likelihood is smooth.
So each start takes the size that suits it, and a size that is not fitted is put back only at the end.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._progress import each_of
from sbmlosc.base._work import charge, metered, uncounted
from sbmlosc.fitting._descent import Point, Surface
from sbmlosc.fitting._likelihood import Filter, Unfollowed, in_lanes
from sbmlosc.fitting._residuals import SIGNIFICANCE, worst_fault
from sbmlosc.stochastic._parallel import Workers

T = TypeVar("T")
# The sizes that are tried at once, as logarithms of factors. The first, the largest, sets the steps.
_SIZES = np.log(10) * np.arange(1.5, -2.5, -0.5)
# In each round: how far candidates lie from the file's values, and how many of each kind are drawn.
_SPREADS, _CANDIDATES, _DESCENTS = (0.4, 0.8, 1.5, 2.5), 16, 4
# Optima are the same within this cost, and are followed up on all the data within that one.
_SAME, _RIVAL = 0.5, 10.0


def spread_over(
    workers: Workers, work: Callable[..., T], jobs: Sequence[Any], label: str, seconds: float
) -> list[T]:
    """Each job gets an equal share of the counted work, wherever it is done."""
    with contextlib.ExitStack() as stack:
        if (pool := workers.executor) is None:
            pool = ThreadPoolExecutor(workers.count)
            stack.callback(pool.shutdown, wait=False)
        done = each_of(_task, [(work, job, seconds / len(jobs)) for job in jobs], label, pool)
    charge(1e9 * sum(spent for _, spent in done))
    return [result for result, _ in done]


def _task(work: Callable[..., T], job: Any, seconds: float) -> tuple[T, float]:
    def counted() -> tuple[T, float]:
        with metered(seconds) as meter, np.errstate(all="ignore"):
            return work(*job), meter.spent

    return uncounted(counted)


def search(
    whole: Filter, seed: int, workers: Workers, seconds: float
) -> tuple[Filter, list[Point], bool]:
    """The filter with the better start, its optima by rising cost, and whether the best is sure."""
    scouts = [Surface(whole.starting(start, scouting=True), True) for start in _starts(whole)]
    random, found = np.random.default_rng(seed), []
    with metered(seconds) as meter:
        centres = {scout: _centre(scout) for scout in scouts}
        scouts = [scout for scout in scouts if centres[scout] is not None]
        for number, spread in enumerate(_SPREADS if scouts else ()):
            jobs = [
                (scout, start)
                for scout in scouts
                for start in _candidates(scout, centres[scout], spread, random, not number)
            ]
            points = spread_over(workers, _scouted, jobs, "Searching", meter.left / 2)
            found += [(point, job[0]) for point, job in zip(points, jobs, strict=True)]
            found.sort(key=lambda each: each[0].cost)
            best, scout = found[0]
            is_sure = len(found) == 1 or found[1][0].cost < best.cost + _SAME
            if meter.left < seconds / 2 or not any(map(np.any, map(_varied, scouts))):
                break
            if (
                is_sure
                and worst_fault(scout.filter, scout.values(best.coordinates))[0] > SIGNIFICANCE
            ):
                break
        if not found or best.cost == math.inf:
            raise SolverError(
                "The model's equations could not be followed through the data's times. They may be "
                "too stiff, grow without bound, or, for start='settled', never settle. Check that "
                "the data are in the model's unit of time, and that integrate runs over them."
            )
        rivals: list[Point] = []
        for point in (p for p, own in found if own is scout and p.cost < best.cost + _RIVAL):
            gaps = (point.coordinates - each.coordinates for each in rivals)
            rivals += [point] * all(gap @ point.information @ gap > 2 * _SAME for gap in gaps)
        whole.steps_per_stop = scout.filter.steps_per_stop
        surface = Surface(whole.starting(scout.filter.start))
        jobs = [(surface, each.coordinates, 0.002) for each in rivals[:_DESCENTS]]
        ends = spread_over(workers, Surface.descend, jobs, "Fitting", max(meter.left, seconds / 3))
    ends.sort(key=lambda each: each[0].cost)
    return surface.filter, [point for point, _ in ends], is_sure and ends[0][1]


def _starts(whole: Filter) -> list[str]:
    first, start = min(run.times[0] for run in whole.runs), whole.problem.start
    if start == "initial" and first < 0:
        raise UnsupportedError(
            f"The data begin at {first:g}, before the model's initial state at t = 0. Shift their "
            "times, or give start='settled'."
        )
    # Times that begin long after 0, as years do, say nothing of the initial state.
    is_near = 0 <= first <= 5 * max(np.ptp(run.times) for run in whole.runs)
    return [start] if start else ["settled", "initial"][: 1 + is_near]


def _varied(surface: Surface) -> np.ndarray:
    """The model's own values, as against the size and what belongs to the measurement."""
    return np.array([each.id != "size" and "(" not in each.id for each in surface.unknowns])


def _centre(surface: Surface) -> np.ndarray | None:
    """The file's values, with the size that suits them. It also limits the steps to what they need."""
    compiled, centre = surface.filter, surface.start
    with contextlib.suppress(Unfollowed):
        done = compiled.filtered(compiled.stops, in_lanes(surface.values(centre)))
        needed = 30 * done.steps // len(compiled.stops.times)
        compiled.steps_per_stop = min(max(needed, 200), 3 * compiled.steps_per_stop)
    for _ in range(6):
        before, (cost, centre) = centre[0], _suited(surface, centre)
        if _SIZES[-2] - 0.1 < centre[0] - before < _SIZES[1] + 0.1:
            break
    return centre if cost < math.inf or _varied(surface).any() else None


def _suited(surface: Surface, start: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost and coordinates at the best of several sizes, with gains that match the data's spread."""
    compiled, lanes, ids = surface.filter, in_lanes(start), [each.id for each in surface.unknowns]
    lanes[0] += _SIZES
    gains = [k for k, name in enumerate(ids) if name.startswith("gain(")]
    try:
        if gains:
            values = surface.values(lanes)
            values[[each.scale == "error" for each in surface.unknowns]] = 0.0
            values[gains], values[np.add(gains, 1)] = 1.0, 0.0
            moments = zip(
                gains, compiled.problem.columns, *compiled.unread_moments(values), strict=True
            )
            for k, column, mean, variance in moments:
                gain = column.spread / np.sqrt(variance + (1e-9 * mean) ** 2)
                lanes[k] = np.log(gain)
                lanes[k + 1] = surface.unknowns[k + 1].coordinate(column.level - gain * mean)
        lanes = np.clip(lanes.T, surface.low, surface.high).T
        logs = np.nan_to_num(
            compiled.innovations(surface.values(lanes)).log_likelihood,
            nan=-math.inf,
            neginf=-math.inf,
        )
    except Unfollowed:
        return math.inf, start
    return (-logs.max(), lanes[:, logs.argmax()]) if logs.max() > -math.inf else (math.inf, start)


def _candidates(
    surface: Surface, centre: Any, spread: float, random: np.random.Generator, with_centre: bool
) -> list[np.ndarray]:
    """The most promising of some random starts."""
    varied, drawn = _varied(surface), []
    for _ in range(_CANDIDATES * bool(varied.any())):
        start = centre + spread * varied * random.normal(size=len(centre))
        outside = (start < surface.low) | (start > surface.high)
        start[outside] = random.uniform(surface.low, surface.high)[outside]
        drawn.append(_suited(surface, start))
    drawn.sort(key=lambda each: each[0])
    return ([centre] * with_centre + [start for _, start in drawn])[:_DESCENTS]


def _scouted(surface: Surface, start: np.ndarray) -> Point:
    point = surface.descend(start, 0.05)[0]
    if surface.filter.problem.fits_size:
        return point
    held = np.array([surface.start[0], *point.coordinates[1:]])
    return Surface(surface.filter).descend(held, 0.05)[0]
