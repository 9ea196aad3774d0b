"""The cycle that the ODE settles on, and how noise blurs its phase at this size."""

import math

import numpy as np

from sbmlosc.attractors._autonomous import outgrows, resting_system, without_past
from sbmlosc.attractors._equilibria import first_point
from sbmlosc.attractors._floquet import Orbit, orbit_of
from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import Error, UsageError, unknown_id
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._trajectory import Trajectory


class Cycle:
    """An orbit of a sized system. It is `forced` if it keeps the time of a drive."""

    def __init__(
        self, system: System, orbit: Orbit, *, start: float = 0.0, forced: bool = False
    ) -> None:
        assert system.size is not None
        self.notes = merged(system.network.notes, system.size.notes)
        self.system, self.orbit, self.times = system, orbit, orbit.times + start
        self.period, self.multipliers = orbit.period, orbit.multipliers
        self.forced = forced
        self.period_variance: float | None = None
        self.coherence_time: float | None = None
        self.quality_factor: float | None = None
        self.first_order_holds = False
        if orbit.response is None:
            cause = "the linearised flow could not be followed along it"
            cause = "time or events drive it" if start else cause
            message = f"The orbit has no phase response here: {cause}."
            self.notes += (Note("no-phase-response", message),)
            return
        try:
            process = process_of(system)
        except Error as error:
            self.notes += (Note("no-jump-process", str(error)),)
            return
        kicks = orbit.response @ process.jumps[reduction_of(system).free].toarray() / system.omega
        noise = kicks**2 * np.abs(process.rates(orbit.states))
        variance = np.trapezoid(noise.sum(axis=1), orbit.times)
        self.notes = process.notes
        if variance > 0:
            self.period_variance = float(variance)
            self.coherence_time = self.period**3 / (2 * math.pi**2 * self.period_variance)
            self.quality_factor = math.pi * self.coherence_time / self.period
            counts = np.where(process.counted, orbit.states * system.omega, np.inf)
            few = (counts < thresholds.FEW_INDIVIDUALS) @ (process.jumps != 0).astype(float) > 0
            from_few = np.trapezoid((noise * few).sum(axis=1), orbit.times) / variance
            self.first_order_holds = (
                self.quality_factor >= thresholds.LEAST_FIRST_ORDER_Q
                and from_few <= thresholds.MOST_NOISE_FROM_FEW
            )
            if not self.first_order_holds:
                message = (
                    "At this size the noise on the ODE's cycle is too large for first-order theory, "
                    "so only runs can give its quality factor."
                )
                self.notes += (Note("first-order-fails", message),)


def is_neutral(system: System, orbit: Orbit) -> bool:
    """Whether the orbit is one of a family around a centre, as in Lotka and Volterra's model."""
    point = first_point(system)
    return not orbit.attracts and point is not None and point.kind == "centre"


def cycle_of(system: System) -> Cycle | None:
    system = without_past(system)
    run = long_run(system)
    if outgrows(system) or (run.recurrence is None and run.driven):
        return None
    resting = resting_system(system)
    orbit = None if run.forced else orbit_of(resting)
    if run.driven and run.recurrence is not None:
        # Events that only keep a record leave the cycle as it is.
        same = orbit is not None and abs(orbit.period / run.recurrence.period - 1) < 1e-3
        if not same:
            if run.turn is None:
                return None
            times, states = run.turn
            turn = Orbit(times - times[0], states)
            return Cycle(sized(system), turn, start=times[0], forced=run.forced)
    return None if orbit is None or is_neutral(resting, orbit) else Cycle(resting, orbit)


class LimitCycle(Trajectory):
    """One period of the ODE's cycle, from `limit_cycle`. Read it by id like any trajectory.

    The effects of noise are of first order in 1 / size. They are None where the notes say why.

    Attributes
    ----------
    period : float
        The time for one turn, in the model's unit of time.
    multipliers : numpy.ndarray
        The Floquet multipliers: the factors by which small displacements change in one turn.
    period_variance : float or None
        The variance that noise gives the time for one turn, in units of time squared.
    coherence_time : float or None
        The time over which noise makes the cycle forget its phase.
    quality_factor : float or None
        The frequency of the spectral peak over its full width at half height.
    forced : bool
        Whether time or events drive the cycle. If so, `times` are the model's own.
    times : numpy.ndarray
        The times, in the model's unit of time.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws one period in the file's units. Its option `ids` lists the species to draw.

    Examples
    --------
    >>> import sbmlosc
    >>> cycle = sbmlosc.limit_cycle("repressilator")
    >>> round(cycle.period), round(cycle.quality_factor, 1)
    (125, 4.6)
    """

    def __init__(self, cycle: Cycle) -> None:
        super().__init__(cycle.system, cycle.times, cycle.orbit.states, cycle.notes)
        self._orbit = cycle.orbit
        self.period, self.multipliers, self.forced = cycle.period, cycle.multipliers, cycle.forced
        self.period_variance, self.coherence_time = cycle.period_variance, cycle.coherence_time
        self.quality_factor = cycle.quality_factor

    def phase_response(self, name: str) -> np.ndarray:
        """Return how far one more individual of a species moves the clock ahead.

        Where totals are conserved, the species that make up the total give way.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The advance at each of `times`, in units of time per individual.

        Raises
        ------
        UsageError
            If the cycle has no phase response, or a conserved total fixes this species.

        Examples
        --------
        >>> response = sbmlosc.limit_cycle("repressilator").phase_response("PX")
        >>> bool(response.min() < 0 < response.max())  # It can delay or advance the clock.
        True
        """
        network = self._system.network
        name = network.names.id_of(name)
        if self._orbit.response is None:
            raise UsageError("This orbit has no phase response; its notes say why.")
        free = [network.moving[index].id for index in reduction_of(self._system).free]
        if name not in (known := [each for each in free if each in network.index]):
            raise unknown_id(name, known, "independent variable")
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
