"""The model as immutable sympy expressions.

`Symbol(id)` always means what the id means in the file's maths. A species that is read as a
concentration is stored as an amount, with a rule that divides by its compartment, so compartments
may change and jumps are the same size everywhere.
"""

import graphlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._errors import ReadError, UnsupportedError, unknown_id
from sbmlosc.base._names import Names
from sbmlosc.base._notes import Note
from sbmlosc.model._functions import Root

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
    """Its id reads `stored / per`. A hidden one is not in the file, and no result shows it."""

    id: str
    name: str
    kind: Literal["species", "compartment", "parameter", "stoichiometry", "hidden"]
    stored: Symbol
    per: Expr = sympy.S.One
    # Species only: the amount, and the size of the compartment.
    amount: Expr | None = None
    volume: Expr | None = None


def hidden(symbol: Symbol) -> Quantity:
    return Quantity(symbol.name, symbol.name, "hidden", symbol)


@dataclass(frozen=True)
class Delay:
    """`output` is the value that the variable `signal` had `lag` ago, or at t = 0 if that is later."""

    output: Symbol
    signal: Symbol
    lag: Expr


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
    fast: bool = False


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

    @property
    def formulas(self) -> list[Expr]:
        parts = self.trigger, self.delay, self.priority, *self.assignments.values()
        return [each for each in parts if each is not None]

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Event":
        parts = {"trigger": self.trigger, "delay": self.delay, "priority": self.priority}
        changed = {name: change(formula) for name, formula in parts.items() if formula is not None}
        assignments = {name: change(value) for name, value in self.assignments.items()}
        return replace(self, **changed, assignments=assignments)


@dataclass(frozen=True)
class Units:
    """What the file declares: individuals per unit of amount, litres per unit of volume."""

    items: bool = False
    individuals: float | None = None
    litres: float | None = None
    time: str | None = None


@dataclass(frozen=True)
class Publication:
    """What the file says of its paper. Each link is a label and an address."""

    citation: str = ""
    links: tuple[tuple[str, str], ...] = ()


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
    # The delays that a lag reads come before its own.
    delays: tuple[Delay, ...] = ()
    # The text of the algebraic rule behind each id that one determines.
    algebraic: Mapping[str, str] = field(default_factory=dict)
    publication: Publication = Publication()
    # The file as the reader holds it, so that it can be written again with other values.
    file: object = field(default=None, repr=False)
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Network, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def memo(self, key: Hashable, build: Callable[[], T]) -> T:
        """Keep what depends on the structure alone, for every set of values to share.

        It must charge no work, since whether it is built depends on what was asked before.
        """
        return remembered(self._memo, key, build)

    def with_note(self, note: Note) -> "Network":
        noted = replace(self, notes=(*self.notes, note))
        object.__setattr__(noted, "_memo", self._memo)
        return noted

    @cached_property
    def has_fast_reactions(self) -> bool:
        return any(each.fast for each in self.reactions)

    @cached_property
    def reacting(self) -> frozenset[Symbol]:
        return frozenset(symbol for reaction in self.reactions for symbol in reaction.change)

    @cached_property
    def moving(self) -> tuple[Quantity, ...]:
        """What reactions or rate rules change."""
        changed = self.reacting.union(self.rate_rules)
        return tuple(each for each in self.quantities.values() if each.stored in changed)

    @cached_property
    def named(self) -> tuple[Quantity, ...]:
        """What moves, without the hidden variables, which come last."""
        return tuple(each for each in self.moving if each.kind != "hidden")

    @cached_property
    def lagged(self) -> tuple[Delay, ...]:
        """The delays that a solver must look up in its past. A chain may stand in for them."""
        return tuple(each for each in self.delays if each.output not in self.rules)

    @cached_property
    def solved(self) -> tuple[Symbol, ...]:
        """What changes under an algebraic rule that is solved numerically."""
        symbols = map(Symbol, self.algebraic)
        return tuple(s for s in symbols if isinstance(self.rules[s], Root) and self.reads(s))

    @cached_property
    def variables(self) -> tuple[Quantity, ...]:
        """The state: what moves, then what only events change, then the delayed values."""
        assigned = dict.fromkeys(name for event in self.events for name in event.assignments)
        moving = {each.id for each in self.moving}
        held = (self.quantities[name] for name in assigned if name not in moving)
        return (*self.moving, *held, *(hidden(each.output) for each in self.lagged))

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {each.id: k for k, each in enumerate(self.variables) if each.kind != "hidden"}

    @cached_property
    def derivatives(self) -> tuple[Expr, ...]:
        """d/dt of each moving quantity's stored value."""
        terms: dict[Symbol, list[Expr]] = {each.stored: [] for each in self.moving}
        for reaction in self.reactions:
            for symbol, change in reaction.change.items():
                terms[symbol].append(change * Symbol(reaction.id))
        return tuple(self.rate_rules.get(s, sympy.Add(*parts)) for s, parts in terms.items())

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
        return not (self.events or self.reads_time or self.lagged)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return (*self.shown, *(reaction.id for reaction in self.reactions))

    @cached_property
    def shown(self) -> Mapping[str, Quantity]:
        return {name: each for name, each in self.quantities.items() if each.kind != "hidden"}

    @cached_property
    def names(self) -> Names:
        reactions = {each.id: each.name for each in self.reactions}
        by_id = {key: each.name for key, each in self.shown.items()} | reactions
        return Names(by_id, lambda: self.schemes, self.units.time)

    @cached_property
    def schemes(self) -> Mapping[str, str]:
        """Each reaction's net change, which is what a jump does."""
        names, found = {each.stored: self.names.brief(each.id) for each in self.moving}, {}
        for reaction in self.reactions:
            sides: tuple[list[str], list[str]] = [], []
            for symbol, change in reaction.change.items():
                is_made = not change.could_extract_minus_sign()
                step = (change if is_made else -change).xreplace(self.initial)
                factor = f"{float(step):g} " if step.is_Number else "n "
                sides[is_made].append(factor * (step != 1) + names[symbol])
            arrow = " ⇌ " if reaction.reversible else " → "
            found[reaction.id] = arrow.join(" + ".join(side) or "∅" for side in sides)
        return found

    def symbol(self, name: str) -> Symbol:
        if (name := self.names.id_of(name)) not in self.ids:
            raise unknown_id(name, self.ids)
        return Symbol(name)

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Network":
        """With `change` applied to every formula."""

        def each_of(formulas: Mapping[T, Expr]) -> dict[T, Expr]:
            return {key: change(formula) for key, formula in formulas.items()}

        def reaction(old: Reaction) -> Reaction:
            return replace(old, rate=change(old.rate), change=each_of(old.change))

        return replace(
            self,
            reactions=tuple(map(reaction, self.reactions)),
            initial=each_of(self.initial),
            rules=each_of(self.rules),
            rate_rules=each_of(self.rate_rules),
            events=tuple(each.rewritten(change) for each in self.events),
        )

    def inlined(self, exprs: Iterable[Expr], known: Mapping[Symbol, Expr]) -> list[Expr]:
        """The expressions with `known` symbols replaced, and the other rules written out."""
        exprs, table = list(exprs), dict(known)
        rules = {symbol: rule for symbol, rule in self.rules.items() if symbol not in known}
        needed = reached(exprs, rules)
        for symbol, rule in rules.items():
            if symbol in needed:
                table[symbol] = rule.xreplace(table)
        return [expr.xreplace(table) for expr in exprs]


def reached(exprs: Iterable[Expr], definitions: Mapping[Symbol, Expr]) -> set[Symbol]:
    """The symbols that the expressions read, directly or through the definitions."""
    found: set[Symbol] = set()
    waiting = list(exprs)
    while waiting:
        new = waiting.pop().free_symbols - found
        found |= new
        waiting += [definitions[each] for each in new if each in definitions]
    return found


def ordered(definitions: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """Each after those that it reads."""
    reads = {
        symbol: sorted(expr.free_symbols & definitions.keys(), key=lambda each: each.name)
        for symbol, expr in definitions.items()
    }
    try:
        return {s: definitions[s] for s in graphlib.TopologicalSorter(reads).static_order()}
    except graphlib.CycleError as error:
        circle = " → ".join(symbol.name for symbol in error.args[1])
        raise ReadError(f"The model defines values in a circle: {circle}.") from None


def refuse_memory(network: Network, what: str) -> None:
    for each in network.delays:
        raise UnsupportedError(
            f"{what} has no meaning with {each.output}, since the present state alone then does not "
            "fix the rates."
        )
