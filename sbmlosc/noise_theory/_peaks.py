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
    # Here, since it is slow to import and most calls never look for a peak.
    from scipy import signal

    tops, found = signal.find_peaks(power, prominence=1e-9 * power)
    if not len(tops):
        return None
    bases = found["left_bases"], found["right_bases"]
    heights, dips = power[tops], np.maximum(power[bases[0]], power[bases[1]])
    # Half the height, or just above the dip where the spectrum does not fall that far.
    drops = np.minimum(heights / 2, 0.9 * (heights - dips))
    edges = signal.peak_widths(power, tops, rel_height=1, prominence_data=(drops, *bases))[2:]
    low, high = np.interp(edges, np.arange(len(power)), frequencies)
    # The area of a Lorentzian line of this height and width, on both sides of zero.
    excess = np.pi * (heights - dips) * (high - low)
    best = int(excess.argmax())
    frequency = float(frequencies[tops[best]])
    contrast = float(heights[best] / dips[best]) if dips[best] > 0 else np.inf
    sharpness, share = frequency / (high - low)[best], min(1.0, excess[best] / variance)
    return Peak(frequency, contrast, float(sharpness), float(share))
