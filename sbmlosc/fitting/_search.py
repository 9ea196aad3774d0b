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
from sbmlosc.fitting._filter import Filter, Unfollowed, in_lanes
from sbmlosc.fitting._likelihood import Experiment
from sbmlosc.fitting._residuals import SIGNIFICANCE, worst_fault
from sbmlosc.stochastic._parallel import Workers

T = TypeVar("T")
# Sizes suit equally well within this cost for each reading.
_NEARLY = 0.05
# How far each round's candidates lie from the file's values, and the descents in a round. Each is
# from the best of so many candidates, and is made only if the budget has so many passes for it.
_SPREADS, _DESCENTS, _CANDIDATES, _PASSES = (0.4, 0.8, 1.5, 2.5), 4, 4, 60
# Optima are the same within this cost, and are followed up on all the data within that one.
_SAME, _RIVAL = 0.5, 10.0
UNFOLLOWED = (
    "The model could not be followed through the data within the budget. It may be too stiff for a "
    "fit, grow without bound, or, for start='settled', never settle. Check that the data are in the "
    "model's unit of time, or raise the budget."
)


def spread_over(
    workers: Workers, work: Callable[..., T], jobs: Sequence[Any], label: str, seconds: float
) -> list[T]:
    """Each job gets an equal share of the counted work, wherever it is done."""
    with contextlib.ExitStack() as stack:
        if (pool := workers.executor) is None:
            pool = ThreadPoolExecutor(workers.count)
            stack.callback(pool.shutdown, wait=False)
        tasks = [(_task, work, job, seconds / len(jobs)) for job in jobs]
        done = each_of(uncounted, tasks, label, pool)
    charge(1e9 * sum(spent for _, spent in done))
    return [result for result, _ in done]


def _task(work: Callable[..., T], job: Any, seconds: float) -> tuple[T, float]:
    with metered(seconds) as meter, np.errstate(all="ignore"):
        return work(*job), meter.spent


def search(
    compiled: Filter, seed: int, workers: Workers, seconds: float
) -> tuple[Surface, list[Point], bool]:
    """The surface of the better start, its optima by rising cost, and whether the best is sure."""
    scouts = [Surface(Experiment(compiled, x, scouting=True), True) for x in _starts(compiled)]
    random, found = np.random.default_rng(seed), []
    with metered(seconds) as meter:
        dearest = max(scout.limit_work(scout.start) for scout in scouts)
        centres = {scout: _centre(scout) for scout in scouts}
        for spread in _SPREADS:
            # A few descents that end are worth more than many that do not.
            count = min(max(int(meter.left / (_PASSES * dearest * len(scouts))), 1), _DESCENTS)
            starts = {s: _drawn(s, centres[s], spread, count, random) for s in scouts}
            jobs = [(s, x, k % 2 == 0) for s in scouts for k, x in enumerate(starts[s])]
            points = spread_over(workers, _scouted, jobs, "Searching", 0.7 * meter.left)
            found += [(point, job[0]) for point, job in zip(points, jobs, strict=True)]
            found.sort(key=lambda each: each[0].cost)
            best, scout = found[0]
            agreeing = sum(point.cost < best.cost + _SAME for point, _ in found)
            is_sure = agreeing > 1 or not scout.of_model.any()
            if meter.left < 0.6 * seconds or not scout.of_model.any():
                break
            values = scout.values(best.coordinates)
            if is_sure and worst_fault(scout.experiment, values)[0] > SIGNIFICANCE:
                break
    rivals: list[Point] = []
    for point in (p for p, own in found if own is scout and p.cost < best.cost + _RIVAL):
        gaps = (point.coordinates - each.coordinates for each in rivals)
        rivals += [point] * all(gap @ point.information @ gap > 2 * _SAME for gap in gaps)
    surface = Surface(Experiment(compiled, scout.experiment.start))
    surface.limit_work(best.coordinates)
    last = [(surface, each.coordinates, 0.002) for each in rivals[:_DESCENTS]]
    ends = spread_over(workers, Surface.descend, last, "Fitting", max(meter.left, seconds / 5))
    if not (ends := sorted((x for x in ends if x[0].cost < math.inf), key=lambda x: x[0].cost)):
        raise SolverError(UNFOLLOWED)
    return surface, [point for point, _ in ends], is_sure and ends[0][1]


def _starts(compiled: Filter) -> list[str]:
    first, start = min(run.times[0] for run in compiled.runs), compiled.problem.start
    if start == "initial" and first < 0:
        raise UnsupportedError(
            f"The data begin at {first:g}, before the model's initial state at t = 0. Shift their "
            "times, or give start='settled'."
        )
    # Times that begin long after 0, as years do, say nothing of the initial state.
    is_near = 0 <= first <= 5 * max(np.ptp(run.times) for run in compiled.runs)
    return [start] if start else ["settled", "initial"][: 1 + is_near]


def _centre(surface: Surface) -> np.ndarray:
    """The file's values, at the least size that suits them nearly as well as any.

    At too large a size the cost is rough or flat, and a descent does not find its way back.
    """
    tried: dict[int, tuple[float, np.ndarray]] = {}
    margin, best = _NEARLY * len(surface.experiment.stops.read), -1
    while waiting := [k for k in range(best - 2, best + 3) if k not in tried and abs(k) < 10]:
        for power in waiting:
            start = np.array([surface.start[0] + power * math.log(10), *surface.start[1:]])
            tried[power] = _suited(surface, start)
        least = min(cost for cost, _ in tried.values())
        best = min(k for k in tried if tried[k][0] <= least + margin) if least < math.inf else 0
    return tried[best][1]


def _suited(surface: Surface, start: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost and the coordinates, with gains and offsets that match the data's spread and level."""
    experiment, unknowns = surface.experiment, surface.unknowns
    start = np.clip(start, surface.low, surface.high)
    # Each has its offset after it.
    gains = [k for k, each in enumerate(unknowns) if each.id.startswith("gain(")]
    with contextlib.suppress(Unfollowed):
        if gains:
            values = surface.values(start)
            values[[each.id.startswith(("error(", "offset(")) for each in unknowns]] = 0.0
            values[gains] = 1.0
            moments = zip(*experiment.unread_moments(values), surface.problem.columns, strict=True)
            for k, (mean, variance, column) in zip(gains, moments, strict=True):
                gain = column.spread / np.sqrt(variance + (1e-9 * mean) ** 2 + 1e-100)
                start[k] = np.log(gain)
                start[k + 1] = unknowns[k + 1].coordinate(column.level - gain * mean)
        return -experiment.innovations(in_lanes(surface.values(start))).log_likelihood[0], start
    return math.inf, start


def _drawn(
    surface: Surface, centre: np.ndarray, spread: float, count: int, random: np.random.Generator
) -> list[np.ndarray]:
    """The most promising of some random starts, and in the first round the centre."""
    drawn: list[tuple[float, np.ndarray]] = [(-math.inf, centre)] * (spread == _SPREADS[0])
    for _ in range(_CANDIDATES * (count - len(drawn)) if surface.of_model.any() else 0):
        start = centre + spread * surface.of_model * random.normal(size=len(centre))
        start[0] += random.normal()
        outside = (start < surface.low) | (start > surface.high)
        anywhere = random.uniform(surface.low, surface.high)
        drawn.append(_suited(surface, np.where(outside, anywhere, start)))
    return [start for _, start in sorted(drawn, key=lambda each: each[0])[:count]]


def _scouted(surface: Surface, start: np.ndarray, holds_errors: bool) -> Point:
    """A large error can explain any data, and is a trap. So every other descent holds it at first."""
    if holds_errors:
        held = Surface(surface.experiment, True)
        held.free &= [each.scale != "error" for each in surface.unknowns]
        start = held.descend(start, 1.0)[0].coordinates
    point = surface.descend(start, 0.05)[0]
    if surface.problem.fits_size:
        return point
    start = np.array([surface.start[0], *point.coordinates[1:]])
    return Surface(surface.experiment).descend(start, 0.05)[0]
