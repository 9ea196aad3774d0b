"""Exact paths in vector lanes, for models with events, rate rules, delays or time in their rates.

Each lane has its own window of time. A signal is a part of a rate or trigger that reads time and no
count, and is bounded once for the window. In the lanes' loop a channel fires at the lower bound of
its rate, which needs no further test. One more channel fires candidates at the gap, the sum of the
distances between the bounds. Only then are the true rates worked out, and each channel gets the
share by which it exceeds its lower bound. So every channel fires at its true rate (Lewis and
Shedler, 1979).

A window ends where an event or a delayed value is due, where a trigger may flip, and at a jump of a
count that a rate rule or a delay reads. It depends on nothing but the run's own past, so neither
does the path.
"""

import math
from functools import partial

import numpy as np

from sbmlosc.codegen._graph import MOVING, TIMED, in_order
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._kernels import call, helper, invoke, kernel, recast
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._routine import Routine, compiled, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.codegen._wide import aligned_zeros
from sbmlosc.odes._events import Events, event_error, new_events, reset_events
from sbmlosc.odes._past import signals_of
from sbmlosc.odes._right_hand_side import starting_scales
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._features import Feature
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, has_halted, is_valid, move_time, record
from sbmlosc.stochastic._siphons import inputs_of
from sbmlosc.stochastic.methods._curves import RTOL, Curves
from sbmlosc.stochastic.methods._delayed import Queues, deliver, make_room, new_queues, post
from sbmlosc.stochastic.methods._lanes import Bounded, CompiledLoop, lane_loop, step_lanes
from sbmlosc.stochastic.methods._traits import Method, Workload, slow_steps

_FIRST_WINDOW, _MOST_TINY_WINDOWS = 1e-3, 100_000
# A new window costs about as much as a candidate, so the best holds about one. It may hold this many.
_MOST_CANDIDATES = 3.0
_MOST_GROWTH = 8.0
# Attending to a lane takes about as long as this many steps of all.
_STEPS_IN_A_VISIT = 4
# Before a lane's box: the next window's length, the jumps before this one, the waiting events, and
# how many windows in a row have had no room for a jump.
_LENGTH, _OPENED, _WAITING, _TINY = range(-4, 0)
# The curves' error follows the window's end.
_ERROR = 1
_GO_ON = -1


@once_for_channels
class _Programs:
    """Over a box: the inputs of `curves`, the outputs of `signals`, and the states of the triggers."""

    def __init__(self, system: System) -> None:
        network, process = system.network, process_of(system)
        lower, graph = process.propensities.lower, process.propensities.lower.graph
        self.curves = curves = Curves(system)
        rates = curves.along(process.propensities.rates)
        triggers = curves.along([lower.truth(event.trigger) for event in network.events])
        watched = {k: trigger for k, trigger in enumerate(triggers) if trigger.depends & MOVING}
        nodes = in_order([*rates, *watched.values()], lambda node: node.depends & MOVING)
        signals = [node for node in nodes if node.depends & (TIMED | MOVING) == TIMED]
        read = inputs_of(curves.rules) | set(signals_of(system, counts=True)[0].tolist())
        # The counts that must stay as they are throughout a window.
        self.held = sorted(index for index in read if index >= 0 and process.counted[index])
        held = [lower.inputs[index] for index in self.held]
        window = {lower.time: Range(lower.time, graph.input(1 + len(lower.inputs)))}
        self.signals = Program([*(end for each in enclose(signals, window) for end in each), *held])
        self.size = curves.tolerances.stop + len(self.signals.outputs) + len(triggers)
        slots = map(graph.input, range(curves.tolerances.stop, self.size))
        ranges = {signal: Range(next(slots), next(slots)) for signal in signals}
        changes, states = [count - next(slots) for count in held], list(slots)
        for k, (low, high) in zip(watched, enclose([*watched.values()], ranges), strict=True):
            changes.append(low + high - 2.0 * states[k])

        self.timed = [channel for channel, rate in enumerate(rates) if rate.depends & TIMED]
        bounds, sure, signs = enclose(rates, ranges), list(rates), Bounded.plain(process).signs
        for channel in self.timed:
            low, signs[channel] = bounds[channel]
            sure[channel] = graph.select(graph.apply("lt", 0.0, low), low, 0.0)
        # Where a bound is below 0 this is more than is needed, so that a negative rate is found.
        gap = graph.sum(bounds[channel].high - bounds[channel].low for channel in self.timed)
        self.bounded = Bounded(
            rates=[*sure, gap] if self.timed else sure,
            signs=[*signs, None] if self.timed else signs,
            changes=[graph.sum(graph.apply("abs", each) for each in changes)] if changes else [],
            windowed=True,
        )
        self.gap = Program([gap])
        # The gap, then the true rate and the lower bound of each timed channel.
        self.shares = Program([gap, *(each[j] for j in self.timed for each in (rates, sure))])
        # How many triggers may flip in the window.
        unsure = (each for each in enclose(triggers, window) if each.low is not each.high)
        self.flips = Program([graph.sum(graph.apply("abs", high - low) for low, high in unsure)])


class _Windows(Struct):
    fit: Routine
    values: Routine
    signals: Routine
    gap: Routine
    flips: Routine
    shares: Routine
    # Each lane's inputs to those, their number, and where the window's end and the signals are.
    boxes: Reals
    size: int
    end: int
    first_signal: int
    # The variables under rate rules, and the codes of the timed channels.
    ruled: Indices
    rules: int
    codes: Reals
    timed: int
    delays: Queues
    events: Events
    # Each lane's share of these is handed to the events in turn.
    queues: Reals
    queue_size: int
    triggered: Indices


@helper
def _box(windows: _Windows, lane: int) -> Reals:
    return after(windows.boxes, lane * (windows.size - _LENGTH) - _LENGTH)


@helper
def _value(function: Routine, box: Reals) -> float:
    """The first output, or 0 if there is nothing to work out."""
    if not function.address:
        return 0.0
    run(function, box)
    return function.outputs[0]


@helper
def _fill(function: Routine, box: Reals, first: int) -> None:
    if function.address:
        call(function.address, box, function.registers, after(box, first), 0)


@helper
def _next_float(time: float) -> float:
    return recast(recast(time) + 1)


@helper
def _may_flip(windows: _Windows, box: Reals, end: float) -> bool:
    box[windows.end] = end
    return _value(windows.flips, box) != 0


@helper
def _before_flip(windows: _Windows, box: Reals, shortest: float, end: float) -> float:
    """The latest time up to `end` before which no trigger can flip, or 0 if not even `shortest`."""
    if not _may_flip(windows, box, end):
        return end
    if _may_flip(windows, box, shortest):
        return 0.0
    safe, middle = shortest, 0.5 * (shortest + end)
    while safe < middle < end:
        if _may_flip(windows, box, middle):
            end = middle
        else:
            safe = middle
        middle = 0.5 * (safe + end)
    return safe


@helper
def _shortened(box: Reals, length: float, shortest: float, end: float) -> float:
    """An earlier end, or 0 if there is none."""
    box[_LENGTH] = length
    return max(min(box[0] + length, np.nextafter(end, 0.0)), shortest) * (end > shortest)


@helper
def _fit(windows: _Windows, box: Reals, shortest: float, due: float) -> float:
    """Put a window's curves and bounds in the box. Returns its end, or 0 if even the shortest fails."""
    time, longest = box[0], math.inf
    end = max(min(time + box[_LENGTH], due), shortest)
    while windows.rules:
        box[windows.end] = end
        _fill(windows.fit, box, windows.end + _ERROR)
        error = box[windows.end + _ERROR]
        longest = (end - time) * (0.8 * error ** (-1 / 3) if error < 512 else 0.1)
        if error <= 1:
            break
        end = _shortened(box, longest, shortest, end)
        if not end:
            return 0.0
    last = _before_flip(windows, box, shortest, end)
    # The flip itself must be reached on this curve, since the next might round it away again.
    end = _next_float(last) if last < end else end
    while last:
        box[windows.end], span = last, last - time
        _fill(windows.signals, box, windows.first_signal)
        candidates = span * _value(windows.gap, box)
        if candidates * _MOST_GROWTH**2 <= 1:
            box[_LENGTH] = min(max(box[_LENGTH], _MOST_GROWTH * span), 64 * last, longest)
            return end
        if candidates <= _MOST_CANDIDATES:
            box[_LENGTH] = min(span / math.sqrt(candidates), longest)
            return end
        end = last = _shortened(box, 0.5 * span, shortest, last)
    return 0.0


@helper
def _place(runs: RunState, windows: _Windows, lane: int, time: float) -> None:
    """Put the variables under rate rules where their curves have them at this time."""
    box = _box(windows, lane)
    box[0] = time
    _value(windows.values, box)
    for k in range(windows.rules):
        runs.table[rows.STATE + windows.ruled[k], lane] = windows.values.outputs[k]


@helper
def _record(runs: RunState, windows: _Windows, lane: int, until: float) -> bool:
    while runs.table[rows.STOP, lane] < until:
        _place(runs, windows, lane, runs.table[rows.STOP, lane])
        if record(runs, lane, _next_float(abs(runs.table[rows.STOP, lane]))):
            return True
    return False


@helper
def _gather(runs: RunState, windows: _Windows, lane: int) -> Reals:
    box = _box(windows, lane)
    for position in range(windows.end):
        box[position] = runs.table[rows.TIME + position, lane]
    return box


@helper
def _fire(runs: RunState, windows: _Windows, lane: int) -> int:
    """Fire what is due at the box's time and state."""
    table, box, events = runs.table, _box(windows, lane), windows.events
    events.inputs, events.waiting = box, int(box[_WAITING])
    events.queue = after(windows.queues, lane * windows.queue_size)
    events.triggered = after(windows.triggered, lane * events.count)
    if table[rows.FRESH, lane]:
        reset_events(events)
    for word in range(4):
        events.stream[word] = table[word, lane]
    fault = invoke(events.fire, events)
    for word in range(4):
        table[word, lane] = events.stream[word]
    for k in range(events.count):
        box[windows.size - events.count + k] = events.triggered[k]
    for position in range(1, windows.end):
        table[rows.TIME + position, lane] = box[position]
    box[_WAITING] = events.waiting
    move_time(runs, lane, box[0])
    return fault


@helper
def _has_valid_shares(runs: RunState, windows: _Windows, lane: int, total: float) -> bool:
    _value(windows.shares, _box(windows, lane))
    lowest = 0.0
    for k in range(windows.timed):
        rate = windows.shares.outputs[1 + 2 * k]
        lowest, total = min(lowest, rate), total + rate
    return is_valid(runs, lane, lowest, total)


@helper
def _open(runs: RunState, loop: CompiledLoop, windows: _Windows, lane: int) -> int:
    """Drop the lane's proposal, do what is due, and open a window. If its run ends, so for the next."""
    table, box, delays = runs.table, _box(windows, lane), windows.delays
    while table[rows.LIVE, lane]:
        time = table[rows.TIME, lane]
        if table[rows.FRESH, lane]:
            box[_LENGTH], box[_TINY] = _FIRST_WINDOW, 0
        else:
            _place(runs, windows, lane, time)
        # The proposal has seen this draw.
        uniform(table, lane)
        due = deliver(delays, table, lane, time)
        _gather(runs, windows, lane)
        if windows.events.count and _fire(runs, windows, lane):
            return rows.BAD_EVENT
        table[rows.FRESH, lane] = 0.0
        if has_halted(runs, lane):
            record(runs, lane, math.inf)
            continue
        runs.lanes[rows.STEPS, lane] += 1
        shortest = max(_next_float(time), 1e-30)
        end = _fit(windows, box, shortest, post(delays, table, lane, min(due, windows.events.due)))
        # With no window, a flip or a pole lies between two neighbouring floats. Step over it.
        box[windows.end], box[_TINY] = end, 0 if end else box[_TINY] + 1
        if box[_TINY] > _MOST_TINY_WINDOWS or not box[windows.end + _ERROR] < math.inf:
            return rows.STALLED
        if box[_TINY] > 1 and not _has_valid_shares(runs, windows, lane, 0.0):
            return rows.BAD_RATE
        if end or not _record(runs, windows, lane, shortest):
            for row in range(windows.size - windows.end):
                loop.windows[row * loop.width + lane] = box[windows.end + row]
            box[_OPENED] = runs.lanes[rows.JUMPS, lane]
            _stand_still(runs, loop, lane, time if end else shortest)
            break
    return _GO_ON


@helper
def _stand_still(runs: RunState, loop: CompiledLoop, lane: int, until: float) -> None:
    """Let the lane's next step move its time alone. The loop counts every step as a jump."""
    runs.table[rows.NEXT, lane], runs.table[rows.CHOSEN, lane] = until, recast(loop.still)
    runs.lanes[rows.JUMPS, lane] -= 1


@helper
def _resolve(runs: RunState, loop: CompiledLoop, windows: _Windows, lane: int) -> int:
    """Turn a proposed candidate into the jump of a timed channel, or into none."""
    table, box = runs.table, _gather(runs, windows, lane)
    box[0] = arrival = table[rows.NEXT, lane]
    if not _has_valid_shares(runs, windows, lane, table[rows.TOTAL, lane]):
        move_time(runs, lane, arrival)
        return rows.BAD_RATE
    gap = windows.shares.outputs[0]
    # The counts may have grown far beyond those for which the window was fitted.
    if gap * (box[windows.end] - arrival) > 4 * _MOST_CANDIDATES:
        loop.windows[lane] = box[windows.end] = arrival
    # The proposal has seen the first draw.
    uniform(table, lane)
    height = gap * uniform(table, lane)
    for k in range(windows.timed):
        height -= windows.shares.outputs[1 + 2 * k] - windows.shares.outputs[2 + 2 * k]
        if height < 0:
            table[rows.CHOSEN, lane] = windows.codes[k]
            return _GO_ON
    _stand_still(runs, loop, lane, arrival)
    return _GO_ON


@helper
def _attend(runs: RunState, loop: CompiledLoop, windows: _Windows, lane: int) -> int:
    table, box = runs.table, _box(windows, lane)
    total, end = table[rows.TOTAL, lane], box[windows.end]
    if table[rows.FRESH, lane] or not end or (total == 0 and has_halted(runs, lane)):
        pass
    elif not total < math.inf:
        # Something watched has changed, or the bounds have failed. A new window mends no bad rate.
        if runs.lanes[rows.JUMPS, lane] == box[_OPENED]:
            return rows.BAD_RATE
    elif not is_valid(runs, lane, table[rows.LOWEST, lane], total):
        return rows.BAD_RATE
    else:
        arrival = min(table[rows.NEXT, lane], end) if total > 0 else end
        if not _record(runs, windows, lane, arrival):
            if arrival < end:
                is_candidate = recast(table[rows.CHOSEN, lane]) == loop.still
                return _resolve(runs, loop, windows, lane) if is_candidate else _GO_ON
            move_time(runs, lane, end)
    return _open(runs, loop, windows, lane)


@kernel
def _advance(runs: RunState, loop: CompiledLoop, windows: _Windows, steps: int) -> int:
    table, waiting = runs.table, 0
    for lane in range(loop.width):
        waiting |= (table[rows.FRESH, lane] != 0) << lane
    while True:
        while waiting:
            lane, waiting = rows.next_lane(waiting)
            steps -= _STEPS_IN_A_VISIT
            outcome = _attend(runs, loop, windows, lane)
            if outcome == rows.BAD_RATE:
                _place(runs, windows, lane, table[rows.TIME, lane])
            if outcome != _GO_ON:
                runs.status[rows.FAULTY_LANE] = lane
                return outcome
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        if steps <= 0 or windows.delays.is_full:
            return rows.PAUSED
        taken, waiting = step_lanes(runs, loop, steps, True)
        steps -= taken


def _engine(job: Job, count: int) -> Engine:
    system, network, programs = job.system, job.system.network, _Programs(job.system)
    loop = lane_loop(job, count, programs.bounded)
    width, end, curves = loop.width, 1 + len(network.variables), programs.curves
    loop.windows = aligned_zeros(programs.size - end, width)

    def function(program: Program) -> Routine:
        is_zero = all(output.equals(0) for output in program.outputs)
        return Routine(outputs=np.zeros(1)) if is_zero else compiled(program, system)

    boxes = np.zeros((width, programs.size - _LENGTH))
    boxes[:, -_LENGTH:][:, curves.tolerances] = 1e-3 * RTOL * starting_scales(system)[curves.ruled]
    events = new_events(system, boxes, np.zeros(4), counts=True)
    queue_size = events.queue.size if network.events else 0
    windows = _Windows(
        fit=function(curves.fit),
        values=function(curves.values),
        signals=function(programs.signals),
        gap=function(programs.gap),
        flips=function(programs.flips),
        shares=function(programs.shares),
        boxes=boxes,
        size=programs.size,
        end=end,
        first_signal=curves.tolerances.stop,
        ruled=np.array(curves.ruled, dtype=np.int32),
        rules=len(curves.ruled),
        codes=loop.codes[programs.timed],
        timed=len(programs.timed),
        delays=new_queues(system, width),
        events=events,
        queues=np.empty(width * queue_size),
        queue_size=queue_size,
        triggered=np.zeros(width * events.count, dtype=np.int32),
    )

    def advance(runs: RunState, steps: int) -> int:
        make_room(windows.delays)
        return _advance(runs, loop, windows, steps)

    return Engine(width, _prices(system), advance, partial(event_error, network, events))


def _prices(system: System) -> tuple[float, float]:
    """Of a jump and of a window."""
    programs = _Programs(system)
    jump, fit = programs.bounded.price(process_of(system)), programs.curves.fit
    window = 300 if system.network.reads_time or system.network.events else 120
    # What leaving the loop adds to each jump, at a few thousand jumps a cycle.
    leaving = 3.0 if programs.timed else 1.0
    return jump + leaving, window + 0.5 * len(fit.steps) + 30 * slow_steps(fit, system)


def _cost(load: Workload) -> float:
    system, programs = load.process.system, _Programs(load.process.system)
    rates = np.nan_to_num(np.abs(load.process.rates_at_counts(0.0, load.counts))).mean(axis=0)
    closing = abs(load.process.jumps[programs.held]).sum(axis=0) > 0
    # A delayed change ends a second window when it is due. Stiff rules need windows of their own.
    windows = load.jump_rate * rates[closing].sum() / max(rates.sum(), 1e-300)
    windows *= 2 if system.network.lagged else 1
    windows += 2 * programs.curves.stiffness(system, load.counts)
    return float(np.dot(_prices(system), (load.jump_rate, windows)))


_HANDLED = set(Feature) - {Feature.FAST, Feature.UNBOUNDED}
THINNING = Method("thinning", _engine, _cost, handles=_HANDLED)
