"""Check driven clocks against brute force and plain runs.

python scripts/driven_clocks.py edges      # tongues beside libRoadRunner
python scripts/driven_clocks.py in-step    # the share in step beside plain Gillespie runs
python scripts/driven_clocks.py entries ID ...  # verdicts of driven entries beside long runs
"""

import argparse
import math
import os
from pathlib import Path

import libsbml
import numba
import numpy as np
import scipy.signal

import sbmlosc

DATA = Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared"))
# The entry, the values that leave it in the dark, and the parameter to drive.
CLOCKS = {
    "Drosophila": (171, {"v_dT_fac": 1}, "v_dT_dark"),
    "Neurospora": (299, {}, "vs"),
    "mammal": (170, {}, "v1b"),
}


def entry(number):
    return DATA / f"biomodels/BIOMD{number:010}.xml"


class BruteForce:
    """Long runs of libRoadRunner, which step outwards in period, in ever shorter steps."""

    def __init__(self, source, values, parameter, shape, beyond=0):
        import roadrunner

        # How many steps of 4 % to try beyond an edge, for another band.
        self.beyond = beyond
        document = libsbml.readSBMLFromString(source)
        model = document.getModel()
        for name, value in values.items():
            model.getParameter(name).setValue(value)
        for name in ("drive_T", "drive_a"):
            added = model.createParameter()
            added.setId(name), added.setValue(1.0), added.setConstant(True)
        driven, rule = model.getParameter(parameter), model.createAssignmentRule()
        wave = {
            "sine": "cos(2 * pi * time / drive_T)",
            "square": "piecewise(1, time / drive_T - floor(time / drive_T) < 0.5, 0)",
        }[shape]
        driven.setConstant(False), rule.setVariable(parameter)
        rule.setMath(libsbml.parseL3Formula(f"{driven.getValue()} * (1 + drive_a * {wave})"))
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        self.runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        self.runner.integrator.relative_tolerance = 3e-9
        self.runner.integrator.absolute_tolerance = 1e-10
        self.names = [
            *self.runner.getIndependentFloatingSpeciesIds(),
            *self.runner.getRateRuleIds(),
        ]
        self.runner.timeCourseSelections = self.names
        self.start = np.array([self.runner[name] for name in self.names])

    def locked(self, period, strength, state):
        """The state at the start of a period, if the run comes to repeat with one cycle in each."""
        runner, gaps, n = self.runner, [], 10
        runner["drive_T"], runner["drive_a"] = period, strength
        for name, value in zip(self.names, state, strict=True):
            runner[name] = value
        while min(gaps, default=1.0) > 1e-4:
            # Near an edge the approach is slow, so the run goes on for as long as it gains.
            if gaps[2 * n - 1 :] and max(gaps[-n:]) > 0.95 * max(gaps[-2 * n : -n]):
                return None
            try:
                path = np.array(runner.simulate(0, 15 * period, 15 * 48 + 1))
            except RuntimeError:
                # At a tight tolerance the solver now and then sticks at a square wave's jump.
                return self.locked(period * (1 + 1e-6), strength, state)
            last, before = path[-49:], path[-97:-48]
            gaps.append((np.abs(last - before).max(axis=0) / (np.ptp(last, axis=0) + 1e-9)).max())
        peaks = [
            len(
                scipy.signal.find_peaks(
                    np.roll(x, -x.argmin())[[*range(48), 0]], prominence=np.ptp(x) / 4
                )[0]
            )
            for x in last[:-1].T
            if np.ptp(x) > 1e-6
        ]
        return path[-1] if np.median(peaks) < 1.6 else None

    def ends(self, strength, near, precision, ways=(-1, 1)):
        """From the locked period that is closest to `near`."""
        for step in sorted(range(-30, 31), key=abs):
            if (centre := self.locked(near * 1.01**step, strength, self.start)) is not None:
                break
        else:
            return None
        return [self.edge(strength, near * 1.01**step, centre, way, precision) for way in ways]

    def edge(self, strength, inside, state, way, precision):
        stride, has_failed = 0.05, False
        # A period that fails is tried again from nearer by, since a basin may be small.
        while stride > precision:
            found = self.locked(period := inside * (1 + way * stride), strength, state)
            inside, state = (inside, state) if found is None else (period, found)
            stride /= 2 if found is None or has_failed else 1
            has_failed = found is None
        for period in inside * 1.04 ** (way * np.arange(1, self.beyond + 1)):
            if (found := self.locked(period, strength, state)) is not None:
                return self.edge(strength, period, found, way, precision)
        return inside * (1 + way * stride)


def edges(_):
    strengths, worst = (0.05, 0.2, 0.4, 0.8), 0.0
    for name, (number, values, parameter) in CLOCKS.items():
        model = sbmlosc.load(entry(number)).with_values(values)
        for shape in ("sine", "square"):
            options = {"periods": [], "strengths": strengths, "shape": shape, "theory_only": True}
            found = model.entrainment(parameter, **options)
            brute = BruteForce(entry(number).read_text("utf-8"), values, parameter, shape, 6)
            for strength in strengths:
                # A strong drive's range may have gaps, so each search starts a fifth of the way in.
                ours = found.range(strength)
                starts = zip(np.interp([0.2, 0.8], [0, 1], ours), (-1, 1), strict=True)
                truth = [brute.ends(strength, near, 5e-4, [way])[0] for near, way in starts]
                worst = max(worst, gap := np.abs(np.divide(ours, truth) - 1).max())
                print(
                    name,
                    shape,
                    strength,
                    np.round(ours, 3),
                    np.round(truth, 3),
                    f"{gap:.2%}",
                    flush=True,
                )
    print(f"The worst gap is {worst:.2%}.")


NEUROSPORA = """
model neurospora
  substanceOnly species M = 2 * W, P = W, N = W
  W = {size}; vs = 1.6
  => M; W * vs / (1 + (N / W)^4)
  M => ; 0.505 * W * M / (0.5 * W + M)
  => P; 0.5 * M
  P => ; 1.4 * W * P / (0.13 * W + P)
  P => N; 0.5 * P
  N => P; 0.6 * N
end
"""


@numba.njit
def gillespie(size, period, strength, is_sine, periods, seed):
    """M of that clock, 24 times in each period. Transcription is drawn at its highest rate, and thinned."""
    np.random.seed(seed)
    m, p, n, time, seen = 2.0 * size, 1.0 * size, 1.0 * size, 0.0, 0
    record = np.zeros(24 * periods)
    while seen < len(record):
        made = size * 1.6 * (1 + strength) / (1 + (n / size) ** 4)
        second = made + 0.505 * size * m / (0.5 * size + m)
        third = second + 0.5 * m
        fourth = third + 1.4 * size * p / (0.13 * size + p)
        fifth = fourth + 0.5 * p
        total = fifth + 0.6 * n
        time += np.random.exponential(1 / total)
        while seen < len(record) and seen * period / 24 < time:
            record[seen], seen = m, seen + 1
        drawn = total * np.random.random()
        if drawn < made:
            wave = (
                math.cos(2 * math.pi * time / period)
                if is_sine
                else 1.0 * (time / period % 1 < 0.5)
            )
            m += drawn < made * (1 + strength * wave) / (1 + strength)
        elif drawn < second:
            m -= 1
        elif drawn < third:
            p += 1
        elif drawn < fourth:
            p -= 1
        elif drawn < fifth:
            p, n = p - 1, n + 1
        else:
            p, n = p + 1, n - 1
    return record.reshape(periods, 24)


def share_in_step(days):
    """Of a long run, with a row for each period of the drive."""
    return days.mean(axis=0).var() / days.var()


def in_step(_):
    worst = 0.0
    for size, period, strength, shape in [
        (20, 22, 0.094, "square"),
        (30, 21.5, 0.3, "sine"),
        (100, 22, 0.2, "sine"),
        (100, 24, 0.3, "sine"),
        (100, 22, 0.5, "square"),
        (300, 21.5, 0.05, "sine"),
        (300, 24, 0.15, "sine"),
        (300, 20, 0.4, "square"),
    ]:
        model = sbmlosc.load(NEUROSPORA.format(size=size)).with_size(1)
        options = {"shape": shape, "marker": "M", "seed": 1}
        (row,) = model.entrainment("vs", periods=[period], strengths=[strength], **options).rows
        days = gillespie(size, period, strength, shape == "sine", 10_000, 1)[100:]
        truth = share_in_step(days)
        worst = max(worst, abs(row.in_step - truth))
        ours = f"{row.in_step:.3f} ± {row.in_step_error:.3f}"
        print(size, period, strength, shape, row.locking, ours, f"{truth:.3f}", flush=True)
    print(f"The worst gap is {worst:.3f}.")


def entries(arguments):
    for number in arguments.ids:
        model = sbmlosc.load(entry(number))
        model = model.with_size(model.size)
        found = model.analyse(seed=1, budget=10)
        period, marker = (found.drive or found).period, next(iter(found.rhythms[0].species))
        times = np.arange(48 * (20 + arguments.periods)) * period / 48
        method = "multiscale" if found.sampled.method == "multiscale" else "auto"
        runs = model.simulate(times, runs=4, seed=2, method=method)[marker][:, 48 * 20 :]
        frequencies, power = scipy.signal.welch(runs, 48 / period, nperseg=48 * 40)
        print(
            f"{number}: {found.verdict} at {found.period:.4g}, with the drive {found.drive}. Long "
            f"runs ({method}) have {share_in_step(runs.reshape(-1, 48)):.3f} of {marker} in step with "
            f"{period:.4g}, and the highest line at "
            f"{1 / frequencies[1 + power.mean(axis=0)[1:].argmax()]:.4g}.",
            flush=True,
        )


def main():
    checks = {"edges": edges, "in-step": in_step, "entries": entries}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=checks)
    parser.add_argument("ids", nargs="*", type=int)
    parser.add_argument("--periods", type=int, default=80, help="The length of a long run.")
    arguments = parser.parse_args()
    checks[arguments.check](arguments)


if __name__ == "__main__":
    main()
