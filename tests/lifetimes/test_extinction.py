import json
import math

import mpmath
import numpy as np
import pytest
from click.testing import CliRunner
from models import network, unsteady

import sbmlosc
from sbmlosc import extinction, master_equation
from sbmlosc.cli._simulate import extinction as command
from sbmlosc.lifetimes._sampled import Lifetimes

SIS_TIMES = {
    100: 115.401928,
    110: 149.965004,
    120: 195.373094,
    130: 254.306177,
    140: 331.669917,
    1000: 6.21547515e13,
    2000: 2.27927489e27,
}


def sis(total):
    return sbmlosc.load("sis").with_values({"N": total})


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(("total", "truth"), SIS_TIMES.items())
def test_sis_mean_times(total, truth):
    assert master_equation(sis(total)).extinction_time("I") == pytest.approx(truth, rel=1e-8)


def test_sis_survival_and_quasi_stationary_law():
    dead = 1 - extinction(sis(100), "I").survival([10, 100, 200])
    assert dead == pytest.approx([0.033133, 0.575613, 0.831361], abs=1e-6)
    equation = master_equation(sis(100))
    assert equation.at([10, 100, 200]).mean("I == 0") == pytest.approx(dead, abs=1e-10)
    law = equation.quasi_stationary("I")
    found = law.mean("I"), law.variance("I"), law.lifetime
    assert found == pytest.approx((19.7011, 80.4938, 108.3555), rel=1e-5)


def test_a_very_long_life_is_exponential():
    result = extinction(sis(2000), "I")
    assert result.survival(SIS_TIMES[2000]) == pytest.approx(math.exp(-1), rel=1e-7)
    lifetime = master_equation(sis(2000)).quasi_stationary("I").lifetime
    assert lifetime == pytest.approx(SIS_TIMES[2000], rel=1e-8)


def test_times_beyond_floating_point_keep_their_logarithm():
    exponent = math.log(1.3) - 1 + 1 / 1.3
    small, large = (extinction(sis(total), "I") for total in (50_000, 100_000))
    assert large.mean_time is None
    assert large.to_dict()["barrier"] == pytest.approx(exponent * 100_000, rel=1e-7)
    rise = (large.log10_mean_time - small.log10_mean_time) * math.log(10)
    assert rise == pytest.approx(exponent * 50_000 - math.log(2) / 2, abs=1e-3)
    with pytest.raises(sbmlosc.SolverError, match="log10_mean_time"):
        master_equation(sis(50_000)).extinction_time("I")


def test_size_scales_like_the_total():
    scaled = sis(100).with_size(10).with_values({"I": 23.1, "S": 76.9})
    assert extinction(scaled, "I").mean_time == pytest.approx(SIS_TIMES[1000], rel=1e-8)


def two_kinds(total, start):
    """SIS with two kinds of infected that act alike, so their sum is the plain chain."""
    lines = [f"S + {k} -> 2 {k}; 3*S*{k}/{total}" for k in "IJ"] + [f"{k} -> S; {k}" for k in "IJ"]
    return network({"S": total - start, "I": start, "J": 0}, *lines, "I -> J; I", "J -> I; 2*J")


def chain_time(up, down, start, top):
    with mpmath.workdps(50):
        step, total = mpmath.mpf(0), 0
        for count in range(top, 0, -1):
            step = (1 + up(mpmath.mpf(count)) * step) / down(mpmath.mpf(count))
            total += step * (count <= start)
        return float(total)


def test_astronomical_times_in_two_dimensions():
    truth = chain_time(lambda n: 3 * n * (200 - n) / 200, lambda n: n, 130, 200)
    assert truth > 1e35
    result = extinction(two_kinds(200, 130), ["I", "J"], method="exact")
    assert result.mean_time == pytest.approx(truth, rel=1e-9)


def test_a_time_that_overflows_is_refused():
    lines = "X -> 2 X; 1e9*X", "X -> ; X + 1e7*X*(X - 1)", "3 X -> X; 1e-300*X"
    with pytest.raises(sbmlosc.SolverError, match="cannot be trusted"):
        extinction(network({"X": 100}, *lines).with_size(8), "X", level=1, method="exact")


# The negligible double jump takes the model from the recursion to the sparse solver.
@pytest.mark.parametrize("extra", [(), ("2 X -> ; 1e-300*X",)])
def test_a_rare_trap_sets_the_mean_time(extra):
    """From below an Allee threshold, the mean is that of the few paths that get established."""
    model = network({"X": 10 / 150}, "X -> 2 X; 7*X^2", "X -> ; 6*X + X^3", *extra).with_size(150)
    truth = chain_time(lambda n: 7 * n**2 / 150, lambda n: 6 * n + n**3 / 150**2, 10, 3000)
    assert truth > 1e10
    assert extinction(model, "X", method="exact").mean_time == pytest.approx(truth, rel=1e-9)


def test_levels_below_and_above():
    decay = sbmlosc.load("decay")
    assert extinction(decay, "X", level=10).mean_time == pytest.approx(
        10 * sum(1 / np.arange(11, 51))
    )
    births = network({"X": 0}, "-> 2 X; 4")
    assert extinction(births, "X", level=9).mean_time == pytest.approx(5 / 4)
    with pytest.raises(sbmlosc.UsageError, match="there already"):
        extinction(births, "X")


@pytest.mark.parametrize("reaction", ["-> X; -2*X", "X -> ; 2*X^2/(X + Y)"])
def test_a_negative_rate_or_zero_over_zero_is_plain_decay(reaction):
    model = network({"X": 5, "Y": 0}, reaction)
    truth = sum(1 / (2 * np.arange(1, 6)))
    assert extinction(model, "X").mean_time == pytest.approx(truth)
    sampled = extinction(model, "X", method="sampled", until=50, seed=1)
    # 1,000 runs have a standard error of 1.7 %.
    assert sampled.mean_time == pytest.approx(truth, rel=0.07)


def test_a_loss_that_runs_backwards_reaches_a_higher_level():
    result = extinction(network({"X": 0}, "X -> ; X - 50"), "X", level=20)
    assert result.exact and "negative-rate" in codes(result)
    assert result.mean_time == pytest.approx(sum(1 / (50 - np.arange(20))))


def test_an_uncertain_end_has_a_chance_and_no_mean():
    moran = network({"A": 3, "B": 17}, "A + B -> 2 A; A*B", "A + B -> 2 B; A*B")
    result = extinction(moran, "A")
    assert result.probability == pytest.approx(17 / 20, rel=1e-12)
    assert result.mean_time == master_equation(moran).extinction_time("A") == math.inf
    assert result.survival(1e6) == pytest.approx(3 / 20, abs=1e-10)
    assert result.to_dict()["certain"] is False
    assert extinction(moran, ["A", "B"]).probability == 0
    sampled = extinction(moran, "A", method="sampled", seed=1, runs=4000)
    assert sampled.mean_time == math.inf
    assert sampled.probability == pytest.approx(17 / 20, abs=0.023)
    width = sampled.interval[1] - sampled.interval[0]
    assert sampled.conditional_mean_time == pytest.approx(result.conditional_mean_time, abs=width)
    with pytest.raises(sbmlosc.UnsupportedError, match="not certain"):
        master_equation(moran).quasi_stationary("A")


def test_prey_that_outlives_its_predator_is_safe():
    model = network({"X": 1, "Y": 1}, "X -> 2 X; 1e-9*X", "X + Y -> Y; X*Y", "Y -> ; 3*Y")
    assert extinction(model, "X", method="exact").probability == pytest.approx(1 / 4, rel=1e-7)


def test_subcritical_survivors_are_geometric():
    equation = master_equation(network({"X": 4}, "X -> 2 X; 0.8*X", "X -> ; X"))
    law = equation.quasi_stationary("X")
    assert (law.mean("X"), law.variance("X"), law.lifetime) == pytest.approx((5, 20, 5), rel=1e-7)


@pytest.mark.parametrize("birth", [1, 2])
def test_branching_without_a_mean_time_gives_none(birth):
    model = network({"X": 1}, f"X -> 2 X; {birth}*X", "X -> ; X")
    with pytest.raises(sbmlosc.UnsupportedError):
        extinction(model, "X", method="exact", max_states=10_000)
    result = extinction(model, "X", max_states=10_000, until=8, seed=1, runs=4000)
    assert result.mean_time is None
    assert result.interval[1] == math.inf
    assert {"extinction-sampled", "censored"} <= set(codes(result))
    assert result.survival(8) == pytest.approx(1 / 9 if birth == 1 else 1 / 2, abs=0.03)
    assert math.isnan(result.survival(9))


@pytest.mark.slow
def test_sampled_intervals_cover_despite_censoring():
    results = [extinction(sis(100), "I", method="sampled", until=150, seed=s) for s in range(40)]
    estimated = [each for each in results if "exponential-tail" in codes(each)]
    assert len(estimated) >= 36
    assert sum(each.interval[0] < SIS_TIMES[100] < each.interval[1] for each in results) >= 34


def test_the_horizon_is_chosen_and_the_seed_fixes_the_result():
    first, second = (extinction(sis(100), "I", method="sampled", seed=3, workers=w) for w in (1, 2))
    assert first.to_dict() == second.to_dict()
    assert first.to_dict()["censored"] == 0
    assert first.mean_time == pytest.approx(SIS_TIMES[100], abs=np.ptp(first.interval))


def test_unsteady_rates_are_sampled():
    for model, words in unsteady():
        with pytest.raises(sbmlosc.UnsupportedError, match=words):
            extinction(model, "X", method="exact")
        with pytest.raises(sbmlosc.UsageError, match="Give until"):
            extinction(model, "X")
    result = extinction(model, "X", until=20, seed=1, runs=4000)
    assert result.survival(2) == pytest.approx(1 - (1 - math.exp(-2)) ** 5, abs=0.032)


@pytest.mark.parametrize(
    "options",
    [
        {"species": "J"},
        {"species": "N"},
        {"species": []},
        {"level": -1},
        {"method": "x"},
        {"runs": 1},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(sbmlosc.UsageError):
        extinction("sis", **{"species": "I", **options})


@pytest.mark.slow
def test_the_command_prints_json_and_draws(tmp_path):
    figure = tmp_path / "sis.png"
    arguments = ["sis", "--species", "I", "--set", "N=140", "--json", "--vary", "N"]
    outcome = CliRunner().invoke(
        command, [*arguments, "--out", str(figure)], catch_exceptions=False
    )
    printed = json.loads(outcome.stdout)
    assert (printed["format"], printed["size"], printed["exact"]) == (1, 1, True)
    assert printed["mean_time"] == pytest.approx(SIS_TIMES[140])
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert CliRunner().invoke(command, arguments).exit_code == 2


def test_a_heavy_tail_leaves_the_interval_open():
    # A critical branching process outlives t with the chance 1 / (1 + t), and has no mean lifetime.
    chances = (np.arange(1000) + 0.5) / 1000
    critical, exponential = (
        Lifetimes(times, math.inf, 0).estimate() for times in (1 / chances - 1, -np.log(chances))
    )
    assert critical.high == math.inf and codes(critical) == ["heavy-tail"]
    assert exponential.low < 1 < exponential.high < 1.1
