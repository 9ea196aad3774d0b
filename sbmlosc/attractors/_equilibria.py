"""The search for an autonomous system's fixed points by Newton's method, in stored values."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sbmlosc.attractors._long_run import long_run
from sbmlosc.base._notes import Note
from sbmlosc.base._work import charge_algebra, must_stop
from sbmlosc.codegen._system import System
from sbmlosc.model._chains import RESOLVED, segments_of
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._right_hand_side import Ode, starting_scales

_RESIDUAL = 1e-8


class Newton:
    """Works on all core variables, so that a small one is not a difference of large ones.

    `scales` are typical magnitudes. Only the variables in `signed` may go below zero.
    """

    def __init__(self, system: System, scales: np.ndarray, signed: np.ndarray) -> None:
        assert not system.network.lagged, "the delays must be chained first"
        self.system = system
        self.ode, self.reduction = Ode(system), reduction_of(system)
        self.start = system.state[: self.ode.dimension]
        self.scales, self.signed = scales, signed
        self._totals = self.reduction.totals[:, self.reduction.core]

    def jacobian(self, state: np.ndarray) -> np.ndarray:
        matrix = self.ode.jacobian(0.0, state)
        if not np.isfinite(matrix).all():
            # A root or a ratio at zero: take the slope just beside it.
            matrix = self.ode.jacobian(0.0, np.where(state == 0, 1e-14 * self.scales, state))
        return np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)

    def solve(
        self, guess: np.ndarray, *, at_rest: bool = False, pace: float = 0.0
    ) -> np.ndarray | None:
        """A checked fixed point near `guess`.

        With `at_rest`, the ODE has come to rest there, so it may be one of a continuum. With `pace`,
        the first steps are implicit Euler steps of length 1 / pace, which reach further.
        """
        with np.errstate(all="ignore"):
            state, held = guess.copy(), np.zeros(len(guess), dtype=bool)
            converged = self._iterate(state, 80 if pace else 50, at_rest, pace, held)
            if converged is None:
                return None
            if (converged or at_rest) and self._is_fixed(state):
                return self._completed(state)
            # What is on its way to 0 never meets a relative test, so try it at 0.
            for threshold in (1e-12, 1e-7, 1e-4):
                vanishing = np.abs(state) <= threshold * self.scales
                if (vanishing & (state != 0)).any():
                    zeroed = np.where(vanishing, 0.0, state)
                    converged = self._iterate(zeroed, 8, True, 0.0, vanishing)
                    if converged is not None and (converged or at_rest) and self._is_fixed(zeroed):
                        return self._completed(zeroed)
        return None

    def _iterate(
        self, state: np.ndarray, limit: int, singular: bool, pace: float, held: np.ndarray
    ) -> bool | None:
        """Move all of `state` that is not `held`, and say whether it converged. None if it is lost."""
        core, free = self.reduction.core, self.reduction.free
        moved = ~held[core]
        columns, scales, signed = core[moved], self.scales[core[moved]], self.signed[core[moved]]
        for iteration in range(limit if len(columns) else 0):
            charge_algebra(len(columns), 3 if singular else 0.1)
            slopes = self.jacobian(state)
            slopes[free, free] -= pace
            imbalance = self._totals @ (state - self.start)[core]
            residual = np.concatenate([self.ode(0.0, state)[free], imbalance])
            size = np.maximum(np.abs(state[columns]), np.where(signed, 1e-3, 1e-9) * scales)
            matrix = np.vstack([slopes[np.ix_(free, columns)], self._totals[:, moved]]) * size
            weights = np.abs(matrix).max(axis=1)
            weights[weights == 0] = np.inf
            step = _solve(matrix / weights[:, None], -residual / weights, singular)
            if step is None or np.abs(state).max() > 1e200:
                return None
            old = state[columns]
            new = old + np.clip(step * size, -1e3 * (size + scales), 1e3 * (size + scales))
            state[columns] = np.where(signed | (new > 0), new, 0.01 * old)
            if not pace and (np.abs(step * size) <= 1e-9 * np.abs(old) + 1e-16 * scales).all():
                return True
            pace = pace / 2 if iteration < 45 else 0.0
        return not len(columns)

    def _is_fixed(self, state: np.ndarray) -> bool:
        """Each net rate is nothing beside the flows that make it up, and the totals hold."""
        core = self.reduction.core
        sizes = np.abs(state) + 1e-6 * self.scales * (self.signed & (state != 0))
        flows = np.abs(self.jacobian(state)) @ sizes
        is_level = np.abs(self.ode(0.0, state)) <= _RESIDUAL * flows
        imbalance = np.abs(self._totals @ (state - self.start)[core])
        allowed = 1e-7 * np.abs(self._totals) @ (np.abs(state) + np.abs(self.start))[core]
        return bool(is_level[core].all() and (imbalance <= allowed).all())

    def _completed(self, state: np.ndarray) -> np.ndarray | None:
        """Fill in what totals tie to the core. None if that takes a population below zero."""
        core, free, link = self.reduction.core, self.reduction.free, self.reduction.link
        tied = np.setdiff1d(np.arange(len(state)), [*core, *self.reduction.loose])
        state[tied] = self.start[tied] + link[tied] @ (state - self.start)[free]
        tied_to = np.abs(link[tied]) @ (np.abs(state) + np.abs(self.start))[free]
        rounding = 1e-7 * (np.abs(self.start[tied]) + tied_to)
        state[tied[np.abs(state[tied]) < rounding]] = 0.0
        return state if ((state >= 0) | self.signed)[np.append(tied, core)].all() else None


def _solve(matrix: np.ndarray, target: np.ndarray, least_squares: bool) -> np.ndarray | None:
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        return None
    try:
        if least_squares:
            step = np.linalg.lstsq(matrix, target, rcond=1e-12)[0]
        else:
            step = np.linalg.solve(matrix, target)
    except np.linalg.LinAlgError:
        return None
    return step if np.isfinite(step).all() else None


def real_parts(eigenvalues: np.ndarray) -> np.ndarray:
    """With those that are within rounding of 0 as 0."""
    size = np.abs(eigenvalues)
    noise = 1e-13 * size.max(initial=0) + 1e-8 * size
    return np.where(np.abs(eigenvalues.real) > noise, eigenvalues.real, 0.0)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`jacobian` is on the free variables; the eigenvalues come by falling real part."""

    state: np.ndarray
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    # Loose variables that keep growing here. Their entries of `state` mean nothing.
    accumulating: np.ndarray
    reached: bool
    # Whether a rate has a kink here, so that the Jacobian is that of one side only.
    is_one_sided: bool = False

    @property
    def growth(self) -> np.ndarray:
        return real_parts(self.eigenvalues)

    @property
    def frequencies(self) -> np.ndarray:
        """The imaginary parts, or 0. Rounding splits a repeated eigenvalue by far more."""
        size = np.abs(self.eigenvalues)
        noise = 1e-11 * size.max(initial=0) + 1e-4 * size
        return np.where(np.abs(self.eigenvalues.imag) > noise, self.eigenvalues.imag, 0.0)

    @property
    def stable(self) -> bool:
        return bool((self.growth < 0).all())

    @property
    def degenerate(self) -> bool:
        return bool(((self.growth == 0) & (self.frequencies == 0)).any())

    @property
    def rings(self) -> bool:
        """Whether some mode turns by more than two radians while it decays by a factor of e."""
        return bool((self.frequencies > -2 * self.growth)[self.frequencies > 0].any())

    @property
    def kind(self) -> str:
        growth, turning = self.growth, self.frequencies != 0
        if not len(growth):
            return "marginal"
        if growth.max() == 0:
            return "centre" if turning[growth == 0].any() else "marginal"
        if growth.max() > 0 and turning[growth > 0].all():
            return "focus"
        if growth.max() > 0 > growth.min():
            return "saddle"
        # A slow real mode must not hide a ringing one.
        ringing = np.abs(self.frequencies) > np.abs(growth)
        return "focus" if turning[0] or ringing.any() else "node"

    @property
    def described(self) -> str:
        if self.kind in ("node", "focus"):
            return f"{'a stable' if self.stable else 'an unstable'} {self.kind}"
        return "a marginal point" if self.kind == "marginal" else f"a {self.kind}"

    @property
    def notes(self) -> tuple[Note, ...]:
        message = (
            "A rate has a kink at the fixed point, and its slopes differ on the two sides. The "
            "eigenvalues, and the theory of the noise, are those of one side."
        )
        return (Note("kink-at-fixed-point", message),) * self.is_one_sided

    @property
    def headline(self) -> str:
        leading = ", ".join(
            f"{value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
            for value in self.eigenvalues[self.eigenvalues.imag >= 0][:4]
        )
        reached = ", reached from the initial state" * self.reached
        return f"{self.described}{reached}; leading eigenvalues {leading or 'none'}"


def equilibria(system: System) -> list[Equilibrium]:
    """The most relevant first: the one that the ODE reaches or circles, then by distance."""
    return system.ode_memo("equilibria", lambda: _search(system))


def newton_for(system: System) -> Newton:
    network, size, run = system.network, len(system.network.moving), long_run(system)
    bounded = run.behaviour in ("settles", "repeats", "wanders")
    peaks = run.peaks[:size] if bounded else np.abs(system.state[:size])
    scales = np.where(peaks > 0, peaks, starting_scales(system))
    ruled = np.array([each.stored in network.rate_rules for each in network.moving], dtype=bool)
    dips = run.lows[:size] < -1e-6 * run.peaks[:size]
    return Newton(system, scales, (system.state[:size] < 0) | (ruled & dips))


def describe(newton: Newton, state: np.ndarray, reached: bool = False) -> Equilibrium:
    state, is_one_sided = _off_kinks(newton, state)
    reduction, full = newton.reduction, newton.jacobian(state)
    jacobian = reduction.jacobian(full)
    charge_algebra(len(jacobian), 8)
    if not len(jacobian):
        values = np.empty(0, dtype=complex)
    elif newton.system.network.delays:
        values = _characteristic_roots(newton.system, jacobian)
    else:
        values = scipy.linalg.eigvals(jacobian)
    loose = reduction.loose
    with np.errstate(all="ignore"):
        gross = np.abs(full[np.ix_(loose, reduction.core)]) @ np.abs(state[reduction.core])
        filling = ~(np.abs(newton.ode(0.0, state)[loose]) <= 1e-7 * gross)
    order = np.lexsort((-values.imag, -values.real))
    return Equilibrium(state, jacobian, values[order], loose[filling], reached, is_one_sided)


def _off_kinks(newton: Newton, state: np.ndarray) -> tuple[np.ndarray, bool]:
    """A state at which all rates take the same side of any kink, and whether the two sides differ.

    Right on one, max(f, 0) and max(−f, 0) would both have the slope of f, and the Jacobian their sum.
    """
    free, sizes = newton.reduction.free, np.abs(state) + 1e-2 * newton.signed * newton.scales
    step = 1e-10 * newton.reduction.link @ (sizes[free] * np.cos(np.arange(len(free)) + 1.0))
    step *= np.abs(step) < 1e-6 * sizes
    ahead, here, behind = (newton.jacobian(state + k * step) * sizes for k in (1, 0, -1))
    allowed = 1e-4 * np.abs(ahead).max(axis=1, keepdims=True, initial=0.0)
    is_off = (np.abs(here - ahead) > allowed).any()
    return state + step * is_off, bool((np.abs(behind - ahead) > allowed).any())


def _characteristic_roots(system: System, jacobian: np.ndarray) -> np.ndarray:
    """The eigenvalues without those of the chains themselves, which no delay equation has."""
    network = system.network
    values, left, right = scipy.linalg.eig(jacobian, left=True)
    parts, is_named = np.abs(left * right), reduction_of(system).free < len(network.named)
    turns = values * max(system.value(each.lag) for each in network.delays)
    # A mode that dies within the delay cannot be told from rounding in the chain.
    resolved = (np.abs(turns) <= RESOLVED * segments_of(network)) & (turns.real > -15) & turns.any()
    own = parts[is_named].sum(axis=0) > parts[~is_named].sum(axis=0)
    return values[resolved | own | (values.real >= min(values.real.max(), 0.0))]


def first_point(system: System) -> Equilibrium | None:
    """The first of `equilibria`, mostly without the search from many starts, which takes far longer."""
    own = system.ode_memo("own point", lambda: _own_point(system))
    return own or next(iter(equilibria(system)), None)


def _own_point(system: System) -> Equilibrium | None:
    """The one that the ODE reaches or circles, if Newton's method finds that from the run's end."""
    run, core = long_run(system), reduction_of(system).core
    newton = newton_for(system)
    start = np.where(newton.signed, run.mean, np.abs(run.mean))
    if run.behaviour == "settles" or not len(core):
        state = newton.solve(start) if len(core) else start
        if state is None or _distance(newton, state, start) > 0.01:
            state = newton.solve(start, at_rest=True)
        point = None if state is None else describe(newton, state, run.behaviour == "settles")
        return point if point and (len(core) or not len(point.accumulating)) else None
    if run.behaviour not in ("repeats", "wanders") or (state := newton.solve(start)) is None:
        return None
    late = run.states[run.tail :, core]
    margin = np.ptp(late, axis=0) + 1e-3 * np.abs(late[-1]) + 1e-9 * newton.scales[core]
    return describe(newton, state) if (np.abs(state - run.mean)[core] <= margin).all() else None


def _distance(newton: Newton, first: np.ndarray, second: np.ndarray) -> float:
    core, size = newton.reduction.core, np.abs(first) + np.abs(second) + 1e-6 * newton.scales
    return float(np.linalg.norm(np.abs(first - second)[core] / size[core].clip(min=1e-300)))


def _search(system: System) -> list[Equilibrium]:
    run, core = long_run(system), reduction_of(system).core
    own = system.ode_memo("own point", lambda: _own_point(system))
    found = [own] if own else []
    if not len(core):
        return found
    newton = newton_for(system)
    centre = run.mean if run.behaviour in ("settles", "repeats", "wanders") else system.state

    def add(state: np.ndarray | None) -> None:
        if state is None or any(_distance(newton, state, each.state) < 1e-4 for each in found):
            return
        point = describe(newton, state)
        # Of a continuum of fixed points, one is enough.
        if not point.degenerate or not any(other.degenerate for other in found):
            found.append(point)

    if run.behaviour == "creeps":
        add(newton.solve(np.where(newton.signed, run.states[-1], np.abs(run.states[-1]))))
    if found and equations_of(system.network).is_linear:
        return found
    fastest = np.abs(np.diag(newton.jacobian(centre))).max(initial=0.0)
    add(newton.solve(np.where(newton.signed, centre, np.abs(centre))))
    for count, guess in enumerate(_guesses(system, newton, centre, found)):
        if count > 1 and must_stop():
            break
        add(newton.solve(guess, pace=fastest if count % 3 == 0 else 0.0))
    if not found:
        add(newton.solve(np.zeros_like(centre), at_rest=True))
    return sorted(found, key=lambda each: (each is not own, _distance(newton, each.state, centre)))


def _guesses(
    system: System, newton: Newton, centre: np.ndarray, found: list[Equilibrium]
) -> Iterator[np.ndarray]:
    size, scales, run = len(centre), newton.scales, long_run(system)
    effort = int(np.clip(1500 / len(newton.reduction.core) ** 1.1, 2, 48))
    yield np.where(newton.signed, centre, np.abs(centre) + 1e-9 * scales)
    yield np.where(system.state == 0, 1e-3 * scales, system.state)
    random = np.random.default_rng(0)
    for count in itertools.count():
        if count >= (effort if found else 4 * effort):
            break
        # Half the guesses scale everything together, which finds the high state of a switch.
        shared = random.uniform(-4, 4) if count % 2 else 0.0
        spread = random.uniform(-1, 1, size) * (0.5 if count % 2 else 3.0)
        signs = np.where(newton.signed, random.choice([-1, 1], size), 1)
        yield signs * scales * 10 ** (shared + spread)
    # An oscillation circles a point that lies somewhere within its range.
    tail = run.states[run.tail :]
    for _ in range(3 * effort if run.behaviour in ("repeats", "wanders") else 0):
        if found:
            break
        yield random.uniform(tail.min(axis=0), tail.max(axis=0))
    # A saddle lies between two attractors.
    for first, second in list(itertools.combinations(found[:5], 2))[:effort]:
        for share in (0.5, 0.25, 0.75, 0.1, 0.9, 0.01, 0.99)[: 1 + effort // 4]:
            yield first.state + share * (second.state - first.state)
