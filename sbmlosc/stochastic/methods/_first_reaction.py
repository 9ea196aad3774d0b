"""Gillespie's first-reaction method: every channel draws a time, and the earliest fires.

Exact, and slower than the direct method by a draw for each channel; it is here for teaching and as
a check. D. T. Gillespie (1976), J. Comput. Phys. 22, 403.
"""

import math

from sbmlosc.codegen._kernels import kernel
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._routine import Routine, compiled, run
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, checked_total, has_halted, jump, record
from sbmlosc.stochastic.methods._traits import Method


@kernel
def _advance(runs: RunState, rates: Routine, steps: int) -> int:
    table = runs.table
    for _ in range(steps):
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        first, shortest = -1, math.inf
        if not has_halted(runs, 0):
            run(rates, table[rows.TIME :])
            if math.isnan(checked_total(runs, rates.outputs)):
                return rows.BAD_RATE
            for channel in range(rows.channel_count(runs)):
                wait = -math.log(uniform(table, 0)) / rates.outputs[channel]
                if 0 < wait < shortest:
                    first, shortest = channel, wait
        arrival = table[rows.TIME, 0] + shortest
        if arrival <= table[rows.STOP, 0] or not record(runs, 0, arrival):
            jump(runs, first, arrival)
    return rows.PAUSED


@once_for_channels
def _rates(system: System) -> Program:
    return Program(process_of(system).propensities.rates)


def _engine(job: Job, count: int) -> Engine:
    rates = compiled(_rates(job.system), job.system)
    prices = _price(process_of(job.system)), 0
    return Engine(1, prices, lambda runs, steps: _advance(runs, rates, steps))


def _price(process: Process) -> float:
    return 40 + 15 * len(process.channels)


FIRST_REACTION = Method(
    "first-reaction", _engine, lambda load: _price(load.process) * load.jump_rate
)
