"""False alarms, power and coverage of `analyse_trajectories`, on series whose truth is known.

python scripts/measured_series.py [alarms] [power] [peers] [--effort 1]

`peers` needs pyboat and astropy. `--effort` multiplies the numbers of trials.
"""

import argparse
import itertools
import math

import numpy as np
import scipy.signal

import sbmlosc

# Points, runs, and trials for each of the four kinds of noise. Large cases cost more, so get fewer.
SIZES = [
    (30, 1, 200),
    (300, 1, 75),
    (30, 8, 25),
    (30, 64, 10),
    (5000, 1, 10),
    (300, 8, 10),
    (300, 64, 3),
    (5000, 64, 1),
]


def noise(random, points, red, trend=False):
    """Red noise remembers 2 to 20 steps, and has measurement error. A trend is a line and a decay."""
    values = random.normal(size=points)
    if red:
        kept = math.exp(-1 / red)
        start = [kept * random.normal()]
        values = scipy.signal.lfilter([math.sqrt(1 - kept**2)], [1, -kept], values, zi=start)[0]
        values += 0.3 * random.normal(size=points)
    place = np.linspace(0, 1, points)
    return values + trend * (random.uniform(-5, 5) * place + 8 * np.exp(-3 * place))


def memory(random):
    return math.exp(random.uniform(math.log(2), math.log(20)))


def sinusoid(random, period, cycles, error, quality=math.inf):
    """Of amplitude 1. Its phase diffuses if `quality` is finite."""
    points, speed = round(period * cycles), math.tau / period
    phase = np.cumsum(random.normal(speed, math.sqrt(speed / quality), points))
    return np.sin(phase + random.uniform(0, math.tau)) + random.normal(0, error, points)


def focus(random, period, cycles, error, quality):
    """A damped oscillator that noise keeps ringing, with the variance of that sinusoid."""
    points, pole = round(period * cycles), np.exp((1j - 0.5 / quality) * math.tau / period)
    kicks = random.normal(size=(2 * points, 2)) @ [1, 1j] * math.sqrt((1 - abs(pole) ** 2) / 2)
    ringing = scipy.signal.lfilter([1], [1, -pole], kicks)[points:].real
    return ringing + random.normal(0, error, points)


RHYTHMS = {
    "3 cycles of 24 points, error 0.5": (sinusoid, 24, 3, 0.5),
    "3 cycles in 24 points, error 0.35": (sinusoid, 8, 3, 0.35),
    "3 cycles in 24 points, error 0.5": (sinusoid, 8, 3, 0.5),
    "20 cycles at Q = 5, wandering phase": (sinusoid, 10, 20, 0.3, 5),
    "20 cycles at Q = 5, noisy focus": (focus, 10, 20, 0.3, 5),
}


def analysed(values):
    return sbmlosc.analyse_trajectories({"x": values}, time_step=1, warm_up=0)


def noises(points, runs, trials):
    for kind, (red, trend) in enumerate(itertools.product((False, True), repeat=2)):
        random = np.random.default_rng([points, runs, kind])
        steps = [red and memory(random) for _ in range(trials)]
        data = [
            np.array([noise(random, points, each, trend) for _ in range(runs)]) for each in steps
        ]
        yield ("red" if red else "white") + " with a trend" * trend, data


def rhythms(trials):
    for kind, (name, (make, period, *others)) in enumerate(RHYTHMS.items()):
        random = np.random.default_rng(kind)
        yield name, period, [make(random, period, *others) for _ in range(trials)]


def alarms(effort):
    for points, runs, trials in SIZES:
        trials = math.ceil(trials * effort)
        counts = {
            name: sum(analysed(each).p_value <= 0.05 for each in data)
            for name, data in noises(points, runs, trials)
        }
        print(f"{runs} runs of {points} points, of {trials} trials each: {counts}", flush=True)


def power(effort):
    for name, period, data in rhythms(math.ceil(100 * effort)):
        found = [result.period for each in data if (result := analysed(each)).period]
        covered = sum(abs(each.mean - period) <= each.error for each in found)
        width = np.median([each.error for each in found]) / period
        print(
            f"{name}: {len(found)} of {len(data)} found, {covered} covered, ±{width:.1%}",
            flush=True,
        )


def lomb_scargle(values):
    """After a parabola is removed, with Baluev's false-alarm probability against white noise."""
    from astropy.timeseries import LombScargle

    times = np.arange(len(values))
    periodogram = LombScargle(times, values - np.polynomial.Polynomial.fit(times, values, 2)(times))
    band = {"minimum_frequency": 1.7 / len(values), "maximum_frequency": 0.49}
    return (
        periodogram.false_alarm_probability(periodogram.autopower(**band)[1].max(), **band) <= 0.05
    )


def wavelets(values):
    """pyBOAT has no test of a whole series. Here its ridge must beat AR(1) noise half of the time."""
    from pyboat import core

    rest = values - core.sinc_smooth(values, len(values), 1)
    periods = np.geomspace(2, len(values) / 1.7, 60)
    modulus = core.compute_spectrum(rest, 1, periods)[0]
    background = core.ar1_powerspec(max(np.corrcoef(rest[1:], rest[:-1])[0, 1], 0), periods, 1)
    significant = core.get_significant_regions(modulus, background)
    return significant[core.get_maxRidge_ys(modulus), np.arange(len(values))].mean() >= 0.5


def peers(effort):
    cases = [
        (f"{points} points, {name}", [each[0] for each in data])
        for points, runs, trials in SIZES[:2]
        for name, data in noises(points, runs, math.ceil(trials * effort))
    ]
    for name, data in cases + [(name, data) for name, _, data in rhythms(math.ceil(100 * effort))]:
        counts = {test.__name__: int(sum(map(test, data))) for test in (lomb_scargle, wavelets)}
        print(f"{name}, of {len(data)}: {counts}", flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (alarms, power, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    for part in arguments.parts or ["alarms", "power"]:
        parts[part](arguments.effort)
