"""What the reactions alone say about the long run: what can die out, and what only piles up."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.optimize import linprog

from sbmlosc.theory._lattice import Lattice, inputs_of

# The searches below are cubic in the number of variables.
_MOST_VARIABLES = 40

Axes = frozenset[int]


def frozen(lattice: Lattice, known: Mapping[int, float]) -> dict[int, float]:
    """The largest part of these coordinates that no reaction can change while it holds."""
    known = dict(known)
    while known:
        changed = lattice.steps[lattice.may_fire(known)].any(axis=0)
        if not changed[list(known)].any():
            break
        known = {axis: value for axis, value in known.items() if not changed[axis]}
    return known


def _siphon(lattice: Lattice, axes: Iterable[int]) -> Axes:
    """The largest subset that, once empty, stays empty."""
    return frozenset(frozen(lattice, dict.fromkeys(axes, 0.0)))


def _shrunk(lattice: Lattice, axes: Axes, order: Iterable[int], ok: Callable[[Axes], bool]) -> Axes:
    for axis in order:
        if axis in axes and ok(smaller := _siphon(lattice, axes - {axis})):
            axes = smaller
    return axes


def mortal_groups(lattice: Lattice) -> list[Axes]:
    """Least groups of variables that no conserved total keeps from dying out together for good."""
    if len(lattice.kept) > _MOST_VARIABLES:
        return []
    largest = _siphon(lattice, range(len(lattice.kept)))
    groups = dict.fromkeys(
        _shrunk(lattice, largest, order, lambda axes, axis=axis: axis in axes)  # type: ignore[misc]
        for axis in sorted(largest)
        for order in (sorted(largest), sorted(largest, reverse=True))
    )
    return [group for group in groups if can_empty(lattice, group, {})]


def can_empty(lattice: Lattice, group: Axes, fixed: Mapping[int, float]) -> bool:
    """Whether some reaction takes the group's last members, and the totals allow that."""
    axes, steps = sorted(group), lattice.steps
    if any(fixed.get(axis) for axis in axes):
        return False
    last = np.flatnonzero((steps[:, axes] <= 0).all(axis=1) & steps[:, axes].any(axis=1))
    if not any(
        lattice.may_fire({**dict(zip(axes, -steps[j, axes], strict=True)), **fixed})[j]
        for j in last
    ):
        return False
    emptied = {"A_eq": steps.T[axes], "b_eq": -lattice.start[axes]}
    return linprog(np.zeros(len(steps)), A_ub=-steps.T, b_ub=lattice.start, **emptied).status != 2


def refuges(lattice: Lattice, weights: np.ndarray) -> list[Axes]:
    """Least groups after whose loss `weights @ point` can never fall. It may be the empty group."""
    lowering = lattice.steps @ weights < 0

    def safe(axes: Axes) -> bool:
        return not (lattice.may_fire(dict.fromkeys(axes, 0.0)) & lowering).any()

    largest = _siphon(lattice, np.flatnonzero(weights <= 0).tolist())
    if len(largest) > _MOST_VARIABLES or not safe(largest):
        return []
    order = sorted(largest)
    return list(
        dict.fromkeys(
            _shrunk(lattice, largest, order[first:] + order[:first], safe)
            for first in range(len(order) or 1)
        )
    )


def accumulating(lattice: Lattice) -> list[int]:
    """Positions of the variables that act on nothing, and that no conserved total bounds."""
    read, steps = inputs_of(lattice.nodes), lattice.steps

    def unbounded(axis: int) -> bool:
        best = linprog(-steps[:, axis], A_ub=-steps.T, b_ub=np.zeros(steps.shape[1]), bounds=(0, 1))
        return bool(best.fun < -1e-9)

    return [
        position
        for axis, position in enumerate(lattice.kept.tolist())
        if position not in read and steps[:, axis].any() and unbounded(axis)
    ]
