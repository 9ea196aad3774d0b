import math
import time

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from models import network, unsteady
from scipy import stats
from scipy.special import gammaln, logsumexp

import sbmlosc
from sbmlosc import extinction, master_equation
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base import _figures as _style
from sbmlosc.master_equations import _gth_elimination as _elimination
from sbmlosc.master_equations import _propagation
from sbmlosc.master_equations._gth_elimination import dissect
from sbmlosc.master_equations._stationary import law_of_pair
from sbmlosc.master_equations._stationary import turning as turning_of


def distance(law, name, truth):
    """The total absolute error, with what the law's support misses."""
    values, chances = law.marginal(name)
    return np.abs(chances - truth.pmf(values)).sum() + abs(1 - truth.pmf(values).sum())


def turning(model, reference, pair=(0, 1), max_states=200_000):
    law = law_of_pair(sized(model._system), pair, max_states=max_states)
    return turning_of(law, pair, np.array(reference, dtype=float))


@pytest.mark.parametrize("wide", [900, 12])
def test_elimination_matches_a_dense_solve(wide, monkeypatch):
    monkeypatch.setattr(_elimination, "_WIDE", wide)
    monkeypatch.setattr(_elimination, "_PANEL", 10)
    random = np.random.default_rng(0)
    points = np.unique(random.integers(0, 12, (700, 3)), axis=0)
    near = (np.abs(points[:, None] - points) <= [1, 2, 1]).all(axis=2)
    rates = near * random.random(near.shape) * (random.random(near.shape) < 0.4)
    np.fill_diagonal(rates, 0)
    leak, vector = random.random((2, len(points)))
    sparse = scipy.sparse.coo_array(rates)
    factors = _elimination.Elimination(
        dissect(points, np.array([1, 2, 1]), sparse), sparse.data, leak
    )
    dense = np.diag(rates.sum(axis=1) + leak) - rates
    assert factors.accumulated(vector) == pytest.approx(np.linalg.solve(dense, vector), rel=1e-11)
    assert factors.occupation(vector) == pytest.approx(np.linalg.solve(dense.T, vector), rel=1e-11)


def test_decay_is_binomial():
    times = [0, 0.5, 5, 5, 40]
    laws = master_equation(sbmlosc.load("decay")).at(times)
    assert len(laws) == 5
    for moment, law in zip(times, laws, strict=True):
        assert distance(law, "X", stats.binom(50, math.exp(-0.1 * moment))) < 1e-8
    assert laws.mean("X") == pytest.approx(50 * np.exp(-0.1 * np.array(times)), rel=1e-9)
    assert laws[2].variance("X") == laws.variance("X")[2]


@pytest.mark.parametrize("birth", [10, 20_000])
def test_birth_and_death_is_poisson(birth):
    equation = master_equation(sbmlosc.load("birth-death").with_values({"k_birth": birth}))
    assert distance(equation.stationary(), "X", stats.poisson(birth)) < 1e-8
    law = equation.at(0.2)
    assert isinstance(law.mean("X"), float)
    assert distance(law, "X", stats.poisson(birth * -math.expm1(-0.2))) < 1e-8


@pytest.mark.parametrize("total", [1, 20, 5000])
def test_two_state_switch_keeps_its_total(total):
    equation = master_equation(sbmlosc.load("two-state").with_values({"N": total}))
    law = equation.at(0.7)
    assert distance(law, "B", stats.binom(total, 2 / 3 * -math.expm1(-1.5 * 0.7))) < 1e-8
    assert law.mean(f"A + B == {total}") == pytest.approx(1, abs=1e-14)
    assert distance(equation.stationary(), "B", stats.binom(total, 2 / 3)) < 1e-8


def test_the_error_bounds_what_is_lost():
    model = sbmlosc.load("birth-death").with_values({"k_birth": 300})
    law = master_equation(model, tolerance=1e-2).at(1.0)
    assert distance(law, "X", stats.poisson(300 * -math.expm1(-1))) / 2 <= law.error + 1e-12 < 1e-2


def test_gene_expression_has_its_fano_factor():
    equation = master_equation(sbmlosc.load("gene-expression"))
    for law in (equation.stationary(), equation.at(1e9)):
        assert distance(law, "M", stats.poisson(4)) < 1e-8
        assert law.mean("P") == pytest.approx(80, rel=1e-8)
        assert law.variance("P") / 80 == pytest.approx(1 + 0.5 / 0.275, rel=1e-8)
    m, p, joint = law.marginal("M", "P")
    assert m @ joint @ p - 4 * 80 == pytest.approx(law.covariance("M", "P"), rel=1e-6)


@pytest.mark.slow
def test_brusselator_turns_at_its_published_distance():
    model = sbmlosc.load("brusselator")
    radius, speed = turning(model, (100, 150))
    assert radius == pytest.approx(32.882, abs=5e-4)
    assert speed == pytest.approx(-0.98, abs=0.01)


def test_turning_is_zero_in_equilibrium_and_skips_accumulators():
    lines = "-> X; 6", "X -> ; X", "X -> Y; X", "Y -> X; 2*Y", "X -> X + Z; X"
    model = network({"X": 0, "Y": 0, "Z": 0}, *lines)
    x, y = np.meshgrid(np.arange(60), np.arange(60))
    chances = stats.poisson(6).pmf(x) * stats.poisson(3).pmf(y)
    truth = (chances * np.hypot(x - 6, y - 3)).sum(), 0
    assert turning(model, (6, 3)) == pytest.approx(truth, abs=1e-5)
    law = master_equation(model).stationary()
    for about in (None, "mean", {"X": 6, "Y": 3}):
        assert law.turning(("X", "Y"), about=about) == pytest.approx(truth, abs=1e-5)
    with pytest.raises(sbmlosc.UsageError, match="leaves out Z"):
        law.mean("Z")
    with pytest.raises(sbmlosc.UnsupportedError, match="Z only accumulates"):
        turning(model, (6, 3), pair=(0, 2))


@pytest.mark.parametrize(
    ("name", "words"),
    [("sis", "extinct"), ("epidemic", "extinct"), ("enzyme", "die"), ("repressilator", "states")],
)
def test_turning_is_refused(name, words):
    with pytest.raises(sbmlosc.UnsupportedError, match=words):
        turning(sbmlosc.load(name), (10, 10))


def test_scarce_enzyme_gives_the_michaelis_menten_rate():
    model = sbmlosc.load("enzyme").with_values({"E": 1, "S": 400})
    # A lone enzyme's mean time for each product is exactly the inverse of that rate.
    substrate = np.arange(400, 100, -1)
    truth = (1 / (substrate / (substrate + 50))).sum()
    assert extinction(model, "P", level=300).mean_time == pytest.approx(truth, rel=1e-10)
    # With the substrate held fixed, it is the stationary rate.
    lines = "E -> C; 0.1*S*E", "C -> E; 4*C", "C -> E + P; C"
    held = master_equation(network({"E": 1, "C": 0, "P": 0}, *lines, S=30)).stationary()
    assert held.mean("r3") == pytest.approx(30 / 80, rel=1e-12)


def test_concentrations_and_size_become_counts():
    model = network({"X": 0}, "-> X; 0.03*cell", "X -> ; X*cell", volume=2.5).with_size(49)
    law = master_equation(model).stationary()
    truth = stats.poisson(0.03 * 2.5 * 49)
    assert distance(law, "X", truth) < 1e-8
    assert [law.mean(f"X == {k}") for k in range(9)] == pytest.approx(truth.pmf(range(9)))
    assert "Size: 49" in repr(law)


def test_fractional_jumps_stay_on_their_lattice():
    law = master_equation(network({"X": 0}, "-> 0.1 X; 5", "0.1 X -> ; 10*X")).stationary()
    values, chances = law.marginal("X")
    assert chances == pytest.approx(stats.poisson(5).pmf(np.rint(10 * values)), abs=1e-10)


def test_several_absorbing_states_share_by_their_chances():
    moran = network({"A": 3, "B": 17}, "A + B -> 2 A; 1.1*A*B", "A + B -> 2 B; A*B")
    law = master_equation(moran).stationary()
    assert law.mean("A == 20") == pytest.approx((1 - 1.1**-3) / (1 - 1.1**-20), rel=1e-12)
    assert "several-ends" in [note.code for note in law.notes]
    split = network({"A": 30, "B": 0, "C": 0}, "A -> B; A", "A -> C; 3*A")
    assert distance(master_equation(split).stationary(), "B", stats.binom(30, 0.25)) < 1e-12


def test_fates_with_endless_states_are_mixed():
    lines = "U -> A; U", "U -> B; 3*U", "-> X; 5*A + 40*B", "X -> ; X"
    law = master_equation(network({"U": 1, "A": 0, "B": 0, "X": 0}, *lines)).stationary()
    values, chances = law.marginal("X")
    truth = 0.25 * stats.poisson(5).pmf(values) + 0.75 * stats.poisson(40).pmf(values)
    assert chances == pytest.approx(truth, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("start", [1, 5])
def test_a_mode_behind_a_deep_valley_is_found(start):
    size, lines = 2000, ("-> X; 10 + 8.5*X^2", "X -> ; 17.5*X + X^3")
    counts = np.arange(20 * size)
    x = counts / size
    logs = np.append(0, np.cumsum(np.log((10 + 8.5 * x[:-1] ** 2) / (17.5 * x + x**3)[1:])))
    truth = np.exp(logs - logsumexp(logs))
    assert truth[int(2.5 * size)] < 1e-30
    values, chances = (
        master_equation(network({"X": start}, *lines).with_size(size)).stationary().marginal("X")
    )
    assert np.abs(chances - truth[values.astype(int)]).sum() < 1e-8


@pytest.mark.slow
def test_a_long_lived_population_is_extinct_when_stationary():
    lines = "X -> 2 X; 2*X", "X -> ; X + X^2/200", "X -> X + Y; 0.01*X", "Y -> ; Y"
    law = master_equation(network({"X": 200, "Y": 0}, *lines)).stationary()
    assert law.mean("X + Y") == 0
    assert "stationary-extinct" in [note.code for note in law.notes]


def test_falling_factorials_keep_the_last_individual():
    model = network(
        {"X": 3}, "X -> 2 X; 4*X", "2 X -> X; X^2", reading={"falling_factorials": True}
    )
    values, chances = master_equation(model).stationary().marginal("X")
    truth = np.exp(values * math.log(4) - gammaln(values + 1)) / math.expm1(4)
    assert values[0] == 1
    assert chances == pytest.approx(truth, abs=1e-12)


def test_stiff_steps_match_the_matrix_exponential():
    model = network({"A": 1, "B": 0, "C": 0}, "A -> B; 1e9*A", "B -> A; 2e9*B", "B -> C; 1e-3*B")
    times = [1e-9, 1.0, 3000.0, 1e5]
    with mpmath.workdps(60):
        slow = mpmath.mpf("1e-3")
        rates = mpmath.matrix([[-1e9, 1e9, 0], [2e9, -2e9 - slow, slow], [0, 0, 0]])
        truth = [float(mpmath.expm(rates * moment)[0, 2]) for moment in times]
    assert master_equation(model).at(times).mean("C") == pytest.approx(truth, abs=1e-10)


def test_long_steps_follow_a_lasting_rhythm(monkeypatch):
    names = [f"X{k}" for k in range(80)]
    lines = [f"{a} -> {b}; 50*{a}" for a, b in zip(names, [*names[1:], "X0"], strict=True)]
    model = network({name: name == "X0" for name in names}, *lines)
    monkeypatch.setattr(_propagation, "_SHORT", 1.0)
    law = master_equation(model).at(30.0)
    truth = scipy.linalg.expm(1500 * (np.roll(np.eye(80), 1, axis=1) - np.eye(80)))[0]
    assert [law.mean(name) for name in names] == pytest.approx(truth, abs=1e-10)


def random_network(random):
    names = ["A", "B", "C"]
    lines = ["-> A; 1.5", *(f"{name} -> ; 0.7*{name}" for name in names)]
    for _ in range(4):
        used = list(random.choice(names, random.integers(1, 3)))
        made = list(random.choice(names, random.integers(1, len(used) + 1)))
        law = "*".join([f"{random.uniform(0.1, 1):.3f}", *used])
        law += f"/(1 + {random.choice(names)})" * random.integers(2)
        lines.append(f"{' + '.join(used)} -> {' + '.join(made)}; {law}")
    return network(dict(zip(names, random.integers(0, 5, 3).tolist(), strict=True)), *lines)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_sampler_agrees_on_random_networks(seed):
    model, runs = random_network(np.random.default_rng(seed)), 20_000
    law, paths = master_equation(model).at(1.5), model.simulate([1.5], runs=runs, seed=seed)
    *axes, chances = law.marginal("A", "B", "C")
    seen = np.zeros_like(chances)
    places = [np.searchsorted(x, paths.counts(n)[:, 0]) for x, n in zip(axes, "ABC", strict=True)]
    np.add.at(seen, tuple(places), 1)
    common = chances * runs >= 10
    pooled = [np.append(each[common], each[~common].sum()) for each in (seen, chances * runs)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "when"), [("repressilator", 100), ("epidemic", 5)])
def test_large_models_are_refused_at_once(name, when):
    equation = master_equation(sbmlosc.load(name), max_states=500_000)
    for question in (equation.stationary, lambda: equation.at(when)):
        began = time.process_time()
        with pytest.raises(sbmlosc.UnsupportedError, match=r"about [\d.]+e\+\d+ states.*simulate"):
            question()
        assert time.process_time() - began < 5


@pytest.mark.parametrize(
    "lines",
    [
        ("-> X; 1",),
        ("-> X; 1", "X -> 2 X; 2*X", "X -> ; X"),
        ("-> X; 1", "X -> ; 1"),
        ("X -> 2 X; 2*X", "X -> ; X"),
    ],
)
def test_unbounded_growth_has_no_stationary_law(lines):
    with pytest.raises(sbmlosc.UnsupportedError):
        master_equation(network({"X": 3}, *lines), max_states=20_000).stationary()


def test_an_explosion_is_refused():
    with pytest.raises(sbmlosc.UnsupportedError, match="without bound"):
        master_equation(network({"X": 3}, "X -> 2 X; X^2"), max_states=3000).at(1.0)


@pytest.mark.filterwarnings("error")
def test_the_survivors_of_a_start_with_a_negative_rate_are_refused_by_its_name():
    equation = master_equation(network({"X": 5}, "-> X; 4 - X", "X -> ; X"))
    with pytest.raises(sbmlosc.SolverError, match="reaction r1 is -1 at the counts X = 5"):
        equation.quasi_stationary("X")


def test_a_negative_rate_is_named_only_if_it_is_reached():
    assert master_equation(sbmlosc.load("gene-feedback")).stationary().mean("P") == pytest.approx(
        80 / 1.08, rel=1e-9
    )
    with pytest.raises(sbmlosc.SolverError, match=r"reaction r1 is -0\.5"):
        master_equation(network({"X": 0}, "-> X; 2.5 - X", "X -> ; X")).stationary()
    with pytest.raises(sbmlosc.SolverError, match="reaction r1 is -50"):
        master_equation(network({"X": 0}, "X -> ; X - 50")).stationary()


def test_unsteady_rates_and_bad_arguments_are_refused():
    for model, words in unsteady():
        with pytest.raises(sbmlosc.UnsupportedError, match=words):
            master_equation(model)
    for options in ({"tolerance": 0}, {"tolerance": "x"}, {"max_states": 0.5}):
        with pytest.raises(sbmlosc.UsageError):
            master_equation("decay", **options)
    with pytest.raises(sbmlosc.UsageError, match="no id 'Y'"):
        master_equation("decay").at(1).mean("Y")


def test_laws_draw():
    equation = master_equation("two-state")
    for result in (equation.at(1), equation.at([0, 1])):
        ax = _style.new_figure().subplots()
        result.plot(ax)
        assert [text.get_text() for text in ax.get_legend().texts] == [
            "in state 1 (A)",
            "in state 2 (B)",
        ]
