import math

import numpy as np
import pytest
from models import document, network
from models import math as formula

import sbmlosc
from sbmlosc.odes._flow import Flow


def equation(rule, start=1.0, **options):
    return network({}, rules=[f"x' = {rule}", *options.pop("rules", ())], x=start, **options)


def test_a_linear_delay_equation_follows_the_method_of_steps():
    times = np.linspace(0, 8, 81)
    truth = [sum((k - 1 - t) ** k / math.factorial(k) for k in range(int(t) + 2)) for t in times]
    found = equation("-delay(x, 1)").integrate(times, rtol=1e-10)
    assert found["x"] == pytest.approx(truth, abs=2e-8)
    assert found.ids == ("x",)


def test_a_lag_that_grows_from_nothing_gives_the_pantograph_series():
    times = np.linspace(0, 6, 13)
    truth = sum(times**n / math.factorial(n) / 2 ** (n * (n - 1) / 2) for n in range(25))
    assert equation("delay(x, t/2)").integrate(times)["x"] == pytest.approx(truth, rel=1e-6)


def test_a_lag_that_reads_the_state_gives_the_solution_of_neves():
    clock = np.linspace(1, math.e**2, 30)
    found = equation("x*delay(x, t + 1 - ln(x))/(t + 1)").integrate(clock - 1, rtol=1e-10)
    assert found["x"] == pytest.approx(
        np.where(clock < math.e, clock, np.exp(clock / math.e)), 1e-7
    )


@pytest.mark.parametrize("lag", [0, 1e-9])
def test_a_lag_far_below_a_step_is_no_lag(lag):
    found = equation("-delay(x, tau)", tau=lag).integrate([1, 5])
    assert found["x"] == pytest.approx(np.exp([-1, -5]), rel=1e-6)


def test_a_stiff_relay_passes_the_delayed_value_on():
    stiff = equation("-y", rules=["y' = 1e9*(delay(x, 1) - y)"], y=1).integrate([3.0, 7.5])
    assert stiff["x"] == pytest.approx(
        equation("-delay(x, 1)").integrate([3.0, 7.5])["x"], abs=1e-6
    )


def test_a_short_pulse_comes_back_after_a_long_quiet_delay():
    events = ["t > 1: on = 1000", "t > 1.001: on = 0"]
    switched = equation("delay(on, 500)", 0.0, on=0, events=events)
    assert switched.integrate([500, 2000])["x"] == pytest.approx([0, 1], abs=1e-7)
    smooth = equation("delay(y, 500)", 0.0, y=0, rules=["y' = 1e3*(exp(-1e4*(t - 1)^2) - y)"])
    assert smooth.integrate([2000])["x"] == pytest.approx([math.sqrt(math.pi) / 100], rel=1e-5)


def test_a_trigger_may_read_the_past():
    model = equation("1", 0.0, at=0, events=["delay(x, 2) > 1: at = t"])
    assert model.integrate([10])["at"] == pytest.approx([3])


def test_the_history_follows_an_initial_assignment_and_moves_with_a_set_value():
    sbml = document({}, rules=["x' = 0", "y = delay(x, 2)"], x=None, y=None)
    assignment = sbml.getModel().createInitialAssignment()
    assignment.setSymbol("x")
    assignment.setMath(formula("5 + t"))
    model = sbmlosc.load(sbml)
    assert model.integrate([0, 1, 3])["y"] == pytest.approx([3, 4, 5])
    assert model.with_values({"x": 10}).integrate([0, 1, 3])["y"] == pytest.approx([8, 9, 10])


@pytest.mark.parametrize("rules", [["x' = -delay(x, 3 - t)"], ["x' = 1", "y = delay(x, 3 - t)"]])
def test_a_negative_lag_is_an_error_that_gives_the_time(rules):
    with pytest.raises(
        sbmlosc.SolverError, match=r"past t = 3(\.0000\d)?\. The lag of delay.x.* negative"
    ):
        network({}, rules=rules, x=1, y=0).integrate([0, 10])


def test_the_past_that_is_kept_does_not_grow_with_the_run():
    flow = Flow(equation("x*(1 - delay(x, 2))", 0.5)._system, 1e-8, np.array([1e-12]))
    past, rooms = flow._loop.bdf.field.past, []
    for end in (100.0, 10_000.0):
        flow.states_at(np.array([end]))
        rooms.append(past.room)
    assert rooms[0] == rooms[1] < flow.steps_taken / 50


def test_births_from_an_earlier_generation_are_followed_through_a_deep_trough():
    rule = "x' = piecewise(-20*x, t < 5, 0) + piecewise(0, t < 7, 2*exp(1)*delay(x, 0.5))"
    found = network({"x": 1}, rules=[rule]).integrate([7, 50, 51])["x"]
    assert found[0] == pytest.approx(math.exp(-100), rel=1e-3)
    assert found[2] / found[1] == pytest.approx(math.exp(2), rel=1e-5)
