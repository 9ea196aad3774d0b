"""From a significant line to a rhythm: its fundamental and its harmonics."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from sbmlosc.measured.likelihood import _fit
from sbmlosc.measured.likelihood._fit import Expectation, Fit, at_period, refit, without_line
from sbmlosc.measured.likelihood._pool import Parts, Pool, residual
from sbmlosc.spectra._harmonics import FUNDAMENTAL, HIGHEST_HARMONIC
from sbmlosc.spectra._pulses import keep_time, pulse_levels, pulse_starts

# The chance that noise is taken for a harmonic, or for a slower fundamental.
_BY_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Waveform:
    """`fit` is to the series without their `harmonics`. There are `parts` for each series."""

    fit: Fit
    parts: list[Parts]
    harmonics: list[np.ndarray]

    def curve(self, index: int) -> np.ndarray:
        return self.parts[index].wave.real + self.harmonics[index]

    def baseline_and_fit(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """In the data's units. The baseline is the trend and the red noise together."""
        series, parts = self.fit.pool.series[index], self.parts[index]
        level = series.y - parts.errors - parts.wave.real
        fitted = series.restored(level + self.curve(index))
        # On a logarithmic scale, a rhythm raises the mean.
        gain = (fitted - series.restored(level)).mean()
        return series.restored(level) + gain, fitted

    def amplitude(self, index: int) -> float:
        """Of a sinusoid with the rhythm's variance, in the data's units."""
        parts, (baseline, fitted) = self.parts[index], self.baseline_and_fit(index)
        # The wave misses a part of a broad line, whose fitted variance is then the better measure.
        missed = max(parts.rhythm_variance - parts.wave.real.var(), 0.0)
        gain = 1 + (self.fit.quality < self.fit.cycles) * missed / (
            self.curve(index).var() + 1e-300
        )
        return math.sqrt(2 * gain * (fitted - baseline).var())

    def first_peak(self) -> float:
        """The time from the first series' first reading to its fundamental's first peak, in cycles."""
        times = self.fit.pool.series[0].times
        turns = (times - times[0]) / self.fit.period
        early = self.parts[0].wave * np.exp(-1j * math.tau * turns) * (turns < 2)
        return float(-np.angle(early.sum()) / math.tau % 1)

    def phase_slips(self) -> np.ndarray:
        """The phase gained from each whole cycle to the next, in radians. Harmonics cancel in it."""
        slips = []
        for series, parts in zip(self.fit.pool.series, self.parts, strict=True):
            turns = (series.times - series.times[0]) / self.fit.period
            rest = series.y - parts.trend - parts.wave.real
            turned = (parts.wave + 2 * rest) * np.exp(-1j * math.tau * turns)
            cycle = turns.astype(int)
            sums = np.bincount(cycle, turned.real) + 1j * np.bincount(cycle, turned.imag)
            whole = np.bincount(cycle) >= int(0.9 * self.fit.period / self.fit.pool.step)
            slips.append(np.angle(sums[1:] * sums[:-1].conj())[whole[1:] & whole[:-1]])
        return np.concatenate(slips)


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
    return Waveform(fit, [each.parts(fit.rhythm) for each in fit.pool.each()], harmonics)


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
