"""The recordings as the filter walks them: a list of stops, each a reading, an event or a pause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbmlosc.fitting._kalman import PAUSE
from sbmlosc.measured.reading._recordings import Recordings

# A mixture of starts is followed for half a period, but for this many stops at least and at most.
_SHORTEST_HEAD, _LONGEST_HEAD = 4, 30
_STRETCH, _LONGEST_PERIOD = 400, 200


@dataclass(frozen=True, eq=False)
class Run:
    """`values` are shaped (times, columns). `switches` are times and kinds, from t = 0 on."""

    times: np.ndarray
    values: np.ndarray
    switches: np.ndarray
    origin: int = 0


@dataclass(frozen=True, eq=False)
class Stops:
    """As in `FilterPass`."""

    times: np.ndarray
    kinds: np.ndarray
    readings: np.ndarray
    runs: np.ndarray

    @cached_property
    def read(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.readings))

    def series(self, column: int) -> list[np.ndarray]:
        """The stops of one column, run by run."""
        return [run[0] + np.flatnonzero(self.kinds[run[0] : run[3]] == column) for run in self.runs]


def stops_of(runs: Sequence[Run], settled: bool, period: float, gaps: bool = False) -> Stops:
    """With `gaps`, what is missing is predicted. An event comes before a reading at its time."""
    parts, table, first = [], [], 0
    for run in (each for each in runs if gaps or np.isfinite(each.values).any()):
        rows, columns = np.nonzero(np.isfinite(run.values) | gaps)
        switches = run.switches[run.switches[:, 0] <= run.times[-1]]
        readings = np.column_stack([run.times[rows], columns, run.values[rows, columns]])
        part = np.vstack([np.column_stack([switches, np.full(len(switches), math.nan)]), readings])
        parts.append(part := part[np.argsort(part[:, 0], kind="stable")])
        begin = int(np.argmax(part[:, 1] > PAUSE)) * settled
        head = int(np.searchsorted(part[begin:, 0], run.times[0] + period / 2))
        merge = begin + min(max(head, _SHORTEST_HEAD), _LONGEST_HEAD)
        table.append([first, first + begin, first + merge, first := first + len(part), run.origin])
    times, kinds, values = np.vstack(parts).T.copy()
    return Stops(times, kinds.astype(np.int32), values, np.array(table, dtype=np.int32))


def shortened(runs: Sequence[Run], each: int, total: int) -> list[Run]:
    """The first times of the first runs."""
    kept = []
    for run in runs:
        if (count := min(each, total, len(run.times))) > 0:
            kept.append(Run(run.times[:count], run.values[:count], run.switches, run.origin))
        total -= count
    return kept


def cut_at_gaps(runs: Sequence[Run], longest: float) -> list[Run]:
    return [
        Run(run.times[rows], run.values[rows], run.switches, run.origin)
        for run in runs
        for rows in np.split(
            np.arange(len(run.times)), 1 + np.flatnonzero(np.diff(run.times) > longest)
        )
    ]


def typical_gap(recordings: Recordings) -> float:
    return float(np.median(np.concatenate([np.diff(times) for times in recordings.times])))


def frequencies_of(recordings: Recordings) -> np.ndarray:
    gap, span = typical_gap(recordings), max(np.ptp(times) for times in recordings.times)
    lowest = 1 / max(min(span, _LONGEST_PERIOD * gap), 2 * gap)
    return np.arange(lowest, 0.501 / gap, lowest / 2)


def periodogram(
    stops: Stops, values: np.ndarray, column: int, frequencies: np.ndarray
) -> np.ndarray:
    """Of each row of `values`, averaged over stretches of the runs, per reading."""
    power, count = np.zeros((*values.shape[:-1], len(frequencies))), 0
    for series in filter(len, stops.series(column)):
        for at in np.array_split(series, -(-len(series) // _STRETCH)):
            waves = np.exp(-1j * math.tau * np.outer(stops.times[at], frequencies))
            centred = values[..., at] - values[..., at].mean(axis=-1, keepdims=True)
            power, count = power + np.abs(centred @ waves) ** 2, count + len(at)
    return power / count


def main_period(recordings: Recordings, runs: Sequence[Run]) -> float:
    """Where the data have the most power. It need not be a rhythm, since it only sets time scales."""
    stops, frequencies = stops_of(runs, False, 0.0), frequencies_of(recordings)
    powers = (
        periodogram(stops, stops.readings, k, frequencies)
        for k in np.unique(stops.kinds[stops.read])
    )
    shares = sum(each / (each.sum() or 1.0) for each in powers)
    return max(1 / float(frequencies[np.argmax(shares)]), 4 * typical_gap(recordings))
