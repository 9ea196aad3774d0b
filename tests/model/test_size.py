"""The size: its rule, and volumes."""

import math

import pytest
from models import codes, network
from pytest import approx

import sbmlosc

AVOGADRO = 6.02214076e23


@pytest.mark.parametrize(
    ("options", "start", "size", "reason"),
    [
        ({"unit": "item", "volume": 2.0}, 3.3, 1, "items"),
        ({}, 0.3, 1e4, "fractions of one"),
        ({"unit": "mole"}, 40, 1, "whole numbers"),
        ({"unit": "mole", "volume": 1e-15}, 1e-6, AVOGADRO, "Avogadro"),
        ({"unit": "mole", "volume": 1.0}, 0.012, 1e5, "assumed"),
    ],
)
def test_size_rule(options, start, size, reason):
    model = network({"A": start}, "-> A; cell*a", "A -> ; cell*A", a=start, **options)
    assert model.size == approx(size) and reason in model.size_reason
    assert ("size-assumed" in codes(model.simulate([0]))) == (
        reason in ("assumed", "fractions of one")
    )
    assert model.with_values({"a": 1e6 * start}).size == model.size
    for result in (
        model,
        model.integrate([0]),
        model.simulate([0]),
        model.fixed_points()[0],
        model.drift(),
    ):
        assert model.size_reason in str(result)


def test_whole_numbers_that_are_not_plainly_counts():
    assert network({"A": 0}, "-> A; 0.001", "A -> ; A", unit="mole").size == 1e6
    assert network({"A": 0}, "-> A; 10", "A -> ; A", unit="mole").size == 1


@pytest.mark.parametrize("size", ["1 fL", "1fl", "1e-15 L", "1 um^3", "1 µm³"])
def test_size_as_a_volume(size):
    model = network({"A": 1e-6}, "A -> ; cell*A", volume=2.0, unit="mole").with_size(size)
    assert model.integrate([0]).counts("A") == approx(1e-21 * AVOGADRO)


@pytest.mark.parametrize("size", [0, -1, math.inf, "big", "1 furlong", None, True])
def test_bad_sizes(size):
    with pytest.raises(sbmlosc.UsageError, match="size"):
        sbmlosc.load("decay").with_size(size)
