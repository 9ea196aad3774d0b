"""The part of some runs that repeats with a drive."""

import numpy as np

from sbmlosc.base._interval import Estimate, t_interval


class Folding:
    """Means over even `times` at each phase of a drive that has this period.

    The weights fade in and out, so that a rhythm of another period leaves next to nothing in them.
    """

    def __init__(self, times: np.ndarray, period: float) -> None:
        count = max(round(period / (times[1] - times[0])), 8)
        self.rows = count + 1
        self.bins = np.round(times / period * count).astype(int) % count
        weights = np.hanning(len(times) + 2)[1:-1]
        self._weights = weights / weights.sum()
        self._shares = np.bincount(self.bins, self._weights, count)

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Of one run, (times, species): a row of means for each phase, then the mean squares."""
        level, sums = self._weights @ values, np.zeros((len(self._shares), values.shape[1]))
        np.add.at(sums, self.bins, self._weights[:, None] * (values - level))
        means = level + sums / self._shares.clip(min=1e-300)[:, None]
        return np.vstack([means, self._weights @ values**2])

    def share(self, moments: np.ndarray, confidence: float) -> Estimate:
        """Of one species' variance, from a row of `moments` for each independent run or group."""
        level, count = (moments[:, :-1] @ self._shares).mean(), len(moments)
        variances = moments[:, -1] - level * (2 * moments[:, :-1] @ self._shares - level)
        if count < 2 or not variances.mean() > 0:
            return Estimate()
        waves = moments[:, :-1] - (moments[:, :-1] @ self._shares)[:, None]
        # Each run is set against the others, so that its own noise does not count as in step.
        common = (waves * (waves.sum(axis=0) - waves)) @ self._shares / (count - 1)
        share = common.mean() / variances.mean()
        pulls = (2 * common - share * variances) / variances.mean()
        return Estimate(float(np.clip(share, 0, 1)), t_interval(pulls, confidence).error)
