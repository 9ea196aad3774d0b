"""Linear noise, beyond the published models."""

import numpy as np
import pytest
from models import network
from pytest import approx

import sbmlosc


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
