"""A copy of an undriven model, in which one parameter is multiplied by 1 + strength · s(t)."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Symbol

from sbmlosc.attractors._autonomous import resumed
from sbmlosc.attractors._long_run import step_budget
from sbmlosc.base._errors import UnsupportedError, UsageError
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import Floor, Less, Magnitude, number
from sbmlosc.model._network import TIME, Network, Quantity, hidden
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._flow import Flow
from sbmlosc.odes._right_hand_side import starting_scales
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._judge import Effort, Judgement, judge
from sbmlosc.verdict._wording import explain

# No SBML id contains a bracket.
_PERIOD, _STRENGTH = Symbol("drive(period)"), Symbol("drive(strength)")


class DrivenCopy:
    """Period and strength are values of one network, so its code is compiled once.

    `times` and `states` are one turn of the undriven cycle, or else the fixed point.
    """

    def __init__(
        self, system: System, parameter: str, marker: str | None, shape: str, duty: float
    ) -> None:
        self.judged = judged = judge(system, Request(budget=math.inf), Effort.THEORY)
        self.name = judged.system.network.symbol(parameter).name
        self.part = part = _part_that_reads(judged, self.name)
        self.dynamics, self.period = part.dynamics, part.rhythms[0].first.period.mean
        self.base = base = _undriven(part.dynamics)
        first = next(iter(part.rhythms[0].record("").species))
        self.marker = judged.system.network.symbol(first if marker is None else marker).name
        if not base.network.reads(Symbol(self.marker)):
            raise UsageError(f"The marker {self.marker} has no part in this rhythm. Name another.")
        turns, self._lowest = TIME / _PERIOD, -1.0 * (shape == "sine")
        square = Less(turns - Floor(turns), number(duty))
        self.wave = sympy.cos(math.tau * turns) if shape == "sine" else square
        self._network = self._multiplied(1 + _STRENGTH * self.wave)

        self.times, moving = np.zeros(1), part.dynamics.centre[None]
        if cycle := part.dynamics.cycle:
            self.times, moving = cycle.orbit.path or (cycle.orbit.times, cycle.orbit.states)
        self.states = np.tile(base.state, (len(moving), 1))
        self.states[:, : moving.shape[1]] = moving
        moving, starts = moving[:, : part.dynamics.dimension], starting_scales(base)
        self.scale = np.ptp(moving, axis=0) + 0.1 * np.abs(moving).max(axis=0) + 1e-6 * starts
        self._smallest, self._most_steps = np.minimum(starts, self.scale), 100 * step_budget(base)
        # The drive may break a conserved total, or give a use to a reaction that was idle.
        self.reduction = reduction_of(self.at(self.period, 0.5))

    def _multiplied(self, factor: Expr) -> Network:
        network, parameter = self.base.network, Symbol(self.name)
        added = {s.name: Quantity(s.name, s.name, "parameter", s) for s in (_PERIOD, _STRENGTH)}
        return replace(
            network.rewritten(lambda expr: expr.xreplace({parameter: parameter * factor})),
            quantities={**network.quantities, **added},
            initial={**network.initial, _PERIOD: number(1), _STRENGTH: number(0)},
        )

    @cached_property
    def _of_one_sign(self) -> Network:
        """A law is split into the channels that it had, if the factor is known to be positive."""
        return self._multiplied(Magnitude(1 + _STRENGTH * self.wave))

    def at(self, period: float, strength: float, *, for_runs: bool = False) -> System:
        keeps_sign = min(strength, self._lowest * strength) >= -1
        network = self._of_one_sign if for_runs and keeps_sign else self._network
        values = {_PERIOD.name: period, _STRENGTH.name: strength}
        return replace(self.base, network=network).with_values(values)

    def flow(self, system: System, state: np.ndarray, rtol: float) -> Flow:
        atol = 1e-4 * rtol * self._smallest
        return Flow(system, rtol, atol, max_steps=self._most_steps, start=(0.0, state))

    def slopes(self, strength: float) -> np.ndarray:
        """At `states`, with the parameter multiplied by 1 + strength."""
        system = self.at(1.0, strength)
        return np.column_stack(system.evaluate(system.network.derivatives, 0.0, self.states))

    def check(self, *strengths: float) -> None:
        """Refuse a strength at which a reaction would run at a negative rate."""
        channels, parameter = self.base.channels()[0], Symbol(self.name)
        rates = [each.rate.xreplace({parameter: parameter * (1 + _STRENGTH)}) for each in channels]
        changes = sorted(
            (way * each, each) for each in (0, *strengths) for way in (1, self._lowest)
        )
        with np.errstate(all="ignore"):
            usual = self.at(1.0, 0.0).evaluate(rates, 0.0, self.states)
            for change, strength in (changes[0], changes[-1]):
                driven = self.at(1.0, change).evaluate(rates, 0.0, self.states)
                for channel, before, after in zip(channels, usual, driven, strict=True):
                    if (~(after >= -1e-9 * np.abs(before).max()) & (before >= 0)).any():
                        raise UsageError(
                            f"A strength of {strength:g} multiplies {self.name} by {1 + change:g}, "
                            f"which makes the rate of {channel.reaction} negative or undefined. "
                            "Use a weaker drive."
                        )


def _part_that_reads(judged: Judgement, name: str) -> Evidence:
    """The one with the most prominent rhythm. What cannot be driven is refused."""
    network, symbol = judged.system.network, Symbol(name)

    def is_read(network: Network, formulas: list[Expr]) -> bool:
        return any(each.has(symbol) for each in network.inlined(formulas, {symbol: symbol}))

    def acts_on(part: Evidence) -> bool:
        own = part.dynamics.original.network
        events = [x for each in own.events for x in (each.trigger, *each.assignments.values())]
        return is_read(own, [*own.derivatives, *events])

    quantity = network.quantities.get(name)
    if quantity is None or quantity.kind == "compartment" or quantity in network.moving:
        raise UsageError(f"{name} is neither a parameter nor a species that is held fixed.")
    if is_read(network, [each.lag for each in network.delays]):
        raise UnsupportedError(f"{name} sets a delay, and a delay cannot be driven.")
    if (part := next(filter(acts_on, judged.parts), None)) is None:
        raise UsageError(f"No rate or event reads {name}, so driving it would change nothing.")
    if not network.reads(symbol) and not judged.system.value(symbol):
        raise UsageError(f"{name} is 0, so multiplying it would change nothing. Give it a value.")
    if part.dynamics.attractor.forced:
        raise UsageError(
            "The model has a drive of its own, which analyse reports. To try another, first switch "
            "that off with --set or with_values."
        )
    if not part.rhythms or part.kind not in ("cycle", "point"):
        lacking = "no single stable cycle" if part.rhythms else "no rhythm"
        raise UsageError(f"Theory finds {lacking} for {name} to act on. {explain(part, ())}")
    return part


def _undriven(dynamics: Dynamics) -> System:
    """With plain numbers for its start, and only the events that its state can set off."""
    given = dynamics.original.network
    system = dynamics.original if dynamics.driven else dynamics.system
    events = [each for each in given.events if given.reads(each.trigger) - {TIME}]
    for each in events if dynamics.driven else ():
        if each.delay is not None or TIME in given.reads(each.trigger):
            raise UnsupportedError(
                f"The event {each.id} resets the cycle and has a delay or reads time, so the state "
                "alone does not give a phase."
            )
    network, stored = system.network, {q.stored for q in system.network.quantities.values()}
    # As quantities, these are worked out once for each set of values.
    held = {each.name: hidden(each) for each in network.initial if each not in stored}
    network = replace(
        network,
        quantities={**network.quantities, **held},
        initial={**network.initial, **system.initial_numbers},
        events=tuple(
            replace(each, initially_true=True) if dynamics.driven else resumed(each, given)
            for each in events
        ),
    )
    return replace(system, network=network, overrides={})
