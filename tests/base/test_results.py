"""What every result has in common."""

import pytest
from matplotlib.figure import Figure

import sbmlosc


@pytest.mark.slow
def test_every_result_prints_and_plots():
    model = sbmlosc.load("brusselator")
    results = [
        model.integrate([0, 1]),
        model.simulate([0, 1], runs=3),
        model.drift(),
        sbmlosc.drift("birth-death"),
        model.polar_ode(),
        model.linear_noise(),
        model.with_values({"b": 250}).limit_cycle(),
        model.sample_oscillation(),
        model.scan("size", [100, 1000]),
    ]
    for result in results:
        ax = Figure().subplots()
        assert result.plot(ax) is ax and ax.has_data()
        assert (
            str(result)
            and result._repr_html_().startswith("<pre>")
            and isinstance(result.notes, tuple)
        )
