"""The likelihood of a series as trend + noise + rhythm + measurement error, by a Kalman filter.

The covariance is a sum of four `modes`. The filter tracks the part of it that the past explains, so
it needs no matrix of process noise. The trend's columns are filtered beside the data and integrated
out (restricted likelihood). Without that, removing a trend from red noise would leave a false peak.
"""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlosc.codegen._kernels import call, compile_function, helper, kernel
from sbmlosc.codegen._vector import WHOLE, Lanes, Value

# The parameters. All but SKEW are logarithms, and the measurement error's variance is the unit.
SMOOTH_RATE, ROUGH_RATE, SMOOTH, ROUGH, RHYTHM, SPEED, QUALITY, SKEW = range(8)
# Fitted to the logarithm of a Gaussian spectrum, down to 3e-4 of its height. Noise that a slower
# fall than this cannot follow would pass for a rhythm.
PLAIN, TURNING, POLE = 0.9175, 0.08267 - 0.42173j, -1.04329 + 2.33342j
# Parameter sets that are filtered at once, for a gradient or a line search; and the most columns
# that the data and the trend may have.
LANES, MOST_COLUMNS = 8, 8
# The measurement error is at least this part of the data's scatter. Otherwise a rhythm would be
# fitted to the last digits of any smooth curve.
LEAST_ERROR = 0.02

# The states, among the real and imaginary parts of the modes. The last two modes do not turn.
_STATES = (0, 1, 2, 3, 4, 6)
# Rows of the work array, after the weights. Each column has its products with the others, and six means.
_GAIN, _PRECISION, _DETERMINANT, _LOGARITHM, _EXPLAINED, _FIRST = 8, 16, 17, 18, 19, 55
_COLUMN = MOST_COLUMNS + 6
WORK = (_FIRST + MOST_COLUMNS * _COLUMN, LANES)


@helper
def modes(x: np.ndarray) -> tuple:
    """Weights and poles. The covariance at lag τ is the real part of Σ weight · exp(pole · τ).

    The first is the rhythm, the next two are smooth noise, and the last is an Ornstein–Uhlenbeck process.
    """
    rate, smooth, damping = np.exp(x[SMOOTH_RATE]), np.exp(x[SMOOTH]), np.exp(-x[QUALITY]) / 2
    rhythm, turning = np.exp(x[RHYTHM]) * (1 - 1j * x[SKEW] * damping), np.exp(x[SPEED])
    weights = rhythm, smooth * TURNING, smooth * PLAIN + 0j, np.exp(x[ROUGH]) + 0j
    return weights, (turning * (1j - damping), rate * POLE, 0j - rate, 0j - np.exp(x[ROUGH_RATE]))


def _step(lanes: Lanes, work: Any, turns: Any, readings: Any, width: Any) -> None:
    """The instructions that take in one row of `width` readings, for one half of the lanes."""
    fused, turn = lanes.multiply_add, [lanes.load(turns, 2 * row) for row in _STATES]

    def load(row: int) -> Value:
        return lanes.load(work, 2 * row)

    def store(row: int, value: Value) -> None:
        lanes.store(value, work, 2 * row)

    def moved(state: Sequence[Value]) -> list[Value]:
        result = []
        for k in (0, 2):
            result.append(fused(turn[k], state[k], -turn[k + 1] * state[k + 1]))
            result.append(fused(turn[k], state[k + 1], turn[k + 1] * state[k]))
        return [*result, turn[4] * state[4], turn[5] * state[5]]

    def seen(state: Sequence[Value]) -> Value:
        return (state[0] + state[2]) + (state[4] + state[5])

    upper = [[(min(i, j), max(i, j)) for j in range(6)] for i in range(6)]
    halfway = [moved([load(_EXPLAINED + 6 * i + j) for i, j in row]) for row in upper]
    explained = [moved(column) for column in zip(*halfway, strict=True)]
    left = [load(_STATES[k]) - seen([explained[i][j] for i, j in upper[k]]) for k in range(6)]
    variance = seen(left) + 1.0
    store(_DETERMINANT, load(_DETERMINANT) * variance)
    store(_PRECISION, precision := lanes.constant(1.0) / variance)
    gains, surprises = [each * precision for each in left], []
    for i, row in enumerate(_STATES):
        store(_GAIN + row, gains[i])
        for j in range(i, 6):
            store(_EXPLAINED + 6 * i + j, fused(left[j], gains[i], explained[i][j]))
    with contextlib.ExitStack() as nested:
        for column, at in enumerate(range(_FIRST, WORK[0], _COLUMN)):
            is_used = lanes.builder.icmp_signed("<", WHOLE(column), width)
            nested.enter_context(lanes.builder.if_then(is_used))
            means = moved([load(at + MOST_COLUMNS + i) for i in range(6)])
            surprises.append(surprise := lanes.shared(readings, column) - seen(means))
            for i in range(6):
                store(at + MOST_COLUMNS + i, fused(gains[i], surprise, means[i]))
            for j, other in enumerate(surprises):
                store(at + j, fused(surprise * precision, other, load(at + j)))


@functools.cache
def step_address() -> int:
    return int(compile_function("", _step, width=LANES // 2).address)


@helper
def _deviance(work: np.ndarray, lane: int, count: int, columns: int) -> float:
    """Eliminate the trend's columns, and with them the overall scale."""
    volume, products = work[_DETERMINANT, lane], work[_FIRST:, lane]
    for k in range(columns - 1, 0, -1):
        pivot = products[k * _COLUMN + k]
        volume *= pivot if pivot > 0 else math.inf
        for i in range(k):
            for j in range(i + 1):
                shared = products[k * _COLUMN + i] * products[k * _COLUMN + j]
                products[i * _COLUMN + j] -= shared / pivot
    squares, free = products[0], count - columns + 1
    scale = max(squares / free, LEAST_ERROR**2)
    value = free * math.log(scale) + squares / scale + math.log(volume) + work[_LOGARITHM, lane]
    return value if squares > 0 and math.isfinite(value) else math.inf


@kernel
def deviances(points: np.ndarray, data: tuple, out: np.ndarray, trace: np.ndarray) -> None:
    """−2 log likelihood, summed over runs, for each row of `points`.

    A `trace` with rows receives the first lane's gains and its precision at each time.
    """
    columns, widths, kinds, edges, steps, turns, work, address = data
    for lane in range(LANES):
        weights, poles = modes(points[lane])
        for m in range(4):
            work[2 * m, lane], work[2 * m + 1, lane] = weights[m].real, weights[m].imag
            for kind, step in enumerate(steps):
                turn = np.exp(poles[m] * step)
                turns[kind, 2 * m, lane], turns[kind, 2 * m + 1, lane] = turn.real, turn.imag
    out[:] = 0.0
    for run, width in enumerate(widths):
        work[_GAIN : _FIRST + width * _COLUMN], work[_DETERMINANT] = 0.0, 1.0
        for row in range(edges[run], edges[run + 1]):
            for half in (0, LANES // 2):
                call(address, work[0, half:], turns[kinds[row], 0, half:], columns[row], width)
            # Logarithms are slow, and this many variances cannot overflow their product.
            for lane in range(LANES if row % 24 == 23 else 0):
                work[_LOGARITHM, lane] += math.log(work[_DETERMINANT, lane])
                work[_DETERMINANT, lane] = 1.0
            for at in range(trace.shape[1] if len(trace) else 0):
                trace[row, at] = work[_GAIN + at, 0]
        for lane in range(LANES):
            out[lane] += _deviance(work, lane, edges[run + 1] - edges[run], width)


@kernel
def follow(
    turns: np.ndarray, pushes: np.ndarray, pulls: np.ndarray, rows: np.ndarray, states: np.ndarray
) -> None:
    """Each value loses what the modes pull from it, and the rest pushes them on.

    With the gains as pushes that is the filter; backwards, with them as pulls, it is the smoother.
    """
    for values in rows:
        for at in range(1, len(values)):
            for m in range(4):
                pushed = states[at - 1, m] + pushes[at - 1, m] * values[at - 1]
                states[at, m] = turns[at, m] * pushed
                values[at] -= (pulls[at, m] * states[at, m]).real
