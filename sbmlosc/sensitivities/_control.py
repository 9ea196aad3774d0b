"""What controls one rhythm, as far as the adjoint can tell."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from sbmlosc.base._checks import check_choice
from sbmlosc.base._figures import BLUE, GREEN, RED, Axes, explain, label
from sbmlosc.codegen._system import System
from sbmlosc.model._network import reached
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.sensitivities._adjoint import at_focus, on_cycle
from sbmlosc.sensitivities._parameters import Parameters, Slopes
from sbmlosc.spectra._line import Line

_MOST_BARS = 10
_LABELS = {
    "period": "d ln period / d ln parameter",
    "quality_factor": "d ln Q / d ln parameter",
    "noise_share": "share of the noise",
}


class Control(NamedTuple):
    """d ln y / d ln p by id, and shares by reaction. An id that the adjoint cannot do is missing."""

    period: dict[str, float]
    quality_factor: dict[str, float]
    noise_share: dict[str, float]

    def table(self) -> list[Sequence[Any]]:
        """A header, and a row for each parameter and reaction."""
        names = dict.fromkeys([*self.period, *self.noise_share])
        return [("id", *self._fields), *((n, *(each.get(n) for each in self)) for n in names)]

    def draw(self, ax: Axes, quantity: str) -> None:
        check_choice(quantity, _LABELS, "quantity")
        values = getattr(self, quantity)
        names = [name for name in leading(values)[:_MOST_BARS] if abs(values[name] or 0) > 1e-6]
        ax.set_xlabel(_LABELS[quantity])
        if not names:
            explain(ax, "Nothing to show")
            return
        lengths = [values[name] for name in names]
        colours = [GREEN if quantity == "noise_share" else BLUE if x > 0 else RED for x in lengths]
        ax.barh(range(len(names)), lengths, color=colours, tick_label=[label(n, 30) for n in names])
        ax.axvline(0, color="black", linewidth=0.6)
        ax.invert_yaxis()


def leading(values: Mapping[str, float | None]) -> list[str]:
    return sorted(values, key=lambda name: -round(abs(values[name] or 0.0), 9))


def parameters_of(system: System) -> list[str]:
    """Those that can be set, and are not a variable's start."""
    network = system.network
    return [
        name
        for name, each in network.quantities.items()
        if each.kind == "parameter"
        and each.stored not in network.rules
        and each not in network.moving
        and not math.isnan(system.value_or_nan(each.stored))
    ]


def control(
    whole: System, dynamics: Dynamics, line: Line, ids: Sequence[str], noisy: bool
) -> Control:
    """Of a `line` of the `dynamics` of a part of the `whole`."""
    acting = _acting(whole, dynamics.original)
    idle = {name: 0.0 for name in ids if name not in acting or not whole.value(Symbol(name))}
    found = Control(dict(idle), dict(idle), {})
    cycle, point, system = dynamics.cycle, dynamics.point, dynamics.system
    has_adjoint = cycle is not None and cycle.orbit.response is not None
    if dynamics.driven or not (has_adjoint or (dynamics.loop is None and point is not None)):
        return found
    ids = [name for name in ids if name not in idle]
    parameters, slopes = Parameters(whole, system, ids, noisy), None
    if cycle is not None:
        state = cycle.orbit.states[0]
        slopes = on_cycle(parameters, cycle.orbit)
        is_smooth = parameters.is_smooth_along(cycle.orbit.states)
    elif point is not None:
        state, is_smooth = point.state * 1.01, True
        slopes = at_focus(parameters, point, 1j * math.tau * line.frequency)
    if slopes is None:
        return found
    if len(slopes.shares):
        found.noise_share.update({each.id: 0.0 for each in whole.network.reactions})
        for channel, share in zip(system.channels()[0], slopes.shares.tolist(), strict=True):
            found.noise_share[channel.reaction] += share
    hidden = _through_events(whole, dynamics, parameters, slopes, ids) if is_smooth else ids
    is_lost = parameters.break_totals(state) | ~np.isfinite(slopes.period)
    if line.quality_factor or (cycle and cycle.quality_factor):
        is_lost |= ~np.isfinite(slopes.quality_factor)
    for k, name in enumerate(ids):
        if name not in hidden and not is_lost[k]:
            found.period[name] = float(slopes.period[k]) + 0.0
            found.quality_factor[name] = float(slopes.quality_factor[k]) + 0.0
    return found


def _behind(whole: System, exprs: Iterable[Expr]) -> set[str]:
    """The ids that these read, through rules and initial values."""
    network = whole.network
    seen = reached(exprs, {**network.initial, **network.rules})
    read = [each for each in network.quantities.values() if each.stored in seen]
    return {name for each in read for name in (each.id, *map(str, each.per.free_symbols))}


def _acting(whole: System, part: System) -> set[str]:
    network = part.network
    of_events = [expr for each in network.events for expr in each.formulas]
    starts = [each.stored for each in network.variables]
    return _behind(whole, [*network.derivatives, *of_events, *starts])


def _through_events(
    whole: System, dynamics: Dynamics, parameters: Parameters, slopes: Slopes, ids: Sequence[str]
) -> Collection[str]:
    """The ids that may also act through what events or time did before the ODE was held still."""
    network = dynamics.original.network
    if network.autonomous:
        return ()
    before, after = reduction_of(dynamics.original), reduction_of(dynamics.system)
    assigned = [each for event in network.events for each in event.assignments.items()]
    totals = np.setdiff1d(after.core, after.free)
    in_totals = {*totals, *after.free[after.link[totals].any(axis=0)]}
    if len(totals) > len(before.core) - len(before.free) or any(
        network.index[name] in in_totals for name, _ in assigned
    ):
        return ids
    effects = np.nan_to_num(slopes.quality_factor), slopes.period
    felt = [q for k, q in enumerate(parameters.held, len(ids)) if any(each[k] for each in effects)]
    values = [value for name, value in assigned if name in {q.id for q in felt}]
    if any(network.reads(each) for each in values):
        return ids
    return _behind(whole, [*values, *(each.stored for each in felt)])
