"""The model as immutable sympy expressions.

`Symbol(id)` always means what the id means in the file's maths. A species that is read as a
concentration is stored as an amount, with a rule that divides by its compartment, so compartments
may change and jumps are the same size everywhere.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, TypeVar

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._errors import unknown_id
from sbmlosc.base._notes import Note

# No SBML id contains a bracket, so these cannot collide with one.
TIME = Symbol("time()")
SIZE = Symbol("size()")

T = TypeVar("T")


def remembered(memo: dict[Hashable, Any], key: Hashable, build: Callable[[], T]) -> T:
    if key not in memo:
        memo[key] = build()
    return memo[key]


@dataclass(frozen=True)
class Quantity:
    """A species, compartment, parameter or stoichiometry. Its id reads `stored / per`."""

    id: str
    name: str
    kind: Literal["species", "compartment", "parameter", "stoichiometry"]
    stored: Symbol
    per: Expr = sympy.S.One
    # Species only: the amount, and the size of the compartment.
    amount: Expr | None = None
    volume: Expr | None = None


@dataclass(frozen=True)
class Reaction:
    """`change` is the net change of each stored amount per unit of extent."""

    id: str
    name: str
    rate: Expr
    change: Mapping[Symbol, Expr]
    reactants: tuple[str, ...]
    products: tuple[str, ...]
    reversible: bool


@dataclass(frozen=True)
class Event:
    id: str
    trigger: Expr
    assignments: Mapping[str, Expr]
    delay: Expr | None = None
    priority: Expr | None = None
    persistent: bool = True
    initially_true: bool = True
    values_from_trigger: bool = True


@dataclass(frozen=True)
class Units:
    """What the file declares: individuals per unit of amount, litres per unit of volume."""

    items: bool = False
    individuals: float | None = None
    litres: float | None = None
    time: str | None = None


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    # Values at t = 0 of the stored symbols that no rule defines. One that is missing is unset.
    initial: Mapping[Symbol, Expr]
    # Symbols that hold at all times: assignment rules, concentrations and reaction ids.
    # Each comes after those that it reads.
    rules: Mapping[Symbol, Expr]
    rate_rules: Mapping[Symbol, Expr]
    events: tuple[Event, ...] = ()
    units: Units = Units()
    notes: tuple[Note, ...] = ()
    source: str = ""
    sha256: str = ""
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Network, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def memo(self, key: Hashable, build: Callable[[], T]) -> T:
        """Keep what depends on the structure alone, for every set of values to share."""
        return remembered(self._memo, key, build)

    @cached_property
    def reacting(self) -> frozenset[Symbol]:
        return frozenset(symbol for reaction in self.reactions for symbol in reaction.change)

    @cached_property
    def moving(self) -> tuple[Quantity, ...]:
        """What reactions or rate rules change."""
        return tuple(
            each
            for each in self.quantities.values()
            if each.stored in self.reacting or each.stored in self.rate_rules
        )

    @cached_property
    def variables(self) -> tuple[Quantity, ...]:
        """The state: what moves, then what only events change."""
        assigned = dict.fromkeys(name for event in self.events for name in event.assignments)
        moving = {each.id for each in self.moving}
        return self.moving + tuple(self.quantities[name] for name in assigned if name not in moving)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {each.id: position for position, each in enumerate(self.variables)}

    @cached_property
    def derivatives(self) -> tuple[Expr, ...]:
        """d/dt of each moving quantity's stored value."""
        terms: dict[Symbol, list[Expr]] = {each.stored: [] for each in self.moving}
        for reaction in self.reactions:
            for symbol, change in reaction.change.items():
                terms[symbol].append(change * Symbol(reaction.id))
        return tuple(
            self.rate_rules.get(symbol, sympy.Add(*parts)) for symbol, parts in terms.items()
        )

    @cached_property
    def _reads(self) -> Mapping[Symbol, frozenset[Symbol]]:
        reads = {each.stored: frozenset([each.stored]) for each in self.variables}
        reads[TIME] = frozenset([TIME])
        for symbol, rule in self.rules.items():
            reads[symbol] = frozenset().union(*(reads.get(s, ()) for s in rule.free_symbols))
        return reads

    def reads(self, expr: Expr) -> frozenset[Symbol]:
        """The stored variables, and TIME, that an expression depends on, through any rules."""
        if expr.is_Symbol:
            return self._reads.get(expr, frozenset())
        return frozenset().union(*(self._reads.get(s, ()) for s in expr.free_symbols))

    @cached_property
    def reads_time(self) -> bool:
        return any(TIME in self.reads(derivative) for derivative in self.derivatives)

    @property
    def autonomous(self) -> bool:
        return not self.events and not self.reads_time

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return (*self.quantities, *(reaction.id for reaction in self.reactions))

    def symbol(self, name: str) -> Symbol:
        if name not in self.ids:
            raise unknown_id(name, self.ids)
        return Symbol(name)

    def inlined(self, exprs: Iterable[Expr], known: Mapping[Symbol, Expr]) -> list[Expr]:
        """The expressions with `known` symbols replaced, and the other rules written out."""
        exprs = list(exprs)
        needed = set().union(*(expr.free_symbols for expr in exprs))
        for symbol in reversed(list(self.rules)):
            if symbol in needed and symbol not in known:
                needed |= self.rules[symbol].free_symbols
        table = dict(known)
        for symbol, rule in self.rules.items():
            if symbol in needed and symbol not in known:
                table[symbol] = rule.xreplace(table)
        return [expr.xreplace(table) for expr in exprs]
