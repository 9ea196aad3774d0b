"""What the ODE tells before any state is listed: how many will be needed, and where."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from sbmlosc.attractors._equilibria import Equilibrium, equilibria
from sbmlosc.attractors._long_run import long_run
from sbmlosc.base._errors import SolverError
from sbmlosc.master_equations._finite_state_projection import Goal, Limits, States
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.noise_theory._fluctuations import Linearisation
from sbmlosc.symbolic._moments import solve_moments

_INITIAL_STATES = 2500


def stable_covariance(lattice: Lattice, point: Equilibrium) -> np.ndarray:
    """The linear noise about a stable fixed point, in the lattice's coordinates."""
    covariance = Linearisation(lattice.system, point).covariance[np.ix_(lattice.kept, lattice.kept)]
    return covariance * np.outer(lattice.denominators, lattice.denominators)


def _states_within(variances: np.ndarray, limits: Limits) -> float:
    """The volume of a Gaussian's bulk. Narrow axes count as one state, to err on the low side."""
    wide = variances[variances > 4]
    squares = 2 * math.pi * math.log(1 / limits.tolerance) * wide
    return math.exp(min(np.log(squares).sum() / 2 - math.lgamma(len(wide) / 2 + 1), 700))


def _poisson_precision(lattice: Lattice, position: np.ndarray) -> np.ndarray:
    return (lattice.basis / np.maximum(position * lattice.denominators, 1e-3)) @ lattice.basis.T


def check_path(
    lattice: Lattice, limits: Limits, until: float = math.inf, stops: Sequence[Goal] = ()
) -> None:
    """Refuse if even Poisson noise about the ODE's path, up to the first stop, would not fit."""
    run = long_run(lattice.system)
    positions = lattice.position(run.states)
    usable = (run.times <= until) & np.isfinite(positions).all(axis=1)
    for weights, level in stops:
        usable &= np.logical_and.accumulate(positions @ weights > level + 0.5)
    steps = lattice.steps @ np.linalg.pinv(lattice.basis)
    needed, path = 0.0, np.flatnonzero(usable)
    for at in {*path[:: len(path) // 12 + 1], *path[-1:]}:
        rates = np.nan_to_num(np.abs(lattice.process.rates(run.states[at])[lattice.channels]))
        # Early on, the spread is limited by the number of jumps so far.
        jumped, axes = np.linalg.eigh((steps.T * np.minimum(rates * run.times[at], 1e100)) @ steps)
        precision = _poisson_precision(lattice, positions[at])
        precision += (axes / np.maximum(jumped, 1e-3)) @ axes.T
        variances = 1 / np.maximum(np.linalg.eigvalsh(precision), 1e-13 * precision.max())
        needed = max(needed, _states_within(variances, limits))
    endless = run.behaviour == "grows" and bool(usable.all())
    limits.refuse_above(needed, "endless states, as a population grows without bound" * endless)


def _check_gaussian(
    lattice: Lattice, limits: Limits, position: np.ndarray, covariance: np.ndarray
) -> None:
    inverse = np.linalg.pinv(lattice.basis)
    variances = np.linalg.eigvalsh(inverse.T @ covariance @ inverse)
    # Near a bifurcation linear noise is far too wide.
    widest = 25 / np.maximum(np.linalg.eigvalsh(_poisson_precision(lattice, position)), 1e-300)
    limits.refuse_above(min(_states_within(each, limits) for each in (variances, widest)))


def check_spread(lattice: Lattice, limits: Limits, until: float) -> None:
    """Refuse if the noise up to this time would not fit, in a lattice that keeps every variable."""
    check_path(lattice, limits, until)
    size, scale = len(lattice.kept), lattice.denominators
    # With more species, the covariances take longer than finding out the hard way.
    if size > 12:
        return
    try:
        moments = solve_moments(lattice.process, "linear-noise", np.linspace(0, until, 9), 5000)
    except SolverError:
        return
    covariance, upper = np.empty((size, size)), np.triu_indices(size)
    for row in moments:
        covariance[upper] = covariance.T[upper] = row[size:]
        _check_gaussian(lattice, limits, row[:size] * scale, covariance * np.outer(scale, scale))


def attractors(lattice: Lattice, goal: Goal | None = None) -> list[Equilibrium]:
    """The stable fixed points short of the goal, and the foci that a cycle may surround."""
    points = []
    for point in equilibria(lattice.system):
        position = lattice.position(point.state)
        short = goal is None or position @ goal.weights > goal.level + 1e-6
        if short and (point.stable or point.kind == "focus") and np.abs(position).max() < 2**52:
            points.append(point)
    return points


def scouted(
    lattice: Lattice, limits: Limits, goal: Goal | None = None, refuges: Sequence[Goal] = ()
) -> States:
    """The first states, with a landmark at each attractor. It refuses if they cannot fit.

    A set grown from the start alone would stop in the first deep valley, and miss the mode beyond.
    """
    states = States(lattice, limits, _INITIAL_STATES, goal)
    if not states.outside.any():
        return states
    check_path(lattice, limits, stops=[goal, *refuges] if goal else ())
    for point in attractors(lattice, goal):
        position = lattice.position(point.state)
        if point.stable:
            with contextlib.suppress(SolverError):
                _check_gaussian(lattice, limits, position, stable_covariance(lattice, point))
        if (nearest := lattice.nearest(position)) is not None:
            states.landmarks.append(states.add(nearest))
    return states
