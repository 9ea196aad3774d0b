"""One worker's share of the runs."""

from collections.abc import Callable

import numpy as np

from sbmlosc.stochastic import _faults
from sbmlosc.stochastic import _ledger as rows
from sbmlosc.stochastic._job import Batch, Job, new_ledger
from sbmlosc.stochastic._ledger import Ledger
from sbmlosc.stochastic._methods import APPROXIMATE, ENGINES

# A kernel returns about this often.
_QUANTUM_NANOSECONDS = 3e7
_FIRST_CHECK = 2**18
_MOST_LEAPS = 1e9


def run_batch(job: Job, runs: range, report: Callable[[float], None] | None = None) -> Batch:
    """`report` is told how many runs are done, with fractions, and may raise to end the work."""
    engine = ENGINES[job.method](job, len(runs))
    steps = max(1, int(_QUANTUM_NANOSECONDS / engine.nanoseconds))
    ledger = new_ledger(job, runs, engine.width, steps if job.log_jumps else 0)
    for lane in range(engine.width):
        rows.start_run(ledger, lane)
    watch, logs = _Watch(job, runs), []
    while True:
        outcome = engine.advance(ledger, steps)
        logs.append(ledger.log[: ledger.status[rows.LOGGED]].copy())
        ledger.status[rows.LOGGED] = 0
        if outcome == rows.DONE:
            return Batch(
                ledger.states,
                ledger.polar,
                ledger.jump_counts,
                ledger.ended_at,
                np.concatenate(logs),
            )
        if outcome != rows.PAUSED:
            run, time, counts = _lane(ledger, runs, ledger.status[rows.FAULTY_LANE])
            if outcome == rows.BAD_EVENT and engine.explain:
                raise engine.explain(time)
            raise (_faults.bad_rate if outcome == rows.BAD_RATE else _faults.stall)(
                job, run, time, counts
            )
        watch.check(ledger)
        if report:
            clocks = ledger.table[rows.TIME][ledger.table[rows.LIVE] > 0]
            under_way = clocks.sum() / max(job.times[-1], 1e-300)
            report(ledger.status[rows.STARTED] - ledger.status[rows.ACTIVE] + under_way)


def _lane(ledger: Ledger, runs: range, lane: int) -> tuple[int, float, np.ndarray]:
    state = ledger.table[rows.STATE : rows.STATE + len(ledger.start), lane].copy()
    return runs[ledger.lanes[rows.RUN, lane]], float(ledger.table[rows.TIME, lane]), state


class _Watch:
    """Looks at the longest run each time its length doubles, and stops one that cannot finish."""

    def __init__(self, job: Job, runs: range) -> None:
        self._job, self._runs = job, runs
        self._threshold = min(_FIRST_CHECK, job.max_events)
        # At the last look: the run, its length, its time, and its events per unit of time.
        self._last = (-1, 0, 0.0, np.inf)

    def check(self, ledger: Ledger) -> None:
        job, leaps = self._job, self._job.method in APPROXIMATE
        lengths = (
            ledger.lanes[rows.STEPS]
            if leaps
            else ledger.lanes[[rows.JUMPS, rows.STEPS]].max(axis=0)
        )
        lane = int(np.argmax(lengths * ledger.table[rows.LIVE]))
        if lengths[lane] < self._threshold or not ledger.table[rows.LIVE, lane]:
            return
        self._threshold = min(2 * lengths[lane], job.max_events)
        run, time, counts = _lane(ledger, self._runs, lane)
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
        too_busy = pace * (job.times[-1] - time) > job.max_events and not job.halts
        if lengths[lane] >= job.max_events or (
            (grows or too_busy)
            and lengths[lane] + _faults.events_ahead(job, time, counts) > job.max_events
        ):
            raise _faults.explosion(job, run, time, counts)
