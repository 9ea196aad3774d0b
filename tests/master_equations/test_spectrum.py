"""The exact period, Q and spectrum."""

import cmath
import math

import numpy as np
import pytest
from models import network
from pytest import approx

import sbmlosc


def ring(states, molecules=1):
    start = {f"S{k}": molecules * (k == 0) for k in range(states)}
    return network(start, *(f"S{k} -> S{(k + 1) % states}; S{k}" for k in range(states)))


@pytest.mark.slow
@pytest.mark.parametrize(("states", "molecules"), [(8, 1), (20, 1), (8, 3)])
def test_a_ring_has_the_period_and_q_of_its_eigenvalue(states, molecules):
    rate, model = cmath.exp(1j * math.tau / states) - 1, ring(states, molecules)
    truth = approx((math.tau / rate.imag, rate.imag / (-2 * rate.real)), rel=1e-9)
    found = model.analyse(theory_only=True).estimates["master_equation"]
    law = model.master_equation().stationary()
    assert (found["period"], found["quality_factor"]) == truth
    assert (law.period, law.quality_factor) == truth


@pytest.mark.slow
def test_the_exact_rhythm_is_the_headline_even_beside_runs(tmp_path):
    analysis = ring(20).analyse(seed=1, budget=5)
    assert (analysis.verdict, analysis.basis) == ("noise-induced", "master equation")
    assert analysis.period == approx(math.tau / math.sin(math.tau / 20), rel=1e-9)
    assert analysis.period_error is None and analysis.sampled is not None
    assert "master equation" in analysis.write(tmp_path).read_text(encoding="utf-8")


def test_with_linear_rates_the_spectrum_is_that_of_linear_noise():
    frequencies = np.array([0, 0.003, 0.05, 1, 100])
    law = sbmlosc.master_equation("gene-expression").stationary()
    truth = sbmlosc.linear_noise("gene-expression").spectrum("P", frequencies)
    assert law.spectrum("P", frequencies) == approx(truth, rel=1e-6)
    assert (law.period, law.quality_factor) == (None, None)


def test_a_nonlinear_model_matches_dense_algebra():
    # Rock, paper and scissors among 14 individuals, with a little mutation.
    total, names = 14, "ABC"
    laws = [f"{a} -> {b}; {a}*({b} + 0.3)" for a, b in zip(names, "BCA", strict=True)]
    states = [(a, b, total - a - b) for a in range(total + 1) for b in range(total + 1 - a)]
    generator = np.zeros((len(states),) * 2)
    for row, state in enumerate(states):
        for k in (k for k in range(3) if state[k]):
            target = tuple(n - (i == k) + (i == (k + 1) % 3) for i, n in enumerate(state))
            generator[row, states.index(target)] = state[k] * (state[(k + 1) % 3] + 0.3)
    generator -= np.diag(generator.sum(axis=1))
    values, vectors = np.linalg.eig(generator.T)
    chances = vectors[:, np.abs(values).argmin()].real
    chances /= chances.sum()
    offsets = np.array(states)[:, 0] - chances @ np.array(states)[:, 0]
    resolvent = np.linalg.solve(1j * math.tau * 0.7 * np.eye(len(states)) - generator, offsets)
    slowest = max(values[values.imag > 1e-6], key=lambda each: each.real)

    law = network({"A": total, "B": 0, "C": 0}, *laws).master_equation().stationary()
    assert law.spectrum("A", 0.7) == approx(2 * (chances * offsets @ resolvent).real, rel=1e-7)
    assert law.period == approx(math.tau / slowest.imag, rel=1e-7)
    assert law.quality_factor == approx(slowest.imag / (-2 * slowest.real), rel=1e-7)


def test_a_mode_that_barely_turns_is_no_period():
    assert ring(3).analyse(theory_only=True).estimates["master_equation"]["period"] is None


def test_what_has_no_spectrum_is_refused():
    forked = network({"A": 1, "B": 0, "C": 0}, "A -> B; A", "A -> C; A")
    with pytest.raises(sbmlosc.UnsupportedError, match="several ways"):
        forked.master_equation().stationary().spectrum("B", 1)
    with pytest.raises(sbmlosc.UsageError, match="stationary species"):
        ring(3).master_equation().stationary().spectrum("X", 1)
