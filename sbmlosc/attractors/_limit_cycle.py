"""The cycle that the ODE settles on, and how noise blurs its phase at this size.

Periodic orbits are found by shooting, which also gives their Floquet multipliers and phase response.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sbmlosc.attractors._autonomous import outgrows, resting_system, without_past
from sbmlosc.attractors._equilibria import first_point, newton_for
from sbmlosc.attractors._hopf import normal_form
from sbmlosc.attractors._long_run import LongRun, explore, long_run, step_budget
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import Error, SolverError, UsageError, unknown_id
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import Ode, starting_scales
from sbmlosc.odes._trajectory import Trajectory
from sbmlosc.odes._variational import POINTS, propagate, propagation_work

_CLOSED = 1e-6
_NEUTRAL = 1e-4
# A smaller value is as good as 0: a tolerance taken from it underflows, and its inverse overflows.
_UNDERFLOW = 1e-280
# In multiplications, roughly: some seconds' worth. A larger model gets its period but no multipliers.
_MOST_WORK = 5e9


@dataclass(frozen=True, eq=False)
class Orbit:
    """One period of states. The rest is on the free variables, and None where it is not defined.

    `multipliers` come by falling size. `response` is the adjoint Z, with Z · dx/dt = 1.
    """

    times: np.ndarray
    states: np.ndarray
    multipliers: np.ndarray | None = None
    response: np.ndarray | None = None
    # With a response: the map of small displacements over one turn, and the path for `propagate`.
    monodromy: np.ndarray | None = None
    path: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def period(self) -> float:
        return float(self.times[-1])

    @property
    def contraction(self) -> float | None:
        """The size of the largest multiplier but for the 1 that every orbit has."""
        if self.multipliers is None:
            return None
        others = np.delete(self.multipliers, np.argmin(np.abs(self.multipliers - 1)))
        return float(np.abs(others).max(initial=0.0))

    @property
    def attracts(self) -> bool:
        return self.contraction is not None and self.contraction < thresholds.NEUTRAL_MULTIPLIER


def orbit_of(system: System) -> Orbit | None:
    """The orbit that an autonomous system settles on, from its initial state or just beside it."""
    return system.ode_memo("orbit", lambda: _find(system))


def _find(system: System) -> Orbit | None:
    run = long_run(system)
    if run.behaviour == "settles":
        if (start := _beside_unstable_point(system)) is None:
            return None
        run = explore(system, start)
    orbit = closed_orbit(system, run)
    return None if orbit and _is_slow_spiral(system, orbit) else orbit


def _is_slow_spiral(system: System, orbit: Orbit) -> bool:
    """Right at a Hopf point only the cubic term moves the amplitude, so turns all but close."""
    if orbit.attracts or (point := first_point(system)) is None:
        return False
    if point.kind != "centre" or point.degenerate:
        return False
    rate = complex(point.eigenvalues[(point.growth == 0) & (point.frequencies > 0)][0])
    return normal_form(newton_for(system), point, rate).kind != "degenerate"


def closed_orbit(system: System, run: LongRun) -> Orbit | None:
    """The orbit that a run of an autonomous system has come near to, if it attracts."""
    try:
        return _Shooter(system, run).close() if run.recurrence else None
    except SolverError:
        return None


def _beside_unstable_point(system: System) -> np.ndarray | None:
    """The solver also rests on a point that does not attract: if it starts there, or damps a slow growth."""
    if (point := first_point(system)) is None or not point.reached:
        return None
    if point.kind != "centre" and point.growth.max(initial=0) <= 0:
        return None
    link = reduction_of(system).link
    values, vectors = scipy.linalg.eig(point.jacobian)
    direction = link @ vectors[:, np.argmax(values.real)].real
    moved = np.abs(direction) > 1e-9 * np.abs(direction).max()
    absent = np.abs(point.state) < _UNDERFLOW
    if absent[moved].any() and not system.network.rate_rules:
        return None
    scale = np.where(absent, starting_scales(system), np.abs(point.state))
    share = 0.1 if point.kind == "centre" else 0.01
    return point.state + share * direction / np.abs(direction / scale).max()


class _Shooter:
    def __init__(self, system: System, run: LongRun) -> None:
        assert run.recurrence is not None
        self.system, self.run, self.reduction = system, run, reduction_of(system)
        self.ode = Ode(system)
        # A step near the run's last return, where the state moves briskly but not in a spike.
        self.state = run.states[np.searchsorted(run.times, run.recurrence.time) - 1].copy()
        self.period = run.recurrence.period
        last = run.states[run.times >= run.times[-1] - self.period]
        self.span = np.ptp(last, axis=0)
        peaks = np.where(run.peaks > _UNDERFLOW, run.peaks, 1.0)
        self.atol = 1e-12 * np.minimum(starting_scales(system), peaks)
        sizes = self.span + 1e-3 * np.abs(last).max(axis=0) + 1e6 * self.atol
        self.scale = sizes[self.reduction.free]

    def close(self) -> Orbit | None:
        free, link = self.reduction.free, self.reduction.link
        fallback, work, steps = None, 0.0, step_budget(self.system)
        for _ in range(12):
            flow = Flow(self.system, 1e-10, self.atol, max_steps=steps, start=(0.0, self.state))
            times, states = flow.whole_path(self.period, points=POINTS)
            amplitude = (np.ptp(states, axis=0)[free] / self.scale).max()
            gap = (states[-1] - states[0])[free] / self.scale
            if amplitude < 0.02 * (self.span[free] / self.scale).max():
                return None  # It has shrunk onto a weakly damped fixed point.
            if fallback is None and self.run.behaviour == "repeats":
                fallback = Orbit(times, states)
            work += len(times) / POINTS * propagation_work(self.system, len(free))
            if work > _MOST_WORK:
                break
            moved = propagate(self.system, times, states, link * self.scale)
            monodromy = moved[free] / self.scale[:, None]
            slope = self.ode(0.0, states[0])[free] / self.scale
            if not np.isfinite(monodromy).all():
                break
            if np.abs(gap).max() < _CLOSED * amplitude:
                orbit = self._finished(times, states, monodromy)
                contraction = orbit.contraction or 0.0
                # Right at a Hopf point, a small enough spiral closes to within any tolerance.
                spirals = contraction > 1 - _NEUTRAL and self.run.behaviour != "repeats"
                return orbit if contraction < 1.01 and not spirals else fallback
            upper = [monodromy - np.eye(len(free)), self.period * slope[:, None]]
            bordered = np.block([upper, [slope / np.linalg.norm(slope), 0.0]])
            # Along a family of closed orbits there is nothing to solve for.
            weights = np.append(np.ones(len(free)), 1 / np.linalg.norm(self.period * slope))
            change = np.linalg.lstsq(bordered * weights, np.append(-gap, 0.0), rcond=1e-6)[0]
            change *= weights
            change /= max(1.0, np.abs(change[:-1]).max() / 0.5, abs(change[-1]) / 0.1)
            moved = self.state + link @ (change[:-1] * self.scale)
            is_emptied = (moved < 0) & (states.min(axis=0) >= -1e3 * self.atol)
            self.state = np.where(is_emptied, 0.1 * self.state, moved)
            self.period *= 1 + change[-1]
        return fallback

    def _finished(self, times: np.ndarray, states: np.ndarray, monodromy: np.ndarray) -> Orbit:
        path, times, states = (times, states), times[::POINTS], states[::POINTS]
        values, left = scipy.linalg.eig(monodromy, left=True, right=False)
        trivial = int(np.argmin(np.abs(values - 1)))
        if abs(values[trivial] - 1) > 0.03:
            # Rates that jump along the orbit, which the linearised flow does not see.
            return Orbit(times, states)
        multipliers = values[np.argsort(-np.abs(values))]
        rates = self.system.evaluate(self.system.network.derivatives, 0.0, states)
        slopes = np.column_stack(rates)[:, self.reduction.free] / self.scale
        near_one = np.abs(values - 1) < max(_NEUTRAL, 3 * abs(values[trivial] - 1))
        adjoint = left[:, near_one] @ (left[:, near_one].conj().T @ slopes[0])
        drift = np.abs(adjoint.real @ monodromy - adjoint.real).max()
        if drift > 0.05 * np.abs(adjoint.real).max():
            return Orbit(times, states, multipliers)
        last = np.zeros(self.ode.dimension)
        last[self.reduction.free] = adjoint.real / self.scale
        rows = propagate(self.system, *path, last, adjoint=True, every_step=True)
        rows = rows @ self.reduction.link * self.scale
        rows /= np.median((rows * slopes).sum(axis=1))
        unscaled = monodromy * self.scale[:, None] / self.scale
        return Orbit(times, states, multipliers, rows / self.scale, unscaled, path)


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
            is_sharp = self.quality_factor >= thresholds.LEAST_FIRST_ORDER_Q
            self.first_order_holds = is_sharp and from_few <= thresholds.MOST_NOISE_FROM_FEW
            if not self.first_order_holds:
                message = (
                    "At this size the noise on the ODE's cycle is too large for first-order theory, "
                    "so only runs can give its quality factor."
                )
                self.notes += (Note("first-order-fails", message),)


def neutral_orbit(system: System) -> Orbit | None:
    """The orbit, if it is one of a family around a centre, as in Lotka and Volterra's model."""
    orbit = orbit_of(system)
    point = first_point(system) if orbit and not orbit.attracts else None
    return orbit if point and point.kind == "centre" else None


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
    return None if orbit is None or neutral_orbit(resting) else Cycle(resting, orbit)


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
