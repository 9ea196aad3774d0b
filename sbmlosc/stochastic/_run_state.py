"""The state of a batch of runs, and the bookkeeping that every algorithm shares.

All of it lives in arrays, so a kernel can return at any time and be called again. That is how
progress is shown, Ctrl-C is obeyed, and faults are explained in Python.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sbmlosc.codegen._cache import trailing_zeros
from sbmlosc.codegen._kernels import helper, kernel
from sbmlosc.codegen._vector import Lanes, Value

# What is kept for a pair: ∫ρ dt, whole turns, and the offset from the reference.
AREA, TURNS, DX, DY = range(4)
PAIR_ROWS = 4
# Rows of `RunState.table`, which has a column for each lane. The first four hold the random stream.
# From TIME on, the rows are the inputs of generated functions. Each tracked pair follows the state.
STOP, NEXT, LIVE, LOWEST, TOTAL, SLACK, FRESH, CHOSEN, TIME, STATE = range(4, 14)
# Rows of `RunState.lanes`.
RUN, CURSOR, JUMPS, STEPS = range(4)
# Entries of `RunState.status`.
STARTED, ACTIVE, FAULTY_LANE, LOGGED = range(4)
# What a kernel returns.
DONE, PAUSED, BAD_RATE, BAD_EVENT, STALLED = range(5)
# A rate this far below zero, relative to the total, is rounding error.
ROUNDING = 1e-12
# An approximate method's count of jumps stops here, short of an overflow.
LARGEST_JUMP_COUNT = 2.0**62


def turned(old: Sequence[Value], offsets: Sequence[Value], wait: Value) -> list[Value]:
    """A pair's rows after it has waited, and then jumped to these offsets.

    Counting the signed crossings of one ray gives the angle with no arctangent at each jump.
    """
    lanes, (area, turns, x, y), (new_x, new_y) = wait.lanes, old, offsets
    distance = lanes.intrinsic("sqrt", lanes.multiply_add(x, x, y * y))
    above, ends_above, leftwards = y >= 0.0, new_y >= 0.0, x * new_y > y * new_x
    turns = (above & ~ends_above & leftwards).select(turns + 1.0, turns)
    turns = (~above & ends_above & ~leftwards).select(turns - 1.0, turns)
    return [lanes.multiply_add(distance, wait, area), turns, new_x, new_y]


@intrinsic
def _turned_in_kernel(_: Any, old: Any, offsets: Any, wait: Any) -> Any:
    """`turned` for one run, on tuples of numbers."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        lanes = Lanes(builder, 1)
        rows, ends = (
            [Value(lanes, builder.extract_value(each, k)) for k in range(each.type.count)]
            for each in args[:2]
        )
        new = turned(rows, ends, Value(lanes, args[2]))
        return context.make_tuple(builder, signature.return_type, [each.raw for each in new])

    return old(old, offsets, types.float64), emit


class RunState(NamedTuple):
    table: np.ndarray
    lanes: np.ndarray
    status: np.ndarray
    start: np.ndarray
    streams: np.ndarray
    # The jumps, as a sparse matrix by channel.
    jump_offsets: np.ndarray
    jump_rows: np.ndarray
    jump_steps: np.ndarray
    # Each row lists variables, padded with -1. A run ends when their sum is at or below the level.
    halt_members: np.ndarray
    halt_levels: np.ndarray
    times: np.ndarray
    recorded: np.ndarray
    pairs: np.ndarray
    references: np.ndarray
    # Results: (runs, times, recorded); (runs, times, pairs, [∫ρ dt, ψ, ρ]); and one value a run.
    states: np.ndarray
    polar: np.ndarray
    jump_counts: np.ndarray
    step_counts: np.ndarray
    ended_at: np.ndarray
    # (time, channel) of each jump, when it has rows.
    log: np.ndarray


@helper
def next_lane(waiting: int) -> tuple[int, int]:
    """The first lane whose bit is set, and the bits of the others."""
    return trailing_zeros(waiting), waiting & (waiting - 1)


@helper
def pair_row(runs: RunState, pair: int) -> int:
    return STATE + len(runs.start) + PAIR_ROWS * pair


@helper
def _offset(runs: RunState, lane: int, pair: int, axis: int) -> float:
    return runs.table[STATE + runs.pairs[pair, axis], lane] - runs.references[pair, axis]


@kernel
def start_run(runs: RunState, lane: int) -> None:
    """Give a lane the next run, or leave it idle if there is none."""
    table, run = runs.table, runs.status[STARTED]
    if run == len(runs.streams):
        table[LIVE, lane] = 0.0
        return
    runs.status[STARTED] += 1
    runs.status[ACTIVE] += 1
    for word in range(4):
        table[word, lane] = runs.streams[run, word]
    for index in range(len(runs.start)):
        table[STATE + index, lane] = runs.start[index]
    table[LIVE, lane] = table[FRESH, lane] = 1.0
    table[TIME, lane], table[STOP, lane] = 0.0, runs.times[0]
    runs.lanes[RUN, lane] = run
    runs.lanes[CURSOR, lane] = runs.lanes[JUMPS, lane] = runs.lanes[STEPS, lane] = 0
    for pair in range(len(runs.pairs)):
        row = pair_row(runs, pair)
        table[row + AREA, lane] = table[row + TURNS, lane] = 0.0
        table[row + DX, lane] = _offset(runs, lane, pair, 0)
        table[row + DY, lane] = _offset(runs, lane, pair, 1)


@kernel
def record(runs: RunState, lane: int, until: float) -> bool:
    """Write the lane's state for the output times before `until`. True if that ends its run.

    An `until` of infinity means that the process has stopped for good.
    """
    table, run, cursor = runs.table, runs.lanes[RUN, lane], runs.lanes[CURSOR, lane]
    while cursor < len(runs.times) and runs.times[cursor] < until:
        for column in range(len(runs.recorded)):
            runs.states[run, cursor, column] = table[STATE + runs.recorded[column], lane]
        for pair in range(len(runs.pairs)):
            row = pair_row(runs, pair)
            dx, dy = table[row + DX, lane], table[row + DY, lane]
            distance = math.sqrt(dx * dx + dy * dy)
            waited, turns = runs.times[cursor] - table[TIME, lane], table[row + TURNS, lane]
            runs.polar[run, cursor, pair, 0] = table[row + AREA, lane] + distance * waited
            runs.polar[run, cursor, pair, 1] = math.atan2(dy, dx) + math.tau * turns
            runs.polar[run, cursor, pair, 2] = distance
        cursor += 1
    runs.lanes[CURSOR, lane] = cursor
    if cursor < len(runs.times):
        table[STOP, lane] = runs.times[cursor]
        return False
    runs.jump_counts[run], runs.step_counts[run] = runs.lanes[JUMPS, lane], runs.lanes[STEPS, lane]
    runs.ended_at[run] = table[TIME, lane] if until == math.inf else math.nan
    runs.status[ACTIVE] -= 1
    start_run(runs, lane)
    return True


@helper
def move_time(runs: RunState, lane: int, time: float) -> None:
    """After the state has changed at `time`: bring each pair's running sums up to date."""
    table = runs.table
    for pair in range(len(runs.pairs)):
        row = pair_row(runs, pair)
        old = table[row, lane], table[row + 1, lane], table[row + 2, lane], table[row + 3, lane]
        offsets = _offset(runs, lane, pair, 0), _offset(runs, lane, pair, 1)
        for k, value in enumerate(_turned_in_kernel(old, offsets, time - table[TIME, lane])):
            table[row + k, lane] = value
    table[TIME, lane] = time


@helper
def log_jump(runs: RunState, time: float, channel: float) -> None:
    if len(runs.log):
        runs.log[runs.status[LOGGED], 0] = time
        runs.log[runs.status[LOGGED], 1] = channel
        runs.status[LOGGED] += 1


@helper
def jump(runs: RunState, channel: int, time: float) -> None:
    """Fire a channel, where there is one lane."""
    for entry in range(runs.jump_offsets[channel], runs.jump_offsets[channel + 1]):
        runs.table[STATE + runs.jump_rows[entry], 0] += runs.jump_steps[entry]
    runs.lanes[JUMPS, 0] += 1
    move_time(runs, 0, time)
    log_jump(runs, time, channel)


@helper
def has_halted(runs: RunState, lane: int) -> bool:
    for condition in range(len(runs.halt_levels)):
        total = 0.0
        for index in runs.halt_members[condition]:
            total += runs.table[STATE + index, lane] if index >= 0 else 0.0
        if total <= runs.halt_levels[condition]:
            return True
    return False


@helper
def is_valid(runs: RunState, lane: int, lowest: float, total: float) -> bool:
    """Whether rates with this minimum and sum can be used. If not, the lane is marked."""
    if lowest + ROUNDING * total + runs.table[SLACK, lane] >= 0 and total < math.inf:
        return True
    runs.status[FAULTY_LANE] = lane
    return False


@helper
def lowest_and_total(rates: np.ndarray, channels: int) -> tuple[float, float]:
    lowest = total = 0.0
    for channel in range(channels):
        lowest, total = min(lowest, rates[channel]), total + rates[channel]
    return lowest, total


@helper
def channel_count(runs: RunState) -> int:
    return len(runs.jump_offsets) - 1


@helper
def checked_total(runs: RunState, rates: np.ndarray) -> float:
    """The sum of the rates of a single lane, or NaN if they cannot be used."""
    lowest, total = lowest_and_total(rates, channel_count(runs))
    return total if is_valid(runs, 0, lowest, total) else math.nan
