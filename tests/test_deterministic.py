"""The ODE, its fixed points and its cycles, against closed forms."""

import math

import numpy as np
import pytest
import sympy
from models import brusselator, codes, network
from pytest import approx

import sbmlosc


def rules(*lines, **values):
    return network({}, rules=lines, **values)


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


def test_all_three_points_of_a_switch():
    model = network({"X": 0.1}, "-> X; 6*X^2 + 6", "X -> ; X^3 + 11*X").with_size(100)
    points = model.fixed_points()
    assert [p.values["X"] for p in points] == approx([1, 2, 3])
    assert [(p.stable, p.reached) for p in points] == [(True, True), (False, False), (True, False)]
    assert points[0].counts["X"] == approx(100) and points[0].eigenvalues == approx([-2])


def test_toggle_switch_has_a_saddle():
    model = network(
        {"A": 5, "B": 0}, "-> A; 10/(1 + B^2)", "-> B; 10/(1 + A^2)", "A -> ; A", "B -> ; B"
    )
    points = model.fixed_points()
    assert sorted(p.kind for p in points) == ["node", "node", "saddle"]
    assert next(p for p in points if p.kind == "saddle").values["A"] == approx(2)


def test_totals_are_removed_and_tiny_values_kept():
    (point,) = network({"A": 1, "B": 0}, "A <-> B; 1e-9*A - 1e6*B").fixed_points()
    assert point.values["B"] == approx(1e-15, rel=1e-6, abs=0)
    assert point.eigenvalues == approx([-1e6]) and point.kind == "node"


def test_totals_hidden_in_rate_rules():
    (point,) = rules("x' = 2*y - x", "y' = x - 2*y", x=3, y=0).fixed_points()
    assert (point.values["x"], point.values["y"]) == approx((2, 1)) and point.eigenvalues == approx(
        [-3]
    )


def test_accumulating_species_do_not_hide_the_point():
    (point,) = network({"A": 0, "W": 0}, "-> A; 4", "A -> W; 2*A").fixed_points()
    assert (
        point.values["A"] == approx(2)
        and math.isnan(point.values["W"])
        and "accumulating" in codes(point)
    )


def test_one_point_stands_for_a_continuum():
    (point,) = sbmlosc.fixed_points("sir")
    start = sbmlosc.load("sir").values
    ratio = start["beta"] / start["nu"] / start["N"]
    assert point.kind == "marginal"
    assert point.values["S"] == approx(start["S"] * math.exp(-ratio * point.values["R"]), rel=1e-5)


@pytest.mark.parametrize(
    "reactions",
    [
        ["-> A; 1"],
        ["-> A; 2", "A -> ; A/(1 + A)"],
        ["A -> ; 1 + A"],
        ["-> A; 0.001", "A <-> B; 1e6*(A - B)"],
        ["-> A; exp(-A)"],
    ],
)
def test_no_false_fixed_points(reactions):
    assert network({"A": 1, "B": 0}, *reactions).fixed_points() == []


def test_fixed_point_after_a_stimulus():
    point = network({"A": 0}, "-> A; k", "A -> ; A", events=["t > 500: k = 7"], k=1).fixed_points()[
        0
    ]
    assert point.values["A"] == approx(7) and "time-held" in codes(point)


@pytest.mark.parametrize(("speed", "start"), [(1e-4, 0.1), (1, 0), (1e4, 3)])
def test_cycle_of_the_hopf_normal_form(speed, start):
    model = rules(
        "x' = w*(x*(1 - x^2 - y^2)/10 - y)",
        "y' = w*(y*(1 - x^2 - y^2)/10 + x)",
        x=start,
        y=0,
        w=speed,
    )
    cycle = model.limit_cycle()
    assert cycle.period == approx(math.tau / speed, rel=1e-6)
    assert np.hypot(cycle["x"], cycle["y"]) == approx(1, rel=1e-5)
    assert cycle.multipliers == approx([1, math.exp(-0.2 * math.tau)], rel=1e-3)
    assert cycle.phase_response("x") * cycle.size == approx(-cycle["y"] / speed, abs=1e-3 / speed)
    assert cycle.period_variance is None


def test_a_weakly_damped_focus_is_no_cycle():
    assert sbmlosc.load("brusselator").with_values({"b": 199.9}).limit_cycle() is None


def test_forced_cycle():
    cycle = network({"A": 0}, "-> A; 2 + sin(t/3)", "A -> ; A").limit_cycle()
    assert cycle.forced and cycle.period == approx(6 * math.pi, rel=1e-3)


def test_phase_diffusion_matches_the_runs():
    model = brusselator(3000)
    cycle, sampled = (
        model.limit_cycle(),
        model.sample_oscillation(seed=1, confidence=0.999, method="langevin", max_error=0.004),
    )
    assert (
        abs(sampled.phase_diffusion.mean - 1 / cycle.coherence_time) < sampled.phase_diffusion.error
    )
    assert abs(sampled.period.mean - cycle.period) < sampled.period.error
