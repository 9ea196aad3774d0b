"""Models on which a solver could stall or give up, and solvers that are used again."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import codes, network
from pytest import approx

import sbmlosc
from sbmlosc.base._work import metered
from sbmlosc.odes import _flow, _integrate


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(_integrate, "MAX_STEPS", 30_000)


def test_binding_in_vast_excess_beside_a_smooth_input():
    pace = "0.2*(1 - 0.9*exp(-t/2))"
    laws = ["L + R -> C; 1e8*L*R", "C -> R; C/2", f"C -> I; {pace}*C", f"R -> I; {pace}*R"]
    model = network({"L": 1e14, "R": 5e4, "C": 0, "I": 1e4}, *laws, "I -> R; I/20")
    assert model.integrate([100])["C"] == approx([12_000])


def test_a_species_far_below_its_tolerance_keeps_its_exact_slopes():
    laws = [
        "A + B -> 2 B; 270*A*B",
        "B -> C; 4e4*B",
        "C -> B; 4e4*C*A/(0.03 + A)",
        "B -> A; 2e-5*B",
    ]
    solution = network({"A": 1e9, "B": 0, "C": 4e3}, *laws).integrate([10])
    free = 2e-5 / 270
    assert solution["B"] == approx(solution["C"] * free / (0.03 + free), rel=1e-4)
    assert solution["A + B + C"] == approx([1e9 + 4e3], rel=1e-9)


@pytest.mark.parametrize(
    ("signal", "law", "noted"),
    [
        ("piecewise(t - 8, t > 10 && t < 60, 1)", "u/(K + u)", False),
        ("1.2 + sin(t)", "u^2.5/(K^2.5 + u^2.5)", False),
        # These have no value at the instants when the input is 0.
        ("piecewise(t - 7, t >= 7 && t < 30, 60 - t, t >= 30 && t <= 60, 1)", "u/(K + u)", False),
        ("t", "u/(K + u)", False),
        # No bounds show that this is flat.
        ("1 + t", "sqrt(u^2 + K)/u", True),
    ],
)
def test_an_input_that_a_constant_of_zero_makes_flat(signal, law, noted):
    model = network({"X": 0}, f"-> X; {law}", rules=[f"u = {signal}"], u=0, K=0)
    solution = model.integrate([100])
    assert solution["X"] == approx([100]) and ("pulses-sampled" in codes(solution)) == noted


def test_a_logistic_input_whose_exponential_overflows_is_cheap():
    model = network({"X": 0}, "-> X; 1/(1 + exp(-5*(t - 200)))")
    flow = _flow.Flow(model._system, 1e-8, np.array([1e-12]))
    assert flow.states_at(np.array([300.0]))[0] == approx([100])
    assert flow._loop.schedule.bounds < 2000


def test_a_rate_that_lacks_a_value_for_a_while_is_still_refused():
    model = network({"X": 0}, "-> X; u/(K + u)", rules=["u = piecewise(0, t > 5, 1)"], u=0, K=0)
    with pytest.raises(sbmlosc.SolverError, match=r"past t = 5\. The rate of reaction r1 is nan"):
        model.integrate([10])


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (["x' = 1 - piecewise(3, x > 1, 0)", "y' = piecewise(3, x > 1, 0)"], (1, 19)),
        (["x' = piecewise(-2, x > sin(t), 2)"], (math.sin(20), 0)),
        # A third of the time is spent below, so y grows at 9/3 + 2/3, and not at (3/3 + 2/3)².
        (["x' = piecewise(-1, x > 1, 2, x <= 1)", "y' = piecewise(1, x > 1, 3)^2"], (1, 76)),
        (["x' = piecewise(-1, x > 1, 1)", "y' = piecewise(-3, y > x + 1, 2)"], (1, 2)),
        # It slides until t = 10, and then leaves.
        (["x' = t/10 - piecewise(1, x > 0, 0)"], (5, 0)),
        (["x' = 1.5 - floor(x)", "y' = 1"], (2, 20)),
        (["x' = 0.5 - (x - 3)/abs(x - 3)"], (3, 0)),
        # y rests on a switch that would drive it away.
        (["x' = piecewise(-1, x > 1, 1)", "y' = piecewise(1, y > 0, 0)"], (1, 0)),
    ],
)
def test_a_state_slides_along_a_switch(rules, expected):
    solution = network({}, rules=rules, x=0, y=0).integrate([20])
    assert (*solution["x"], *solution["y"]) == approx(expected, rel=1e-5)
    assert "switch-not-located" in codes(solution)


@pytest.mark.parametrize("speed", [0.3, 0.7, 0.95])
def test_a_sliding_state_leaves_a_switch_that_outruns_it(speed):
    model = network({}, rules=[f"x' = piecewise(-{speed}, x > sin(t), {speed})"], x=0)
    times, x, chased = np.linspace(0, 60, 61), 0.0, [0.0]
    for t in np.arange(1, 120_001) / 2000:
        x = min(max(math.sin(t), x - speed / 2000), x + speed / 2000)
        chased.append(x)
    assert model.integrate(times)["x"] == approx(chased[::2000], abs=1e-3)


@pytest.mark.parametrize("half", [1e-9, 1e-6, 1e-3])
def test_a_saturated_enzyme_stops_when_its_substrate_is_gone(half):
    solution = network({"S": 2e9, "P": 0}, "S -> P; 2e8*S/(K + S)", K=half).integrate([5, 20, 100])
    assert solution["P"] == approx([1e9, 2e9, 2e9])
    drained = network({"S": 2, "P": 0}, "S -> P; 1 + S/10").integrate([10])
    assert drained["S"] == approx([12 / math.e - 10])


@pytest.mark.parametrize("atol", [1e-9, 1e-15, 1e-25])
def test_a_smaller_tolerance_does_not_bring_a_leap_back(atol):
    model = network({"S": 828, "P": 0}, "S -> P; 1e8*S/(1e-10 + S)")
    assert model.integrate([10], atol=atol)["P"] == approx([828])


def test_a_leap_that_cannot_be_mended_gets_a_note(monkeypatch):
    solve = _flow.Flow.solve

    def without_patience(*arguments, max_steps, clamps=False, **options):
        return solve(*arguments, max_steps=1 if clamps else max_steps, clamps=clamps, **options)

    monkeypatch.setattr(_flow.Flow, "solve", without_patience)
    solution = network({"S": 2e9, "P": 0}, "S -> P; 2e8*S/(1e-9 + S)").integrate([100])
    assert solution["S"] < 0 and "below-zero" in codes(solution)


def test_endless_switches_say_so_and_end(monkeypatch, caplog):
    monkeypatch.setattr(_flow, "_PATIENCE", 0.0)
    monkeypatch.setattr(_flow, "_QUANTUM", 1e5)
    with pytest.raises(sbmlosc.SolverError, match="reached only t = "):
        network({}, rules=["x' = floor(1e9*t)"], x=0).integrate([100])
    assert caplog.text.count("It goes on for up to 30,000") == 1


def eventful():
    laws = [
        "N -> 2 N; r*N*(1 + sin(t)/2)",
        "N + P -> 2 P; N*P/q",
        "P -> ; piecewise(P, P > 1, P/2)",
    ]
    events = ["N > 40; lag: N = N/q", "t > 3*r: q = 2*q"]
    return network({"N": 5, "P": 90}, *laws, volume=2, events=events, r=1, q=3, lag=0.2)


def test_a_solution_does_not_depend_on_those_before_it():
    sets = [{}, {"r": 2}, {"P": 900, "lag": 4}, {"cell": 5, "N": 1}, {"N": 0}, {}]
    times, model = np.linspace(0, 30, 7), eventful()

    def solve(model, values):
        with metered(math.inf) as meter:
            solution = model.with_values(values).integrate(times)
        return solution["N"].tolist(), solution["P"].tolist(), solution.notes, meter.spent

    anew = [solve(eventful(), values) for values in sets]
    assert [solve(model, values) for values in sets] == anew
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda values: solve(model, values), sets * 4)) == anew * 4


def test_new_values_reach_every_formula_that_reads_them():
    text = "compartment V = 2*a; species X in V = a + b; a = 1; b = 3*a; k := b/V; X => ; k*X*V"
    model = sbmlosc.load(text)
    for values, (start, rate) in (
        ({"a": 2}, (8, 1.5)),
        ({"b": 1}, (2, 0.5)),
        ({"X": 7, "V": 3}, (7, 1)),
        ({}, (4, 1.5)),
    ):
        expected = start * np.exp(-rate * np.arange(2))
        assert model.with_values(values).integrate([0, 1])["X"] == approx(expected)
