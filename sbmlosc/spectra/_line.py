"""A spectral line: one oscillation, as one source of evidence sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbmlosc.attractors._recurrence import swings
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate
from sbmlosc.spectra._harmonics import HIGHEST_HARMONIC
from sbmlosc.spectra._peaks import LEAST_SHARE, Peak, Spectrum

_MOST_POINTS = 2**15
# With fourfold padding this is five cycles. What is slower cannot be told from a drift.
_LOWEST = 20
# So a cycle is repeated this often, to give it a spectrum.
_REPEATS = 8
# A path has no noise, so a peak counts down to this share of the strongest. Below it lie side lobes.
_FAINTEST = 0.01
# A species takes part in a rhythm if that holds this much as large a share of its variance as of any.
_TAKES_PART = 0.25


@dataclass(frozen=True, eq=False)
class Line:
    """The arrays are over the moving variables, in stored values.

    An amplitude is that of a sinusoid with the same variance, and `shares` are those of each
    variable's variance. The angles of `shape` are the phases.
    """

    period: Estimate
    quality_factor: Estimate
    means: np.ndarray
    amplitudes: np.ndarray
    shares: np.ndarray
    shape: np.ndarray
    # For a line of the noise: the variable that shows it best, and its peak there.
    variable: int | None = None
    peak: Peak | None = None
    # False outside the range in which its source holds.
    valid: bool = True
    # Whether a drive sets its period.
    forced: bool = False
    # From approximate runs: the period and Q with no allowance for bias, each beside the coarse runs'.
    fine_and_coarse: tuple[tuple[Estimate, Estimate], ...] = ()

    @property
    def frequency(self) -> float:
        return 1 / self.period.mean

    def placed(self, positions: Sequence[int], dimension: int, size: float) -> "Line":
        """A line that was found in the counts of some variables, as one over all of them."""

        def spread_out(values: np.ndarray, elsewhere: float = math.nan) -> np.ndarray:
            whole = np.full(dimension, elsewhere, dtype=values.dtype)
            whole[list(positions)] = values
            return whole

        return replace(
            self,
            means=spread_out(self.means / size),
            amplitudes=spread_out(self.amplitudes / size),
            shares=spread_out(self.shares, 0.0),
            shape=spread_out(self.shape, 0.0),
            variable=None if self.variable is None else positions[self.variable],
        )

    @property
    def by_chance(self) -> "Line":
        """With intervals that leave out the bias."""
        if not self.fine_and_coarse:
            return self
        (period, _), (quality, _) = self.fine_and_coarse
        return replace(self, period=period, quality_factor=quality)

    def within(self, named: int, resolved: np.ndarray | bool = True) -> "Line":
        """With no part for the hidden variables, which come after this many, or the unresolved ones."""
        shown = (np.arange(len(self.shares)) < named) & resolved
        return replace(self, amplitudes=self.amplitudes * shown, shares=self.shares * shown)

    def prominences(self, individual: float) -> np.ndarray:
        """Amplitudes relative to the means. `individual` keeps a mere trace from standing out."""
        levels = np.maximum(np.abs(self.means), self.amplitudes / 3) + individual
        return np.nan_to_num(self.amplitudes / levels)

    @property
    def members(self) -> np.ndarray:
        """The variables that take part, the clearest first."""
        order = np.argsort(-self.shares, kind="stable")
        return order[self.shares[order] >= max(_TAKES_PART * self.shares.max(), 1e-12)]


def lines_of_cycle(times: np.ndarray, states: np.ndarray, watched: np.ndarray) -> list[Line]:
    """One line; or two if rhythms have locked, as a clock can to division, and only share the period.

    The variable that swings most then has next to nothing at that period.
    """
    period = float(times[-1] - times[0])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.trapezoid(values, times, axis=0) / period

    means = mean(states)
    amplitudes = np.sqrt(2 * mean((states - means) ** 2))
    shape = mean((states - means) * np.exp(-1j * math.tau / period * times)[:, None])
    shares = 1.0 * (amplitudes > 1e-5 * np.abs(means))
    whole = Line(Estimate(period), Estimate(), means, amplitudes * shares, shares, shape)
    lead = watched[whole.prominences(1e-300)[watched].argmax()]
    if not 4 * abs(shape[lead]) ** 2 < LEAST_SHARE * amplitudes[lead] ** 2:
        return [whole]
    repeated = np.add.outer(period * np.arange(_REPEATS), times).ravel()
    lines = lines_of_path(repeated, np.tile(states, (_REPEATS, 1)), watched, 2)
    cycles = [round(period / each.period.mean) for each in lines]
    # A slow and a fast rhythm in one cycle, as in bursts, are still that one cycle.
    if len(lines) < 2 or min(cycles) < 2:
        return [whole]
    periods = [Estimate(period / count) for count in cycles]
    return [replace(line, period=each) for line, each in zip(lines, periods, strict=True)]


def band_variances(
    frequencies: np.ndarray,
    power: np.ndarray,
    frequency: float,
    sharpness: float,
    others: Sequence[float] = (),
) -> np.ndarray:
    """Each column's variance above the floor about a frequency and its harmonics, short of `others`."""
    step, total = frequencies[1], np.zeros(power.shape[1])
    widest = max(0.5 * frequency, 4 * step)
    for harmonic in range(1, HIGHEST_HARMONIC + 1):
        reach = np.clip(3 * harmonic * frequency / sharpness, 4 * step, widest)
        reach = min([reach, *(abs(each - harmonic * frequency) / 2 for each in others)])
        band = power[np.abs(frequencies - harmonic * frequency) <= reach]
        if len(band) >= 4:
            edge = max(len(band) // 8, 1)
            floor = np.sqrt(np.abs(band[:edge].mean(axis=0) * band[-edge:].mean(axis=0)))
            excess = 2 * step * (band - floor).sum(axis=0).clip(min=0)
            total += excess * (harmonic == 1 or total > 0)
    return total


def band_shape(
    frequencies: np.ndarray, transforms: np.ndarray, frequency: float, lead: int
) -> np.ndarray:
    """Each column's cross-spectrum with the `lead` one there, from (runs, frequencies, columns)."""
    reach = max(0.05 * frequency, 2 * frequencies[1])
    band = transforms[:, np.abs(frequencies - frequency) <= reach]
    return np.einsum("rfc,rf->c", band, band[..., lead].conj())


def lines_of_path(
    times: np.ndarray, states: np.ndarray, watched: np.ndarray, most: int
) -> list[Line]:
    """Up to `most` rhythms of a path that never repeats, from the spectra of the `watched` variables."""
    grid = np.linspace(times[0], times[-1], min(_MOST_POINTS, 2 * len(times)))
    values = np.column_stack([np.interp(grid, times, each) for each in states.T])
    means, window = values.mean(axis=0), np.hanning(len(grid))
    frequencies = np.fft.rfftfreq(4 * len(grid), grid[1] - grid[0])
    # The window turns a trend into side lobes, which look like peaks.
    powers = np.vander(np.linspace(-1, 1, len(grid)), 4)
    values -= powers @ np.linalg.lstsq(powers, values, rcond=None)[0]
    swinging = watched[swings(states[:, watched]) > thresholds.FEWEST_SWINGS]
    watched = swinging if len(swinging) else watched
    transform = np.fft.rfft(values * window[:, None], 4 * len(grid), axis=0)
    power = np.abs(transform) ** 2 * (grid[1] - grid[0]) / (window @ window)
    variances = 2 * frequencies[1] * power.sum(axis=0) + (1e-5 * means) ** 2 + 1e-300
    # Each variable counts for as much as its swing is large beside its level.
    weights = 1 / np.maximum(means**2, variances)[watched]
    sums = power[_LOWEST:, watched] @ weights[:, None]
    pooled = Spectrum(frequencies[_LOWEST:], sums, variances[None, watched] @ weights)
    (peaks,), lines = pooled.peaks, []
    strong = [each for each in peaks if each.share > _FAINTEST * peaks[0].share]
    for peak in (own := pooled.fundamentals(strong)[:most]):
        held, others = variances, [each.frequency for each in own if each is not peak]
        if most > 1:
            held = band_variances(frequencies, power, peak.frequency, 30, others)
        shares = (held / variances).clip(max=1.0) * (held > (2e-5 * means) ** 2)
        shape = band_shape(frequencies, transform[None], peak.frequency, int(shares.argmax()))
        period = Estimate(1 / peak.frequency)
        lines.append(Line(period, Estimate(), means, np.sqrt(2 * held), shares, shape))
    return [line for line in lines if len(line.members)]
