"""Sample paths against closed forms. A mean may be off by 4.5 standard errors, 1 time in 150,000."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
from models import assert_moments, codes, network, repressilator
from pytest import approx

import sbmlosc
from sbmlosc.stochastic.methods._choice import METHODS

EXACT = [name for name, each in METHODS.items() if each.exact]
APPROXIMATE = [name for name, each in METHODS.items() if not each.exact]


@pytest.mark.parametrize("method", EXACT)
def test_decay_is_binomial(method):
    runs = network({"X": 60}, "X -> ; X").simulate([0.7, 1e3], runs=20_000, seed=1, method=method)
    law, edges = scipy.stats.binom(60, math.exp(-0.7)), np.array([-1, *range(21, 39), 60]) + 0.5
    observed = np.histogram(runs["X"][:, 0], edges)[0]
    assert scipy.stats.chisquare(observed, 20_000 * np.diff(law.cdf(edges))).pvalue > 1e-5
    assert (runs.events == 60).all() and runs.exact


@pytest.mark.slow
@pytest.mark.parametrize("method", EXACT + APPROXIMATE)
def test_gene_expression_moments(method):
    model = network({"M": 40, "P": 400}, "-> M; 40", "M -> ; M", "-> P; 5*M", "P -> ; P/2")
    runs = model.simulate([16], runs=2000, seed=2, method=method)
    allowance = 0.01 if method in APPROXIMATE else 0.0
    assert_moments(runs["M"], 40, 40, allowance)
    assert_moments(runs["P"], 400, 400 * (1 + 5 / 1.5), allowance)
    assert (
        ("approximate-method" in codes(runs))
        == (method in APPROXIMATE)
        == ("approximate" in repr(runs))
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", APPROXIMATE)
def test_leaping_keeps_an_oscillators_amplitude_and_its_totals(method):
    model = sbmlosc.load("epidemic").with_size(1e4)
    noise, runs = model.linear_noise(), model.simulate([40], runs=3000, seed=3, method=method)
    assert_moments(runs.counts("S") - noise.mean("S") + 1000, 1000, noise.variance("S"), 0.02)
    closed = sbmlosc.simulate("enzyme", [1, 5, 1e3], runs=50, seed=1, method=method)
    assert closed["E + C"] == approx(closed["E + C"][0, 0]) and closed["E"].min() >= 0


@pytest.mark.parametrize("method", EXACT)
def test_a_seed_fixes_each_path(method):
    model, coarse, fine = repressilator(1.37), np.linspace(0, 8, 3), np.linspace(0, 16, 129)
    many = model.simulate(fine, runs=37, seed=5, method=method, workers=2)
    for runs, options in (
        (1, {}),
        (2, {}),
        (20, {"workers": 1}),
        (37, {"executor": ThreadPoolExecutor(3)}),
    ):
        few = model.simulate(coarse, runs=runs, seed=5, method=method, **options)
        assert np.array_equal(few["PX"], many["PX"][:runs, :65:32])
    assert not np.array_equal(model.simulate(fine, seed=6, method=method)["PY"][0], many["PY"][0])


def test_a_seed_fixes_hybrid_paths_and_an_unseeded_run_tells_its_seed():
    model = network(
        {"A": 5},
        "-> A; k*(1 + sin(t))",
        "A -> ; A",
        rules=["k' = A - k"],
        events=["A > 9; 0.1: A = 2"],
        k=5,
    )
    fine = model.simulate(np.linspace(0, 6, 61), runs=9)
    coarse = model.simulate(fine.times[[30]], runs=4, seed=fine.seed)
    assert np.array_equal(coarse["A + k"][:, 0], fine["A + k"][:4, 30])


@pytest.mark.parametrize(
    "law",
    [
        "c*(k*A - k*B)",
        "c*k*A - c*k*B",
        "(A - B)/(1 + c)",
        "k*A*(1 - B/A)/(c + (A + B)/100)",
        "net(A, B)*c",
        "flux",
        "piecewise(A - B, c > 0, 0)",
        "-(B - A)*c",
    ],
)
def test_a_reversible_law_is_two_channels(law):
    model = network(
        {"A": 100, "B": 0},
        f"A <-> B; {law}",
        functions=["net = lambda(x, y, x - y)"],
        rules=["flux = k*(A - B)"],
        c=2,
        k=3,
        flux=0,
    )
    runs = model.simulate([15], runs=3000, seed=1)
    assert_moments(runs["A"], 50, 25)
    assert model.linear_noise().variance("A") == approx(25) and not codes(runs)


def test_a_difference_that_is_a_population_stays_whole():
    binding = network({"L": 50, "C": 0}, "L <-> C; 0.02*L*(20 - C)", "C -> L; C")
    assert binding.generator("C^2").subs({"L": 45, "C": 5}) == approx(0.02 * 45 * 15 * 11 - 5 * 9)
    sites = network({"C": 0}, "<-> C; 3*(100 - C) - C")
    assert_moments(sites.simulate([5], runs=3000, seed=1)["C"], 75, 100 * 0.75 * 0.25)


def test_a_law_that_cannot_be_split_goes_by_its_sign():
    runs = network({"A": 100, "B": 0}, "A <-> B; sin((A - B)/100)").simulate([1e4], runs=8, seed=1)
    assert (runs["A"] == 50).all() and "direction-by-sign" in codes(runs)


@pytest.mark.parametrize(
    "method", [*EXACT, "tau-leaping", pytest.param("multiscale", marks=pytest.mark.slow)]
)
def test_counts_never_go_negative(method):
    pairs = network({"X": 7, "Y": 0}, "X + X -> Y; X^2").simulate(
        [1e3], runs=40, seed=1, method=method
    )
    assert (pairs["X"] == 1).all() and (pairs["Y"] == 3).all()
    assert (
        network({"X": 7}, "X -> ; 5").simulate([1e3], runs=40, seed=1, method=method)["X"] == 0
    ).all()


def test_falling_factorials():
    model = network({"X": 2}, "2 X -> ; X^2", reading={"falling_factorials": True})
    assert_moments(
        model.simulate([0.5], runs=8000, seed=1)["X"] / 2, 1 / math.e, (1 - 1 / math.e) / math.e
    )


@pytest.mark.parametrize(
    ("start", "count", "noted"), [(24.999999999999996, 25, False), (24.4, 24, True)]
)
def test_rounding(start, count, noted):
    runs = network({"X": start}, "X -> ; X").simulate([0])
    assert runs["X"] == count and ("counts-rounded" in codes(runs)) == noted


@pytest.mark.slow
@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("law", "state"),
    [("1/(3 - X)", "infinite"), ("sqrt(2.5 - X)", "NaN")],
)
def test_bad_rates_are_reported(method, law, state):
    with pytest.raises(sbmlosc.SolverError, match=rf"reaction r2 is {state} .* at t = \d"):
        network({"X": 0}, "-> X; 1", f"-> X; {law}").simulate([100], runs=5, seed=1, method=method)


def test_a_rate_that_only_rounds_below_zero_is_no_fault():
    model = network({"X": 0}, "-> X; 0.3 - 0.1*X")
    assert (model.simulate([1e4], runs=4, seed=1)["X"] == 3).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_irreversible_rate_that_turns_negative_runs_backwards(method):
    model = network({"X": 3000}, "-> X; 1000", "-> X; -X*abs(1 - X)/(X - 1)")
    runs = model.simulate([15], runs=200, seed=1, method=method)
    assert_moments(runs["X"], 1000, 1000)
    assert "negative-rate" in codes(runs)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*EXACT, "multiscale"])
def test_a_loss_runs_backwards_even_when_there_is_nothing_to_lose(method):
    runs = network({"X": 0}, "X -> ; X - 20").simulate([1], runs=2000, seed=1, method=method)
    filled = 1 - np.exp(-1)
    assert_moments(runs["X"], 20 * filled, 20 * filled * (1 - filled))
    assert "negative-rate" in codes(runs)


@pytest.mark.parametrize("size", [3, 7, 49, 1.1])
def test_a_falling_factorial_is_not_negative_by_rounding(size):
    model = network({"X": 7 / size}, "3 X -> ; X^3", reading={"falling_factorials": True})
    model = model.with_size(size)
    runs = model.simulate([1e9], runs=4, seed=1)
    assert (runs.counts("X") == 1).all() and "negative-rate" not in codes(runs)
    assert model.master_equation().stationary().mean("X") == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*EXACT, "multiscale"])
def test_a_law_that_is_zero_over_zero_takes_its_limit(method):
    laws = "-> X; 3*A/(A + B)", "-> Y; A*B/(A + B)"
    runs = network({"A": 0, "B": 0, "X": 0, "Y": 0}, *laws, "A -> B; A")
    runs = runs.simulate([2], runs=2000, seed=1, method=method)
    assert_moments(runs["X"], 3, 3)
    assert (runs["Y"] == 0).all() and "law-limit" in codes(runs)


def test_a_gain_minus_a_loss_is_flagged_unless_it_is_split():
    laws = {"X": 30}, "-> X; 2*X*(1 - X/100)"
    assert "law-cancels" in codes(network(*laws).simulate([1], seed=1))
    assert "law-cancels" in codes(network(*laws).jumps(1, seed=1))
    model = network({"X": 30}, "-> X; 10 - X", reading={"all_reversible": True})
    runs = model.simulate([15], runs=3000, seed=1)
    assert_moments(runs["X"], 10, 10)
    assert "law-cancels" not in codes(runs)


@pytest.mark.parametrize(
    ("law", "method"),
    [
        ("X", "direct"),
        ("X^2", "direct"),
        ("X^2", "rejection"),
        ("X*(1 + t)", "auto"),
        ("X^2", "langevin"),
        pytest.param("X^2", "multiscale", marks=pytest.mark.slow),
    ],
)
def test_explosions_are_reported(law, method):
    with pytest.raises(sbmlosc.SolverError, match=r"(?s)(?=.*explod)(?=.*reaction r1)(?=.*t = \d)"):
        network({"X": 10}, f"-> X; {law}").simulate([100], seed=1, method=method)


@pytest.mark.slow
def test_events_that_pile_up_are_no_explosion():
    pytest.importorskip("antimony")
    ball = "h' = v; v' = -9.8; h = 1; v = 0; -> X; 1; X = 0; at (h < 0): v = -v/2, h = 0"
    # The bounces end at 3 √(2 / 9.8).
    with pytest.raises(sbmlosc.SolverError, match=r"past t = 1\.355.*keeps flipping"):
        sbmlosc.simulate(ball, [0, 5], seed=1)


def test_growth_that_levels_off_is_no_explosion():
    runs = network({"X": 10}, "-> X; X", "X -> ; X^2/1e6").simulate([16], seed=1)
    assert runs["X"] == approx(1e6, rel=0.05)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("10*t", 80),
        ("10*(1 + sin(5*t))", 42 - 2 * math.cos(20)),
        ("piecewise(2e5, t > 3 && t < 3.0001, 0)", 20),
        ("1e4*exp(-((t - 3)/0.001)^2)", 10 * math.sqrt(math.pi)),
    ],
)
def test_rates_that_depend_on_time_are_exact(rate, total):
    assert_moments(
        network({"X": 0}, f"-> X; {rate}").simulate([4], runs=4000, seed=1)["X"], total, total
    )


def test_a_rate_that_time_turns_negative():
    runs = network({"X": 100}, "-> X; 5 - t").simulate([10], runs=2000, seed=1)
    assert_moments(runs["X"], 100, 25)
    assert "negative-rate" in codes(runs)


def test_events_fire_after_jumps_and_at_exact_times():
    events = ["X >= 3: X = 0, first = first + t*(first == 0)", "t >= 1.2345; 0.5: stamp = t"]
    runs = network({"X": 0}, "-> X; 2", events=events, first=0, stamp=0).simulate(
        [1.7344, 1.7346, 30], runs=3000, seed=1
    )
    assert runs["X"].max() == 2 and (runs["stamp"] == [0, 1.2345, 1.2345]).all()
    assert_moments(runs["first"][:, -1], 1.5, 0.75)


def test_rate_rules_move_between_jumps():
    model = network(
        {"X": 0},
        "-> X; k",
        rules=["k' = -k", "area' = X"],
        events=["k < 10: when = t"],
        k=20,
        area=0,
        when=0,
    )
    runs = model.simulate([0.3, 2], runs=3000, seed=1)
    assert runs["k"] == approx(np.tile(20 * np.exp([-0.3, -2]), (3000, 1)), rel=1e-5)
    assert runs["when"][:, 1] == approx(math.log(2), rel=1e-5)
    assert_moments(runs["X"][:, 1], *[20 * (1 - math.exp(-2))] * 2)
    assert_moments(runs["area"][:, 1], 20 * (1 + math.exp(-2)), 20 * (2 - 2 * math.exp(-2)))


def test_rate_rules_alone_need_inferred_reactions():
    lines = {"rules": ["a' = 3*(b - a)", "b' = 3*a - 3*b"], "a": 100, "b": 0}
    with pytest.raises(sbmlosc.UnsupportedError, match="infer-reactions"):
        network({}, **lines).simulate([1])
    runs = network({}, reading={"infer_reactions": True}, **lines).simulate([5], runs=3000, seed=1)
    assert (runs["a + b"] == 100).all() and "inferred-reactions" in codes(runs)
    assert_moments(runs["a"], 50, 25)


def test_size_scales_the_noise():
    model = network({"A": 2.0}, "-> A; 2*cell", "A -> ; A*cell", volume=0.5, unit="mole").with_size(
        400
    )
    runs = model.simulate([10], runs=3000, seed=1)
    assert_moments(runs.counts("A"), 400, 400)
    assert runs["A"] == approx(runs.counts("A") / 200)


def test_rejection_with_long_jumps_and_rates_far_apart():
    """Each species is born alone or with the others, at rates that span more than 16 groups."""
    rates = {f"X{k}": 1e3 / 3**k for k in range(13)}
    together = f"-> {' + '.join(list(rates)[:6])}; 50"
    births = [f"-> {name}; {rate}" for name, rate in rates.items()]
    model = network(dict.fromkeys(rates, 0), together, *births, "X0 -> ; 2*X0")
    runs = model.simulate([0.5, 5], runs=4000, seed=1, method="rejection")
    assert_moments(runs["X0"][:, 0], *[525 * (1 - math.exp(-1))] * 2)
    for k in range(1, 13):
        assert_moments(runs[f"X{k}"][:, 1], *[5 * (rates[f"X{k}"] + 50 * (k < 6))] * 2)


@pytest.mark.slow
def test_a_large_network_takes_the_rejection_method():
    size = 150
    ring = [f"X{k} -> X{(k + 1) % size}; {1 + k % 3}*X{k}" for k in range(size)]
    runs = network(
        {f"X{k}": 0 for k in range(size)},
        *ring,
        *(f"<-> X{k}; {6 / (1 + k % 3)} - X{k}" for k in range(size)),
    ).simulate([10], runs=200, seed=1)
    assert runs.method == "rejection"
    assert_moments([runs[f"X{k}"] for k in range(1, size, 3)], 3, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"runs": 2.5}, "runs"),
        ({"seed": -1}, "seed"),
        ({"method": "dirct"}, "'direct'"),
        ({"workers": 0}, "workers"),
        ({"runs": 10**12}, "GB"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sbmlosc.UsageError, match=message):
        sbmlosc.simulate("decay", [1], **options)


def test_methods_refuse_what_they_cannot_do():
    with pytest.raises(sbmlosc.UnsupportedError, match="event e1"):
        network({"X": 1}, "X -> ; X", events=["t > 1: X = 5"]).simulate([2], method="direct")
    with pytest.raises(sbmlosc.UnsupportedError, match="one by one"):
        sbmlosc.load("decay").with_size(1e20).simulate([1])


def test_tables():
    runs = sbmlosc.simulate("epidemic", [0, 1, 2], runs=2, seed=1)
    assert (
        runs.to_pandas().loc[(1, 2.0), "I"]
        == runs.to_xarray()["I"].sel(run=1, time=2)
        == runs["I"][1, 2]
    )
    assert sbmlosc.integrate("epidemic", [0, 1]).to_pandas()["S"][0.0] == 4080


def test_the_planner_takes_a_new_method_by_its_traits(monkeypatch):
    cheap = METHODS["langevin"]._replace(name="cheap", cost=lambda load: 1.0, refinable=True)
    monkeypatch.setitem(METHODS, "multiscale", cheap._replace(refinable=False))
    monkeypatch.setitem(METHODS, "cheap", cheap)
    sampled = sbmlosc.load("epidemic").with_size(1e4).sample_oscillation(seed=1, max_error=0.2)
    assert sampled.method == "cheap" and "approximate-method" in codes(sampled)


@pytest.mark.slow
def test_a_pilot_that_runs_out_of_time_gives_way_to_a_cheaper_method(monkeypatch):
    monkeypatch.setitem(METHODS, "direct", METHODS["direct"]._replace(cost=lambda load: 3e4))
    model = sbmlosc.load("brusselator").with_size(1e5)
    sampled = model.sample_oscillation(seed=1, max_error=0.2, budget=5)
    assert sampled.method == "multiscale" and "out-of-time" in codes(sampled)
    assert sampled.distance.mean == approx(35.69 * 1e5**0.5, rel=0.1)


def test_max_events_holds_for_short_runs_too():
    with pytest.raises(sbmlosc.SolverError, match="more than 10 events"):
        sbmlosc.simulate("brusselator", [1], seed=1, max_events=10)
