"""The past of the delayed variables, as the polynomials of a solver's steps.

A jump or a kink comes back after each delay, one derivative smoother. Such breaks are numbered,
so that a solver can find where a delay passes one, and start anew there.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import address_of, helper, invoke, subroutine
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._routine import Routine, Tape, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network

# A row holds up to `_UNTIL`. It has backward differences at `_ANCHOR`, `_TERMS` for each delay, the
# number of the last break, and how often that break has come back.
_UNTIL, _ANCHOR, _STEP, _BREAK, _ECHOES, _VALUES = range(6)
_TERMS = 6
# After this many the solver's own error control is enough.
_MOST_ECHOES = 2
# A step may pass over this many earlier ones, so that it cannot miss a spike among them.
_MOST_PASSED = 12
_FIRST_ROOM = 1024
# A lag that varies may grow again. Beyond this many rows, so many of the longest yet are kept.
_AMPLE_ROOM, _LAGS_KEPT = 2**17, 8


class Past(Struct):
    look_up: int
    count: int
    # For each delay: its signal's place in the state, and what to divide that by.
    signals: Indices
    divisors: Reals
    counted: Indices
    # A lag may read other delays, so it takes `passes` to find all. `inputs` is (time, *state).
    lags: Routine
    passes: int
    inputs: Reals
    variables: int
    rows: Reals
    width: int
    stored: int
    room: int
    # The start, the signals before it, the time before which rows were dropped, the longest lag.
    start: float
    before: Reals
    forgotten: float
    longest: float
    varies: int
    # For each delay: the row, the time and the break that it last read; the break that it had read
    # when the solver last started, and the time that it had read at `checked`.
    cursors: Indices
    moments: Reals
    breaks: Reals
    known_breaks: Reals
    known_moments: Reals
    checked: float


def _lags(network: Network, counts: bool) -> tuple[Tape, int]:
    depths: dict[object, int] = {}
    for each in network.lagged:
        depths[each.output] = 1 + max(
            (depths.get(s, 0) for s in network.reads(each.lag)), default=0
        )
    lower = StateLowering(network, counts=counts)
    return Tape([lower(each.lag) for each in network.lagged]), max(depths.values())


def signals_of(system: System, *, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each delay, its signal's place in the state and what to divide that by."""
    network = system.network
    places = {each.stored: k for k, each in enumerate(network.variables)}
    counted = [counts and each.signal in network.reacting for each in network.lagged]
    return (
        np.array([places[each.signal] for each in network.lagged], np.int32),
        np.array([system.omega if each else 1.0 for each in counted]),
    )


def new_past(system: System, *, counts: bool) -> Past:
    network = system.network
    if not (count := len(network.lagged)):
        return Past()
    tape, passes = network.memo(("lags", counts), lambda: _lags(network, counts))
    signals, divisors = signals_of(system, counts=counts)
    return Past.with_zeros(
        count,
        look_up=address_of(_look_up, Past),
        count=count,
        signals=signals,
        divisors=divisors,
        counted=np.array([each.signal in network.reacting for each in network.lagged], np.int32),
        lags=tape.routine(system),
        passes=passes,
        inputs=np.zeros(1 + len(network.variables)),
        variables=len(network.variables),
        rows=np.zeros((_FIRST_ROOM, _VALUES + _TERMS * count)),
        width=_VALUES + _TERMS * count,
        room=_FIRST_ROOM,
        varies=any(network.reads(each.lag) for each in network.lagged),
    )


def make_room(past: Past) -> None:
    """Drop the rows that no delay reaches any more, or else grow."""
    if not past.count or past.stored < 0.75 * past.room:
        return
    rows = past.rows[: past.stored]
    reach = past.longest * (_LAGS_KEPT if past.varies else 1.001)
    if not past.varies or past.room >= _AMPLE_ROOM:
        dropped = max(int(np.searchsorted(rows[:, _UNTIL], rows[-1, _UNTIL] - reach)) - 1, 0)
        past.forgotten = rows[dropped - 1, _UNTIL] if dropped else past.forgotten
        rows, past.cursors = rows[dropped:], np.maximum(past.cursors - dropped, 0)
    room = past.room * (2 if len(rows) > past.room / 2 else 1)
    past.set(rows=np.pad(rows, ((0, room - len(rows)), (0, 0))), room=room, stored=len(rows))


@helper
def is_full(past: Past) -> bool:
    return past.count > 0 and past.stored + 4 > past.room


@helper
def forget(past: Past, now: Reals) -> None:
    """Begin at (time, *state), which has then held for ever."""
    past.stored, past.start, past.forgotten, past.checked = 0, now[0], -math.inf, now[0]
    for k in range(past.count):
        past.before[k], past.cursors[k], past.known_breaks[k] = now[1 + past.signals[k]], 0, 0.0


@subroutine
def remember(past: Past, time: float, step: float, state: Reals) -> Reals:
    """Add a row that is constant at this state, and return it."""
    row = after(past.rows, past.stored * past.width)
    for i in range(past.width):
        row[i] = 0.0
    if past.stored:
        last = after(past.rows, (past.stored - 1) * past.width)
        row[_BREAK], row[_ECHOES] = last[_BREAK], last[_ECHOES]
    row[_UNTIL], row[_ANCHOR], row[_STEP] = time, time, step
    for k in range(past.count):
        row[_VALUES + k * _TERMS] = state[past.signals[k]]
    past.stored += 1
    return row


@helper
def set_difference(row: Reals, delay: int, order: int, value: float) -> None:
    row[_VALUES + delay * _TERMS + order] = value


@subroutine
def remember_line(past: Past, now: Reals) -> None:
    """Add a row that goes straight from the last to (time, *state), and fill in the delayed values."""
    state, last = after(now, 1), after(past.rows, max(past.stored - 1, 0) * past.width)
    step = now[0] - last[_UNTIL] if past.stored else 0.0
    row = remember(past, now[0], step if step > 0 else 1.0, state)
    for k in range(past.count):
        at = _VALUES + k * _TERMS
        # A count that noise has taken below 0 reads as 0.
        row[at] = max(row[at], 0.0) if past.counted[k] else row[at]
        row[at + 1] = row[at] - last[at] if step > 0 else 0.0
    recall(past, now[0], state)


@helper
def cut_short(past: Past, time: float) -> None:
    past.rows[(past.stored - 1) * past.width + _UNTIL] = time


@helper
def _value(row: Reals, delay: int, time: float) -> float:
    terms = after(row, _VALUES + delay * _TERMS)
    back, weight = (row[_ANCHOR] - time) / row[_STEP], 1.0
    value = terms[0]
    for j in range(1, _TERMS):
        weight *= (j - 1 - back) / j
        value += weight * terms[j] if terms[j] else 0.0
    return value


@helper
def _read(past: Past, k: int, moment: float) -> float:
    rows, width, at, time = past.rows, past.width, past.cursors[k], past.inputs[0]
    past.breaks[k] = 0.0
    if moment < past.start or not past.stored:
        return past.before[k]
    while at > 0 and rows[(at - 1) * width + _UNTIL] > moment:
        at -= 1
    while at < past.stored - 1 and rows[at * width + _UNTIL] <= moment:
        at += 1
    row = after(rows, at * width)
    past.cursors[k], past.breaks[k], value = at, row[_BREAK], _value(row, k, moment)
    if moment >= row[_UNTIL]:
        # Within the step under way: the last polynomial, bent so as to meet the present state.
        share = (moment - row[_UNTIL]) / (time - row[_UNTIL]) if time > moment else 1.0
        value += share * (past.inputs[1 + past.signals[k]] - _value(row, k, time))
    return value


@subroutine
def _look_up(past: Past) -> int:
    """A delayed value is NaN if its lag is negative, or reaches back to what was dropped."""
    time, lagged = past.inputs[0], after(past.inputs, 1 + past.variables - past.count)
    for _ in range(past.passes):
        run(past.lags, past.inputs)
        for k in range(past.count):
            lag = past.lags.outputs[k]
            past.moments[k] = moment = min(time - lag, time)
            known = (lag >= -1e-12 * abs(time)) & (
                (moment < past.start) | (moment >= past.forgotten)
            )
            lagged[k] = _read(past, k, moment) / past.divisors[k] if known else math.nan
            past.longest = max(past.longest, lag if known else 0.0)
    return 0


@subroutine
def recall(past: Past, time: float, state: Reals) -> bool:
    """Fill in the state's delayed values. True if one has passed a break since the solver last started."""
    first, passed = past.variables - past.count, False
    past.inputs[0] = time
    for i in range(past.variables):
        past.inputs[1 + i] = state[i] if i < first else 0.0
    invoke(past.look_up, past)
    for k in range(past.count):
        state[first + k] = past.inputs[1 + first + k]
        passed |= past.breaks[k] != past.known_breaks[k]
    return passed


@subroutine
def start_anew(past: Past, now: Reals, jumped: bool) -> None:
    """A solver starts at (time, *state): at a break of its own if it `jumped`, or passed none."""
    echoes = 0.0
    if recall(past, now[0], after(now, 1)) and not jumped:
        echoes = math.inf
        for k in range(past.count):
            if past.breaks[k] != past.known_breaks[k]:
                echoes = min(echoes, 1 + past.rows[past.cursors[k] * past.width + _ECHOES])
    row = remember(past, now[0], 1.0, after(now, 1))
    if echoes <= _MOST_ECHOES:
        row[_BREAK], row[_ECHOES] = row[_BREAK] + 1, echoes
    recall(past, now[0], after(now, 1))
    for k in range(past.count):
        past.known_breaks[k] = past.breaks[k]


@subroutine
def longest_step(past: Past, now: Reals) -> float:
    recall(past, now[0], after(now, 1))
    longest, elapsed = math.inf, now[0] - past.checked
    for k in range(past.count):
        pace = abs(past.moments[k] - past.known_moments[k]) / elapsed if elapsed > 0 else 1.0
        ahead = past.cursors[k] + _MOST_PASSED
        if ahead < past.stored:
            gap = past.rows[ahead * past.width + _UNTIL] - past.moments[k]
            longest = min(longest, max(gap / pace, 1e-9 * now[0]))
        past.known_moments[k] = past.moments[k]
    past.checked = now[0]
    return longest
