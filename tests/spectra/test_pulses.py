"""Whether a train of pulses keeps time."""

import numpy as np
import pytest

from sbmlosc.base._interval import Estimate
from sbmlosc.spectra._pulses import Train, pulse_levels, pulse_starts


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
