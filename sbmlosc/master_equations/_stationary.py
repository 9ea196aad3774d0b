"""The law that the process tends to from its initial state.

Each closed class of states gets one pinned state. The time spent in each state between two visits
to the pin is the class's law, and the chance of meeting its pin first is the class's weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._notes import listed
from sbmlosc.codegen._system import System
from sbmlosc.master_equations._finite_state_projection import SLOWEST, Limits, States, TooLarge
from sbmlosc.master_equations._gth_elimination import Elimination
from sbmlosc.master_equations._lattice import Lattice, accumulating, can_empty, mortal_groups
from sbmlosc.master_equations._scouting import check_path, scouted
from sbmlosc.stochastic._job import NUDGE

_TURNING_TOLERANCE = 1e-6
_MOST_OPEN_CLASSES = 256


class Law(NamedTuple):
    states: States
    probabilities: np.ndarray
    error: float
    # How many closed classes the process can end in.
    ends: int = 1


def closed_classes(graph: csr_array, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state's class, and for each class whether it is inner and has no way out."""
    count, labels = connected_components(graph, connection="strong")
    sources = np.repeat(labels, np.diff(graph.indptr))
    sealed = np.zeros(count, dtype=bool)
    sealed[labels[inner]] = True
    sealed[sources[sources != labels[graph.indices]]] = False
    return labels, sealed


class _Solver:
    def __init__(self, lattice: Lattice, limits: Limits) -> None:
        self.states = scouted(lattice, limits)
        self.mortal = mortal_groups(lattice) if self.states.outside.any() else []
        self._likelihood = np.zeros(0)

    def _pins(self, graph: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest state of each closed class, and for each state its class's label."""
        states, lattice = self.states, self.states.lattice
        labels, closed = closed_classes(graph, states.inner)
        likelihood = np.pad(self._likelihood, (0, len(states) - len(self._likelihood)))
        best = np.zeros(len(closed))
        np.maximum.at(best, labels, likelihood)
        pins = np.zeros(len(closed), dtype=int)
        candidates = np.flatnonzero(likelihood == best[labels])[::-1]
        pins[labels[candidates]] = candidates
        # Classes that reach the rim may join beyond it, unless something frozen tells them apart.
        sizes = np.bincount(labels)
        chosen: dict[tuple[tuple[int, float], ...], int] = {}
        cut_off = np.flatnonzero(~closed & (sizes > 1))
        for label in cut_off[np.lexsort((-sizes[cut_off], -best[cut_off]))][:_MOST_OPEN_CLASSES]:
            points = states.points[labels == label]
            constant = np.flatnonzero((points == points[0]).all(axis=0)).tolist()
            fixed = lattice.siphons.frozen({axis: points[0, axis] for axis in constant})
            if not any(can_empty(lattice, group, fixed) for group in self.mortal):
                chosen.setdefault(tuple(fixed.items()), label)
        closed[list(chosen.values())] = True
        rivals, owners = closed.copy(), labels.copy()
        for label in chosen.values():
            reached = breadth_first_order(graph, pins[label], return_predecessors=False)
            if rivals[labels[reached][labels[reached] != label]].any():
                closed[label] = False
            else:
                owners[reached] = label
        return pins[closed], owners

    def assess(self) -> tuple[tuple[np.ndarray, int], np.ndarray]:
        states = self.states
        matrix, size, outside = states.matrix(), len(states), states.outside
        ordering, totals = states.ordering(matrix), states.rates.sum(axis=1)
        graph, slowest = matrix.tocsr(), SLOWEST * totals.max()
        for _ in range(3):
            pins, labels = self._pins(graph)
            pinned = np.bincount(pins, minlength=size) > 0
            arriving = matrix.data * pinned[matrix.col]
            leak = np.bincount(matrix.row, arriving, size) + (totals == 0) + slowest
            factors = Elimination(ordering, matrix.data - arriving, leak)
            law = factors.occupation(pinned) * ~outside
            law /= np.maximum(np.bincount(labels, law), 1e-300)[labels]
            self._likelihood = law
            # An unlikely pin is seldom seen again, and then the rim takes too much.
            if law[pins].min(initial=1.0) > 1e-3 / size:
                break
        visits = factors.occupation((np.arange(size) == 0) & ~pinned)
        weights = np.bincount(matrix.col, visits[matrix.row] * arriving, size)[pins] + (pins == 0)
        blame = visits * outside
        lost = slowest * visits.sum() > states.limits.tolerance
        if len(pins) == 1 and (not lost or not outside.any()):
            weights[:] = 1.0
        elif lost:
            raise SolverError(
                "The process takes longer to settle than a float can hold, so its stationary "
                "law cannot be trusted. Use a smaller size, or quasi_stationary."
            )
        by_class = np.zeros(size)
        by_class[labels[pins]] = weights / max(weights.sum(), 1e-300)
        law = law * by_class[labels]
        away = factors.accumulated(totals > 0)
        if outside.any():
            # What crosses the rim is put back at the pin, and so misses about one trip back to it.
            flux = np.bincount(matrix.col, law[matrix.row] * matrix.data, size) * outside
            blame += flux * away.max() + states.from_landmarks(factors, ~pinned) * outside
        if slowest * (law @ away) > states.limits.tolerance:
            raise SolverError(
                "The process switches between its modes more rarely than floating point can hold, "
                "so their weights cannot be trusted. Use a smaller size."
            )
        return (law, int(np.count_nonzero(weights))), blame


def stationary_law(lattice: Lattice, limits: Limits) -> Law:
    solver = _Solver(lattice, limits)
    try:
        (probabilities, ends), error = solver.states.refined(solver.assess)
    except TooLarge as refusal:
        if not solver.mortal:
            raise
        names = listed([lattice.ids[axis] for axis in sorted(solver.mortal[0])])
        raise TooLarge(
            f"{names} can die out for good, and the stationary law lies beyond that. {refusal}"
        ) from None
    return Law(solver.states, probabilities, error, ends)


def turning(law: Law, pair: tuple[int, int], reference: np.ndarray) -> tuple[float, float]:
    """The mean distance from the reference, and Σ p W ∠(d, d + ν)."""
    lattice, likely = law.states.lattice, np.flatnonzero(law.probabilities)
    axes = np.searchsorted(lattice.kept, pair)
    points, weights = law.states.points[likely][:, axes], law.probabilities[likely]
    for axis, column in zip(axes, points.T, strict=True):
        if not law.states.rates[likely][:, lattice.steps[:, axis] != 0].any():
            behaviour = "stops changing" if column.any() else "dies out"
            raise UnsupportedError(
                f"{lattice.ids[axis]} {behaviour} in the end, so the stationary law does not turn."
            )
    x, y = (points / lattice.denominators[axes] - (np.asarray(reference) + NUDGE)).T
    speed = 0.0
    for channel, (dx, dy) in enumerate(lattice.steps[:, axes] / lattice.denominators[axes]):
        angles = np.arctan2(x * dy - y * dx, x * (x + dx) + y * (y + dy))
        speed += (weights * law.states.rates[likely, channel] * angles).sum()
    return float((weights * np.hypot(x, y)).sum()), float(speed)


def law_of_pair(system: System, pair: tuple[int, int], *, max_states: int) -> Law:
    """The lasting law of a pair and all that acts on it."""
    lattice, limits = Lattice(system, pair), Limits(_TURNING_TOLERANCE, max_states)
    if piling := accumulating(lattice):
        name = system.network.variables[piling[0]].id
        raise UnsupportedError(f"{name} only accumulates, so it has no stationary law.")
    if len(lattice.basis):
        check_path(lattice, limits)
    for group in mortal_groups(lattice):
        if set(pair) & set(lattice.kept[sorted(group)].tolist()):
            names = listed([lattice.ids[axis] for axis in sorted(group)])
            raise UnsupportedError(
                f"{names} can die out for good, so the stationary law is an extinct state."
            )
    return stationary_law(lattice, limits)
