"""The noisy normal form, and the kind of a Hopf point."""

import math

import pytest
from models import network, predator_and_prey
from pytest import approx
from scipy.integrate import quad

import sbmlosc


def brusselator(volume, ratio):
    return sbmlosc.load("brusselator").with_values({"V": volume, "a": volume, "b": ratio * volume})


def stuart_landau(growth, cubic=1.0, size=1e4):
    """z = x + iy about (10, 10). Two pairs of steady flows give it E|dz|² = 4 / size."""
    shared = "(m - c*((X - 10)^2 + (Y - 10)^2))"
    rules = [f"u = {shared}*(X - 10) - (Y - 10)", f"v = {shared}*(Y - 10) + (X - 10)"]
    laws = ("-> X; 1 + u/2", "X -> ; 1 - u/2", "-> Y; 1 + v/2", "Y -> ; 1 - v/2")
    model = network({"X": 10.01, "Y": 10}, *laws, rules=rules, m=growth, c=cubic, u=0, v=0)
    return model.with_size(size)


@pytest.mark.slow
@pytest.mark.parametrize("growth", [-0.03, 0.0, 0.03])
def test_the_radius_has_its_known_law(growth):
    def moment(power):
        return quad(lambda r: r**power * math.exp((growth * r**2 - r**4 / 2) / 2e-4), 0, 1)[0]

    found = stuart_landau(growth).analyse(theory_only=True).estimates["normal_form"]
    assert found["distance"] == approx(1e4 * moment(2) / moment(1), rel=2e-3)
    assert (found["period"], found["angular_speed"]) == approx((math.tau, 1), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cubic", "kind"), [(1, "supercritical"), (-1, "subcritical"), (0, "degenerate")]
)
def test_the_kind_of_a_hopf_point(cubic, kind):
    # The fifth order keeps the subcritical model bounded.
    laws = [
        f"{a}' = (m - c*(x^2 + y^2) - (x^2 + y^2)^3)*{a} + {b}"
        for a, b in (("x", "y"), ("y", "-x"))
    ]
    scan = network({}, rules=laws, x=-0.1, y=0.1, m=0, c=cubic).scan("m", [-0.5, 0.3])
    (hopf,) = scan.hopf_points
    assert (hopf.value, hopf.kind) == (approx(0, abs=1e-9), kind) and kind in repr(scan)


@pytest.mark.slow
def test_quadratic_terms_alone_decide_the_kind():
    # Guckenheimer and Holmes's formula gives a = f_xy f_xx / 16 for x' = mx - y + x² + sxy, y' = x + my.
    for sign, kind in ((-1, "supercritical"), (1, "subcritical")):
        laws = ["x' = m*x - y + x^2 + s*x*y", "y' = x + m*y"]
        scan = network({}, rules=laws, x=-0.01, y=0.01, m=0, s=sign).scan("m", [-0.1, 0.001])
        assert [each.kind for each in scan.hopf_points] == [kind]
    assert predator_and_prey(400).scan("K", [1500, 2200]).hopf_points[0].kind == "supercritical"


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [1.95, 2.0, 2.05])
def test_it_matches_exact_runs_through_the_hopf_point(ratio):
    model = brusselator(1000, ratio)
    theory = model.analyse(theory_only=True)
    runs = model.sample_oscillation(seed=1, method="direct", max_error=0.03, horizon=400)
    assert "normal form" in theory.evidence
    assert theory.estimates["normal_form"]["distance"] == approx(runs.distance.mean, rel=0.1)
    assert theory.period == approx(runs.period.mean, rel=0.03)
    assert theory.quality_factor == approx(runs.quality_factor.mean, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "simpler"), [(1.8, "linear_noise"), (2.1, "limit_cycle")])
def test_in_large_systems_it_becomes_the_simpler_theory(ratio, simpler):
    analysis = brusselator(1e7, ratio).analyse(theory_only=True)
    ours, theirs = (analysis.estimates[name] for name in ("normal_form", simpler))
    for name, tolerance in (("period", 1e-4), ("quality_factor", 2e-3), ("distance", 0.02)):
        assert ours[name] == approx(theirs[name], rel=tolerance)
    assert analysis.period == theirs["period"]


@pytest.mark.slow
def test_it_keeps_out_where_it_does_not_hold():
    for model in (brusselator(1000, 3.5), stuart_landau(-0.03, cubic=-1), "gene-expression"):
        assert sbmlosc.analyse(model, theory_only=True).estimates["normal_form"] is None


@pytest.mark.slow
def test_linear_noise_gives_no_q_where_the_cubic_term_swamps_it():
    model = sbmlosc.load("brusselator").with_values({"a": 60.5, "b": 131.5})
    (row,) = model.scan("b", [131.5], against=("a", [60.5])).rows
    assert (row["verdict"], row["quality_factor"]) == ("noise-induced", None)
    exact = model.analyse(seed=1, max_error=0.2)
    assert exact.estimates["linear_noise"]["quality_factor"] > 3 * exact.quality_factor
