"""Hopf points, where a pair of eigenvalues crosses the imaginary axis, and their normal form.

Y. A. Kuznetsov (2004), Elements of Applied Bifurcation Theory, section 5.4.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from sbmlosc.attractors._equilibria import Equilibrium, describe, newton_for
from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._newton import Newton
from sbmlosc.codegen._system import System

# The relative step of the differences of the Jacobian, which leaves errors of about its square.
_STEP = 1e-3
# A cubic term that is this small beside its parts has no sign that those differences could tell.
_DEGENERATE = 1e-5


@dataclass(frozen=True)
class HopfPoint:
    """A value in a scan at which a fixed point gains or loses an oscillating instability.

    Attributes
    ----------
    value : float
        The scanned parameter's value there, in the file's units.
    period : float
        The period of the oscillation that is born, in the model's unit of time.
    kind : str
        "supercritical" if a stable cycle grows smoothly from nothing. "subcritical" if the cycle
        that is born is unstable, so that the model jumps to a large oscillation or another state.
        "degenerate" if the cubic term that tells them apart vanishes.
    against : float or None
        In a map, the value of the second thing that was changed.

    Examples
    --------
    >>> import sbmlosc
    >>> scan = sbmlosc.scan("brusselator", "b", [150, 250])
    >>> round(scan.hopf_points[0].value), round(scan.hopf_points[0].period, 2)
    (200, 6.28)
    >>> scan.hopf_points[0].kind
    'supercritical'
    """

    value: float
    period: float
    kind: str
    against: float | None = None


class NormalForm(NamedTuple):
    """dz/dt = (`rate` + `cubic` |z|²) z, for one mode of a fixed point.

    The free variables are off by `shift` |z|² + 2 Re(`mode` z + `harmonic` z²), and `reader` takes
    z from them.
    """

    rate: complex
    cubic: complex
    mode: np.ndarray
    reader: np.ndarray
    shift: np.ndarray
    harmonic: np.ndarray
    kind: str


def normal_form(newton: Newton, point: Equilibrium, near: complex) -> NormalForm:
    """Of the mode whose eigenvalue is nearest to `near`. No eigenvalue may be 0."""
    reduction, jacobian = newton.reduction, point.jacobian
    values, left, right = scipy.linalg.eig(jacobian, left=True)
    at = np.abs(values - near).argmin()
    levels = np.abs(point.state) + np.where(newton.signed, 1.0, 1e-9) * newton.scales
    mode = right[:, at] / np.abs(reduction.link @ right[:, at] / levels)[reduction.core].max()
    reader = left[:, at].conj() / (left[:, at].conj() @ mode)
    # The Jacobian's first and second derivatives along the mode.
    slope, curvature = np.zeros_like(left), np.zeros_like(jacobian)
    for unit, direction in ((1, mode.real), (1j, mode.imag)):
        step = _STEP * reduction.link @ direction
        ahead, behind = (
            reduction.jacobian(newton.jacobian(point.state + each)) for each in (step, -step)
        )
        slope += unit * (ahead - behind) / (2 * _STEP)
        curvature += (ahead - 2 * jacobian + behind) / _STEP**2
    shift = np.linalg.solve(-jacobian, (slope @ mode.conj()).real)
    harmonic = (
        np.linalg.solve(2j * values[at].imag * np.eye(len(mode)) - jacobian, slope @ mode) / 2
    )
    terms = np.array([curvature @ mode / 2, slope.conj() @ harmonic, slope @ shift]) @ reader
    cubic, doubt = terms.sum(), _DEGENERATE * (np.abs(terms).sum() + 1e-3 * abs(values[at]))
    kind = (
        "supercritical"
        if cubic.real < -doubt
        else "subcritical"
        if cubic.real > doubt
        else "degenerate"
    )
    return NormalForm(complex(values[at]), complex(cubic), mode, reader, shift, harmonic, kind)


def unstable_modes(point: Equilibrium) -> int:
    return int((point.eigenvalues.real > 1e-13 * np.abs(point.eigenvalues).max(initial=0)).sum())


class _Lost(Exception):
    """Newton's method found no fixed point nearby."""


class Branch:
    """A fixed point of `system` as one value changes. `system_at` makes the autonomous systems."""

    def __init__(self, system_at: Callable[[float], System], system: System) -> None:
        self._system_at, self._guide = system_at, newton_for(system, long_run(system))

    def _newton(self, value: float) -> Newton:
        return Newton(self._system_at(value), self._guide.scales, self._guide.signed)

    def _follow(self, value: float, near: Equilibrium) -> Equilibrium:
        newton = self._newton(value)
        if (state := newton.solve(near.state)) is None:
            raise _Lost
        return describe(newton, state)

    def hopf_points(
        self, point: Equilibrium, start: float, end: float, steps: int
    ) -> list[HopfPoint]:
        """From `point` at `start`. Steps catch a window of instability that opens and closes."""
        found: list[HopfPoint] = []
        with contextlib.suppress(_Lost):
            for stop in np.linspace(start, end, steps + 1)[1:].tolist():
                beyond = self._follow(stop, point)
                with contextlib.suppress(_Lost):
                    found += self._crossings(point, start, beyond, stop)
                start, point = stop, beyond
        return found

    def _crossings(
        self, point: Equilibrium, start: float, beyond: Equilibrium, stop: float
    ) -> list[HopfPoint]:
        fewer, more = sorted(map(unstable_modes, (point, beyond)))
        if more - fewer < 2 or point.jacobian.shape != beyond.jacobian.shape:
            return []
        known = {start: point, stop: beyond}

        def growth(value: float, rank: int) -> float:
            if value not in known:
                nearest = min(known, key=lambda each: abs(each - value))
                known[value] = self._follow(value, known[nearest])
            values = known[value].eigenvalues
            return float(values[min(rank, len(values) - 1)].real - 1e-13 * np.abs(values).max())

        found = []
        # The eigenvalues come by falling real part, so each of these ranks changes its sign.
        for rank in range(fewer, more - 1):
            value = scipy.optimize.brentq(
                growth, start, stop, (rank,), xtol=1e-13 * abs(stop - start), disp=False
            )
            there = known[value]
            if rank >= len(there.eigenvalues):
                continue
            rate = complex(there.eigenvalues[rank])
            if there.frequencies[rank] > 0 and abs(rate.real) < 1e-6 * rate.imag:
                newton = self._newton(value)
                kind = "degenerate" if there.degenerate else normal_form(newton, there, rate).kind
                found.append(HopfPoint(value, math.tau / rate.imag, kind))
        return found
