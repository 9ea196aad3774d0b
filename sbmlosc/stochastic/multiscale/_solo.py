"""What each run does by itself, outside the lanes: its events, its switches in time and its past."""

from typing import Any

import numpy as np

from sbmlosc.codegen._kernels import helper, invoke, recast, subroutine
from sbmlosc.codegen._routine import run
from sbmlosc.codegen._struct import Reals, Struct, addresses_of, after, struct_at
from sbmlosc.codegen._system import System
from sbmlosc.codegen._wide import WIDTH, Wide, Wides, column, of_lane, only
from sbmlosc.odes._events import Events, new_events
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._past import Past, new_past, recall
from sbmlosc.odes._schedule import Schedule
from sbmlosc.stochastic._features import obstacle


class Solo(Struct):
    events: Events
    schedule: Schedule
    past: Past
    # A copy of one lane's (time, *state), and its length.
    now: Reals
    length: int
    # The address of each lane's own. Python has them as a list.
    addresses: Reals
    all: Any


def new_solo(system: System) -> Solo:
    """That of the first lane, which leads to the others."""
    timeline, addresses = equations_of(system.network).timeline, np.zeros(WIDTH, np.int64)

    def another() -> Solo:
        now = np.zeros(1 + len(system.state))
        return Solo(
            events=new_events(system, now, np.zeros(4), counts=True),
            schedule=timeline.schedule(system),
            past=new_past(system, counts=True),
            now=now,
            length=len(now),
            addresses=addresses.view(float),
        )

    # Where a run has nothing to remember, one serves all lanes.
    solos = [another() for _ in range(WIDTH if obstacle(system.network) else 1)]
    addresses[:] = addresses_of(solos)
    vars(solos[0])["all"] = solos
    return solos[0]


@helper
def solo_of(first: Solo, lane: int) -> Solo:
    return struct_at(first, recast(first.addresses[lane]))


@subroutine
def take(first: Solo, point: Wides, lane: int) -> Solo:
    """The lane's own, at its part of (time, *state)."""
    solo = solo_of(first, lane)
    for i in range(solo.length):
        solo.now[i] = column(point, lane)[WIDTH * i]
    return solo


@subroutine
def give_back(solo: Solo, point: Wides, lane: int, first_row: int) -> None:
    for i in range(first_row, solo.length):
        column(point, lane)[WIDTH * i] = solo.now[i]


@subroutine
def fill_in_delays(first: Solo, point: Wides) -> None:
    for lane in range(WIDTH):
        if solo_of(first, lane).past.stored:
            solo = take(first, point, lane)
            recall(solo.past, solo.now[0], after(solo.now, 1))
            give_back(solo, point, lane, solo.length - solo.past.count)


@subroutine
def has_flipped(first: Solo, point: Wides, asked: Wide) -> Wide:
    """The lanes in which a trigger has another value at this (time, *state)."""
    flipped = asked * 0.0
    for lane in range(WIDTH):
        if of_lane(asked, lane):
            events = take(first, point, lane).events
            run(events.program, events.inputs)
            for event in range(events.count):
                if (events.program.outputs[event] != 0) != (events.triggered[event] != 0):
                    flipped |= only(lane)
    return flipped


@helper
def next_stop(solo: Solo, time: float, end: float) -> float:
    """The rates keep their old form up to the last float before a switch."""
    schedule, stop = solo.schedule, solo.events.due
    if schedule.step_count:
        if time >= schedule.clear:
            schedule.start, schedule.end = time, end
            invoke(schedule.search, schedule)
        stop = min(stop, np.nextafter(schedule.clear, 0.0) if schedule.switches else schedule.clear)
    return stop


@helper
def span_without_pulse(solo: Solo, time: float, span: float, end: float) -> float:
    schedule = solo.schedule
    if time + span > schedule.smooth:
        schedule.start, schedule.end, schedule.wanted = time, end, span
        invoke(schedule.survey, schedule)
    return min(span, schedule.smooth - time)
