"""False alarms, power and coverage of `analyse_trajectories`, on series whose truth is known.

python scripts/measured_series.py [alarms] [power] [coverage] [experiments] [hes1] [--effort 1]

`--effort` multiplies the numbers of trials.
"""

import argparse
import itertools
import math

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.signal

import sbmlosc
from sbmlosc.measured._detection import q_values
from sbmlosc.measured.likelihood._fit import Expectation
from sbmlosc.measured.likelihood._pool import Pool
from sbmlosc.measured.likelihood._preparation import prepared

KINDS, POINTS = ("white", "red", "smooth"), 60


def between(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def ringing(random, points, pole):
    """A process of variance 1 that noise keeps going: red if the pole is real, or else a rhythm."""
    kicks = random.normal(size=(points + 200, 2)) @ [1, 1j] * math.sqrt(1 - abs(pole) ** 2)
    return scipy.signal.lfilter([1], [1, -pole], kicks)[200:].real


def focus(random, points, period, quality):
    return ringing(random, points, np.exp((1j - 0.5 / quality) * math.tau / period))


def sinusoid(random, points, period, quality=math.inf):
    """Of variance 1. Its phase diffuses if `quality` is finite."""
    speed = math.tau / period
    phase = np.cumsum(random.normal(speed, math.sqrt(speed / quality), points))
    return math.sqrt(2) * np.sin(phase + random.uniform(0, math.tau))


def blurred(random, points, width):
    values = scipy.ndimage.gaussian_filter1d(random.normal(size=points + 200), width, truncate=8)
    return values[100:-100] * math.sqrt(2 * width * math.sqrt(math.pi))


def noise(random, kind, points=POINTS):
    error = random.normal(size=points)
    if kind == "pulses":
        lags = np.arange(144) - random.uniform(0, 144, (6, 1))
        return np.exp(-(lags**2) / between(random, 2, 12)).sum(axis=0)
    if kind == "red":
        return ringing(random, points, math.exp(-1 / between(random, 2, 20))) + 0.3 * error
    if kind == "smooth":
        return (
            blurred(random, points, between(random, 1.5, 10)) + between(random, 0.01, 0.3) * error
        )
    return error


def spoilt(random, values, how):
    place = np.linspace(0, 1, len(values))
    if how == "start":
        return values + random.uniform(4, 15) * np.exp(-place / random.uniform(0.01, 0.15))
    if how == "step":
        size = random.uniform(2, 8) * random.choice([-1, 1])
        return values + size * (place > random.uniform(0.2, 0.8))
    return random.poisson(between(random, 1, 150) * np.exp(values)) if how == "counts" else values


def analysed(values):
    return sbmlosc.analyse_trajectories({"x": values}, time_step=1, warm_up=0)


def alarms(effort):
    trials = math.ceil(200 * effort)
    spoils = itertools.product(KINDS, ("plain", "start", "step", "counts"))
    for number, (kind, how) in enumerate([*spoils, ("pulses", "plain")]):
        random = np.random.default_rng([1, number])
        data = [spoilt(random, noise(random, kind), how) for _ in range(trials)]
        # Draws can only raise the p-value of theory, so the others need none.
        likely = [y for y in data if Expectation().least_chance(statistic(y)) <= 0.05]
        passed = sum(bool(analysed(y).rhythms) for y in likely)
        print(f"{kind}, {how}: {passed} of {trials}", flush=True)


def statistic(values, periods=None):
    series = prepared(0, "x", np.arange(len(values), dtype=float), 1.0 * values, periods)
    return Expectation(periods).search(Pool([series])).statistic


def scores(values):
    """Our statistic, with no range and with one; a cosinor at the true period; and Lomb–Scargle."""
    times = np.arange(len(values), dtype=float)
    ours = [statistic(values), statistic(values, (10, 14))]
    speeds = math.tau * np.append(1 / 12, np.linspace(1.7 / len(times), 0.49, 5 * len(times)))
    heights = scipy.signal.lombscargle(times, scipy.signal.detrend(values), speeds, normalize=True)
    return [*ours, heights[0], heights.max()]


def power(effort):
    """Each statistic gets the threshold at which 5 % of the series of noise pass."""
    random, trials = np.random.default_rng(2), math.ceil(200 * effort)
    nulls = {kind: [scores(noise(random, kind)) for _ in range(trials)] for kind in KINDS}
    limits = {kind: np.quantile(each, 0.95, axis=0) for kind, each in nulls.items()}
    print("Per cent found by: sbmlosc, with a range, cosinor, Lomb-Scargle")
    for kind, (size, quality) in itertools.product(KINDS, ((0.7, math.inf), (1.5, 5))):
        data = [
            noise(random, kind) + size * sinusoid(random, POINTS, 12, quality)
            for _ in range(trials // 2)
        ]
        found = np.array([scores(each) for each in data])
        known, unknown = (
            np.mean(found > limit, axis=0) * 100
            for limit in (limits[kind], np.max([*limits.values()], axis=0))
        )
        print(
            f"{kind}, size {size}, Q {quality}: noise known {known}, unknown {unknown}", flush=True
        )


def coverage(effort):
    cases = {
        "3 cycles of 24 points": (sinusoid, 72, 24, math.inf, 0.7),
        "3 cycles of 8 points": (sinusoid, 24, 8, math.inf, 0.5),
        "20 cycles of 10 points, wandering phase": (sinusoid, 200, 10, 5, 0.4),
        "20 cycles of 10 points, noisy focus": (focus, 200, 10, 5, 0.4),
    }
    for number, (name, (make, points, period, quality, error)) in enumerate(cases.items()):
        random, trials = np.random.default_rng([3, number]), math.ceil(40 * effort)
        data = [random.normal(make(random, points, period, quality), error) for _ in range(trials)]
        found = [result.period for each in data if (result := analysed(each)).period]
        covered = sum(abs(each.mean - period) <= each.error for each in found)
        width = np.median([each.error for each in found]) / period
        print(
            f"{name}: {len(found)} of {trials} found, {covered} covered, ±{width:.1%}", flush=True
        )


def experiments(effort):
    """Forty series of two cycles, each with noise of its own. None or twelve have a rhythm."""
    trials = math.ceil(10 * effort)
    for number, (kinds, rhythmic) in enumerate(itertools.product((["red"], KINDS), (0, 12))):
        random, counts = np.random.default_rng([4, number]), []
        for _ in range(trials):
            data = [noise(random, kinds[k % len(kinds)], 48) for k in range(40)]
            data[:rhythmic] = [each + 1.5 * sinusoid(random, 48, 24) for each in data[:rhythmic]]
            result = analysed(data)
            passed = [row.oscillates for row in result.series]
            counts.append((bool(result.rhythms), sum(passed[:rhythmic]), sum(passed[rhythmic:])))
        print(
            f"{kinds}, {rhythmic} rhythmic, {trials} trials: rhythms, true, false {np.sum(counts, axis=0)}",
            flush=True,
        )


def best_fit(covariances, data):
    """For each row, the least deviance and the number of the covariance that gives it."""
    deviances = []
    for covariance in covariances:
        root = np.linalg.cholesky(covariance)
        white = scipy.linalg.solve_triangular(root, data.T, lower=True, check_finite=False)
        deviances.append((white**2).sum(axis=0) + 2 * np.log(root.diagonal()).sum())
    return np.min(deviances, axis=0), np.argmin(deviances, axis=0)


def phillips(data, error, random):
    """The p-values of the test of Phillips and others, with grids in place of their optimiser.

    A squared-exponential trend of at least 14 steps is removed. The rest is fitted as an
    Ornstein–Uhlenbeck process with and without a cosine, given the measurement error.
    """
    lag = scipy.linalg.toeplitz(np.arange(data.shape[1]))
    eye, sizes, rates = np.eye(len(lag)), np.geomspace(0.2, 4, 10), np.geomspace(0.03, 3, 10)
    trends = [
        v * np.exp(-((lag / span) ** 2) / 2) for span in (14, 20, 40) for v in (0.1, 1, 4, 16)
    ]
    smoothers = list(itertools.product(trends, sizes))
    plain = [v * np.exp(-rate * lag) for v in sizes for rate in rates]

    def ratios(rows):
        rows = rows - rows.mean(axis=1, keepdims=True)
        chosen = [smoothers[k] for k in best_fit((t + v * eye for t, v in smoothers), rows)[1]]
        rest = np.array(
            [v * np.linalg.solve(t + v * eye, y) for (t, v), y in zip(chosen, rows, strict=True)]
        )
        null, which = best_fit((each + error**2 * eye for each in plain), rest)
        waves = [np.cos(speed * lag) for speed in np.linspace(0, 2.4, 13)]
        line = best_fit((each * wave + error**2 * eye for each in plain for wave in waves), rest)[0]
        return null - line, [
            t + plain[k] + error**2 * eye for (t, _), k in zip(chosen, which, strict=True)
        ]

    own, models = ratios(data)
    made = [np.linalg.cholesky(each) @ random.normal(size=(len(lag), 10)) for each in models]
    draws = ratios(np.hstack(made).T)[0]
    return (1 + (draws >= own[:, None]).sum(axis=1)) / (1 + len(draws))


def hes1(effort):
    """Experiments of 19 cells, read 90 times: a period of five steps, on slow swings twice its size."""
    makers = {f"Q = {q}": lambda r, q=q: focus(r, 90, 5, q) for q in (1, 2, 3)}
    makers["red noise"] = lambda r: ringing(r, 90, math.exp(-1 / 2))
    makers["smooth noise"] = lambda r: blurred(r, 90, 1.0)
    for number, (name, make) in enumerate(makers.items()):
        random, trials = np.random.default_rng([5, number]), math.ceil(3 * effort)
        cells = [
            random.normal(make(random) + 2 * blurred(random, 90, 10), 0.3)
            for _ in range(19 * trials)
        ]
        results = [analysed(each) for each in np.split(np.array(cells), trials)]
        ours = sum(row.oscillates for result in results for row in result.series)
        theirs = sum(
            np.sum(q_values(p) <= 0.05)
            for p in np.split(phillips(np.array(cells), 0.3, random), trials)
        )
        together = sum(bool(result.rhythms) for result in results)
        print(
            f"{name}, of {len(cells)} cells: ours {ours}, theirs {theirs}; rhythms {together}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (alarms, power, coverage, experiments, hes1)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        parts[part](arguments.effort)
