"""Whether a group of variables can multiply, or only passes its members on and loses them."""

import collections

import numpy as np
import sympy
from scipy.optimize import linprog
from sympy import Expr

from sbmlosc.codegen._system import System
from sbmlosc.model._signs import Signs


def has_births(system: System, group: np.ndarray, few: np.ndarray) -> bool:
    """Whether every weighted total of the group is raised by some flow that its members drive.

    So a dimer that splits in two is no birth. `few` is a small value for each moving variable.
    """

    def build() -> bool:
        flows = _flows(system, group)
        states = np.tile(system.state, (2, 1))
        states[:, : len(few)] = 1e6 * few
        states[:, group] = np.outer([1e-200, 1.0], few[group])
        rates = np.abs(system.evaluate(list(flows), 0.0, states))
        # An inflow that is there without them, and that they only slow, is not driven by them.
        changes = [
            change
            for directions, (without, with_few) in zip(flows.values(), rates, strict=True)
            if not 0 < without >= with_few
            for change in directions
        ]
        if all(change.sum() <= 0 for change in changes):
            return False
        weights = linprog(np.ones(len(group)), changes, np.zeros(len(changes)), bounds=(1, None))
        return not weights.success

    return system.ode_memo(("births", group.tobytes()), build)


def _flows(system: System, group: np.ndarray) -> dict[Expr, list[np.ndarray]]:
    """Each term that reads the group, with its change of the members for each sign it can have."""
    network = system.network

    def build() -> dict[Expr, list[np.ndarray]]:
        own = {network.moving[each].stored for each in group}
        species = {each.stored for each in network.variables if each.kind == "species"}
        signs = network.memo(
            ("signs", system.negative), lambda: Signs(network, system.negative, species)
        )
        changes: dict[Expr, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(group)))
        for row, member in enumerate(group):
            for part in sympy.Add.make_args(network.derivatives[member]):
                step, rate = part.as_coeff_Mul()
                for term in signs.terms(rate, lambda *_: True):
                    factor, flow = term.as_coeff_Mul()
                    changes[flow][row] += float(step * factor)
        return {
            flow: [sign * change for sign in (1, -1) if signs.of(flow) != -sign]
            for flow, change in changes.items()
            if network.reads(flow) & own
        }

    return network.memo(("flows", system.negative, group.tobytes()), build)
