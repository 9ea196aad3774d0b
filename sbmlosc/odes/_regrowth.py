"""Which of the populations that have fallen low could grow back by their own numbers."""

import collections

import numpy as np
import sympy
from scipy.sparse.csgraph import breadth_first_order, connected_components
from sympy import Expr

from sbmlosc.codegen._system import System
from sbmlosc.model._signs import Signs
from sbmlosc.odes._right_hand_side import Ode, starting_scales

_FEW = 1e-30
_MOMENTS = np.append(0.0, np.geomspace(0.013, 1.7e4, 15))


def regrowing(system: System, low: np.ndarray) -> np.ndarray:
    """Of the variables flagged `low`, the groups that have births, and all that feed them.

    It rests on the model's structure and not on the present state, since what is a loss now may
    be a gain later.
    """

    def build() -> np.ndarray:
        found = np.zeros(len(low), dtype=bool)
        # Once prey have come back, their predators can.
        while len(more := _search(system, np.flatnonzero(low & ~found))):
            found[more] = True
        return np.flatnonzero(found)

    return system.ode_memo(("regrowing", low.tobytes()), build)


def grows_at(system: System, time: float, state: np.ndarray, members: np.ndarray) -> bool:
    """Whether a few of these members would multiply in this state."""
    ode, state = Ode(system), state.copy()
    state[members] = _FEW * starting_scales(system)[members]
    ode.inputs[1:] = state
    slopes = np.nan_to_num(ode.jacobian(time, state[: ode.dimension])[np.ix_(members, members)])
    return bool(np.linalg.eigvals(slopes).real.max() > 1e-9 * np.abs(slopes).max())


def _search(system: System, low: np.ndarray) -> np.ndarray:
    if not len(low):
        return low
    network, flows = system.network, _linear_flows(system, low)
    feeds = np.zeros((len(low), len(low)), dtype=bool)
    for drivers, change in flows:
        feeds[np.ix_(change > 0, drivers)] = True
    labels, found = connected_components(feeds, connection="strong")[1], set()
    with_births = {
        label
        for drivers, change in flows
        for label in labels[drivers]
        if change[labels == label].sum() > 0
    }
    for label in with_births:
        group = low[labels == label]
        own = {network.moving[each].stored for each in group}
        coupled = any(network.reads(network.derivatives[each]) - own for each in group)
        if coupled or grows_at(system, 0.0, system.state, group):
            first = int(np.argmax(labels == label))
            found.update(low[breadth_first_order(feeds, first, return_predecessors=False)])
    return np.array(sorted(found), dtype=int)


def _linear_flows(system: System, low: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each flow that is in proportion to the low variables: those it reads, and its change."""
    network = system.network
    species = {each.stored for each in network.variables if each.kind == "species"}
    signs = network.memo(
        ("signs", system.negative), lambda: Signs(network, system.negative, species)
    )
    changes: dict[Expr, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(low)))
    for row, member in enumerate(low.tolist()):
        for flow, step in _terms(system, signs, member):
            changes[flow][row] += step
    stored = [network.moving[each].stored for each in low]
    flows = [flow for flow in changes if not network.reads(flow).isdisjoint(stored)]
    # Uneven values, so that no difference cancels by chance.
    scales = starting_scales(system) * (0.3 + np.arange(len(network.moving)) * 0.618034 % 0.4)
    states = np.tile(system.state, (2, 1))
    states[:, : len(scales)] = scales
    states[:, low] *= np.array([[_FEW], [_FEW**2]])
    with np.errstate(all="ignore"):
        rates = np.abs(system.evaluate(flows, _MOMENTS[:, None], states)).reshape(
            -1, len(_MOMENTS), 2
        )
        orders = np.log(rates[..., 1] / rates[..., 0]) / np.log(_FEW)
    return [
        (np.array([each in network.reads(flow) for each in stored]), sign * changes[flow])
        for flow, order in zip(flows, orders, strict=True)
        # A flow with no order at any moment is switched off for now, as in a lockdown.
        if np.isnan(order).all() or (np.abs(order - 0.6) < 0.5).any()
        for sign in (1, -1)
        if signs.of(flow) != -sign
    ]


def _terms(system: System, signs: Signs, member: int) -> list[tuple[Expr, float]]:
    def build() -> list[tuple[Expr, float]]:
        found = []
        for part in sympy.Add.make_args(system.network.derivatives[member]):
            step, rate = part.as_coeff_Mul()
            for term in signs.terms(rate, lambda *_: True):
                factor, flow = term.as_coeff_Mul()
                found.append((flow, float(step * factor)))
        return found

    return system.network.memo(("terms", system.negative, member), build)
