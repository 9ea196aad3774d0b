"""Fixed points as users see them."""

import math
from collections.abc import Mapping

from sympy import Symbol

from sbmlosc.attractors._autonomous import resting_system
from sbmlosc.attractors._equilibria import Equilibrium, equilibria
from sbmlosc.attractors._long_run import populations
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
        values = system.evaluate([Symbol(each.id) for each in shown], 0.0, state)
        self.values: Mapping[str, float] = {
            q.id: float(x) for q, x in zip(shown, values, strict=True)
        }
        counted = [each for each in shown if each.kind == "species" or each.id in network.index]
        amounts = system.evaluate(
            [q.stored if q.amount is None else q.amount for q in counted], 0.0, state
        )
        self.counts: Mapping[str, float] = {
            each.id: float(amount) * system.omega
            for each, amount in zip(counted, amounts, strict=True)
        }
        names = [network.moving[index].id for index in unknown if index < len(network.named)]
        message = (
            f"{listed(names)} only accumulate and act on nothing, so have no value here (NaN)."
        )
        assert system.size is not None
        self.notes = merged(
            network.notes,
            system.size.notes,
            [Note("accumulating", message, names[0])] if names else [],
        )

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
