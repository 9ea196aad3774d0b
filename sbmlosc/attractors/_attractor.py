"""What the ODE does in the long run, classified once."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sbmlosc.attractors._autonomous import outgrows, resting_system
from sbmlosc.attractors._equilibria import Equilibrium
from sbmlosc.attractors._limit_cycle import Cycle, Orbit, closed_orbit, cycle_of, neutral_orbit
from sbmlosc.attractors._long_run import LongRun, explore, long_run, step_budget, time_scales
from sbmlosc.attractors._recurrence import swings
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales

_APART = 1e-6
_STRETCHES = 120
_FAR_STARTS = 6


def _chaotic_exponent(system: System, run: LongRun) -> float | None:
    """The largest Lyapunov exponent, per unit of time, if it is positive beyond doubt.

    Two nearby paths are followed and set back apart. Unlike the variational equation, that sees jumps
    in the rates and resets by events. G. Benettin et al. (1976), Phys. Rev. A 14, 2338.
    """
    reduction, dimension = reduction_of(system), len(system.network.moving)
    late, watched = run.states[run.tail :, :dimension], run.watched
    ranges = np.ptp(late, axis=0) + 1e-4 * run.peaks[:dimension] + 1e-300
    time, state = run.times[-1], run.states[-1]
    span, atol = (time - run.times[run.tail]) / _STRETCHES, 1e-13 * starting_scales(system)
    # In proportion to each variable, so that one in a trough stays in it.
    sizes = np.minimum(ranges, np.abs(state[:dimension]))[reduction.free]
    gap, e_folds = np.zeros(len(state)), []
    gap[:dimension] = reduction.link @ (sizes * np.cos(np.arange(len(sizes)) + 1.0))

    def length(difference: np.ndarray) -> float:
        return float(np.linalg.norm(difference[watched] / ranges[watched]))

    def later(start: np.ndarray) -> np.ndarray:
        flow = Flow(system, 1e-10, atol, max_steps=step_budget(system), start=(time, start))
        return flow.states_at(np.array([time + span]))[0]

    for _ in range(_STRETCHES):
        if not length(gap):
            return None
        try:
            state, other = later(state), later(state + _APART / length(gap) * gap)
        except SolverError:
            return None
        gap, time = other - state, time + span
        e_folds.append(math.log(max(length(gap) / _APART, 1e-300)))
    # The first stretches turn the gap into the direction that grows most.
    halves = np.reshape(e_folds[_STRETCHES // 6 :], (2, -1))
    is_chaotic = halves.sum(axis=1).min() > thresholds.CHAOTIC_E_FOLDS
    return float(halves.mean() / span) if is_chaotic else None


Kind = Literal[
    "chaos", "torus", "cycle", "neutral", "heteroclinic", "unknown", "unbounded", "point"
]


@dataclass(frozen=True, eq=False)
class Attractor:
    """`loop` has the times and states of a lasting oscillation: one period, if it has one."""

    kind: Kind
    loop: tuple[np.ndarray, np.ndarray] | None = None
    # Whether time or events keep the state swinging, and whether that is a drive's doing.
    driven: bool = False
    forced: bool = False
    cycle: Cycle | None = None
    lyapunov_exponent: float | None = None


def classify(system: System, point: Equilibrium | None) -> Attractor:
    """`point` is the most relevant fixed point of the sized `system`, once it is at rest."""
    run, resting = long_run(system), resting_system(system)
    if (cycle := cycle_of(system)) is not None:
        loop, driven = (cycle.orbit.times, cycle.orbit.states), bool(cycle.times[0])
        return Attractor("cycle", loop, driven, cycle.forced, cycle)
    lasts = _keeps_swinging(run, point)
    may_be_neutral = not (outgrows(system) or (lasts and run.driven))
    if may_be_neutral and (orbit := neutral_orbit(resting)):
        return Attractor("neutral", (orbit.times, orbit.states))
    if not run.driven and _slows_down(run):
        return Attractor("heteroclinic")
    if lasts:
        exponent = system.ode_memo("exponent", lambda: _chaotic_exponent(system, run))
        # The steps crowd where it swings, so dropping a few drops any long calm before that.
        first = run.tail + (len(run.times) - run.tail) // 50
        loop = run.times[first:], run.states[first:]
        kind: Kind = "chaos" if exponent else "torus"
        return Attractor(kind, loop, run.driven, run.forced, None, exponent)
    if run.lost is not None or run.behaviour in ("fails", "unknown"):
        return Attractor("unknown")
    if run.behaviour == "settles" or (run.behaviour != "grows" and _approaches(run, point)):
        return Attractor("point")
    if run.behaviour == "grows" or run.times[-1] >= time_scales(system).quiet:
        late = np.abs(run.states[[run.tail, -1]][:, run.watched])
        grows = run.behaviour == "grows" or (late[1] > 1.001 * late[0]).any()
        return Attractor("unbounded" if grows else "point")
    return Attractor("unknown")


def _keeps_swinging(run: LongRun, point: Equilibrium | None) -> bool:
    if run.behaviour not in ("repeats", "wanders"):
        return False
    times, late = run.times[run.tail :], run.states[run.tail :, run.watched]
    middle = max(int(np.searchsorted(times, times[[0, -1]].mean())), 1)
    early, last = np.ptp(late[:middle], axis=0), np.ptp(late[middle:], axis=0)
    swinging = (swings(late) > thresholds.FEWEST_SWINGS) & (last > 1e-4 * run.peaks[run.watched])
    if run.driven or point is None or point.growth.max(initial=0) > 0:
        return bool(swinging.any())
    # A spiral that repeats, and that shooting could not close, winds in on its focus.
    lasts = (last > thresholds.UNDAMPED * early) & (last > 1e-3 * run.peaks[run.watched])
    return run.recurrence is None and bool((swinging & lasts).any())


def _slows_down(run: LongRun) -> bool:
    """Whether several populations take turns, each round longer and each trough deeper than the last."""
    slowing = 0
    for values in run.states[:, run.watched].T if run.lost or run.behaviour == "wanders" else ():
        above = values > values.max() / 2
        rises = np.flatnonzero(above[1:] & ~above[:-1])[-5:]
        if len(rises) >= 3 and values.min() >= 0:
            rounds, troughs = np.diff(run.times[rises]), np.minimum.reduceat(values, rises)[:-1]
            longer = rounds[1:] > thresholds.SLOWING * rounds[:-1]
            slowing += bool((longer & (troughs[1:] < troughs[:-1] / 2)).all())
    return slowing >= 2


def _approaches(run: LongRun, point: Equilibrium | None) -> bool:
    """The search may end before a slow or weakly damped approach does."""
    if point is None or point.growth.max(initial=0) > 0:
        return False
    gaps = np.abs(run.states[run.tail :, run.watched] - point.state[run.watched])
    with np.errstate(over="ignore"):
        furthest = (gaps / (run.peaks[run.watched] + 1e-300)).max(axis=1, initial=0)
    early, late = np.array_split(furthest, 2)
    return not len(late) or bool(late.max() <= max(early.max(), 1e-3))


def cycle_beside(system: System, point: Equilibrium) -> Orbit | None:
    """A stable cycle that an autonomous system has beside this point, looked for from afar."""
    reduction, run = reduction_of(system), long_run(system)
    free, core = reduction.free, reduction.core
    if len(free) < 2 or equations_of(system.network).is_linear:
        return None
    sizes = np.where(point.state != 0, np.abs(point.state), run.peaks[: len(point.state)])
    values, vectors = np.linalg.eig(point.jacobian) if len(free) <= 200 else (np.zeros(0), None)
    signed = run.states[:, : len(sizes)].min(axis=0) < -1e-6 * sizes
    random = np.random.default_rng(0)
    for attempt in range(_FAR_STARTS):
        push = sizes[free] * (10 ** random.uniform(-1.5, 1, len(free)) - 1)
        if attempt < 4 and vectors is not None and values.imag.any():
            # A cycle that was born at a subcritical Hopf point lies about the mode that rings most.
            mode = vectors[:, np.argmin(np.where(values.imag > 0, np.angle(values), np.inf))]
            reach = 2**attempt / 2 / np.abs(mode / (sizes[free] + 1e-300)).max()
            push = reach * (mode * 1j**attempt).real
        push = reduction.link @ push
        emptied = ~signed & (push < 0) & (point.state + push < 0.02 * point.state)
        start = point.state + push * (-0.98 * point.state[emptied] / push[emptied]).min(initial=1.0)
        if np.isfinite(start).all() and (start != point.state)[core].any():
            other = explore(system, start, step_budget(system) // 8)
            if other.behaviour == "repeats" and (orbit := closed_orbit(system, other)):
                return orbit
    return None
