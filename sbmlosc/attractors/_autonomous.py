"""What a model with events, or with time in its rates, becomes once they have had their effect."""

from dataclasses import replace

import numpy as np
from sympy import Expr, Symbol

from sbmlosc.attractors._drive import between, timers
from sbmlosc.attractors._equilibria import first_point
from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._recurrence import is_timed
from sbmlosc.attractors._resolution import chained
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import number
from sbmlosc.model._network import TIME, Event, Network

_HELD_TIME = Symbol("time(held)")


def _held(expr: Expr) -> Expr:
    return expr.xreplace({TIME: _HELD_TIME})


def resumed(event: Event, network: Network) -> Event:
    """For a frozen system. Its time runs on, and a trigger that holds has already fired."""

    lagged = {each.output: each.output for each in network.delays}

    def later(expr: Expr) -> Expr:
        (written_out,) = network.inlined([expr], {TIME: _HELD_TIME + TIME, **lagged})
        return written_out if TIME in network.reads(expr) else expr

    return replace(
        event,
        trigger=later(event.trigger),
        assignments={name: later(value) for name, value in event.assignments.items()},
        delay=None if event.delay is None else later(event.delay),
        priority=None if event.priority is None else later(event.priority),
        initially_true=True,
    )


def frozen(system: System, time: float, state: np.ndarray) -> System:
    """The system started from `state`, with no events and with time standing still at `time`."""
    network = system.network
    initial = system.initial_numbers | {
        each.stored: number(value) for each, value in zip(network.variables, state, strict=True)
    }

    message = (
        f"The model depends on time or has events. It is analysed as it stands at t = {time:.6g}, "
        "with time held there and no further events in the ODE."
    )
    initial[_HELD_TIME], notes = number(time), (*network.notes, Note("time-held", message))
    held = replace(network.rewritten(_held), initial=initial, events=(), notes=notes)
    return replace(system, overrides={}, network=held)


def _without_timers(held: System, given: Network) -> System:
    """A drive that a timer keeps is held only once the timer stands still."""
    rules = held.network.rate_rules
    stopped = {each: number(0) for each in timers(given) if each in rules}
    return replace(held, network=replace(held.network, rate_rules={**rules, **stopped}))


def cycles_when_held(system: System) -> list[bool]:
    """For some phases of a locked model's drive: whether it cycles with the drive held there."""
    network, run = system.network, long_run(system)
    assert run.turn is not None and run.drive_period is not None
    times, states = run.turn
    events = tuple(resumed(each, network) for each in network.events if not is_timed(each, network))

    def cycles(time: float) -> bool:
        held = _without_timers(frozen(system, time, between(times, states, time)), network)
        held = replace(held, network=replace(held.network, events=events))
        return long_run(held).behaviour == "repeats"

    moments = times[0] + run.drive_period * (np.arange(4) + 0.5) / 4
    return system.ode_memo("cycles when held", lambda: [*map(cycles, moments)])


def outgrows(system: System) -> bool:
    """Whether time or events take the model to no lasting state, so that it is held at its start.

    A cycle of the held model is then not one of the model's own.
    """
    never_lasting = "grows", "fails", "unknown"
    return not system.network.autonomous and long_run(system).behaviour in never_lasting


def autonomous(system: System) -> System:
    """The system itself, or what it has become once time and events have had their effect."""
    if (system := chained(system)).network.autonomous:
        return system

    def build() -> System:
        run, held = long_run(system), 0 if outgrows(system) else -1
        still = frozen(system, run.times[held], run.states[held])
        return _without_timers(still, system.network) if run.drive_period else still

    return system.ode_memo("autonomous", build)


def without_past(system: System) -> System:
    """With chains for its delays. Those would sway the size, so it is chosen first."""
    return chained(sized(system)) if system.network.lagged else system


def resting_system(system: System) -> System:
    """The sized, autonomous system whose fixed points are meant."""
    system = without_past(system)

    def build() -> System:
        candidate = autonomous(system)
        if not (outgrows(system) or first_point(candidate)):
            at_start = frozen(system, 0.0, system.state)
            candidate = at_start if first_point(at_start) else candidate
        return candidate.with_size(sized(system).size)

    return sized(system) if system.network.autonomous else system.memo("resting", build)
