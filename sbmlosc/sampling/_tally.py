"""Runs boiled down to sums, which is all that a worker sends back."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sbmlosc.sampling._in_step import Folding
from sbmlosc.spectra._pulses import pulse_levels, pulse_starts
from sbmlosc.stochastic._job import Batch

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


# Spectra are summed in this many groups of runs, whose scatter gives the intervals.
GROUPS = 16


def taper(steps: int) -> np.ndarray:
    """Weights for a time average that fade in and out, so that part of a turn cannot bias it."""
    edge = np.minimum(np.arange(steps) + 0.5, np.arange(steps)[::-1] + 0.5) / (0.15 * steps)
    weights = np.sin(np.pi / 2 * np.minimum(edge, 1.0)) ** 2
    return weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Tally:
    """Over the runs that lived to the end, unless said otherwise."""

    # One row a run, one column a pair.
    distances: np.ndarray
    speeds: np.ndarray
    # By how much the second half's distance passes the first's.
    drifts: np.ndarray
    # The times at which the other runs died out.
    deaths: np.ndarray
    # The errors of the runs that broke down, which count nowhere else.
    faults: np.ndarray
    # Sums at each time: (times, pairs) and (times, species).
    radius: np.ndarray
    angle: np.ndarray
    states: np.ndarray
    # Sums for each group: runs; (frequencies, species); and (species, [1, gap, gap²]) between spikes.
    members: np.ndarray
    power: np.ndarray
    gaps: np.ndarray
    # Under a periodic drive, the `moments` of its folding, about the centre.
    folds: np.ndarray
    # Over all runs.
    jumps: np.ndarray

    @property
    def survivors(self) -> int:
        return len(self.distances)

    @property
    def runs(self) -> int:
        return self.survivors + len(self.deaths)

    @property
    def begun(self) -> int:
        return self.runs + len(self.faults)

    @property
    def median_lifetime(self) -> float:
        """Infinite if most runs lived to the end."""
        return float(np.median(np.append(self.deaths, np.full(self.survivors, np.inf))))

    def deaths_described(self) -> str:
        return (
            f"{len(self.deaths)} of {self.runs} runs died out, half of those by "
            f"t = {np.median(self.deaths):.3g}"
        )

    def __add__(self, other: "Tally") -> "Tally":
        parts = [(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)]
        return Tally(*map(np.concatenate, parts[:5]), *(a + b for a, b in parts[5:]))


@dataclass(frozen=True, eq=False)
class Window:
    """Where the steady state starts on an even time grid, and each species' usual levels in it."""

    times: np.ndarray
    first: int
    steady: bool
    centre: np.ndarray
    # A spike is a rise from below `low` to above `high`.
    low: np.ndarray
    high: np.ndarray
    # The pairs that keep to a line, where the angle only flips back and forth.
    flat: tuple[int, ...] = ()
    # Over one period of a drive, and over as many as the ODE takes to repeat.
    folding: Folding | None = None
    locked_folding: Folding | None = None

    def folded(self, period: float) -> Folding | None:
        late = self.times[self.first :]
        return Folding(late, period) if late[-1] - late[0] > period else None

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def length(self) -> int:
        return len(self.times) - self.first

    @cached_property
    def weights(self) -> np.ndarray:
        """For spectra. Half a sine uses more of a run than Hann's window, and so needs a quarter fewer."""
        return np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length) / np.sqrt(
            self.length / 2
        )

    @classmethod
    def from_pilot(
        cls,
        times: np.ndarray,
        pilot: Batch,
        earliest: float,
        period: float | None,
        *,
        fixed: bool = False,
    ) -> "Window":
        """The warm-up is `earliest` if `fixed`, and otherwise no shorter."""
        alive = np.isnan(pilot.ended_at)
        first, steady = min(int(np.searchsorted(times, earliest)), len(times) - 8), True
        if not alive.any():
            return cls(times, first, False, *np.zeros((3, pilot.states.shape[2])))
        increments = np.diff(pilot.polar[alive][..., :2], axis=1)
        curves = np.moveaxis(increments.reshape(*increments.shape[:2], -1), 2, 0)
        # With no pair there is no distance, so the counts themselves must level off.
        for each in (
            () if fixed else curves if len(curves) else np.moveaxis(pilot.states[alive], 2, 0)
        ):
            cut = welch_cut(each, (period or 0.0) / (times[1] - times[0]))
            first = max(first, len(times) // 2 if cut is None else cut)
            steady &= cut is not None
        late = pilot.states[alive][:, first:]
        levels = pulse_levels(late.reshape(-1, late.shape[2]))
        return cls(times, first, steady, late.mean(axis=(0, 1)), *levels)

    def tally(self, batch: Batch) -> Tally:
        alive = np.isnan(batch.ended_at)
        polar, states = batch.polar[alive], batch.states[alive]
        slopes = np.diff(polar[:, self.first :, :, :2], axis=1) / self.step
        means = np.einsum("rtpk,t->krp", slopes, taper(self.length - 1))
        means[1][:, self.flat] = 0.0
        groups, late = np.flatnonzero(alive) % GROUPS, states[:, self.first :]
        half = slopes.shape[1] // 2
        drifts = np.einsum(
            "rtp,t->rp", slopes[:, -half:, :, 0] - slopes[:, :half, :, 0], taper(half)
        )
        power = np.zeros((GROUPS, self.length + 1, states.shape[2]))
        gaps = np.zeros((GROUPS, states.shape[2], 3))
        folds = np.zeros((GROUPS, self.folding.rows if self.folding else 0, states.shape[2]))
        for group, run in zip(groups, late, strict=True):
            folds[group] += self.folding.moments(run - self.centre) if self.folding else 0.0
            power[group] += self.power(run)
            gaps[group] += self._gaps(run)
        return Tally(
            distances=means[0],
            speeds=means[1],
            drifts=drifts,
            deaths=batch.ended_at[~alive],
            faults=batch.faults,
            radius=polar[..., 2].sum(axis=0),
            angle=polar[..., 1].sum(axis=0),
            states=states.sum(axis=0),
            members=np.bincount(groups, minlength=GROUPS),
            power=power,
            gaps=gaps,
            folds=folds,
            jumps=batch.jump_counts.sum(dtype=float),
        )

    def transform(self, late: np.ndarray) -> np.ndarray:
        """Padded to twice the length, so that the autocorrelation can be had from it."""
        weights = self.weights[:, None] * np.sqrt(self.step)
        return np.fft.rfft((late - self.centre) * weights, 2 * self.length, axis=-2)

    def power(self, late: np.ndarray) -> np.ndarray:
        return np.abs(self.transform(late)) ** 2

    def _gaps(self, run: np.ndarray) -> np.ndarray:
        sums = np.zeros((run.shape[1], 3))
        for column, values in enumerate(run.T):
            gaps = np.diff(pulse_starts(values, self.low[column], self.high[column])) * self.step
            sums[column] = len(gaps), gaps.sum(), gaps @ gaps
        return sums
