"""Hopf points: where a pair of eigenvalues crosses the imaginary axis as a parameter moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbmlosc.attractors._equilibria import Equilibrium, describe, newton_for
from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._newton import Newton
from sbmlosc.codegen._system import System

_HALVINGS = 44


@dataclass(frozen=True)
class HopfPoint:
    """A value in a scan at which a fixed point gains or loses an oscillating instability.

    Attributes
    ----------
    value : float
        The scanned parameter's value there, in the file's units.
    period : float
        The period of the oscillation that is born, in the model's unit of time.

    Examples
    --------
    >>> import sbmlosc
    >>> scan = sbmlosc.scan("brusselator", "b", [150, 250])
    >>> round(scan.hopf_points[0].value), round(scan.hopf_points[0].period, 2)
    (200, 6.28)
    """

    value: float
    period: float


def _unstable_modes(point: Equilibrium) -> int:
    return int((point.eigenvalues.real > 1e-13 * np.abs(point.eigenvalues).max(initial=0)).sum())


def hopf_between(
    system_at: Callable[[float], System],
    start: float,
    end: float,
    system: System,
    point: Equilibrium,
) -> list[HopfPoint]:
    """Follow `point`, a fixed point of `system` at `start`, towards `end`."""
    guide = newton_for(system, long_run(system))

    def follow(value: float, near: Equilibrium) -> Equilibrium | None:
        newton = Newton(system_at(value), guide.scales, guide.signed)
        state = newton.solve(near.state)
        return None if state is None else describe(newton, state)

    found = []
    # Steps within the interval catch a window of instability that opens and closes in it.
    for stop in np.linspace(start, end, 5)[1:]:
        if (beyond := follow(stop, point)) is None:
            break
        low, high, below, above = start, stop, point, beyond
        for _ in range(
            _HALVINGS if abs(_unstable_modes(point) - _unstable_modes(beyond)) >= 2 else 0
        ):
            if (middle := follow((low + high) / 2, below)) is None:
                break
            if _unstable_modes(middle) == _unstable_modes(point):
                low, below = (low + high) / 2, middle
            else:
                high, above = (low + high) / 2, middle
        if _unstable_modes(below) != _unstable_modes(above):
            turning = above.eigenvalues[above.frequencies > 0]
            crossing = turning[np.abs(turning.real) < 1e-6 * turning.imag]
            found += [
                HopfPoint(float((low + high) / 2), math.tau / float(rate.imag))
                for rate in crossing[:1]
            ]
        start, point = stop, beyond
    return found
