"""What the reactions alone say about the long run: what can die out, and what only piles up."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linprog

from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.stochastic._siphons import Members, inputs_of

# The searches below are cubic in the number of variables.
_MOST_VARIABLES = 40


def mortal_groups(lattice: Lattice) -> list[Members]:
    """Least groups of variables that no conserved total keeps from dying out together for good."""
    if len(lattice.kept) > _MOST_VARIABLES:
        return []
    largest = lattice.siphons.largest(range(len(lattice.kept)))
    groups = dict.fromkeys(
        group for axis in sorted(largest) for group in lattice.siphons.around(axis, largest)
    )
    return [group for group in groups if can_empty(lattice, group, {})]


def can_empty(lattice: Lattice, group: Members, fixed: Mapping[int, float]) -> bool:
    """Whether some reaction takes the group's last members, and the totals allow that."""
    axes, steps = sorted(group), lattice.steps
    if any(fixed.get(axis) for axis in axes):
        return False
    last = np.flatnonzero((steps[:, axes] <= 0).all(axis=1) & steps[:, axes].any(axis=1))
    if not any(
        lattice.siphons.may_fire({**dict(zip(axes, -steps[j, axes], strict=True)), **fixed})[j]
        for j in last
    ):
        return False
    emptied = {"A_eq": steps.T[axes], "b_eq": -lattice.start[axes]}
    return linprog(np.zeros(len(steps)), A_ub=-steps.T, b_ub=lattice.start, **emptied).status != 2


def refuges(lattice: Lattice, weights: np.ndarray) -> list[Members]:
    """Least groups after whose loss `weights @ point` can never fall. It may be the empty group."""
    # A rate that turns negative runs its channel backwards.
    signed = np.array(lattice.process.propensities.may_be_negative, bool)[lattice.channels]
    changes = lattice.steps @ weights
    lowering = (changes < 0) | (signed & (changes > 0))

    def safe(axes: Members) -> bool:
        return not (lattice.siphons.may_fire(dict.fromkeys(axes, 0.0)) & lowering).any()

    largest = lattice.siphons.largest(np.flatnonzero(weights <= 0).tolist())
    if len(largest) > _MOST_VARIABLES or not safe(largest):
        return []
    order = sorted(largest)
    return list(
        dict.fromkeys(
            lattice.siphons.shrunk(largest, order[first:] + order[:first], safe)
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
