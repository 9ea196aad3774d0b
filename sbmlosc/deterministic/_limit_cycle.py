"""The ODE's limit cycle, and how noise blurs its phase at this size."""

import math

import numpy as np

from sbmlosc._errors import Error, UsageError, unknown_id
from sbmlosc._notes import Note, merged
from sbmlosc._result import text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._autonomous import outgrows, resting_system
from sbmlosc.deterministic._conservation import reduction_of
from sbmlosc.deterministic._equilibria import equilibria
from sbmlosc.deterministic._flow import Flow
from sbmlosc.deterministic._long_run import LongRun, long_run
from sbmlosc.deterministic._ode import starting_scales
from sbmlosc.deterministic._orbit import Orbit, orbit_of, state_at_recurrence, trace
from sbmlosc.deterministic._sizing import sized
from sbmlosc.deterministic._trajectory import Trajectory


class LimitCycle(Trajectory):
    """One period of the orbit, read by id like any trajectory.

    `period_variance` is that of the time for one turn, to first order in 1 / size. The phase
    forgets itself over `coherence_time`, and `quality_factor` is the spectral peak's frequency over
    its full width at half height. They are None where the notes say why. A `forced` orbit is driven
    by time or events, and its `times` are those of the model's clock.
    """

    def __init__(self, system: System, orbit: Orbit, *, forced_from: float | None = None) -> None:
        assert system.size is not None
        notes = merged(system.network.notes, system.size.notes)
        super().__init__(system, orbit.times + (forced_from or 0.0), orbit.states, notes)
        self._orbit = orbit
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

    def phase_response(self, name: str) -> np.ndarray:
        """At each of `times`, how far one more individual of a species moves the clock ahead.

        Where totals are conserved, the species that make up the total give way.
        """
        network = self._system.network
        if self._orbit.response is None:
            raise UsageError("This orbit has no phase response; its notes say why.")
        free = [network.moving[index].id for index in reduction_of(self._system).free]
        if name not in free:
            raise unknown_id(name, free, "independent variable")
        return self._orbit.response[:, free.index(name)] / self._system.omega

    def _summary(self) -> str:
        rows = [
            ("Period", self.period),
            ("Variance of the period", self.period_variance),
            ("Coherence time", self.coherence_time),
            ("Quality factor", self.quality_factor),
            ("Leading Floquet multiplier", self._orbit.contraction),
            ("Size", self._system.size),
        ]
        title = "Forced cycle" if self.forced else "Limit cycle"
        return f"{title} of {self._system.network.name}\n{text_table(rows)}"


def is_neutral(system: System, orbit: Orbit) -> bool:
    """Whether the orbit is one of a family around a centre, as in Lotka and Volterra's model."""
    points = equilibria(system)
    attracts = orbit.contraction is not None and orbit.contraction < 0.99
    return not attracts and bool(points) and points[0].kind == "centre"


def limit_cycle(system: System) -> LimitCycle | None:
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
    return None if orbit is None or is_neutral(resting, orbit) else LimitCycle(resting, orbit)


def _forced(system: System, run: LongRun) -> LimitCycle:
    assert run.recurrence is not None
    start = state_at_recurrence(run)
    flow = Flow(system, 1e-8, 1e-12 * starting_scales(system), start=start)
    return LimitCycle(
        sized(system), Orbit(*trace(flow, run.recurrence.period)), forced_from=start[0]
    )
