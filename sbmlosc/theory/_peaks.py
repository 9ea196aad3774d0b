"""What counts as a peak in a power spectrum, be it computed or sampled."""

from typing import NamedTuple

import numpy as np

# A rhythm needs all three: a peak this many times higher than the dip on either side, a frequency
# at least this many times its width, and this share of the variance.
LEAST_CONTRAST, LEAST_SHARPNESS, LEAST_SHARE = 1.5, 1.0, 0.05


class Peak(NamedTuple):
    frequency: float
    contrast: float
    sharpness: float
    share: float

    def is_rhythm(self, margin: float = 1.0) -> bool:
        """`margin` is the factor by which sampling error could have raised the contrast."""
        sharp = self.sharpness >= LEAST_SHARPNESS
        return self.contrast >= LEAST_CONTRAST * margin and sharp and self.share >= LEAST_SHARE


def strongest_peak(frequencies: np.ndarray, power: np.ndarray, variance: float) -> Peak | None:
    """The local maximum with the most variance above its surroundings. `power` is two-sided."""
    best, most = None, 0.0
    for top in 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])):
        sides = [_descent(power[top::step]) for step in (-1, 1)]
        dip = max(side.min() for side in sides)
        if not power[top] > dip * (1 + 1e-9):
            continue
        # Half the height, or just above the dip where the spectrum does not fall that far.
        level = max(power[top] / 2, dip + 0.1 * (power[top] - dip))
        low, high = (
            _crossing(frequencies[top::step], side, level)
            for step, side in zip((-1, 1), sides, strict=True)
        )
        # The area of a Lorentzian line of this height and width, on both sides of zero.
        excess = np.pi * (power[top] - dip) * (high - low)
        if excess > most:
            most, frequency = excess, float(frequencies[top])
            contrast = float(power[top] / dip) if dip > 0 else np.inf
            best = Peak(frequency, contrast, frequency / (high - low), min(1.0, excess / variance))
    return best


def _descent(power: np.ndarray) -> np.ndarray:
    """From a maximum on, until the spectrum is higher than there."""
    higher = np.flatnonzero(power > power[0])
    return power[: higher[0]] if len(higher) else power


def _crossing(frequencies: np.ndarray, side: np.ndarray, level: float) -> float:
    below = int(np.argmax(side <= level))
    share = (side[below - 1] - level) / (side[below - 1] - side[below])
    return float(frequencies[below - 1] + share * (frequencies[below] - frequencies[below - 1]))
