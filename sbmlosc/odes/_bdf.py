"""The backward differentiation formulas of orders 1 to 5, for stiff and other ODEs alike.

The solution's past is kept as backward differences at equal steps, which are interpolated when the
step changes. L. F. Shampine and M. W. Reichelt (1997), SIAM J. Sci. Comput. 18, 1.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import helper, subroutine
from sbmlosc.codegen._quads import padded, parts, put, quad
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.odes._field import Field, differentiate, evaluate, is_finite, unlog
from sbmlosc.odes._sparse_lu import Factors, factor, solve

HIGHEST_ORDER = 5
_HARMONIC = np.cumsum([0.0, *(1 / k for k in range(1, HIGHEST_ORDER + 1))])
_BINOMIAL = np.array([(-1.0) ** m * math.comb(j, m) for j in range(6) for m in range(6)])
_SAFETY, _WORTH_GROWING, _MOST_GROWTH = 0.85, 1.2, 10.0
_MOST_ITERATIONS, _MOST_FAILURES, _OLDEST_JACOBIAN = 4, 80, 25
# What Newton's method may leave, as a share of the error allowed in a step.
_CONVERGED = 0.05
STRAIN = 10
# As a share of a variable, in one step.
_GROWTH = 1e-3
# As a share of the time.
_INSTANT = 1e-12
# Rows of `Bdf.work`.
_TRIAL, _HISTORY, _CORRECTION, _CHANGE, _WEIGHTS = range(5)


class Bdf(Struct):
    field: Field
    factors: Factors
    # The length of each row of the arrays, padded for `quad`.
    width: int
    rtol: float
    atol: Reals
    # Each variable's error counts for this much.
    strictness: Reals
    highest_order: int
    # Row 0 is the state, and row j its j-th backward difference.
    differences: Reals
    work: Reals
    # The time is `time` + `carry`, so that a spike can be sharper than the spacing of floats there.
    time: float
    carry: float
    # Of the last step, and for the next.
    step: float
    order: int
    next_step: float
    next_order: int
    # Steps until step and order are next chosen.
    wait: int
    # Of the factors: their c, the steps since and at most, and how fast Newton's method converges with them.
    factored_for: float
    age: int
    oldest: int
    rate: float
    attempts: int
    # For each variable, a count that rises with each attempt that failed because of it.
    strain: Indices
    # The same for attempts at which a slope had no value.
    undefined: int
    # Which variables are rising from nothing, and if any.
    nascent: Indices
    any_nascent: int


def new_bdf(field: Field, factors: Factors) -> Bdf:
    width = padded(field.dimension)
    return Bdf.with_zeros(
        width,
        field=field,
        factors=factors,
        width=width,
        atol=np.ones(width),
        strictness=np.ones(width),
        highest_order=HIGHEST_ORDER,
        oldest=_OLDEST_JACOBIAN,
        differences=np.zeros((HIGHEST_ORDER + 3, width)),
        # The last few are for `_rescale`.
        work=np.zeros(5 * width + HIGHEST_ORDER + 1),
    )


@helper
def _norm(bdf: Bdf, values: Reals) -> float:
    """The largest entry, in units of what is allowed."""
    weights = after(bdf.work, _WEIGHTS * bdf.width)
    largest = max(0.0, abs(quad(values, 0)) * quad(weights, 0))
    for i in range(4, bdf.width, 4):
        largest = max(largest, abs(quad(values, i)) * quad(weights, i))
    a, b, c, d = parts(largest)
    return max(max(a, b), max(c, d))


@helper
def _weigh(bdf: Bdf) -> None:
    weights, state = after(bdf.work, _WEIGHTS * bdf.width), bdf.differences
    for i in range(0, bdf.width, 4):
        allowed = quad(bdf.atol, i) + bdf.rtol * abs(quad(state, i))
        put(weights, i, quad(bdf.strictness, i) / allowed)


@subroutine
def _resolve_seeds(bdf: Bdf) -> None:
    """A long implicit step damps what should multiply, and below the tolerance no error shows that.

    So what rises from nothing gets a tolerance to suit its size, once its pivot shows growth.
    """
    lu, trial = bdf.factors, bdf.work
    for k in range(lu.dimension):
        i, pivot = lu.order[k], lu.values[lu.diagonal[k]]
        if bdf.nascent[i] and trial[i] != 0 and not 0 <= pivot <= 1 + _GROWTH:
            bdf.atol[i] = min(bdf.atol[i], 100 * bdf.rtol * abs(trial[i]))
            bdf.nascent[i] = bdf.strain[i] = 0
            _weigh(bdf)


@helper
def _evaluate_near(field: Field, time: float, shift: float, state: Reals) -> bool:
    """A rate may lack a value for an instant, as u/u does where an input u sets out from 0."""
    return evaluate(field, time, state) or evaluate(field, time + shift, state)


@subroutine
def restart(bdf: Bdf, span: float) -> bool:
    """Forget the past, and choose a first step within `span`. False if a slope is not finite."""
    field, state, n = bdf.field, bdf.differences, bdf.width
    slopes, first, trial = field.slopes.outputs, after(state, n), bdf.work
    if not _evaluate_near(field, bdf.time, min(_INSTANT * (bdf.time + span), span), state):
        return False
    _weigh(bdf)
    probe = min(1e-3 * span, 10 / _norm(bdf, slopes))
    for i in range(n):
        first[i], trial[i] = slopes[i], state[i] + probe * slopes[i]
    step = probe
    if evaluate(field, bdf.time + probe, trial):
        for i in range(n):
            trial[i] = slopes[i] - first[i]
        step = min(math.sqrt(0.5 * probe / _norm(bdf, trial)), 1e4 * probe, 0.01 * span)
    bdf.step = bdf.next_step = step = max(step, 1e-280)
    for i in range(n):
        first[i] *= step
    bdf.order = bdf.next_order = 1
    bdf.wait, bdf.factored_for = 2, 0.0
    return True


@subroutine
def _rescale(bdf: Bdf, step: float) -> None:
    """Turn the differences into those of the same polynomial at another step."""
    n, order, ratio = bdf.width, bdf.order, step / bdf.step
    # basis[m] is the weight of difference i in the value m new steps back.
    basis, power = after(bdf.work, 5 * n), 1.0
    for m in range(1, order + 1):
        basis[m] = 1.0
    for i in range(1, order + 1):
        source, power = after(bdf.differences, i * n), power * ratio
        for m in range(1, order + 1):
            basis[m] *= (i - 1 - ratio * m) / i
        for j in range(1, i + 1):
            weight, target = 0.0, after(bdf.differences, j * n)
            for m in range(1, j + 1):
                weight += _BINOMIAL[6 * j + m] * basis[m]
            weight = weight if j < i else power
            kept = 1.0 if j < i else 0.0
            for k in range(0, n, 4):
                put(target, k, kept * quad(target, k) + weight * quad(source, k))
    bdf.step, bdf.wait = step, order + 1


@helper
def _correct(bdf: Bdf, time: float) -> bool:
    """Predict the next state, and solve the formula for it by Newton's method."""
    field, n, order = bdf.field, bdf.width, bdf.order
    trial, history = bdf.work, after(bdf.work, _HISTORY * n)
    correction, change = after(bdf.work, _CORRECTION * n), after(bdf.work, _CHANGE * n)
    leading, state = 1 / _HARMONIC[order], bdf.differences
    c, slopes = bdf.step * leading, field.slopes.outputs
    for i in range(0, n, 4):
        ahead = past = quad(state, n + i)
        for j in range(2, order + 1):
            ahead = ahead + quad(state, j * n + i)
            past = past + _HARMONIC[j] * quad(state, j * n + i)
        put(trial, i, quad(state, i) + ahead)
        put(history, i, past * leading)
        put(correction, i, 0.0)
    if c != bdf.factored_for or bdf.age >= bdf.oldest:
        differentiate(field, time, trial, bdf.atol)
        factor(bdf.factors, field.jacobian.outputs, c)
        bdf.factored_for, bdf.age, bdf.rate = c, 0, 1.0
    previous = math.inf
    for iteration in range(_MOST_ITERATIONS):
        if not _evaluate_near(field, time, -_INSTANT * time, trial):
            bdf.undefined += STRAIN
            return False
        for i in range(0, n, 4):
            put(change, i, c * quad(slopes, i) - quad(history, i) - quad(correction, i))
        solve(bdf.factors, change)
        for i in range(0, n, 4):
            put(trial, i, quad(trial, i) + quad(change, i))
            put(correction, i, quad(correction, i) + quad(change, i))
        size = _norm(bdf, change)
        if not is_finite(trial, n) or size > 2 * previous:
            return False
        if iteration:
            bdf.rate = max(0.2 * bdf.rate, size / previous)
        if size * min(bdf.rate, 1.0) <= _CONVERGED * (order + 1):
            return True
        previous = size
    return False


@helper
def _choose_next(bdf: Bdf, error: float) -> None:
    """The order, of this one and its neighbours, that allows the longest step."""
    n, order = bdf.width, bdf.order
    best, best_order = error ** (-1 / (order + 1)), order
    for other in range(order - 1, order + 2, 2):
        if 1 <= other <= bdf.highest_order:
            size = _norm(bdf, after(bdf.differences, (other + 1) * n)) / (other + 1)
            growth = 0.95 * size ** (-1 / (other + 1))
            if growth > best:
                best, best_order = growth, other
    # The past holds the lower order's errors, which a long first step of a higher one would magnify.
    best = min(_SAFETY * best, _MOST_GROWTH if best_order <= order else 2.0)
    bdf.wait = 3
    if not 0.94 < best < _WORTH_GROWING:
        bdf.next_step, bdf.next_order = best * bdf.step, best_order


@subroutine
def take_step(bdf: Bdf, stop: float, longest: float) -> bool:
    """One step that meets the tolerance and does not pass `stop`. False if there is none."""
    n, rows = bdf.width, bdf.differences
    left, correction = (stop - bdf.time) - bdf.carry, after(bdf.work, _CORRECTION * n)
    step = bdf.next_step if bdf.next_step <= longest else 0.8 * longest
    step = left if left <= 1.05 * step else step
    bdf.order, rejections = bdf.next_order, 0
    _weigh(bdf)
    for _ in range(_MOST_FAILURES):
        bdf.attempts += 1
        if step != bdf.step:
            _rescale(bdf, step)
        time = stop if step == left else min(bdf.time + (bdf.carry + step), stop)
        solved, order = _correct(bdf, time), bdf.order
        if solved and bdf.any_nascent:
            _resolve_seeds(bdf)
        error = _norm(bdf, correction) / (order + 1)
        for i in range(bdf.field.dimension if error > 1 else 0):
            bdf.strain[i] += 0 if share_of_error(bdf, i) <= 1 else STRAIN
        if not solved:
            step, bdf.factored_for = step if bdf.age else 0.25 * step, 0.0
            continue
        if error > 1:
            rejections += 1
            step *= max(0.1 if rejections > 1 else 0.2, _SAFETY * error ** (-1 / (order + 1)))
            # Repeated failures mean a kink, and then the past misleads.
            bdf.order = order if rejections < 3 else max(order - 1, 1)
            continue
        for i in range(0, n, 4):
            total = quad(correction, i)
            put(rows, (order + 2) * n + i, total - quad(rows, (order + 1) * n + i))
            put(rows, (order + 1) * n + i, total)
            for j in range(order, -1, -1):
                total = put(rows, j * n + i, total + quad(rows, j * n + i))
        bdf.carry = 0.0 if step == left else (bdf.carry + step) - (time - bdf.time)
        bdf.time, bdf.next_step, bdf.next_order = time, step, order
        bdf.age, bdf.wait, bdf.undefined = bdf.age + 1, bdf.wait - 1, max(bdf.undefined - 1, 0)
        if bdf.wait <= 0:
            _choose_next(bdf, error)
        return True
    return False


@subroutine
def interpolate(bdf: Bdf, back: float, state: Reals) -> None:
    """The state this share of the last step ago."""
    n, weight = bdf.field.dimension, 1.0
    for i in range(n):
        state[i] = bdf.differences[i]
    for j in range(1, bdf.order + 1):
        weight *= (j - 1 - back) / j
        for i in range(n):
            state[i] += weight * bdf.differences[j * bdf.width + i]
    if bdf.field.in_logs:
        unlog(bdf.field, state)


@helper
def share_of_error(bdf: Bdf, i: int) -> float:
    """How much of its allowed error a variable used up in the last step."""
    n = bdf.width
    return abs(bdf.work[_CORRECTION * n + i]) * bdf.work[_WEIGHTS * n + i] / (bdf.order + 1)
