"""Which drawing belongs to which result."""

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from sbmlosc._errors import UsageError, suggestion
from sbmlosc.deterministic._trajectory import Trajectory
from sbmlosc.oscillation._analysis import Analysis
from sbmlosc.oscillation._drift import Drift
from sbmlosc.oscillation._polar import PolarSolution
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.oscillation._scan import Scan
from sbmlosc.report import (
    _drift_plots,
    _exact_plots,
    _extinction_plots,
    _figures,
    _plane_plots,
    _scan_plots,
    _time_plots,
)
from sbmlosc.report._style import styled
from sbmlosc.stochastic._jumps import Jumps
from sbmlosc.theory._distribution import Distribution, Distributions
from sbmlosc.theory._extinction import Extinction
from sbmlosc.theory._linear_noise import LinearNoise
from sbmlosc.theory._moments import Moments

_DRAWINGS: dict[type, Callable[..., None]] = {
    Analysis: _figures.draw_time_course,
    Drift: _drift_plots.draw_drift,
    LinearNoise: _time_plots.draw_linear_noise,
    PolarSolution: _plane_plots.draw_polar,
    SampledOscillation: _plane_plots.draw_means,
    Scan: _scan_plots.draw_scan,
    Trajectory: _time_plots.draw_trajectory,
    Distribution: _exact_plots.draw_law,
    Distributions: _exact_plots.draw_laws,
    Moments: _exact_plots.draw_moments,
    Jumps: _exact_plots.draw_jumps,
    Extinction: _extinction_plots.draw_survival,
}


def drawing_of(result: Any) -> Callable[..., None]:
    return next(_DRAWINGS[kind] for kind in type(result).__mro__ if kind in _DRAWINGS)


def plot(result: Any, ax: Axes | None, **options: Any) -> Axes:
    draw = drawing_of(result)
    known = list(inspect.signature(draw).parameters)[2:]
    if not isinstance(ax, Axes | None):
        named = f" Give options by name: {', '.join(known)}." * bool(known)
        raise UsageError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.{named}")
    for name in options.keys() - known:
        raise UsageError(f"This plot has no option {name!r}. {suggestion(name, known)}")
    with styled():
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw(result, ax, **options)
    return ax
