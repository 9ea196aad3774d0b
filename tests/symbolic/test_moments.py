import numpy as np
import pytest
from models import network, unsteady
from scipy.integrate import solve_ivp

import sbmlosc
from sbmlosc import master_equation, moments
from sbmlosc.base import _figures as _style


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize("closure", ["linear-noise", "gaussian"])
def test_linear_rates_close_exactly(closure):
    model, times = sbmlosc.load("gene-expression"), [0, 3, 20]
    result, laws = moments(model, times, closure=closure), master_equation(model).at(times)
    assert result.exact
    assert "exact" in repr(result)
    assert result.mean("P") == pytest.approx(laws.mean("P"), rel=1e-7)
    assert result.covariance("M", "P") == pytest.approx(laws.covariance("M", "P"), rel=1e-7)
    assert result.variance("P - 2*M") == pytest.approx(laws.variance("P - 2*M"), rel=1e-7)
    late = moments(model, [2000], closure=closure)
    assert late.variance("P") / late.mean("P") == pytest.approx(1 + 0.5 / 0.275, rel=1e-7)


def test_counts_follow_volume_and_size():
    model = network({"X": 2}, "X -> ; X*cell", volume=0.5).with_size(300)
    result, share = moments(model, [1.0]), np.exp(-1)
    assert result.mean("X") == pytest.approx(300 * share, rel=1e-8)
    assert result.variance("X") == pytest.approx(300 * share * (1 - share), rel=1e-8)


def test_mean_field_is_the_ode():
    model, times = sbmlosc.load("brusselator"), np.linspace(0, 10, 6)
    result = moments(model, times, closure="mean-field")
    assert result.mean("X") == pytest.approx(model.integrate(times).counts("X"), rel=1e-6)
    with pytest.raises(sbmlosc.UsageError, match="no variances"):
        result.variance("X")


def test_linear_noise_reaches_the_gaussian_of_sis():
    result = moments("sis", [200])
    assert (result.mean("I")[0], result.variance("I")[0]) == pytest.approx((23.08, 76.92), abs=5e-3)
    assert result.variance("S + I") == pytest.approx(0, abs=1e-7)
    assert not result.exact
    assert "moments-closed" in codes(result)


def test_gaussian_closure_takes_the_means_of_a_normal_law():
    def derivative(_, state):
        m, v = state
        loss, slope = 1e-5 * (m**4 + 6 * m**2 * v + 3 * v**2), 4e-5 * (m**3 + 3 * m * v)
        return 20 - loss, 20 + loss - 2 * slope * v

    truth = solve_ivp(derivative, (0, 3), [5, 0], rtol=1e-11, atol=1e-11).y[:, -1]
    result = moments(network({"X": 5}, "-> X; 20", "X -> ; 1e-5*X^4"), [3], closure="gaussian")
    assert (result.mean("X")[0], result.variance("X")[0]) == pytest.approx(truth, rel=1e-7)


@pytest.mark.parametrize("law", ["0.02*X*Y", "2*X*Y/(60 + Y)"])
def test_gaussian_closure_improves_on_the_mean_field(law):
    model = network({"X": 30, "Y": 30}, "-> X; 20", "-> Y; 20", f"X + Y -> ; {law}")
    truth = master_equation(model).at(2.0).mean("X")
    errors = [
        moments(model, [2], closure=c).mean("X")[0] - truth for c in ("gaussian", "mean-field")
    ]
    assert abs(errors[0]) < abs(errors[1]) / 10


def test_divergence_stops_with_a_message():
    with pytest.raises(sbmlosc.SolverError, match=r"Gaussian closure diverges near t = 4\d"):
        moments("sis", [100], closure="gaussian")
    with pytest.raises(sbmlosc.SolverError, match=r"diverges near t = (1|0\.99)"):
        moments(network({"X": 1}, "X -> 2 X; X^2"), [2])


def test_a_guarded_linear_rate_is_not_exact():
    for line in ("X -> ; 1", "2 X -> ; X"):
        result = moments(network({"X": 9}, line), [0.1])
        assert not result.exact
        assert "boundary-ignored" in codes(result)


def test_refusals():
    for model, words in unsteady():
        with pytest.raises(sbmlosc.UnsupportedError, match=words):
            moments(model, [1])
    with pytest.raises(sbmlosc.UsageError, match="gaussian"):
        moments("sis", [1], closure="Gaussian")
    with pytest.raises(sbmlosc.UsageError, match="not linear"):
        moments("sis", [1]).mean("S*I")


def test_moments_draw():
    result, ax = moments("sis", [0, 1, 2]), _style.new_figure().subplots()
    result.plot(ax, ids="I")
    assert ax.lines[0].get_ydata() == pytest.approx(result.mean("I"))
