"""From a significant line to a rhythm: its fundamental and its harmonics."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from sbmlosc.measured.likelihood import _fit
from sbmlosc.measured.likelihood._fit import Expectation, Fit, at_period, refit, without_line
from sbmlosc.measured.likelihood._pool import Pool, residual
from sbmlosc.spectra._harmonics import FUNDAMENTAL, HIGHEST_HARMONIC
from sbmlosc.spectra._pulses import keep_time, pulse_levels, pulse_starts

# The chance that noise is taken for a harmonic, or for a slower fundamental.
_BY_CHANCE = 1e-3


class Curve:
    """A rhythm in one series, on the scale of its `y`. The fundamental is the real part of `wave`."""

    def __init__(self, pool: Pool, harmonics: np.ndarray, fit: Fit) -> None:
        (self.series,), self.harmonics, self.fit = pool.series, harmonics, fit
        self.trend, self.wave, errors, variance = pool.less([harmonics]).parts(fit.rhythm)
        self.shape, y = self.wave.real + harmonics, self.series.y
        # These are in the data's units. The baseline is the trend and the red noise together.
        self.fitted, level = map(self.series.restored, (y - errors, y - errors - self.shape))
        # On a logarithmic scale, a rhythm raises the mean.
        self.baseline = level + (self.fitted - level).mean()
        # The wave misses a part of a broad line, whose fitted variance is then the better measure.
        missed = max(variance - self.wave.real.var(), 0.0) * (fit.quality < fit.cycles)
        gain = 1 + missed / (self.shape.var() + 1e-300)
        # That of a sinusoid with the rhythm's variance; and the fundamental's in each third of the record.
        self.amplitude = math.sqrt(2 * gain * (self.fitted - level).var())
        thirds = np.array_split(np.abs(self.wave) * self.series.envelope, 3)
        self.swings = np.array([each.mean() for each in thirds])
        self._turns = (self.series.times - self.series.times[0]) / fit.period

    def first_peak(self) -> float:
        """The time from the first reading to the fundamental's first peak, in cycles."""
        early = self.wave * np.exp(-1j * math.tau * self._turns) * (self._turns < 2)
        return float(-np.angle(early.sum()) / math.tau % 1)

    def phase_slips(self) -> np.ndarray:
        """The phase gained from each whole cycle to the next, in radians. Harmonics cancel in it."""
        rest, cycle = self.series.y - self.trend - self.shape, self._turns.astype(int)
        turned = (self.wave + 2 * rest) * np.exp(-1j * math.tau * self._turns)
        sums = np.bincount(cycle, turned.real) + 1j * np.bincount(cycle, turned.imag)
        whole = np.bincount(cycle) >= int(0.9 * self.fit.period / self.fit.pool.step)
        return np.angle(sums[1:] * sums[:-1].conj())[whole[1:] & whole[:-1]]


class Waveform(NamedTuple):
    """`fit` is to the series without their harmonics."""

    fit: Fit
    curves: list[Curve]


def waveform(fit: Fit, expected: Expectation) -> Waveform:
    """Harmonics are taken out, since they would pass for noise and pull the line aside."""
    given, longest = fit.pool, expected.longest(fit)
    if 1.6 * fit.period < (gap := _regular_gap(fit)) < longest:
        fit = at_period(given, gap, 10.0)
    fit = refit(fit, given)
    harmonics = [np.zeros(len(each)) for each in given.times]
    beats = _beats(fit, longest)
    for _ in range(3):
        found = [_Locked(one, wave, fit, beats).harmonics() for one, wave in _waves(given, fit)]
        if np.mean([each.any() for each in found]) < 0.2:
            break
        harmonics = found
        pool = given.less(found)
        if beats > 1:
            # The fundamental may be too faint for its own phase to guide the harmonics.
            fit = refit(at_period(pool, beats * fit.period, beats * fit.quality), pool)
            break
        fit = refit(fit, pool)
    return Waveform(fit, [Curve(*each, fit) for each in zip(given.each(), harmonics, strict=True)])


def _waves(given: Pool, fit: Fit) -> list[tuple[Pool, np.ndarray]]:
    """Each series as it was given, with the fit's wave."""
    return list(zip(given.each(), (e.parts(fit.rhythm).wave for e in fit.pool.each()), strict=True))


class _Locked:
    """What follows the phase of a line that beats so many times in a cycle, at each harmonic."""

    def __init__(self, pool: Pool, wave: np.ndarray, fit: Fit, beats: int) -> None:
        count = min(beats * fit.period / pool.step / 2, HIGHEST_HARMONIC + beats, pool.count / 8)
        self.beats, self.orders = beats, np.arange(1, max(int(count), beats) + 1)
        # The orders that a rhythm of fewer beats would not have.
        self.between = (np.gcd(self.orders, beats) == 1) & (self.orders < 2 * beats)
        steady = math.tau * pool.times[0] * pool.step / fit.period
        phase = steady + np.unwrap(np.angle(wave) - steady)
        self.turns = np.abs(wave)[:, None] * np.exp(1j * np.outer(phase / beats, self.orders))
        white = pool.about_trend(without_line(fit.rhythm), self.turns.view(float))
        y, x = white[:, 0], white[:, 1:]
        inverse = np.linalg.pinv(x.T @ x, 1e-9, hermitian=True)
        weights = inverse @ (x.T @ y)
        self.free = max(len(y) - x.shape[1] - pool.series[0].trend.shape[1], 1)
        variances = np.diag(inverse) * np.sum((y - x @ weights) ** 2) / self.free + 1e-300
        self.evidence = (weights**2 / variances).reshape(-1, 2).mean(axis=1)
        self.weights = weights.view(complex).conj()

    def part(self, kept: np.ndarray) -> np.ndarray:
        return (self.turns[:, kept] @ self.weights[kept]).real

    def harmonics(self) -> np.ndarray:
        """Those up to the last that is clearly there, if the first or second is."""
        clear = self.evidence > scipy.special.fdtri(2, self.free, 1 - _BY_CHANCE)
        clear[self.beats - 1] = True
        last = self.orders[clear][-1] * clear[1 : self.beats + 2].any()
        return self.part((self.orders > 1) & (self.orders <= last))


def _beats(fit: Fit, longest: float) -> int:
    """How often the line turns in one cycle. In a jagged wave, or two bouts a day, a harmonic fits best."""
    series, chances = _waves(fit.pool, fit), {1: _BY_CHANCE}
    most = min(HIGHEST_HARMONIC // 2, longest / fit.period, fit.cycles / _fit.FEWEST_CYCLES / 1.5)
    swing = np.concatenate([wave.real for _, wave in series]).std()
    for beats in range(2, int(most) + 1):
        trial = fit
        # The noise has bent itself to whatever the line left, so it is fitted again without that.
        for level in (0.05, 0.0):
            locked = [_Locked(*one, trial, beats) for one in series]
            parts = [each.part(each.between) for each in locked]
            evidence = np.concatenate([each.evidence[each.between] for each in locked])
            free = sum(each.free for each in locked)
            chance = scipy.special.fdtrc(2 * len(evidence), free, evidence.mean())
            chances[beats] = chance if np.concatenate(parts).std() > FUNDAMENTAL * swing else 1.0
            if not chances[beats] < level:
                break
            trial = refit(fit, fit.pool.less(parts))
    return min(chances, key=chances.__getitem__)


def _regular_gap(fit: Fit) -> float:
    """The mean time between pulses that keep time, or 0. The line may be no more than their shape."""
    gaps: list[float] = []
    for each in fit.pool.series:
        rest = residual(each.restored(each.y), each.trend)
        starts = pulse_starts(rest, *map(float, pulse_levels(rest)))
        # The time across a gap in the readings says nothing of pulses.
        breaks = np.append(0, np.cumsum(np.diff(each.times) > max(fit.period, 3 * fit.pool.step)))
        gaps += np.diff(each.times[starts])[np.diff(breaks[starts]) == 0].tolist()
    regular = len(gaps) > 1 and keep_time(len(gaps), float(np.std(gaps, ddof=1) / np.mean(gaps)))
    return float(np.mean(gaps)) if regular else 0.0
