import numpy as np
import pytest
from models import document, network
from scipy import stats

import sbmlosc
from sbmlosc import jumps
from sbmlosc.base import _figures as _style


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "first-reaction", "rejection", "thinning"])
def test_the_path_is_run_0_of_simulate(method):
    model, times = sbmlosc.load("sis"), np.linspace(1, 20, 39)
    path = jumps(model, 20, seed=5, method=method)
    runs = model.simulate(times, runs=2, seed=5, method=method)
    assert len(path) == runs.events[0]
    assert (np.diff(path.times) > 0).all()
    last = np.searchsorted(path.times, times, side="right") - 1
    assert (path.counts("I")[last] == runs.counts("I")[0]).all()
    assert (np.diff(path.counts("I")) == np.where(path.channels[1:] == "contagion", 1, -1)).all()


@pytest.mark.parametrize("method", ["direct", "first-reaction"])
def test_waiting_times_of_a_switch(method):
    path = jumps(sbmlosc.load("two-state").with_values({"N": 1}), 20_000, seed=1, method=method)
    stays = path.waiting_times()[path.channels[1:] == "back"]
    assert stats.kstest(stays, stats.expon(scale=2).cdf).pvalue > 1e-4
    # A whole round is the sum of two exponential stays.
    rounds = stats.kstest(path.waiting_times("forth"), lambda t: np.expm1(-t / 2) ** 2)
    assert rounds.pvalue > 1e-4


def test_a_long_log_loses_no_jump():
    model = sbmlosc.load("birth-death")
    path, runs = jumps(model, 1e5, seed=2), model.simulate([1e5], seed=2)
    assert (len(path), path.counts("X")[-1]) == (runs.events[0], runs.counts("X")[0, 0])


def test_a_path_without_jumps():
    path = jumps(sbmlosc.load("decay").with_values({"X": 0}), 1, seed=1)
    assert len(path) == len(path.waiting_times()) == len(path.counts("X")) == 0
    assert "Size: 1" in repr(path)


def test_refusals():
    dosed = jumps(network({"X": 5}, "X -> ; X", events=["t > 1: X = 9"]), 50, seed=1)
    assert len(dosed) >= 9
    with pytest.raises(sbmlosc.UnsupportedError, match="event"):
        dosed.counts("X")
    with pytest.raises(sbmlosc.UsageError, match="r1"):
        dosed.waiting_times("r2")
    for options in ({"until": 0}, {"until": 1, "method": "langevin"}):
        with pytest.raises(sbmlosc.UsageError):
            jumps("sis", **options)
    with pytest.raises(sbmlosc.SolverError, match="earlier end or a smaller size"):
        jumps("birth-death", 1e12, seed=1)


@pytest.mark.parametrize("options", [{}, {"waits": True}, {"waits": "recovery"}])
def test_jumps_draw(options):
    path, ax = jumps("sis", 5, seed=1), _style.new_figure().subplots()
    path.plot(ax, **options)
    assert ax.lines


def test_the_plot_takes_a_name_for_an_id():
    sbml, ax = document({"X": 5}, "X -> ; X"), _style.new_figure().subplots()
    sbml.getElementBySId("X").setName("Free enzyme")
    jumps(sbmlosc.load(sbml).with_size(1), 1000, seed=1).plot(ax, ids="Free enzyme")
    assert ax.lines[0].get_ydata().tolist() == [5, 4, 3, 2, 1, 0, 0]
