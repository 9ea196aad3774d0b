"""Ensembles of sample paths."""

import math

import numpy as np

from sbmlosc.base._checks import as_number
from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import Note, merged
from sbmlosc.codegen._process import process_of
from sbmlosc.odes._trajectory import Trajectory
from sbmlosc.stochastic._faults import check_defined
from sbmlosc.stochastic._job import Batch, Job
from sbmlosc.stochastic._parallel import Workers, chunked
from sbmlosc.stochastic.methods._choice import METHODS

MAX_BYTES = 8e9
# Enough runs for the lanes to be refilled many times, and few enough to share out evenly.
_LONGEST_CHUNK = 512


class Ensemble(Trajectory):
    """Random runs, from `simulate`. Read it like a trajectory; arrays are shaped (runs, times).

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the model's unit of time.
    runs : int
        The number of runs.
    events : numpy.ndarray
        The number of jumps in each run.
    method : str
        The simulation method that was used.
    exact : bool
        Whether that method is exact.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the first run, a few more behind it, and the mean. Its option `ids` lists the
    species to draw.

    Examples
    --------
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("sis", [0, 1, 2], runs=4, seed=1)
    >>> runs.counts("I").shape, runs.exact
    ((4, 3), True)
    """

    _axes = ("run", "time")
    _in_counts = True

    def __init__(self, job: Job, batch: Batch) -> None:
        check_defined(job.system, job.times, batch.states)
        process = process_of(job.system)
        notes = merged(process.path_notes, METHODS[job.method].notes(job), _event_notes(job))
        super().__init__(job.system, job.times, batch.states, notes)
        self.events = batch.jump_counts
        self.seed, self.method = job.seed, job.method
        self.exact = METHODS[job.method].exact
        self.runs = len(self.events)
        kind = "exact" if self.exact else "approximate"
        self._title = (
            f"{self.runs} {kind} run{'s' * (self.runs > 1)} ({job.method}, seed {job.seed})"
        )

    def _coordinates(self) -> dict[str, np.ndarray]:
        return {"run": np.arange(self.runs), "time": self.times}


def _event_notes(job: Job) -> tuple[Note, ...]:
    network = job.system.network
    for event in network.events:
        for name in event.assignments:
            if network.quantities[name].stored in network.reacting:
                message = (
                    f"Counts that an event sets, as {event.id} sets {name}, are rounded to whole "
                    "individuals."
                )
                return (Note("event-counts-rounded", message, event.id),)
    return ()


def keep_paths(batch: Batch) -> Batch:
    return batch


def joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch(*map(np.concatenate, zip(*batches, strict=True)))


def run_all(job: Job, runs: int, pool: Workers) -> Batch:
    if not as_number(job.max_jumps, "max_events") >= 1:
        raise UsageError(f"max_events must be 1 or more; got {job.max_jumps!r}.")
    needed = 8.0 * runs * (len(job.times) * len(job.recorded) + 8)
    if needed > MAX_BYTES:
        raise UsageError(
            f"{runs:,} runs at {len(job.times):,} times would fill {needed / 1e9:.3g} GB; the "
            f"limit is {MAX_BYTES / 1e9:g} GB. Ask for fewer, or use sample_oscillation, which "
            "keeps sums."
        )
    parts = pool.count if pool.executor is None else max(pool.count, min(16, runs // 32))
    parts *= math.ceil(runs / parts / _LONGEST_CHUNK)
    batches = pool.run(job, chunked(range(runs), math.ceil(runs / parts)), keep_paths)
    return joined(batches)
