"""The least deviance within bounds, by BFGS. A gradient and a line search each fill the lanes."""

import numpy as np

from sbmlosc.codegen._kernels import helper, kernel
from sbmlosc.measured.likelihood._kalman import LANES, deviances

_LENGTHS = (6.0, 2.5, 1.0, 0.5, 0.2, 0.05, 0.008, 0.0005)
_NUDGE, _LONGEST, _MOST_STEPS = 1e-5, 2.0, 150
# The points, the inverse Hessian, and five vectors.
SCRATCH = (2 * LANES + 5, LANES)


@helper
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(LANES):
        total += first[i] * second[i]
    return total


@helper
def _forget(inverse: np.ndarray, moved: np.ndarray, i: int, stride: float) -> None:
    """What has been learnt of the curvature along one parameter."""
    inverse[i], inverse[:, i], inverse[i, i], moved[i] = 0.0, 0.0, stride, 0.0


@kernel
def descend(
    x: np.ndarray, box: np.ndarray, tolerance: float, data: tuple, scratch: np.ndarray
) -> float:
    """Move `x` to a minimum. The rows of `box` are its least and greatest values and its scales."""
    points, inverse, no_trace = scratch[:LANES], scratch[LANES : 2 * LANES], scratch[:0]
    values, slope, change, moved, pushed = scratch[2 * LANES :]
    low, high, scale = box
    for i in range(LANES):
        points[:, i] = x[i] = min(max(x[i], low[i]), high[i])
        _forget(inverse, moved, i, 0.3)
    deviances(points, data, values, no_trace)
    best, idle = values[0], 0
    for _ in range(_MOST_STEPS):
        for i in range(LANES):
            points[:, i], points[i, i] = x[i], x[i] + _NUDGE * scale[i]
        deviances(points, data, values, no_trace)
        for i in range(LANES):
            new = (values[i] - best) / _NUDGE
            held = (x[i] <= low[i] and new > 0) or (x[i] >= high[i] and new < 0)
            if held or not np.isfinite(new):
                new = slope[i] = 0.0
                _forget(inverse, moved, i, 0.3)
            change[i], slope[i] = new - slope[i], new
        for i in range(LANES):
            pushed[i] = _dot(inverse[i], change)
        curvature, spread, longest = _dot(moved, change), _dot(pushed, change), _LONGEST
        for i in range(LANES):
            for j in range(LANES if curvature > 1e-12 else 0):
                outer = (1 + spread / curvature) * moved[i] * moved[j]
                inverse[i, j] += (outer - pushed[i] * moved[j] - moved[i] * pushed[j]) / curvature
            longest = max(longest, abs(_dot(inverse[i], slope)))
        for i in range(LANES):
            step = -_dot(inverse[i], slope) * scale[i] * _LONGEST / longest
            for j in range(LANES):
                points[j, i] = min(max(x[i] + _LENGTHS[j] * step, low[i]), high[i])
        deviances(points, data, values, no_trace)
        chosen = values.argmin()
        gain, best = best - values[chosen], min(best, values[chosen])
        for i in range(LANES):
            if gain > 0:
                moved[i], x[i] = (points[chosen, i] - x[i]) / scale[i], points[chosen, i]
            else:
                _forget(inverse, moved, i, 0.01)
        idle = 0 if gain > tolerance else idle + 1
        if idle == 2:
            break
    return best
