"""Gillespie's direct method, in vector lanes. D. T. Gillespie (1977), J. Phys. Chem. 81, 2340.

For networks of up to some hundred channels with no events, rate rules or time.
"""

import math

from sbmlosc.codegen._kernels import kernel
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._features import Feature
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, is_valid, next_lane, record
from sbmlosc.stochastic.methods import _delayed
from sbmlosc.stochastic.methods._lanes import Bounded, CompiledLoop, lane_loop, step_lanes
from sbmlosc.stochastic.methods._traits import Method, Workload


@kernel
def _advance(runs: RunState, loop: CompiledLoop, steps: int) -> int:
    """No proposal outlives a call, so a caller may change the lanes' states between two."""
    table, resume = runs.table, False
    while runs.status[rows.ACTIVE]:
        if steps <= 0:
            return rows.PAUSED
        taken, waiting = step_lanes(runs, loop, steps, resume)
        steps -= taken
        resume = True
        while waiting:
            lane, waiting = next_lane(waiting)
            total = table[rows.TOTAL, lane]
            if not is_valid(runs, lane, table[rows.LOWEST, lane], total):
                return rows.BAD_RATE
            if record(runs, lane, table[rows.NEXT, lane] if total > 0 else math.inf):
                # The lane's proposal belongs to the run that has ended.
                resume = False
                steps -= 1
    return rows.DONE


def _engine(job: Job, count: int) -> Engine:
    process = process_of(job.system)
    if job.system.network.lagged:
        return _delayed.engine(job)
    loop = lane_loop(job, count, Bounded.plain(process))
    return Engine(loop.width, (_price(process), 0), lambda runs, steps: _advance(runs, loop, steps))


def _price(process: Process) -> float:
    price = _delayed.price if process.system.network.lagged else Bounded.plain(process).price
    return price(process)


def _cost(load: Workload) -> float:
    return _price(load.process) * load.jump_rate


# Past 150 channels, the rejection method makes a single run faster; see docs/performance.md.
DIRECT = Method("direct", _engine, _cost, handles=(Feature.ROOTS, Feature.DELAY), most_channels=150)
