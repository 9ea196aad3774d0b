"""Trains of pulses, which can keep time and yet spread their power too thinly to make a peak."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from sbmlosc.base._interval import Estimate

# The gaps between pulses vary by 1 if they come at random, and by this in a two-state switch.
_OF_A_SWITCH = math.sqrt(0.5)
# They keep time if they vary by less than this, which is clearly below that.
REGULAR_GAPS = 0.6
# Fewer gaps in a series than this are a few lone pulses, and no train.
FEWEST_GAPS = 4


def pulse_levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pulse is a rise from below the first to above the second. Both are along the first axis.

    They lie well apart, so that noise on the flank of one pulse does not make it two.
    """
    bottom, top = np.quantile(values, [0.01, 0.999], axis=0)
    return bottom + 0.15 * (top - bottom), bottom + 0.5 * (top - bottom)


def pulse_starts(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The positions at which one series has completed such a rise."""
    decided = np.flatnonzero((values <= low) | (values > high))
    return decided[1:][np.diff((values[decided] > high).astype(int)) > 0]


def keep_time(gaps: int, irregularity: float) -> bool:
    """Whether so many gaps with this coefficient of variation are regular, and not by chance."""
    if gaps < FEWEST_GAPS:
        return False
    by_chance = _OF_A_SWITCH * math.sqrt(scipy.special.chdtri(gaps - 1, 0.99) / (gaps - 1))
    return irregularity < min(REGULAR_GAPS, by_chance)


class Train(NamedTuple):
    """The pulses of one column over many runs. `irregularity` is as for `keep_time`."""

    column: int
    gap: Estimate
    irregularity: float
    gaps: int
    runs: int
    # Between the times at which the runs were recorded.
    step: float

    @property
    def irregularity_off_the_grid(self) -> float:
        """On a grid, a switch stays for a step or more. So noise that is too fast for it looks regular."""
        return math.sqrt(self.irregularity**2 + self.step / self.gap.mean)

    @property
    def is_sparse(self) -> bool:
        return self.gaps < FEWEST_GAPS * self.runs

    @property
    def keeps_time(self) -> bool:
        return not self.is_sparse and keep_time(self.gaps, self.irregularity_off_the_grid)


def is_ripple(cycles: float, train: Train | None) -> bool:
    """Whether a peak with so many cycles in a run comes from the shape of a few lone pulses.

    One with fewer than three cycles for each pulse of the sparsest train may be their own rhythm.
    """
    return cycles > 3 * FEWEST_GAPS and (train is None or train.is_sparse)
