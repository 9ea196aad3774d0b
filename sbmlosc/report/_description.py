"""A model's parts as rows of text, for `info` and the report."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import sympy
from sympy import Expr, Symbol

from sbmlosc.attractors._long_run import populations
from sbmlosc.base._errors import Error
from sbmlosc.codegen._system import System
from sbmlosc.model._network import TIME, Event, Quantity, Reaction

Rows = list[tuple[object, ...]]

_LONGEST_FORMULA = 400
_RELATIONS = {"Less": "<", "LessEqual": "<=", "Equal": "==", "AllOf": "and", "AnyOf": "or"}
_SPELLING = {"Cases": "piecewise", "Maximum": "max", "Magnitude": "abs", "Floor": "floor"}


class _Printer(sympy.printing.StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.10g}"

    def _print_Symbol(self, symbol: Symbol) -> str:
        return "time" if symbol == TIME else str(symbol.name)

    def _print_Function(self, call: Expr) -> str:
        name, args = call.func.__name__, [self._print(arg) for arg in call.args]
        if relation := _RELATIONS.get(name):
            return f"({f' {relation} '.join(args)})"
        return f"{_SPELLING.get(name, name)}({', '.join(args)})"


def formula(expr: Expr) -> str:
    text = str(_Printer().doprint(expr)).replace("**", "^")
    return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]} …"


def sections(
    system: System, most: int, write: Callable[[Expr], str] = formula
) -> Iterator[tuple[str, Rows, int]]:
    """A title, a header with at most `most` rows, and how many rows were left out.

    `write` turns a formula into a cell.
    """
    network = system.network
    quantities = list(network.shown.values())
    moving, counted = {each.id for each in network.moving}, set()
    with contextlib.suppress(Error):
        counted = set(populations(system))

    def role(each: Quantity) -> str:
        if each.id in moving:
            return "rate rule" if each.stored in network.rate_rules else "reactions"
        if each.stored in network.rules:
            return "rule"
        return "events" if each.id in network.index else "nothing"

    def quantity(each: Quantity) -> tuple[object, ...]:
        name = "" if each.name == each.id else each.name
        return each.id, name, system.value_or_nan(Symbol(each.id))

    def species(each: Quantity) -> tuple[object, ...]:
        count = system.value_or_nan(each.amount) * system.omega if each.id in counted else None
        return *quantity(each), count, role(each)

    def rule(each: Quantity) -> tuple[str, str]:
        shown = network.names.brief(each.id)
        if each.id in network.algebraic:
            return shown, network.algebraic[each.id]
        if each.stored in network.rules:
            return shown, write(network.rules[each.stored])
        if network.reads(each.per):
            return f"d amount({shown})/dt", write(network.rate_rules[each.stored])
        return f"d {shown}/dt", write(network.rate_rules[each.stored] / each.per)

    def reaction(each: Reaction) -> tuple[str, ...]:
        title, scheme = network.names.full(each.id), network.schemes[each.id]
        return each.id if title.startswith(scheme) else title, scheme, write(each.rate)

    def event(each: Event) -> Iterator[tuple[str, ...]]:
        head = each.id, write(each.trigger)
        for target, formula in each.assignments.items():
            yield *head, network.names.brief(target), write(formula)
            head = "", ""

    all_species = [each for each in quantities if each.kind == "species"]
    others = [each for each in quantities if each.kind != "species"]
    ruled = [each for each in quantities if role(each) in ("rule", "rate rule")]
    assignments = [row for each in network.events for row in event(each)]
    parts: list[tuple[str, tuple[str, ...], Sequence, Callable]] = [
        ("Species", ("id", "name", "initial value", "count", "changed by"), all_species, species),
        ("Reactions", ("reaction", "net change", "rate"), network.reactions, reaction),
        ("Rules", ("quantity", "formula"), ruled, rule),
        ("Events", ("event", "when", "sets", "to"), assignments, tuple),
        ("Parameters and compartments", ("id", "name", "value"), others, quantity),
    ]
    for title, header, items, row in parts:
        if items:
            yield title, [header, *map(row, items[:most])], max(len(items) - most, 0)
