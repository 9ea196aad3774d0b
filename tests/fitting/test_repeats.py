"""Repeats that are drawn from the likelihood, beside those that are simulated."""

from dataclasses import replace

import fits
import numpy as np
import pytest

import sbmlosc
from sbmlosc.fitting import _repeats

pytestmark = pytest.mark.slow
CASE = replace(fits.CASES["limit cycle"], truth={"a": 100.0, "b": 170.0}, cells=2, error=100)


def compared(stretch=1):
    data = {"X": CASE.cells_of(np.random.default_rng(0))[1]}
    found = sbmlosc.analyse_trajectories(data, times=stretch * CASE.times, model=CASE.model)
    return found.model, any("drawn from" in note.message for note in found.notes)


def test_drawn_repeats_have_the_ranges_of_simulated_ones(monkeypatch):
    drawn, was_drawn = compared()
    monkeypatch.setattr(_repeats, "drawn_repeats", lambda *_: None)
    simulated, also_drawn = compared()
    assert was_drawn and not also_drawn and drawn.keys() == simulated.keys()
    assert drawn.repeats == 39 and drawn.period_inside and drawn.quality_factor_inside
    # An end of the range of 39 values has an error of about a tenth of that range.
    width = np.ptp(simulated.period_range)
    assert drawn.period_range == pytest.approx(simulated.period_range, abs=0.45 * width)


def test_a_model_that_does_not_describe_the_data_is_simulated():
    record, was_drawn = compared(stretch=2)
    assert not was_drawn and record.period_inside is False
