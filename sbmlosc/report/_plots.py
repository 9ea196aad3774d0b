"""Which drawing belongs to which result."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from sbmlosc.deterministic._trajectory import Trajectory
from sbmlosc.oscillation._analysis import Analysis
from sbmlosc.oscillation._drift import Drift
from sbmlosc.oscillation._polar import PolarSolution
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.oscillation._scan import Scan
from sbmlosc.report import _exact_plots, _figures, _plane_plots, _scan_plots, _time_plots
from sbmlosc.report._style import styled
from sbmlosc.theory._linear_noise import LinearNoise

_DRAWINGS: dict[type, Callable[..., None]] = {
    Analysis: _figures.draw_time_course,
    Drift: _plane_plots.draw_drift,
    LinearNoise: _time_plots.draw_linear_noise,
    PolarSolution: _plane_plots.draw_polar,
    SampledOscillation: _plane_plots.draw_means,
    Scan: _scan_plots.draw_scan,
    Trajectory: _time_plots.draw_trajectory,
    **_exact_plots.DRAWINGS,
}


def plot(result: Any, ax: Axes | None, **options: Any) -> Axes:
    draw = next(_DRAWINGS[kind] for kind in type(result).__mro__ if kind in _DRAWINGS)
    with styled():
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw(result, ax, **options)
    return ax
