"""Which channels fire one by one in the next step, and those jumps.

A channel is whole if it changes a species of few individuals and is not fast. The part of a firing
that a continuous channel has made is rounded off when it turns whole, so totals stay as they are,
and a species that only whole channels change has a whole count.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import helper, subroutine
from sbmlosc.codegen._random import uniform_where
from sbmlosc.codegen._struct import Indices, Struct, after
from sbmlosc.codegen._wide import WIDTH, Wide, Wides, column, mask_of, of_lane, some, where
from sbmlosc.stochastic._run_state import next_lane
from sbmlosc.stochastic.multiscale import _implicit
from sbmlosc.stochastic.multiscale._implicit import Fluid, evaluate, finite, push, relax
from sbmlosc.stochastic.multiscale._solo import has_flipped

# Jumps reach a continuous species only at the end of a step. Where they make up more than this
# share of the individuals that it sees in the step, the species is whole too.
_LARGEST_SHARE = 0.25


class Partition(Struct):
    fluid: Fluid
    # A species is few below this count, and a channel is fast above this many firings in a step.
    few: float
    fast: float
    # For each channel: whether it is always whole, whether it is in a step that starts now, and its
    # firings.
    pinned: Indices
    whole: Wides
    fired: Wides
    # The channels that are whole in some lane, the running sums of their rates, and the integral of
    # each flow's rate over the step.
    listed: Indices
    count: int
    sums: Wides
    integrals: Wides
    # For each variable: whether all its jumps are whole numbers, its flux in continuous channels,
    # and where jumps have left it.
    integral: Indices
    turnover: Wides
    ends: Wides
    # (time, *state) as the jumps read it; then room for two values of each variable.
    seen: Wides
    first: Wides
    second: Wides
    # How many were made in the step that starts now.
    jumps: Wide


@helper
def _is_few(parts: Partition, state: Wides, entry: int) -> Wide:
    # Limits differ on the way up and down, so that nothing changes sides at every step.
    i, limit = parts.fluid.rows[entry], parts.few * abs(parts.fluid.steps[entry])
    return state[i] < where(parts.fluid.smooth[i], limit, 1.5 * limit)


@helper
def _seen(parts: Partition, state: Wides, i: int, span: Wide) -> Wide:
    return max(state[i], 0.0) + parts.turnover[i] * span


@helper
def _spread_wholeness(parts: Partition, state: Wides, span: Wide) -> int:
    """Returns the lanes in which another channel has turned whole."""
    fluid, jumps, changed = parts.fluid, parts.first, 0
    for i in range(fluid.dimension):
        jumps[i] = parts.turnover[i] = 0.0
    for j in range(fluid.channels):
        whole, flux = parts.whole[j], abs(fluid.flux[j])
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            amount = flux * abs(fluid.steps[entry])
            jumps[fluid.rows[entry]] += where(whole, amount, 0.0)
            parts.turnover[fluid.rows[entry]] += where(whole, 0.0, amount)
    for i in range(fluid.dimension):
        jumps[i] = jumps[i] * span > _LARGEST_SHARE * _seen(parts, state, i, span)
    for j in range(fluid.channels):
        whole = parts.whole[j]
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            whole = max(whole, jumps[fluid.rows[entry]])
        changed |= some(whole > parts.whole[j])
        parts.whole[j] = whole
    return changed


@subroutine
def divide(parts: Partition, state: Wides, span: Wide, starting: Wide) -> None:
    """Sort the channels for a step of this length, by their rates in the last one."""
    fluid, any_whole = parts.fluid, 0
    for j in range(fluid.channels):
        slow = abs(fluid.flux[j]) * span < parts.fast * where(fluid.continuous[j], 0.5, 1.0)
        few = slow * 0.0
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            few |= _is_few(parts, state, entry)
        parts.whole[j] = starting & (slow & few | parts.pinned[j])
        any_whole |= some(parts.whole[j])
    while any_whole and _spread_wholeness(parts, state, span):
        pass
    # One draw for all, so that what flowed into a species and out again is rounded alike.
    draw, parts.count = uniform_where(fluid.table, starting), 0
    for i in range(fluid.dimension):
        fluid.smooth[i] = not fluid.counted[i]
    for j in range(fluid.channels):
        whole, fraction = parts.whole[j], fluid.fractions[j]
        continuous = where(starting, ~whole, fluid.continuous[j])
        fluid.continuous[j] = continuous
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            fluid.smooth[fluid.rows[entry]] = max(fluid.smooth[fluid.rows[entry]], continuous)
        if some(whole):
            parts.listed[parts.count] = j
            parts.count += 1
            push(fluid, j, where(whole, (draw < fraction) - fraction, 0.0), state)
            fluid.fractions[j] = where(whole, 0.0, fraction)
    for i in range(fluid.dimension):
        state[i] = where(
            starting & ~fluid.smooth[i] & parts.integral[i], np.rint(state[i]), state[i]
        )
    for i in range(fluid.dimension):
        owing = starting & ~fluid.smooth[i] & (state[i] < 0)
        if some(owing):
            _repay(fluid, state, i, owing)


@subroutine
def _repay(fluid: Fluid, state: Wides, i: int, owing: Wide) -> None:
    """A whole count is below 0, so undo firings of the busiest channel that took from it."""
    busiest, firings, most = -1.0, 0.0, -1.0
    for j in range(fluid.channels):
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            if fluid.rows[entry] == i and fluid.steps[entry] < 0:
                busier = owing & (abs(fluid.flux[j]) > most)
                busiest, most = where(busier, j, busiest), max(most, abs(fluid.flux[j]))
                firings = where(busier, np.ceil(state[i] / fluid.steps[entry]), firings)
    for j in range(fluid.channels):
        push(fluid, j, where(busiest == j, -firings, 0.0), state)


@helper
def _look_ahead(parts: Partition, state: Wides, span: Wide, going: Wide) -> Wide:
    """The jumps read the continuous species halfway through the step, or they would lag.

    Returns the span, cut where those grow fast. The whole channels may be all that holds them back.
    """
    fluid, view, change = parts.fluid, after(parts.seen, 1), parts.first
    _implicit.speeds_at(fluid, parts.seen[0], state, change)
    _implicit.keep_rates(fluid)
    for k in range(parts.count):
        j = parts.listed[k]
        for entry in range(fluid.starts[j], fluid.starts[j + 1]):
            i = fluid.rows[entry]
            many = parts.whole[j] & fluid.smooth[i] & ~_is_few(parts, state, entry)
            change[i] += where(many, fluid.steps[entry] * fluid.flux[j], 0.0)
    _implicit.assemble(fluid)
    reach = _implicit.factorise_shorter(fluid, span / 2, 1e-9 * span, going)
    relax(fluid, change)
    span = 2 * reach
    for _ in range(40):
        for i in range(fluid.dimension):
            view[i] = state[i] + where(fluid.smooth[i], reach * change[i], 0.0)
        if fluid.denominators:
            evaluate(fluid, parts.seen[0], view)
        passed = going & _implicit.has_passed_pole(fluid)
        if not some(passed):
            break
        reach = where(passed, reach / 4, reach)
    return span


@helper
def _jump(
    parts: Partition, state: Wides, lane: int, j: int, span: float, elapsed: float
) -> tuple[bool, bool]:
    """In one lane. Whether the partition is now wrong, and whether a few continuous copies changed.

    `parts.second` sums each change times its time, from which the view's mean follows.
    """
    fluid, fired, view = parts.fluid, column(parts.fired, lane), column(after(parts.seen, 1), lane)
    smooth, inflow = column(fluid.smooth, lane), column(fluid.inflow, lane)
    fired[WIDTH * j] += 1
    expected, shared = abs(column(fluid.flux, lane)[WIDTH * j]) * span, False
    wrong = fired[WIDTH * j] > 2 * (parts.fast + expected) + 1e5 * parts.pinned[j]
    for entry in range(fluid.starts[j], fluid.starts[j + 1]):
        at, step = WIDTH * fluid.rows[entry], fluid.steps[entry]
        count, whole = column(state, lane)[at], (1 - smooth[at]) * step
        available = max(count, 0.0) + column(parts.turnover, lane)[at] * elapsed
        wrong |= (smooth[at] != 0) & (inflow[at] < -2 * _LARGEST_SHARE * available)
        shared |= (smooth[at] != 0) & (count < parts.few * abs(step))
        inflow[at] += step - whole
        view[at] += whole
        column(parts.second, lane)[at] += whole * elapsed
    for entry in range(fluid.starts[j], fluid.starts[j + 1] if shared else 0):
        at = WIDTH * fluid.rows[entry]
        column(parts.first, lane)[at] = smooth[at] * fluid.steps[entry]
    return wrong, shared


@helper
def _jumps(parts: Partition, state: Wides, chosen: Wide, span: Wide, elapsed: Wide) -> Wide:
    """Fire the listed channel that each lane has chosen, if any. Returns the lanes to sort anew."""
    fluid, view, change = parts.fluid, after(parts.seen, 1), parts.first
    wrong, shared, waiting = 0, 0, some(chosen >= 0)
    while waiting:
        lane, waiting = next_lane(waiting)
        j, times = (
            parts.listed[int(of_lane(chosen, lane))],
            (of_lane(span, lane), of_lane(elapsed, lane)),
        )
        is_wrong, is_shared = _jump(parts, state, lane, j, *times)
        wrong, shared = wrong | is_wrong << lane, shared | is_shared << lane
    if shared:
        # Fast channels pass the change on at once, so one enzyme cannot decay as E and as ES too.
        relax(fluid, change)
        for i in range(fluid.dimension):
            passed_on, change[i] = where(mask_of(shared) & fluid.smooth[i], change[i], 0.0), 0.0
            view[i] += passed_on
            parts.second[i] += passed_on * elapsed
    return mask_of(wrong)


@subroutine
def jump_for(parts: Partition, time: Wide, state: Wides, span: Wide) -> Wide:
    """Fire the whole channels by the direct method, and return for how long; NaN at a bad rate.

    It stops early at a trigger, or when the partition turns out wrong. Whole species end in
    `parts.seen`, and `state` has their means over the step, for the continuous channels to read.
    """
    fluid, view, rates = parts.fluid, after(parts.seen, 1), parts.fluid.rates
    going, mixed = span * 0.0, 0
    parts.seen[0] = time + span / 2
    for k in range(parts.count):
        going |= parts.whole[parts.listed[k]]
    for j in range(fluid.flows):
        parts.integrals[j] = parts.fired[j] = 0.0
        mixed |= some(going & fluid.continuous[j])
    if mixed:
        span = _look_ahead(parts, state, span, going)
        parts.seen[0] = time + span / 2
    for i in range(fluid.dimension):
        view[i] = view[i] if mixed else state[i]
        parts.first[i] = parts.second[i] = 0.0
    elapsed = where(going, 0.0, span)
    while some(going):
        evaluate(fluid, parts.seen[0], view)
        total = 0.0
        for k in range(parts.count):
            total += where(parts.whole[parts.listed[k]], max(rates[parts.listed[k]], 0.0), 0.0)
            parts.sums[k] = total
        wait, left = -math.log(uniform_where(fluid.table, going)) / total, span - elapsed
        for j in range(fluid.flows):
            parts.integrals[j] += where(going, rates[j] * min(wait, left), 0.0)
        later = where(total < math.inf, where(wait < left, elapsed + wait, span), math.nan)
        elapsed, going = where(going, later, elapsed), going & (wait < left) & (total < math.inf)
        height, chosen = uniform_where(fluid.table, going) * total, 0.0
        for k in range(parts.count - 1):
            chosen += parts.sums[k] <= height
        chosen = where(going, chosen, -1.0)
        parts.jumps += going
        going &= ~_jumps(parts, state, chosen, span, elapsed)
        if fluid.solo.events.count:
            going &= ~has_flipped(fluid.solo, parts.seen, going)
    for k in range(parts.count):
        j = parts.listed[k]
        fluid.flux[j] = where(parts.whole[j], parts.integrals[j] / elapsed, fluid.flux[j])
    if mixed and some(parts.jumps):
        _average(parts, state, elapsed)
    return elapsed


@helper
def _average(parts: Partition, state: Wides, elapsed: Wide) -> None:
    """Correct each flow for what its mean rate differs from its rate at the mean.

    That takes a factor where it can, since a fixed amount would go on using up a reactant that has gone.
    """
    fluid, means, jumped, pace = parts.fluid, parts.first, parts.jumps > 0, 1 / elapsed
    for i in range(fluid.dimension):
        means[i] = parts.seen[1 + i] - parts.second[i] * pace
        state[i] = where(jumped & ~fluid.smooth[i], means[i], state[i])
        fluid.inflow[i] *= where(jumped, pace, 1.0)
    evaluate(fluid, parts.seen[0], means)
    for j in range(fluid.flows):
        mean, rate = parts.integrals[j] * pace, fluid.rates[j]
        scaled = jumped & (finite(mean / rate) > 0) & (j < fluid.channels)
        # Near 0, a continuous count may grow many times over in the step, and the factor with it.
        for at in range(fluid.slope_starts[j], fluid.slope_starts[j + 1]):
            i = fluid.slope_columns[at]
            scaled &= ~fluid.smooth[i] | (min(state[i], means[i]) > parts.few)
        fluid.gains[j] = where(scaled, mean / rate, fluid.gains[j])
        fluid.forcing[j] = where(jumped & ~scaled, finite(mean - rate), fluid.forcing[j])
