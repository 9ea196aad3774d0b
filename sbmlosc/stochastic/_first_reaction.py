"""Gillespie's first-reaction method: every channel draws a time, and the earliest fires.

Exact, and slower than the direct method by a draw for each channel; it is here for teaching and as
a check. D. T. Gillespie (1976), J. Comput. Phys. 22, 403.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import call, kernel
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.stochastic import _ledger as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._ledger import Ledger, checked_total, has_halted, jump, record


@kernel
def _advance(
    ledger: Ledger, address: int, constants: np.ndarray, rates: np.ndarray, steps: int
) -> int:
    table = ledger.table
    for _ in range(steps):
        if not ledger.status[rows.ACTIVE]:
            return rows.DONE
        first, shortest = -1, math.inf
        if not has_halted(ledger, 0):
            call(address, table[rows.TIME :], constants, rates, 0)
            if math.isnan(checked_total(ledger, rates)):
                return rows.BAD_RATE
            for channel in range(len(rates)):
                wait = -math.log(uniform(table, 0)) / rates[channel]
                if 0 < wait < shortest:
                    first, shortest = channel, wait
        arrival = table[rows.TIME, 0] + shortest
        if arrival <= table[rows.STOP, 0] or not record(ledger, 0, arrival):
            jump(ledger, first, arrival)
    return rows.PAUSED


def first_reaction_engine(job: Job, runs: int) -> Engine:
    program = Program(process_of(job.system).propensities.rates)
    address, constants = program.address(), program.constants(job.system.value)
    rates = np.zeros(len(program.outputs))
    return Engine(
        1,
        30 + 15 * len(rates),
        lambda ledger, steps: _advance(ledger, address, constants, rates, steps),
    )
