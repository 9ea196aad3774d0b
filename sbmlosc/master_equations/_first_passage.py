"""First passage to a level, from the master equation with the process stopped there."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.integrate import fixed_quad
from scipy.optimize import brentq
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import logsumexp

from sbmlosc.base._checks import as_ids, as_number
from sbmlosc.base._errors import SolverError, UnsupportedError, UsageError, unknown_id
from sbmlosc.base._notes import listed
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.master_equations._finite_state_projection import SLOWEST, Goal, Limits, States
from sbmlosc.master_equations._gth_elimination import Elimination
from sbmlosc.master_equations._lattice import Lattice, refuges
from sbmlosc.master_equations._propagation import Propagator
from sbmlosc.master_equations._scouting import attractors, scouted
from sbmlosc.master_equations._stationary import Law, closed_classes

_NEGLIGIBLE = math.log(1e-16)
_MOST_ITERATIONS = 20_000
_MOST_OPERATIONS = 2e10


class Chain(NamedTuple):
    """`barrier` is ∫ ln(up / down) dn over the climb: the part of ln(time) that grows with size."""

    log_mean_time: float
    barrier: float | None
    # The number of steps from the goal to the end that a conserved total sets, if one does.
    length: int | None


def _chain_of(lattice: Lattice, goal: Goal, limits: Limits) -> Chain | None:
    """First passage on a line, where each jump is one step up or down.

    With φ(m) = Σ_{i<m} ln(up_i / down_i), the mean time from n to 0 is the sum of
    exp(φ(m) − φ(k)) / down_m over k ≤ min(m, n). All terms are positive and are added as logarithms,
    so the time may be far beyond floating point. None unless the process is such a chain, is sure to
    arrive, and fits.
    """
    if len(lattice.basis) != 1 or not (slope := float(lattice.basis[0] @ goal.weights)):
        return None
    step = lattice.basis[0] * (1 if slope > 0 else -1)
    up, down = ((lattice.steps == sign * step).all(axis=1) for sign in (1, -1))
    if not (up | down).all():
        return None

    def height(position: np.ndarray) -> int:
        return math.ceil((position @ goal.weights - goal.level) / abs(slope))

    start = height(lattice.start)

    def counts(heights: np.ndarray) -> np.ndarray:
        return lattice.counts(lattice.start + np.multiply.outer(heights - start, step))

    def tilt(heights: np.ndarray) -> np.ndarray:
        rates = lattice.process.rates(counts(heights) / lattice.system.omega)[..., lattice.channels]
        with np.errstate(all="ignore"):
            return np.log(rates[..., up].sum(axis=-1) / rates[..., down].sum(axis=-1))

    room = lattice.start[step < 0] // -step[step < 0]
    total_steps = start + int(room.min()) if len(room) else None
    # A state of a chain costs far less than one of a sparse solve.
    most = 10 * limits.max_states
    top = min(2 * start + 4096, most)
    while top >= start:
        rates = lattice.process.rates_at_counts(0.0, counts(np.arange(1, top + 1)))
        rates = rates[:, lattice.channels]
        rises, falls = rates[:, up].sum(axis=1), rates[:, down].sum(axis=1)
        ends = np.flatnonzero(rises[start - 1 :] == 0)
        length = start + int(ends[0]) if len(ends) else None
        rates, rises, falls = rates[:length], rises[:length], falls[:length]
        are_valid = np.isfinite(rates).all() and (rates >= 0).all()
        if not (are_valid and falls.all() and rises[:-1].all()):
            return None
        steps = np.log(rises[:-1]) - np.log(falls[:-1])
        potential = np.append(0.0, np.cumsum(steps, dtype=np.longdouble)).astype(float)
        nearest = np.minimum(np.arange(len(falls)), start - 1)
        terms = potential - np.log(falls) + np.logaddexp.accumulate(-potential[:start])[nearest]
        total = float(logsumexp(terms))
        if length or (
            top > start
            and logsumexp(terms[-(top - start) // 4 :]) < total + _NEGLIGIBLE
            and all(2 * height(lattice.position(p.state)) < top for p in attractors(lattice, goal))
        ):
            peak = int((potential - np.minimum.accumulate(potential[:start])[nearest]).argmax())
            trough = int(potential[: nearest[peak] + 1].argmin())
            barrier = _barrier(tilt, trough, peak) if peak > trough else None
            return Chain(total, barrier, total_steps)
        top = min(4 * top, most) if top < most else 0
    return None


def _barrier(tilt: Callable[[np.ndarray], np.ndarray], trough: int, peak: int) -> float | None:
    """The integral between the zeros of `tilt` that lie just above these heights."""

    def zero_above(height: int) -> float:
        ends = tilt(np.array([height, height + 1 - 1e-9]))
        if not height or not ends[0] * ends[1] < 0:
            return height + bool(height)
        return brentq(lambda at: float(tilt(np.array(at))), height, height + 1 - 1e-9)

    low, high = zero_above(trough), zero_above(peak)
    # Nodes crowd at the low end, where the logarithm may be singular.
    mean, _ = fixed_quad(lambda s: tilt(low + (high - low) * s**3) * 3 * s**2, 0, 1, n=64)
    barrier = float((high - low) * mean)
    return barrier if 0 < barrier < math.inf else None


class Target(NamedTuple):
    """The sum of some counts reaching a level, from above unless `rising`."""

    ids: tuple[str, ...]
    members: tuple[int, ...]
    level: float
    rising: bool

    @classmethod
    def checked(cls, system: System, species: str | Sequence[str], level: float) -> "Target":
        network, process = system.network, process_of(system)
        ids = network.names.ids_in(as_ids(species))
        counted = [q.id for q, c in zip(network.variables, process.counted, strict=True) if c]
        if not ids:
            raise UsageError(f"Name at least one species. Choose from {listed(counted, 12)}.")
        for name in ids:
            if name not in network.ids:
                raise unknown_id(name, counted, "species")
            if name not in counted:
                raise UsageError(f"No reaction changes {name}. Choose from {listed(counted, 12)}.")
        if (level := as_number(level, "level")) < 0:
            raise UsageError(f"level is a count, so it must be 0 or more; got {level:g}.")
        members = tuple(network.index[name] for name in ids)
        start = process.start[list(members)].sum()
        target = cls(ids, members, level, bool(start < level))
        if start == level:
            raise UsageError(
                f"{target.name} starts at {level:g} individuals, so it is there already. Give it "
                "another initial value, or use a larger size."
            )
        return target

    @property
    def name(self) -> str:
        return " + ".join(self.ids)

    def __str__(self) -> str:
        verb = "rises" if self.rising else "falls"
        return f"{self.name} {verb} to {self.level:g}" if self.level else f"{self.name} dies out"


class Arrival(NamedTuple):
    """The mean time is that of the paths that arrive, and None if none does."""

    certain: bool
    probability: float
    log_mean_time: float | None


class _Stopped:
    """The process on these states, stopped at the goal and where that is out of reach for good."""

    def __init__(self, states: States, refuges: list[list[int]]) -> None:
        matrix = states.matrix()
        labels, closed = closed_classes(matrix.tocsr(), states.inner)
        safe = closed[labels]
        for axes in refuges:
            safe |= ~states.points[:, axes].any(axis=1) & ~states.at_goal
        self.moving, self.outside = states.inner & ~safe, states.outside & ~safe
        matrix.data *= self.moving[matrix.row]
        matrix.eliminate_zeros()
        self.matrix, self.slowest = matrix, SLOWEST * matrix.data.max(initial=0.0)
        leak = ~self.moving + self.slowest
        self.factors = Elimination(states.ordering(matrix), matrix.data, leak)
        self.blame = states.from_landmarks(self.factors, ~safe) * self.outside
        reached = breadth_first_order(matrix.tocsr(), 0, return_predecessors=False)
        self.is_certain = not safe[reached].any()


class Passage:
    def __init__(self, system: System, target: Target, limits: Limits) -> None:
        self.target, self.limits = target, limits
        self.lattice = lattice = Lattice(system, target.members)
        sign = -1.0 if target.rising else 1.0
        weights = sign * np.isin(lattice.kept, target.members) / lattice.denominators
        self.goal = Goal(weights, sign * target.level + 1e-9)
        self.refuges = [sorted(axes) for axes in refuges(lattice, weights)]
        self.hopeless = any(not lattice.start[axes].any() for axes in self.refuges)

    @cached_property
    def chain(self) -> Chain | None:
        return None if self.hopeless else _chain_of(self.lattice, self.goal, self.limits)

    def _first_states(self) -> States:
        axes = np.arange(len(self.lattice.kept))
        emptied = [Goal(np.isin(axes, group) * 1.0, 0.0) for group in self.refuges]
        return scouted(self.lattice, self.limits, self.goal, emptied)

    states = cached_property(_first_states)

    def _assess_arrival(self) -> tuple[tuple[_Stopped, float, float], np.ndarray]:
        stopped, arrived = _Stopped(self.states, self.refuges), self.states.at_goal
        visits = stopped.factors.occupation(np.arange(len(arrived)) == 0)
        times, spent = stopped.factors.accumulated(stopped.moving), visits * stopped.moving
        if (stopped.slowest * spent * times).sum() > self.limits.tolerance * spent.sum():
            raise SolverError(
                f"The mean time until {self.target} is beyond what floating point can hold (about "
                "1e250), so it cannot be trusted. Use a smaller size."
            )
        chance = float(visits[arrived].sum())
        mean = (spent * stopped.factors.accumulated(arrived)).sum() / max(chance, 1e-300)
        # A path that crosses the rim might have arrived, and as late as any path that is known.
        with np.errstate(over="ignore"):
            stake = min(max(1.0, times.max() / max(mean, 1e-300)) / max(chance, 1e-300), 1e290)
        return (stopped, chance, float(mean)), stake * visits * stopped.outside + stopped.blame

    @cached_property
    def _solved(self) -> tuple[scipy.sparse.coo_array, Arrival]:
        (stopped, chance, mean), _ = self.states.refined(self._assess_arrival)
        certain, possible = stopped.is_certain, chance > 1e-280
        if not possible and self.states.at_goal.any():
            raise SolverError(
                f"The chance that {self.target} is too small for a float. Use a smaller size."
            )
        log_mean = math.log(mean) if possible else None
        return stopped.matrix, Arrival(certain, 1.0 if certain else chance, log_mean)

    @property
    def arrival(self) -> Arrival:
        if self.hopeless:
            return Arrival(False, 0.0, None)
        if self.chain:
            return Arrival(True, 1.0, self.chain.log_mean_time)
        return self._solved[1]

    def survival(self, times: np.ndarray) -> np.ndarray:
        if self.hopeless:
            return np.ones(len(times))
        matrix = self._solved[0]
        propagator, waiting = Propagator(self.states, matrix), ~self.states.at_goal
        law, shares = (np.arange(len(waiting)) == 0) * 1.0, []
        for span in np.diff(times, prepend=0.0):
            law, _ = propagator.advance(law, span)
            shares.append(law[waiting].sum())
        return np.minimum(shares, 1.0)

    def _assess_survivors(self, states: States) -> tuple[tuple[np.ndarray, float], np.ndarray]:
        stopped, tolerance = _Stopped(states, self.refuges), self.limits.tolerance
        if not stopped.is_certain:
            raise self._uncertain()
        factors, moving = stopped.factors, stopped.moving
        # Inverse iteration from both sides: the law, and each state's prospects.
        law, prospects, change = (np.arange(len(moving)) == 0) * 1.0, moving * 1.0, math.inf
        for count in range(min(_MOST_ITERATIONS, int(_MOST_OPERATIONS / factors.stored))):
            visits = factors.occupation(law)
            lifetime = float(visits[moving].sum())
            new = visits * moving / lifetime
            blame = visits * stopped.outside
            if count < 12 and stopped.outside.any():
                prospects = factors.accumulated(prospects * moving)
                prospects /= prospects.max()
            blame /= max((new * prospects).sum(), 1e-290)
            previous, change = change, float(np.abs(new - law).sum())
            # A longer-lived mode shows by its growth well before it has any weight.
            growing = (new > (1 + 1e-4) * law + 1e-280).any()
            law = new
            settled = not growing and change <= max(tolerance * (1 - change / previous), 2e-15)
            if settled or (count >= 12 and blame.sum() > max(tolerance, 1e-3 * change)):
                # The leak that guards against overflow shortens the lifetime but leaves the law.
                known = stopped.slowest * lifetime < tolerance
                return (law, lifetime if known else math.nan), blame + stopped.blame
            change = max(change, 1e-300)
        raise SolverError(
            "The quasi-stationary law does not settle: two modes of the survivors die away at "
            "nearly the same rate. Use at(times) for the law at a given time."
        )

    def _uncertain(self) -> UnsupportedError:
        return UnsupportedError(
            f"It is not certain that {self.target}, so the survivors have no quasi-stationary law. "
            "Use extinction for the chance, or stationary for where the process ends."
        )

    @cached_property
    def survivors(self) -> tuple[Law, float]:
        """The limit of the law given that the goal is not yet reached, and its mean lifetime."""
        if self.hopeless:
            raise self._uncertain()
        # A set of its own, so that the order of questions changes no answer.
        states = self._first_states()
        (law, lifetime), error = states.refined(lambda: self._assess_survivors(states))
        return Law(states, law, error), lifetime
