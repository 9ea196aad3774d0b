"""The cycle that the ODE settles on, and how noise blurs its phase at this size."""

import math

import numpy as np

from sbmlosc.attractors._autonomous import outgrows, resting_system
from sbmlosc.attractors._equilibria import equilibria
from sbmlosc.attractors._floquet import Orbit, orbit_of, state_at_recurrence, trace
from sbmlosc.attractors._long_run import LongRun, long_run
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._errors import Error
from sbmlosc.base._notes import Note, merged
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales


class Cycle:
    """An orbit of a sized system. One that time or events drive starts at `forced_from`."""

    def __init__(self, system: System, orbit: Orbit, *, forced_from: float | None = None) -> None:
        assert system.size is not None
        self.notes = merged(system.network.notes, system.size.notes)
        self.system, self.orbit, self.times = system, orbit, orbit.times + (forced_from or 0.0)
        self.period, self.multipliers = orbit.period, orbit.multipliers
        self.forced = forced_from is not None
        self.period_variance: float | None = None
        self.coherence_time: float | None = None
        self.quality_factor: float | None = None
        if orbit.response is None:
            cause = (
                "time or events drive it"
                if self.forced
                else "the linearised flow could not be followed along it"
            )
            self.notes += (
                Note("no-phase-response", f"The orbit has no phase response here: {cause}."),
            )
            return
        try:
            process = process_of(system)
        except Error as error:
            self.notes += (Note("no-jump-process", str(error)),)
            return
        kicks = orbit.response @ process.jumps[reduction_of(system).free].toarray() / system.omega
        variance = np.trapezoid(
            (kicks**2 * np.abs(process.rates(orbit.states))).sum(axis=1), orbit.times
        )
        self.notes = process.notes
        if variance > 0:
            self.period_variance = float(variance)
            self.coherence_time = self.period**3 / (2 * math.pi**2 * self.period_variance)
            self.quality_factor = math.pi * self.coherence_time / self.period


def is_neutral(system: System, orbit: Orbit) -> bool:
    """Whether the orbit is one of a family around a centre, as in Lotka and Volterra's model."""
    points = equilibria(system)
    attracts = orbit.contraction is not None and orbit.contraction < 0.99
    return not attracts and bool(points) and points[0].kind == "centre"


def cycle_of(system: System) -> Cycle | None:
    run = long_run(system)
    if outgrows(system) or (run.recurrence is None and run.driven):
        return None
    resting = resting_system(system)
    orbit = orbit_of(resting)
    if run.driven and run.recurrence is not None:
        # Events that only keep a record leave the cycle as it is.
        same = orbit is not None and abs(orbit.period / run.recurrence.period - 1) < 1e-3
        if run.timed or not same:
            return _forced(system, run) if run.fate == "repeats" else None
    return None if orbit is None or is_neutral(resting, orbit) else Cycle(resting, orbit)


def _forced(system: System, run: LongRun) -> Cycle:
    assert run.recurrence is not None
    start = state_at_recurrence(run)
    flow = Flow(system, 1e-8, 1e-12 * starting_scales(system), start=start)
    return Cycle(sized(system), Orbit(*trace(flow, run.recurrence.period)), forced_from=start[0])
