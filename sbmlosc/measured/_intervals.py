"""Intervals for the period and the quality factor, from the profile likelihood."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from sbmlosc.base._interval import Estimate, t_interval
from sbmlosc.measured._waveform import Waveform
from sbmlosc.measured.likelihood._fit import LEAST_QUALITY, Fit, best_of, bounds
from sbmlosc.measured.likelihood._kalman import LANES, QUALITY, RHYTHM, SPEED

# An interval may reach a little below the least quality factor of a rhythm.
_BROADEST = LEAST_QUALITY / 3


class Measures(NamedTuple):
    """`quality_factor` is NaN where the greatest of `quality_range` is infinite."""

    period: Estimate
    quality_factor: Estimate
    quality_range: tuple[float, float]


def measures(found: Waveform, confidence: float) -> Measures:
    fit, x, pool = found.fit, found.fit.rhythm, found.fit.pool
    free = max(pool.count - 3 * len(pool.series) - LANES, 4)
    quantile = float(scipy.special.stdtrit(free, (1 + confidence) / 2))
    guess = quantile * bounds(pool, x)[2, SPEED]
    ends = [_end(fit, SPEED, sign * guess, quantile) for sign in (-1, 1)]
    spread = max(abs(math.expm1(x[SPEED] - end[SPEED])) for end in ends)
    # A rhythm of steady amplitude, whose phase alone wanders, has twice a Gaussian one's variance.
    wander = quantile**2 / (2 * fit.quality * math.exp(x[SPEED]) * pool.duration)
    spread = max(math.sqrt(spread**2 + wander), _between_runs(fit, ends, SPEED, confidence))
    error = fit.period * spread

    ends = [_end(fit, QUALITY, sign * 0.5, quantile) for sign in (-1, 1)]
    low, high = (math.exp(end[QUALITY]) for end in ends)
    # Harmonics that stray from the line's phase look like noise, and hide that the phase wanders.
    slips = np.concatenate([each.phase_slips() for each in found.curves])
    if any(each.harmonics.any() for each in found.curves) and len(slips) > 2:
        error = max(error, fit.period * t_interval(slips, confidence).error / math.tau)
        squares = scipy.special.chdtri(len(slips) - 1, (1 + confidence) / 2)
        scatter = slips.var() * len(slips) / squares
        low = min(low, max(math.tau / (scatter + 1e-300), LEAST_QUALITY))
    if ends[1][QUALITY] >= bounds(pool, x)[1, QUALITY]:
        return Measures(Estimate(fit.period, error), Estimate(), (low, math.inf))
    factor = math.exp(min(_between_runs(fit, ends, QUALITY, confidence), 5.0))
    low, high = min(low, fit.quality / factor), max(high, fit.quality * factor)
    quality = Estimate(fit.quality, max(high - fit.quality, fit.quality - low))
    return Measures(Estimate(fit.period, error), quality, (low, high))


def _end(fit: Fit, index: int, step: float, quantile: float) -> np.ndarray:
    """The parameters at one end of an interval, where the root of the rise in deviance is `quantile`."""
    pool, best, found = fit.pool, fit.rhythm, {fit.rhythm[index]: fit.rhythm}
    least, near, limits = pool.deviances(best[None])[0], best[index], bounds(pool, best, _BROADEST)
    # An octave away it is another line.
    limits[:2, SPEED] = (np.log([0.5, 2]) + best[SPEED]).clip(max=math.log(math.pi))

    @functools.cache
    def excess(value: float) -> float:
        if value == best[index]:
            return -1.0
        trials, starts = [], [found[min(found, key=lambda each: abs(each - value))].copy()]
        if index == SPEED and starts[0][QUALITY] > fit.resolved:
            starts.append(np.where(np.arange(LANES) == QUALITY, fit.resolved, starts[0]))
        for start in starts:
            start[index] = value
            box = bounds(pool, start, _BROADEST)
            # The question is where this line lies, not whether there is one.
            box[:2, index], box[0, RHYTHM] = value, best[RHYTHM] - 4
            trials.append(pool.descend(start, box, 0.03))
        deviance, found[value] = best_of(trials)
        height = math.sqrt(max(deviance - least, 0.0)) / quantile - 1
        return height if abs(height) > 0.04 else 0.0

    far = near + step
    if index == QUALITY and near > fit.resolved:
        far = math.inf if step > 0 else fit.resolved
    while excess(far := float(np.clip(far, *limits[:2, index]))) < 0 and far != near:
        near, far, step = far, far + step, 2 * step
    if excess(far) > 0:
        far = scipy.optimize.brentq(excess, near, far, xtol=abs(step) / 100)
    return found[far]


def _between_runs(fit: Fit, ends: list[np.ndarray], index: int, confidence: float) -> float:
    """The half-width that the runs' disagreement gives (the sandwich estimate), as a logarithm."""
    count, reach = len(fit.pool.series), ends[1][index] - ends[0][index]
    if count < 3 or not reach > 0:
        return 0.0
    points = np.array([*ends, fit.rhythm])
    low, high, middle = np.array([each.deviances(points) for each in fit.pool.each()]).T
    curvature = (low + high - 2 * middle).sum() / (reach / 2) ** 2
    shifts = (high - low) / reach * count
    return t_interval(shifts / curvature, confidence).error if curvature > 0 else 0.0
