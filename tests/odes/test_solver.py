"""The solver's parts: its order, its linear algebra, its bounded safeguards, and threads."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import scipy.sparse
from models import brusselator, codes, network
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import sbmlosc
from sbmlosc.odes._field import Field, equations_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._sparse_lu import Pattern, factor, solve
from sbmlosc.odes._variational import POINTS, propagate


def flow_of(model, rtol=1e-8, **options):
    system = model._system
    return Flow(system, rtol, np.full(len(system.network.moving), 1e-4 * rtol), **options)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_formula_has_its_order(order):
    circle = network({}, rules=["x' = -y", "y' = x"], x=1, y=0)
    steps, errors = [], []
    for rtol in (1e-6, 1e-8, 1e-10):
        flow = Flow(circle._system, 1e-14, np.full(2, rtol))
        flow._loop.bdf.highest_order = order
        x, y = flow.states_at(np.array([30.0]))[0]
        steps.append(flow.steps_taken)
        errors.append(math.hypot(x - math.cos(30), y - math.sin(30)))
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx(order, abs=0.4)


def test_the_variational_equation_and_its_adjoint_are_of_order_four():
    system = network({}, rules=["x' = -y - x/3", "y' = 2*x"], x=1, y=0)._system
    exact, errors = expm(4 * np.array([[-1 / 3, -1], [2, 0]])), []
    for steps in (10, 20):
        path = np.linspace(0, 4, POINTS * steps + 1), np.zeros((POINTS * steps + 1, 2))
        errors.append(np.abs(propagate(system, *path, np.eye(2)) - exact).max())
    assert math.log2(errors[0] / errors[1]) == approx(4, abs=0.2)
    assert propagate(system, *path, np.eye(2), adjoint=True) == approx(exact.T, abs=2 * errors[1])


def test_tangents_match_finite_differences_on_a_nonlinear_path():
    model = brusselator(30)
    system, (times, states) = model._system, flow_of(model).whole_path(9.0, points=POINTS)

    def end(shift):
        return flow_of(model, 1e-12, start=(0.0, system.state + shift)).states_at(times[-1:])[0]

    expected = np.transpose([(end(1e-3 * each) - end(-1e-3 * each)) / 2e-3 for each in np.eye(2)])
    assert propagate(system, times, states, np.eye(2)) == approx(expected, rel=1e-4)
    forward, backward = (
        propagate(system, times, states, np.ones(2), adjoint=adjoint, every_step=True)
        for adjoint in (False, True)
    )
    assert (forward * backward).sum(axis=1) == approx(expected.sum(), rel=1e-4)


@numba.njit
def factor_and_solve(lu, field):
    factor(lu, field.inputs, 0.3)
    solve(lu, field.noise)


@pytest.mark.parametrize("density", [0.0, 0.05, 0.3, 1.0])
def test_sparse_factors_match_a_dense_solve(density):
    random = np.random.default_rng(0)
    matrix = scipy.sparse.coo_array(-random.random((40, 40)) * (random.random((40, 40)) < density))
    x = random.random(40)
    expected = np.linalg.solve(np.eye(40) - 0.3 * matrix.toarray(), x)
    factors = Pattern(40, matrix.row, matrix.col).factors()
    factor_and_solve(factors, Field(inputs=matrix.data, noise=x))
    assert x == approx(expected, rel=1e-8)


def test_a_ring_keeps_its_factors_sparse():
    rows = np.arange(1000)
    assert Pattern(1000, rows, np.roll(rows, 1)).stored < 3000


def test_compiled_and_interpreted_slopes_agree_in_every_bit():
    law = "2 + sin(X)^2 + X^1.7/(1 + exp(Y)) + max(X, Y) + ln(1 + X) + piecewise(1, X < 2, sqrt(X))"
    model = network({"X": 1, "Y": 1}, f"-> Y; {law}", "Y -> X; 3*Y", "X -> ; X^2")
    interpreted, tape = model.integrate([1, 5])["X"], equations_of(model._system.network).slopes
    routine = tape.routine(model._system)
    before = routine.address
    tape.count_calls(routine, 10**9)
    assert routine.address != before
    assert np.array_equal(model.integrate([1, 5])["X"], interpreted)


HOUR = "(t - 24*floor(t/24))"


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("1 - t^8/(2^8 + t^8)", lambda t: 1 - t**8 / (2**8 + t**8)),
        ("t^60/(30^60 + t^60)", lambda t: t**60 / (30**60 + t**60)),
        (
            "tanh(50*(t - 41)) - tanh(50*(t - 41.2))",
            lambda t: np.tanh(50 * (t - 41)) - np.tanh(50 * (t - 41.2)),
        ),
        (
            f"piecewise({HOUR}/6, {HOUR} < 6, 1, {HOUR} < 18, (24 - {HOUR})/6)",
            lambda t: np.interp(t % 24, [0, 6, 18, 24], [0, 1, 1, 0]),
        ),
    ],
    ids=["falling Hill", "steep Hill", "narrow window", "daily ramps"],
)
def test_steep_inputs_cost_little(rate, function):
    flow = flow_of(network({"A": 0}, f"-> A; {rate}"), max_steps=3000)
    total = sum(quad(function, k, k + 1)[0] for k in range(100))
    assert flow.states_at(np.array([100.0]))[0] == approx([total], rel=1e-6) and not flow.notes


def test_bounds_that_never_close_are_given_up_with_a_note():
    rate = "piecewise(1, sin(t) <= sin(t + 1e-13) + 1e-12, 0)"
    solution = network({"A": 0}, f"-> A; {rate}").integrate([100])
    assert solution["A"] == approx([100]) and "pulses-sampled" in codes(solution)


def test_every_one_of_many_switches_is_located():
    model = network(
        {"A": 0}, "-> A; piecewise(1, x > 0.9, 0)", rules=["x' = -y", "y' = x"], x=0, y=-1
    )
    solution = model.integrate([100 * math.tau], rtol=1e-11)
    assert solution["A"] == approx([200 * math.acos(0.9)], rel=1e-5) and not solution.notes


def test_a_switch_that_flips_at_every_step_gets_a_note():
    rate = "piecewise(1, sin(1e6*x) > 0, 1 + 1e-9)"
    solution = network({"A": 0}, f"-> A; {rate}", rules=["x' = 1"], x=0).integrate([100])
    assert solution["A"] == approx([100]) and "switch-not-located" in codes(solution)


def test_complexes_that_start_at_zero_are_not_followed_as_troughs():
    names = [f"C{k}" for k in range(60)]
    laws = [f"{a} + L -> {b}; {a}*L" for a, b in zip(["R", *names], names, strict=False)]
    model = network({"R": 1, "L": 1, **dict.fromkeys(names, 0)}, *laws, "-> L; C59 + 0.1")
    states = flow_of(model, max_steps=1000).states_at(np.array([100.0]))

    def slopes(_, x):
        flows = np.delete(x, 1)[:-1] * x[1]
        return np.insert(np.append(0, flows) - np.append(flows, 0), 1, x[-1] + 0.1 - flows.sum())

    truth = solve_ivp(slopes, (0, 100), [1, 1, *[0] * 60], rtol=1e-10, atol=1e-13)
    assert states[0] == approx(truth.y[:, -1], rel=1e-5, abs=1e-9)


@pytest.mark.slow
def test_a_scan_on_threads_gives_the_serial_result_and_leaves_stdout_alone():
    model, values, stdout = (
        sbmlosc.load("epidemic").with_size(100),
        np.linspace(9, 12, 6),
        sys.stdout,
    )
    with ThreadPoolExecutor(3) as pool:
        threaded = model.scan("beta", values, executor=pool)
    assert sys.stdout is stdout and threaded.to_dict() == model.scan("beta", values).to_dict()
