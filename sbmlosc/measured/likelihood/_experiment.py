"""What the series of one experiment teach about each other, once together they show a rhythm."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from sbmlosc.measured.likelihood import _fit
from sbmlosc.measured.likelihood._fit import Expectation, Fit, Periods, search_cost, without_line
from sbmlosc.measured.likelihood._kalman import ROUGH_RATE, SMOOTH_RATE, SPEED
from sbmlosc.measured.likelihood._pool import Pool, Series
from sbmlosc.spectra._harmonics import SAME_RHYTHM

# The chances that a rhythm is like the fellows', has only their period, or has a period of its own.
_SHARES = 0.6, 0.25, 0.15
_PER_STEP = np.isin(range(8), (SMOOTH_RATE, ROUGH_RATE, SPEED))


class Experiment(Expectation):
    """A series is likely to have the noise, and the rhythm if any, of some other (empirical Bayes).

    Each of the `fellows` lends three fits: its noise alone, the noise beside its line, and both.
    Each fit is weighted by how many of the other fellows it describes. So slow noise that can mimic
    two cycles counts against a rhythm only as far as the experiment has such noise.
    """

    def __init__(self, periods: Periods, common: float, fellows: Sequence[Series]) -> None:
        super().__init__(periods)
        low, high = (common * _fit.NEARBY).clip(*periods or (0, None))
        self._common, self._near = common, Expectation((low, high))
        fits = [self._near.search(Pool([each])) for each in fellows]
        self._names = [(each.run, each.species) for each in fellows]
        points = [(each.noise, without_line(each.rhythm), each.rhythm) for each in fits]
        self._points = np.array(points) - np.log([[[e.pool.step]] for e in fits]) * _PER_STEP
        likelihoods = np.array([self._log_likelihoods(each.pool) for each in fits])
        self._weights = np.ones((len(fits), 3))
        # Expectation and maximisation. Each fit keeps a little weight, for series that are yet unseen.
        for _ in range(20):
            shares = softmax(likelihoods + np.log(self._weights), axis=(1, 2))
            self._weights = shares.sum(axis=0) + 1 / len(fits)

    def _log_likelihoods(self, pool: Pool) -> np.ndarray:
        """Under each fit but the series' own."""
        points = self._points + math.log(pool.step) * _PER_STEP
        deviances = pool.deviances(points.reshape(-1, 8)).reshape(-1, 3)
        deviances[:, 2] += search_cost(pool, points[:, 2], np.ones(2))
        own = pool.series[0].run, pool.series[0].species
        deviances[[each == own for each in self._names]] = np.inf
        return -deviances / 2

    def longest(self, fit: Fit) -> float:
        """The whole experiment knows better than one series which line is the fundamental."""
        limit = SAME_RHYTHM * self._common
        return min(super().longest(fit), limit if fit.period < limit else math.inf)

    def noise_like(self, fit: Fit, random: np.random.Generator) -> Pool:
        """A draw takes the name of the fellow whose noise it has, so that it too meets only others."""
        weights = self._weights[:, :2].ravel()
        fellow, kind = divmod(random.choice(len(weights), p=weights / weights.sum()), 2)
        (run, species), x = self._names[fellow], self._points[fellow, kind]
        pool = Pool([replace(fit.pool.series[0], run=run, species=species)])
        return pool.drawn(x + math.log(pool.step) * _PER_STEP, random)

    def least_chance(self, statistic: float) -> float:
        """The draws have all the kinds of noise that the experiment has, so they stand alone."""
        return 0.0

    def search(self, pool: Pool) -> Fit:
        free, limits = super().search(pool), self._near.speeds(pool)
        terms = self._log_likelihoods(pool) + np.log(self._weights)
        noise = np.logaddexp.reduce(terms[:, :2], None) - math.log(self._weights[:, :2].sum())
        line = np.logaddexp.reduce(terms[:, 2]) - math.log(self._weights[:, 2].sum())
        # The series' own fits count as one more fellow's, less what fitting has flattered them by.
        own = -(pool.deviances(free.noise[None])[0] + _fit.NOTABLE) / 2 - math.log(len(terms))
        noise, near = np.logaddexp(own, noise), free
        if limits[0] <= math.exp(free.rhythm[SPEED]) <= limits[1]:
            wide, narrow = (search_cost(pool, free.rhythm, e) for e in (self.speeds(pool), limits))
            near = replace(free, statistic=free.statistic + float(wide - narrow))
        elif line > noise or free.statistic > 0:
            near = self._near.search(pool)
        shared = np.logaddexp(own + near.statistic / 2, line) - noise
        ratios = np.log(_SHARES) + np.array([shared, near.statistic / 2, free.statistic / 2])
        statistic = 2 * np.logaddexp.reduce(ratios)
        return replace(free if ratios.argmax() == 2 else near, statistic=statistic)
