"""The values of Júlvez's models, as checked by separate implementations."""

import functools
import math

import numpy as np
import pytest
from models import brusselator, codes, repressilator
from pytest import approx

import sbmlosc

MODELS = {
    "simple epidemic": lambda: sbmlosc.load("simple-epidemic"),
    "epidemic": lambda: sbmlosc.load("epidemic"),
    "brusselator": lambda: sbmlosc.load("brusselator"),
    "brusselator 30": lambda: brusselator(30),
    "brusselator 300": lambda: brusselator(300),
    "repressilator": repressilator,
}
PAIRS = {
    "simple": ("S", "I"),
    "epidemic": ("S", "I"),
    "brusselator": ("X", "Y"),
    "repressilator": ("PX", "PY"),
}


@functools.cache
def case(name):
    return MODELS[name](), PAIRS[name.split()[0]]


@pytest.mark.parametrize(
    ("name", "point", "stable", "distance", "speed"),
    [
        ("simple epidemic", (10000, 1000), True, 180.41, 3.3608),
        ("epidemic", (4000, 501.979), True, 135.99, 2.2060),
        ("brusselator", (100, 150), True, 33.140, -1.0184),
        ("brusselator 30", (30, 75), False, 32.532, -0.9696),
        ("brusselator 300", (300, 750), False, 294.16, -0.9588),
        ("repressilator", (341.686, 341.686), True, 51.68, -0.07104),
    ],
)
def test_fixed_point_and_polar_ode(name, point, stable, distance, speed):
    model, pair = case(name)
    found, polar = sbmlosc.fixed_points(model)[0], sbmlosc.polar_ode(model)
    assert [found.counts[each] for each in pair] == approx(point, rel=1e-5)
    assert (found.kind, found.stable, polar.pair) == ("focus", stable, pair)
    assert (polar.distance, polar.angular_speed) == approx((distance, speed), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "distance", "speed"),
    [
        ("simple epidemic", 291.3, 3.152),
        ("epidemic", 173.7, 2.104),
        ("brusselator", 35.69, -0.980),
        ("repressilator", 260.7, -0.0677),
    ],
)
def test_linear_noise(name, distance, speed):
    model, pair = case(name)
    noise = sbmlosc.linear_noise(model)
    assert (noise.distance(pair), noise.angular_speed(pair)) == approx((distance, speed), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "distance", "speed"),
    [
        ("simple epidemic", (284, 298), (3.1, 3.4)),
        ("epidemic", (171.3, 176.5), (2.10, 2.22)),
        ("brusselator", (32.882, 32.882), (-0.99, -0.97)),
        ("brusselator 30", (32.4, 32.8), (-0.952, -0.940)),
        ("brusselator 300", (285, 287), (-0.956, -0.952)),
        ("repressilator", (297, 307), (-0.0624, -0.0612)),
    ],
)
def test_sampled_intervals_meet_the_checked_ones(name, distance, speed):
    model, pair = case(name)
    # Twelve intervals must all hold, so each is at 99.9 %; at 2 % they are as narrow as the defaults.
    sampled = sbmlosc.sample_oscillation(model, pair=pair, seed=1, confidence=0.999, max_error=0.02)
    assert sampled.converged and sampled.extinct == 0
    for estimate, (low, high) in ((sampled.distance, distance), (sampled.angular_speed, speed)):
        assert estimate.interval[0] <= high and low <= estimate.interval[1]
        assert estimate.error <= 0.02 * abs(estimate.mean)


@pytest.mark.slow
def test_intervals_cover_the_exact_distance():
    model, _ = case("brusselator")
    intervals = [
        sbmlosc.sample_oscillation(model, seed=seed).distance.interval for seed in range(200)
    ]
    covering = sum(low <= 32.882 <= high for low, high in intervals)
    print(f"{covering} of 200 intervals cover the exact distance")
    assert covering >= 180


def test_epidemic_drift_and_polar_cycle():
    model, _ = case("epidemic")
    drift, polar = sbmlosc.drift(model), sbmlosc.polar_ode(model)
    assert drift.at({}, term="noise") == approx(17663.3, rel=1e-5)
    assert drift.at({}, term="deterministic") == approx(0, abs=1e-6)
    assert (polar.cycle.radius.min(), polar.cycle.radius.max()) == approx((86.08, 182.35), rel=2e-3)
    assert polar.range("S") == approx((3831.5, 4180.8), rel=2e-4)
    assert polar.range("I") == approx((411.3, 603.0), rel=2e-3)
    assert polar.amplitude("contagion") == approx(743.2, rel=2e-3)
    assert polar.amplitude("beta*S*I/V") == approx(polar.amplitude("contagion"))
    assert polar.frequency == approx(0.352, rel=4e-3)


@pytest.mark.parametrize(("name", "frequency"), [("epidemic", 0.330), ("simple epidemic", 0.492)])
def test_spectral_peak(name, frequency):
    assert sbmlosc.linear_noise(case(name)[0]).peak_frequency("S") == approx(frequency, rel=3e-3)


def test_predator_and_prey():
    model = sbmlosc.load("predator-prey")
    point, drift = model.fixed_points()[0], model.drift()
    assert (point.kind, point.values["X"], point.values["Y"]) == (
        "centre",
        approx(5000),
        approx(1000),
    )
    assert drift.at({"X": [5000, 5300], "Y": 1000}) == approx([300_000, 312_000])
    polar = model.polar_ode(times=[0, 0.6])
    assert (polar.radius[-1], polar.angle[-1]) == approx((470.70, 18.868), rel=2e-4)
    assert math.isnan(polar.distance) and "polar-no-cycle" in codes(polar)
    assert model.limit_cycle() is None


@pytest.mark.parametrize("volume", [30, 3000])
def test_brusselator_period_and_its_variance(volume):
    cycle = brusselator(volume).limit_cycle()
    assert cycle.period == approx(6.57728, rel=1e-5)
    assert cycle.period_variance == approx(88.33 / volume, rel=2e-3)
    assert cycle.multipliers[0] == approx(1, abs=1e-4)


def test_repressilator_period():
    assert repressilator(2).limit_cycle().period == approx(125.35, rel=1e-4)


@pytest.mark.slow
def test_repressilator_about_its_mean():
    sampled = repressilator().sample_oscillation(
        pair=("PX", "PY"), about="mean", seed=1, confidence=0.999
    )
    assert list(sampled.reference.values()) == approx([424, 424], rel=0.02)
    assert abs(sampled.angular_speed.mean + 0.051) <= sampled.angular_speed.error + 0.0005


def test_gene_expression_turns_without_a_rhythm():
    noise = sbmlosc.linear_noise("gene-expression")
    assert (noise.mean("M"), noise.mean("P"), noise.fano_factor("M")) == approx((4, 80, 1))
    assert noise.fano_factor("P") == approx(1 + 0.5 / (0.25 + 0.025))
    assert noise.angular_speed(("M", "P")) == approx(0.062, rel=0.01)
    assert noise.peak_frequency("P") is None


def test_example_repressilator_has_the_published_rates(shared):
    ours, published = (
        sbmlosc.load("repressilator"),
        sbmlosc.load(shared / "biomodels/BIOMD0000000012.xml"),
    )
    assert (ours.species, ours.reactions) == (published.species, published.reactions)
    random = np.random.default_rng(0)
    for _ in range(5):
        values = {name: random.uniform(0, 500) for name in ours.species} | {
            "n": random.uniform(1, 3)
        }
        mine, theirs = (model.with_values(values).integrate([0, 20]) for model in (ours, published))
        for name in (*ours.reactions, *ours.species):
            assert mine[name] == approx(theirs[name], rel=1e-6)
