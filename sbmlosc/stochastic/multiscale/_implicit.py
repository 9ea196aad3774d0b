"""Implicit steps for the channels that are taken as continuous, with their noise held constant.

The solver is the L-stable Rosenbrock pair of Shampine and Reichelt (1997), SIAM J. Sci. Comput. 18,
1. A rejected step is tried again with the same noise, so error control cannot bias the noise.
"""

import math

import numpy as np

from sbmlosc.codegen._kernels import helper, subroutine
from sbmlosc.codegen._random import bell_where
from sbmlosc.codegen._routine import Routine, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._wide import Wide, Wides, some, where
from sbmlosc.odes._sparse_lu import WideFactors, factor, solve
from sbmlosc.stochastic.multiscale._solo import Solo, fill_in_delays

_DIAGONAL, _WEIGHT = 1 / (2 + math.sqrt(2)), 6 + math.sqrt(2)
# New noise starts a transient in every fast mode. The estimate of its error stays below this share
# of the kick, and those transients need not be followed.
_OF_KICK = 0.15
# What is not linear in a step may move a count by this share of it.
_LARGEST_BEND = 0.3
# A step may multiply the distance from a pole by this much.
_LARGEST_RETREAT = 2.0


class Fluid(Struct):
    """A flow is a channel, or a rate rule taken as a channel without noise. Channels come first."""

    dimension: int
    channels: int
    flows: int
    # Each flow's rate, then the denominators that may not change their sign; and the rates' slopes.
    rate_program: Routine
    slope_program: Routine
    rates: Wides
    slopes: Wides
    denominators: int
    timed: int
    solo: Solo
    inputs: Wides
    counted: Indices
    # Each flow's jump, and the variables that its rate reads, as sparse matrices.
    starts: Indices
    rows: Indices
    steps: Reals
    slope_starts: Indices
    slope_columns: Indices
    # For each entry of a jump, the slope of its flow by that same variable, or -1.
    own_slopes: Indices
    # Where each product of a slope and a step goes in the Jacobian, from `slot_starts` on.
    slot_starts: Indices
    slots: Indices
    jacobian: Wides
    lu: WideFactors
    # The runs' table, which begins with their random streams.
    table: Wides
    # For each flow: whether it is continuous, what its rate is multiplied by and what is added to it,
    # its mean rate in the last step, and the part of a firing by which it is ahead of a whole number.
    continuous: Wides
    gains: Wides
    forcing: Wides
    flux: Wides
    fractions: Wides
    # For each variable: whether a continuous flow changes it, what jumps add to it in a unit of
    # time, and how much one individual is.
    smooth: Wides
    inflow: Wides
    units: Reals
    # A step may be wrong by `of_noise` times the root of a count, and `of_level` times the count.
    of_noise: float
    of_level: float
    # How far the last changes of the noise moved each variable, and the speeds before that change.
    kicks: Wides
    last_speeds: Wides
    resumed: Wide
    # How long the present noise holds, how much of that is done, and in how many attempts.
    span: Wide
    done: Wide
    attempts: Wide
    suggested: Wide
    # Eight rows of `dimension`, and the rates at the start and the middle of a step.
    stages: Wides
    earlier: Wides
    midway: Wides
    evaluations: int


@helper
def push(fluid: Fluid, flow: int, amount: Wide, state: Wides) -> None:
    for entry in range(fluid.starts[flow], fluid.starts[flow + 1]):
        state[fluid.rows[entry]] += amount * fluid.steps[entry]


@subroutine
def evaluate(fluid: Fluid, time: Wide, state: Wides) -> int:
    """Fill `fluid.rates`, reading a count below 0 as 0. Returns the lanes that have such a count."""
    values, lowest = after(fluid.inputs, 1), 0.0
    fluid.inputs[0] = time
    for i in range(fluid.dimension):
        values[i] = max(state[i], 0.0) if fluid.counted[i] else state[i]
        lowest = min(lowest, state[i] - values[i])
    if fluid.solo.past.count:
        fill_in_delays(fluid.solo, fluid.inputs)
    run(fluid.rate_program, fluid.inputs)
    fluid.evaluations += 1
    return some(lowest < 0)


@helper
def finite(value: Wide) -> Wide:
    return where(value - value == 0, value, 0.0)


@subroutine
def differentiate(fluid: Fluid) -> None:
    """At the state of the last evaluation. A slope that is not finite counts as 0."""
    run(fluid.slope_program, fluid.inputs)
    for at in range(fluid.slope_starts[fluid.flows]):
        fluid.slopes[at] = finite(fluid.slopes[at])


@subroutine
def _speeds(fluid: Fluid, state: Wides, below: int, speeds: Wides) -> None:
    """Below 0 the rates that use a species up go on in a straight line, which brings it back."""
    rates = fluid.rates
    for flow in range(fluid.channels if below else 0):
        for entry in range(fluid.starts[flow], fluid.starts[flow + 1]):
            slope = fluid.own_slopes[entry]
            if slope >= 0 and fluid.steps[entry] < 0:
                rates[flow] += fluid.slopes[slope] * min(0.0, state[fluid.rows[entry]])
    for i in range(fluid.dimension):
        speeds[i] = fluid.inflow[i]
    for flow in range(fluid.flows):
        rate = fluid.gains[flow] * rates[flow] + fluid.forcing[flow]
        push(fluid, flow, where(fluid.continuous[flow], rate, 0.0), speeds)


@helper
def speeds_at(fluid: Fluid, time: Wide, state: Wides, speeds: Wides) -> None:
    _speeds(fluid, state, evaluate(fluid, time, state), speeds)


@subroutine
def assemble(fluid: Fluid) -> None:
    """The Jacobian of the continuous flows."""
    for entry in range(fluid.lu.entries):
        fluid.jacobian[entry] = 0.0
    for flow in range(fluid.flows):
        slot = fluid.slot_starts[flow]
        for at in range(fluid.slope_starts[flow], fluid.slope_starts[flow + 1]):
            slope = fluid.slopes[at] * (fluid.continuous[flow] * fluid.gains[flow])
            for entry in range(fluid.starts[flow], fluid.starts[flow + 1]):
                fluid.jacobian[fluid.slots[slot]] += slope * fluid.steps[entry]
                slot += 1


@subroutine
def factorise(fluid: Fluid, span: Wide) -> Wide:
    """I − span J. The mask leaves out lanes in which a mode grows so fast that it would be damped."""
    lu, sign = fluid.lu, 1.0
    factor(lu, fluid.jacobian, span)
    for k in range(lu.dimension):
        sign = where(lu.values[lu.diagonal[k]] > 0, sign, -sign)
    return sign > 0


@subroutine
def factorise_shorter(fluid: Fluid, span: Wide, least: Wide, asked: Wide) -> Wide:
    """With the span cut until no mode grows too fast, or it is down to `least`. Returns it."""
    while True:
        failed = asked & ~factorise(fluid, span) & (span > least)
        if not some(failed):
            return span
        span = where(failed, span / 4, span)


@subroutine
def relax(fluid: Fluid, change: Wides) -> None:
    solve(fluid.lu, change)


@helper
def stage(fluid: Fluid, row: int) -> Wides:
    return after(fluid.stages, row * fluid.dimension)


@helper
def keep_rates(fluid: Fluid) -> None:
    for k in range(fluid.flows + fluid.denominators):
        fluid.earlier[k] = fluid.rates[k]


@helper
def has_passed_pole(fluid: Fluid) -> Wide:
    """Since `keep_rates`. Beyond one a law looks sound again, and nothing would bring a count back."""
    passed = 0.0
    for k in range(fluid.flows, fluid.flows + fluid.denominators):
        passed = min(passed, fluid.earlier[k] * fluid.rates[k])
    return passed < 0


@helper
def _allowed(fluid: Fluid, i: int, level: Wide) -> Wide:
    unit = fluid.units[i]
    noise = fluid.of_noise * math.sqrt(unit * (level + 1e-4 * unit))
    return noise + fluid.of_level * level + _OF_KICK * min(fluid.kicks[i], level * 0.5 + unit)


@subroutine
def rate_slack(fluid: Fluid, flow: int, state: Wides) -> Wide:
    """How far below 0 the errors and kicks of the continuous variables may take a rate."""
    slack = 0.0
    for at in range(fluid.slope_starts[flow], fluid.slope_starts[flow + 1]):
        i = fluid.slope_columns[at]
        doubt = _allowed(fluid, i, abs(state[i])) + fluid.kicks[i]
        slack += abs(fluid.slopes[at]) * doubt * fluid.smooth[i]
    return slack


@helper
def _try_step(fluid: Fluid, time: Wide, state: Wides, step: Wide) -> Wide:
    """One step into stage 7, from the speeds in stage 0. Returns its error over what is allowed."""
    n, shift = fluid.dimension, _DIAGONAL * step
    first, middle, last = stage(fluid, 0), stage(fluid, 1), stage(fluid, 2)
    ageing, end = stage(fluid, 3), stage(fluid, 7)
    k1, k2, k3 = stage(fluid, 4), stage(fluid, 5), stage(fluid, 6)
    for i in range(n):
        k1[i] = first[i] + shift * ageing[i]
    relax(fluid, k1)
    for i in range(n):
        end[i] = state[i] + step / 2 * k1[i]
    speeds_at(fluid, time + step / 2, end, middle)
    passed = has_passed_pole(fluid)
    for flow in range(fluid.flows):
        fluid.midway[flow] = fluid.rates[flow]
    for i in range(n):
        k2[i] = middle[i] - k1[i]
    relax(fluid, k2)
    for i in range(n):
        end[i] = state[i] + step * (k1[i] + k2[i])
    speeds_at(fluid, time + step, end, last)
    passed = (passed | has_passed_pole(fluid)) & (step > 1e-9 * fluid.span)
    for i in range(n):
        k3[i] = last[i] - _WEIGHT * (k1[i] + k2[i] - middle[i]) - 2 * (k1[i] - first[i])
        k3[i] += shift * ageing[i]
    relax(fluid, k3)
    for i in range(n):
        k3[i] = step / 6 * (k3[i] - k1[i] - 2 * k2[i])
    # Errors in fast modes die away by themselves.
    relax(fluid, k3)
    relax(fluid, k3)
    # Unless they are so large that the linear step does not hold. This is what it missed halfway.
    for i in range(n):
        middle[i] = step * (middle[i] - first[i] - (k1[i] - first[i]) * (0.5 / _DIAGONAL))
    relax(fluid, middle)
    return where(passed, 30.0, _error(fluid, state, step))


@helper
def _error(fluid: Fluid, state: Wides, step: Wide) -> Wide:
    # A fall below 0 counts as an error, except in short steps, where it is the noise's own doing.
    wary, worst = step > fluid.span / 100, 0.0
    bends, errors, end = stage(fluid, 1), stage(fluid, 6), stage(fluid, 7)
    for i in range(fluid.dimension):
        level = max(abs(state[i]), abs(end[i]))
        allowed, least = _allowed(fluid, i, level), fluid.units[i]
        bend = abs(bends[i]) / (_LARGEST_BEND * (level + least) + allowed)
        ratio, overdrawn = max(abs(errors[i]) / allowed, bend), min(state[i], 0.0) - end[i]
        if fluid.counted[i] and some(overdrawn > 0):
            excess = overdrawn / (min(fluid.kicks[i], least) + _allowed(fluid, i, 0.0))
            ratio = max(ratio, where(wary, excess, 0.0))
        worst = where(ratio == ratio, max(worst, ratio), math.inf)
    # Further from a pole a mode is far slower, and its error would not die away as was assumed.
    for k in range(fluid.flows, fluid.flows + fluid.denominators):
        retreats = abs(fluid.rates[k]) > _LARGEST_RETREAT * abs(fluid.earlier[k])
        worst = max(worst, where(wary & retreats, 8.0, 0.0))
    # A difference such as total − bound is a population too, and beyond 0 lie false balances.
    for flow in range(fluid.channels):
        fall = min(fluid.earlier[flow], 0.0) - fluid.rates[flow]
        fallen = wary & (fall > 0) & fluid.continuous[flow]
        if some(fallen):
            slack = rate_slack(fluid, flow, end)
            worst = max(worst, where(fallen & slack, min(fall / slack, 8.0), 0.0))
    return worst


@helper
def _measure_kicks(fluid: Fluid, asked: Wide) -> None:
    change = stage(fluid, 4)
    for i in range(fluid.dimension):
        change[i] = where(fluid.resumed, fluid.span * (fluid.stages[i] - fluid.last_speeds[i]), 0.0)
    relax(fluid, change)
    for i in range(fluid.dimension):
        fluid.kicks[i] = where(asked, max(0.8 * fluid.kicks[i], abs(change[i])), fluid.kicks[i])


@helper
def _book(fluid: Fluid, step: Wide, moved: Wide) -> None:
    """How often each channel fired in the step that was just accepted."""
    change, share = stage(fluid, 5), step / fluid.span
    for flow in range(fluid.channels):
        response, booked = 0.0, moved & fluid.continuous[flow]
        for at in range(fluid.slope_starts[flow], fluid.slope_starts[flow + 1]):
            response += fluid.slopes[at] * change[fluid.slope_columns[at]]
        rate = fluid.gains[flow] * (fluid.midway[flow] + _DIAGONAL * step * response)
        fluid.flux[flow] += where(booked, rate * share, 0.0)
        firings = fluid.fractions[flow] + step * (rate + fluid.forcing[flow])
        fluid.fractions[flow] = where(booked, firings - np.floor(firings), fluid.fractions[flow])


@subroutine
def attempt(fluid: Fluid, start: Wide, state: Wides, below: int, flowing: Wide) -> None:
    """Try one step towards the end of the span that began at `start`, from the present rates and slopes.

    A lane whose step fails tries again at the next call, while the others go on to new spans.
    """
    n, time, left = fluid.dimension, start + fluid.done, fluid.span - fluid.done
    first, last, ageing, end = stage(fluid, 0), stage(fluid, 2), stage(fluid, 3), stage(fluid, 7)
    step = where(fluid.attempts, left / np.ceil(min(left / fluid.suggested, 1e18)), left)
    _speeds(fluid, state, below, first)
    assemble(fluid)
    keep_rates(fluid)
    if fluid.timed:
        speeds_at(fluid, time + step / 2, state, ageing)
        for i in range(n):
            ageing[i] = (ageing[i] - first[i]) * (2 / step)
    stable = factorise(fluid, _DIAGONAL * step)
    _measure_kicks(fluid, flowing & stable & ~fluid.attempts)
    error = where(stable, _try_step(fluid, time, state, step), math.inf)
    moved, growth = flowing & (error <= 1), 0.8 * math.exp(math.log(error) / -3)
    fluid.suggested = where(flowing, step * min(max(growth, 0.2), 3.0), fluid.suggested)
    _book(fluid, step, moved)
    for i in range(n):
        state[i] = where(moved, end[i], state[i])
        fluid.last_speeds[i] = where(moved, last[i], fluid.last_speeds[i])
    fluid.done += where(moved, step, 0.0)
    fluid.attempts += flowing
    fluid.resumed |= moved


@subroutine
def fast_fluctuation(fluid: Fluid, state: Wides, fewest: float, asked: Wide) -> Wides:
    """A draw of the fluctuations that steps as long as the last one damp away.

    The implicit midpoint rule keeps a linear system's variance at any step, so a few ever shorter
    steps from 0 fill in all fast modes. Channels of `fewest` or fewer individuals are left out.
    """
    n, span, fastest = fluid.dimension, fluid.span, 0.0
    offset, change, spreads = stage(fluid, 0), stage(fluid, 1), fluid.midway
    assemble(fluid)
    for i in range(n):
        offset[i] = 0.0
        # The diagonal comes first among the Jacobian's entries.
        fastest = max(fastest, where(state[i] > fewest, -fluid.jacobian[i], 0.0))
    asked = asked & (fastest * span >= 0.5)
    if not some(asked):
        return offset
    for flow in range(fluid.channels):
        noisy = fluid.continuous[flow]
        for entry in range(fluid.starts[flow], fluid.starts[flow + 1]):
            noisy &= state[fluid.rows[entry]] > fewest * abs(fluid.steps[entry])
        spreads[flow] = where(noisy, math.sqrt(2 * abs(fluid.rates[flow])), 0.0)
    # This first step, and the filter below, match the variance that the solver loses at each rate.
    half, going = span / 30, asked
    while some(going):
        going, root = going & factorise(fluid, half), math.sqrt(half)
        for i in range(n):
            change[i] = 2 * offset[i]
        for flow in range(fluid.channels):
            push(fluid, flow, root * spreads[flow] * bell_where(fluid.table, going), change)
        relax(fluid, change)
        for i in range(n):
            offset[i] = where(going, change[i] - offset[i], offset[i])
        going &= half * fastest >= 1
        half = where(going, half / 8, half)
    for i in range(n):
        change[i] = offset[i]
    # Where a mode grows, the filter would amplify; the fastest modes need none.
    factorise_shorter(fluid, 2 * span, half, asked)
    relax(fluid, change)
    share = 1.0
    for i in range(n):
        offset[i] = where(asked, offset[i] - change[i], 0.0)
        if fluid.counted[i]:
            share = where(state[i] > fewest, min(share, state[i] / abs(offset[i])), share)
    for i in range(n):
        offset[i] *= share
    return offset
