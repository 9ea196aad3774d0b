"""Sampled averages, beyond the published models."""

import math
from dataclasses import replace

import numpy as np
import pytest
from models import codes, network, repressilator
from pytest import approx

import sbmlosc
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._tally import Window
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._job import Batch, Job


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "rejection", "thinning"])
def test_kernels_track_distance_and_angle_jump_by_jump(method):
    model, reference = sbmlosc.load("brusselator").with_size(1), np.array([100.3, 149.6])
    job = Job(
        model._system,
        np.array([0.0, 30.0]),
        4,
        method,
        (0, 1),
        ((0, 1),),
        reference[None],
        log_jumps=True,
    )
    batch = run_batch(job, range(1))
    steps = np.array([[1, 0], [1, -1], [-1, 1], [-1, 0]])[batch.log[:, 1].astype(int)]
    path = (np.vstack([[100, 100], steps]).cumsum(axis=0) - reference) @ [1, 1j]
    assert batch.polar[0, 1, 0, 0] == approx(
        np.abs(path) @ np.diff([0, *batch.log[:, 0], 30]), rel=1e-6
    )
    assert batch.polar[0, 1, 0, 1] == approx(np.unwrap(np.angle(path))[-1], rel=1e-6)


@pytest.mark.slow
def test_sampled_spectrum_matches_linear_noise_in_a_large_population():
    model = sbmlosc.load("epidemic").with_size(1e4)
    noise, sampled = model.linear_noise(), model.sample_oscillation(seed=1, confidence=0.999)
    assert {"approximate-method", "budget-approximate"} <= codes(sampled)
    band = (sampled.frequencies > 0.1) & (sampled.frequencies < 0.6)
    assert np.mean(
        sampled.spectrum("S")[band] / noise.spectrum("S", sampled.frequencies[band])
    ) == approx(1, abs=0.05)
    assert abs(sampled.period.mean - 1 / noise.peak_frequency("S")) < sampled.period.error
    assert abs(sampled.quality_factor.mean - 3.15) < sampled.quality_factor.error
    # Wiener and Khinchin: the autocorrelation is the spectrum's cosine transform.
    frequencies, lags = np.linspace(0, 30, 30_001), sampled.lags[:72:6]
    waves = np.cos(math.tau * np.outer(lags, frequencies)) * noise.spectrum("S", frequencies)
    expected = 2 * np.trapezoid(waves, frequencies) / noise.variance("S")
    assert expected.min() < -0.5 and sampled.autocorrelation("S")[:72:6] == approx(
        expected, abs=0.05
    )


@pytest.mark.slow
def test_mean_polar_keeps_turning_while_the_cartesian_mean_flattens():
    sampled = sbmlosc.sample_oscillation("epidemic", seed=1)
    late = sampled.times > sampled.warm_up
    assert sampled.mean_polar["S"][late].std() > 3 * sampled.mean_cartesian["S"][late].std()


@pytest.mark.slow
def test_pairs_share_their_runs_whatever_the_workers():
    both = repressilator().sample_oscillation(
        pair=[("PX", "PY"), ("PX", "PZ")], seed=1, max_error=0.1, workers=2
    )
    alone = repressilator().sample_oscillation(pair=("PX", "PY"), seed=1, max_error=0.1, workers=1)
    # Not the averages, since a second pair may ask for a longer warm-up.
    assert both.mean_radius == approx(alone.mean_radius, rel=1e-12)
    assert both.pairs["PX", "PZ"].angular_speed.mean == approx(-both.angular_speed.mean, rel=0.05)


@pytest.mark.slow
def test_the_budget_is_reported():
    sampled = sbmlosc.sample_oscillation("brusselator", seed=1, max_error=1e-4, budget=1)
    assert not sampled.converged and "budget-reached" in codes(sampled)


@pytest.mark.parametrize("method", ["direct", "rejection", "multiscale"])
def test_runs_that_break_down_are_left_out_and_the_others_unchanged(method):
    """The first of two jumps decides, and one in five makes a rate infinite."""
    model = network({"A": 1, "B": 0, "C": 0}, "A -> B; A", "A -> ; 4*A", "-> C; 1/(1 - B)")
    job = Job(model.with_size(1)._system, np.array([0.0, 9.0]), 1, method, (0, 1, 2), may_break=1.0)
    batch = run_batch(job, range(100))
    assert len(batch.faults) + len(batch.states) == 100 and "infinite" in batch.faults[0]
    assert len(batch.faults) == approx(20, abs=12)
    alone = [run_batch(job, range(run, run + 1)).states for run in range(100)]
    assert np.array_equal(np.concatenate(alone), batch.states)
    with pytest.raises(sbmlosc.SolverError, match="infinite"):
        run_batch(replace(job, may_break=0.05), range(100))


@pytest.mark.slow
def test_a_few_runs_that_break_down_do_not_cost_the_others():
    laws = "-> X; 100", "X -> Y; X", "Y -> ; Y", "A -> B; A", "A -> ; 9*A", "Y -> ; 1e-9*Y/(1 - B)"
    model = network({"X": 100, "Y": 100, "A": 1, "B": 0}, *laws).with_size(1)
    sampled = model.sample_oscillation(pair=("X", "Y"), about={"X": 100, "Y": 100}, seed=1)
    assert "runs-broke-down" in codes(sampled) and not sampled.extinct
    # Both are Poisson, and independent.
    assert sampled.distance.mean == approx(10 * math.sqrt(math.pi / 2), rel=0.04)


@pytest.mark.slow
def test_shorter_runs_stand_if_longer_ones_break_down(monkeypatch):
    def much_longer(runs, meter):
        return None if runs.plan.revisions else replace(runs.plan, horizon=1e4, revisions=1)

    monkeypatch.setattr("sbmlosc.sampling._replication._other_horizon", much_longer)
    # B reaches 2 about once in 400 units of time.
    laws = "-> X; 100", "X -> Y; X", "Y -> ; Y", "-> B; 0.05", "B -> ; B", "Y -> ; 1e-9*Y/(2 - B)"
    model = network({"X": 100, "Y": 100, "B": 0}, *laws).with_size(1)
    sampled = model.sample_oscillation(pair=("X", "Y"), about={"X": 100, "Y": 100}, seed=1)
    assert "long-runs-broke-down" in codes(sampled) and sampled.times[-1] < 1e3
    assert sampled.distance.mean == approx(10 * math.sqrt(math.pi / 2), rel=0.04)


@pytest.mark.slow
def test_dead_runs_are_counted_and_left_out():
    sampled = sbmlosc.sample_oscillation("sis", seed=1)
    assert 0 < sampled.extinct < sampled.runs and "runs-died-out" in codes(sampled)
    assert sampled.mean_cartesian["I"][-1] == approx(19.7, rel=0.1)
    neutral = sbmlosc.sample_oscillation("predator-prey", seed=1)
    assert (
        neutral.extinct
        and not neutral.distance
        and not neutral.converged
        and "no-steady-state" in codes(neutral)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [sbmlosc.drift, sbmlosc.polar_ode, sbmlosc.linear_noise, sbmlosc.sample_oscillation]
)
def test_no_fixed_point(call):
    with pytest.raises(sbmlosc.SolverError, match="No fixed point"):
        call(network({"A": 1, "B": 1}, "-> A; 1 + B", "-> B; 1 + A"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pair": ("S", "II")}, "Did you mean 'I'"),
        ({"pair": ("S", "S")}, "two different"),
        ({"pair": ("S", "V")}, "No reaction"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"about": "middle"}, "about"),
        ({"budget": 0}, "positive"),
    ],
)
def test_bad_options(options, message):
    for call in (sbmlosc.sample_oscillation, sbmlosc.analyse):
        with pytest.raises(sbmlosc.UsageError, match=message):
            call("epidemic", **options)


def test_the_ripples_of_lone_spikes_are_no_rhythm():
    random, times = np.random.default_rng(0), np.arange(2000.0)
    # One spike with four humps in each run, whose spectrum peaks at the humps' spacing.
    ages = times - random.uniform(500, 1500, (32, 1))
    counts = 100 + 1e4 * np.sin(np.pi * ages / 20) ** 2 * ((ages > 0) & (ages < 80))
    states = (counts + random.normal(0, 10, counts.shape))[..., None]
    batch = Batch(
        states, np.zeros((32, 2000, 0, 3)), np.zeros(32), np.full(32, np.nan), np.zeros(0)
    )
    window = Window.from_pilot(times, batch, 0.0, None, fixed=True)
    runs = RunSummary("spikes", ("X",), {}, "", window, window.tally(batch), states[0], 0.95, ())
    assert runs.line.period.mean == approx(20, rel=0.1)
    assert not replace(runs).marked(beyond_linear=[0]).lines


def test_coarse_runs_that_lose_the_rhythm_leave_the_bias_unbounded():
    random, times = np.random.default_rng(0), np.arange(500.0)
    waves = 100 + 10 * np.sin(times / 3 + random.normal(0, 0.1, (32, 500)).cumsum(axis=1))
    fine, flat = (
        Batch(
            each[..., None],
            np.zeros((32, 500, 0, 3)),
            np.zeros(32),
            np.full(32, np.nan),
            np.zeros(0),
        )
        for each in (waves, np.full_like(waves, 100))
    )
    window = replace(
        Window.from_pilot(times, fine, 0.0, None, fixed=True), centre=np.array([100.0])
    )
    runs = RunSummary("wave", ("X",), {}, "", window, window.tally(fine), fine.states[0], 0.95, ())
    runs = replace(runs, coarse_tally=window.tally(flat))
    assert runs.line.period.mean == approx(6 * np.pi, rel=0.05)
    assert [note.code for note in runs.caveats()] == ["bias-unbounded"]
