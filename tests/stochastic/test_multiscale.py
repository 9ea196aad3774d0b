"""The multiscale method against closed forms, mostly of the limit of fast rates."""

import math

import numpy as np
import pytest
import scipy.stats
from models import assert_moments, codes, network
from pytest import approx

import sbmlosc

# The method takes half a minute to compile.
pytestmark = pytest.mark.slow

BRUSSELATOR = "X -> Y; 1.5*X", "X -> ; X", "2 X + Y -> 3 X; X^2*Y/1e4"
# From the master equation of the example brusselator.
DISTANCE, PERIOD = 32.882, 6.45


def runs_of(model, end, runs=3000):
    return model.simulate([end], runs=runs, seed=1, method="multiscale")


@pytest.mark.parametrize("rate", [1, 30, 100, 1e3, 1e9])
def test_a_fast_population_keeps_its_variance(rate):
    model = network({"A": 1000}, f"-> A; 1000*{rate}", f"A -> ; {rate}*A")
    assert_moments(runs_of(model, 20)["A"], 1000, 1000)


def test_a_fast_exchange_is_binomial_and_keeps_its_total():
    runs = runs_of(network({"A": 400, "B": 0}, "A -> B; 3e7*A", "B -> A; 1e7*B"), 1)
    assert_moments(runs["A"], 100, 75)
    assert runs["A + B"] == approx(400)


def test_few_slow_individuals_stay_whole_beside_many():
    model = network({"M": 4, "P": 4e6}, "-> M; 4", "M -> ; M", "-> P; 5e5*M", "P -> ; P/2")
    runs = runs_of(model, 16)
    assert (runs["M"] % 1 == 0).all()
    assert_moments(runs["M"], 4, 4)
    assert_moments(runs["P"], 4e6, 4e6 * (1 + 5e5 / 1.5))


def test_a_few_enzymes_that_bind_fast_die_one_by_one():
    binding = "E + S -> C; 1e4*E*S", "C -> E + S; 1e7*C"
    model = network({"E": 3, "C": 0, "S": 1000}, *binding, "E -> ; E", "C -> ; C")
    left = runs_of(model, 1)["E + C"].ravel()
    # Just after a death, one form may be a trace below 0, and is then recorded as 0.
    assert left == approx(np.rint(left), abs=0.01)
    expected = 3000 * scipy.stats.binom(3, 1 / math.e).pmf(range(4))
    assert scipy.stats.chisquare(np.bincount(np.rint(left).astype(int)), expected).pvalue > 1e-5


def test_a_critical_population_dies_out_as_often_as_it_should():
    dead = runs_of(network({"X": 200}, "-> X; 1000*X", "X -> ; 1000*X"), 0.2)["X"] == 0
    chance = (200 / 201) ** 200
    assert_moments(1.0 * dead, chance, chance * (1 - chance))


def test_a_flux_through_a_fleeting_species_is_not_slowed():
    branches = "A -> B; 1e7*A", "A -> C; 2e4*A", "B -> ; B", "C -> ; C"
    runs = runs_of(network({"A": 0, "B": 1000, "C": 0}, "-> A; 1002", *branches), 10)
    assert_moments(runs["B"], 1000, 1000)
    assert_moments(runs["C"], 2, 2)


SWITCH = "On -> Off; k*On", "Off -> On; k*Off"


@pytest.mark.parametrize(
    ("start", "fast", "law", "mean"),
    [
        ({"On": 2, "Off": 1}, SWITCH, "On*(On - 1)", 1.5),
        ({"On": 1, "Off": 1}, SWITCH, "On*Off", 0.5),
        ({"On": 2, "Off": 0}, SWITCH, "On^4/(1 + On^4)", 0.25 + 4 / 17),
        ({"Z": 0}, ("-> Z; k", "Z -> ; k*Z"), "Z^2", 2),
        ({"A": 1, "B": 1, "C": 0}, ("A + B -> C; k*A*B", "C -> A + B; k*C"), "C", 0.5),
        ({"A": 2, "B": 0, "C": 0}, ("A -> B; k*A", "B -> C; k*B", "C -> A; k*C"), "A*B", 2 / 9),
    ],
)
def test_laws_that_are_nonlinear_in_a_few_fast_copies(start, fast, law, mean):
    births = f"-> X; {50 / mean}*{law}"
    runs = runs_of(network(start | {"X": 50}, *fast, births, "X -> ; X", k=1e8), 4, runs=400)
    assert_moments(runs["X"], 50, 50)
    assert "bias-unbounded" not in codes(runs)


@pytest.mark.parametrize(("mean", "code"), [(0.1, "bias-unbounded"), (4, "bias-likely")])
def test_a_law_that_cannot_be_followed_is_named(mean, code):
    """At the mean of a Poisson count, its square is short by one part in 1 + mean."""
    chain = f"-> A; {mean}*1e10", "A -> B; 1e10*A", "B -> ; B"
    runs = runs_of(network({"A": 0, "B": 1e9, "X": 0}, *chain, "-> X; 1e3*A^2", "X -> ; X"), 4, 2)
    (note,) = (each for each in runs.notes if each.code == code)
    assert note.element == "A" and "reaction r4" in note.message


def test_a_fast_loop_that_comes_in_bursts_keeps_its_mean():
    """Each of A and B makes the other as fast as it is lost itself, so their sum wanders."""
    loop = "A -> ; 200*A", "-> B; 200*A", "B -> ; 200*B", "-> A; 200*B"
    model = network({"A": 3, "B": 3}, *loop, "-> A; 15", "-> B; 15", "A -> ; 5*A", "B -> ; 5*B")
    runs = runs_of(model, 20)
    # The sum is a branching process with immigration, which is negative binomial.
    assert_moments(runs["A"] + runs["B"], 6, 6 * 205 / 5)


def test_fast_fluctuations_can_pass_a_threshold():
    # Schlögl's model, started in its shallow well, which the mean would never leave.
    laws = "-> X; k*(24 + 0.06*X^2)", "X -> ; k*(2.2*X + 0.0004*X^3)"
    model = network({"X": 18}, *laws, k=1e3)
    exact, found = (model.simulate([2], runs=100, seed=1, method=m) for m in ("auto", "multiscale"))
    assert (exact["X"] > 50).mean() > 0.9 < (found["X"] > 50).mean()


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1e6*(1 + sin(5*t))", 1e6 * (4.2 - 0.2 * math.cos(20))),
        ("piecewise(2e7, t > 3 && t < 3.0001, 0)", 2000),
        ("1e5*exp(-((t - 3)/0.001)^2)", 100 * math.sqrt(math.pi)),
    ],
)
def test_rates_that_depend_on_time(rate, total):
    assert_moments(runs_of(network({"X": 0}, f"-> X; {rate}"), 4, 1000)["X"], total, total, 1e-3)


def test_events_are_located():
    events = ["X >= 500: X = 0, last = t", "t >= 1.2345; 0.5: stamp = t"]
    runs = runs_of(network({"X": 0}, "-> X; 1000", events=events, last=0, stamp=0), 2.2, 1000)
    assert (runs["stamp"] == 1.2345).all()
    assert_moments(runs["last"], 2, 0.002, 1e-3)


def test_a_step_does_not_pass_the_pole_of_a_saturated_switch():
    laws = "-> X; 1e5*(1 + sin(t))*(5000 - X)/(5020 - X)", "X -> ; 1e5*X/(20 + X)"
    runs = network({"X": 10}, *laws).simulate(
        np.arange(1.5, 60, math.pi), runs=50, seed=1, method="multiscale"
    )
    assert runs["X"][:, ::2].mean() == approx(4980, rel=0.002) and runs["X"][:, 1::2].max() < 5


def test_a_step_does_not_fall_far_back_from_a_pole():
    laws = "-> X; 1e5*(1 + sin(t))*(5000 - X)/(5020 - X)", "X -> ; 1e5*X/(20 + X)"
    times = 1.5 + math.tau * np.arange(10)
    runs = network({"X": 10}, *laws).simulate(times, runs=1000, seed=1, method="multiscale")
    # What is left of the 5000 is negative binomial.
    law = scipy.stats.nbinom(21, 1 - 4979 / 4999 / (1 + math.sin(1.5)))
    assert 5000 - runs["X"].mean() == approx(law.mean(), rel=0.1)


def test_a_flickering_inhibitor_does_not_drain_what_has_gone():
    """It is absent half of the time, and only then is X used up."""
    laws = "-> H; 300*ln(2)", "H -> ; 300*H", "-> X; 1e5", "X -> Y; 50*X/(1 + 1e4*H)"
    runs = runs_of(network({"H": 0, "X": 4000, "Y": 0}, *laws), 100, runs=500)
    assert runs["X"].min() > 0 and runs["X"].mean() == approx(1e5 / 25, rel=0.1)


def test_a_loop_that_only_a_whole_channel_holds_back_stays_bounded(shared):
    """One receptor turns into another by two channels. The loss may be whole and the gain not."""
    model = sbmlosc.load(shared / "biomodels/BIOMD0000000989.xml").with_size(10)
    runs = model.simulate(np.linspace(0, 2e4, 60), runs=256, seed=1, method="multiscale")
    assert runs.counts("Active_R2").max() < 1e5


def test_rare_large_bursts_do_not_shorten_the_steps():
    model = network({"X": 0, "Y": 0}, "-> 3000 X; 0.01", "X -> ; 1e-3*X", "-> Y; 1e6", "Y -> ; Y")
    runs = model.simulate([1e4], runs=2000, seed=1, method="multiscale")
    assert_moments(runs["X"], 3e4, 3e4 * 3001 / 2)


def test_stiff_rate_rules():
    model = network({"X": 0}, "-> X; k", rules=["k' = 1e8*(1000*exp(-t) - k)"], k=0)
    runs = runs_of(model, 2, 1000)
    assert runs["k"] == approx(1000 * math.exp(-2), rel=1e-3)
    assert_moments(runs["X"], *[1000 * (1 - math.exp(-2))] * 2)


def test_a_seed_fixes_each_path():
    model = network(
        {"X": 100, "Y": 150}, "-> X; 100*(1 + sin(t))", *BRUSSELATOR, events=["X > 150: Y = 9"]
    )
    many, few = (
        model.simulate([5, 10], runs=runs, seed=1, method="multiscale", workers=workers)
        for runs, workers in ((9, 2), (7, 1))
    )
    assert np.array_equal(many["X"][:7], few["X"])


@pytest.mark.parametrize(
    ("births", "options"),
    [
        ("100*On^1.3/(1 + On)", {}),
        ("100*(150 - X)/(170 - X)*(1 + sin(t))", {}),
        ("piecewise(200, t % 3 < 1, 5)", {}),
        ("1e4/(50 + delay(X, 2))", {}),
        ("k", {"rules": ["k' = Y - 2*k"], "k": 50}),
        ("100", {"events": ["X > 120: Y = 9", "X < 40: X = 90"]}),
    ],
)
def test_a_path_does_not_depend_on_the_runs_in_the_other_lanes(births, options):
    start = {"X": 100, "Y": 150, "On": 1, "Off": 1}
    sites = "On -> Off; 1e5*On", "Off -> On; 1e5*Off", "-> On; 0.5", "On -> ; 0.4*On"
    model = network(start, f"-> X; {births}", *BRUSSELATOR, *sites, **options)
    together, alone = (
        model.simulate(
            np.linspace(0, 30, 41), runs=19, seed=1, method="multiscale", workers=workers
        )
        for workers in (1, 19)
    )
    assert np.array_equal(together._states, alone._states)
    assert np.array_equal(together.events, alone.events)


@pytest.mark.parametrize(
    ("start", "births"),
    [({"On": 1, "Off": 0}, "200*On"), ({"On": 2, "Off": 1}, "100*On*(On - 1)/1.5")],
)
def test_a_stiff_brusselator_is_sampled_with_its_bias_in_the_interval(start, births):
    model = network(start | {"X": 100, "Y": 150}, *BRUSSELATOR, *SWITCH, f"-> X; {births}", k=1e7)
    # A site that is named is not averaged away, so the method itself has to deal with it.
    about = {"X": 100, "Y": 150, "On": (start["On"] + start["Off"]) / 2}
    found = model.sample_oscillation(pair=("X", "Y"), about=about, seed=1, max_error=0.1)
    assert found.method == "multiscale" and {"bias-measured", "budget-approximate"} <= set(
        codes(found)
    )
    assert found.distance.mean == approx(DISTANCE, rel=0.04)
    assert abs(found.period.mean - PERIOD) < 2 * found.period.error < 0.2 * PERIOD


def test_a_very_large_population_agrees_with_linear_noise():
    model = sbmlosc.load("epidemic").with_size(1e12)
    found = model.sample_oscillation(seed=1)
    assert found.method == "multiscale"
    assert found.distance.mean == approx(173.7e6, rel=0.04)
    assert found.period.mean == approx(1 / 0.330, rel=0.03)
