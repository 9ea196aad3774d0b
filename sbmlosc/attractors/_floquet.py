"""Periodic orbits by shooting, with their Floquet multipliers and phase response."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sbmlosc.attractors._equilibria import first_point, newton_for
from sbmlosc.attractors._hopf import normal_form
from sbmlosc.attractors._long_run import LongRun, explore, long_run, step_budget
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import Ode, starting_scales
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
        start = _beside_unstable_point(system)
        if start is None:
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

    def _trace(self) -> tuple[np.ndarray, np.ndarray]:
        steps, start = step_budget(self.system), (0.0, self.state)
        flow = Flow(self.system, 1e-10, self.atol, max_steps=steps, start=start)
        return flow.whole_path(self.period, points=POINTS)

    def close(self) -> Orbit | None:
        free, link = self.reduction.free, self.reduction.link
        fallback, work = None, 0.0
        for _ in range(12):
            times, states = self._trace()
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
        every = equations_of(self.system.network).derivatives
        derivatives = [every[k] for k in self.reduction.free]
        slopes = np.column_stack(self.system.evaluate_nodes(derivatives, 0.0, states))
        slopes /= self.scale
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
