"""One worker's share of the runs."""

from collections.abc import Callable, Sequence

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.stochastic import _faults
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Batch, Job, new_run_state
from sbmlosc.stochastic._run_state import RunState
from sbmlosc.stochastic.methods._choice import METHODS

# A kernel returns about this often.
_QUANTUM_NANOSECONDS = 3e7
_FIRST_CHECK = 2**18
_MOST_LEAPS = 1e9


class TooMuchWork(Exception):
    """The runs take more than their job's `most_work`."""


class _Breakdown(Exception):
    """Its arguments are a run's number and its error."""


def warm_up(job: Job, runs: int) -> None:
    """Compile all that a batch of this many runs needs."""
    engine = METHODS[job.method].engine(job, runs)
    engine.advance(new_run_state(job, range(0), engine.width, 0), 0)


def run_batch(job: Job, runs: range, report: Callable[[float], None] | None = None) -> Batch:
    """`report` is told how many runs are done, with fractions, and may raise to end the work."""
    faults: dict[int, str] = {}
    while True:
        try:
            batch = _run_together(job, [run for run in runs if run not in faults], report)
            break
        except _Breakdown as breakdown:
            run, error = breakdown.args
            faults[run] = str(error)
            if isinstance(error, _faults.RateError) or len(faults) > job.may_break * len(runs):
                raise error from None
    # The others began again each time. How far they had come depends on the lanes, so it is not read.
    work = batch.work * (1 + len(faults) / 2)
    return batch._replace(work=work, faults=np.array([faults[run] for run in sorted(faults)], str))


def _run_together(job: Job, runs: list[int], report: Callable[[float], None] | None) -> Batch:
    engine = METHODS[job.method].engine(job, len(runs))
    steps = max(
        1, int(_QUANTUM_NANOSECONDS / engine.width / (engine.prices[0] or engine.prices[1]))
    )
    state = new_run_state(job, runs, engine.width, steps if job.log_jumps else 0)
    for lane in range(engine.width):
        rows.start_run(state, lane)
    watch, logs = _Watch(job, runs), [state.log[:0]]
    while True:
        outcome = engine.advance(state, steps)
        if state.status[rows.LOGGED]:
            logs.append(state.log[: state.status[rows.LOGGED]].copy())
        state.status[rows.LOGGED] = 0
        # Work only grows, so the moments at which it is looked at do not matter.
        if (work := engine.work(state)).sum() > job.most_work:
            raise TooMuchWork
        if outcome == rows.DONE:
            if METHODS[job.method].exact and state.jump_counts.max(initial=0) > job.max_jumps:
                raise _faults.too_long(job, runs[int(state.jump_counts.argmax())])
            results = state.states, state.polar, state.jump_counts, state.ended_at
            return Batch(*results, np.concatenate(logs), work)
        try:
            _faults.check(job, runs, engine, state, outcome)
        except SolverError as error:
            lane = state.status[rows.FAULTY_LANE]
            raise _Breakdown(runs[state.lanes[rows.RUN, lane]], error) from None
        watch.check(state)
        if report:
            times = state.table[rows.TIME][state.table[rows.LIVE] > 0]
            under_way = times.sum() / max(job.times[-1], 1e-300)
            report(state.status[rows.STARTED] - state.status[rows.ACTIVE] + under_way)


class _Watch:
    """Looks at the longest run each time its length doubles, and stops one that cannot finish."""

    def __init__(self, job: Job, runs: Sequence[int]) -> None:
        self._job, self._runs = job, runs
        self._threshold = min(_FIRST_CHECK, job.max_jumps)
        # At the last look: the run, its length, its time, and its events per unit of time.
        self._last = (-1, 0, 0.0, np.inf)

    def check(self, state: RunState) -> None:
        job = self._job
        # An approximate method may still go jump by jump.
        leaps = not METHODS[job.method].exact and state.lanes[rows.STEPS].any()
        lengths = (
            state.lanes[rows.STEPS] if leaps else state.lanes[[rows.JUMPS, rows.STEPS]].max(axis=0)
        )
        lane = int(np.argmax(lengths * state.table[rows.LIVE]))
        if lengths[lane] < self._threshold or not state.table[rows.LIVE, lane]:
            return
        self._threshold = min(2 * lengths[lane], job.max_jumps)
        run, time, counts = _faults.lane_state(state, self._runs, lane)
        if leaps:
            if lengths[lane] > 2**22 and lengths[lane] * job.times[-1] > _MOST_LEAPS * time:
                raise _faults.too_stiff(job, run, time)
            return
        earlier_run, earlier_length, earlier_time, earlier_pace = self._last
        if run != earlier_run:
            earlier_length, earlier_time = 0, 0.0
        pace = (lengths[lane] - earlier_length) / max(time - earlier_time, 1e-300)
        grows, self._last = pace > 1.5 * earlier_pace, (run, lengths[lane], time, pace)
        # A run that may be halted need not go on at this pace, and the ODE knows of bursts.
        too_busy = pace * (job.times[-1] - time) > job.max_jumps and not job.halts
        if lengths[lane] >= job.max_jumps or (
            (grows or too_busy)
            and lengths[lane] + _faults.jumps_ahead(job, time, counts) > job.max_jumps
        ):
            # With hardly a jump in all those steps, events or rate rules hold the run up.
            is_stuck = lengths[lane] > 100 * state.lanes[rows.JUMPS, lane]
            raise (_faults.stall if is_stuck else _faults.explosion)(job, run, time, counts)
