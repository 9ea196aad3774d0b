"""The Kalman filter whose mean and covariance follow the model between readings.

It restarts the linear noise approximation after each reading, as P. Fearnhead, V. Giagos and
C. Sherlock (2014) do, Biometrics 70, 457. Eight sets of values go through it side by side, with
the same steps, so that their differences are smooth and give derivatives.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import call, helper, kernel, subroutine
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._wide import WIDTH, Wide, Wides, of_lane

# The kind of a stop at which nothing happens. A reading's is its column, and events lie below.
PAUSE = -1
# A component of the mixture is dropped once its log weight is this far below the best.
_NEGLIGIBLE = 12.0

# Cash and Karp's pair of orders 5 and 4: the stages, then the step, then its error.
_NODES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_WEIGHTS = np.zeros((8, 6))
_WEIGHTS[1, :1] = 1 / 5
_WEIGHTS[2, :2] = 3 / 40, 9 / 40
_WEIGHTS[3, :3] = 3 / 10, -9 / 10, 6 / 5
_WEIGHTS[4, :4] = -11 / 54, 5 / 2, -70 / 27, 35 / 27
_WEIGHTS[5, :5] = 1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096
_WEIGHTS[6] = 37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771
_WEIGHTS[7] = _WEIGHTS[6] - (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)


class FilterPass(Struct):
    slope: int
    update: int
    jump: int
    slope_constants: Reals
    update_constants: Reals
    jump_constants: Reals
    # Of a frame, as in `Equations`.
    dimension: int
    moving: int
    first_input: int
    rows: int
    # Each stop's time, kind and reading, and where in `kept` its state goes, or -1. A reading that
    # is NaN is only predicted. If `is_drawn`, readings are in standard deviations from that.
    times: Reals
    kinds: Indices
    readings: Reals
    slots: Indices
    is_drawn: int
    # For each run: its first stop, the first that is more than a replay of events, the one at which
    # a mixture is merged, its end, and its frame in `origins`.
    runs: Indices
    run_count: int
    origins: Wides
    # The states that a run may start in. With none, it starts at its origin.
    components: Wides
    component_count: int
    # Added to the state after each stop.
    widening: Wides
    # Whether the rates see time pass.
    time_runs: int
    # The error of a step, in standard deviations, and the weight of the lanes' differences in it.
    tolerance: float
    magnification: float
    most_steps: int
    # The results. `excess` is the mixtures' log-likelihood less that of normals with their moments.
    predicted: Wides
    variances: Wides
    kept: Wides
    excess: Wide
    steps: int
    updates: int
    # Room to work in.
    step: float
    frames: Wides
    trial: Wides
    stages: Wides
    scales: Wides
    outputs: Wides
    log_weights: Wides
    moments: Wides


@helper
def _copy(source: Wides, target: Wides, count: int) -> None:
    for row in range(count):
        target[row] = source[row]


@helper
def _combine(p: FilterPass, base: Wides, target: Wides, step: float, row: int, count: int) -> None:
    stages, moving = p.stages, p.moving
    for at in range(moving):
        total = stages[at] * _WEIGHTS[row, 0]
        for stage in range(1, count):
            total += stages[stage * moving + at] * _WEIGHTS[row, stage]
        target[at] = total * step if row == 7 else base[at] + total * step


@helper
def _stage(p: FilterPass, frame: Wides, time: float, step: float, last: float, stage: int) -> None:
    point = p.trial if stage else frame
    if stage:
        _combine(p, after(frame, 1), after(point, 1), step, stage, stage)
    if p.time_runs:
        point[0] = min(time + _NODES[stage] * step, last)
    call(p.slope, point, p.slope_constants, after(p.stages, stage * p.moving), 0)


@helper
def _deviation(p: FilterPass, row: int) -> Wide:
    own = of_lane(p.outputs[row], 0)
    return abs(own) + p.magnification * abs(p.outputs[row] - own)


@subroutine
def _error(p: FilterPass) -> float:
    """Beside the noise. Where there is none yet, a share of Poisson's stands in for it."""
    n, state, individual = p.dimension, after(p.trial, 1), 1 / of_lane(p.trial[p.first_input], 0)
    total, worst, row = 0.0, 0.0, n
    for i in range(n):
        mean = abs(of_lane(state[i], 0))
        least = 0.01 * (mean + individual) * individual + 1e-14 * mean * mean
        p.scales[i] = 1 / math.sqrt(abs(of_lane(state[row], 0)) + least)
        row += n - i
    row = n
    for i in range(n):
        error = _deviation(p, i) * p.scales[i]
        total, worst = total + error, max(worst, error)
        for j in range(i, n):
            error = _deviation(p, row) * p.scales[i] * p.scales[j]
            total, worst, row = total + error, max(worst, error), row + 1
    greatest = 0.0
    for lane in range(WIDTH):
        greatest = max(greatest, of_lane(worst, lane))
    return greatest / p.tolerance if of_lane(total, 0) < math.inf else math.inf


@subroutine
def _advance(p: FilterPass, frame: Wides, time: float, end: float) -> bool:
    _copy(frame, p.trial, p.rows)
    # A rate may switch at the end, and must not be read there.
    last, least = max(time, end - 4e-16 * abs(end)), 1e-13 * (end - time)
    before = 1.0
    while time < end:
        p.steps += 1
        if p.steps > p.most_steps or p.step < least:
            return False
        pieces = math.ceil((end - time) / min(p.step, end - time) - 0.05)
        step = (end - time) / pieces
        _stage(p, frame, time, step, last, 0)
        _stage(p, frame, time, step, last, 1)
        _stage(p, frame, time, step, last, 2)
        _stage(p, frame, time, step, last, 3)
        _stage(p, frame, time, step, last, 4)
        _stage(p, frame, time, step, last, 5)
        _combine(p, after(frame, 1), after(p.trial, 1), step, 6, 6)
        _combine(p, frame, p.outputs, step, 7, 6)
        error = _error(p)
        # Remembering the last error keeps the steps from swinging about the edge of stability.
        wanted = step * min(max(0.9 * before**0.08 * error**-0.2, 0.2), 4.0)
        # A short way to the next stop says little of how long a step may be.
        p.step = max(wanted, p.step) if error < 0.002 else wanted
        if error <= 1:
            before = max(error, 0.01)
            _copy(after(p.trial, 1), after(frame, 1), p.moving)
            time = end if pieces == 1 else time + step
    return True


@subroutine
def _act(p: FilterPass, frame: Wides, stop: int) -> None:
    """Fire the stop's events, or take its reading."""
    kind, reading = p.kinds[stop], p.readings[stop]
    if kind == PAUSE:
        return
    p.updates += 1
    if p.time_runs:
        frame[0] = p.times[stop]
    frame[p.rows - 3], frame[p.rows - 2], frame[p.rows - 1] = kind, reading, p.is_drawn
    if kind < PAUSE:
        call(p.jump, frame, p.jump_constants, p.outputs, 0)
        _copy(p.outputs, after(frame, 1), p.first_input - 1)
    else:
        call(p.update, frame, p.update_constants, p.outputs, 0)
        _copy(p.outputs, after(frame, 1), p.moving if reading == reading else 0)


@helper
def _log_density(surprise: Wide, variance: Wide) -> Wide:
    return -0.5 * (surprise * surprise / variance + math.log(variance))


@subroutine
def _weigh(p: FilterPass, stop: int, count: int) -> int:
    """Predict by the mixture, weigh its components by the reading, and count those that are left."""
    reading, logs, moments = p.readings[stop], p.log_weights, p.moments
    mean, variance, best, total = 0.0, 0.0, -math.inf, 0.0
    for k in range(count):
        mean += math.exp(logs[k]) * moments[2 * k]
    for k in range(count):
        own, spread = moments[2 * k], moments[2 * k + 1]
        variance += math.exp(logs[k]) * (spread + (own - mean) * (own - mean))
        if reading == reading:
            logs[k] += _log_density(reading - own, spread)
        best = max(best, logs[k])
    for k in range(count):
        total += math.exp(logs[k] - best)
    total = best + math.log(total)
    p.predicted[stop], p.variances[stop] = mean, variance
    if reading == reading:
        p.excess += total - _log_density(reading - mean, variance)
    left = 0
    for k in range(count):
        logs[left] = logs[k] - total
        if not of_lane(logs[left], 0) < -_NEGLIGIBLE:
            _copy(after(p.frames, k * p.rows), after(p.frames, left * p.rows), p.rows)
            left += 1
    return left


@subroutine
def _merge(p: FilterPass, count: int) -> None:
    """Into the first frame, as one normal with the mixture's mean and covariance."""
    n, first, total = p.dimension, after(p.frames, 1), math.exp(p.log_weights[0])
    for k in range(1, count):
        other, weight = after(first, k * p.rows), math.exp(p.log_weights[k])
        total += weight
        share, at = weight / total, n
        for i in range(n):
            p.scales[i] = other[i] - first[i]
            first[i] += share * p.scales[i]
        for i in range(n):
            for j in range(i, n):
                between = (1 - share) * p.scales[i] * p.scales[j]
                first[at] += share * (other[at] - first[at] + between)
                at += 1


@kernel
def run_filter(p: FilterPass) -> bool:
    """False if the equations could not be followed."""
    rows, moving, state = p.rows, p.moving, after(p.frames, 1)
    for run in range(p.run_count):
        first, begin, merge = p.runs[5 * run], p.runs[5 * run + 1], p.runs[5 * run + 2]
        _copy(after(p.origins, p.runs[5 * run + 4] * rows), p.frames, rows)
        for stop in range(first, begin):
            _act(p, p.frames, stop)
        time, count = p.times[begin] if p.component_count else 0.0, max(p.component_count, 1)
        for k in range(p.component_count):
            _copy(p.frames, after(p.frames, k * rows), rows)
            _copy(after(p.components, k * moving), after(state, k * rows), moving)
            p.log_weights[k] = -math.log(count)
        for stop in range(begin, p.runs[5 * run + 3]):
            for k in range(count):
                frame = after(p.frames, k * rows)
                if p.times[stop] > time and not _advance(p, frame, time, p.times[stop]):
                    return False
                _act(p, frame, stop)
                _copy(after(p.outputs, moving), after(p.moments, 2 * k), 2)
            time = p.times[stop]
            if p.kinds[stop] > PAUSE and count > 1:
                count = _weigh(p, stop, count)
            elif p.kinds[stop] > PAUSE:
                p.predicted[stop], p.variances[stop] = p.moments[0], p.moments[1]
            if stop == merge and count > 1:
                _merge(p, count)
                count = 1
            if p.slots[stop] >= 0:
                _copy(state, after(p.kept, p.slots[stop] * moving), moving)
            for row in range(moving):
                state[row] += p.widening[row]
    return True
