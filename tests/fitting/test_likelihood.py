"""The likelihood beside closed forms, an ODE solver and a particle filter."""

import math
import pickle

import fits
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from models import network
from scipy.stats import multivariate_normal, norm

import sbmlosc

pytestmark = pytest.mark.slow
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.1, 1.5, 25))


def log_likelihood(model, data, times=TIMES, **options):
    return model.fit(data, times=times, parameters=[], seed=1, **options).log_likelihood


def noise(scale, shape=TIMES.shape):
    return scale * np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize("start", ["initial", "settled"])
def test_a_linear_model_has_the_exact_gaussian_likelihood(start):
    """The two rates have a constant sum, so the noise is additive. X is not seen."""
    rules = ["Y' = 0.7*X - 0.4*Y", "Z' = 1.3*(X - 50) - 0.6*Z"]
    model = network({"X": 40, "Y": 60}, "-> X; 500 - Z", "X -> ; 500 + Z", rules=rules, Z=0)
    slopes = np.array([[0, 0, -2], [0.7, -0.4, 0], [1.3, 0, -0.6]])
    rest, size = np.array([50, 87.5, 0]), 20
    lasting = scipy.linalg.solve_continuous_lyapunov(slopes, -np.diag([1000 / size, 0, 0]))

    def flow(time):
        return scipy.linalg.expm(slopes * time)

    def covariance(early, late):
        own = lasting - (start == "initial") * flow(early) @ lasting @ flow(early).T
        return (flow(late - early) @ own)[1, 1]

    mean = [(rest + (start == "initial") * flow(t) @ ([40, 60, 0] - rest))[1] for t in TIMES]
    joint = np.array([[covariance(min(s, t), max(s, t)) for s in TIMES] for t in TIMES])
    joint += 4 * np.eye(len(TIMES))
    cells = np.random.default_rng(1).multivariate_normal(mean, joint, 2)
    cells[0, 3:7] = math.nan
    exact = 0.0
    for cell in cells:
        seen = np.isfinite(cell)
        exact += multivariate_normal(np.array(mean)[seen], joint[seen][:, seen]).logpdf(cell[seen])
    found = log_likelihood(model.with_size(size), {"Y": cells}, start=start, error=2)
    assert found == pytest.approx(exact, abs=1e-4)


def test_a_conserved_total_read_without_error_has_binomial_moments():
    model = network({"A": 100, "B": 0}, "A -> B; 0.3*A", "B -> A; 0.5*B").with_size(10)
    values = 62.5 + noise(1.5)
    before, fading = np.append(100, values[:-1]), np.exp(-0.8 * np.diff(TIMES, prepend=0))
    stays, comes = 0.625 + 0.375 * fading, 0.625 * (1 - fading)
    mean = before * stays + (100 - before) * comes
    variance = (before * stays * (1 - stays) + (100 - before) * comes * (1 - comes)) / 10
    exact = norm(mean, variance**0.5).logpdf(values).sum()
    for data in ({"A": values}, {"A": values, "B": 100 - values}):
        assert log_likelihood(model, data, start="initial", error=0) == pytest.approx(
            exact, abs=1e-3
        )


def test_a_very_large_size_has_the_likelihood_of_the_ode():
    def slopes(_, x):
        made = x[0] ** 2 * x[1] / 1e4 - 2.5 * x[0]
        return 100 + made - x[0], -made

    path = scipy.integrate.solve_ivp(slopes, (0, 30), [100, 100], t_eval=TIMES, rtol=1e-11).y
    model = sbmlosc.load("brusselator").with_values({"b": 250}).with_size(1e12)
    data, observed = {"glow": path[0] * path[1] + noise(50)}, {"glow": "X*Y"}
    found = log_likelihood(model, data, observed=observed, start="initial", error=50)
    assert found == pytest.approx(norm(0, 50).logpdf(noise(50)).sum(), abs=1e-3)


def test_lotka_volterra_has_the_likelihood_of_a_particle_filter():
    readings = fits.lotka_volterra_data(random := np.random.default_rng(0))
    found = fits.lotka_volterra_fit(readings, parameters=[]).log_likelihood
    assert found == pytest.approx(fits.particle_filter(readings, 2000, random), abs=2)


@pytest.mark.parametrize(
    ("law", "events", "made"),
    [
        ("10 + 10*sin(t)", [], lambda t: 10 * t + 10 * (1 - np.cos(t))),
        ("piecewise(900, t > 5 && t < 5.01, 1)", [], lambda t: t + 8.99 * (t > 5.01)),
        ("1 + 2000*exp(-((t - 5)/0.002)^2)", [], lambda t: t + 4 * math.pi**0.5 * (t > 5)),
        ("k", ["t >= 4; 2: k = 30"], lambda t: 10 * t + 20 * np.maximum(t - 6, 0)),
    ],
)
def test_births_at_a_rate_that_changes_have_independent_increments(law, events, made):
    model = network({"X": 0}, f"-> X; {law}", events=events, k=10).with_size(50)
    steps = np.diff(made(TIMES), prepend=0)
    values = np.cumsum(steps + noise((steps / 50) ** 0.5))
    exact = norm(steps, (steps / 50) ** 0.5).logpdf(np.diff(values, prepend=0)).sum()
    found = log_likelihood(model, {"X": values}, start="initial", error=0)
    assert found == pytest.approx(exact, abs=1e-3)


def test_a_repeated_event_scales_the_mean_and_the_covariance():
    model = network({"X": 0}, "-> X; 10", events=["t >= due: X = X/2, due = due + 3"], due=3)
    mean, variance, exact = 0.0, 0.0, 0.0
    values = 20 + noise(3, 12)
    for time, value in enumerate(values, start=1):
        share = 0.5 if time % 3 == 0 else 1.0
        mean, variance = share * (mean + 10), share**2 * (variance + 10)
        exact += norm(mean, (variance + 4) ** 0.5).logpdf(value)
        gain = variance / (variance + 4)
        mean, variance = mean + gain * (value - mean), variance * (1 - gain)
    found = log_likelihood(model, {"X": values}, np.arange(1, 13), start="initial", error=2)
    assert found == pytest.approx(exact, abs=1e-6)


def test_a_delayed_loop_has_the_likelihood_of_its_spectrum():
    """Delayed decay is linear, so its covariance is the transform of 2 k / |iω + exp(−iωτ)|² / size."""
    model = network({"X": 100}, "-> X; 100", "X -> ; delay(X, 1)").with_size(1e4)
    times, speeds = np.arange(30) / 2, np.linspace(0, 400, 80_001)
    # Less the spectrum with no delay, whose transform is known, so that the rest falls off quickly.
    rest = 1 / np.abs(1j * speeds + np.exp(-1j * speeds)) ** 2 - 1 / (1 + speeds**2)
    lagged = [
        np.trapezoid(rest * np.cos(speeds * t), speeds) / np.pi + np.exp(-t) / 2 for t in times
    ]
    joint = 0.02 * scipy.linalg.toeplitz(lagged) + 0.05**2 * np.eye(30)
    values = np.random.default_rng(1).multivariate_normal(np.full(30, 100), joint)
    exact = multivariate_normal(np.full(30, 100), joint).logpdf(values)
    found = log_likelihood(model, {"X": values}, times, start="settled", error=0.05)
    assert found == pytest.approx(exact, abs=0.3)


def test_the_likelihood_is_a_plain_function_that_pickles():
    readings = fits.lotka_volterra_data(np.random.default_rng(0))
    found = fits.lotka_volterra_fit(readings, parameters={"k_A": (0.1, 5), "size": None})
    function = pickle.loads(pickle.dumps(found.likelihood))
    best = [found.values[name].mean for name in function.ids]
    assert (function.ids, function.bounds[1]) == (("size", "k_A"), (0.1, 5))
    assert function(best) == found.log_likelihood > function([best[0], 1.1 * best[1]])
    assert function([1, 6]) == -math.inf
    with pytest.raises(sbmlosc.UsageError, match="a value for each"):
        function([1])
