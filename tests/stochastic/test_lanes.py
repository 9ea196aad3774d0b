"""The lanes' loop and its windows of time, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from models import assert_moments, codes, network
from pytest import approx

import sbmlosc
from sbmlosc.attractors._size_rule import sized
from sbmlosc.codegen._graph import Graph, evaluate
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.stochastic import _batch
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._job import Halt, Job
from sbmlosc.stochastic.methods import _lanes
from sbmlosc.stochastic.methods._lanes import ListedJumps

RARE = 1e-5


def assert_follows(sample, law):
    """By chi-squared, on up to twenty classes of about the same probability."""
    edges = np.unique(law.ppf(np.linspace(0, 1, 21)[1:-1]))
    expected = len(sample) * np.diff([0, *law.cdf(edges), 1])
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert scipy.stats.chisquare(observed, expected).pvalue > RARE


def job_for(model, times, method="thinning", **options):
    system = sized(model._system)
    recorded = tuple(range(len(system.state)))
    return Job(system, np.array(times, dtype=float), 3, method, recorded, **options)


def busy_model(t="t", **extra):
    return network(
        {"A": 20, "B": 5},
        f"-> A; k*(1.2 + sin(3*{t}))",
        f"A -> B; A*piecewise(2, {t} - floor({t}) < 0.3, 0.5)",
        f"2 B -> ; 0.1*B^1.7*exp(-{t}/9)",
        events=[
            f"A > 25 + 5*cos({t}); 0.2: A = A/2",
            f"sin(2*{t}) > 0.5: k = 70 - k",
            "B > 16: B = 3",
        ],
        k=30,
        **extra,
    )


def test_waits_are_exponential_and_say_nothing_of_the_channel():
    path = network({"X": 0, "Y": 0}, "-> X; 1", "-> Y; 3").jumps(5e4, seed=1)
    waits = np.diff(path.times, prepend=0)
    for channel, share in (("r1", 0.25), ("r2", 0.75)):
        own = path.channels == channel
        assert scipy.stats.binomtest(own.sum(), len(own), share).pvalue > RARE
        assert_follows(waits[own], scipy.stats.expon(scale=0.25))
        assert_follows(waits[1:][own[:-1]], scipy.stats.expon(scale=0.25))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.5, 20, 3000])
def test_forced_immigration_and_death_is_poisson(scale):
    model = network(
        {"X": 0, "Y": 0},
        f"-> X; {scale}*(1 + sin(4*t))",
        "X -> Y; X*(1 + cos(3*t))",
        "Y -> ; Y*piecewise(3, t - floor(t) < 0.25, 0)",
    )

    def means(t, m):
        moved, lost = m[0] * (1 + math.cos(3 * t)), 3 * m[1] * (t % 1 < 0.25)
        return [scale * (1 + math.sin(4 * t)) - moved, moved - lost]

    times = [1.1, 2.6]
    exact = scipy.integrate.solve_ivp(means, (0, 2.6), [0, 0], t_eval=times, max_step=1e-3).y
    runs = model.simulate(times, runs=2000 if scale > 100 else 30_000, seed=1)
    for name, row in zip("XY", exact, strict=True):
        for column, mean in enumerate(row):
            assert_follows(runs[name][:, column], scipy.stats.poisson(mean))


def test_a_window_fitted_to_one_individual_serves_thousands():
    runs = network({"X": 1}, "-> X; X*(2 + 2*sin(t))").simulate([2], runs=10_000, seed=1)
    assert_follows(runs["X"][:, 0], scipy.stats.geom(math.exp(2 * math.cos(2) - 6)))


def test_a_trigger_on_a_count_and_time_fires_at_the_first_moment():
    events = ["X >= 4 && t > 1.5: first = t", "X < 2*t - 1 && late == 0: late = t"]
    model = network({"X": 0}, "-> X; 2", events=events, first=0, late=0)
    runs = model.simulate([40], runs=20_000, seed=1)
    first, late, arrival = runs["first"][:, 0], runs["late"][:, 0], scipy.stats.gamma(4, scale=0.5)
    waited = first <= np.nextafter(1.5, 2)
    assert first.min() > 1.5
    assert scipy.stats.binomtest(waited.sum(), len(first), arrival.cdf(1.5)).pvalue > RARE
    assert_follows(arrival.sf(first[~waited]) / arrival.sf(1.5), scipy.stats.uniform())
    # The line 2t - 1 overtakes a count of n at t = (n + 1) / 2, with Borel's law for n + 1.
    assert 2 * late == approx(np.rint(2 * late), abs=1e-12)
    for n in range(1, 5):
        chance = math.exp(-n) * n ** (n - 1) / math.factorial(n)
        assert (
            scipy.stats.binomtest((np.rint(2 * late) == n).sum(), len(late), chance).pvalue > RARE
        )


def test_each_lane_keeps_its_own_delayed_events():
    events = ["X > 0; 1.5: stamp = t", "X > 0: X = 0"]
    runs = network({"X": 0}, "-> X; 6", events=events, stamp=0).simulate([5], runs=5000, seed=1)
    assert_follows(3.5 - runs["stamp"][:, 0], scipy.stats.expon(scale=1 / 6))


def test_a_rules_curve_outlives_the_jumps_that_do_not_bend_it():
    laws = ("-> X; 300*k", "-> Y; 2")
    model = network({"X": 0, "Y": 0}, *laws, rules=["k' = -k", "area' = Y"], k=1, area=0)
    runs = model.simulate([2], runs=3000, seed=1)
    assert_follows(runs["X"][:, 0], scipy.stats.poisson(300 * (1 - math.exp(-2))))
    assert runs["k"] == approx(math.exp(-2), rel=1e-5)
    # A lone jump of Y comes at a uniform time.
    assert_follows(runs["area"][runs["Y"] == 1], scipy.stats.uniform(0, 2))


def test_a_rule_passes_a_threshold_by_less_than_it_can_be_rounded():
    model = network({"X": 0}, "-> X; V", rules=["V' = V/50"], events=["V > 2: V = 1"], V=1)
    cycle = 50 * math.log(2)
    runs = model.simulate([3.5 * cycle], runs=2000, seed=1)
    assert runs["V"] == approx(2**0.5, rel=1e-5)
    assert_follows(runs["X"][:, 0], scipy.stats.poisson(50 * (2 + 2**0.5)))


@pytest.mark.parametrize(
    ("rule", "total"),
    [
        ("piecewise(1e3, t > 1 && t < 1.001, 0)", 1),
        ("1e3*exp(-((t - 3)/0.001)^2)", math.sqrt(math.pi)),
        ("floor(t)", 6),
    ],
)
def test_a_rule_misses_no_pulse_or_switch(rule, total):
    runs = network({"X": 0}, "-> X; 2", rules=[f"k' = {rule}"], k=0).simulate([4], runs=9, seed=1)
    assert runs["k"] == approx(total, rel=1e-5)


def test_a_rule_and_a_rate_read_each_lanes_own_past():
    model = network(
        {"X": 0, "Y": 0}, "-> X; 400", "-> Y; delay(X, 3)", rules=["area' = delay(X, 3)"], area=0
    )
    runs = model.simulate([3, 3.5], runs=500, seed=1)
    assert not runs["Y"][:, 0].any()
    # Given its own area, a run's Y is Poisson.
    area = runs["area"][:, 1]
    assert_follows(area, scipy.stats.norm(50, math.sqrt(400 / 24)))
    assert_moments((runs["Y"][:, 1] - area) / np.sqrt(area), 0, 1)


@pytest.mark.slow
def test_a_rule_that_keeps_time_gives_the_same_law_as_time():
    timed, ruled = (
        busy_model(clock, **extra).simulate([1.3, 4], runs=4000, seed=seed)
        for seed, (clock, extra) in enumerate([("t", {}), ("s", {"rules": ["s' = 1"], "s": 0})])
    )
    for ours, theirs in ((timed[name], ruled[name]) for name in ("A", "B", "A*B")):
        assert scipy.stats.ks_2samp(ours, theirs).pvalue.min() > RARE
    assert scipy.stats.ttest_ind(timed.events, ruled.events).pvalue > RARE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "extra"),
    [
        ("direct", {}),
        ("thinning", {}),
        ("thinning", {"t": "s", "rules": ["s' = delay(B, 1)/9"], "s": 0}),
    ],
)
def test_a_path_depends_on_no_lane_pause_or_output_time(method, extra, monkeypatch):
    def build():
        plain = network({"A": 20, "B": 5}, "-> A; 30", "A -> B; A", "2 B -> ; 0.1*B^1.7")
        model = plain if method == "direct" else busy_model(**extra)
        tracked = {"pairs": ((0, 1),), "references": np.array([[18.0, 10.0]])}
        return job_for(model, np.linspace(0, 6, 97), method, **tracked)

    job = build()
    many = run_batch(job, range(70))
    others = [
        (runs, run_batch(replace(job, times=job.times[::32]), runs))
        for runs in (range(69, 70), range(3, 8))
    ]
    monkeypatch.setattr(_batch, "_QUANTUM_NANOSECONDS", 1)
    monkeypatch.setattr(_lanes, "register_lanes", lambda: 8)
    monkeypatch.setattr(_lanes, "lane_jumps", ListedJumps)
    others.append((range(40), run_batch(replace(build(), times=job.times[::32]), range(40))))
    for runs, few in others:
        assert np.array_equal(few.states, many.states[runs, ::32])
        assert np.array_equal(few.polar, many.polar[runs, ::32])
        assert np.array_equal(few.jump_counts, many.jump_counts[runs])


def test_the_log_holds_the_jumps_and_no_more():
    model = network({"X": 0}, "-> X; 9*(1 + sin(t))", "X -> ; X*t/5")
    path, run = model.jumps(30, seed=2), model.simulate([30], seed=2)
    births, deaths = (np.sum(path.channels == name) for name in ("r1", "r2"))
    assert births - deaths == run["X"][0, 0] and len(path) == births + deaths == run.events[0]
    assert (np.diff(path.times) > 0).all()


def test_a_halt_waits_for_the_events_of_its_moment():
    model = network({"X": 1}, "X -> ; 2*t*X", events=["X < 1 && t < 1: X = 1"])
    ended = run_batch(job_for(model, [50], halts=(Halt((0,)),)), range(5000)).ended_at
    assert_follows(ended**2 - 1, scipy.stats.expon())


def test_steps_that_are_large_or_not_whole():
    model = network({"X": 0, "Y": 0, "N": 0}, "-> 0.25 X + 1e15 Y + N; 2*t")
    runs = model.simulate([1], runs=5000, seed=1)
    assert (runs["X"] == runs["N"] / 4).all() and runs["Y"] == approx(1e15 * runs["N"])
    assert_follows(runs["N"][:, 0], scipy.stats.poisson(1))


def test_powers_of_one_count_share_its_logarithm():
    exponents = {"a": 2, "b": 0.3, "c": -1.5, "d": -0.7}
    laws = (f"-> {name.upper()}; X^{name}" for name in exponents)
    model = network({"X": 3, "A": 0, "B": 0, "C": 0, "D": 0}, *laws, "X -> ; 1e-99*X", **exponents)
    runs = model.simulate([20], runs=2000, seed=1)
    for name, exponent in exponents.items():
        assert_follows(runs[name.upper()][:, 0], scipy.stats.poisson(20 * 3**exponent))


@pytest.mark.parametrize(
    ("law", "state"),
    [("sqrt(2 - t)", "NaN"), ("1/(3 - X)", "infinite")],
)
def test_bad_rates_within_windows(law, state):
    with pytest.raises(sbmlosc.SolverError, match=f"r2 is {state}"):
        network({"X": 0}, "-> X; t/9", f"-> X; {law}").simulate([50], runs=9, seed=1)


def test_a_rate_that_turns_negative_within_a_window_runs_backwards():
    runs = network({"X": 0}, "-> X; t/9", "-> X; (3.5 - X)*(1 + t)").simulate([50], runs=9, seed=1)
    assert "negative-rate" in codes(runs) and runs["X"].max() < 8


def test_an_event_may_mend_a_state_whose_rate_is_bad():
    model = network({"X": 0}, "-> X; 3*(2.5 - X)", events=["X > 2: X = 0"])
    assert model.simulate(np.arange(20), runs=20, seed=1)["X"].max() == 2


@pytest.mark.parametrize(("count", "expected"), [(0, (7, 7)), (2, (0.5, 1))])
def test_a_law_that_tests_itself_for_nan_is_enclosed(count, expected):
    graph = Graph()
    time, x, end = map(graph.input, range(3))
    rate = time * x / (x + x)
    guarded = graph.select(graph.apply("eq", rate, rate), rate, 7.0)
    (bounds,) = enclose([guarded], {time: Range(time, end)})
    assert tuple(evaluate(bounds, [1.0, count, 2.0], None)) == expected
