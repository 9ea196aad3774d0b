"""The solver's loop: steps, switches, events and output, in one kernel that holds no lock."""

import math

import numpy as np

from sbmlosc.codegen._kernels import helper, invoke, kernel, subroutine
from sbmlosc.codegen._quads import put, quad
from sbmlosc.codegen._routine import Routine, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.odes import _past, _troughs
from sbmlosc.odes._bdf import Bdf, interpolate, restart, take_step
from sbmlosc.odes._events import Events
from sbmlosc.odes._field import unlog
from sbmlosc.odes._schedule import Schedule, read_state

DONE, PAUSED, FULL, ASKS, CROWDED, UNBALANCED, MAY_SLIDE = range(7)
OUT_OF_STEPS, FAILED, BAD_EVENT = range(7, 10)
# A rate that slides along its own switch would restart the solver without end. So a switch that
# flips this often, each time within a few steps, is not located until it has been still for long.
_CHATTER, _HASTY, _STILL = 30, 15, 200
# No spike takes this many attempts without moving the time.
_STALL = 5000
_WITH_LOGS = 2


class Loop(Struct):
    bdf: Bdf
    schedule: Schedule
    events: Events
    troughs: _troughs.Troughs
    # (time, *state) after the last step, padded for `quad`, and its length.
    now: Reals
    width: int
    end: float
    longest: float
    # Whether events are still to be fired at this time, and the solver to be started anew.
    unsettled: int
    fresh: int
    # Whether fast reactions must be brought to equilibrium after each event.
    balances: int
    steps: int
    turns: int
    most_attempts: int
    begun: int
    # The conditions on the state, those of the triggers first: their values, the attempt at which
    # each last flipped, and how often in a row it did so in haste.
    conditions: Routine
    condition_count: int
    trigger_count: int
    truths: Reals
    flipped_at: Indices
    haste: Indices
    chattered_from: float
    # The attempt at which to ask whether the state slides, and the failures by the last time.
    next_look: float
    failures: int
    # The output: the states at `times`; or with `points`, that many rows of (time, *state) a step.
    times: Reals
    points: int
    rows: Reals
    room: int
    filled: int
    # FAILED or BAD_EVENT, once the run cannot go on.
    failure: int
    checked_time: float
    next_check: int


@subroutine
def _write(loop: Loop, time: float, back: float, state: Reals) -> None:
    """The state this share of the last step ago, or the present one if `back` is negative."""
    for i in range(loop.width - 1):
        state[i] = loop.now[1 + i]
    if back >= 0:
        interpolate(loop.bdf, back, state)
    if loop.bdf.field.past.count:
        _past.recall(loop.bdf.field.past, time, state)


@subroutine
def _output(loop: Loop, until: float, back: float) -> None:
    """For the last step up to `back`, which is at `until`; with a negative one, for the present."""
    bdf, start = loop.bdf, loop.now[0]
    for point in range(1, loop.points + 1):
        row, share = after(loop.rows, loop.filled * loop.width), 1 - point / loop.points
        row[0] = until - share * (until - start)
        _write(loop, row[0], back + share * (1 - back) if back >= 0 else back, after(row, 1))
        loop.filled += 1
    while not loop.points and loop.filled < loop.room and loop.times[loop.filled] < until:
        time = loop.times[loop.filled]
        ago = min(max(((bdf.time - time) + bdf.carry) / bdf.step, 0.0), 1.0)
        row = after(loop.rows, loop.filled * (loop.width - 1))
        _write(loop, time, ago if back >= 0 and time > start else -1.0, row)
        loop.filled += 1


@subroutine
def _has_flipped(loop: Loop, back: float) -> bool:
    """Whether a watched condition differs, this share of the last step ago, from before it."""
    bdf, inputs = loop.bdf, loop.bdf.field.inputs
    inputs[0] = max(bdf.time - back * bdf.step, loop.now[0])
    interpolate(bdf, back, after(inputs, 1))
    flipped = bdf.field.past.count > 0 and _past.recall(bdf.field.past, inputs[0], after(inputs, 1))
    if loop.condition_count:
        run(loop.conditions, inputs)
    for k in range(loop.condition_count):
        flipped |= loop.conditions.outputs[k] != loop.truths[k] and loop.haste[k] < _CHATTER
    return flipped


@helper
def _first_flip(loop: Loop) -> float:
    """The share of the last step that lies beyond the first flip; -1 if there is none."""
    bdf, early, late = loop.bdf, 1.0, -1.0
    if _has_flipped(loop, 0.0):
        late = 0.0
        while early - late > 2e-16 and (early - late) * bdf.step > 5e-17 * bdf.time:
            middle = (early + late) / 2
            early, late = (early, middle) if _has_flipped(loop, middle) else (middle, late)
        _has_flipped(loop, late)
    for k in range(loop.trigger_count, loop.condition_count):
        still = loop.steps - loop.flipped_at[k]
        if loop.conditions.outputs[k] != loop.truths[k]:
            hasty = still < _HASTY or loop.haste[k] >= _CHATTER
            loop.haste[k] = min(loop.haste[k] + 1, _CHATTER) if hasty else max(loop.haste[k] - 1, 0)
            loop.flipped_at[k], loop.truths[k] = loop.steps, loop.conditions.outputs[k]
            if loop.haste[k] >= _CHATTER:
                loop.chattered_from = min(loop.chattered_from, bdf.time)
        elif still > _STILL:
            loop.haste[k] = 0
    return late


@subroutine
def _settle(loop: Loop, logs: bool) -> bool:
    """Fire the events that are due now, and take the state from there. False at a fault."""
    bdf, events, schedule, now = loop.bdf, loop.events, loop.schedule, loop.now
    past = bdf.field.past
    if past.count:
        _past.start_anew(past, now, events.cascade > 0)
    if events.count:
        fired, before = events.fired, bdf.work
        for i in range(bdf.field.dimension):
            before[i] = now[1 + i]
        if invoke(events.fire, events):
            return False
        if events.fired > fired:
            for i in range(bdf.field.dimension):
                loop.troughs.trusted[i] |= before[i] != now[1 + i]
            _output(loop, now[0], -1.0)
        if events.cascade:
            return True
    read_state(schedule, now)
    for i in range(loop.width):
        bdf.field.inputs[i] = now[i]
    _troughs.choose_domain(loop.troughs, bdf, after(now, 1), logs)
    if loop.condition_count:
        run(loop.conditions, now)
        for k in range(loop.condition_count):
            loop.truths[k] = loop.conditions.outputs[k]
    bdf.time, bdf.carry, schedule.smooth = now[0], 0.0, 0.0
    loop.unsettled, loop.fresh = 0, 1
    return True


@helper
def _stalls(loop: Loop) -> bool:
    if loop.bdf.attempts < loop.next_check:
        return False
    stuck = loop.now[0] - loop.checked_time <= 1e-12 * loop.now[0]
    loop.checked_time, loop.next_check = loop.now[0], loop.bdf.attempts + _STALL
    return stuck


@subroutine
def _remember_step(bdf: Bdf, held: Reals) -> None:
    past = bdf.field.past
    row = _past.remember(past, bdf.time, bdf.step, held)
    for k in range(past.count):
        for j in range(bdf.order + 1 if past.signals[k] < bdf.field.dimension else 0):
            _past.set_difference(row, k, j, bdf.differences[j * bdf.width + past.signals[k]])


@helper
def _step(loop: Loop, stop: float) -> bool:
    bdf, schedule, now = loop.bdf, loop.schedule, loop.now
    if loop.fresh and not restart(bdf, stop - now[0]):
        return False
    loop.fresh, longest = 0, loop.longest
    if schedule.curve_count and now[0] + bdf.next_step > schedule.smooth:
        schedule.start, schedule.end, schedule.wanted = now[0], stop, bdf.next_step
        invoke(schedule.survey, schedule)
        longest = longest if schedule.smooth >= stop else min(longest, schedule.smooth - now[0])
    past = bdf.field.past
    if past.count:
        longest = min(longest, _past.longest_step(past, now))
    if _stalls(loop) or not take_step(bdf, stop, longest):
        return False
    loop.steps += 1
    if past.count:
        _remember_step(bdf, after(now, 1))
    back = _first_flip(loop) if loop.condition_count or past.count else -1.0
    time = bdf.field.inputs[0] if back >= 0 else bdf.time
    if loop.points or (loop.filled < loop.room and loop.times[loop.filled] < time):
        _output(loop, time, max(back, 0.0))
    if past.count:
        _past.cut_short(past, time)
    source, state = after(bdf.field.inputs, 1) if back >= 0 else bdf.differences, after(now, 1)
    now[0], loop.unsettled = time, back >= 0 or time >= loop.events.due
    for i in range(bdf.field.dimension):
        state[i] = source[i]
    if bdf.field.in_logs and back < 0:
        unlog(bdf.field, state)
    for i in range(0, bdf.width, 4):
        put(loop.troughs.peaks, i, max(quad(loop.troughs.peaks, i), abs(quad(state, i))))
    return True


@kernel
def advance(loop: Loop, turns: int) -> int:
    """Go on towards `loop.end` for at most this many steps."""
    bdf, schedule, now = loop.bdf, loop.schedule, loop.now
    if not loop.begun:
        _troughs.begin(loop.troughs, bdf, after(now, 1))
        loop.begun = 1
    for _ in range(turns):
        if loop.points and loop.filled + 2 * loop.points > loop.room:
            return FULL
        if _past.is_full(bdf.field.past):
            return CROWDED
        if loop.unsettled and not _settle(loop, loop.unsettled == _WITH_LOGS):
            return BAD_EVENT
        if loop.unsettled:
            if loop.balances:
                return UNBALANCED
            continue
        if now[0] >= loop.end:
            if not loop.points:
                _output(loop, math.inf, -1.0)
            return DONE
        if bdf.attempts >= loop.next_look:
            return MAY_SLIDE
        # Whatever the loop does counts, so that it cannot go on for ever.
        loop.turns += 1
        if max(bdf.attempts, loop.turns) + schedule.bounds // 32 > loop.most_attempts:
            return OUT_OF_STEPS
        stop = min(loop.end, loop.events.due)
        if schedule.step_count:
            if now[0] >= schedule.clear:
                schedule.start, schedule.end = now[0], loop.end
                invoke(schedule.search, schedule)
            # The rates keep their old form up to the last float before a switch.
            last = np.nextafter(schedule.clear, 0.0) if schedule.switches else schedule.clear
            if now[0] >= last and schedule.clear <= stop:
                if not loop.points:
                    _output(loop, schedule.clear, -1.0)
                now[0], loop.unsettled = schedule.clear, 1
                continue
            stop = min(stop, last)
        outcome = _troughs.watch(loop.troughs, bdf, loop.fresh != 0)
        if outcome == _troughs.QUESTION:
            return ASKS
        if outcome == _troughs.NEW_DOMAIN:
            loop.unsettled = _WITH_LOGS
        elif outcome == _troughs.EXTINCTION or not _step(loop, stop):
            if not _troughs.extinguish(
                loop.troughs, bdf, after(now, 1), outcome != _troughs.EXTINCTION
            ):
                return FAILED
            loop.unsettled = 1
    return PAUSED
