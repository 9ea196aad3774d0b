"""Populations that fall far below the solver's tolerance, against the same ODEs in logarithms."""

import numpy as np
import pytest
from models import codes, network
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sbmlosc
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales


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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("model", "end", "expected"),
    [
        ({"rules": ["x' = r*x"], "x": 1, "r": -1, "events": ["t > 60: r = 1"]}, 120, 1),
        ({"rules": ["x' = r*x", "r' = 0.01"], "x": 1e-3, "r": -1}, 200, 1e-3),
        ({"rules": ["x' = piecewise(99, t > 99, -1)*x"], "x": 1}, 100, 1),
        (
            {"rules": ["x' = (exp(-(t - 80)^2)*100/sqrt(pi) - 1)*x"], "x": 1},
            100,
            1,
        ),
    ],
    ids=["event", "slow passage", "short season", "narrow niche"],
)
def test_growth_that_comes_only_later(model, end, expected):
    assert network({}, **model).integrate([end])["x"] == approx([expected], rel=1e-4)


@pytest.mark.parametrize("dose", [4, 8])
def test_a_gompertz_tumour_regrows(dose):
    laws = ("-> X; 0.1*X*log(1000/X)", "X -> ; d*X")
    model = network({"X": 1000}, *laws, d=dose, events=["t > 50: d = 0"])
    depth = 10 * dose * (1 - np.exp(-5))
    times = np.array([50, 70, 100])
    expected = 1000 * np.exp(-depth * np.exp(-0.1 * (times - 50)))
    assert model.integrate(times)["X"] == approx(expected, rel=1e-4, abs=0)
    assert model.fixed_points()[0].values["X"] == approx(1000)


@pytest.mark.slow
def test_a_trickle_of_imported_cases_sets_the_bottom_of_the_trough():
    laws = ("-> S; 55", "S -> ; 5.5e-5*S", "S + I -> 2 I; 1.3e-6*S*I", "I -> ; I/7", "-> I; 1e-15")
    times = np.linspace(0, 6000, 61)
    truth = in_logarithms(
        lambda s, i: [55 / s - 5.5e-5 - 1.3e-6 * i, 1.3e-6 * s - 1 / 7 + 1e-15 / i],
        [999_990, 10],
        6000,
        t_eval=times,
    )
    solution = network({"S": 999_990, "I": 10}, *laws).integrate(times)
    assert np.log(solution["I"]) == approx(truth.y[1], abs=2e-3)


@pytest.mark.parametrize("stages", [2, 25])
def test_an_infection_with_stages_outlasts_a_lockdown(stages):
    names = [f"I{k}" for k in range(stages)]
    laws = [f"{a} -> {b}; {stages}*{a}" for a, b in zip(names, [*names[1:], ""], strict=True)]
    births = f"-> I0; piecewise(low, t < 20, 3)*({' + '.join(names)})"
    low = 0 if stages == 2 else 0.2
    model = network(dict.fromkeys(names, 1), *laws, births, low=low)
    passage = stages * (np.eye(stages, k=-1) - np.eye(stages))
    infection = np.outer(np.eye(stages)[0], np.ones(stages))
    trough = expm(20 * (passage + low * infection)).sum(axis=1)
    assert trough.max() < 1e-14
    expected = expm(10 * (passage + 3 * infection)) @ trough
    assert model.integrate([30])["I0"] == approx(expected[:1], rel=1e-3, abs=0)


def enriched(capacity):
    laws = ("-> N; N", f"N -> ; N*N/{1000 * capacity}", "N -> P; 3*N*P/(1000 + N)", "P -> ; P")
    return network({"N": 600, "P": 300}, *laws)


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [70, 110, 150])
def test_a_long_trough_is_not_rest(capacity):
    def rising(_, logs):
        return logs[0] - np.log(0.5)

    rising.direction = 1
    truth = in_logarithms(
        lambda n, p: [1 - n / capacity - 3 * p / (1 + n), 3 * n / (1 + n) - 1],
        [0.6, 0.3],
        20 * capacity,
        events=rising,
    )
    period = np.diff(truth.t_events[0])[-1]
    assert enriched(capacity).limit_cycle().period == approx(period, rel=1e-4)


def test_a_trough_past_floating_point_leaves_the_verdict_open():
    analysis = enriched(300).analyse(theory_only=True)
    assert analysis.verdict == "undecided" and "underflow" in codes(analysis)
    assert "200 powers of ten" in analysis.evidence


def test_a_competitor_that_is_excluded_leaves_no_doubt():
    laws = ("-> A; A", "A -> ; A*(A + B)/1000", "-> B; B", "B -> ; B*(2*A + B)/1000")
    analysis = network({"A": 100, "B": 100}, *laws).analyse(theory_only=True)
    assert analysis.verdict == "none" and "underflow" not in codes(analysis)


def test_a_law_with_no_value_at_zero_outlasts_an_extinction():
    laws = ("-> T; T", "T -> ; T*N", "-> N; 2*T^2/(h + T^2)", "N -> ; N")
    assert network({"T": 1, "N": 2}, *laws, h=0).integrate([2000])["N"] == approx([2])


def test_a_point_that_the_ode_does_not_reach_is_not_described(shared):
    analysis = sbmlosc.analyse(shared / "biomodels/BIOMD0000000888.xml", theory_only=True)
    assert analysis.fixed_point is None and "saddle" not in analysis.evidence
    assert analysis.reference["N"] == approx(312_564, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("number", [342, 452, 833, 888, 999])
def test_troughs_do_not_hold_up_signalling_networks(shared, number):
    model = sbmlosc.load(shared / f"biomodels/BIOMD{number:010}.xml")
    flow = Flow(model._system, 1e-8, 1e-12 * starting_scales(model._system), max_steps=20_000)
    assert flow.path(1e5)[0][-1] == 1e5


@pytest.mark.parametrize("inflow", [1e-14, 1e-20, 1e-40])
def test_a_trickle_far_below_the_tolerance_seeds_growth(inflow):
    end = np.log(1 / inflow)
    alone = network({"X": 0}, f"-> X; piecewise({inflow}, t > 50, 0)", "-> X; X")
    assert alone.integrate([50 + end])["X"] == approx([1], rel=1e-3)
    staged = network({"E": 0, "I": 0}, f"-> E; {inflow} + 1.1*I", "E -> I; 10*E", "I -> ; I")
    rates = np.array([[-10, 1.1, inflow], [10, -1, 0], [0, 0, 0]])
    assert staged.integrate([11 * end])["I"] == approx([expm(11 * end * rates)[1, 2]], rel=1e-3)


def test_a_seed_wins_a_race_that_is_over_within_the_first_step():
    laws = ("-> X; 1e-3", "S + X -> 2 X; 2e4*S*X", "S -> W; 4e5*S")
    wasted = network({"S": 1e8, "X": 0, "W": 0}, *laws).integrate([1])["W"]
    # X takes up half of S at the time log(1e8 / (1e-3 / 2e12)) / 2e12.
    assert wasted == approx([4e13 * np.log(2e23) / 2e12], rel=1e-3)


@pytest.mark.parametrize("hill", [1, 2])
@pytest.mark.parametrize("half", [1e-16, 1e-40])
def test_what_fades_is_resolved_for_as_long_as_it_drives_others(half, hill):
    law = f"X^{hill}/({half}^{hill} + X^{hill})"
    solution = network({"X": 1, "Y": 0}, "X -> ; X", f"-> Y; {law}").integrate([200])
    assert solution["Y"] == approx([np.log(1 / half)], rel=1e-4) and not solution.notes


def test_what_comes_to_drive_others_only_once_it_is_noise_gets_a_note():
    def solved(growth):
        laws = ("X -> ; X", f"-> Z; {growth}", "-> Y; X*Z")
        return network({"X": 1, "Z": 1, "Y": 0}, *laws).integrate([62])

    assert solved("Z")["Y"] == approx([62], rel=1e-4) and not solved("Z").notes
    assert "trough-not-followed" in codes(solved("piecewise(3*Z, t > 40, 0)"))


def test_births_that_share_a_law_with_a_trickle_are_births():
    laws = ("-> X; 1e-40 + X", "X -> ; d*X")
    model = network({"X": 1}, *laws, d=6, events=["t > 10: d = 0"])
    assert model.integrate([60])["X"] == approx([1], rel=1e-4)


def test_a_flow_that_only_reads_a_variable_is_no_birth_of_it(shared):
    system = sbmlosc.load(shared / "biomodels/BIOMD0000000438.xml")._system
    flow = Flow(system, 1e-8, np.full(10, 1e-12))
    flow.states_at(np.array([100.0]))
    assert flow.steps_taken < 1000
