"""The lines of a path under a periodic drive: what is in step with that, and what is the model's own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlosc.attractors._recurrence import Locking, between, cycles_in
from sbmlosc.base._interval import Estimate
from sbmlosc.spectra._harmonics import SAME_RHYTHM, are_near
from sbmlosc.spectra._line import Line, lines_of_path
from sbmlosc.spectra._peaks import LEAST_SHARE

_MOST_POINTS = 2**15


@dataclass(frozen=True, eq=False)
class InStep:
    """A `wave` at even times over the periods of a `locking`, and the variances that it is part of."""

    period: float
    locking: Locking
    wave: np.ndarray
    variances: np.ndarray

    @cached_property
    def _terms(self) -> np.ndarray:
        return 2 * np.fft.rfft(self.wave, axis=0)[1:] / len(self.wave)

    @property
    def orders(self) -> np.ndarray:
        return np.arange(1, len(self._terms) + 1)

    @property
    def of_cycles(self) -> np.ndarray:
        """The harmonics that the cycles make, if there are several in a period."""
        cycles, periods = self.locking
        return (self.orders > cycles / SAME_RHYTHM) & (cycles > periods)

    def line(self, among: np.ndarray, order: int) -> Line:
        """Of these harmonics, with the period of that one."""
        means, amplitudes = self.wave.mean(axis=0), np.linalg.norm(self._terms[among], axis=0)
        shares = amplitudes**2 / (2 * self.variances + (1e-5 * means) ** 2 + 1e-300)
        period = Estimate(self.period * self.locking.periods / order)
        shape = self._terms[min(order, len(self._terms)) - 1]
        return Line(period, Estimate(), means, amplitudes, shares.clip(max=1), shape, forced=True)

    @property
    def drive(self) -> Line:
        periods = self.locking.periods
        return self.line((self.orders % periods == 0) & ~self.of_cycles, periods)

    def near(self, frequency: float) -> np.ndarray:
        """Each variable's amplitude in the harmonics about this frequency."""
        order = frequency * self.period * self.locking.periods
        is_near = np.abs(np.log(self.orders / order)) < math.log(SAME_RHYTHM)
        # The drive's own harmonics say nothing of a line that lies between them.
        if round(order) % self.locking.periods:
            is_near &= self.orders % self.locking.periods > 0
        return np.linalg.norm(self._terms[is_near], axis=0)

    def cycles(self, watched: np.ndarray) -> Line:
        """At their strongest harmonic, since they may fill only a part of the period."""
        levels = np.abs(self.wave.mean(axis=0)) + np.sqrt(self.variances) + 1e-300
        strengths = np.linalg.norm((self._terms / levels)[:, watched], axis=1) * self.of_cycles
        return self.line(self.of_cycles, int(self.orders[strengths.argmax()]))


def folded(
    period: float, locking: Locking, times: np.ndarray, states: np.ndarray
) -> tuple[InStep, np.ndarray, np.ndarray]:
    """The part of a path that repeats; and the times and states of what is left, about the means."""
    length = period * locking.periods
    count = max(int((times[-1] - times[0]) / length + 1e-6), 1)
    bins = max(min(2 * len(times), _MOST_POINTS) // count, 32)
    grid = times[-1] - length * np.arange(count * bins, 0, -1) / bins
    values = between(times, states, grid).reshape(count, bins, -1)
    wave = np.average(values, axis=0, weights=np.hanning(count + 2)[1:-1])
    rest = (values - wave + wave.mean(axis=0)).reshape(len(grid), -1)
    return InStep(period, locking, wave, values.var(axis=(0, 1))), grid, rest


def lines_out_of_step(
    period: float, times: np.ndarray, states: np.ndarray, watched: np.ndarray
) -> list[Line]:
    """Of a path that does not repeat: its own rhythms, if it has any, then the drive's."""
    in_step, grid, rest = folded(period, Locking(1, 1), times, states)
    span, least = grid[-1] - grid[0], np.sqrt(2 * LEAST_SHARE * in_step.variances)
    lines = lines_of_path(grid, rest, watched, 2)
    # A second line is no rhythm if it is a sum of harmonics of the first and of the drive.
    first, second, *_ = *(period * each.frequency for each in lines), 0.0, 0.0
    orders = second + first * np.arange(-3, 4)
    if np.abs(orders - orders.round()).min() * span < period:
        lines = lines_of_path(grid, rest, watched, 1)
        # A slow drive sweeps the frequency, and the highest peak is then at one end of the sweep.
        counted, peak = cycles_in(rest[:, watched]) / span, lines[0].frequency if lines else 0.0
        if counted and peak and are_near(counted, peak) and abs(counted - peak) * span > 2:
            lines = [replace(lines[0], period=Estimate(1 / counted))]
    # A response that slowly grows or fades leaves some of itself behind.
    lines = [each for each in lines if abs(each.frequency - 1 / period) * span > 1]
    if not (lines := [each for each in lines if (each.amplitudes > least)[watched].any()]):
        return [in_step.drive]
    # Near the edge of a tongue a clock is in step for most of the time, and still runs free.
    own, order = lines[0], lines[0].frequency * period
    in_step = replace(in_step, locking=Locking(max(round(order), 1), 1))
    pulled = in_step.cycles(watched) if in_step.of_cycles.any() else in_step.drive
    if order > 1 / SAME_RHYTHM:
        own = replace(own, amplitudes=np.hypot(own.amplitudes, pulled.amplitudes))
    return [own, *lines[1:], in_step.drive]
