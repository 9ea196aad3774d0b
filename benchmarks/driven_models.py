"""Random models with steep, periodic and piecewise inputs, and with events."""

import models
import numpy as np


def _steep(random):
    at, n, width = (
        random.uniform(2, 60),
        random.choice([4, 8, 20, 60]),
        10 ** random.uniform(-2, 0.5),
    )
    return random.choice(
        [
            f"1 - t^{n}/({at}^{n} + t^{n})",
            f"(t/{at})^{n}/(1 + (t/{at})^{n})",
            f"1/(1 + exp(-(t - {at})/{max(width, 0.2)}))",
            f"(tanh((t - {at})/{width}) - tanh((t - {at + 9})/{width}))/2",
            f"exp(-((t - {at})/{5 * width})^2)",
            f"t^2*exp(-t/{at / 10})",
        ]
    )


def _periodic(random):
    w, n = random.uniform(0.2, 3), random.choice([2, 8, 30])
    return random.choice(
        [
            f"1 + sin({w}*t)",
            f"sin({w}*t)^{n}",
            f"2 + cos({w}*t)*sin(t/7)",
            f"exp({n}*(cos({w}*t) - 1))",
            f"1 + tanh({n}*sin({w}*t))",
            f"abs(sin({w}*t))",
        ]
    )


def _piecewise(random):
    day, a, b = random.choice([6, 12, 24]), *np.sort(random.uniform(0.1, 0.9, 2))
    phase = f"(t/{day} - floor(t/{day}))"
    return random.choice(
        [
            f"piecewise(1, {phase} < {a}, 0.1)",
            f"piecewise({phase}/{a}, {phase} < {a}, 1, {phase} < {b}, (1 - {phase})/{1 - b})",
            f"piecewise(2, sin(t*{a}) > {b}, 0)",
            f"exp(-5*{phase})",
            f"max(0, min(1, (t - {day})/10))",
            f"ceil(t/{day})/4",
        ]
    )


def _events(random, names):
    first, second = random.choice(names, 2)
    gap, level = random.uniform(3, 15), random.uniform(0.5, 2)
    return [
        [f"t >= due: {first} = {first} + 1, due = due + {gap}"],
        [f"{first} > {level}: {first} = {first}/2"],
        [f"t > {gap}; 2: {second} = 3", f"t > {5 * gap}: {first} = {first}/3"],
    ][random.integers(3)]


def generated(count, seed=1221):
    """Names and SBML texts. Each is a chain with feedback, driven at its head."""
    random = np.random.default_rng(seed)
    for number in range(count):
        kind = (_steep, _periodic, _piecewise)[number % 3]
        names = [f"X{k}" for k in range(random.integers(2, 14))]
        rates = 10 ** random.uniform(-1, 2, len(names))
        laws = [f"-> X0; input*3/(1 + ({names[-1]}/2)^2)"]
        laws += [
            f"{a} -> {b}; {k}*{a}" + random.choice(["", f"/(1 + {a}/20)"])
            for a, b, k in zip(names, [*names[1:], ""], rates, strict=True)
        ]
        events = _events(random, names) if number % 2 else []
        start, rule = dict.fromkeys(names, 0.1), f"input = {kind(random)}"
        text = models.text(start, *laws, rules=[rule], events=events, input=0, due=5)
        yield f"{number}: {rule[8:60]} {events[:1]}", text
