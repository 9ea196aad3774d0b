"""Rejection sampling with composition, for large networks. Exact.

Each count has a range around it, and each rate has bounds that hold while the counts stay in their
ranges. Bounds change only when a count leaves its range, and only for the channels that read it.
Channels are grouped by the power of two above their upper bound, so picking one does not take longer
in a larger network. V. H. Thanh, R. Zunino and C. Priami (2017), IEEE/ACM TCBB 14, 657.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._kernels import call, helper, kernel, recast
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._shapes import Shapes
from sbmlosc.codegen._system import System
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, has_halted, is_valid, jump, record
from sbmlosc.stochastic.methods._traits import Method, once_for_channels

# Group g holds upper bounds below 2 ** (g - _UNIT_GROUP). Group 0 holds zeros, and is never picked.
_GROUPS, _UNIT_GROUP = 200, 100
_MOST_TRIALS = 16

_PRICE = 130


class _Groups(NamedTuple):
    rate_address: int
    rate_constants: np.ndarray
    rate_table: np.ndarray
    rate_offsets: np.ndarray
    bound_address: int
    bound_constants: np.ndarray
    bound_table: np.ndarray
    bound_offsets: np.ndarray
    # The channels that read each variable.
    reader_offsets: np.ndarray
    readers: np.ndarray
    # Row 0 receives a channel's bounds; row 1 + i is the range of variable i.
    ranges: np.ndarray
    # Variables whose range is a single point, because the laws that read them cannot be bounded.
    pinned: np.ndarray
    bounds: np.ndarray
    # Each channel's group, and its place among the members.
    places: np.ndarray
    members: np.ndarray
    sizes: np.ndarray
    capacities: np.ndarray
    # The weight of all lower groups.
    starts: np.ndarray
    # The lowest and the highest group in use.
    span: np.ndarray


@helper
def _set_range(groups: _Groups, variable: int, count: float) -> None:
    reach = 0.0 if groups.pinned[variable] else np.floor(min(0.25 * count, 4.0 + 0.08 * count))
    groups.ranges[1 + variable, 0], groups.ranges[1 + variable, 1] = count - reach, count + reach


@helper
def _rebound(groups: _Groups, channel: int) -> bool:
    """Bring a channel's bounds and group up to date. False if the bounds are of no use."""
    offset = groups.bound_offsets[channel]
    call(groups.bound_address, groups.ranges, groups.bound_constants, groups.bound_table, offset)
    low, high = groups.ranges[0, 0], groups.ranges[0, 1]
    usable = low >= 0 and high < groups.capacities[-1]
    groups.bounds[channel, 0], groups.bounds[channel, 1] = low, high
    group = max((recast(high) >> 52) - 1022 + _UNIT_GROUP, 1) if usable and high > 0 else 0
    old, place = groups.places[channel, 0], groups.places[channel, 1]
    if group != old:
        groups.sizes[old] -= 1
        last = groups.members[old, groups.sizes[old]]
        groups.members[old, place], groups.places[last, 1] = last, place
        groups.members[group, groups.sizes[group]] = channel
        groups.places[channel, 0], groups.places[channel, 1] = group, groups.sizes[group]
        groups.sizes[group] += 1
        if group:
            groups.span[0], groups.span[1] = min(groups.span[0], group), max(groups.span[1], group)
    return usable


@kernel
def _pin(runs: RunState, groups: _Groups, channel: int, total: float) -> bool:
    """Shrink the ranges that a channel reads to points. False if its very rate is bad."""
    offsets = groups.rate_offsets
    end = offsets[channel + 1] if channel + 1 < len(offsets) else len(groups.rate_table)
    for entry in range(offsets[channel] + 2, end):
        variable = groups.rate_table[entry] - 2
        groups.pinned[variable] = True
        _set_range(groups, variable, runs.table[rows.STATE + variable, 0])
    if _rebound(groups, channel):
        return True
    rate = groups.bounds[channel, 1]
    return rate <= 0 and is_valid(runs, 0, rate, total)


@helper
def _total(groups: _Groups) -> float:
    span, total = groups.span, 0.0
    while span[1] >= span[0] and not groups.sizes[span[1]]:
        span[1] -= 1
    while span[1] >= span[0] and not groups.sizes[span[0]]:
        span[0] += 1
    for group in range(span[0], span[1] + 1):
        groups.starts[group] = total
        total += groups.sizes[group] * groups.capacities[group]
    return total


@kernel
def _begin(runs: RunState, groups: _Groups) -> bool:
    """Forget the last run, whose order of members would otherwise shape this one's path."""
    channels = len(groups.bounds)
    for group in range(_GROUPS):
        groups.sizes[group] = 0 if group else channels
    groups.span[0], groups.span[1] = _GROUPS, 0
    for channel in range(channels):
        groups.members[0, channel] = groups.places[channel, 1] = channel
        groups.places[channel, 0] = 0
    for variable in range(len(runs.start)):
        groups.pinned[variable] = False
        _set_range(groups, variable, runs.start[variable])
    for channel in range(channels):
        if not (_rebound(groups, channel) or _pin(runs, groups, channel, 0.0)):
            return False
    runs.table[rows.FRESH, 0] = 0.0
    return True


@helper
def _trial(groups: _Groups, table: np.ndarray, total: float) -> int:
    """A channel picked in proportion to its rate, or -1. One draw gives group, member and height."""
    target, group = uniform(table, 0) * total, np.uint64(groups.span[0])
    # Counting, not searching, leaves the processor no branch to guess.
    for higher in range(group + np.uint64(1), np.uint64(groups.span[1] + 1)):
        group += np.uint64(target >= groups.starts[higher])
    target -= groups.starts[group]
    capacity = groups.capacities[group]
    place = np.uint64(min(int(target / capacity), groups.sizes[group] - 1))
    channel, height = groups.members[group, place], target - place * capacity
    if height < groups.bounds[channel, 0]:
        return channel
    if height >= groups.bounds[channel, 1]:
        return -1
    values, offset = table[rows.CHOSEN :], groups.rate_offsets[channel]
    call(groups.rate_address, values, groups.rate_constants, groups.rate_table, offset)
    return channel if height < table[rows.CHOSEN, 0] else -1


@kernel
def _advance(runs: RunState, groups: _Groups, steps: int) -> int:
    table, total = runs.table, _total(groups)
    for _ in range(steps):
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        if table[rows.FRESH, 0]:
            if not _begin(runs, groups):
                return rows.BAD_RATE
            total = _total(groups)
        if total == 0 or has_halted(runs, 0):
            record(runs, 0, math.inf)
            continue
        # Every trial takes an exponential time, and their sum needs one logarithm.
        channel, product = -1, 1.0
        for _ in range(_MOST_TRIALS):
            product *= uniform(table, 0)
            channel = _trial(groups, table, total)
            if channel >= 0:
                break
        arrival = table[rows.TIME, 0] - math.log(product) / total
        if arrival > table[rows.STOP, 0] and record(runs, 0, arrival):
            continue
        if channel < 0:
            rows.move_time(runs, 0, arrival)
            continue
        jump(runs, channel, arrival)
        first, end = runs.jump_offsets[channel], runs.jump_offsets[channel + 1]
        for entry in range(first, end):
            variable = runs.jump_rows[entry]
            count = table[rows.STATE + variable, 0]
            if groups.ranges[1 + variable, 0] <= count <= groups.ranges[1 + variable, 1]:
                continue
            _set_range(groups, variable, count)
            for at in range(groups.reader_offsets[variable], groups.reader_offsets[variable + 1]):
                reader = groups.readers[at]
                if not (_rebound(groups, reader) or _pin(runs, groups, reader, total)):
                    return rows.BAD_RATE
            total = _total(groups)
    return rows.PAUSED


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
    return (
        Shapes(programs, lambda position: position + 1),
        Shapes(bounds, lambda position: position - first + 2),
        np.cumsum([0, *map(len, readers)]).astype(np.uint32),
        np.array([channel for each in readers for channel in each], dtype=np.uint32),
    )


def _engine(job: Job, count: int) -> Engine:
    system, process = job.system, process_of(job.system)
    rates, bounds, *readers = _compile(system)
    constants = system.memo(rates, lambda: [s.constants(system.value) for s in (rates, bounds)])
    variables, channels = process.jumps.shape
    groups = _Groups(
        *(rates.address, constants[0], rates.table, rates.offsets),
        *(bounds.address, constants[1], bounds.table, bounds.offsets),
        reader_offsets=readers[0],
        readers=readers[1],
        ranges=np.zeros((1 + variables, 2)),
        pinned=np.zeros(variables, dtype=np.bool_),
        bounds=np.zeros((channels, 2)),
        places=np.zeros((channels, 2), dtype=np.uint32),
        members=np.empty((_GROUPS, channels), dtype=np.uint32),
        sizes=np.zeros(_GROUPS, dtype=np.int64),
        capacities=2.0 ** (np.arange(_GROUPS) - _UNIT_GROUP),
        starts=np.zeros(_GROUPS),
        span=np.array([_GROUPS, 0]),
    )
    return Engine(1, (_PRICE, 0), lambda runs, steps: _advance(runs, groups, steps))


# The bounds of an iteration would be far too wide.
REJECTION = Method("rejection", _engine, lambda load: _PRICE * load.jump_rate, handles=())
