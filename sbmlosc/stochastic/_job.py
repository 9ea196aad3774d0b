"""What to simulate, and what a batch of runs gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._random import streams
from sbmlosc.codegen._system import System
from sbmlosc.codegen._wide import aligned_zeros
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._run_state import PAIR_ROWS, RunState

MAX_JUMPS = 1e10
# A reference on the lattice would leave the angle undefined there. This moves it off every line
# between lattice points, by more than a fixed point's rounding error and less than matters.
NUDGE = np.array([1e-6, 0.618034e-6])


class Halt(NamedTuple):
    """A run ends once the counts of these variables sum to `level` or less."""

    members: tuple[int, ...]
    level: float = 0.0


@dataclass(frozen=True, eq=False)
class Job:
    """Variables are given by their position in the state, and references in counts."""

    system: System
    times: np.ndarray
    seed: int
    method: str
    recorded: tuple[int, ...]
    pairs: tuple[tuple[int, int], ...] = ()
    references: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    halts: tuple[Halt, ...] = ()
    max_jumps: float = MAX_JUMPS
    log_jumps: bool = False
    # For a method that takes steps: the shortest period that matters, if known, and how often to
    # halve the steps that it would take for that.
    period: float | None = None
    refinement: int = 0
    # Whether the runs are only there to show the bias of finer ones.
    is_coarse: bool = False
    # The counted work, in seconds, at which a batch of runs is given up.
    most_work: float = math.inf
    # The share of a batch's runs that may break down, as at a singular rate, and be left out.
    may_break: float = 0.0


class Batch(NamedTuple):
    """The first axis of each array is the run. `ended_at` is NaN for a run that went on."""

    states: np.ndarray
    polar: np.ndarray
    jump_counts: np.ndarray
    ended_at: np.ndarray
    log: np.ndarray
    # The counted work of each run, in seconds.
    work: np.ndarray = np.zeros(0)
    # For each run that was left out, the words of its error.
    faults: np.ndarray = np.zeros(0, dtype=str)


class Engine(NamedTuple):
    """`advance(state, steps)` takes at most that many steps and says why it returned."""

    width: int
    # What a run is charged for each of its jumps and each of its steps, in nominal nanoseconds.
    # That must not depend on the processor's lanes.
    prices: tuple[float, float]
    advance: Callable[[RunState, int], int]
    explain: Callable[[float], Exception] | None = None

    def work(self, state: RunState) -> np.ndarray:
        """That of each run so far, in seconds."""
        counts = np.array([state.jump_counts, state.step_counts], dtype=float)
        live = state.lanes[:, state.table[rows.LIVE] > 0]
        counts[:, live[rows.RUN]] = live[[rows.JUMPS, rows.STEPS]]
        return 1e-9 * (self.prices[0] * counts[0] + self.prices[1] * counts[1])


def new_run_state(job: Job, runs: Sequence[int], width: int, log_rows: int) -> RunState:
    process = process_of(job.system)
    height = rows.STATE + len(process.start) + PAIR_ROWS * len(job.pairs)
    table = aligned_zeros(height, width)
    # A negative rate that would fire this rarely in the whole run is rounding error too.
    table[rows.SLACK] = 1e-9 / max(job.times[-1], 1e-300)
    members = np.full((len(job.halts), max((len(h.members) for h in job.halts), default=0)), -1)
    for row, halt in zip(members, job.halts, strict=True):
        row[: len(halt.members)] = halt.members
    shape = len(runs), len(job.times)
    return RunState(
        table=table,
        lanes=np.zeros((4, width), dtype=np.int64),
        status=np.zeros(4, dtype=np.int64),
        start=process.start.copy(),
        streams=streams(job.seed, runs),
        jump_offsets=process.jumps.indptr.astype(np.uint32),
        jump_rows=process.jumps.indices.astype(np.uint32),
        jump_steps=process.jumps.data.copy(),
        halt_members=members.astype(np.int64),
        halt_levels=np.array([halt.level for halt in job.halts], dtype=float),
        times=np.array(job.times, dtype=float),
        recorded=np.array(job.recorded, dtype=np.int64),
        pairs=np.array(job.pairs, dtype=np.int64).reshape(-1, 2),
        references=np.ascontiguousarray(job.references + NUDGE),
        states=np.empty((*shape, len(job.recorded))),
        polar=np.empty((*shape, len(job.pairs), 3)),
        jump_counts=np.zeros(len(runs), dtype=np.int64),
        step_counts=np.zeros(len(runs), dtype=np.int64),
        ended_at=np.full(len(runs), np.nan),
        log=np.empty((log_rows, 2)),
    )
