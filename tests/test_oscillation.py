"""Drift, the polar ODE, linear noise and sampled averages, beyond the published models."""

import math

import numpy as np
import pytest
import sympy
from models import brusselator, codes, network, repressilator
from pytest import approx

import sbmlosc
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._job import Job


def test_generator_of_a_product_has_the_noise_term():
    S, I, beta, V = sympy.symbols("S I beta V")  # noqa: E741
    model = sbmlosc.load("epidemic")
    slopes = model.ode(keep_parameters=True)
    extra = model.generator("S*I", keep_parameters=True) - I * slopes["S"] - S * slopes["I"]
    assert sympy.simplify(extra + beta * S * I / V + sympy.Symbol("r") * I) == 0


def test_drift_is_the_generator_of_the_squared_distance():
    model = network(
        {"A": 1.0, "B": 1.0}, "-> A; cell", "2 A -> B; cell*A^2", "B -> ; cell*B", volume=2.0
    ).with_size(50)
    drift = model.drift(about={"A": 0.5, "B": 2})
    counts = {"A": 130, "B": 70}
    expected = float(model.generator("(A - 50)^2 + (B - 200)^2").subs(counts))
    assert float(drift.total.subs(counts)) == approx(expected)
    assert drift.at({"A": 1.3, "B": 0.7}) == approx(expected)
    assert drift.at({"A": np.ones((3, 1)), "B": np.ones(4)}).shape == (3, 4)


def test_polar_ode_starts_at_the_reference():
    polar = sbmlosc.load("brusselator").with_values({"Y": 150}).polar_ode()
    assert polar.radius[0] == 0 and polar.distance == approx(33.140, rel=2e-4)


def test_polar_ode_does_not_cancel_in_huge_populations():
    model = brusselator(30).with_size(1e14)
    assert model.polar_ode().frequency == approx(1 / 6.57728, rel=1e-4)


def test_cylindrical_ode_keeps_conserved_totals():
    model = network(
        {"S": 900, "I": 50, "R": 4050}, "S -> I; 0.01*S*I", "I -> R; 5*I", "R -> S; 0.2*R"
    )
    polar = model.polar_ode(pair=("S", "I"))
    assert polar["S + I + R"] == approx(5000, rel=1e-6) and polar.distance > 5
    with pytest.raises(sbmlosc.UnsupportedError, match="on a line"):
        sbmlosc.polar_ode("sis")


def test_spectra_sum_to_the_covariance():
    noise, frequencies = (
        sbmlosc.linear_noise("epidemic"),
        np.tan(np.linspace(-1, 1, 20_001) * 1.5707),
    )
    assert np.trapezoid(noise.spectrum("I", frequencies), frequencies) == approx(
        noise.variance("I"), rel=1e-2
    )
    cross = np.trapezoid(noise.cross_spectrum("S", "I", frequencies), frequencies)
    assert cross == approx(noise.covariance("S", "I"), rel=2e-2)
    assert np.angle(noise.cross_spectrum("S", "I", 0.33)) > 1  # the susceptible lead


def test_linear_noise_at_each_stable_point_and_at_no_other():
    model = network({"X": 0.1}, "-> X; 6*X^2 + 6", "X -> ; X^3 + 11*X").with_size(100)
    low, middle, high = model.fixed_points()
    assert [model.linear_noise(about=p).variance("X") for p in (low, high, {"X": 3})] == approx(
        [600, 3000, 3000]
    )
    with pytest.raises(sbmlosc.UnsupportedError, match="unstable"):
        model.linear_noise(about=middle)
    with pytest.raises(sbmlosc.UsageError, match="not a fixed point"):
        model.linear_noise(about={"X": 10})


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
    assert sampled.autocorrelation("S")[0] == 1


def test_mean_polar_keeps_turning_while_the_cartesian_mean_flattens():
    sampled = sbmlosc.sample_oscillation("epidemic", seed=1)
    late = sampled.times > sampled.warm_up
    assert sampled.mean_polar["S"][late].std() > 3 * sampled.mean_cartesian["S"][late].std()


def test_pairs_share_their_runs_whatever_the_workers():
    both = repressilator().sample_oscillation(
        pair=[("PX", "PY"), ("PX", "PZ")], seed=1, max_error=0.1, workers=2
    )
    alone = repressilator().sample_oscillation(pair=("PX", "PY"), seed=1, max_error=0.1, workers=1)
    assert both.distance.mean == approx(alone.distance.mean, rel=1e-12)
    assert both.pairs["PX", "PZ"].angular_speed.mean == approx(-both.angular_speed.mean, rel=0.05)


def test_the_budget_is_reported():
    sampled = sbmlosc.sample_oscillation("brusselator", seed=1, max_error=1e-4, budget=1)
    assert not sampled.converged and "budget-reached" in codes(sampled)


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


def noisy_circles(runs, times):
    """Radius 10 about (50, 20) at 2 radians per unit of time, after a transient; phase diffusion 0.05."""
    random = np.random.default_rng(0)
    angle = 2 * times + np.cumsum(
        random.normal(0, math.sqrt(0.1 * times[1]), (runs, len(times))), axis=1
    )
    radius = 10 + 30 * np.exp(-times / 4) + random.normal(0, 0.3, angle.shape)
    return {"x": 50 + radius * np.cos(angle), "y": 20 + radius * np.sin(angle)}


def test_own_trajectories_as_arrays_and_as_csv(tmp_path):
    times = np.linspace(0, 200, 2001)
    data = noisy_circles(30, times)
    result = sbmlosc.analyse_trajectories(
        data, times=times, about={"x": 50, "y": 20}, confidence=0.999
    )
    assert result.warm_up > 12 and result.distance.mean == approx(10, rel=2e-3)
    for estimate, truth in (
        (result.angular_speed, 2),
        (result.period, math.pi),
        (result.phase_diffusion, 0.05),
        (result.quality_factor, 20),
    ):
        assert abs(estimate.mean - truth) < estimate.error
    rows = (
        f"{t};{run};{data['x'][run, k]};{data['y'][run, k]}"
        for run in range(30)
        for k, t in enumerate(times)
    )
    (tmp_path / "runs.csv").write_text("time;run;x;y\n" + "\n".join(rows).replace(".", ","))
    from_file = sbmlosc.analyse_trajectories(tmp_path / "runs.csv")
    assert list(from_file.reference.values()) == approx([50, 20], abs=0.2)
    assert from_file.angular_speed.mean == approx(result.angular_speed.mean, rel=1e-3)


def test_own_trajectories_with_a_dead_run_or_only_one():
    times = np.linspace(0, 200, 2001)
    data = noisy_circles(10, times)
    data["y"][3, 900:] = 0
    result = sbmlosc.analyse_trajectories(data, times=times)
    assert result.extinct == 1 and result.distance.mean == approx(10, rel=0.01)
    single = sbmlosc.analyse_trajectories(
        {name: values[0] for name, values in data.items()}, times=times
    )
    assert "single-run" in codes(single) and single.angular_speed.mean == approx(2, rel=0.05)
