"""Models that have a periodic input of their own."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from models import network
from pytest import approx

import sbmlosc

MODELS = Path(__file__).with_name("models")
LIGHT = "piecewise(1, t - T*floor(t/T) < T/2, 0)"
WAYS = {
    "piecewise": {"rules": [f"light = {LIGHT}"]},
    "sine": {"rules": ["light = piecewise(1, sin(2*pi*t/T) > 0, 0)"]},
    "events": {
        "events": [
            "t >= dawn + T/2: light = 0",
            "t >= dawn + T: light = 1, dawn = dawn + T",
        ]
    },
    "triggers": {"events": ["sin(2*pi*t/T) < 0: light = 0", "sin(2*pi*t/T) > 0: light = 1"]},
    "timer": {
        "rules": ["dawn' = 1", "light = piecewise(1, dawn < T/2, 0)"],
        "events": ["dawn >= T: dawn = 0"],
    },
    "counter": {"rules": ["dawn' = 1", "light = piecewise(1, sin(2*pi*dawn/T) > 0, 0)"]},
}


def neurospora(way, period, strength, size):
    laws = (
        *("-> M; (1.6 + a*light)/(1 + N^4)", "M -> ; 0.505*M/(0.5 + M)", "-> P; 0.5*M"),
        *("P -> ; 1.4*P/(0.13 + P)", "P -> N; 0.5*P", "N -> P; 0.6*N"),
    )
    values = {"T": period, "a": strength, "light": 1, "dawn": 0}
    model = network({"M": 2, "P": 1, "N": 1}, *laws, unit="mole", **values, **WAYS[way])
    return model.with_size(size)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_one_drive_gets_one_answer_however_it_is_written(way):
    locked, free = (neurospora(way, x, 0.15, 300).analyse(theory_only=True) for x in (22, 30))
    assert (locked.verdict, locked.period, locked.drive.locking) == ("forced", approx(22), "1:1")
    assert (free.verdict, free.drive.period, free.drive.locking) == (
        "limit-cycle",
        approx(30),
        None,
    )
    # The mean gap between rises, by scipy's odeint.
    assert [each.period for each in free.rhythms] == approx([21.844, 30], rel=0.002)
    assert set(locked.rhythms[0].species) == set(free.rhythms[0].species) == set("MPN")


@pytest.mark.slow
def test_a_drive_that_ends_is_followed_past_its_end():
    laws = f"-> X; 20 + a*{LIGHT}", "X -> ; X"
    model = network({"X": 20}, *laws, events=["t > 3000: a = 0"], a=10, T=24)
    assert model.analyse(theory_only=True).verdict == "none"


@pytest.mark.slow
def test_a_drive_that_is_too_slow_to_follow_is_still_named():
    laws = "-> X; 1 + 0.1*sin(2*pi*t/3000)", "X -> ; X", "X -> Y; 3*X", "2 X + Y -> 3 X; X^2*Y"
    found = network({"X": 1, "Y": 3}, *laws).with_size(200).analyse(theory_only=True)
    assert (found.verdict, found.drive.period) == ("limit-cycle", approx(3000))
    assert "too slow" in found.evidence


@pytest.mark.slow
def test_events_that_change_no_rate_are_no_drive():
    found = neurospora("events", 24, 0, 300).analyse(theory_only=True)
    assert (found.verdict, found.period, found.drive) == ("limit-cycle", approx(21.51, 1e-3), None)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["piecewise", "events"])
def test_noise_shakes_a_locked_clock_loose(way):
    """Plain Gillespie runs have their peak at 22.7, with Q = 4.4, and 0.5 % in step."""
    found = neurospora(way, 22, 0.15, 20).analyse(seed=1, budget=10)
    assert (found.verdict, found.period) == ("limit-cycle", approx(22.7, rel=0.05))
    assert found.quality_factor == approx(4.4, rel=0.35)
    assert (found.drive.locking, found.drive.in_step) == ("1:1", approx(0.005, abs=0.03))
    assert [(each.verdict, each.period) for each in found.rhythms[1:]] == [("forced", 22)]


@pytest.mark.slow
def test_the_share_in_step_of_a_poisson_process():
    found = network({"X": 20}, "-> X; 20 + 10*sin(t)", "X -> ; X").analyse(seed=1, budget=5)
    # The mean swings by 10/√2, and the variance about it is the mean.
    assert (found.verdict, found.period) == ("forced", approx(math.tau))
    assert found.drive.in_step == approx(25 / 45, abs=0.03) and found.drive.in_step_error <= 0.02


@pytest.mark.slow
def test_a_slow_drive_leaves_a_fast_cycle_its_own_period():
    found = sbmlosc.load(MODELS / "bru_slow_drive.ant").analyse(theory_only=True)
    assert [(each.verdict, each.period) for each in found.rhythms] == [
        ("limit-cycle", approx(7.21, rel=0.01)),
        ("forced", 200),
    ]


@pytest.mark.slow
def test_a_slow_drive_that_gates_a_cycle_gives_both_rhythms():
    found = sbmlosc.load(MODELS / "bru_gated.ant").analyse(theory_only=True)
    assert sorted(each.period for each in found.rhythms) == approx([7.157, 100], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dose", ["t >= due: X = X + 30, due = due + 8", "rem(t, 8) == 0: X = X + 30"]
)
def test_doses_are_a_drive(dose):
    found = network({"X": 0}, "X -> ; 0.3*X", events=[dose], due=8).analyse(theory_only=True)
    assert (found.verdict, found.drive.period, found.drive.locking) == ("forced", approx(8), "1:1")


@pytest.mark.slow
def test_a_rotating_drive_locks_up_to_its_fold():
    # R((1 − R)² + d²) = F², and a fold has d² = (1 − R)(3R − 1).
    r = scipy.optimize.brentq(lambda r: 2 * r * r * (1 - r) - 0.3**2, 2 / 3, 1)
    rules = [
        "x' = x - y - x*(x^2 + y^2) + 0.3*cos(w*t)",
        "y' = x + y - y*(x^2 + y^2) + 0.3*sin(w*t)",
    ]
    speeds = 1 + math.sqrt((1 - r) * (3 * r - 1)) * np.array([0.99, 1.01])
    found = [network({}, rules=rules, x=1, y=0, w=w).analyse(theory_only=True) for w in speeds]
    assert [(x.verdict, x.drive.locking) for x in found] == [
        ("forced", "1:1"),
        ("limit-cycle", None),
    ]
