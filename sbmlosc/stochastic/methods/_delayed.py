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
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._delay_queue import Queues, deliver, empty, grow_if_full, new_queues, post
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import (
    RunState,
    checked_total,
    has_halted,
    jump,
    move_clock,
    record,
)
from sbmlosc.stochastic.methods._lane_loop import is_slow
from sbmlosc.stochastic.methods._traits import Workload


@kernel
def _advance(
    runs: RunState,
    queues: Queues,
    address: int,
    constants: np.ndarray,
    rates: np.ndarray,
    inputs: np.ndarray,
    steps: int,
) -> int:
    """`inputs` is a view of the table's (time, *state). The row NEXT has what is left of the draw."""
    table, state = runs.table, inputs[1:]
    for _ in range(steps):
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        if queues.is_full:
            break
        if table[rows.FRESH, 0]:
            table[rows.FRESH, 0], table[rows.NEXT, 0] = 0.0, -math.log(uniform(table, 0))
            empty(queues, state)
        call(address, inputs, constants, rates, 0)
        time, total = inputs[0], checked_total(runs, rates)
        if math.isnan(total):
            return rows.BAD_RATE
        arrival = time + table[rows.NEXT, 0] / total if total > 0 else math.inf
        until = math.inf if has_halted(runs, 0) else min(arrival, queues.due)
        if until > table[rows.STOP, 0] and record(runs, 0, until):
            continue
        if until < arrival:
            table[rows.NEXT, 0] = max(table[rows.NEXT, 0] - total * (until - time), 0.0)
            move_clock(runs, 0, until)
            deliver(queues, until, state)
            continue
        height, chosen = uniform(table, 0) * total, 0
        for channel in range(len(rates)):
            chosen = channel if height >= 0 and rates[channel] > 0 else chosen
            height -= rates[channel]
        jump(runs, chosen, until)
        post(queues, until, state)
        table[rows.NEXT, 0] = -math.log(uniform(table, 0))
    return rows.PAUSED


def engine(job: Job) -> Engine:
    program, queues = Program(process_of(job.system).propensities.rates), new_queues(job.system)
    address, constants = program.address(), program.constants(job.system.value)
    rates = np.zeros(len(program.outputs))

    def advance(runs: RunState, steps: int) -> int:
        grow_if_full(queues)
        inputs = runs.table[rows.TIME : rows.STATE + len(runs.start)].reshape(-1)
        return _advance(runs, queues, address, constants, rates, inputs, steps)

    return Engine(1, 30 + len(program.steps), advance)


def cost(load: Workload) -> float:
    """Each jump of a delayed species makes a second step, when it comes due."""
    system, process = load.process.system, load.process
    slow = sum(
        is_slow(system, node) for node in Program(process.propensities.rates).steps if node.depends
    )
    each = 18 + 0.4 * load.operations + load.channels + 15 * slow
    return float(each * (1 + len(system.network.taps) ** 0.5) * load.jump_rate)
