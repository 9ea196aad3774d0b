"""Gillespie's direct method, with replications in vector lanes.

For networks of up to some hundred channels with no events, rate rules or time. Every step works out
every rate, without a branch, for all lanes at once. D. T. Gillespie (1977), J. Phys. Chem. 81, 2340.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbmlosc.codegen._compile import compile_function, register_lanes
from sbmlosc.codegen._elementary import log_of_normal
from sbmlosc.codegen._kernels import call, kernel
from sbmlosc.codegen._process import Propensities, process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import LaneStream
from sbmlosc.codegen._vector import WHOLE, Lanes, Value
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, is_valid, log_jump, record
from sbmlosc.stochastic._turning import PAIR_ROWS, turned
from sbmlosc.stochastic.methods._lane_jumps import add_masked, add_packed, can_pack
from sbmlosc.stochastic.methods._traits import Method

# With fewer runs than this, idle lanes cost more than the vectors save.
_FEWEST_FOR_LANES = 3
# Not 1: the compiler turns scalar choices into branches, which the processor cannot predict.
_NARROW = 2


def lane_count() -> int:
    """Two registers' worth, so that one is computed while the other waits on a division."""
    return 2 * register_lanes()


class LaneLoop:
    """Builds the function (table, constants, settings, limit) that steps all lanes together.

    It returns the number of steps taken. It stops before any step in which a lane would pass its
    next output time or meets a bad rate, and has then used no random number for that step.
    """

    def __init__(self, propensities: Propensities, job: Job) -> None:
        self.propensities = propensities
        self.variables = len(propensities.lower.inputs)
        self.pairs, self.logs = job.pairs, job.log_jumps
        self.halts = [halt.members for halt in job.halts]
        # None stands for a step that is only known at run time.
        self.steps = [
            {i: step.key if step.op == "literal" else None for i, step in jump.items()}
            for jump in propensities.steps
        ]
        self.packed = can_pack(self.steps)
        sizes = (
            [] if self.packed else [step for jump in propensities.steps for step in jump.values()]
        )
        # A rate that needs no check of its own joins the running sum in one multiply-add.
        pairs = zip(propensities.rates, propensities.may_be_negative, strict=True)
        factors = [
            rate.args if rate.op == "mul" and rate.depends and not doubtful else (rate,)
            for rate, doubtful in pairs
        ]
        self.factor_counts = [len(each) for each in factors]
        self.program = Program([*itertools.chain(*factors), *sizes])

    def compile(self, width: int) -> Any:
        channels = self.steps, self.factor_counts, self.propensities.may_be_negative
        layout = self.variables, self.pairs, self.halts, self.logs
        source = f"{channels} {layout}\n{self.program.source()}"
        return compile_function(source, self._build, width=width)

    def _cumulative_rates(
        self, lanes: Lanes, factors: Iterator[Value]
    ) -> tuple[list[list[Value]], Value]:
        """Sums of the rates that start anew in each block, and the lowest rate that may be negative.

        One long sum would leave the processor waiting on each addition in turn.
        """
        lowest, blocks = lanes.constant(0.0), [[lanes.constant(0.0)]] if not self.steps else []
        length = max(6, math.ceil(math.sqrt(1.5 * len(self.steps))))
        for channel, doubtful in enumerate(self.propensities.may_be_negative):
            first, *second = itertools.islice(factors, self.factor_counts[channel])
            lowest = (first < lowest).select(first, lowest) if doubtful else lowest
            if channel % length == 0:
                blocks.append([first * second[0] if second else first])
            else:
                before = blocks[-1][-1]
                blocks[-1].append(
                    lanes.multiply_add(first, second[0], before) if second else before + first
                )
        return blocks, lowest

    def _build(self, lanes: Lanes, table: Any, constants: Any, settings: Any, limit: Any) -> Any:
        builder = lanes.builder
        first_pair = rows.STATE + self.variables
        carried = [*range(4), *range(rows.TIME, first_pair + PAIR_ROWS * len(self.pairs))]
        entry, loop = builder.block, builder.append_basic_block("loop")
        initial = {row: lanes.load(table, row) for row in carried}
        builder.branch(loop)

        builder.position_at_end(loop)
        count = builder.phi(WHOLE)
        count.add_incoming(WHOLE(0), entry)
        old = {row: Value(lanes, builder.phi(lanes.type())) for row in carried}
        for row in carried:
            old[row].raw.add_incoming(initial[row].raw, entry)
        outputs = iter(
            self.program.emit(lanes, lambda at: old[rows.TIME + at], constants, inline=True)
        )
        blocks, lowest = self._cumulative_rates(lanes, outputs)
        total = functools.reduce(operator.add, (block[-1] for block in blocks))
        for position, members in enumerate(self.halts):
            population = functools.reduce(operator.add, (old[rows.STATE + i] for i in members))
            ended = population <= lanes.shared(settings, 2 * len(self.pairs) + position)
            total, lowest = ended.select(0.0, total), ended.select(0.0, lowest)
        stream = LaneStream([old[word] for word in range(4)])
        wait = -log_of_normal(stream.peek()) / total
        arrival = old[rows.TIME] + wait
        fine = (arrival <= lanes.load(table, rows.STOP)) & (wait > 0.0)
        if any(self.propensities.may_be_negative):
            margin = lanes.multiply_add(total, rows.ROUNDING, lowest)
            fine &= margin >= -lanes.load(table, rows.SLACK)
        blocked = lanes.any(~fine & (lanes.load(table, rows.LIVE) > 0.0))
        step, leave = builder.append_basic_block("step"), builder.append_basic_block("leave")
        leaves = builder.or_(blocked, builder.icmp_signed("==", count, limit))
        builder.cbranch(leaves, leave, step).set_weights([1, 100])

        builder.position_at_end(step)
        stream.advance()
        passed = _choose(blocks, stream.uniform(), total)
        counts = {variable: old[rows.STATE + variable] for variable in range(self.variables)}
        if self.packed:
            add_packed(lanes, counts, self.steps, passed)
        else:
            add_masked(counts, [{i: next(outputs) for i in jump} for jump in self.steps], passed)
        new = {**old, **dict(enumerate(stream.rows())), rows.TIME: arrival}
        new |= {rows.STATE + variable: count for variable, count in counts.items()}
        for position, pair in enumerate(self.pairs):
            offsets = [
                new[rows.STATE + variable] - lanes.shared(settings, 2 * position + axis)
                for axis, variable in enumerate(pair)
            ]
            own = range(first_pair + PAIR_ROWS * position, first_pair + PAIR_ROWS * (position + 1))
            new |= zip(own, turned([old[row] for row in own], offsets, wait), strict=True)
        if self.logs:
            ones = (each.select(1.0, 0.0) for each in passed)
            lanes.store(
                functools.reduce(operator.add, ones, lanes.constant(0.0)), table, rows.CHOSEN
            )
        count.add_incoming(builder.add(count, WHOLE(1)), builder.block)
        for row in carried:
            old[row].raw.add_incoming(new[row].raw, builder.block)
        builder.branch(loop)

        builder.position_at_end(leave)
        for row, value in {
            **old,
            rows.NEXT: arrival,
            rows.TOTAL: total,
            rows.LOWEST: lowest,
        }.items():
            lanes.store(value, table, row)
        return count


def _choose(blocks: list[list[Value]], draw: Value, total: Value) -> list[Value]:
    """For each channel but the last, the lanes whose choice lies beyond it."""
    # Short of 1 by more than rounding can add, so that a last channel of rate 0 is never chosen.
    remainder, passed = draw * (1 - len(blocks) * 2.0**-51) * total, []
    for block in blocks:
        passed += [remainder >= each for each in block]
        remainder -= block[-1]
    return passed[:-1]


@kernel
def _advance(
    runs: RunState, address: int, constants: np.ndarray, settings: np.ndarray, steps: int
) -> int:
    table = runs.table
    while runs.status[rows.ACTIVE]:
        if steps <= 0:
            return rows.PAUSED
        taken = call(address, table, constants, settings, 1 if len(runs.log) else steps)
        steps -= taken + 1
        if taken:
            log_jump(runs, table[rows.TIME, 0], table[rows.CHOSEN, 0])
        for lane in range(table.shape[1]):
            runs.lanes[rows.JUMPS, lane] += taken
        for lane in range(table.shape[1]):
            if not table[rows.LIVE, lane]:
                continue
            total = table[rows.TOTAL, lane]
            if not is_valid(runs, lane, table[rows.LOWEST, lane], total):
                return rows.BAD_RATE
            arrival = table[rows.NEXT, lane] if total > 0 else math.inf
            if arrival > table[rows.STOP, lane]:
                record(runs, lane, arrival)
    return rows.DONE


def _engine(job: Job, count: int) -> Engine:
    system = job.system
    width = lane_count() if count >= _FEWEST_FOR_LANES else _NARROW

    def build() -> tuple[Program, int]:
        loop = LaneLoop(process_of(system).propensities, job)
        return loop.program, loop.compile(width).address

    halts = tuple(halt.members for halt in job.halts)
    key = ("direct", system.channel_key, job.pairs, halts, job.log_jumps, width)
    program, address = system.network.memo(key, build)
    constants = system.memo(key, lambda: program.constants(system.value))

    def advance(runs: RunState, steps: int) -> int:
        settings = np.concatenate([runs.references.ravel(), runs.halt_levels])
        return _advance(runs, address, constants, settings, steps)

    return Engine(width, 30 + len(program.steps), advance)


# Past 150 channels the lanes, whose cost grows with the network, stop paying; see docs/performance.md.
DIRECT = Method(
    "direct", _engine, lambda load: (3 + 0.2 * load.operations) * load.jump_rate, most_channels=150
)
