"""The drift and the polar ODE, beyond the published models."""

import numpy as np
import pytest
from models import brusselator, network
from pytest import approx

import sbmlosc


def test_drift_is_the_generator_of_the_squared_distance():
    model = network(
        {"A": 1.0, "B": 1.0}, "-> A; cell", "2 A -> B; cell*A^2", "B -> ; cell*B", volume=2.0
    ).with_size(50)
    drift = model.drift(about={"A": 0.5, "B": 2})
    counts = {"A": 130, "B": 70}
    expected = float(model.generator("(A - 50)^2 + (B - 200)^2").subs(counts))
    assert float(drift.total.subs(counts)) == approx(expected)
    assert drift.at({"A": 1.3, "B": 0.7}) == approx(expected)
    assert drift.at({"A": np.ones((3, 1)), "B": np.ones(4)}).shape == (3, 4)


def test_polar_ode_starts_at_the_reference():
    polar = sbmlosc.load("brusselator").with_values({"Y": 150}).polar_ode()
    assert polar.radius[0] == 0 and polar.distance == approx(33.140, rel=2e-4)


def test_polar_ode_does_not_cancel_in_huge_populations():
    model = brusselator(30).with_size(1e14)
    assert model.polar_ode().frequency == approx(1 / 6.57728, rel=1e-4)


def test_cylindrical_ode_keeps_conserved_totals():
    model = network(
        {"S": 900, "I": 50, "R": 4050}, "S -> I; 0.01*S*I", "I -> R; 5*I", "R -> S; 0.2*R"
    )
    polar = model.polar_ode(pair=("S", "I"))
    assert polar["S + I + R"] == approx(5000, rel=1e-6) and polar.distance > 5
    with pytest.raises(sbmlosc.UnsupportedError, match="on a line"):
        sbmlosc.polar_ode("sis")
