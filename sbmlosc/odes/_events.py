"""SBML events, for the ODE and the jump process alike: triggers, delays, priorities, persistence."""

import math

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._kernels import address_of, helper, subroutine
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._random import uniform_from
from sbmlosc.codegen._routine import Routine, Tape, from_python, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network

QUEUE_LENGTH = 10_000
MAX_CASCADE = 100_000

# Columns of `Events.flags` and `Events.assignments`.
_PERSISTENT, _FROM_TRIGGER, _RANKED, _INITIALLY, _FIRST, _END, _FLAGS = range(7)
_TARGET, _ROUNDED = range(2)
_ENDLESS, _QUEUE_FULL, _BAD_DELAY = 1, 2, 3


class Events(Struct):
    """The events of a system, and those that wait to fire in one run."""

    fire: int
    count: int
    # Its outputs: triggers, delays, priorities; then each assignment's value and the factor that
    # turns it into a stored value.
    program: Routine
    flags: Indices
    assignments: Indices
    triggered: Indices
    # The run's (time, *state), and the four words of its random stream.
    inputs: Reals
    stream: Reals
    # One row for each waiting event: when it is due, which it is, and the values to assign.
    queue: Reals
    width: int
    waiting: int
    due: float
    fired: int
    # Whether to return after each event, and how many have fired in a row.
    singly: int
    cascade: int
    last_fired: Reals
    ties: int
    fault: int
    culprit: int


def _tables(network: Network, counts: bool) -> tuple[Tape, np.ndarray, np.ndarray]:
    lower = StateLowering(network, counts=counts)
    events, zero = network.events, lower.graph.literal(0.0)
    outputs = [lower.truth(event.trigger) for event in events]
    outputs += [zero if event.delay is None else lower(event.delay) for event in events]
    outputs += [zero if event.priority is None else lower(event.priority) for event in events]
    flags, assignments = [], list[tuple[int, bool]]()
    for event in events:
        span = len(assignments), len(assignments) + len(event.assignments)
        traits = event.persistent, event.values_from_trigger, event.priority is not None
        flags.append((*traits, event.initially_true, *span))
        for name, value in event.assignments.items():
            target = network.quantities[name]
            counted = counts and target.stored in network.reacting
            outputs += [lower(value), lower(target.per) * (lower.size if counted else 1.0)]
            assignments.append((1 + network.index[target.id], counted))
    return Tape(outputs), np.array(flags, np.int32), np.array(assignments, np.int32)


def new_events(system: System, inputs: np.ndarray, stream: np.ndarray, *, counts: bool) -> Events:
    """For a run at `inputs`. After t = 0, a trigger that holds there has already fired."""
    network = system.network
    if not network.events:
        return Events(due=math.inf)
    tape, flags, assignments = network.memo(("events", counts), lambda: _tables(network, counts))
    width = 2 + max(len(event.assignments) for event in network.events)
    events = Events(
        fire=address_of(_fire, Events),
        count=len(flags),
        program=tape.routine(system),
        flags=flags,
        assignments=assignments,
        triggered=flags[:, _INITIALLY].copy(),
        inputs=inputs,
        stream=stream,
        queue=np.empty((QUEUE_LENGTH, width)),
        width=width,
        last_fired=np.full(len(flags), -math.inf),
    )
    if counts:
        # The triggers are checked after every jump.
        tape.compile(events.program)
    elif inputs[0] > 0:
        from_python(events.program, inputs)()
        events.triggered[:] = events.program.outputs[: events.count] != 0
    return events


def event_error(network: Network, events: Events, time: float) -> SolverError:
    problem = {
        _ENDLESS: f"has fired, with others, {MAX_CASCADE:,} times without time moving on",
        _QUEUE_FULL: f"would be one of more than {QUEUE_LENGTH:,} delayed events waiting at once",
        _BAD_DELAY: "has a delay that is negative or not a number",
    }[events.fault]
    return SolverError(f"At t = {time:.6g}, event {network.events[events.culprit].id} {problem}.")


@helper
def reset_events(events: Events) -> None:
    events.waiting = 0
    for event in range(events.count):
        events.triggered[event] = events.flags[event * _FLAGS + _INITIALLY]


@subroutine
def _remove(events: Events, slot: int) -> None:
    events.waiting -= 1
    for at in range(slot * events.width, events.waiting * events.width):
        events.queue[at] = events.queue[at + events.width]


@subroutine
def _capture(events: Events, event: int, slot: int) -> None:
    flags = after(events.flags, event * _FLAGS)
    values = after(events.program.outputs, 3 * events.count)
    for each in range(flags[_FIRST], flags[_END]):
        events.queue[slot * events.width + 2 + each - flags[_FIRST]] = values[2 * each]


@helper
def _update_queue(events: Events, time: float) -> None:
    values, queue, width = events.program.outputs, events.queue, events.width
    for event in range(events.count):
        now, persistent = values[event] != 0, events.flags[event * _FLAGS + _PERSISTENT]
        if now and not events.triggered[event]:
            delay, slot = values[events.count + event], events.waiting
            if slot == QUEUE_LENGTH or not delay >= 0:
                events.fault, events.culprit = _QUEUE_FULL if delay >= 0 else _BAD_DELAY, event
                return
            queue[slot * width], queue[slot * width + 1] = time + delay, event
            _capture(events, event, slot)
            events.waiting += 1
        elif events.triggered[event] and not now and not persistent:
            for slot in range(events.waiting - 1, -1, -1):
                if queue[slot * width + 1] == event:
                    _remove(events, slot)
        events.triggered[event] = now


@helper
def _most_urgent(events: Events, time: float) -> int:
    """The due event of highest priority. SBML asks for a fair draw between equal priorities."""
    best, highest, ties = -1, -math.inf, 0
    for slot in range(events.waiting):
        if events.queue[slot * events.width] > time:
            continue
        event = int(events.queue[slot * events.width + 1])
        ranked = events.flags[event * _FLAGS + _RANKED]
        priority = events.program.outputs[2 * events.count + event] if ranked else -math.inf
        if best < 0 or priority > highest:
            best, highest, ties = slot, priority, 1
        elif ranked and priority == highest:
            ties += 1
            events.ties += 1
            if uniform_from(events.stream) * ties < 1:
                best = slot
    return best


@subroutine
def _fire(events: Events) -> int:
    """Fire all that is due at `inputs`, in place, and set `due`. Returns the fault, or 0."""
    inputs = events.inputs
    while True:
        run(events.program, inputs)
        _update_queue(events, inputs[0])
        slot = _most_urgent(events, inputs[0])
        if slot < 0 or events.fault:
            events.cascade = 0
            break
        row = after(events.queue, slot * events.width)
        event = int(row[1])
        flags = after(events.flags, event * _FLAGS)
        events.cascade += 1
        if events.cascade > MAX_CASCADE:
            events.fault, events.culprit = _ENDLESS, event
        if not flags[_FROM_TRIGGER]:
            _capture(events, event, slot)
        for each in range(flags[_FIRST], flags[_END]):
            factor = events.program.outputs[3 * events.count + 2 * each + 1]
            value = row[2 + each - flags[_FIRST]] * factor
            rounded = events.assignments[2 * each + _ROUNDED]
            inputs[events.assignments[2 * each + _TARGET]] = np.rint(value) if rounded else value
        _remove(events, slot)
        events.fired, events.last_fired[event] = events.fired + 1, inputs[0]
        if events.singly:
            break
    events.due = math.inf
    for slot in range(events.waiting):
        events.due = min(events.due, events.queue[slot * events.width])
    return events.fault
