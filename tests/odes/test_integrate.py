"""Solutions of the ODE against closed forms."""

import math

import numpy as np
import pytest
import sympy
from models import network
from pytest import approx

import sbmlosc


def test_symbolic_limit():
    X, Y, V, a, b = sympy.symbols("X Y V a b")
    equations = sbmlosc.ode("brusselator", keep_parameters=True)
    assert sympy.expand(equations["X"] - (a + X**2 * Y / V**2 - b * X / V - X)) == 0
    growing = network({"A": 1}, "-> A; k", volume=1.0, rules=["cell' = cell"], k=3)
    A, cell = sympy.symbols("A cell")
    assert sympy.simplify(growing.ode()["A"] - (3 / cell - A)) == 0


def test_times_need_not_start_at_zero():
    assert network({"A": 1}, "A -> ; A").integrate([2, 2, 3])["A"] == approx(np.exp([-2, -2, -3]))


@pytest.mark.parametrize("times", [[], [1, 0], [-1], [math.nan], "soon", [[0, 1]]])
def test_bad_times(times):
    with pytest.raises(sbmlosc.UsageError, match="times"):
        sbmlosc.integrate("decay", times)


def test_robertsons_stiff_problem():
    model = network(
        {"A": 1, "B": 0, "C": 0}, "A -> B; 0.04*A", "B -> C; 3e7*B^2", "B -> A; 1e4*B*C"
    )
    course = model.integrate([40])
    assert [course[name][0] for name in "ABC"] == approx(
        [0.7158271, 9.185535e-6, 0.2841637], rel=1e-5
    )


@pytest.mark.parametrize("scale", [1e-24, 1e12])
def test_accuracy_does_not_depend_on_units(scale):
    model = network({"A": 0}, "-> A; k", "A -> ; A", k=scale)
    assert model.integrate([1, 30])["A"] == approx(scale * (1 - np.exp([-1, -30])), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("piecewise(1e6, t > 777 && t < 777.000001, 0)", 1),
        ("exp(-((t - 777)/0.001)^2)", 0.001 * math.sqrt(math.pi)),
        ("piecewise(1000, t - 100*floor(t/100) > 99.999, 0)", 10),
        ("piecewise(1, sin(t/50) > 0.9999999, 0)", 3 * 100 * math.acos(0.9999999)),
        ("piecewise(1000, clock > 777 && clock < 777.001, 0)", 1),
    ],
)
def test_short_pulses_are_not_stepped_over(rate, total):
    model = network({"A": 0}, f"-> A; {rate}", rules=["clock' = 1"], clock=0)
    assert model.integrate([1000])["A"] == approx(total, rel=1e-4)


def test_events_fire_at_their_times_on_any_grid():
    model = network(
        {"A": 1},
        "A -> ; A",
        events=["A < 0.5: A = 1, n = n + 1", "t >= 2; 0.25: late = t"],
        n=0,
        late=0,
    )
    for times in ([10], np.linspace(0, 10, 1001)):
        course = model.integrate(times)
        assert (course["n"][-1], course["late"][-1]) == (14, 2)
        assert course["A"][-1] == approx(math.exp(14 * math.log(2) - 10), rel=1e-5)


def test_an_absent_species_stays_absent():
    model = network(
        {"I": 0, "S": 1, "B": 0}, "S -> B; 1e4*S", "B -> S; B", "B -> I; 1e3*B*I", "I -> S; I"
    )
    assert not model.integrate([1, 1000])["I"].any()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: network({"A": 1}, "-> A; A^2"), r"past t = (1|0\.9999)"),
        (
            lambda: network({"A": 1}, "A -> ; A", "A -> ; sqrt(-A)"),
            "t = 0. The rate of reaction r2 is nan",
        ),
        (
            lambda: network({"A": 1}, events=["A > 0: A = -1", "A < 0: A = 1"]),
            "without time moving on",
        ),
    ],
)
def test_failures_say_where_and_when(model, message):
    with pytest.raises(sbmlosc.SolverError, match=message):
        model().integrate([2])
