"""The model's own measure of time, so that no search needs the file's unit."""

from typing import NamedTuple

import numpy as np

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._right_hand_side import Ode, starting_scales


class TimeScales(NamedTuple):
    """A typical response time; when rest is first believed; and when a search ends."""

    typical: float
    quiet: float
    farthest: float


def time_scales(system: System) -> TimeScales:
    return system.ode_memo("time scales", lambda: _measure(system))


def _measure(system: System) -> TimeScales:
    ode, scales, core = Ode(system), starting_scales(system), reduction_of(system).core
    start = system.state[: ode.dimension]
    state = np.where(start == 0, scales, start)
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(np.abs(ode.jacobian(0.0, state)), posinf=0.0)
        # A variable that does not act on itself responds through a loop with another, or just moves.
        loops = np.sqrt(slopes * slopes.T).max(axis=1, initial=0.0)
        rates = np.where(loops > 0, loops, np.abs(ode(0.0, state)) / scales)
    rates = rates[core] if rates[core].any() else rates
    times = 1 / rates[np.isfinite(rates) & (rates > 1e-200)]
    # With nothing moving at first, only the times that the file names can set a scale.
    typical = float(np.exp(np.median(np.log(times)))) if len(times) else 1.0
    slowest = min(times.max(initial=typical), 1e14 * typical)
    quiet = max(thresholds.QUIET_AFTER_TYPICAL * typical, thresholds.QUIET_AFTER_SLOWEST * slowest)
    return TimeScales(typical, quiet, thresholds.FARTHEST * quiet)
