"""Hopf points, where a pair of eigenvalues crosses the imaginary axis, and their normal form.

Y. A. Kuznetsov (2004), Elements of Applied Bifurcation Theory, section 5.4.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from sbmlosc.attractors._equilibria import Equilibrium, Newton, describe, newton_for
from sbmlosc.codegen._system import System
from sbmlosc.model._chains import segments_of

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
        ahead = reduction.jacobian(newton.jacobian(point.state + step))
        behind = reduction.jacobian(newton.jacobian(point.state - step))
        slope += unit * (ahead - behind) / (2 * _STEP)
        curvature += (ahead - 2 * jacobian + behind) / _STEP**2
    shift = np.linalg.solve(-jacobian, (slope @ mode.conj()).real)
    at_twice = 2j * values[at].imag * np.eye(len(mode)) - jacobian
    harmonic = np.linalg.solve(at_twice, slope @ mode) / 2
    terms = np.array([curvature @ mode / 2, slope.conj() @ harmonic, slope @ shift]) @ reader
    cubic, doubt = terms.sum(), _DEGENERATE * (np.abs(terms).sum() + 1e-3 * abs(values[at]))
    kind = "supercritical" if cubic.real < 0 else "subcritical"
    kind = kind if abs(cubic.real) > doubt else "degenerate"
    return NormalForm(complex(values[at]), complex(cubic), mode, reader, shift, harmonic, kind)


def _unstable_modes(point: Equilibrium) -> int:
    return int((point.eigenvalues.real > 1e-13 * np.abs(point.eigenvalues).max(initial=0)).sum())


class _Lost(Exception):
    """Newton's method found no fixed point nearby."""


class Branches(NamedTuple):
    """Fixed points at one value, with what it takes to follow them as that changes."""

    points: list[Equilibrium]
    scales: np.ndarray
    signed: np.ndarray
    # Of the chains that stand for delays, which must keep their length on the way.
    segments: int

    @classmethod
    def of(cls, system: System, points: list[Equilibrium]) -> "Branches":
        guide, network = newton_for(system), system.network
        segments = segments_of(network) if network.delays else 0
        return cls(points, guide.scales, guide.signed, segments)

    @property
    def stabilities(self) -> list[int]:
        return sorted(map(_unstable_modes, self.points))

    def hopf_points(
        self, system_at: Callable[[float], System], start: float, end: float, steps: int
    ) -> list[HopfPoint]:
        """`system_at` makes the autonomous systems. Steps catch an instability that opens and closes."""
        newton_at = functools.cache(lambda at: Newton(system_at(at), self.scales, self.signed))
        found: list[HopfPoint] = []
        for point in self.points:
            with contextlib.suppress(_Lost):
                for here, there in itertools.pairwise(np.linspace(start, end, steps + 1).tolist()):
                    beyond = _follow(newton_at(there), point)
                    with contextlib.suppress(_Lost):
                        found += _crossings(newton_at, {here: point, there: beyond})
                    point = beyond
        return found


def _follow(newton: Newton, near: Equilibrium) -> Equilibrium:
    if len(near.state) != len(newton.start) or (state := newton.solve(near.state)) is None:
        raise _Lost
    return describe(newton, state)


def _crossings(
    newton_at: Callable[[float], Newton], known: dict[float, Equilibrium]
) -> list[HopfPoint]:
    """Between the two values at which the point is `known`."""
    (start, point), (stop, beyond) = known.items()
    fewer, more = sorted(map(_unstable_modes, (point, beyond)))
    if more - fewer < 2 or point.jacobian.shape != beyond.jacobian.shape:
        return []

    def growth(value: float, rank: int) -> float:
        if value not in known:
            nearest = min(known, key=lambda each: abs(each - value))
            known[value] = _follow(newton_at(value), known[nearest])
        values = known[value].eigenvalues
        return float(values[min(rank, len(values) - 1)].real - 1e-13 * np.abs(values).max())

    found, precision = [], 1e-13 * abs(stop - start)
    # The eigenvalues come by falling real part, so each of these ranks changes its sign.
    for rank in range(fewer, more - 1):
        value = scipy.optimize.brentq(growth, start, stop, (rank,), xtol=precision, disp=False)
        there = known[value]
        if rank >= len(there.eigenvalues):
            continue
        rate = complex(there.eigenvalues[rank])
        if there.frequencies[rank] > 0 and abs(rate.real) < 1e-6 * rate.imag:
            newton = newton_at(value)
            kind = "degenerate" if there.degenerate else normal_form(newton, there, rate).kind
            found.append(HopfPoint(value, math.tau / rate.imag, kind))
    return found
