"""What the ODE of a driven copy does at one period and strength, and how a focus resonates."""

import math
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from sbmlosc.attractors._recurrence import Locking, cycles_in, recurrence_under
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.driven._copy import DrivenCopy
from sbmlosc.driven._phases import peak_time
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._variational import POINTS

# The run is looked at after so many of the drive's periods, or of the clock's if that is longer.
_LOOKS = 12, 24, 48, 96, 192, 384


class Response(NamedTuple):
    period: float
    strength: float
    locking: Locking | None
    # The marker's peak, in periods of the drive; and its amplitude at the drive's frequency.
    phase: float
    amplitude: float
    # At the start of a period.
    state: np.ndarray
    # The clock's mean frequency, and the rate at which it forgets the phase at which it began.
    frequency: float
    forgetting: float


def respond(copy: DrivenCopy, period: float, strength: float, start: np.ndarray) -> Response:
    system, core = copy.at(period, strength), copy.reduction.core
    flow, locking, phase = copy.flow(system, start, 1e-8), None, math.nan
    for look in _LOOKS:
        end = 2 * period * math.ceil(look / 2 * max(copy.period / period, 1))
        flow.states_at(np.array([end / 2]))
        times, states = flow.whole_path(end)
        floor = thresholds.MOVES_OF_LEVEL * copy.scale[core]
        found = recurrence_under(period, times, states[:, core], floor) if strength else None
        if found and found.change < thresholds.STEADY_CYCLE:
            times, states = flow.whole_path(end + found.period, points=POINTS)
            locking = Locking(cycles_in(states[:, core]), round(found.period / period))
            break
    (values,), span = system.evaluate([Symbol(copy.marker)], times, states), times[-1] - times[0]
    if locking:
        phase = round(peak_time(times, values) / period % 1, 5) % 1
        frequency = locking.cycles / span
        weights, forgetting = np.gradient(times), 10 / end
    else:
        frequency = cycles_in(states[:, core]) / span or 1 / copy.period
        weights = np.gradient(times) * np.sin(math.pi * (times - times[0]) / span) ** 2
        # The clock, or its second harmonic, beats against the nearest harmonic of the drive.
        turns = np.array([1, 2]) * frequency * period
        forgetting = math.tau / period * np.abs(turns - turns.round().clip(min=1)).min()
    swing = (values - np.average(values, weights=weights)) * np.exp(1j * math.tau / period * times)
    amplitude = 2 * abs(np.average(swing, weights=weights))
    return Response(period, strength, locking, phase, amplitude, flow.state, frequency, forgetting)


def resonance(copy: DrivenCopy) -> float | None:
    """The period at which the marker of a focus answers a weak sine most: (iΩ − J)⁻¹ ∂f/∂p."""
    point, reduction, step = copy.dynamics.point, reduction_of(copy.dynamics.system), 1e-6
    assert point is not None
    push = (copy.slopes(step) - copy.slopes(-step))[0, reduction.free]
    moves = np.zeros((len(push), copy.states.shape[1]))
    steps = step * copy.scale[reduction.free]
    moves[:, : len(reduction.link)] = reduction.link.T * steps[:, None]
    nudged = copy.states + np.array([moves, -moves])
    (ends,) = copy.base.evaluate([Symbol(copy.marker)], 0.0, nudged)
    reader, periods = (ends[0] - ends[1]) / steps, copy.period * np.geomspace(0.5, 2, 41)
    for _ in range(4):
        shifted = (1j * math.tau / each * np.eye(len(push)) - point.jacobian for each in periods)
        gains = np.abs([reader @ np.linalg.solve(each, push) for each in shifted])
        if not len(tops := np.flatnonzero((gains[:-2] < gains[1:-1]) & (gains[1:-1] >= gains[2:]))):
            return None
        top = tops[gains[tops + 1].argmax()]
        periods = np.linspace(periods[top], periods[top + 2], 21)
    return float(periods[10])
