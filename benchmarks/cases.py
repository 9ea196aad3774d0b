"""The models that the benchmarks run."""

import hashlib
import os
from pathlib import Path

import numpy as np
import sympy
from peers import Channel, Process

import sbmlosc
from sbmlosc.attractors._size_rule import sized
from sbmlosc.codegen._process import process_of
from sbmlosc.symbolic._generator import Symbolic

BIOMODELS = (
    Path(os.environ.get("SBMLOSC_DATA") or Path(__file__).parents[2] / "shared") / "biomodels"
)
EVENTS_IN_AN_ENTRY_RUN = 50_000
DOSE = Process({"x0": 1}, [Channel(["x0"], [], 0.5)], {"time >= 0.5": {"x0": "20"}})


def three_models():
    """Name, model, end time, and the pair whose distance and angle are tracked."""
    yield "epidemic", sbmlosc.load("epidemic"), 20.0, ("S", "I")
    yield (
        "repressilator",
        sbmlosc.load("repressilator").with_values({"n": 1.5}),
        1000.0,
        ("PX", "PY"),
    )
    if (vilar := BIOMODELS / "BIOMD0000000035.xml").exists():
        yield "Vilar", sbmlosc.load(vilar), 200.0, ("C", "R")
    else:
        print(f"Skipped Vilar's model: {vilar} is not there.")


def unsteady_models():
    """Name, process and end time; then a small process of the same kind, and its mean at t = 1.

    The small one has so few jumps that a simulator which looks at the clock only then gets it wrong.
    """
    infection = "0.015 * (1 + 0.2 * cos(6.283185307179586 * time)) * x0 * x1"
    epidemic = [
        Channel([], ["x0"], 2000.0),
        Channel(["x0"], [], 0.1),
        Channel(["x0"], ["x1"], formula=infection),
        Channel(["x1"], [], 26.0),
        Channel([], ["x1"], 10.0),
    ]
    ramp = Process({"x0": 0}, [Channel([], ["x0"], formula="0.1 + 20 * time")])
    yield "seasonal epidemic", Process({"x0": 1700, "x1": 70}, epidemic), 30.0, ramp, 10.1

    cell = flattened(sbmlosc.load("repressilator").with_values({"n": 1.5}))
    divisions = f"x{len(cell.start)}"
    halves = {name: f"floor({name} / 2)" for name in cell.start}
    cell.events[f"time >= 45 * ({divisions} + 1)"] = {**halves, divisions: f"{divisions} + 1"}
    cell.start[divisions] = 0
    yield "dividing repressilator", cell, 1000.0, DOSE, 20 * np.exp(-0.25)


def flattened(model):
    """The model's process, for the peers. A monomial is written as mass action, their fast path."""
    system = sized(model._system)
    symbolic = Symbolic(system)
    names = {symbol: sympy.Symbol(f"x{index}") for index, symbol in enumerate(symbolic.symbols)}
    channels = []
    own = process_of(system).channels
    for rate, jump in zip(symbolic.rates(own), map(symbolic.jump, own), strict=True):
        rate, change = rate.xreplace(names), {names[s].name: int(step) for s, step in jump.items()}
        constant, rest = rate.as_coeff_Mul()
        factors = [each for each in sympy.Mul.make_args(rest) if each != 1]
        used = {name: -step for name, step in change.items() if step < 0}
        mass_action = all(each.is_Symbol for each in factors)
        mass_action = mass_action and all(
            n == 1 and sympy.Symbol(name) in factors for name, n in used.items()
        )
        taken = {each.name: 1 for each in factors} if mass_action else used
        given = {name: taken.get(name, 0) + change.get(name, 0) for name in {**taken, **change}}
        sides = [[name for name, n in side.items() for _ in range(n)] for side in (taken, given)]
        if rate != 0:
            law = {"constant": float(constant)} if mass_action else {"formula": _plain(rate)}
            channels.append(Channel(*sides, **law))
    return Process(
        {f"x{i}": int(count) for i, count in enumerate(process_of(system).start)}, channels
    )


def _plain(expr):
    """With every bracket, since the peers' parsers differ in what they accept."""
    if expr.is_Symbol or expr.is_Number:
        text = (
            expr.name if expr.is_Symbol else np.format_float_positional(abs(float(expr)), trim="-")
        )
        return f"(0 - {text})" if expr.is_Number and expr < 0 else text
    if expr.is_Pow and expr.exp.is_Number and expr.exp < 0:
        return f"(1 / {_plain(1 / expr)})"
    if expr.is_Mul:
        below = [each for each in expr.args if each.is_Pow and each.exp.is_Number and each.exp < 0]
        above = " * ".join(_plain(each) for each in expr.args if each not in below) or "1"
        return f"({' / '.join([above, *(_plain(1 / each) for each in below)])})"
    if expr.is_Add or expr.is_Pow:
        return f"({(' + ' if expr.is_Add else ' ^ ').join(map(_plain, expr.args))})"
    raise sbmlosc.UnsupportedError(f"Not every peer has {expr.func}.")


def entries(count):
    """The first entries that qualify, in the order of the SHA-256 of their file names.

    One qualifies if it has 10 to 100 reactions with whole stoichiometry and laws of + - * / ^ only,
    no events, rate rules or time, and runs that reach about 50,000 events by t = 1e6.
    """
    files = sorted(
        BIOMODELS.glob("*.xml"), key=lambda file: hashlib.sha256(file.name.encode()).digest()
    )
    for file in files:
        try:
            model = sbmlosc.load(file)
            network = model._system.network
            if not (
                10 <= len(model.reactions) <= 100 and network.autonomous and not network.rate_rules
            ):
                continue
            if (process_of(sized(model._system)).jumps.data % 1).any():
                continue
            flattened(model)
            end = _time_for_events(model)
        except sbmlosc.Error:
            continue
        if end is not None:
            yield file.stem, model, end
            if not (count := count - 1):
                return


def _time_for_events(model):
    for end in 10 ** np.arange(-6, 6.01, 0.25):
        if (
            model.simulate([end], runs=16, seed=0, max_events=1e7).events.mean()
            >= EVENTS_IN_AN_ENTRY_RUN
        ):
            return float(f"{end:.3g}")
    return None


def sparse_network(reactions):
    """A quarter each of inflow, decay, conversion and binding among random species, at about 60 each."""
    random, size = np.random.default_rng(0), reactions // 4
    channels = []
    for index in range(size):
        own = f"x{index}"
        first, second, third = (
            f"x{(index + step) % size}" for step in 1 + random.choice(size - 1, 3, replace=False)
        )
        inflow, decay, conversion, binding = 10 ** random.uniform(-0.5, 0.5, 4) * (
            10,
            0.1,
            0.1,
            0.001,
        )
        channels += [
            Channel([], [own], inflow),
            Channel([own], [], decay),
            Channel([own], [first], conversion),
            Channel([own, second], [third], binding),
        ]
    return Process({f"x{index}": 60 for index in range(size)}, channels)
