"""The public calls on the deterministic limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized

if TYPE_CHECKING:
    from sbmlosc.attractors._fixed_points import FixedPoint
    from sbmlosc.attractors._limit_cycle import LimitCycle
    from sbmlosc.odes._trajectory import Trajectory


def ode(model: ModelLike, *, keep_parameters: bool = False) -> dict[str, Expr]:
    """The deterministic limit: d/dt of each id that moves, as sympy, in the file's units."""
    from sbmlosc.symbolic import _generator as _symbolic

    return _symbolic.ode(system_of(model), keep_parameters)


def integrate(
    model: ModelLike, times: ArrayLike, *, rtol: float = 1e-8, atol: float | None = None
) -> Trajectory:
    """Solve the ODE. `atol` is in each id's own units; by default it follows that id's scale."""
    from sbmlosc.odes import _integrate
    from sbmlosc.odes._trajectory import Trajectory

    system, grid = system_of(model), _integrate.as_times(times)
    states, notes = _integrate.integrate(system, grid, rtol, atol)
    return Trajectory(system, grid, states, (*system.network.notes, *notes), sized)


def fixed_points(model: ModelLike) -> list[FixedPoint]:
    """The fixed points that share the initial state's conserved totals, the most relevant first."""
    from sbmlosc.attractors import _fixed_points

    return _fixed_points.fixed_points(system_of(model))


def limit_cycle(model: ModelLike) -> LimitCycle | None:
    """The cycle that the ODE settles on from its initial state, or None."""
    from sbmlosc.attractors._cycle import cycle_of
    from sbmlosc.attractors._limit_cycle import LimitCycle

    cycle = cycle_of(system_of(model))
    return None if cycle is None else LimitCycle(cycle)
