"""The model's own measure of time, so that no search needs the file's unit."""

from typing import NamedTuple

import numpy as np

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._fast_reactions import sped_up
from sbmlosc.odes._right_hand_side import response_times


class TimeScales(NamedTuple):
    """A typical response time; when rest is first believed; and when a search ends."""

    typical: float
    quiet: float
    farthest: float


def time_scales(system: System) -> TimeScales:
    return system.ode_memo("time scales", lambda: _measure(system))


def _measure(system: System) -> TimeScales:
    network, core = system.network, reduction_of(system).core
    times = response_times(sped_up(system, 0.0))[: len(network.named)]
    central = times[core[core < len(times)]]
    times = central if np.isfinite(central).any() else times
    lags = np.array([system.value(each.lag) for each in network.delays])
    times = times[np.isfinite(times)] if np.isfinite(times).any() else lags[lags > 0]
    # With nothing moving at first, only the times that the file names can set a scale.
    typical = float(np.exp(np.median(np.log(times)))) if len(times) else 1.0
    slowest = min(np.append(times, lags).max(initial=typical), 1e14 * typical)
    quiet = max(thresholds.QUIET_AFTER_TYPICAL * typical, thresholds.QUIET_AFTER_SLOWEST * slowest)
    return TimeScales(typical, quiet, thresholds.FARTHEST * quiet)
