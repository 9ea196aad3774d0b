"""Rhythm in sampled runs: the spectrum's peak, its period and width, and the gaps between spikes."""

import math
from functools import cached_property

import numpy as np
import scipy.optimize

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate, t_interval
from sbmlosc.base._work import charge
from sbmlosc.sampling._tally import Tally, Window
from sbmlosc.spectra._harmonics import are_near
from sbmlosc.spectra._peaks import Peak, Spectrum
from sbmlosc.spectra._pulses import Train

# The spectrum is smoothed over this share of each frequency on either side.
_SMOOTHING = 0.08
# A curve is fitted within this share of a peak's frequency, which keeps out 0 and the second harmonic.
_WIDEST_BAND = 0.85


def _bands(count: int) -> tuple[np.ndarray, np.ndarray]:
    bins = np.arange(count)
    reach = (_SMOOTHING * bins).astype(int)
    return bins - reach, np.minimum(bins + reach + 1, count)


def _smoothed(power: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    low, high = _bands(len(power))
    # Summed from the top, where the power is least, so that it is not lost to rounding.
    sums = np.cumsum(np.concatenate([power, np.zeros_like(power[:1])])[::-1], axis=0)[::-1]
    return ((sums[low] - sums[high]).T / (high - low)).T


class SampledSpectra:
    def __init__(self, window: Window, tally: Tally, in_step: np.ndarray | None = None) -> None:
        """`in_step` is a drive's part in each run, at each time. The power leaves it out."""
        self._window, self._tally = window, tally
        self.frequencies = np.fft.rfftfreq(2 * window.length, window.step)
        self.power = tally.power.sum(axis=0) / max(tally.survivors, 1)
        self._overlap = np.fft.irfft(np.abs(np.fft.rfft(window.weights, 2 * window.length)) ** 2)
        lags = window.length // 2
        self.lags = np.arange(lags) * window.step
        self.covariance = (
            np.fft.irfft(self.power, axis=0)[:lags] / self._overlap[:lags, None] / window.step
        )
        self.variance = self.covariance[0]
        if in_step is not None:
            mean = tally.states[window.first :] / tally.survivors
            left = window.power(mean - in_step + window.centre)
            self.power = np.maximum(self.power - window.power(mean), 0.0) + left

    def _chance(self, column: int) -> np.ndarray:
        """The variance of each point of the smoothed spectrum, as a share of its square."""
        tally, used = self._tally, self._tally.members > 0
        low, high = _bands(len(self.frequencies))
        values = tally.survivors * np.maximum((high - low) / 4, 1)
        if tally.survivors < thresholds.FEWEST_SURVIVORS:
            return 1 / values
        # What is rare leaves its spectrum to a few runs, whose bins are not independent either.
        sums = _smoothed(tally.power[used, :, column].T)
        shares = sums / sums.sum(axis=1, keepdims=True).clip(min=1e-300)
        scatter = ((shares - tally.members[used] / tally.survivors) ** 2).sum(axis=1)
        return np.maximum(1 / values, scatter)

    @cached_property
    def smoothed(self) -> Spectrum:
        """Without the lowest bins, which hold what is left of the mean."""
        charge(len(self.variance) * (3e5 + 600 * len(self.frequencies)))
        errors = np.column_stack([self._chance(k) for k in range(len(self.variance))])
        return Spectrum(self.frequencies[2:], _smoothed(self.power)[2:], self.variance, errors[2:])

    def peak_near(self, peak: Peak) -> Peak | None:
        """In the same species. The given peak may be of other runs."""
        near = (
            p for p in self.smoothed.peaks[peak.column] if are_near(p.frequency, peak.frequency)
        )
        return min(near, key=lambda each: abs(each.frequency - peak.frequency), default=None)

    def fit(self, peak: Peak, confidence: float) -> tuple[Estimate, Estimate]:
        """The angular frequency of the peak, and the decay rate of the oscillation behind it."""
        charge(2e7 + 2e4 * len(self.frequencies))
        frequencies, power, step = self.frequencies, self.power[:, peak.column], self.frequencies[1]
        near = np.abs(frequencies - peak.frequency) <= (_SMOOTHING + 0.02) * peak.frequency + step
        # Another set of runs may have no power at all where this peak was seen.
        if not (least := 1e-4 * power[near].max()):
            return Estimate(), Estimate()
        centre = frequencies[near][power[near].argmax()] if peak.sharpness > 3 else peak.frequency
        width, nearby = peak.frequency / peak.sharpness, np.convolve(power, np.ones(5) / 5, "same")
        level = nearby
        # A band and weights that follow the data's own bumps make the fit look surer than it is. So the
        # first band is wide, and the second, with its weights, comes from the first curve.
        for _ in range(2):
            band = np.abs(frequencies - centre) <= min(
                max(1.5 * width, 8 * step), _WIDEST_BAND * centre
            )
            if band.sum() < 9:
                return Estimate(), Estimate()
            unit, turn = centre, math.tau * centre * self._window.step
            curve = _DampedCosine(
                self._overlap, frequencies / unit, turn, band, level.clip(min=least)
            )
            found = curve.best(power[band], min(width / unit, 0.5))
            if math.isnan(top := curve.top(found.x, power[band])):
                return Estimate(), Estimate()
            level = np.maximum(curve.fitted(found.x, power[band])[1], nearby / 5)
            # The window alone makes a line nearly three bins wide.
            centre, width = top * unit, 2 * max(found.x[1], 0.0) * unit + 3 * step
        # How far each group of runs pulls the fit, to first order.
        tally, used, nudge, pulls = self._tally, self._tally.members > 0, 0.01, []
        sums = tally.power[:, band, peak.column][used]
        excess = sums - np.outer(tally.members[used], sums.sum(axis=0) / tally.survivors)
        for row in excess / tally.members[used].mean():
            shift = np.linalg.lstsq(found.jac, -curve.residuals(found.x, row))[0]
            moved = curve.top(found.x + nudge * shift, power[band] + nudge * row)
            pulls.append(((moved - top) / nudge, shift[1]))
        values = math.tau * unit * (np.array([top, found.x[1]]) + pulls - np.mean(pulls, axis=0))
        decay = Estimate() if found.active_mask[1] > 0 else t_interval(values[:, 1], confidence)
        return t_interval(values[:, 0], confidence), decay

    def train(self, column: int, confidence: float) -> Train | None:
        sums = self._tally.gaps[self._tally.members > 0, column]
        count, total, squares = sums.sum(axis=0)
        if count < 2:
            return None
        mean = total / count
        gap = t_interval(mean + (sums[:, 1] - mean * sums[:, 0]) / sums[:, 0].mean(), confidence)
        irregularity = math.sqrt(max(squares / count / mean**2 - 1, 0.0))
        return Train(
            column, gap, irregularity, int(count), self._tally.survivors, self._window.step
        )


class _DampedCosine:
    """The spectrum of a damped cosine, blurred as the finite window blurs it, over a sloping floor.

    Its `shape` is the frequency and the decay rate, in units of the frequency near the peak. The
    four amplitudes follow from the data by linear least squares.
    """

    def __init__(
        self,
        overlap: np.ndarray,
        frequencies: np.ndarray,
        turn: float,
        band: np.ndarray,
        level: np.ndarray,
    ) -> None:
        steps = np.arange(len(overlap))
        self._phases = turn * np.minimum(steps, len(steps) - steps)
        self._overlap, self._band, self._frequencies = overlap, band, frequencies
        self._at, self._level = frequencies[band], level[band]

    def _waves(self, shape: np.ndarray) -> np.ndarray:
        wave = np.exp((1j * shape[0] - shape[1]) * self._phases) * self._overlap
        return np.array([wave.real, wave.imag])

    def fitted(self, shape: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the power in the band: the amplitudes, and the curve at every frequency."""
        lines = np.fft.rfft(self._waves(shape)).real
        design = np.column_stack([*lines, np.ones(len(self._frequencies)), self._frequencies])
        weighted = design[self._band] / self._level[:, None]
        amplitudes = np.linalg.lstsq(weighted, power / self._level)[0]
        return amplitudes, design @ amplitudes

    def residuals(self, shape: np.ndarray, power: np.ndarray) -> np.ndarray:
        return (self.fitted(shape, power)[1][self._band] - power) / self._level

    def best(self, power: np.ndarray, width: float) -> scipy.optimize.OptimizeResult:
        """A sharp line has false fits to either side, and its width may be only the window's."""
        bounds = [1 - width, -1 / self._phases.max()], [1 + width, 1.0]
        options = {"args": (power,), "bounds": bounds, "x_scale": width / 2}
        starts = [1.0, width / 2], [1.0, 0.0]
        fits = (scipy.optimize.least_squares(self.residuals, x, **options) for x in starts)
        return min(fits, key=lambda fit: fit.cost)

    def top(self, shape: np.ndarray, power: np.ndarray) -> float:
        """Where the fitted curve is highest. That is far better determined than the shape itself."""
        amplitudes, curve = self.fitted(shape, power)
        curve = curve[self._band]
        highest = int(curve.argmax())
        if highest in (0, len(curve) - 1):
            return math.nan
        moments, top = amplitudes[:2] @ self._waves(shape) * self._phases, self._at[highest]
        for _ in range(5):
            slope = amplitudes[3] - moments @ np.sin(top * self._phases)
            top += slope / ((moments * self._phases) @ np.cos(top * self._phases))
        return float(top) if self._at[highest - 1] <= top <= self._at[highest + 1] else math.nan
