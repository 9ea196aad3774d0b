"""A network together with its numbers."""

import contextlib
import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import numpy as np
from sympy import Expr, Symbol

from sbmlosc.base._checks import as_number
from sbmlosc.base._errors import UnsupportedError, UsageError, unknown_id
from sbmlosc.base._notes import Note, listed
from sbmlosc.codegen._graph import Graph, Node, evaluate
from sbmlosc.codegen._lowering import Lowering, StateLowering
from sbmlosc.codegen._program import Constants, Listed
from sbmlosc.model._channels import Channel, Conventions, derive_channels
from sbmlosc.model._functions import number
from sbmlosc.model._network import SIZE, TIME, Delay, Network, remembered
from sbmlosc.model._parts import independent_groups, part_of
from sbmlosc.model._size import Size

T = TypeVar("T")
_STARTS_KEPT, _LISTS_KEPT = 32, 128


class _Start:
    """The values at t = 0, lowered once, with each number in the file as an input.

    So is each id that is `given`, though the file has a formula for it, or nothing, or stores it as
    another quantity.
    """

    def __init__(self, network: Network, given: frozenset[str]) -> None:
        graph, quantities = Graph(), network.quantities
        numbers = {s: float(value) for s, value in network.initial.items() if value.is_Number}
        numbers[TIME] = 0.0
        every = {**network.initial, **network.rules}
        formulas = {symbol: each for symbol, each in every.items() if symbol not in numbers}
        # The input that each id sets.
        inputs = {k: q.stored for k, q in quantities.items() if q.stored in numbers and q.per == 1}
        for name in given:
            inputs[name] = Symbol(f"given({name})")
            numbers[inputs[name]] = math.nan
            formulas[quantities[name].stored] = inputs[name] * quantities[name].per
        slots = {symbol: slot for slot, symbol in enumerate(numbers)}
        self.numbers = np.array([*numbers.values()])
        self.slots = {name: slots[symbol] for name, symbol in inputs.items()}

        def leaf(symbol: Symbol) -> Node:
            if symbol in slots:
                return graph.parameter(slots[symbol])
            name = next(each.id for each in quantities.values() if each.stored == symbol)
            raise UnsupportedError(
                f"The file gives no value for {name}. Give one with --set {name}=… or with_values."
            )

        self.lower, nodes = Lowering(graph, formulas, leaf), {}
        stored = [each.stored for each in quantities.values() if each.stored not in network.rules]
        constant_rules = [symbol for symbol in network.rules if not network.reads(symbol)]
        for expr in (*stored, *constant_rules, *(each.per for each in network.moving)):
            with contextlib.suppress(UnsupportedError):
                nodes[expr] = self.lower(expr)
        # What nearly every use of a system needs, and so is worked out at once.
        self.symbols = [each for each in (*stored, *constant_rules) if each in nodes]
        self.constants = Constants([*nodes.values()])
        self.reads = np.array(self.constants.keys, dtype=np.intp)
        self.variables = Listed(each.stored for each in network.variables)
        self.places = {expr: place for place, expr in enumerate(nodes)}
        self.places_of = lru_cache(_LISTS_KEPT)(self._places_of)

    def _places_of(self, exprs: Listed) -> np.ndarray | None:
        places = [self.places.get(each, -1) for each in exprs]
        return None if -1 in places else np.array(places, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class System:
    """`overrides` are the user's values by id. `size` is None until it is given or chosen."""

    network: Network
    overrides: Mapping[str, float] = field(default_factory=dict)
    size: Size | None = None
    conventions: Conventions = field(default_factory=Conventions)
    start: np.ndarray | None = None
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    _ode_memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return System, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def memo(self, key: Hashable, build: Callable[[], T]) -> T:
        return remembered(self._memo, key, build)

    def ode_memo(self, key: Hashable, build: Callable[[], T]) -> T:
        """Keep what does not depend on the size, for the system at every size to share."""
        return remembered(self._ode_memo, key, build)

    def fresh(self) -> "System":
        """With nothing remembered, so that counted work does not depend on what was asked before."""
        return replace(self)

    def _with_same_ode(self, **changes: Any) -> "System":
        changed = replace(self, **changes)
        object.__setattr__(changed, "_ode_memo", self._ode_memo)
        return changed

    def with_size(self, size: Size | None) -> "System":
        return self._with_same_ode(size=size)

    def with_note(self, note: Note) -> "System":
        return self._with_same_ode(network=self.network.with_note(note))

    def read_as(self, conventions: Conventions) -> "System":
        is_same = conventions == self.conventions
        return self if is_same else self._with_same_ode(conventions=conventions)

    def starting_at(self, state: np.ndarray) -> "System":
        """The same constants, from other stored values of the variables."""
        return replace(self, start=state)

    def with_values(self, values: Mapping[str, float]) -> "System":
        checked = {}
        for name, value in self.network.names.ids_in(values).items():
            self._check_settable(name)
            checked[name] = as_number(value, f"The value of {name}")
        overrides = {**self.overrides, **checked}
        return System(self.network, overrides, self.size, self.conventions, self.start)

    def _check_settable(self, name: str) -> None:
        network = self.network
        if name not in network.ids:
            local = [each for each in network.shown if each.endswith(f".{name}")]
            if local:
                raise UsageError(f"{name!r} is local to a reaction. Name it as {listed(local)}.")
            raise unknown_id(name, network.shown)
        stored = network.quantities[name].stored if name in network.quantities else Symbol(name)
        if stored in network.rules:
            inputs = sorted(
                s.name for s in network.rules[stored].free_symbols if s.name in network.ids
            )
            hint = f" Set what it is computed from: {listed(inputs)}." if inputs else ""
            raise UsageError(f"{name} is computed by a formula, so it cannot be set.{hint}")

    @cached_property
    def _start(self) -> tuple[_Start, np.ndarray, np.ndarray]:
        """The formulas, their inputs, and the values of all that they list."""
        network = self.network
        starts = network.memo("starts", lambda: lru_cache(_STARTS_KEPT)(partial(_Start, network)))
        start = starts(frozenset())
        if given := frozenset(name for name in self.overrides if name not in start.slots):
            start = starts(given)
        inputs = start.numbers.copy()
        for name, value in self.overrides.items():
            inputs[start.slots[name]] = value
        start.constants.filler(inputs[start.reads], known := np.empty(len(start.places)))()
        return start, inputs, known

    def value(self, expr: Expr) -> float:
        """The value at t = 0."""
        start, inputs, known = self._start
        if expr in start.places:
            return float(known[start.places[expr]])
        if expr == SIZE:
            return self.omega
        return float(*evaluate([start.lower(expr)], (), inputs.item))

    def values(self, exprs: Listed) -> np.ndarray:
        start, _, known = self._start
        places = start.places_of(exprs)
        return np.array([*map(self.value, exprs)]) if places is None else known[places]

    @property
    def omega(self) -> float:
        assert self.size is not None, "the size must be chosen first"
        return self.size.value

    @cached_property
    def state(self) -> np.ndarray:
        """The stored values of the variables at t = 0."""
        state = self.values(self._start[0].variables)
        if self.start is not None:
            state[:] = self.start
        state.flags.writeable = False
        return state

    @cached_property
    def negative(self) -> frozenset[Symbol]:
        """The symbols that start below zero, leaving out rules that change with the state."""
        start, _, known = self._start
        return frozenset(start.symbols[k] for k in (known[: len(start.symbols)] < 0).nonzero()[0])

    def value_or_nan(self, expr: Expr) -> float:
        try:
            # For showing, where a zero should have no sign.
            return self.value(expr) + 0.0
        except UnsupportedError:
            return math.nan

    def constant_lag(self, delay: Delay) -> float:
        if not (lag := self.value(delay.lag)) >= 0:
            raise UnsupportedError(
                f"The lag of {delay.output} is negative, so it would read the future."
            )
        return lag

    @property
    def initial_numbers(self) -> dict[Symbol, Expr]:
        """The value at t = 0 of each stored symbol that has one, and that no rule defines."""
        network = self.network
        return {
            each.stored: number(value)
            for each in network.quantities.values()
            if each.stored not in network.rules
            and not math.isnan(value := self.value_or_nan(each.stored))
        }

    def parts(self, together: Collection[str] = ()) -> list["System"]:
        """Systems that do not influence each other. The ids in `together` stay in one."""
        groups = self.network.memo(
            ("groups", *together), lambda: independent_groups(self.network, together)
        )
        if len(groups) < 2:
            return [self]
        initial = self.ode_memo("initial numbers", lambda: self.initial_numbers)

        def part(group: frozenset[Symbol]) -> System:
            return System(part_of(self.network, group, initial), conventions=self.conventions)

        return [self.ode_memo(each, partial(part, each)).with_size(self.size) for each in groups]

    @property
    def channel_key(self) -> Hashable:
        """Systems of one network that agree in this have the same channels."""
        return self.negative, self.conventions

    def channels(self) -> tuple[tuple[Channel, ...], tuple[Note, ...]]:
        return self.network.memo(
            ("channels", self.channel_key),
            lambda: derive_channels(self.network, self.negative, self.conventions),
        )

    def evaluate(
        self, exprs: Sequence[Expr], time: Any, state: Any, *, counts: bool = False
    ) -> list[np.ndarray]:
        """Expressions at states shaped (..., variables), each with the shape of the leading axes."""
        return self.evaluate_nodes([*map(self.observer(counts), exprs)], time, state)

    def observer(self, counts: bool = False) -> StateLowering:
        network = self.network
        return network.memo(("observer", counts), lambda: StateLowering(network, counts=counts))

    def evaluate_nodes(self, nodes: Sequence[Node], time: Any, state: Any) -> list[np.ndarray]:
        state = np.asarray(state, dtype=float)
        values = evaluate(nodes, [time, *np.moveaxis(state, -1, 0)], self.value)
        shape = np.broadcast_shapes(np.shape(time), state.shape[:-1])
        return [np.broadcast_to(value, shape).astype(float) for value in values]


def once_for_channels(derive: Callable[[System], T]) -> Callable[[System], T]:
    """For programs, which all systems of a network share if they have the same channels."""
    return lambda system: system.network.memo((derive, system.channel_key), lambda: derive(system))
