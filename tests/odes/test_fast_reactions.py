import numpy as np
import pytest
from models import network

import sbmlosc

TIMES = np.linspace(0, 4, 9)


def exchange(rate=1, total=40, **options):
    return network(
        {"A": total, "B": 0}, "A <-> B; k*(A - 3*B); fast", "B -> ; B", k=rate, **options
    )


@pytest.mark.parametrize("rate", [1e-4, 1, 1e4])
def test_a_fast_reaction_is_at_equilibrium_from_the_start_whatever_its_rate(rate):
    for model in (exchange(rate), exchange().with_values({"k": rate})):
        assert model.integrate(TIMES)["B"] == pytest.approx(10 * np.exp(-TIMES / 4), rel=1e-5)
    assert "speed(r1)" not in model.values


def test_fast_reactions_settle_before_the_next_trigger_is_read():
    events = ["t >= 1: A = A + 100", "A > 115: flag = 1"]
    found = exchange(events=events, flag=0).integrate([1.0, 2.0])
    assert found["B"][0] == pytest.approx(25 + 10 * np.exp(-0.25), rel=1e-5)
    assert not found["flag"].any()


def test_an_irreversible_fast_reaction_uses_up_the_scarcer_reactant():
    model = network({"A": 3, "B": 0, "C": 0}, "A + B -> C; A*B; fast", " -> B; 1")
    assert model.integrate([2.0, 5.0])["C"] == pytest.approx([2, 3], rel=1e-5)


def test_a_fast_reaction_that_never_rests_is_an_error():
    with pytest.raises(sbmlosc.SolverError, match=r"At t = 0, .*r1.* no equilibrium"):
        network({"A": 1}, " -> A; 1; fast", "A -> ; A").integrate([1])


@pytest.mark.slow
@pytest.mark.parametrize("total", [12, 400])
def test_runs_have_the_binomial_law_of_the_limit(total):
    counts = exchange(total=total).simulate([1.0], runs=4000, seed=1).counts("B")[:, 0]
    share = np.exp(-0.25) / 4
    variance = total * share * (1 - share)
    assert counts.mean() == pytest.approx(total * share, abs=4 * np.sqrt(variance / 4000))
    assert counts.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.slow
def test_a_fast_buffer_leaves_the_rhythm_of_the_brusselator():
    reactions = (" -> X; 100", "2 X + Y -> 3 X; X^2*2*Y/1e4", "X -> Y; 1.5*X", "X -> ; X")
    model = network({"X": 100, "Y": 75, "B": 75}, *reactions, "Y <-> B; Y - B; fast")
    result = model.analyse(seed=1, budget=15)
    assert (result.verdict, result.basis) == ("noise-induced", "runs")
    assert result.period == pytest.approx(6.45, rel=0.05)
