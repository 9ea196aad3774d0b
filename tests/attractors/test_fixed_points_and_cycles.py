"""Fixed points and cycles against closed forms."""

import math

import numpy as np
import pytest
from models import brusselator, codes, network
from pytest import approx

import sbmlosc


def rules(*lines, **values):
    return network({}, rules=lines, **values)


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


@pytest.mark.slow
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


@pytest.mark.slow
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
