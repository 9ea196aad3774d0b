"""The phase of a state near a cycle, and how far a drive moves it."""

import math

import numpy as np
from sympy import Symbol

from sbmlosc.attractors._recurrence import between
from sbmlosc.base._errors import UsageError
from sbmlosc.codegen._system import System
from sbmlosc.driven._copy import DrivenCopy
from sbmlosc.odes._conservation import reduction_of

# The cycle is cut into this many equal parts for first-order theory.
BINS = 4000
# A path is back on the cycle within this share of each variable's scale. The adjoint leaves an error
# of that share's square, and a plain projection one of the share itself.
_BACK_WITH_ADJOINT, _BACK = 3e-4, 2e-5
_RTOL, _MOST_TURNS = 1e-9, 1000


def peak_time(times: np.ndarray, values: np.ndarray) -> float:
    """Of the highest point of one period, between the samples."""
    top, period = int(values[:-1].argmax()), times[-1] - times[0]
    before, after = times[top] - times[top - 1 if top else -2], times[top + 1] - times[top]
    before += period * (not top)
    rise, fall = values[top] - values[top - 1 if top else -2], values[top] - values[top + 1]
    bend = rise * after + fall * before
    shift = (rise * after**2 - fall * before**2) / (2 * bend) if bend > 0 else 0.0
    return float(times[top] + np.clip(shift, -before / 2, after / 2))


class Phases:
    """Of the undriven cycle of a copy. They are in cycles, and 0 is the marker's peak."""

    def __init__(self, copy: DrivenCopy) -> None:
        cycle = copy.dynamics.cycle
        assert cycle is not None
        self.copy, self.period, self._orbit = copy, cycle.period, cycle.orbit
        self._undriven, self._free = copy.at(1.0, 0.0), reduction_of(cycle.system).free
        (values,) = copy.base.evaluate([Symbol(copy.marker)], 0.0, copy.states)
        if not np.ptp(values) > 1e-6 * np.abs(values).max():
            raise UsageError(f"The marker {copy.marker} is flat on this cycle. Name another.")
        self._peak, self._speeds = peak_time(copy.times, values), copy.slopes(0.0)
        if not (self.push(0.1) or copy.base.network.events):
            raise UsageError(
                f"No rate on the cycle changes with {copy.name}, so it cannot drive it."
            )

    def _at(self, rows: np.ndarray, phase: float) -> np.ndarray:
        return between(self.copy.times, rows, (self._peak + phase * self.period) % self.period)

    def state_at(self, phase: float) -> np.ndarray:
        return self._at(self.copy.states, phase)

    def speed_at(self, phase: float) -> np.ndarray:
        return self._at(self._speeds, phase)

    def _locate(self, state: np.ndarray) -> tuple[float, float]:
        """The phase, and how far the state is from the cycle."""
        free, scale, orbit = self._free, self.copy.scale[self._free], self._orbit
        gaps = (((self.copy.states - state)[:, free] / scale) ** 2).sum(axis=1)
        phase = (self.copy.times[gaps.argmin()] - self._peak) / self.period
        for _ in range(4):
            gap, speed = (state - self.state_at(phase))[free], self.speed_at(phase)[free]
            reader = speed / scale**2
            if orbit.response is not None and np.abs(gap / scale).max() < 0.03:
                time = (self._peak + phase * self.period) % self.period
                reader = between(orbit.times, orbit.response, time)
            phase += reader @ gap / (reader @ speed) / self.period
        return phase, float(np.abs(gap / scale).max())

    def shift(self, driven: System, duration: float, phase: float) -> float:
        """After so long under the drive, from this phase. NaN if the path does not come back."""
        pulse = self.copy.flow(driven, self.state_at(phase), _RTOL)
        (state,) = pulse.states_at(np.array([duration]))
        flow, turns = self.copy.flow(self._undriven, state, _RTOL), 0
        near, last = _BACK if self._orbit.response is None else _BACK_WITH_ADJOINT, math.inf
        while turns < _MOST_TURNS:
            turns += 1 + turns // 2
            found, distance = self._locate(flow.states_at(np.array([turns * self.period]))[0])
            shift = (found - phase - duration / self.period + 0.5) % 1 - 0.5
            # The cycle itself is known only so well, so a shift that no longer changes will do too.
            if distance < near or (distance < 100 * near and abs(shift - last) < near):
                return float(shift)
            last = shift
        return math.nan

    def push(self, strength: float) -> float:
        """The fastest that the drive moves the state off its course, in scales per cycle."""
        extra = np.abs(self.copy.slopes(strength) - self._speeds) / self.copy.scale
        return float(extra.max() * self.period)

    def first_order_shifts(self, strength: float, wave: np.ndarray) -> np.ndarray | None:
        """From each of `BINS` phases, under a `wave` in bins of that length. None with no adjoint."""
        orbit, times = self._orbit, self.copy.times
        if orbit.response is None:
            return None
        adjoint = np.column_stack([np.interp(times, orbit.times, z) for z in orbit.response.T])
        rates = (adjoint * (self.copy.slopes(strength) - self._speeds)[:, self._free]).sum(axis=1)
        total = np.cumsum([0, *((rates[1:] + rates[:-1]) * np.diff(times))]) / (2 * self.period)
        turns, within = np.divmod(self._peak + np.linspace(0, self.period, BINS + 1), self.period)
        advances = np.diff(turns * total[-1] + np.interp(within, times, total))
        folded = np.bincount(np.arange(len(wave)) % BINS, wave, BINS)
        return np.fft.irfft(np.fft.rfft(advances) * np.fft.rfft(folded).conj())
