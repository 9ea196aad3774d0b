"""The best fits with and without a rhythm, and their likelihood ratio."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from sbmlosc.measured.likelihood._kalman import QUALITY, RHYTHM, ROUGH, SKEW, SMOOTH, SPEED, modes
from sbmlosc.measured.likelihood._pool import Pool, Trial

# A peak that is wider than its frequency is no rhythm. At half of that there is no peak at all, only
# a shoulder, which counts as noise.
LEAST_QUALITY, _SHOULDER = 1.0, 0.5
# Fewer cycles cannot be told from a trend. The margin is for two cycles whose period is overestimated.
FEWEST_CYCLES = 1.7
# A line that is known from elsewhere is sought between these multiples of its period.
NEARBY = np.exp([-0.2, 0.2])
# A difference in deviance that chance gives about once in twenty times.
NOTABLE = 4.0
# Logarithms of variances, in units of the measurement error's.
_FAINTEST, _STRONGEST, _ABSENT = -9.0, 12.0, -60.0
_NO_LINE = (_ABSENT, 0.0, 0.0, 0.0)
_TOLERANCE = 0.05
# Real noise can depart from the fitted spectrum by these shares, where it is rough and where it is
# smooth. Pulses at random times depart the most.
_ROUGH_MISFIT, _SMOOTH_MISFIT = 0.2, 0.45

Periods = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Fit:
    """`statistic` is the fall in deviance from the parameters `noise` to those of `rhythm`, less
    what it cost to search for the line."""

    pool: Pool
    noise: np.ndarray
    rhythm: np.ndarray
    statistic: float

    @property
    def period(self) -> float:
        return math.tau * self.pool.step / math.exp(self.rhythm[SPEED])

    @property
    def quality(self) -> float:
        return math.exp(self.rhythm[QUALITY])

    @property
    def cycles(self) -> float:
        return self.pool.span * self.pool.step / self.period

    @property
    def resolved(self) -> float:
        """The log Q above which the line is narrower than the record shows, and no gradient widens it."""
        return math.log(math.pi * self.cycles)


class Expectation:
    """What is known before a series is looked at: here only the `periods` that are sought."""

    def __init__(self, periods: Periods = None) -> None:
        self.periods = periods

    def speeds(self, pool: Pool) -> np.ndarray:
        """The least and greatest that are sought, in radians a step."""
        low, high = self.periods or (0.0, pool.span * pool.step / FEWEST_CYCLES)
        return math.tau / np.clip(np.array([high, low]) / pool.step, 2, max(pool.span, 2))

    def longest(self, fit: Fit) -> float:
        """The greatest period of which the line may be a harmonic."""
        return math.tau * fit.pool.step / self.speeds(fit.pool)[0]

    def noise_like(self, fit: Fit, random: np.random.Generator) -> Pool:
        return fit.pool.drawn(fit.noise, random)

    def least_chance(self, statistic: float) -> float:
        """The p-value in theory, for a long series. It holds for any noise, and draws have only one.

        A peak z times as high as the noise lowers the deviance by 2 (z − 1 − log z). By Rice's formula
        noise has about √z exp(−z) such peaks in each place searched, and the statistic has paid for the
        places. That leaves exp(−statistic / 2 − 1) / √z, where z is at least 1.
        """
        return math.exp(-max(statistic / 2 + 1, 0))

    def search(self, pool: Pool) -> Fit:
        """The statistic of the test. Made-up noise goes through the same steps as the data."""
        limits, (null, noise) = self.speeds(pool), fit_noise(pool)
        trials = []
        for deviance, x in _lines(pool, noise, _candidates(pool, noise, limits), limits):
            # A line that presses against a limit is the flank of something beyond it.
            presses = null - deviance > NOTABLE and np.isclose(math.exp(x[SPEED]), limits).any()
            if presses and pool.descend(x, bounds(pool, x), _TOLERANCE)[0] < deviance - NOTABLE:
                deviance = math.inf
            trials.append((deviance + float(search_cost(pool, x, limits)), x))
        best, rhythm = best_of(trials)
        if null > best:
            # A poor fit of the noise must not pass for a rhythm. So the line is turned into a shoulder,
            # and into smooth noise, and a variance that vanished is brought back.
            smooth = np.array([rhythm[SPEED] - 0.6, *rhythm[[1, RHYTHM, ROUGH]], *_NO_LINE])
            both = noise.copy()
            both[SMOOTH:RHYTHM] = np.maximum(noise[SMOOTH:RHYTHM], noise[SMOOTH:RHYTHM].max() - 4)
            others = [fit_noise(pool, start) for start in (rhythm, smooth, both)]
            null, noise = best_of([(null, noise), *others])
        return Fit(pool, noise, rhythm, null - best)


def bounds(pool: Pool, x: np.ndarray, least_quality: float = LEAST_QUALITY) -> np.ndarray:
    """The least and greatest value of each parameter, and its scale near `x`."""
    slowest, turns = math.log(0.1 / pool.span), math.exp(x[SPEED]) * pool.span
    low = [slowest + 2, slowest, *[_FAINTEST] * 3, slowest + 3, math.log(least_quality), 0.0]
    high = [1.0, 1.5, *[_STRONGEST] * 3, math.log(math.pi), math.log(1e4 * pool.span), 1.0]
    clarity = 1 + math.exp(x[RHYTHM]) * pool.count / (50 * _densities(x, math.exp(x[SPEED]))[0])
    width = math.sqrt(1 / (clarity * turns**2) + math.exp(-x[QUALITY]) / (turns * len(pool.times)))
    return np.array([low, high, [0.3, 1, 1, 1, 1, min(width, 0.5), 1, 0.5]])


def _densities(x: np.ndarray, speed: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of all the noise, and of its rough part, for one row of parameters or several."""
    _, *smooth, rough = (
        (-2 * weight * pole / (pole**2 + speed**2)).real
        for weight, pole in zip(*modes.py_func(x.T), strict=True)
    )
    return 1 + rough + sum(smooth), 1 + rough


def search_cost(pool: Pool, x: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The fall in deviance that a line brings for nothing, if it was sought between two speeds.

    Each octave gets the same chance, or the many short periods would swamp the few long. And each
    frequency under the line can gain from an error in the form of the noise.
    """
    frequency, width = np.exp(x[..., SPEED]) / math.tau, np.exp(-x[..., QUALITY])
    places = math.log(limits[1] / limits[0]) / (1 / (frequency * pool.span) + width / math.pi)
    covered = len(pool.times) + math.pi * width * frequency * pool.duration
    # Smooth noise misleads at its edge, which lies up to an octave above where it is strong.
    whole, rough = _densities(x, math.pi * frequency)
    misfit = _SMOOTH_MISFIT + rough / whole * (_ROUGH_MISFIT - _SMOOTH_MISFIT)
    return misfit**2 * covered + 2 * np.log1p(places)


def without_line(x: np.ndarray) -> np.ndarray:
    return np.append(x[:RHYTHM], _NO_LINE)


def best_of(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial[0])


def fit_noise(pool: Pool, start: np.ndarray | None = None) -> Trial:
    """A start with a line keeps it, as a shoulder."""
    if start is None:
        # From brief to lasting, and from white to smooth.
        rates = np.linspace(math.log(3 / pool.span), -0.5, 6)
        sizes = (-1, -1), (2, -1), (2, 2), (6, 0)
        starts = np.array([(rate, rate / 2, *each, *_NO_LINE) for rate in rates for each in sizes])
        start = starts[pool.deviances(starts).argmin()]
    box = bounds(pool, start, _SHOULDER / 4)
    box[1, QUALITY], box[0, SKEW], box[2, SPEED] = math.log(_SHOULDER), 1.0, 0.5
    if start[RHYTHM] == _ABSENT:
        box[:2, RHYTHM:] = _NO_LINE
    return pool.descend(start, box, _TOLERANCE)


def periodogram(pool: Pool, runs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Angular speeds and the mean power at each, with each reading at the nearest half step."""
    size = 4 * scipy.fft.next_fast_len(int(4 * pool.span) + 2)
    total = np.zeros(size // 4 + 1)
    for times, values in zip(pool.times, runs, strict=True):
        even = np.bincount(np.rint(2 * times).astype(int), values)
        total += np.abs(scipy.fft.rfft(even, size)[: len(total)]) ** 2
    return np.linspace(0, math.pi, len(total)), total / pool.count


def highest(speeds: np.ndarray, power: np.ndarray, limits: np.ndarray) -> float:
    """The speed with the most power within the limits, or else the nearest to them."""
    first = min(int(np.searchsorted(speeds, limits[0])), len(speeds) - 1)
    last = max(int(np.searchsorted(speeds, limits[1], side="right")), first + 1)
    return float(speeds[first + power[first:last].argmax()])


def _candidates(pool: Pool, noise: np.ndarray, limits: np.ndarray) -> list[tuple[float, float]]:
    """Where to look, as angular speeds with quality factors: sharp and broad excesses of power."""
    innovations = [each.about_trend(noise)[:, 0] for each in pool.each()]
    speeds, white = periodogram(pool, [each / each.std() for each in innovations])
    raw = periodogram(pool, [each.y for each in pool.series])[1]
    # The last two are for a strong rhythm, which the fit of noise has bent itself to.
    tops = [highest(speeds, power, limits) for power in (white, raw * speeds**2, raw)]
    found = [(speed, quality) for speed in tops for quality in (speed * pool.span, 4.0)]
    sums, bins = np.append(0, np.cumsum(white - 1)), np.arange(len(speeds))
    for quality in (2.0, 6.0, 20.0):
        reach = np.maximum(bins / (2 * quality), 8).astype(int)
        low, high = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, len(speeds))
        excess = (sums[high] - sums[low]) / np.sqrt(high - low)
        found.append((highest(speeds, excess, limits), quality))
    return list(dict.fromkeys(found))


def _lines(
    pool: Pool, noise: np.ndarray, candidates: list[tuple[float, float]], limits: np.ndarray
) -> list[Trial]:
    """The best line between two speeds that is added to the noise, and the best that replaces it."""
    speed, quality = np.array(candidates).T
    starts = np.tile(noise, (2, 4, len(speed), 1))
    starts[..., SPEED], starts[..., QUALITY], starts[..., SKEW] = *np.log([speed, quality]), 0.8
    level = _densities(noise, speed)[0] * (speed / (2 * quality) + 2 / pool.span)
    (added, instead), whole = starts, math.log(1 + np.exp(noise[SMOOTH:RHYTHM]).sum())
    added[..., RHYTHM] = np.log(np.outer([0.15, 0.7, 3, 12], level))
    instead[..., RHYTHM] = [[0], [whole], [whole], [whole]]
    instead[:2, :, :RHYTHM] = math.log(3 / pool.span), -1.5, -1, -1
    instead[2, :, 0], instead[2, :, 1:ROUGH] = np.log(speed / 5), (-1.5, whole - 1)
    instead[3, :, SMOOTH:RHYTHM] -= 2.5
    # A variance that starts near zero has no gradient to bring it back.
    starts[..., SMOOTH:SPEED] = starts[..., SMOOTH:SPEED].clip(-4, _STRONGEST)
    trials = []
    for each in starts.reshape(2, -1, len(noise)):
        start = each[np.argmin(pool.deviances(each) + search_cost(pool, each, limits))]
        box = bounds(pool, start)
        box[:2, SPEED] = np.log(limits).clip(*box[:2, SPEED])
        trials.append(pool.descend(start, box, _TOLERANCE))
    return trials


def at_period(pool: Pool, period: float, quality: float) -> Fit:
    """The fit of a line that has been found elsewhere, and so has no cost of search."""
    (null, noise), speed = fit_noise(pool), math.tau * pool.step / period
    deviance, rhythm = best_of(_lines(pool, noise, [(speed, quality), (speed, 4)], speed * NEARBY))
    return Fit(pool, noise, rhythm, null - deviance)


def refit(fit: Fit, pool: Pool) -> Fit:
    """The same line in changed series. A second descent has the scale that the first has found."""
    x = fit.rhythm.copy()
    x[QUALITY] = min(x[QUALITY], fit.resolved)
    for _ in range(2):
        box = bounds(pool, x)
        box[:2, SPEED] = (x[SPEED] + np.log(NEARBY) / 2).clip(*box[:2, SPEED])
        box[0, RHYTHM] = x[RHYTHM] - 1
        x = pool.descend(x, box, _TOLERANCE / 10)[1]
    return replace(fit, pool=pool, rhythm=x)
