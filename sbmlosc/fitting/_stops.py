"""The recordings as the filter walks them: a list of stops, each a reading, an event or a pause.

When the timed events fire and the rates switch is known before any state is.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._work import check_timeout
from sbmlosc.codegen._system import System
from sbmlosc.fitting._kalman import PAUSE
from sbmlosc.fitting._problem import Problem
from sbmlosc.measured.reading._recordings import Recordings
from sbmlosc.model._network import TIME, Network
from sbmlosc.odes._schedule import Timeline, next_switch

# A mixture of starts is followed for half a period, but for this many stops at least and at most.
_SHORTEST_HEAD, _LONGEST_HEAD = 4, 30
_STRETCH, _LONGEST_PERIOD = 400, 200
_MOST_ENTRIES, _GRID = 20_000, 200_000
# A time, and the positions of the events that fire together then. A mere switch has none.
Entry = tuple[float, tuple[int, ...]]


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
    columns = np.unique(stops.kinds[stops.read])
    powers = (periodogram(stops, stops.readings, k, frequencies) for k in columns)
    shares = sum(each / (each.sum() or 1.0) for each in powers)
    return max(1 / float(frequencies[np.argmax(shares)]), 4 * typical_gap(recordings))


def timetable_of(problem: Problem, condition: Mapping[str, float]) -> list[Entry]:
    """The filter's lanes share their stops, so no unknown may move one."""
    _check(network := problem.system.network)
    if not (network.events or network.reads_time):
        return []
    times, starts = np.concatenate(problem.recordings.times), [u.start for u in problem.unknowns]
    table = _switches(system := problem.system_at(starts).with_values(condition), times.max())
    for k, each in enumerate(problem.unknowns[1:], start=1):
        if each.id in network.quantities:
            moved = {each.id: each.value(each.coordinate(starts[k]) + 0.01)}
            if _switches(system.with_values(moved), times.max()) != table:
                raise UnsupportedError(
                    f"{each.id} sets when an event fires or a rate switches, and cannot be fitted."
                )
    grid = np.linspace(0 if times.min() < 5 * np.ptp(times) else times.min(), times.max(), _GRID)
    return table + [(time, ()) for time in _pauses(system, grid)]


def _pauses(system: System, grid: np.ndarray) -> np.ndarray:
    """Wherever an input has moved by a third of its range, so that no step leaps over a pulse."""
    timed = [each for each in system.network.derivatives if TIME in system.network.reads(each)]
    state, is_stop = np.where(system.state == 0, 1.0, system.state), np.zeros(len(grid) - 1, bool)
    for curve in map(np.nan_to_num, system.evaluate(timed, grid, state)):
        thirds = np.ceil(3 * (curve - curve.min()) / (np.ptp(curve) or 1.0) - 0.1)
        is_stop |= np.diff(thirds) != 0
    return grid[1:][is_stop]


def _check(network: Network) -> None:
    if network.has_fast_reactions:
        raise UnsupportedError("A fit does not handle fast reactions. Give them finite rates.")
    for delay in (each for each in network.lagged if network.reads(each.lag)):
        raise UnsupportedError(f"The lag of {delay.output} changes; a fit needs constant delays.")
    noisy = {each.stored for each in network.moving} | {each.output for each in network.lagged}
    for event in network.events:
        timing = [each for each in (event.trigger, event.delay) if each is not None]
        held = [
            x for k, x in event.assignments.items() if network.quantities[k].stored not in noisy
        ]
        scaled = {str(network.quantities[name].per) for name in event.assignments}
        remembers = event.delay is not None and event.values_from_trigger
        for fault, found in {
            "is set off by the state": any(network.reads(each) & noisy for each in timing),
            "stores the state in a parameter": any(network.reads(each) & noisy for each in held),
            "assigns late what it computed earlier": remembers
            and any(map(network.reads, event.assignments.values())),
            "sets both a concentration and its compartment": scaled & event.assignments.keys(),
        }.items():
            if found:
                raise UnsupportedError(
                    f"Event {event.id} {fault}. A fit handles only events that time sets off."
                )


def _switches(system: System, end: float) -> list[Entry]:
    network, lower = system.network, system.observer()
    events, state = network.events, system.state.copy()
    triggers = [lower.truth(each.trigger) for each in events]
    watched = [*triggers, *map(lower, network.derivatives)]
    schedule = Timeline(lower.graph, watched, 1 + len(state)).schedule(system)
    entries: list[Entry] = []
    pending: list[tuple[float, int]] = []
    time, before = 0.0, [each.initially_true for each in events]
    while time <= end:
        check_timeout()
        now = [bool(each) for each in system.evaluate_nodes(triggers, time, state)]
        for k, event in enumerate(events):
            if now[k] and not before[k]:
                wait = 0 if event.delay is None else system.evaluate([event.delay], time, state)[0]
                pending.append((time + float(wait), k))
        pending, before = [(t, k) for t, k in pending if now[k] or events[k].persistent], now
        due = tuple(k for t, k in pending if t <= time)
        pending = [(t, k) for t, k in pending if t > time]
        if len(due) > 1 and any(
            events[k].priority is not None or not events[k].values_from_trigger for k in due
        ):
            raise UnsupportedError(
                f"Events {events[due[0]].id} and {events[due[1]].id} fire together, in an order "
                "that may matter. A fit does not handle that."
            )
        entries.append((time, due))
        if len(entries) > _MOST_ENTRIES:
            raise UnsupportedError(
                f"The model switches over {_MOST_ENTRIES:,} times by t = {time:.6g}, which is too "
                "often for a fit. The data's times are taken as the model's."
            )
        assigned = {name: x for k in due for name, x in events[k].assignments.items()}
        stored = [x * network.quantities[name].per for name, x in assigned.items()]
        state[[network.index[name] for name in assigned]] = system.evaluate(stored, time, state)
        if not due:
            switch = next_switch(schedule, time, end, state) if time < end else np.inf
            time = min([switch, *(t for t, _ in pending)])
    return entries
