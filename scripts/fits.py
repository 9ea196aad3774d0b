"""The checks of `fit`, on data from a plain Gillespie loop that shares no code with sbmlosc.

python scripts/fits.py likelihoods   # Beside a particle filter
python scripts/fits.py coverage      # Three models, 40 data sets each, beside least squares
python scripts/fits.py hopf          # 20 data sets on each side of a Hopf point
python scripts/fits.py lynx          # The pelts of the Hudson's Bay Company
"""

import argparse
import collections
import os
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import scipy.optimize

import sbmlosc

SHARED = Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared"))


# Each law fills in the rates in amounts per time. `past` is the last species, one lag ago.
@numba.njit
def epidemic(x, past, k, rates):
    total = x[0] + x[1]
    rates[0], rates[1] = total / (1 + k[2] * total / 5000), 0.2 * x[0]
    rates[2], rates[3], rates[4] = k[0] * x[0] * x[1] / 5000, 3 * x[1], k[1] * x[1]


@numba.njit
def brusselator(x, past, k, rates):
    rates[0], rates[1], rates[2], rates[3] = k[0], x[0] ** 2 * x[1] / 1e4, k[1] * x[0] / 100, x[0]


@numba.njit
def hes1(x, past, k, rates):
    rates[0], rates[1] = k[2] / (1 + (past / 100) ** 5), x[0]
    rates[2], rates[3] = 0.03 * x[0], k[1] * x[1]


@numba.njit
def lotka_volterra(x, past, k, rates):
    rates[0], rates[1], rates[2] = k[0] * x[0], k[1] * x[0] * x[1], k[2] * x[1]


@numba.njit
def gillespie(law, jumps, k, lag, size, start, times, random):
    """The amounts at `times`. Each change of the last species reaches the rates again after `lag`."""
    counts, rates, now = np.rint(start * size), np.zeros(len(jumps)), 0.0
    path, x = np.zeros((len(times), len(start))), start.copy()
    room = 2**18 if lag else 1
    due, later, head, tail, past = np.empty(room), np.empty(room), 0, 0, counts[-1] / size
    for row, end in enumerate(times):
        while True:
            for i in range(len(x)):
                x[i] = counts[i] / size
            law(x, past, k, rates)
            total = rates.sum()
            now += random.exponential() / (size * total) if total > 0 else np.inf
            if head < tail and due[head % room] < min(now, end):
                now, past, head = due[head % room], later[head % room], head + 1
                continue
            if now > end:
                break
            left, which = random.random() * total - rates[0], 0
            while left >= 0 and which < len(rates) - 1:
                which += 1
                left -= rates[which]
            for i in range(len(x)):
                counts[i] += jumps[which, i]
            if lag and jumps[which, -1]:
                due[tail % room], later[tail % room], tail = now + lag, counts[-1] / size, tail + 1
        path[row], now = x, end
    return path


@numba.njit
def ode(law, jumps, k, lag, start, count, gap):
    """By the midpoint rule, with a constant past."""
    fine, rates = 40, np.zeros(len(jumps))
    path, step = np.zeros((count * fine, len(start))), gap / fine
    path[0] = start
    for i in range(len(path) - 1):
        for half in (0.0, 0.5):
            place = min(max(i + half - lag / step, 0.0), i)
            low = int(place)
            past = path[low, -1] + (place - low) * (path[low + 1, -1] - path[low, -1])
            law(path[i + 1] if half else path[i], past, k, rates)
            for j in range(len(start)):
                path[i + 1, j] = path[i, j]
                for r in range(len(rates)):
                    path[i + 1, j] += (half + 0.5) * step * rates[r] * jumps[r, j]
    return path[::fine]


@dataclass(frozen=True)
class Case:
    """A reading is `gain` times species number `seen`, plus `offset`, plus noise of size `error`."""

    example: str
    law: object
    jumps: list
    truth: dict
    size: float
    seen: int
    error: float
    gap: float
    cells: int = 4
    readings: int = 150
    gain: float = 1.0
    offset: float = 0.0

    @property
    def model(self):
        return sbmlosc.load(self.example).with_values(self.truth).with_size(self.size)

    @property
    def times(self):
        return self.gap * np.arange(self.readings)

    def arguments(self, k):
        return self.law, np.array(self.jumps, float), np.array(k), k[0] * ("tau" in self.truth)

    def cells_of(self, random):
        """Each has run for a random time of 100 to 200 readings before the first."""
        model = self.model
        start = np.array([model.values[name] for name in model.species])
        fixed = (*self.arguments([*self.truth.values()]), self.size, start)
        waits = self.gap * random.uniform(100, 200, self.cells)
        paths = np.array([gillespie(*fixed, self.times + wait, random) for wait in waits])
        exact = self.gain * paths[:, :, self.seen] + self.offset
        return paths, exact + self.error * random.normal(size=exact.shape)

    def fit(self, readings, random, **options):
        """From values that are 30 % off and a size that is ten times off, each way at random."""
        off = {name: value * random.choice([0.7, 1.3]) for name, value in self.truth.items()}
        model = self.model.with_values(off).with_size(self.size * random.choice([0.1, 10]))
        return model.fit(
            {model.species[self.seen]: readings},
            times=self.times,
            parameters=[*off, "size"],
            start="settled",
            units="model" if self.gain == 1 else "arbitrary",
            seed=1,
            workers=1,
            **options,
        )

    def least_squares(self, paths, readings):
        """Values and 95 % half-widths. It also fits each cell's first state, and begins at the truth."""
        count, scaled = len(self.truth), 2 * (self.gain != 1)

        def residuals(x):
            gain, offset = x[count : count + 2] if scaled else (1, 0)
            starts = x[count + scaled :].reshape(self.cells, -1)
            runs = [ode(*self.arguments(x[:count]), s, self.readings, self.gap) for s in starts]
            gaps = gain * np.array(runs)[:, :, self.seen] + offset - readings
            return np.clip(np.nan_to_num(gaps.ravel(), nan=1e9), -1e9, 1e9)

        start = [*self.truth.values(), *(self.gain, self.offset)[:scaled], *paths[:, 0].ravel()]
        start = np.array(start)
        found = scipy.optimize.least_squares(
            residuals, start, x_scale=abs(start) + 1e-3, max_nfev=60
        )
        slopes = found.jac * (abs(start) + 1e-3)
        variances = np.diag(np.linalg.pinv(slopes.T @ slopes)) * (abs(start) + 1e-3) ** 2
        variances = variances * 2 * found.cost / (readings.size - len(start))
        return found.x[:count], 1.96 * np.sqrt(variances[:count])


CASES = {
    "noise-induced": Case(
        *("epidemic", epidemic, [[1, 0], [-1, 0], [-1, 1], [1, -1], [0, -1]]),
        *({"beta": 10.0, "m_I": 5.0, "b": 0.4}, 1.0),
        seen=1,
        error=20,
        gap=0.2,
    ),
    "limit cycle": Case(
        *("brusselator", brusselator, [[1, 0], [1, -1], [-1, 1], [-1, 0]]),
        *({"a": 100.0, "b": 250.0}, 5.0),
        seen=0,
        error=200,
        gap=0.5,
        gain=37,
        offset=1500,
    ),
    "delayed loop": Case(
        *("hes1", hes1, [[1, 0], [0, 1], [-1, 0], [0, -1]]),
        *({"tau": 18.7, "mu_p": 0.03, "alpha_m": 1.0}, 10.0),
        seen=1,
        error=5,
        gap=10,
    ),
}
LOTKA_VOLTERRA = Case(
    *("lotka-volterra", lotka_volterra, [[1, 0], [-1, 1], [0, -1]]),
    *({"k_A": 1.0, "k_1": 0.005, "k_2": 0.6}, 1.0),
    seen=0,
    error=10,
    gap=2,
    readings=16,
)
PREY_AND_PREDATORS = np.array([50.0, 100.0])


def lotka_volterra_data(random):
    """Wilkinson's experiment, repeated until neither species dies out."""
    case = LOTKA_VOLTERRA
    fixed = (*case.arguments([*case.truth.values()]), 1.0)
    while True:
        path = [PREY_AND_PREDATORS]
        while len(path) < case.readings and path[-1].all():
            path.append(gillespie(*fixed, path[-1], case.times[1:2], random)[0])
        if path[-1].all():
            return np.array(path) + case.error * random.normal(size=(case.readings, 2))


def lotka_volterra_fit(readings, **options):
    case = LOTKA_VOLTERRA
    model = case.model.with_values(dict(zip("XY", PREY_AND_PREDATORS, strict=True)))
    data = dict(zip("XY", readings.T, strict=True))
    return model.fit(data, times=case.times, error=case.error, start="initial", seed=1, **options)


def particle_filter(readings, count, random):
    case, total = LOTKA_VOLTERRA, 0.0
    fixed = (*case.arguments([*case.truth.values()]), 1.0)
    particles = np.tile(PREY_AND_PREDATORS, (count, 1))
    for row, reading in enumerate(readings):
        if row:
            particles = moved(*fixed, particles, case.times[1:2], random)
        squares = ((particles - reading) ** 2).sum(axis=1) / case.error**2
        weights = np.exp(-squares / 2) / (2 * np.pi * case.error**2)
        total += np.log(weights.mean())
        particles = particles[random.choice(count, count, p=weights / weights.sum())]
    return total


@numba.njit
def moved(law, jumps, k, lag, size, particles, times, random):
    for row in range(len(particles)):
        particles[row] = gillespie(law, jumps, k, lag, size, particles[row], times, random)[0]
    return particles


def likelihoods(sets, seed):
    gaps = []
    for number in range(sets or 20):
        readings = lotka_volterra_data(random := np.random.default_rng([seed, number]))
        ours = lotka_volterra_fit(readings, parameters=[]).log_likelihood
        gaps.append(ours - (exact := particle_filter(readings, 5000, random)))
        print(f"{number:2}: {ours:.2f}, and by 5,000 particles {exact:.2f}")
    print(
        f"{np.sum(np.abs(gaps) < 2)} of {len(gaps)} within 2; the most is {np.abs(gaps).max():.2f}"
    )


def coverage(sets, seed):
    for title, case in CASES.items():
        truth = case.truth | {"size": case.size}
        ours, theirs, notes = (collections.Counter() for _ in range(3))
        ratios, widths, seconds = [], [], 0.0
        for number in range(sets or 40):
            paths, readings = case.cells_of(random := np.random.default_rng([seed, number]))
            begun = time.process_time()
            found = case.fit(readings, random)
            seconds += time.process_time() - begun
            values = [found.values[name] for name in truth]
            ours.update(
                k
                for k, x in zip(truth, values, strict=True)
                if x.interval[0] <= truth[k] <= x.interval[1]
            )
            ratios.append([found.values[name].mean / value for name, value in truth.items()])
            widths.append([found.values[name].error / value for name, value in truth.items()])
            notes.update([found.preference, *(note.code for note in found.notes)])
            fitted = zip(case.truth, *case.least_squares(paths, readings), strict=True)
            theirs.update(
                name for name, value, reach in fitted if abs(value - truth[name]) <= reach
            )
        print(
            f"{title}: {len(ratios)} data sets, {seconds / len(ratios):.2f} s a fit; {dict(notes)}"
        )
        for name, ratio, width in zip(
            truth, np.median(ratios, 0), np.median(widths, 0), strict=True
        ):
            rival = "-" if name == "size" else theirs[name]
            print(f"  {name:8} covered in {ours[name]}, and by least squares in {rival};", end=" ")
            print(f"the median is {ratio:.3f} ± {width:.3f} of the truth")


def hopf(sets, seed):
    """The Brusselator's is at b = 200."""
    for b in (190.0, 198.0, 202.0, 210.0):
        case = replace(CASES["limit cycle"], truth={"a": 100.0, "b": b}, gain=1, offset=0, error=5)
        answers = collections.Counter()
        for number in range(sets or 20):
            random = np.random.default_rng([seed, round(b), number])
            answers[case.fit(case.cells_of(random)[1], random).preference] += 1
        print(f"b = {b:g}, {'a cycle' if b > 200 else 'a focus'}: {dict(answers)}")


def lynx(_sets, seed):
    """The counts are thousands of pelts, so a size of 1,000 would make each pelt one animal."""
    laws = "=> Hare; a*Hare\nHare => ; b*Hare*Lynx\n=> Lynx; d*Hare*Lynx\nLynx => ; c*Lynx\n"
    values = "substanceOnly species Hare = 30, Lynx = 4\na = 1; b = 0.05; c = 1; d = 0.05"
    path, parameters = SHARED / "recordings/hudson.csv", ["a", "b", "c", "d", "size"]
    found = sbmlosc.fit(laws + values, path, parameters=parameters, seed=seed)
    print(found, end="\n\n")
    huge = found.model.with_size(1e9).fit(path, parameters=parameters[:4], seed=seed)
    print(f"With no noise but that of measurement, the log-likelihood is {huge.log_likelihood:.2f}")


if __name__ == "__main__":
    checks = {each.__name__: each for each in (likelihoods, coverage, hopf, lynx)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=checks)
    parser.add_argument("--sets", type=int, help="The number of data sets.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    checks[arguments.check](arguments.sets, arguments.seed)
