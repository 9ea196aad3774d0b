"""The direct method for rates that read the run's own past, one run at a time.

The past is a step function, so each change waits in a queue, which thinning uses too. The rates are
constant between jumps and the times at which a delayed value changes. One exponential draw is used
up across those times. D. F. Anderson (2007), J. Chem. Phys. 127, 214107.
"""

import math

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._kernels import helper, kernel
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._routine import Routine, compiled, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.odes._past import signals_of
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import FRESH, NEXT, STATE, TIME, RunState, has_halted, record
from sbmlosc.stochastic._siphons import inputs_of
from sbmlosc.stochastic.methods._traits import slow_steps

_FIRST_ROOM, _MOST_BYTES = 1024, 2**31


class Queues(Struct):
    count: int
    # The rows of the first delayed value and of the signals, in the lanes' table.
    first: int
    signals: Indices
    divisors: Reals
    lags: Reals
    # For each lane and delay a ring of (when it is due, value), whose length is a power of two,
    # and how many entries have been delivered and posted.
    rings: Reals
    room: int
    delivered: Indices
    posted: Indices
    # What each signal was when it last changed.
    latest: Reals
    is_full: int


def new_queues(system: System, width: int) -> Queues:
    lagged = system.network.lagged
    signals, divisors = signals_of(system, counts=True)
    return Queues(
        count=len(lagged),
        first=STATE + len(system.network.variables) - len(lagged),
        signals=STATE + signals,
        divisors=divisors,
        lags=np.array([system.constant_lag(each) for each in lagged]),
        rings=np.zeros((width, len(lagged), _FIRST_ROOM, 2)),
        room=_FIRST_ROOM,
        delivered=np.zeros(width * len(lagged), np.int32),
        posted=np.zeros(width * len(lagged), np.int32),
        latest=np.zeros(width * len(lagged)),
    )


def make_room(queues: Queues) -> None:
    if not queues.is_full:
        return
    if 2 * queues.rings.nbytes > _MOST_BYTES:
        raise SolverError(
            f"Over {queues.room:,} jumps fall within one delay, too many to keep. Use a smaller "
            "size, or the method 'multiscale'."
        )
    # Twice round a ring is the same ring at double the length, wherever it starts.
    queues.set(rings=np.tile(queues.rings, (2, 1)), room=2 * queues.room, is_full=0)


@helper
def _entry(queues: Queues, ring: int, number: int) -> Reals:
    return after(queues.rings, 2 * (ring * queues.room + (number & (queues.room - 1))))


@helper
def deliver(queues: Queues, table: np.ndarray, lane: int, time: float) -> float:
    """Set the delayed values, which for a new run are its initial ones. Returns when more is due."""
    due = math.inf
    for k in range(queues.count):
        ring = lane * queues.count + k
        if table[FRESH, lane]:
            queues.delivered[ring] = queues.posted[ring] = 0
            queues.latest[ring] = table[queues.signals[k], lane]
            table[queues.first + k, lane] = queues.latest[ring] / queues.divisors[k]
        first, last = queues.delivered[ring], queues.posted[ring]
        while first != last and _entry(queues, ring, first)[0] <= time:
            table[queues.first + k, lane] = _entry(queues, ring, first)[1]
            first = np.int32(first + 1)
        queues.delivered[ring] = first
        due = due if first == last else min(due, _entry(queues, ring, first)[0])
    return due


@helper
def post(queues: Queues, table: np.ndarray, lane: int, due: float) -> float:
    """Queue the signals that have changed. Returns the earliest of `due` and their times."""
    for k in range(queues.count):
        ring, value = lane * queues.count + k, table[queues.signals[k], lane]
        if value != queues.latest[ring]:
            entry = _entry(queues, ring, queues.posted[ring])
            entry[0], entry[1] = table[TIME, lane] + queues.lags[k], value / queues.divisors[k]
            queues.latest[ring], due = value, min(due, entry[0])
            queues.posted[ring] += 1
            queues.is_full |= not (queues.posted[ring] - queues.delivered[ring]) & (queues.room - 1)
    return due


class _Sorted(Struct):
    """Sorted so that those which read the past come first, and those which read the present last."""

    values: Reals
    channels: Indices
    # Each fills in its part of `values`.
    of_past: Routine
    of_present: Routine


@kernel
def _run_on(runs: RunState, queues: Queues, rates: _Sorted, steps: int) -> tuple[int, float]:
    """Until an output is due. Returns the steps that are left, and the time of the next.

    Row NEXT has what is left of the draw.
    """
    table, values, inputs = runs.table, rates.values, runs.table[TIME:]
    time, left, stop = table[TIME, 0], table[NEXT, 0], table[rows.STOP, 0]
    until = due = deliver(queues, table, 0, -math.inf)
    while steps and not queues.is_full:
        total = rows.checked_total(runs, values)
        rest = left - total * (due - time)
        until = due if rest > 0 else time + left / max(total, 0.0)
        if not until <= stop or math.isnan(total) or has_halted(runs, 0):
            break
        if rest > 0:
            rows.move_time(runs, 0, until)
            due = deliver(queues, table, 0, until)
            run(rates.of_past, inputs)
        else:
            height, chosen = uniform(table, 0) * total, 0
            for k in range(rows.channel_count(runs)):
                chosen = k if (height >= 0) & (values[k] > 0) else chosen
                height -= values[k]
            rows.jump(runs, rates.channels[chosen], until)
            due = post(queues, table, 0, due)
            run(rates.of_present, inputs)
            rest = -math.log(uniform(table, 0))
        time, left, steps = until, rest, steps - 1
    table[NEXT, 0] = left
    return steps, until


@kernel
def _advance(runs: RunState, queues: Queues, rates: _Sorted, steps: int) -> int:
    table = runs.table
    while runs.status[rows.ACTIVE]:
        if table[FRESH, 0]:
            deliver(queues, table, 0, 0.0)
            table[FRESH, 0], table[NEXT, 0] = 0.0, -math.log(uniform(table, 0))
            run(rates.of_past, table[TIME:])
            run(rates.of_present, table[TIME:])
        steps, until = _run_on(runs, queues, rates, steps)
        if not steps or queues.is_full:
            return rows.PAUSED
        if math.isnan(rows.checked_total(runs, rates.values)):
            return rows.BAD_RATE
        record(runs, 0, until if until < math.inf and not has_halted(runs, 0) else math.inf)
    return rows.DONE


@once_for_channels
def _programs(system: System) -> tuple[Program, Program, list[int]]:
    """The rates that a delivery changes, those that a jump does, and the order of the channels."""
    network, rates = system.network, process_of(system).propensities.rates
    first = len(network.variables) - len(network.lagged)
    past = [max(inputs_of([each]), default=-1) >= first for each in rates]
    present = [min(inputs_of([each]), default=-1) < first for each in rates]
    order = sorted(range(len(rates)), key=lambda j: present[j] - past[j])
    of_past = Program([rates[j] for j in order if past[j]])
    return of_past, Program([rates[j] for j in order if present[j]]), order


def engine(job: Job) -> Engine:
    system, queues = job.system, new_queues(job.system, 1)
    past, present, order = _programs(system)
    values = np.zeros(len(order) + 1)
    rates = _Sorted(
        values=values,
        channels=np.array([*order, 0], np.int32),
        of_past=compiled(past, system, values, inline=True),
        of_present=compiled(present, system, values[-1 - len(present.outputs) :], inline=True),
    )

    def advance(runs: RunState, steps: int) -> int:
        make_room(queues)
        return _advance(runs, queues, rates, steps)

    return Engine(1, (price(process_of(job.system)), 0), advance)


def price(process: Process) -> float:
    """Each jump of a delayed species makes a second step, when it comes due."""
    system, rates = process.system, Program(process.propensities.rates)
    each = 18 + 0.4 * len(rates.steps) + len(rates.outputs) + 15 * slow_steps(rates, system)
    return float(each * (1 + len(system.network.lagged) ** 0.5))
