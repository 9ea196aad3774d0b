"""Rejection sampling with composition, for large networks. Exact.

Each count has a range around it, and each rate has bounds that hold while the counts stay in their
ranges. Bounds change only when a count leaves its range, and only for the channels that read it.
Channels are grouped by the power of two above their upper bound, so picking one does not take longer
in a larger network. V. H. Thanh, R. Zunino and C. Priami (2017), IEEE/ACM TCBB 14, 657.

A branch that the processor cannot predict costs more than a whole trial. So a rate of mass action is
always worked out, a trial that fails makes a jump of size 0, and the time is found only when needed.
"""

import math
from typing import Any

import numpy as np

from sbmlosc.codegen._cache import trailing_zeros
from sbmlosc.codegen._graph import Node, evaluate
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._kernels import helper, kernel, recast, subroutine
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform_pair
from sbmlosc.codegen._shapes import Library, Shapes, run_one
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.codegen._wide import WIDTH, Wides, aligned_zeros, some
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import STATE, RunState, has_halted, is_valid, record
from sbmlosc.stochastic.methods._traits import Method, Workload

# Group g holds upper bounds below 2 ** (g - _UNIT_GROUP). Group 0 holds zeros, and is never picked.
_GROUPS, _UNIT_GROUP = 200, 100
# A channel's links: two rows of the run's table, whether the time of its jump matters, where the rest
# of the jump starts and ends, and the first variables that it changes.
_FIRST, _SECOND, _WATCHED, _REST, _END, _HEAD, _LINKS = 0, 1, 2, 3, 4, 5, 8
# Its numbers: bounds on its rate over the product of those two rows, and its first steps. The rows
# are the counts of mass action, whose bounds are both its constant; or else they hold 1.
_LOW, _HIGH, _STEPS, _NUMBERS = 0, 1, 2, 5
# The logarithm of the least product of draws, which is safely above the least real.
_LEAST_LOG = -600.0
# Nanoseconds for a jump, and for a channel's new bounds. To stop at a jump that matters costs as much
# as some of those.
_PRICES, _STOPPING = (45, 25), 4


class _Groups(Struct):
    channels: int
    rates: Library
    enclosures: Library
    # The run's table, and the channels that read each variable.
    table: Reals
    reader_offsets: Indices
    readers: Indices
    # Pairs: the first receives a channel's bounds, and pair 1 + i is the range of variable i.
    ranges: Reals
    # Variables whose range is a single point, because the laws that read them cannot be bounded.
    pinned: Indices
    # What a trial reads of its channel lies together.
    links: Indices
    numbers: Reals
    jump_rows: Indices
    jump_steps: Reals
    # Each channel's group, and its place among the members.
    places: Indices
    members: Indices
    sizes: Indices
    capacities: Reals
    # The groups in use, the weight above each from the top down, the same in rows, and that of all.
    lowest: int
    highest: int
    starts: Reals
    wide_starts: Wides
    total: float
    # Each trial takes an exponential time. This is the product of their draws since the run's TIME.
    product: float


@helper
def _reach(count: Any) -> Any:
    return np.floor(np.minimum(0.25 * count, 4.0 + 0.08 * count))


@helper
def _set_range(groups: _Groups, variable: int) -> None:
    count = groups.table[STATE + variable]
    reach = 0.0 if groups.pinned[variable] else _reach(count)
    groups.ranges[2 * variable + 2], groups.ranges[2 * variable + 3] = count - reach, count + reach


@helper
def _is_outside(ranges: Reals, variable: int, count: float) -> bool:
    return (count < ranges[2 * variable + 2]) | (count > ranges[2 * variable + 3])


@subroutine
def _rebound(groups: _Groups, channel: int) -> bool:
    """Bring a channel's bounds and group up to date. False if the bounds are of no use."""
    low = run_one(groups.enclosures, channel, groups.ranges)
    high, places, sizes = groups.ranges[1], groups.places, groups.sizes
    usable = low >= 0 and high < groups.capacities[_GROUPS - 1]
    if groups.links[_LINKS * channel + _FIRST] < STATE:
        numbers = after(groups.numbers, _NUMBERS * channel)
        numbers[_LOW], numbers[_HIGH] = low, high
    group = max((recast(high) >> 52) - 1022 + _UNIT_GROUP, 1) if usable and high > 0 else 0
    old, place = places[2 * channel], places[2 * channel + 1]
    if group != old:
        sizes[old] -= 1
        last = groups.members[old * groups.channels + sizes[old]]
        groups.members[old * groups.channels + place], places[2 * last + 1] = last, place
        groups.members[group * groups.channels + sizes[group]] = channel
        places[2 * channel], places[2 * channel + 1] = group, sizes[group]
        sizes[group] += 1
        if group:
            groups.lowest, groups.highest = min(groups.lowest, group), max(groups.highest, group)
    return usable


@subroutine
def _pin(runs: RunState, groups: _Groups, channel: int) -> bool:
    """Shrink the ranges that a channel reads to points. False if its very rate is bad."""
    for entry in range(groups.rates.offsets[channel] + 2, groups.rates.offsets[channel + 1]):
        variable = groups.rates.table[entry] - 2
        groups.pinned[variable] = True
        _set_range(groups, variable)
    if _rebound(groups, channel):
        return True
    return groups.ranges[1] <= 0 and is_valid(runs, 0, groups.ranges[1], groups.total)


@subroutine
def _weigh(groups: _Groups) -> None:
    while groups.highest >= groups.lowest and not groups.sizes[groups.highest]:
        groups.highest -= 1
    while groups.highest >= groups.lowest and not groups.sizes[groups.lowest]:
        groups.lowest += 1
    total, count = 0.0, max(groups.highest + 1 - groups.lowest, 0)
    for k in range(count):
        groups.starts[k] = total
        total += groups.sizes[groups.highest - k] * groups.capacities[groups.highest - k]
    for k in range(2 * WIDTH):
        groups.starts[count + k] = math.inf
    groups.total = total


@subroutine
def _begin(runs: RunState, groups: _Groups) -> bool:
    """Forget the last run, whose order of members would otherwise shape this one's path."""
    for group in range(_GROUPS):
        groups.sizes[group] = 0 if group else groups.channels
    groups.lowest, groups.highest, groups.total, groups.product = _GROUPS, 0, 0.0, 1.0
    for channel in range(groups.channels):
        groups.members[channel], groups.places[2 * channel + 1] = channel, channel
        groups.places[2 * channel] = 0
    for variable in range(len(runs.start)):
        groups.pinned[variable] = False
        _set_range(groups, variable)
    for channel in range(groups.channels):
        if not (_rebound(groups, channel) or _pin(runs, groups, channel)):
            return False
    _weigh(groups)
    runs.table[rows.FRESH, 0] = 0.0
    return True


@helper
def _trial(groups: _Groups, target: float) -> tuple[int, bool]:
    """A channel, and whether it fires. One draw below the total gives group, member and height."""
    table, starts = groups.table, groups.wide_starts
    rank = trailing_zeros(~(some(starts[0] <= target) | some(starts[1] <= target) << WIDTH)) - 1
    while groups.starts[rank + 1] <= target:
        rank += 1
    group, target = groups.highest - rank, target - groups.starts[rank]
    inverse = recast((1023 + _UNIT_GROUP - group) << 52)
    place = min(int(target * inverse), groups.sizes[group] - 1)
    channel = groups.members[group * groups.channels + place]
    links = after(groups.links, _LINKS * channel)
    numbers = after(groups.numbers, _NUMBERS * channel)
    height = target - place * groups.capacities[group]
    product = table[links[_FIRST]] * table[links[_SECOND]]
    fires = height < numbers[_LOW] * product
    if fires != (height < numbers[_HIGH] * product):
        fires = height < run_one(groups.rates, channel, after(table, rows.CHOSEN))
    return channel, fires


@helper
def _add(state: Reals, ranges: Reals, variable: int, step: float) -> bool:
    count = state[variable] + step
    state[variable] = count
    return _is_outside(ranges, variable, count)


@helper
def _jump(groups: _Groups, channel: int, fires: bool) -> bool:
    """True if a count has left its range, or the time of this jump matters."""
    links = after(groups.links, _LINKS * channel)
    numbers = after(groups.numbers, _NUMBERS * channel)
    state, ranges, matters = after(groups.table, STATE), groups.ranges, links[_WATCHED] != 0
    for k in range(_LINKS - _HEAD):
        matters |= _add(state, ranges, links[_HEAD + k], fires * numbers[_STEPS + k])
    for entry in range(links[_REST], links[_END]):
        matters |= _add(state, ranges, groups.jump_rows[entry], fires * groups.jump_steps[entry])
    return matters & fires


@subroutine
def _trials(groups: _Groups, least: float, steps: int) -> tuple[int, int, int, float]:
    """Go on until a jump matters, or the next draw would take the product below `least`.

    Returns the trials, the jumps, the channel whose jump matters or -1, and that product or 0.
    """
    table, product, trials, jumps, channel, late = groups.table, groups.product, 0, 0, -1, 0.0
    # Read from memory each time, the stream would have to wait for the counts to be stored.
    words = table[0], table[1], table[2], table[3]
    while trials < steps:
        draws = uniform_pair(*words)
        if product * draws[0] < least:
            late = product * draws[0]
            break
        tried, fires = _trial(groups, draws[1] * groups.total)
        words, product, trials, jumps = draws[2:], product * draws[0], trials + 1, jumps + fires
        if _jump(groups, tried, fires):
            channel = tried
            break
    table[0], table[1], table[2], table[3] = words
    groups.product = product
    return trials, jumps, channel, late


@helper
def _follow(runs: RunState, groups: _Groups, channel: int) -> bool:
    """Bring the bounds up to date after a jump. False at a bad rate."""
    for entry in range(runs.jump_offsets[channel], runs.jump_offsets[channel + 1]):
        variable = groups.jump_rows[entry]
        if _is_outside(groups.ranges, variable, groups.table[STATE + variable]):
            _set_range(groups, variable)
            first, end = groups.reader_offsets[variable], groups.reader_offsets[variable + 1]
            runs.lanes[rows.STEPS, 0] += end - first
            for at in range(first, end):
                reader = groups.readers[at]
                if not (_rebound(groups, reader) or _pin(runs, groups, reader)):
                    return False
            _weigh(groups)
    return True


@kernel
def _advance(runs: RunState, groups: _Groups, steps: int) -> int:
    table = groups.table
    while runs.status[rows.ACTIVE] and steps > 0:
        if table[rows.FRESH] and not _begin(runs, groups):
            return rows.BAD_RATE
        if groups.total == 0 or has_halted(runs, 0):
            record(runs, 0, math.inf)
            steps -= 1
            continue
        # Below this product, the next output time may have passed.
        reach = groups.total * (table[rows.TIME] - table[rows.STOP]) * (1 - 1e-9) + 1e-9
        least = math.exp(reach) if reach > _LEAST_LOG else math.exp(_LEAST_LOG)
        trials, jumps, channel, late = _trials(groups, least, steps)
        runs.lanes[rows.JUMPS, 0] += jumps
        steps -= max(trials, 1)
        if late:
            if record(runs, 0, table[rows.TIME] - math.log(late) / groups.total):
                continue
            _, jumps, channel, _ = _trials(groups, 0.0, 1)
            runs.lanes[rows.JUMPS, 0] += jumps
        if late or channel >= 0:
            rows.move_time(runs, 0, table[rows.TIME] - math.log(groups.product) / groups.total)
            groups.product = 1.0
        if channel >= 0:
            runs.lanes[rows.STEPS, 0] += _STOPPING
            rows.log_jump(runs, table[rows.TIME], channel)
            if not _follow(runs, groups, channel):
                return rows.BAD_RATE
    return rows.PAUSED if runs.status[rows.ACTIVE] else rows.DONE


def _mass_action(rate: Node) -> tuple[Node, list[int]]:
    """The constant, and the rows of the one or two counts that it multiplies. Else the rows of 1."""
    constant, counts = rate.graph.literal(1.0), rate
    if rate.op == "mul" and not rate.args[0].depends:
        constant, counts = rate.args
    factors = counts.args if counts.op == "mul" else [counts]
    found = [rows.TIME + each.key for each in factors if each.op == "input"]
    return constant, [*found * (len(found) == len(factors)), rows.LIVE, rows.LIVE][:2]


@once_for_channels
def _compile(system: System) -> tuple[Shapes, Shapes, np.ndarray, np.ndarray]:
    propensities = process_of(system).propensities
    inputs, graph = propensities.lower.inputs, propensities.lower.graph
    first = 1 + len(inputs)
    ranges = {
        node: Range(graph.input(first + 2 * index), graph.input(first + 2 * index + 1))
        for index, node in enumerate(inputs)
    }
    programs = [Program([rate]) for rate in propensities.rates]
    bounds = [Program(each) for each in enclose(propensities.rates, ranges, counts=True)]
    readers: list[list[int]] = [[] for _ in inputs]
    for channel, program in enumerate(programs):
        for position in program.inputs:
            readers[position - 1].append(channel)
    offsets = np.cumsum([0, *map(len, readers)], dtype=np.int32)
    flat = np.array([channel for each in readers for channel in each], dtype=np.int32)
    return Shapes(programs, 1), Shapes(bounds, 2 - first), offsets, flat


def _records(process: Process) -> tuple[np.ndarray, np.ndarray]:
    """The links and numbers of each channel."""
    jumps, (variables, channels), room = process.jumps, process.jumps.shape, _LINKS - _HEAD
    links, numbers = np.zeros((channels, _LINKS), np.int32), np.zeros((channels, _NUMBERS))
    constants = []
    for channel, rate in enumerate(process.propensities.rates):
        constant, links[channel, :_WATCHED] = _mass_action(rate)
        constants.append(constant)
    numbers[:, _LOW] = numbers[:, _HIGH] = evaluate(constants, (), process.system.value)
    links[:, _REST], links[:, _END] = jumps.indptr[:-1] + room, jumps.indptr[1:]
    # A short jump adds 0 to other counts. Always the same one would make each trial wait for the last.
    links[:, _HEAD:] = np.arange(channels * room).reshape(-1, room) % max(variables, 1)
    for k in range(room):
        has = np.diff(jumps.indptr) > k
        entries = jumps.indptr[:-1][has] + k
        links[has, _HEAD + k] = jumps.indices[entries]
        numbers[has, _STEPS + k] = jumps.data[entries]
    return links, numbers


def _watched(job: Job) -> np.ndarray:
    variables = sorted({*sum(job.pairs, ()), *(i for halt in job.halts for i in halt.members)})
    return (abs(process_of(job.system).jumps[variables]).sum(axis=0) > 0) | job.log_jumps


def _engine(job: Job, count: int) -> Engine:
    system, process = job.system, process_of(job.system)
    *shapes, reader_offsets, readers = _compile(system)
    rates, enclosures = system.memo(Library, lambda: [each.library(system) for each in shapes])
    links, numbers = map(np.copy, system.memo(_records, lambda: _records(process)))
    variables, channels = process.jumps.shape
    links[:, _WATCHED] = _watched(job)
    groups = _Groups.with_zeros(
        max(2 * channels, 2 * variables + 2, _GROUPS),
        channels=channels,
        rates=rates,
        enclosures=enclosures,
        reader_offsets=reader_offsets,
        readers=readers,
        links=links,
        numbers=numbers,
        jump_rows=process.jumps.indices.astype(np.int32),
        jump_steps=process.jumps.data,
        members=np.empty((_GROUPS, channels), dtype=np.int32),
        capacities=2.0 ** (np.arange(_GROUPS) - _UNIT_GROUP),
        starts=(starts := aligned_zeros(_GROUPS // WIDTH + 3)),
        wide_starts=starts,
    )

    def advance(runs: RunState, steps: int) -> int:
        groups.table = runs.table
        return int(_advance(runs, groups, steps))

    return Engine(1, _PRICES, advance)


def _cost(load: Workload) -> float:
    """A count that wanders leaves its range after about the square of its reach in changes."""
    process, counts = load.process, load.counts.mean(axis=0)
    rates = np.abs(np.nan_to_num(process.rates_at_counts(0.0, load.counts))).mean(axis=0)
    exits = (process.jumps.power(2) @ rates) / (_reach.py_func(counts.clip(min=0)) + 1) ** 2
    renewals = exits @ (np.diff(_compile(process.system)[2]) + _STOPPING)
    renewals += _STOPPING * rates @ _watched(load.job)
    return float(np.dot(_PRICES, (load.jump_rate, renewals)))


# The bounds of an iteration would be far too wide.
REJECTION = Method("rejection", _engine, _cost, handles=())
