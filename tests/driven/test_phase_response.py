import json
import math

import models
import numpy as np
import pytest
from click.testing import CliRunner
from models import integrate_and_fire, stuart_landau
from pytest import approx
from scipy.integrate import solve_ivp

import sbmlosc
from sbmlosc.cli._main import command


def test_a_weak_pulse_follows_the_isochrons():
    shear, found = 0.5, stuart_landau(0.5).phase_response("p", strength=1e-3, marker="x")
    # The phase is θ − c ln r, and turns at 1 − c.
    start, length = math.tau * found.phases, found.duration / 2
    primitive = [np.cos(angle) - shear * np.sin(angle) for angle in (start, start + length)]
    truth = 2e-3 * (primitive[1] - primitive[0]) / math.tau
    assert found.free_period == approx(4 * math.pi, rel=1e-5)
    assert found.shifts == approx(truth, abs=0.003 * np.abs(truth).max())


@pytest.mark.parametrize("strength", [0.02, 0.8, 6])
def test_a_strong_pulse_lands_on_the_isochron_that_it_reaches(strength):
    found = stuart_landau(0.5).phase_response("p", strength=strength, duration=0.4, marker="x")

    def slope(_, z):
        return (1 + 1j) * z - (1 + 0.5j) * abs(z) ** 2 * z + strength

    start = np.exp(1j * math.tau * found.phases)
    end = solve_ivp(slope, (0, 0.4), start, rtol=1e-10, atol=1e-12).y[:, -1]
    truth = (np.angle(end / start) - 0.5 * np.log(abs(end)) - 0.5 * 0.4) / math.tau
    assert (found.shifts - truth + 0.5) % 1 - 0.5 == approx(0, abs=0.003 * min(strength / 16, 0.1))


def test_a_cycle_that_an_event_resets():
    found = integrate_and_fire().phase_response("a", strength=0.2, duration=0.05)
    period, before = math.log(2), found.phases[1:85] * math.log(2)
    after = 2.4 - (2.4 - 2 * (1 - np.exp(-before))) * math.exp(-0.05)
    assert found.shifts[1:85] == approx((-np.log(1 - after / 2) - before - 0.05) / period, rel=0.02)


@pytest.mark.slow
def test_a_pulse_that_stops_the_clock_has_no_shift():
    # A cycle of radius 1 about a stable point, whose basin has radius 0.5.
    grow = "(x^2 + y^2 - 0.25)*(1 - x^2 - y^2)"
    rules = [f"x' = x*{grow} - y + p - 1", f"y' = y*{grow} + x"]
    found = models.network({}, rules=rules, x=1, y=0, p=1).phase_response(
        "p", strength=60, duration=0.01, marker="x"
    )
    assert np.isnan(found.shifts[50]) and np.isfinite(found.shifts[[0, 25, 75]]).all()
    assert "clock-stopped" in [note.code for note in found.notes]
    assert found.to_dict()["shifts"][50] is None


@pytest.mark.parametrize(
    ("model", "parameter", "options", "words"),
    [
        (stuart_landau, "idle", {}, "No rate or event reads idle"),
        (stuart_landau, "c", {}, "c is 0"),
        (stuart_landau, "x", {}, "neither a parameter"),
        (stuart_landau, "P", {}, "Did you mean 'p'"),
        (stuart_landau, "p", {"marker": "g"}, "marker g"),
        (stuart_landau, "p", {"duration": 0}, "must be positive"),
        (lambda: "decay", "k", {}, "no rhythm"),
        (lambda: "brusselator", "a", {}, "noise-induced"),
        (
            lambda: sbmlosc.load("brusselator").with_values({"b": 250}),
            "a",
            {"strength": -1.5},
            "makes the rate of inflow negative",
        ),
    ],
)
def test_what_cannot_be_pulsed_is_named(model, parameter, options, words):
    with pytest.raises(sbmlosc.UsageError, match=words):
        sbmlosc.phase_response(model(), parameter, **options)


@pytest.mark.slow
def test_the_command_writes_its_table_and_figure(tmp_path):
    line = f"phase-response brusselator a --set b=250 --strength 0.5 --json --out {tmp_path}"
    printed = json.loads(CliRunner().invoke(command, line.split()).stdout)
    table = np.loadtxt(tmp_path / "phase-response.csv", delimiter=",", skiprows=1)
    assert table[:, 1] == approx(printed["shifts"]) and (tmp_path / "phase-response.png").exists()
