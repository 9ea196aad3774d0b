"""The state of a batch of runs, and the bookkeeping that every algorithm shares.

All of it lives in arrays, so a kernel can return at any time and be called again. That is how
progress is shown, Ctrl-C is obeyed, and faults are explained in Python.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlosc.codegen._kernels import helper, kernel

# Rows of `Ledger.table`, which has a column for each lane. The first four hold the random stream.
# From TIME on, the rows are the inputs of generated functions. Each tracked pair follows the state.
STOP, NEXT, LIVE, LOWEST, TOTAL, SLACK, FRESH, CHOSEN, TIME, STATE = range(4, 14)
AREA, TURNS, DX, DY = range(4)
PAIR_ROWS = 4
# Rows of `Ledger.lanes`.
RUN, CURSOR, JUMPS, STEPS = range(4)
# Entries of `Ledger.status`.
STARTED, ACTIVE, FAULTY_LANE, LOGGED = range(4)
# What a kernel returns.
DONE, PAUSED, BAD_RATE, BAD_EVENT, STALLED = range(5)

# A rate this far below zero, relative to the total, is rounding error.
ROUNDING = 1e-12


class Ledger(NamedTuple):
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
    ended_at: np.ndarray
    # (time, channel) of each jump, when it has rows.
    log: np.ndarray


@helper
def pair_row(ledger: Ledger, pair: int) -> int:
    return STATE + len(ledger.start) + PAIR_ROWS * pair


@helper
def _offset(ledger: Ledger, lane: int, pair: int, axis: int) -> float:
    return ledger.table[STATE + ledger.pairs[pair, axis], lane] - ledger.references[pair, axis]


@kernel
def start_run(ledger: Ledger, lane: int) -> None:
    """Give a lane the next run, or leave it idle if there is none."""
    table, run = ledger.table, ledger.status[STARTED]
    if run == len(ledger.streams):
        table[LIVE, lane] = 0.0
        return
    ledger.status[STARTED] += 1
    ledger.status[ACTIVE] += 1
    for word in range(4):
        table[word, lane] = ledger.streams[run, word]
    for index in range(len(ledger.start)):
        table[STATE + index, lane] = ledger.start[index]
    table[LIVE, lane] = table[FRESH, lane] = 1.0
    table[TIME, lane], table[STOP, lane] = 0.0, ledger.times[0]
    ledger.lanes[RUN, lane] = run
    ledger.lanes[CURSOR, lane] = ledger.lanes[JUMPS, lane] = ledger.lanes[STEPS, lane] = 0
    for pair in range(len(ledger.pairs)):
        row = pair_row(ledger, pair)
        table[row + AREA, lane] = table[row + TURNS, lane] = 0.0
        table[row + DX, lane] = _offset(ledger, lane, pair, 0)
        table[row + DY, lane] = _offset(ledger, lane, pair, 1)


@kernel
def record(ledger: Ledger, lane: int, until: float) -> bool:
    """Write the lane's state for the output times before `until`. True if that ends its run.

    An `until` of infinity means that the process has stopped for good.
    """
    table, run, cursor = ledger.table, ledger.lanes[RUN, lane], ledger.lanes[CURSOR, lane]
    while cursor < len(ledger.times) and ledger.times[cursor] < until:
        for column in range(len(ledger.recorded)):
            ledger.states[run, cursor, column] = table[STATE + ledger.recorded[column], lane]
        for pair in range(len(ledger.pairs)):
            row = pair_row(ledger, pair)
            dx, dy = table[row + DX, lane], table[row + DY, lane]
            distance = math.sqrt(dx * dx + dy * dy)
            waited = ledger.times[cursor] - table[TIME, lane]
            ledger.polar[run, cursor, pair, 0] = table[row + AREA, lane] + distance * waited
            ledger.polar[run, cursor, pair, 1] = (
                math.atan2(dy, dx) + math.tau * table[row + TURNS, lane]
            )
            ledger.polar[run, cursor, pair, 2] = distance
        cursor += 1
    ledger.lanes[CURSOR, lane] = cursor
    if cursor < len(ledger.times):
        table[STOP, lane] = ledger.times[cursor]
        return False
    ledger.jump_counts[run] = ledger.lanes[JUMPS, lane]
    ledger.ended_at[run] = table[TIME, lane] if until == math.inf else math.nan
    ledger.status[ACTIVE] -= 1
    start_run(ledger, lane)
    return True


@helper
def move_clock(ledger: Ledger, lane: int, time: float) -> None:
    """After the state has changed at `time`: add up the distance, and count crossings of one ray."""
    table = ledger.table
    for pair in range(len(ledger.pairs)):
        row = pair_row(ledger, pair)
        x, y = table[row + DX, lane], table[row + DY, lane]
        new_x, new_y = _offset(ledger, lane, pair, 0), _offset(ledger, lane, pair, 1)
        table[row + AREA, lane] += math.sqrt(x * x + y * y) * (time - table[TIME, lane])
        if (y >= 0) != (new_y >= 0) and (x * new_y > y * new_x) == (y >= 0):
            table[row + TURNS, lane] += 1.0 if y >= 0 else -1.0
        table[row + DX, lane], table[row + DY, lane] = new_x, new_y
    table[TIME, lane] = time


@helper
def log_jump(ledger: Ledger, time: float, channel: float) -> None:
    if len(ledger.log):
        ledger.log[ledger.status[LOGGED], 0] = time
        ledger.log[ledger.status[LOGGED], 1] = channel
        ledger.status[LOGGED] += 1


@helper
def jump(ledger: Ledger, channel: int, time: float) -> None:
    """Fire a channel in a ledger of one lane."""
    for entry in range(ledger.jump_offsets[channel], ledger.jump_offsets[channel + 1]):
        ledger.table[STATE + ledger.jump_rows[entry], 0] += ledger.jump_steps[entry]
    ledger.lanes[JUMPS, 0] += 1
    move_clock(ledger, 0, time)
    log_jump(ledger, time, channel)


@helper
def has_halted(ledger: Ledger, lane: int) -> bool:
    for condition in range(len(ledger.halt_levels)):
        total = 0.0
        for index in ledger.halt_members[condition]:
            total += ledger.table[STATE + index, lane] if index >= 0 else 0.0
        if total <= ledger.halt_levels[condition]:
            return True
    return False


@helper
def is_valid(ledger: Ledger, lane: int, lowest: float, total: float) -> bool:
    """Whether rates with this minimum and sum can be used. If not, the lane is marked."""
    if lowest + ROUNDING * total + ledger.table[SLACK, lane] >= 0 and total < math.inf:
        return True
    ledger.status[FAULTY_LANE] = lane
    return False


@helper
def checked_total(ledger: Ledger, rates: np.ndarray) -> float:
    """The sum of the rates of a single lane, or NaN if they cannot be used."""
    lowest = total = 0.0
    for rate in rates:
        lowest, total = min(lowest, rate), total + rate
    return total if is_valid(ledger, 0, lowest, total) else math.nan
