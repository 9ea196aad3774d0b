import numpy as np
import pytest
from models import network
from scipy.special import lambertw

import sbmlosc

TIMES = np.linspace(0, 12, 25)


def constrained(*rules, **values):
    return network({}, rules=rules, **values)


def test_a_linear_rule_becomes_an_assignment():
    model = network({"A": 10, "B": 0}, "A -> ; A", rules=["0 = A + 2*B - 10"])
    assert model.integrate(TIMES)["B"] == pytest.approx(5 * (1 - np.exp(-TIMES)), abs=1e-6)
    assert not model.notes


def test_a_root_is_followed_over_many_powers_of_ten():
    found = constrained("x' = x", "0 = y*exp(y) - x", x=0.01, y=1).integrate(TIMES)
    assert found["y"] == pytest.approx(lambertw(found["x"]).real, rel=1e-10)
    found = constrained("x' = -2*x", "0 = ln(y) - ln(x)/2", x=1, y=3).integrate(TIMES[:12])
    assert found["y"] == pytest.approx(np.sqrt(found["x"]), rel=1e-10)


def test_binding_keeps_to_its_physical_root_as_the_totals_fall():
    rule = "0 = (x - y)*(2*x - y) - y"
    found = constrained("x' = -x", rule, x=1000, y=0).integrate(TIMES)
    middle = (3 * found["x"] + 1) / 2
    assert found["y"] == pytest.approx(middle - np.sqrt(middle**2 - 2 * found["x"] ** 2), rel=1e-7)


@pytest.mark.slow
def test_rules_are_solved_together():
    linear = constrained("0 = a + b - t", "0 = a - b - 1", a=0, b=0).integrate(TIMES)
    assert linear["a"] == pytest.approx((TIMES + 1) / 2)
    rules = "0 = a^2 + b^2 - (1 + t)^2", "0 = a - c", "c = 2*b", "x' = a"
    curved = constrained(*rules, a=1, b=1, c=None, x=0).integrate(TIMES)
    assert curved["x"] == pytest.approx((TIMES**2 + 2 * TIMES) / np.sqrt(5), rel=1e-6)


def test_the_rate_of_a_root_is_that_of_the_implicit_function():
    found = constrained("0 = y^2 - 1 - t", "z = rateOf(y)", y=1, z=None).integrate(TIMES)
    assert found["z"] == pytest.approx(0.5 / np.sqrt(1 + TIMES))


@pytest.mark.parametrize("use", ["z' = y", "z' = 1"])
@pytest.mark.parametrize(
    ("rule", "start", "time"),
    [("y^2 - 2 + t", 1, r"(2|1\.9999)"), ("y^3 - 3*y - t/2", -2, r"(4|3\.9999)")],
)
def test_a_solution_that_is_lost_is_an_error_with_the_rule_and_the_time(rule, start, time, use):
    with pytest.raises(sbmlosc.SolverError, match=rf"past t = {time}.*rule 0 = .?y\^.* for y"):
        constrained(f"0 = {rule}", use, y=start, z=0).integrate([0, 4.001, 5])


def test_too_many_or_too_few_rules_are_errors_that_name_one():
    with pytest.raises(sbmlosc.ReadError, match=r"overdetermined .* 0 = x - 1"):
        constrained("x' = 1", "0 = x - 1", x=1)
    with pytest.raises(sbmlosc.ReadError, match=r"underdetermined .*a, b.* 0 = a \+ b - t"):
        constrained("0 = a + b - t", a=0, b=0)


def sequestered(rule):
    return network({"X": 10}, " -> X; 20", "X -> ; 4*free", rules=[rule], free=None)


@pytest.mark.slow
def test_runs_and_theory_take_a_root_as_they_take_its_formula():
    solved, written = (
        sequestered("0 = free + free^2 - X"),
        sequestered("free = sqrt(X + 0.25) - 0.5"),
    )
    first, second = (each.simulate(TIMES, runs=8, seed=1)["X"] for each in (solved, written))
    assert (first == second).all()
    assert solved.linear_noise().fano_factor("X") == pytest.approx(55 / 30)


def test_a_run_that_loses_the_solution_names_the_rule():
    model = network({"X": 0}, " -> X; y + 1", rules=["0 = y^2 + X - 5.5"], y=2)
    with pytest.raises(sbmlosc.SolverError, match=r"past t = .*rule 0 = y\^2 \+ X - 5.5"):
        model.simulate([100], seed=1)


@pytest.mark.slow
def test_a_root_that_moves_between_jumps_is_sampled_approximately():
    runs = network({"X": 0}, " -> X; 100*y", rules=["0 = y^2 - 1 - t"], y=1).simulate(
        [3], runs=400, seed=1
    )
    assert not runs.exact
    assert runs["X"].mean() == pytest.approx(1400 / 3, abs=4 * np.sqrt(467 / 400))
