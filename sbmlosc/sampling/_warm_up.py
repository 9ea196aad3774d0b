"""Welch's procedure, with the cut-off read from the curve by a rule and not by eye."""

import numpy as np

WELCH_WINDOW = 9
_BATCHES = 100


def welch_cut(curves: np.ndarray, cycle: float = 1.0) -> int | None:
    """The first step of the steady state in `curves`, (runs, steps); None if they never level off.

    The runs are averaged and smoothed as by Welch, over at least one `cycle`, given in steps. The
    cut is the one that leaves the smallest marginal standard error (White's MSER rule).
    """
    steps = curves.shape[1]
    window = int(np.clip(round(cycle), min(WELCH_WINDOW, steps // 4), max(steps // 8, 1))) or 1
    smooth = np.convolve(curves.mean(axis=0), np.ones(window) / window, mode="valid")
    stride = max(1, len(smooth) // _BATCHES)
    kept = range(0, int(0.6 * len(smooth)) + 1, stride)
    cut = min(kept, key=lambda first: smooth[first:].var() / (len(smooth) - first))
    # The rule can stop anywhere on a level curve, so ask the runs whether what is left still moves.
    cut = min(cut, len(smooth) // 2)
    return None if has_trend(curves[:, cut:]) else cut


def has_trend(curves: np.ndarray) -> bool:
    """Whether the two halves differ, both beyond doubt and by enough to matter."""
    half = curves.shape[1] // 2
    if half < 4 or len(curves) < 2:
        return False
    weights = np.hanning(half + 2)[1:-1]
    early, late = (part @ weights / weights.sum() for part in (curves[:, :half], curves[:, -half:]))
    change = late - early
    doubt = 4.5 * change.std(ddof=1) / np.sqrt(len(change))
    return bool(abs(change.mean()) > max(doubt, 0.02 * abs(late.mean())))
