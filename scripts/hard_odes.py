"""Generated models that are hard for an ODE solver, beside libRoadRunner. Needs the extra `peers`.

    python scripts/hard_odes.py [--count 300] [--seed 1] [--show NUMBER]

A third have rates over twenty orders of magnitude, a third have constants set to 0, and a third have
tabulated inputs. Each is solved to t = 100 with the default tolerances. It prints each model that
fails, stalls or differs where libRoadRunner succeeds, and its exit status is the number of the first two.
"""

import argparse
import collections
import itertools
import sys
import time

import antimony
import numpy as np
import roadrunner

import sbmlosc

TIMES = np.linspace(0, 100, 11)
# A solution has stalled if it takes over this many seconds, and ten times as long as libRoadRunner.
PATIENCE = 1.0


class Maker:
    """One model in Antimony, whose constants are spread over so many powers of ten."""

    def __init__(self, random, powers, zeros=0.0):
        self.random, self.powers, self.zeros, self.lines = random, powers, zeros, []
        self.names = [f"X{k}" for k in range(random.integers(3, 11))]
        for name in self.names:
            amount = 10 ** random.uniform(-0.2 * powers, 0.7 * powers) * (random.random() < 0.7)
            self.lines.append(f"substanceOnly species {name} = {amount:.4g}")

    def constant(self):
        value = 10 ** (self.powers * self.random.uniform(-0.5, 0.5))
        name = f"k{len(self.lines)}"
        self.lines.append(f"{name} = {value * (self.random.random() >= self.zeros):.4g}")
        return name

    def table(self):
        """An input of steps or straight pieces, which is 0 for some stretches."""
        random, name = self.random, f"u{len(self.lines)}"
        knots = np.unique(random.uniform(0, 110, random.integers(3, 40)).round(random.integers(3)))
        values = (random.uniform(0, 5, len(knots)) * (random.random(len(knots)) < 0.8)).round(2)
        is_straight, pieces = random.random() < 0.7, []
        for (start, low), (end, high) in itertools.pairwise(zip(knots, values, strict=True)):
            slope = f" + ({high} - {low})*(time - {start})/({end} - {start})" * is_straight
            pieces.append(f"{low}{slope}, time >= {start} && time < {end}")
        self.lines.append(f"{name} := piecewise({', '.join([*pieces, '1'])})")
        return name

    def response(self, signal):
        k, n = self.constant(), self.random.choice([2, 4, 2.5])
        return self.random.choice(
            [
                f"{signal}/({k} + {signal})",
                f"{signal}^{n}/({k}^{n} + {signal}^{n})",
                f"{k}/({k} + {signal})",
                f"1/(1 + ({k}*{signal})^{n})",
                f"(1 - exp(-{k}*{signal}))",
            ]
        )

    def react(self, signals):
        a, b, c = self.random.choice(self.names, 3, replace=False)
        k, signal = self.constant(), self.random.choice(signals or [c])
        reaction = [
            lambda: f"{a} + {b} => {c}; {k}*{a}*{b}\n{c} => {a} + {b}; {self.constant()}*{c}",
            lambda: f"{a} + {b} => {c}; {k}*{a}*{b}\n{c} => {b}; {self.constant()}*{c}",
            lambda: f"{a} -> {b}; {k}*{a} - {self.constant()}*{b}",
            lambda: f"{a} => {b}; {k}*{a}*(1 - 0.9*exp(-time/2))",
            lambda: f"{a} => {b}; {k}*{a}/({self.constant()} + {a})",
            lambda: f"{a} => {b}; {k}*{a}*{self.response(signal)}",
            lambda: f"=> {a}; {k}*{self.response(signal)}\n{a} => ; {self.constant()}*{a}",
            lambda: f"{a} + {b} => 2 {b}; {k}*{a}*{b}\n{b} => {c}; {self.constant()}*{b}",
        ]
        self.lines.append(reaction[self.random.integers(len(reaction))]())


def generated(number, seed):
    random, kind = np.random.default_rng([seed, number]), number % 3
    maker = Maker(random, *[(20,), (4, 0.25), (4, 0.1)][kind])
    inputs = [maker.table() for _ in range(random.integers(1, 4) * (kind == 2))]
    if kind == 1:
        maker.lines.append("ramp := piecewise(time - 8, time > 10 && time < 60, 1)")
        maker.lines.append("light := 1.2 + sin(time/4)")
        inputs = ["ramp", "light", *maker.names[:2]]
    for _ in range(len(maker.names) + random.integers(3)):
        maker.react(inputs)
    return maker.names, "\n".join(maker.lines)


def peer(names, text, rtol, atol):
    """libRoadRunner's solution and seconds, or None."""
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
    runner.integrator.maximum_num_steps = 200_000
    started = time.process_time()
    try:
        states = np.array(runner.simulate(0, TIMES[-1], len(TIMES), names))
    except RuntimeError:
        return None
    return (states, time.process_time() - started) if np.isfinite(states).all() else None


def differs(ours, theirs):
    return (np.abs(ours - theirs) > 1e-3 * np.abs(theirs).max(axis=0) + 1e-6).any()


def outcome(names, text):
    theirs, model = peer(names, text, 1e-8, 1e-12), sbmlosc.load(text)
    started = time.process_time()
    try:
        solution = model.integrate(TIMES)
    except sbmlosc.SolverError as error:
        kind = "FAILS" if theirs else "both fail"
        return kind, f"{time.process_time() - started:.2f} s: {error}"
    taken, ours = time.process_time() - started, np.transpose([solution[each] for each in names])
    detail = f"{taken:.2f} s {[note.code for note in solution.notes]}"
    if not theirs:
        return "only libRoadRunner fails", detail
    if taken > max(PATIENCE, 10 * theirs[1]):
        return "STALLS", detail
    if not differs(ours, theirs[0]):
        return "agree", detail
    tighter = peer(names, text, 1e-11, 1e-20)
    if tighter and not differs(ours, tighter[0]):
        return "agree once libRoadRunner has tighter tolerances", detail
    if not tighter or differs(tighter[0], theirs[0]):
        return "UNSURE", "libRoadRunner does not repeat its result at tighter tolerances"
    # These models keep populations at 0 or more. A seed that a solver fails to let grow rests just below.
    return "DIFFERS", f"{detail} Least values: ours {ours.min():.2g}, theirs {tighter[0].min():.2g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--show", type=int, help="print this model")
    options, totals = parser.parse_args(), collections.Counter()
    if options.show is not None:
        return print(generated(options.show, options.seed)[1])
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    outcome(*generated(2, 0))
    for number in range(options.count):
        kind, detail = outcome(*generated(number, options.seed))
        totals[kind] += 1
        if kind.isupper():
            print(number, kind, detail, flush=True)
    print(dict(totals))
    return totals["FAILS"] + totals["STALLS"]


if __name__ == "__main__":
    sys.exit(main())
