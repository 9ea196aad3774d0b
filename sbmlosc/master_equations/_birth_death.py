"""First passage on a line, where each jump is one step up or down.

With φ(m) = Σ_{i<m} ln(up_i / down_i), the mean time from n to 0 is the sum of
exp(φ(m) − φ(k)) / down_m over k ≤ min(m, n). All terms are positive and are added as logarithms, so
the time may be far beyond floating point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from sbmlosc.master_equations._finite_state_projection import Goal, Limits
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.master_equations._scouting import attractors

_NEGLIGIBLE = math.log(1e-16)


class Chain(NamedTuple):
    """`barrier` is ∫ ln(up / down) dn over the climb: the part of ln(time) that grows with size."""

    log_mean_time: float
    barrier: float | None
    # The number of steps from the goal to the end that a conserved total sets, if one does.
    length: int | None


def chain_of(lattice: Lattice, goal: Goal, limits: Limits) -> Chain | None:
    """None unless the process is such a chain, is sure to arrive, and fits."""
    if len(lattice.basis) != 1 or not (slope := float(lattice.basis[0] @ goal.weights)):
        return None
    step = lattice.basis[0] * (1 if slope > 0 else -1)
    up, down = ((lattice.steps == sign * step).all(axis=1) for sign in (1, -1))
    if not (up | down).all():
        return None

    def height(position: np.ndarray) -> int:
        return math.ceil((position @ goal.weights - goal.level) / abs(slope))

    start = height(lattice.start)

    def counts(heights: np.ndarray) -> np.ndarray:
        return lattice.counts(lattice.start + np.multiply.outer(heights - start, step))

    def tilt(heights: np.ndarray) -> np.ndarray:
        rates = lattice.process.rates(counts(heights) / lattice.system.omega)[..., lattice.channels]
        with np.errstate(all="ignore"):
            return np.log(rates[..., up].sum(axis=-1) / rates[..., down].sum(axis=-1))

    room = lattice.start[step < 0] // -step[step < 0]
    total_steps = start + int(room.min()) if len(room) else None
    # A state of a chain costs far less than one of a sparse solve.
    most = 10 * limits.max_states
    top = min(2 * start + 4096, most)
    while top >= start:
        rates = lattice.process.rates_at_counts(0.0, counts(np.arange(1, top + 1)))
        rates = rates[:, lattice.channels]
        rises, falls = rates[:, up].sum(axis=1), rates[:, down].sum(axis=1)
        ends = np.flatnonzero(rises[start - 1 :] == 0)
        length = start + int(ends[0]) if len(ends) else None
        rates, rises, falls = rates[:length], rises[:length], falls[:length]
        if not (
            np.isfinite(rates).all() and (rates >= 0).all() and falls.all() and rises[:-1].all()
        ):
            return None
        steps = np.log(rises[:-1]) - np.log(falls[:-1])
        potential = np.append(0.0, np.cumsum(steps, dtype=np.longdouble)).astype(float)
        nearest = np.minimum(np.arange(len(falls)), start - 1)
        terms = potential - np.log(falls) + np.logaddexp.accumulate(-potential[:start])[nearest]
        total = float(logsumexp(terms))
        if length or (
            top > start
            and logsumexp(terms[-(top - start) // 4 :]) < total + _NEGLIGIBLE
            and all(2 * height(lattice.position(p.state)) < top for p in attractors(lattice, goal))
        ):
            peak = int((potential - np.minimum.accumulate(potential[:start])[nearest]).argmax())
            trough = int(potential[: nearest[peak] + 1].argmin())
            return Chain(
                total, _barrier(tilt, trough, peak) if peak > trough else None, total_steps
            )
        top = min(4 * top, most) if top < most else 0
    return None


def _barrier(tilt: Callable[[np.ndarray], np.ndarray], trough: int, peak: int) -> float | None:
    """The integral between the zeros of `tilt` that lie just above these heights."""

    def zero_above(height: int) -> float:
        ends = tilt(np.array([height, height + 1 - 1e-9]))
        if not height or not ends[0] * ends[1] < 0:
            return height + bool(height)
        return brentq(lambda at: float(tilt(np.array(at))), height, height + 1 - 1e-9)

    low, high = zero_above(trough), zero_above(peak)
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # Nodes crowd at the low end, where the logarithm may be singular.
    shares = (nodes + 1) / 2
    values = tilt(low + (high - low) * shares**3) * 3 * shares**2
    barrier = float((high - low) / 2 * (weights * values).sum())
    return barrier if 0 < barrier < math.inf else None
