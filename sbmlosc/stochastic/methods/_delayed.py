"""The direct method for rates that read the run's own past, one run at a time.

The rates are constant between jumps and the times at which a delayed value changes. One
exponential draw is used up across those times. D. F. Anderson (2007), J. Chem. Phys. 127, 214107.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import call, kernel
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._delay_queue import Queues, deliver, empty, grow_if_full, new_queues, post
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import (
    RunState,
    has_halted,
    is_valid,
    jump,
    move_clock,
    record,
)
from sbmlosc.stochastic._siphons import inputs_of
from sbmlosc.stochastic.methods._lane_loop import is_slow
from sbmlosc.stochastic.methods._traits import Workload


class _Rates(Struct):
    """Sorted so that those which read taps come first, and those which read the present last."""

    values: Reals
    channels: Indices
    count: int
    of_past: int
    past_constants: Reals
    of_present: int
    present_constants: Reals
    first_present: int


@kernel
def _advance(runs: RunState, queues: Queues, rates: _Rates, inputs: np.ndarray, steps: int) -> int:
    """`inputs` is a view of the table's (time, *state). The row NEXT has what is left of the draw."""
    table, state, values = runs.table, inputs[1:], rates.values
    present = after(values, rates.first_present)
    for _ in range(steps):
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        if queues.is_full:
            break
        if table[rows.FRESH, 0]:
            table[rows.FRESH, 0], table[rows.NEXT, 0] = 0.0, -math.log(uniform(table, 0))
            empty(queues, state)
            call(rates.of_past, inputs, rates.past_constants, values, 0)
            call(rates.of_present, inputs, rates.present_constants, present, 0)
        time, left, lowest, total = inputs[0], table[rows.NEXT, 0], 0.0, 0.0
        for k in range(rates.count):
            lowest, total = min(lowest, values[k]), total + values[k]
        if not is_valid(runs, 0, lowest, total):
            return rows.BAD_RATE
        arrival = time + left / total if total > 0 else math.inf
        until = math.inf if has_halted(runs, 0) else min(arrival, queues.due)
        if until > table[rows.STOP, 0] and record(runs, 0, until):
            continue
        if until < arrival:
            table[rows.NEXT, 0] = max(left - total * (until - time), 0.0)
            move_clock(runs, 0, until)
            deliver(queues, until, state)
            call(rates.of_past, inputs, rates.past_constants, values, 0)
            continue
        height, chosen = uniform(table, 0) * total, 0
        for k in range(rates.count):
            chosen = k if (height >= 0) & (values[k] > 0) else chosen
            height -= values[k]
        jump(runs, rates.channels[chosen], until)
        post(queues, until, state)
        call(rates.of_present, inputs, rates.present_constants, present, 0)
        table[rows.NEXT, 0] = -math.log(uniform(table, 0))
    return rows.PAUSED


def _programs(system: System) -> tuple[Program, Program, list[int]]:
    """The rates that a delivery changes, those that a jump does, and the order of the channels."""
    network, rates = system.network, process_of(system).propensities.rates
    first = len(network.variables) - len(network.taps)
    past = [max(inputs_of([each]), default=-1) >= first for each in rates]
    present = [min(inputs_of([each]), default=-1) < first for each in rates]
    order = sorted(range(len(rates)), key=lambda j: present[j] - past[j])
    return (
        Program([rates[j] for j in order if past[j]]),
        Program([rates[j] for j in order if present[j]]),
        order,
    )


def engine(job: Job) -> Engine:
    system, queues = job.system, new_queues(job.system)
    past, present, order = system.network.memo(
        ("delayed", system.channel_key), lambda: _programs(system)
    )
    rates = _Rates(
        values=np.zeros(len(order) + 1),
        channels=np.array([*order, 0], np.int32),
        count=len(order),
        of_past=past.address(inline=True),
        past_constants=past.constants(system.value),
        of_present=present.address(inline=True),
        present_constants=present.constants(system.value),
        first_present=len(order) - len(present.outputs),
    )

    def advance(runs: RunState, steps: int) -> int:
        grow_if_full(queues)
        inputs = runs.table[rows.TIME : rows.STATE + len(runs.start)].reshape(-1)
        return _advance(runs, queues, rates, inputs, steps)

    return Engine(1, 30 + len(present.steps), advance)


def cost(load: Workload) -> float:
    """Each jump of a delayed species makes a second step, when it comes due."""
    system, process = load.process.system, load.process
    slow = sum(
        is_slow(system, node) for node in Program(process.propensities.rates).steps if node.depends
    )
    each = 18 + 0.4 * load.operations + load.channels + 15 * slow
    return float(each * (1 + len(system.network.taps) ** 0.5) * load.jump_rate)
