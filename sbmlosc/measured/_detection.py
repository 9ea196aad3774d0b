"""Which series oscillate, and whether the data as a whole do.

The likelihood ratio is calibrated by a bootstrap, as Phillips, Manning, Papalopulu and Rattray
(2017) do.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbmlosc.base._progress import each_of, progress_bar
from sbmlosc.measured._intervals import Measures, measures
from sbmlosc.measured._waveform import Waveform, waveform
from sbmlosc.measured.likelihood._experiment import Experiment
from sbmlosc.measured.likelihood._fit import Expectation, Fit, Periods, highest, periodogram
from sbmlosc.measured.likelihood._pool import Pool, Series, residual

# Series are tested jointly up to this many readings, since every draw must repeat the joint fit.
# A few long ones may have more between them.
_MOST_JOINT, _FEW_RUNS, _MOST_IN_FEW = 3000, 8, 8000
# The fewest draws; and their limit, as readings in all, and as a number that is always allowed.
_FEWEST_DRAWS, _MOST_DRAWN, _LEAST_LIMIT = 20, 40_000, 100
# Drawing stops once this many draws have beaten the data (Besag and Clifford 1991).
_ENOUGH_BEATEN = 10
# Below this a p-value comes from the tail, which more draws would hardly change.
_BEYOND_DRAWS = 0.002
# In long series the statistic's tail falls as exp(−x/2). Short ones fall a little more slowly.
_LEAST_TAIL = 2.3
# Series whose lengths differ by less than this factor share their draws.
_ALIKE = 1.5


class Settings(NamedTuple):
    confidence: float
    significance: float
    seed: int
    periods: Periods


@dataclass(eq=False)
class SeriesTest:
    """Of one series, or of several together. It oscillates if it has `measures`."""

    fit: Fit
    expected: Expectation
    p_value: float
    q_value: float
    passes_alone: bool
    measures: Measures | None = None

    @property
    def series(self) -> Series:
        return self.fit.pool.series[0]

    @cached_property
    def found(self) -> Waveform:
        return waveform(self.fit, self.expected)

    @cached_property
    def best(self) -> tuple[float, float]:
        """The likeliest period of one series, and its p-value against independent noise.

        Unless a line stands out from the red noise, that is the period of the best sinusoid.
        """
        pool, y, trend = self.fit.pool, self.series.y, self.series.trend
        near = limits = self.expected.speeds(pool)
        if line := self.found.fit if self.passes_alone else None:
            blur = min(1 / line.quality + 1 / line.cycles, 0.5) / 2
            near = math.tau * pool.step / line.period * np.array([1 - blur, 1 + blur])
        speed = highest(*periodogram(pool, [y]), near)
        wave = np.exp(1j * speed * pool.times[0])[:, None].view(float) * trend[:, :1]
        left = max(residual(y, np.hstack([trend, wave])).var() / residual(y, trend).var(), 1e-300)
        height = max(-math.log(left) * (len(y) - trend.shape[1] - 2) / 2, 0.0)
        # Rice's formula counts the chances that the search gave to noise.
        chances = 1 + np.ptp(limits) * pool.times[0].std() * math.sqrt(height / math.pi)
        period = line.period if line else math.tau * pool.step / speed
        return float(period), float(min(chances * math.exp(-height), 1.0))


_Tests = list[SeriesTest]


def affordable(series: Sequence[Series], share: float = 1.0) -> list[Series]:
    """As many as this multiple of a joint test's allowance can afford, evenly spread."""
    size = np.mean([len(each.times) for each in series]) / share
    count = min(max(_MOST_JOINT // size, min(_MOST_IN_FEW // size, _FEW_RUNS), 1), len(series))
    return [series[int(k * len(series) / count)] for k in range(int(count))]


def detect(series: Sequence[Series], settings: Settings) -> tuple[float, _Tests, _Tests]:
    """The p-value of the whole, the test of each series, and the joint tests that are clear.

    A faint rhythm in many series shows in a joint test. Each is then tested with the others in mind.
    """
    if not series:
        return math.nan, [], []
    groups: dict[str, list[Series]] = {}
    several_runs = len({one.run for one in series}) > 1
    for one in series:
        groups.setdefault(one.species * several_runs, []).append(one)
    chosen = [affordable(group, 1 / len(groups)) for group in groups.values()]
    plain = Expectation(settings.periods)
    joint = tested([(Pool(few), plain) for few in chosen if len(few) > 1], settings)
    # Each kind of test has half of the allowance for false alarms.
    clear = [test for test in joint if 2 * test.q_value <= settings.significance]
    expected: dict[Series, Expectation] = {}
    for test in clear:
        group = groups[test.series.species * several_runs]
        experiment = Experiment(settings.periods, test.found.fit.period, affordable(group, 2))
        expected |= dict.fromkeys(group, experiment)
    each = tested([(Pool([one]), expected.get(one, plain)) for one in series], settings)
    p_value = min(1.0, (1 + bool(joint)) * min(one.q_value for one in each + joint))

    def measure(test: SeriesTest) -> None:
        test.measures = measures(test.found, settings.confidence)

    if p_value <= settings.significance:
        passed = clear + [one for one in each if one.q_value <= settings.significance]
        each_of(measure, [[one] for one in passed], "Finding intervals", None)
    return p_value, each, clear


def tested(cases: Sequence[tuple[Pool, Expectation]], settings: Settings) -> list[SeriesTest]:
    if not cases:
        return []
    fits = each_of(lambda pool, expected: expected.search(pool), cases, "Fitting series", None)
    expected = [case[1] for case in cases]
    p = _p_values(fits, expected, settings.seed)
    q = q_values(p)
    if any(isinstance(each, Experiment) for each in expected):
        # Only series without a rhythm can be false discoveries, and half of those have p above a half
        # (Storey's estimate).
        q = np.maximum(q * min(2 * (1 + np.sum(p > 0.5)) / len(p), 1.0), p)
    columns = (p.tolist(), q.tolist(), (p <= settings.significance).tolist())
    return [SeriesTest(*row) for row in zip(fits, expected, *columns, strict=True)]


def _p_values(fits: list[Fit], expected: list[Expectation], seed: int) -> np.ndarray:
    """For each fit, the chance of so high a statistic in noise like its own, at its own times."""
    # Repeatable, in any units, yet not the same draws for all data: those would share one error.
    shape = np.sign(np.round(fits[0].pool.series[0].y, 6)).astype(np.int8)
    random = np.random.default_rng([seed, *hashlib.sha256(shape.tobytes()).digest()[:8]])
    counts, statistics = np.array([(fit.pool.count, fit.statistic) for fit in fits]).T
    classes = np.floor(np.log(counts / counts.min()) / math.log(_ALIKE))
    classes += [0.5 * isinstance(each, Experiment) for each in expected]
    result = np.array([each.least_chance(x) for each, x in zip(expected, statistics, strict=True)])
    with progress_bar("Comparing with noise", len(fits)) as bar:
        for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            p, draws = result[members], list[float]()
            # Among many series, a discovery needs a smaller p-value.
            most = np.clip(_MOST_DRAWN / counts[members].mean(), _LEAST_LIMIT, 200 + 3 * len(fits))
            for at in np.resize(random.permutation(members), int(most) + 1):
                if len(draws) >= _FEWEST_DRAWS and len(draws) % 10 == 0:
                    p = np.maximum(result[members], _chances(statistics[members], draws))
                few = len(draws) < _FEWEST_DRAWS or p * len(fits) > _BEYOND_DRAWS
                if not np.any(few & (p * len(draws) <= _ENOUGH_BEATEN) & (p <= 0.3)):
                    break
                noise = expected[at].noise_like(fits[at], random)
                draws.append(expected[at].search(noise).statistic)
                bar.update(len(members) / most)
            result[members] = p
    return result


def _chances(statistics: np.ndarray, draws: list[float]) -> np.ndarray:
    """The share of draws that are as high; beyond the highest few, an exponential tail."""
    ordered, few = np.sort(draws).clip(min=-50), 5
    beaten, edge = len(draws) - np.searchsorted(ordered, statistics), ordered[-few - 1]
    length = max(_LEAST_TAIL, ordered[-few:].mean() - edge)
    tail = (few + 1) * np.exp(-np.clip((statistics - edge) / length, 0, 600))
    return np.where(beaten > few, beaten + 1, tail) / (len(draws) + 1)


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjusted p-values. The least of them is Simes' p-value for the lot."""
    order, q = np.argsort(p, kind="stable"), np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]
    return q
