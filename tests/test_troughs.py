"""Populations that fall far below the solver's tolerance, against the same ODEs in logarithms."""

import numpy as np
import pytest
from models import codes, network
from pytest import approx
from scipy.integrate import solve_ivp


def in_logarithms(per_capita, start, end, **options):
    return solve_ivp(
        lambda _, logs: per_capita(*np.exp(logs)),
        (0, end),
        np.log(start),
        method="DOP853",
        rtol=1e-11,
        atol=1e-11,
        max_step=end / 4000,
        **options,
    )


def test_an_infection_comes_back_on_time_from_1e_minus_60():
    laws = ("-> S; 55", "S -> ; 5.5e-5*S", "S + I -> 2 I; 1.3e-6*S*I", "I -> ; I/7")
    model, times = network({"S": 999_990, "I": 10}, *laws), np.linspace(0, 6000, 61)
    truth = in_logarithms(
        lambda s, i: [55 / s - 5.5e-5 - 1.3e-6 * i, 1.3e-6 * s - 1 / 7],
        [999_990, 10],
        6000,
        t_eval=times,
    )
    assert truth.y[1].min() < np.log(1e-55)
    assert np.log(model.integrate(times)["I"]) == approx(truth.y[1], abs=2e-3)
    point = model.fixed_points()[0]
    assert point.reached and point.values["S"] == approx(1 / 7 / 1.3e-6)


def test_so_does_one_with_a_latent_stage():
    laws = ("-> S; 55", "S -> ; 5.5e-5*S", "S -> E; 1.3e-6*S*I", "E -> I; E/4", "I -> ; I/7")
    times = np.linspace(0, 6000, 61)
    truth = in_logarithms(
        lambda s, e, i: [
            55 / s - 5.5e-5 - 1.3e-6 * i,
            1.3e-6 * s * i / e - 1 / 4,
            e / i / 4 - 1 / 7,
        ],
        [999_990, 1, 10],
        6000,
        t_eval=times,
    )
    assert truth.y[2].min() < np.log(1e-30)
    solution = network({"S": 999_990, "E": 1, "I": 10}, *laws).integrate(times)
    assert np.log(solution["I"]) == approx(truth.y[2], abs=2e-3)


def test_the_paradox_of_enrichment_has_a_cycle():
    def rising(_, logs):
        return logs[0] - np.log(0.5)

    rising.direction = 1
    truth = in_logarithms(
        lambda n, p: [1 - n / 25 - 3 * p / (1 + n), 3 * n / (1 + n) - 1],
        [0.6, 0.3],
        400,
        events=rising,
    )
    rules = ["n' = n*(1 - n/25) - 3*n*p/(1 + n)", "p' = 3*n*p/(1 + n) - p"]
    cycle = network({}, rules=rules, n=0.6, p=0.3).limit_cycle()
    assert cycle.period == approx(np.diff(truth.t_events[0])[-1], rel=1e-4)


def test_a_tumour_regrows_after_a_drug_is_withdrawn():
    model = network({"X": 1e3}, "-> X; X", "X -> ; d*X", d=11, events=["t > 10: d = 0"])
    assert model.integrate([10, 110])["X"] == approx([1e3 * np.exp(-100), 1e3], rel=1e-4, abs=0)


def test_a_fall_past_floating_point_is_an_extinction_with_a_note():
    solution = network({"X": 1e3}, "-> X; X", "X -> ; d*X", d=3, events=["t > 1e3: d = 0"])
    solution = solution.integrate([100, 5000])
    assert solution["X"] == approx([1e3 * np.exp(-200), 0], rel=1e-4, abs=0)
    assert "underflow" in codes(solution)


@pytest.mark.parametrize("death", ["X", "sqrt(X)"])
def test_what_cannot_grow_back_decays_as_usual(death):
    solution = network({"X": 100}, f"X -> ; {death}").integrate([1000])
    assert solution["X"] == approx([0], abs=1e-6) and not solution.notes
