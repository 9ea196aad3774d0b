"""The rules that theory, runs and recordings share."""

import numpy as np
import pytest

from sbmlosc.base._interval import Estimate
from sbmlosc.spectra._harmonics import harmonic_number
from sbmlosc.spectra._pulses import Train, keep_time, pulse_levels, pulse_starts


@pytest.mark.parametrize(
    ("frequency", "sharpness", "number"),
    [(1.02, 50, 1), (3.05, 50, 3), (2.5, 2, 0), (2.618, 50, 0), (12.01, 500, 12), (12.01, 10, 0)],
)
def test_a_harmonic_lies_at_a_multiple_as_far_as_its_width_can_tell(frequency, sharpness, number):
    assert harmonic_number(frequency, 1.0, sharpness) == number


def test_noise_on_the_flank_of_a_pulse_does_not_make_it_two():
    times = np.arange(4000)
    values = np.exp(-(((times % 200 - 100) / 20) ** 2))
    values += np.random.default_rng(0).normal(0, 0.03, len(times))
    assert np.diff(pulse_starts(values, *pulse_levels(values))) == pytest.approx([200] * 19, abs=5)


@pytest.mark.parametrize("count", [4, 10, 100, 1000])
def test_pulses_at_random_times_seldom_keep_time_and_regular_ones_do(count):
    random = np.random.default_rng(count)

    def share(shape):
        gaps = random.gamma(shape, size=(1000, count))
        return np.mean([keep_time(count, each.std(ddof=1) / each.mean()) for each in gaps])

    assert share(1) < 0.01 and share(400) > 0.98


def train_of(values):
    gaps = np.diff(pulse_starts(values, *pulse_levels(values)))
    return Train(0, Estimate(gaps.mean()), gaps.std() / gaps.mean(), len(gaps), runs=1, step=1.0)


@pytest.mark.parametrize("chance", [0.5, 0.4, 0.25, 0.05])
def test_a_switch_does_not_keep_time_however_coarse_the_grid(chance):
    flips = np.random.default_rng(1).random(200_000) < chance
    train = train_of(np.cumsum(flips) % 2.0)
    assert not train.keeps_time
    assert train.irregularity_off_the_grid == pytest.approx(0.5**0.5, rel=0.03)


def test_pulses_with_a_rest_between_them_keep_time():
    values = np.zeros(30_000)
    values[np.cumsum(np.random.default_rng(1).gamma(6, 4, 1000)).astype(int)] = 1.0
    assert train_of(values).keeps_time
