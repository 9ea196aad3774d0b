"""The multiscale method's loop: the length of a step, its noise, events, and what is recorded.

Several runs go through it in lanes. In each round, those between two steps may record and start the
next, and all make one attempt at theirs. What lasts beyond a round is written only in the lanes
that it concerns, so a run's path does not depend on the others.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import helper, invoke, kernel, subroutine
from sbmlosc.codegen._random import bell_where
from sbmlosc.codegen._struct import Reals, Struct, after
from sbmlosc.codegen._wide import WIDTH, Wide, Wides, of_lane, only, some, where
from sbmlosc.odes._events import reset_events
from sbmlosc.odes._past import forget, is_full, remember_line
from sbmlosc.odes._schedule import read_state, reset_schedule
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._run_state import RunState, has_halted, is_valid, move_time, record
from sbmlosc.stochastic.multiscale import _implicit, _solo
from sbmlosc.stochastic.multiscale._implicit import differentiate, evaluate, rate_slack
from sbmlosc.stochastic.multiscale._partition import Partition, divide, jump_for
from sbmlosc.stochastic.multiscale._solo import give_back, solo_of, take

# A step is halved this often at most, as it nears a trigger.
_HALVINGS = 5
_MOST_ATTEMPTS = 20_000
# Fast fluctuations are recorded for counts that are three standard deviations above 0.
_FEWEST_TO_FLUCTUATE = 9.0
# Entries of `Hybrid.costs`.
START, LOOK_AHEAD, JUMP, ATTEMPT, RECORD = range(5)


class Hybrid(Struct):
    parts: Partition
    # (time, *state), the state before the step, and the recent speeds.
    now: Wides
    before: Wides
    speeds: Wides
    autonomous: int
    longest: float
    # The length that the next step should have, and the end of the one under way.
    wanted: Wide
    arrival: Wide
    # Whether a step is under way; and whether the state or the rates have had a break since the last.
    flowing: Wide
    broken: Wide
    firings: Wide
    # In nominal nanoseconds: what each part of a round costs a run, and what each run has spent.
    costs: Reals
    spent: Wide


@subroutine
def _restart(hybrid: Hybrid, lane: int) -> None:
    """From the lane's solo. After a break, the last step says nothing about the next."""
    parts, solo = hybrid.parts, solo_of(hybrid.parts.fluid.solo, lane)
    if solo.past.count:
        remember_line(solo.past, solo.now)
    read_state(solo.schedule, solo.now)
    solo.schedule.smooth = 0.0
    for point in (hybrid.now, parts.seen, parts.fluid.inputs):
        give_back(solo, point, lane, 0)
    hybrid.broken |= only(lane)


@subroutine
def _begin(runs: RunState, hybrid: Hybrid, lane: int) -> None:
    fluid, others = hybrid.parts.fluid, ~only(lane)
    solo, runs.table[rows.FRESH, lane] = solo_of(fluid.solo, lane), 0.0
    for i in range(solo.length):
        solo.now[i] = runs.table[rows.TIME + i, lane]
    for word in range(4 if solo.events.count else 0):
        # In another order, so that ties between events have draws of their own.
        solo.events.stream[word] = runs.table[(word + 1) % 4, lane]
    for i in range(fluid.dimension):
        fluid.smooth[i] = where(others, fluid.smooth[i], not fluid.counted[i])
    for j in range(fluid.flows):
        fluid.continuous[j] = where(others, fluid.continuous[j], j >= fluid.channels)
        fluid.fractions[j] = where(others, fluid.fractions[j], 0.0)
        fluid.gains[j] = where(others, fluid.gains[j], 1.0)
    hybrid.wanted = where(others, hybrid.wanted, hybrid.longest / 16)
    fluid.span, hybrid.firings = where(others, fluid.span, 0.0), where(others, hybrid.firings, 0.0)
    hybrid.spent *= others
    reset_events(solo.events)
    reset_schedule(solo.schedule)
    forget(solo.past, solo.now)
    _restart(hybrid, lane)


@helper
def _span_for_noise(hybrid: Hybrid, span: Wide) -> Wide:
    """Noise that nothing pulls back may not move a count by more than a third in one step.

    A step that has so few firings that they are made one by one is always short enough.
    """
    parts, fluid = hybrid.parts, hybrid.parts.fluid
    variances, pulls, firings, shortest = parts.first, parts.second, parts.turnover, span
    for i in range(fluid.dimension):
        variances[i] = pulls[i] = firings[i] = 0.0
    for j in range(fluid.channels):
        flux = abs(fluid.flux[j]) * (not parts.pinned[j])
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            i, step, slope = fluid.rows[entry], fluid.steps[entry], fluid.own_slopes[entry]
            variances[i] += flux * (step * step)
            firings[i] += flux
            if slope >= 0:
                pulls[i] -= step * fluid.slopes[slope]
    for i in range(fluid.dimension):
        count = max(hybrid.now[1 + i], 0.0)
        longest = max(count * count / (9 * variances[i]), 2 * parts.fast / firings[i])
        shortest = where(pulls[i] * span < 1, min(shortest, longest), shortest)
    return shortest


@helper
def _span_before_triggers(hybrid: Hybrid, span: Wide, stop: Wide, asked: Wide) -> Wide:
    """Halved where drift and noise may reach one. `_span_for_noise` has left the variances and pulls."""
    parts, now = hybrid.parts, hybrid.now
    for _ in range(_HALVINGS):
        parts.seen[0] = min(now[0] + span, stop)
        for i in range(parts.fluid.dimension):
            spread = math.sqrt(parts.first[i] * span) / (1 + max(parts.second[i], 0.0) * span)
            reach = span * hybrid.speeds[i] + where(hybrid.speeds[i] < 0, -2.0, 2.0) * spread
            parts.seen[1 + i] = now[1 + i] + reach * parts.fluid.smooth[i]
        asked = _solo.has_flipped(parts.fluid.solo, parts.seen, asked)
        if not some(asked):
            break
        span = where(asked, span / 2, span)
    return span


@helper
def _span_for_timed_rates(hybrid: Hybrid, span: Wide, asked: Wide) -> Wide:
    """Jumps and noise take a rate halfway through the step, which must be close to its mean."""
    fluid, time, state = hybrid.parts.fluid, hybrid.now[0], after(hybrid.now, 1)
    rates, first, last = fluid.rates, hybrid.parts.integrals, fluid.midway
    for j in range(fluid.channels):
        first[j] = rates[j]
    evaluate(fluid, time + span, state)
    while some(asked):
        for j in range(fluid.channels):
            last[j] = rates[j]
        evaluate(fluid, time + span / 2, state)
        bent = asked * 0.0
        for j in range(fluid.channels):
            error = abs(first[j] - 2 * rates[j] + last[j]) * (span / 6)
            bent |= error > 0.25 * fluid.of_noise * (abs(rates[j]) * span + 1)
        asked &= bent & (span >= 1e-12 * time)
        span = where(asked, span / 2, span)
    return span


@helper
def _choose_span(hybrid: Hybrid, stop: Wide, end: float, starting: Wide) -> Wide:
    """From the past alone, since a step that hung on its own noise would bias it."""
    fluid, time, span = hybrid.parts.fluid, hybrid.now[0], _span_for_noise(hybrid, hybrid.wanted)
    has_curves = fluid.solo.schedule.curve_count
    for lane in range(WIDTH if has_curves else 0):
        if of_lane(starting, lane):
            solo, wanted = solo_of(fluid.solo, lane), of_lane(span, lane)
            own = _solo.span_without_pulse(solo, of_lane(time, lane), wanted, end)
            span = where(only(lane), own, span)
    span = (stop - time) / np.ceil(min((stop - time) / span * 0.95, 1e18))
    if fluid.solo.events.count:
        span = _span_before_triggers(hybrid, span, stop, starting)
    return _span_for_timed_rates(hybrid, span, starting) if has_curves and fluid.timed else span


@subroutine
def _start_step(hybrid: Hybrid, stop: Wide, end: float, starting: Wide) -> Wide:
    """Make its jumps and draw its noise, from the slopes at `now`. Returns the lanes with a bad rate."""
    parts, fluid, state = hybrid.parts, hybrid.parts.fluid, after(hybrid.now, 1)
    time, span, parts.jumps = hybrid.now[0], _choose_span(hybrid, stop, end, starting), 0.0
    divide(parts, state, span, starting)
    for j in range(fluid.flows):
        fluid.forcing[j] = where(starting, 0.0, fluid.forcing[j])
    for i in range(fluid.dimension):
        fluid.inflow[i] = where(starting, 0.0, fluid.inflow[i])
        hybrid.before[i] = where(starting, state[i], hybrid.before[i])
    if parts.count:
        span = jump_for(parts, time, state, span)
    ends = after(parts.seen, 1) if parts.count else state
    for i in range(fluid.dimension):
        parts.ends[i] = where(starting, ends[i], parts.ends[i])
    if parts.count or fluid.timed:
        # The noise is that of the whole species' means, halfway through the step.
        evaluate(fluid, time + fluid.done + where(starting, span / 2, 0.0), state)
    pace, flowing, whole = 1 / span, starting & (fluid.flows > fluid.channels), starting * 0.0
    for j in range(fluid.channels):
        noisy = starting & fluid.continuous[j]
        spread = math.sqrt(abs(fluid.gains[j] * fluid.rates[j] + fluid.forcing[j]) * pace)
        fluid.forcing[j] += where(noisy, bell_where(fluid.table, noisy) * spread, 0.0)
        fluid.flux[j] = where(noisy, 0.0, fluid.flux[j])
        flowing, whole = flowing | noisy, whole | parts.whole[j]
    fluid.span = where(starting, span, fluid.span)
    fluid.suggested = where(starting, 3 * hybrid.wanted, fluid.suggested)
    arrival = where(span >= (stop - time) * (1 - 1e-12), stop, time + span)
    hybrid.arrival = where(starting, arrival, hybrid.arrival)
    hybrid.flowing |= flowing
    hybrid.firings += parts.jumps
    hybrid.spent += starting * hybrid.costs[START] + parts.jumps * hybrid.costs[JUMP]
    hybrid.spent += whole * hybrid.costs[JUMP] + (whole & flowing) * hybrid.costs[LOOK_AHEAD]
    return starting & ~(span > 0)


@subroutine
def _end_step(runs: RunState, hybrid: Hybrid, ending: Wide) -> None:
    fluid, state, span = hybrid.parts.fluid, after(hybrid.now, 1), hybrid.parts.fluid.span
    pace, firings = 1 / max(span, hybrid.wanted), 0.0
    for i in range(fluid.dimension):
        state[i] = where(ending & ~fluid.smooth[i], hybrid.parts.ends[i], state[i])
        # Over a short step the speed is mostly noise.
        surprise = state[i] - hybrid.before[i] - span * hybrid.speeds[i]
        hybrid.speeds[i] += where(ending, surprise * pace, 0.0)
    for j in range(fluid.channels):
        firings += where(fluid.continuous[j], abs(fluid.flux[j]), 0.0)
        fluid.gains[j] = where(ending, 1.0, fluid.gains[j])
    hybrid.firings += where(ending, firings * span, 0.0)
    # A step that was cut short says nothing against a longer one.
    kept = where(fluid.suggested > 2 * span, hybrid.wanted, 0.0)
    hybrid.wanted = where(ending, min(max(fluid.suggested, kept), hybrid.longest), hybrid.wanted)
    hybrid.now[0] = where(ending, hybrid.arrival, hybrid.now[0])
    hybrid.flowing &= ~ending
    fluid.done, fluid.attempts = where(ending, 0.0, fluid.done), where(ending, 0.0, fluid.attempts)
    for lane in range(WIDTH if fluid.solo.past.count else 0):
        if of_lane(ending, lane):
            solo = take(fluid.solo, hybrid.now, lane)
            remember_line(solo.past, solo.now)
            give_back(solo, hybrid.now, lane, solo.length - solo.past.count)
    _show(runs, hybrid, hybrid.now, span / 2, ending)


@subroutine
def _show(runs: RunState, hybrid: Hybrid, point: Wides, weight: Wide, shown: Wide) -> None:
    """Move the runs to this (time, *state). Their new distances count for `weight` more."""
    table, fluid = hybrid.parts.fluid.table, hybrid.parts.fluid
    for i in range(len(runs.start)):
        value = max(point[1 + i], 0.0) if fluid.counted[i] else point[1 + i]
        table[rows.STATE + i] = where(shown, value, table[rows.STATE + i])
    for sign in (-1.0, 1.0):
        for lane in range(WIDTH if sign > 0 else 0):
            if of_lane(shown, lane):
                move_time(runs, lane, of_lane(point[0], lane))
                runs.lanes[rows.STEPS, lane] = int(of_lane(hybrid.spent, lane) / 1e3)
                firings = min(of_lane(hybrid.firings, lane), rows.LARGEST_JUMP_COUNT)
                runs.lanes[rows.JUMPS, lane] = int(firings)
        for pair in range(len(runs.pairs)):
            own = after(table, rows.pair_row(runs, pair))
            distance = math.sqrt(own[rows.DX] * own[rows.DX] + own[rows.DY] * own[rows.DY])
            own[rows.AREA] += where(shown, sign * weight * distance, 0.0)


@subroutine
def _record(runs: RunState, hybrid: Hybrid, due: Wide) -> Wide:
    """The present states with their fast fluctuations. Returns the lanes whose runs go on."""
    fluid, now, point, gaps = hybrid.parts.fluid, hybrid.now, hybrid.parts.seen, due * 0.0
    offset = _implicit.fast_fluctuation(fluid, after(now, 1), _FEWEST_TO_FLUCTUATE, due)
    for i in range(fluid.solo.length):
        point[i] = now[i] + offset[i - 1] if 0 < i <= fluid.dimension else now[i]
    for lane in range(WIDTH):
        if of_lane(due, lane):
            cursor = runs.lanes[rows.CURSOR, lane]
            gaps += only(lane) * (runs.times[cursor] - runs.times[max(cursor - 1, 0)])
    hybrid.spent += due * hybrid.costs[RECORD]
    _show(runs, hybrid, point, gaps, due)
    for lane in range(WIDTH):
        if of_lane(due, lane) and record(runs, lane, np.nextafter(of_lane(now[0], lane), math.inf)):
            due -= only(lane)
    _show(runs, hybrid, now, due * 0.0, due)
    return due


@helper
def _fire_events(runs: RunState, hybrid: Hybrid, lane: int) -> bool:
    """False at a fault."""
    events = take(hybrid.parts.fluid.solo, hybrid.now, lane).events
    fired, runs.status[rows.FAULTY_LANE] = events.fired, lane
    if invoke(events.fire, events):
        return False
    if events.fired > fired:
        _restart(hybrid, lane)
        _show(runs, hybrid, hybrid.now, only(lane) * 0.0, only(lane))
    return True


@helper
def _look_at_rates(hybrid: Hybrid) -> tuple[Wide, Wide, Wide]:
    """The lowest rate beyond its slack, the sum of all, and the lanes in which nothing more can happen."""
    fluid, state = hybrid.parts.fluid, after(hybrid.now, 1)
    broken = hybrid.broken
    if some(broken):
        for j in range(fluid.channels):
            fluid.flux[j] = where(broken, fluid.rates[j], fluid.flux[j])
        for i in range(fluid.dimension):
            fluid.kicks[i] = where(broken, 0.0, fluid.kicks[i])
            hybrid.speeds[i] = where(broken, 0.0, hybrid.speeds[i])
        fluid.resumed, hybrid.broken = fluid.resumed & ~broken, 0.0
    lowest, total = broken * 0.0, broken * 0.0
    for j in range(fluid.channels):
        rate = fluid.rates[j]
        total += abs(rate)
        if some(rate < 0):
            lowest = min(lowest, rate + 3 * rate_slack(fluid, j, state))
    still = (total == 0) & hybrid.autonomous
    # A continuous count that noise has taken below 0 will come back, though its rates read 0.
    for i in range(fluid.dimension if some(still) else 0):
        still &= ~(fluid.smooth[i] & (state[i] < 0))
    return lowest, total, still


@helper
def _fail(runs: RunState, hybrid: Hybrid, point: Wides, faulty: Wide, outcome: int) -> int:
    _show(runs, hybrid, point, faulty * 0.0, faulty)
    for lane in range(WIDTH):
        if of_lane(faulty, lane):
            runs.status[rows.FAULTY_LANE] = lane
    return outcome


@helper
def _round(runs: RunState, hybrid: Hybrid) -> int:
    now, parts, fluid, state = hybrid.now, hybrid.parts, hybrid.parts.fluid, after(hybrid.now, 1)
    table, end = fluid.table, runs.times[-1]
    ready = table[rows.LIVE] & ~hybrid.flowing
    for lane in range(WIDTH):
        if of_lane(ready, lane):
            if runs.table[rows.FRESH, lane]:
                _begin(runs, hybrid, lane)
            if fluid.solo.events.count and not _fire_events(runs, hybrid, lane):
                return rows.BAD_EVENT
    below = evaluate(fluid, now[0] + fluid.done, state)
    differentiate(fluid)
    lowest, total, still = _look_at_rates(hybrid)
    due, waiting = now[0] >= table[rows.STOP], 0
    for lane in range(WIDTH):
        if not of_lane(ready, lane):
            continue
        if has_halted(runs, lane) or of_lane(still, lane):
            record(runs, lane, math.inf)
            ready -= only(lane)
        elif not is_valid(runs, lane, of_lane(lowest, lane), of_lane(total, lane)):
            return rows.BAD_RATE
        else:
            waiting += of_lane(due, lane) != 0
    due &= ready
    ready &= ~due
    # Recording costs as much for one lane as for all, so it waits for company.
    if waiting and 2 * waiting >= runs.status[rows.ACTIVE]:
        ready |= _record(runs, hybrid, due)
    stop = table[rows.STOP]
    for lane in range(WIDTH if fluid.solo.events.count or fluid.solo.schedule.step_count else 0):
        if of_lane(ready, lane):
            own = _solo.next_stop(solo_of(fluid.solo, lane), of_lane(now[0], lane), end)
            stop = where(only(lane), min(stop, own), stop)
            if own <= of_lane(now[0], lane):
                solo = take(fluid.solo, now, lane)
                solo.now[0], ready = solo.schedule.clear, ready - only(lane)
                _restart(hybrid, lane)
                _show(runs, hybrid, now, ready * 0.0, only(lane))
    if some(ready):
        faulty = _start_step(hybrid, stop, end, ready)
        if some(faulty):
            return _fail(runs, hybrid, parts.seen, faulty, rows.BAD_RATE)
        if (parts.count or fluid.timed) and some(hybrid.flowing):
            below = evaluate(fluid, now[0] + fluid.done, state)
            if parts.count:
                differentiate(fluid)
    if some(hybrid.flowing):
        _implicit.attempt(fluid, now[0], state, below, hybrid.flowing)
        hybrid.spent += hybrid.flowing * hybrid.costs[ATTEMPT]
    faulty = fluid.attempts > _MOST_ATTEMPTS
    if some(faulty):
        return _fail(runs, hybrid, now, faulty, rows.STALLED)
    _end_step(runs, hybrid, where(hybrid.flowing, fluid.done >= fluid.span * (1 - 1e-12), ready))
    return rows.PAUSED


@kernel
def advance(runs: RunState, hybrid: Hybrid, microseconds: int) -> int:
    """Until the busiest lane has worked for about this long. A run's STEPS count microseconds too."""
    left, solo = 1e3 * microseconds, hybrid.parts.fluid.solo
    while runs.status[rows.ACTIVE] and left > 0:
        before, most = hybrid.spent, 0.0
        outcome = _round(runs, hybrid)
        if outcome != rows.PAUSED:
            return outcome
        for lane in range(WIDTH):
            most = max(most, of_lane(hybrid.spent - before, lane))
            left = 0.0 if is_full(solo_of(solo, lane).past) else left
        left -= max(most, hybrid.costs[START])
    return rows.PAUSED if runs.status[rows.ACTIVE] else rows.DONE
