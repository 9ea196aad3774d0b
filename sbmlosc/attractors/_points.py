"""Fixed points, other points and pairs of species, as users see and name them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Symbol

from sbmlosc.attractors._autonomous import resting_system
from sbmlosc.attractors._equilibria import Equilibrium, describe, equilibria, newton_for
from sbmlosc.attractors._long_run import long_run, populations
from sbmlosc.base._checks import as_number, as_numbers
from sbmlosc.base._errors import SolverError, UsageError, unknown_id
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Result, short_table
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of


class FixedPoint(Result):
    """A state at which the ODE rests, from `fixed_points`.

    Attributes
    ----------
    values : dict of str to float
        The state by id, in the file's units. A species that only accumulates is NaN.
    counts : dict of str to float
        The state by id, in individuals.
    eigenvalues : numpy.ndarray
        Those of the Jacobian, per unit of time, with conserved totals left out. With
        delays, they are the leading roots of the characteristic equation.
    kind : str
        "node", "focus" (nearby paths spiral), "saddle", "centre" or "marginal".
    stable : bool
        Whether the ODE returns here after a small push.
    reached : bool
        Whether the ODE ends here from the initial state.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.fixed_points("brusselator")[0].counts["X"])
    100
    """

    def __init__(self, system: System, equilibrium: Equilibrium) -> None:
        self._system, self._equilibrium = system, equilibrium
        network = system.network
        self.eigenvalues, self.kind = equilibrium.eigenvalues.copy(), equilibrium.kind
        self.stable, self.reached = equilibrium.stable, equilibrium.reached
        unknown = equilibrium.accumulating if self.reached else reduction_of(system).loose
        state = equilibrium.state.copy()
        state[unknown] = math.nan
        shown = [
            each
            for each in network.shown.values()
            if network.reads(Symbol(each.id))
            or (each.kind == "species" and not math.isnan(system.value_or_nan(Symbol(each.id))))
        ]
        ids = [each.id for each in shown]
        values = map(float, system.evaluate([*map(Symbol, ids)], 0.0, state))
        self.values: Mapping[str, float] = dict(zip(ids, values, strict=True))
        counted = [each for each in shown if each.kind == "species" or each.id in network.index]
        amounts = {q.id: q.stored if q.amount is None else q.amount for q in counted}
        counts = (float(x) * system.omega for x in system.evaluate([*amounts.values()], 0.0, state))
        self.counts: Mapping[str, float] = dict(zip(amounts, counts, strict=True))
        names = [network.moving[index].id for index in unknown if index < len(network.named)]
        assert system.size is not None
        self.notes = merged(network.notes, system.size.notes, equilibrium.notes)
        if names:
            message = "only accumulate and act on nothing, so have no value here (NaN)."
            self.notes += (Note("accumulating", f"{listed(names)} {message}", names[0]),)

    def _summary(self) -> str:
        counted = populations(self._system)
        table = short_table(
            ("id", "value", "count"),
            list(self._system.network.index),
            lambda name: (self.values[name], self.counts[name] if name in counted else None),
        )
        return f"Fixed point: {self._equilibrium.headline}\nSize: {self._system.size}\n{table}"


def fixed_points(system: System) -> list[FixedPoint]:
    resting = resting_system(system)
    return [FixedPoint(resting, each) for each in equilibria(resting)]


def as_pair(pair: Any) -> tuple[str, str]:
    names = () if isinstance(pair, str) or not hasattr(pair, "__iter__") else tuple(pair)
    if len(names) != 2 or not all(isinstance(name, str) for name in names) or names[0] == names[1]:
        raise UsageError(
            f"A pair is the ids of two different species, as ('S', 'I'); got {pair!r}."
        )
    return names[0], names[1]


def as_pairs(pairs: Any) -> list[tuple[str, str]]:
    """One pair, or several."""
    items = list(pairs) if hasattr(pairs, "__iter__") and not isinstance(pairs, str) else []
    if items and not isinstance(items[0], str):
        return list(dict.fromkeys(map(as_pair, items)))
    return [as_pair(items or pairs)]


def moving_position(system: System, name: str) -> int:
    network = system.network
    moving = [each.id for each in network.named]
    if (name := network.names.id_of(name)) in moving:
        return moving.index(name)
    if name in network.ids:
        raise UsageError(
            f"No reaction or rate rule changes {name} itself, so it cannot be used here. "
            f"Choose from {listed(moving, 12) or 'a model in which something moves'}."
        )
    raise unknown_id(name, moving, "species")


def state_with(system: System, base: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
    """`base` with some ids set, in the file's units. Arrays add leading axes."""
    given = {
        moving_position(system, name): as_numbers(value, f"The values of {name}")
        for name, value in values.items()
    }
    shape = np.broadcast_shapes(*(value.shape for value in given.values()))
    state = np.broadcast_to(base, (*shape, len(base))).copy()
    network, moving = system.network, system.network.moving
    # Compartments first, since a concentration is read in its compartment's new size.
    for position in sorted(given, key=lambda position: moving[position].per != 1):
        (per,) = system.evaluate([moving[position].per], 0.0, state)
        state[..., position] = given[position] * per
    # The past is taken to have been the same.
    chains = np.array_split(range(len(network.named), len(moving)), len(network.delays) or 1)
    for links, delay in zip(chains, network.delays, strict=False):
        state[..., links.astype(int)] = system.evaluate([delay.signal], 0.0, state)[0][..., None]
    return state


def named_state(system: System, about: object) -> np.ndarray:
    """A user's point. Ids that it leaves out are at the fixed point, or else as at the start."""
    points = equilibria(system)
    base = points[0].state if points else system.state
    if isinstance(about, FixedPoint):
        known = {q.id: about.values.get(q.id, np.nan) for q in system.network.named}
        about = {name: value for name, value in known.items() if not np.isnan(value)}
    elif not isinstance(about, Mapping) or not about:
        raise UsageError(
            f"about must be a fixed point, or a dict of ids and values; got {about!r}."
        )
    values = {name: as_number(value, f"The value of {name}") for name, value in about.items()}
    return state_with(system, base, values)


def fixed_point_at(system: System, state: np.ndarray) -> Equilibrium | None:
    """The fixed point that `state` is, to a percent, if it is one."""
    newton = newton_for(system)
    core = newton.reduction.core

    def is_near(other: np.ndarray) -> bool:
        allowed = 0.01 * np.abs(other) + 1e-6 * newton.scales
        return bool((np.abs(other - state) <= allowed)[core].all())

    for point in equilibria(system):
        if is_near(point.state):
            return point
    solved = newton.solve(state)
    return describe(newton, solved) if solved is not None and is_near(solved) else None


def equilibrium_near(system: System, about: FixedPoint | Mapping[str, float]) -> Equilibrium:
    state = named_state(system, about)
    named = [] if isinstance(about, FixedPoint) else [moving_position(system, n) for n in about]
    for each in equilibria(system) if named else ():
        if np.allclose(each.state[named], state[named], rtol=0.01, atol=0):
            return each
    if (point := fixed_point_at(system, state)) is None:
        raise UsageError(
            "That point is not a fixed point of this model. Take one from fixed_points."
        )
    return point


def no_fixed_point(system: System, remedy: str) -> SolverError:
    behaviour = {
        "grows": " Its populations grow without bound.",
        "creeps": " It never comes to rest.",
    }.get(long_run(system).behaviour, "")
    return SolverError(f"No fixed point was found for {system.network.name}.{behaviour} {remedy}")
