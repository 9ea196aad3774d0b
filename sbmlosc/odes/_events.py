"""SBML events, for the ODE and the jump process alike: triggers, delays, priorities, persistence."""

import math
from typing import NamedTuple

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._graph import Node
from sbmlosc.codegen._kernels import call, helper, kernel
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import uniform
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network

QUEUE_LENGTH = 10_000
MAX_CASCADE = 100_000

# Columns of `Events.flags` and `Events.assignments`.
_PERSISTENT, _FROM_TRIGGER, _RANKED, _INITIALLY, _FIRST, _END = range(6)
_TARGET, _ROUNDED = range(2)
# Entries of `Events.status`.
WAITING, FIRED, TIES, FAULT, CULPRIT = range(5)
_ENDLESS, _QUEUE_FULL, _BAD_DELAY = 1, 2, 3


class Events(NamedTuple):
    """The compiled events of a system, and those that wait to fire in one run."""

    address: int
    constants: np.ndarray
    # The program's outputs: triggers, delays, priorities; then each assignment's value and the
    # factor that turns it into a stored value.
    values: np.ndarray
    flags: np.ndarray
    assignments: np.ndarray
    triggered: np.ndarray
    # One row for each waiting event: when it is due, which it is, and the values to assign.
    queue: np.ndarray
    status: np.ndarray


def _program(network: Network, counts: bool) -> Program:
    lower = StateLowering(network, counts=counts)
    events, zero = network.events, lower.graph.literal(0.0)
    outputs: list[Node] = [lower.truth(event.trigger) for event in events]
    outputs += [zero if event.delay is None else lower(event.delay) for event in events]
    outputs += [zero if event.priority is None else lower(event.priority) for event in events]
    for event in events:
        for name, value in event.assignments.items():
            target = network.quantities[name]
            counted = counts and target.stored in network.reacting
            outputs += [lower(value), lower(target.per) * (lower.size if counted else 1.0)]
    return Program(outputs)


def compile_events(system: System, *, counts: bool) -> Events:
    network = system.network
    program = network.memo(("events", counts), lambda: _program(network, counts))
    flags = []
    assignments: list[tuple[int, bool]] = []
    for event in network.events:
        span = len(assignments), len(assignments) + len(event.assignments)
        ranked = event.priority is not None
        flags.append(
            (event.persistent, event.values_from_trigger, ranked, event.initially_true, *span)
        )
        for target in map(network.quantities.__getitem__, event.assignments):
            rounded = counts and target.stored in network.reacting
            assignments.append((1 + network.index[target.id], rounded))
    widest = max((len(event.assignments) for event in network.events), default=0)
    return Events(
        address=program.quick_address if flags else 0,
        constants=program.constants(system.value),
        values=np.zeros(len(program.outputs)),
        flags=np.array(flags, dtype=np.int64).reshape(-1, 6),
        assignments=np.array(assignments, dtype=np.int64).reshape(-1, 2),
        triggered=np.array([event.initially_true for event in network.events], dtype=np.bool_),
        queue=np.empty((QUEUE_LENGTH if flags else 0, 2 + widest)),
        status=np.zeros(5, dtype=np.int64),
    )


def event_error(network: Network, events: Events, time: float) -> SolverError:
    problem = {
        _ENDLESS: f"has fired, with others, {MAX_CASCADE:,} times without time moving on",
        _QUEUE_FULL: f"would be one of more than {QUEUE_LENGTH:,} delayed events waiting at once",
        _BAD_DELAY: "has a delay that is negative or not a number",
    }[events.status[FAULT]]
    return SolverError(
        f"At t = {time:.6g}, event {network.events[events.status[CULPRIT]].id} {problem}."
    )


@helper
def reset_events(events: Events) -> None:
    events.status[WAITING] = 0
    for event in range(len(events.flags)):
        events.triggered[event] = events.flags[event, _INITIALLY]


@kernel
def take_triggers_as_known(events: Events, inputs: np.ndarray) -> None:
    """For a start in mid-course, where a trigger that holds has already fired."""
    call(events.address, inputs, events.constants, events.values, 0)
    for event in range(len(events.flags)):
        events.triggered[event] = events.values[event] != 0


@helper
def _remove(events: Events, slot: int) -> None:
    events.status[WAITING] -= 1
    for row in range(slot, events.status[WAITING]):
        for column in range(events.queue.shape[1]):
            events.queue[row, column] = events.queue[row + 1, column]


@helper
def _capture(events: Events, event: int, slot: int) -> None:
    first, offset = events.flags[event, _FIRST], 3 * len(events.flags)
    for each in range(first, events.flags[event, _END]):
        events.queue[slot, 2 + each - first] = events.values[offset + 2 * each]


@helper
def _update_queue(events: Events, time: float) -> None:
    count, status, queue = len(events.flags), events.status, events.queue
    for event in range(count):
        now = events.values[event] != 0
        if now and not events.triggered[event]:
            delay, slot = events.values[count + event], status[WAITING]
            if slot == len(queue) or not delay >= 0:
                status[FAULT] = _QUEUE_FULL if delay >= 0 else _BAD_DELAY
                status[CULPRIT] = event
                return
            queue[slot, 0], queue[slot, 1] = time + delay, event
            _capture(events, event, slot)
            status[WAITING] += 1
        elif events.triggered[event] and not now and not events.flags[event, _PERSISTENT]:
            for slot in range(status[WAITING] - 1, -1, -1):
                if queue[slot, 1] == event:
                    _remove(events, slot)
        events.triggered[event] = now


@helper
def _most_urgent(events: Events, time: float, stream: np.ndarray) -> int:
    """The due event of highest priority. SBML asks for a fair draw between equal priorities."""
    best, highest, ties = -1, -math.inf, 0
    for slot in range(events.status[WAITING]):
        if events.queue[slot, 0] > time:
            continue
        event = int(events.queue[slot, 1])
        ranked = events.flags[event, _RANKED]
        priority = events.values[2 * len(events.flags) + event] if ranked else -math.inf
        if best < 0 or priority > highest:
            best, highest, ties = slot, priority, 1
        elif ranked and priority == highest:
            ties += 1
            events.status[TIES] += 1
            if uniform(stream, 0) * ties < 1:
                best = slot
    return best


@kernel
def fire_events(events: Events, inputs: np.ndarray, stream: np.ndarray) -> float:
    """Fire all that is due at `inputs`, (time, *state), in place. Returns when the next is due."""
    time, status = inputs[0], events.status
    for cascade in range(MAX_CASCADE + 1):
        call(events.address, inputs, events.constants, events.values, 0)
        _update_queue(events, time)
        slot = _most_urgent(events, time, stream)
        if slot < 0 or status[FAULT]:
            break
        event = int(events.queue[slot, 1])
        if cascade == MAX_CASCADE:
            status[FAULT], status[CULPRIT] = _ENDLESS, event
        if not events.flags[event, _FROM_TRIGGER]:
            _capture(events, event, slot)
        first = events.flags[event, _FIRST]
        for each in range(first, events.flags[event, _END]):
            factor = events.values[3 * len(events.flags) + 2 * each + 1]
            value = events.queue[slot, 2 + each - first] * factor
            rounded = events.assignments[each, _ROUNDED]
            inputs[events.assignments[each, _TARGET]] = np.rint(value) if rounded else value
        _remove(events, slot)
        status[FIRED] += 1
    due = math.inf
    for slot in range(status[WAITING]):
        due = min(due, events.queue[slot, 0])
    return due
