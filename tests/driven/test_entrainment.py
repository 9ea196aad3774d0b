import json
import math
from types import SimpleNamespace

import models
import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import sympy
from click.testing import CliRunner
from driven_clocks import NEUROSPORA, entry, gillespie, share_in_step
from models import integrate_and_fire, stuart_landau
from pytest import approx

import sbmlosc
from sbmlosc.cli._main import command
from sbmlosc.driven import _copy, _runs
from sbmlosc.driven._phases import Phases
from sbmlosc.driven._tongue import Tongue
from sbmlosc.model._network import TIME


@pytest.mark.parametrize("shear", [0, 0.5])
def test_a_weak_tongue_has_the_width_of_theory(shear):
    found = stuart_landau(shear).entrainment("p", periods=[], strengths=[0.01])
    for strength in (1e-4, 0.01, -0.01):
        detunings = math.tau / np.array(found.range(strength)) - (1 - shear)
        half = abs(strength) * math.hypot(1, shear) / 2
        assert detunings == approx([half, -half], rel=0.02)
    assert found.range(0) == approx([math.tau / (1 - shear)] * 2, rel=1e-5)


def test_a_strong_rotating_drive_ends_at_folds_and_then_at_a_hopf_point():
    copy = _copy.DrivenCopy(stuart_landau()._system, "p", None, "sine", 0.5)
    turning = {sympy.Symbol("q"): 1 + _copy._STRENGTH * sympy.sin(math.tau * TIME / _copy._PERIOD)}
    copy._network = copy._network.rewritten(lambda expr: expr.xreplace(turning))
    for force, (band,) in Tongue(Phases(copy)).bands([0.2, 0.45, 0.6]).items():
        # R((1 − R)² + d²) = F². A fold has d² = (1 − R)(3R − 1), and a Hopf point R = 1/2.
        detuning = math.sqrt(abs(2 * force**2 - 0.25))
        if force < 0.5:
            r = scipy.optimize.brentq(lambda r, f=force: 2 * r * r * (1 - r) - f * f, 2 / 3, 1)
            detuning = math.sqrt((1 - r) * (3 * r - 1))
        assert math.tau / np.array(band) - 1 == approx([detuning, -detuning], rel=0.002)


def test_rows_have_the_ratio_and_the_phase_of_adlers_equation():
    detunings = np.array([-0.012, -0.0099, -0.005, 0.0, 0.007, 0.012])
    found = stuart_landau().entrainment(
        "p", periods=math.tau / (1 + detunings), strengths=[0.02], marker="x", theory_only=True
    )
    assert list(found["locking"]) == [None, *["1:1"] * 4, None]
    lag = np.arcsin(detunings[1:-1] / 0.01) / math.tau
    assert (found["phase"][1:-1] - lag + 0.5) % 1 - 0.5 == approx(0, abs=0.004)
    assert found.seed is None and np.isnan(found["in_step"]).all()


@pytest.mark.slow
def test_other_ratios():
    clock = sbmlosc.load("brusselator").with_values({"b": 300})
    periods = clock.limit_cycle().period * np.array([0.5, 0.72, 1, 2.02])
    found = clock.entrainment("b", periods=periods, strengths=[0.08], theory_only=True)
    assert list(found["locking"]) == ["1:2", None, "1:1", "2:1"]

    def slopes(time, state, period):
        converted = 3 * (1 + 0.08 * math.cos(math.tau * time / period)) * state[0]
        net = state[0] ** 2 * state[1] - converted
        return 1 - state[0] + net, -net

    for period, cycles in zip(periods[[0, 3]], (6, 24), strict=True):
        times = period * np.linspace(0, 92, 92 * 200 + 1)
        x = scipy.integrate.odeint(slopes, [1, 3], times, (period,), tfirst=True, rtol=1e-9)[:, 0]
        assert x[-1] == approx(x[-2401], abs=1e-3)
        assert (np.diff(1 * (x[-2401:] > 2)) > 0).sum() == cycles


@pytest.mark.slow
def test_a_cycle_that_an_event_resets_has_its_tongue():
    # It locks where a firing at some phase is followed by one a period later.
    def excess(period, way):
        swing = 0.1 * 2 / math.hypot(1, math.tau / period)
        return (2 + way * swing) * (1 - math.exp(-period)) - 1

    truth = [scipy.optimize.brentq(excess, 0.5, 1, (way,)) for way in (1, -1)]
    found = integrate_and_fire().entrainment("a", periods=[0.69, 0.75], strengths=[0.1])
    assert found.range(0.1) == approx(truth, rel=5e-4)
    assert list(found["locking"]) == ["1:1", None]


@pytest.mark.slow
def test_the_edges_of_a_circadian_entry(shared):
    """By brute force in libRoadRunner, from scripts/driven_clocks.py. A period doubles at some."""
    model = sbmlosc.load(entry(171))
    with pytest.raises(sbmlosc.UsageError, match="a drive of its own"):
        model.entrainment("v_dT_dark")
    found = model.with_values({"v_dT_fac": 1}).entrainment("v_dT_dark", periods=[])
    assert found.range(0.05) == approx((23.946, 26.034), rel=0.003)
    assert found.range(0.4) == approx((16.788, 36.747), rel=0.003)
    # Here a second locked state takes over just before the first ends in a fold.
    dark, options = model.with_values({"v_dT_fac": 1}), {"periods": [], "shape": "square"}
    found = dark.entrainment("v_dT_dark", strengths=[0.325, 0.375], **options)
    assert [found.range(x)[1] for x in (0.325, 0.375)] == approx([29.33, 30.15], rel=0.003)


@pytest.mark.slow
def test_a_focus_has_a_resonance_and_no_tongue():
    model, periods = sbmlosc.load("brusselator"), np.array([5, 6.3, 8])
    found = model.entrainment("a", periods=periods, strengths=[0.002], marker="X", seed=1)
    # X' = a − (1 + B)X + X²Y and Y' = BX − X²Y, about X = a = 100, with B = b/100.
    b = model.values["b"] / 100
    jacobian = np.array([[b - 1, 1], [-b, -1]])

    def answer(period):
        return np.linalg.solve(1j * math.tau / period * np.eye(2) - jacobian, [0.2, 0])[0]

    truth = np.array([*map(answer, periods)])
    assert found["amplitude"] == approx(abs(truth), rel=0.02)
    assert (found["phase"] + np.angle(truth) / math.tau + 0.5) % 1 - 0.5 == approx(0, abs=0.003)
    peak = scipy.optimize.minimize_scalar(lambda period: -abs(answer(period)), (5, 6.3, 8)).x
    assert found.resonance == approx(peak, rel=1e-3)
    assert found.range(0.002) is None and np.isnan(found["slips"]).all()
    assert (found["in_step"] < 0.02).all()


@pytest.mark.slow
def test_slips_have_the_mean_speed_of_a_noisy_adler_equation():
    detuning, pull, diffusion, step = 0.06, 0.07, 0.02, 0.25
    random, times = np.random.default_rng(1), step * np.arange(8000)
    leads = np.zeros((len(times), 400))
    for k in range(1, len(times)):
        noise = math.sqrt(2 * diffusion * step) * random.standard_normal(400)
        leads[k] = leads[k - 1] + step * (detuning - pull * np.sin(leads[k - 1])) + noise
    ode = SimpleNamespace(period=math.tau, frequency=1 / math.tau, locking=(1, 1))
    clock = SimpleNamespace(dynamics=SimpleNamespace(cycle=True))
    found = _runs._measured(times, np.cos(times + leads.T), ode, clock, 0.95)
    bessel = abs(complex(sympy.besseli(1j * detuning / diffusion, pull / diffusion)))
    speed = diffusion / math.pi * math.sinh(math.pi * detuning / diffusion) / bessel**2
    assert found.slips.mean == approx(speed, rel=0.02)
    assert found.gained == approx(speed, rel=0.05) and found.lost < 0.01 * speed


@pytest.mark.slow
def test_the_share_in_step_is_that_of_plain_gillespie_runs():
    model = sbmlosc.load(NEUROSPORA.format(size=30)).with_size(1)
    options = {"periods": [21.5], "strengths": [0, 0.3], "marker": "M", "seed": 1}
    free, driven = model.entrainment("vs", **options).rows
    truth = share_in_step(gillespie(30, 21.5, 0.3, True, 8000, 1))
    assert driven.in_step == approx(truth, abs=0.03) and driven.in_step_error < 0.03
    assert free.in_step < 0.01 and free.locking is None
    assert driven.gained + driven.lost < free.gained + free.lost


@pytest.mark.slow
def test_a_drive_leaves_the_channels_of_a_reversible_law():
    laws = "-> X; a", "X -> ; X", "X -> Y; 3*X", "2 X + Y -> 3 X; X^2*Y/a^2", "X <-> Z; k*(X - Z)"
    model = models.network({"X": 100, "Y": 200, "Z": 100}, *laws, a=100, k=0.1)
    copy = _copy.DrivenCopy(model._system, "k", None, "sine", 0.5)
    system = copy.at(4.0, 0.5, for_runs=True)
    rates = [each.rate for each in system.channels()[0][-2:]]
    assert system.evaluate(rates, 2.0, [100, 200, 40]) == approx([5, 2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strengths": [0.1, 1.2]}, "by -0.2, which makes the rate of inflow negative"),
        ({"periods": [-1]}, "must be positive"),
        ({"periods": [86400]}, "unit of time"),
        ({"periods": [[1]]}, "flat list"),
        ({"strengths": [math.nan]}, "finite"),
        ({"shape": "sin"}, "Did you mean 'sine'"),
        ({"duty": 50}, "between 0 and 1"),
    ],
)
def test_a_wrong_drive_is_named(options, words):
    with pytest.raises(sbmlosc.UsageError, match=words):
        sbmlosc.entrainment("brusselator", "a", **options)


@pytest.mark.slow
def test_the_command_says_which_rows_the_budget_left_out(tmp_path):
    line = (
        "entrainment brusselator a --set b=250 --period 5 --period 6.5 --period 8 --strength 0.05"
    )
    line += " --seed 1 --budget 0.01 --json --out"
    result = CliRunner().invoke(command, [*line.split(), str(tmp_path)])
    rows = json.loads(result.stdout)["rows"]
    left = sum(row["in_step"] is None for row in rows)
    assert f"{left} of 3 rows have no runs" in result.stderr and rows[1]["runs"] >= 16
    again = CliRunner().invoke(command, [*line.split()[:-1], "--workers", "1"])
    assert json.loads(again.stdout)["rows"] == rows
    assert len((tmp_path / "entrainment.csv").read_text().splitlines()) == 4
    assert (tmp_path / "entrainment.png").exists()
