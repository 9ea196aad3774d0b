"""The process as sympy expressions in which each variable's id stands for its count."""

from collections.abc import Iterable
from functools import cached_property

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Channel
from sbmlosc.model._functions import number, standard
from sbmlosc.model._network import SIZE, TIME, Network, refuse_memory
from sbmlosc.model._parse import parse_expression

# Rules written out in full can grow without bound.
_MOST_TERMS = 2_000_000


def expression_in_counts(text: str | Expr, network: Network) -> Expr:
    """A user's expression in which species are counts, rewritten over the model's own symbols."""
    expr = parse_expression(text, network)
    counts = {
        Symbol(each.id): SIZE * (each.stored if each.amount is None else each.amount)
        for each in (network.quantities.get(symbol.name) for symbol in expr.free_symbols)
        if each is not None and (each.kind == "species" or each in network.moving)
    }
    return expr.xreplace(counts)


def over_counts(expression: str | Expr, system: System) -> Expr:
    """A user's expression in which each stored symbol is a count, so that X == 3 is exact."""
    network = system.network
    expr = expression_in_counts(expression, network)
    return network.inlined([expr], {each.stored: each.stored / SIZE for each in network.moving})[0]


class Symbolic:
    """With `keep_parameters`, constants stay symbols; otherwise they are the system's numbers.

    With `counts` off, ids mean what they mean in the file.
    """

    def __init__(
        self, system: System, *, keep_parameters: bool = False, counts: bool = True
    ) -> None:
        self.system, network = system, system.network
        self._keep_parameters = keep_parameters
        self.symbols = [Symbol(each.id) for each in network.moving]
        self.time = next((Symbol(name) for name in ("t", "time") if name not in network.ids), TIME)
        size = number(system.omega) if counts else sympy.S.One
        self._known: dict[Expr, Expr] = {SIZE: size, TIME: self.time}
        if counts:
            self._known |= {each.stored: Symbol(each.id) / size for each in network.moving}
            delayed = [each.output for each in network.lagged if each.signal in self._known]
            self._known |= {output: output / size for output in delayed}
        else:
            self._known |= {Symbol(each.id): Symbol(each.id) for each in network.variables}
            self._known |= {each.stored: each.stored for each in network.variables}
            self._known |= {symbol: symbol for symbol in network.solved}

    def write(self, exprs: Iterable[Expr]) -> list[Expr]:
        """Expressions over the model's own symbols, with the rules written out."""
        system, network = self.system, self.system.network
        exprs = list(exprs)
        _check_size(network, exprs)
        ruled = (symbol for symbol in network.rules if symbol.name in network.quantities)
        constant = {symbol: symbol for symbol in ruled if not network.reads(symbol)}
        written = network.inlined(exprs, {**constant, **self._known})
        if self._keep_parameters:
            return [standard(expr) for expr in written]
        used = set().union(*(expr.free_symbols for expr in written)) - {self.time}
        varying = {Symbol(each.id) for each in network.variables}
        values = {s: number(system.value(s)) for s in used - varying if not network.reads(s)}
        return [standard(expr.xreplace(values)) for expr in written]

    def rates(self, channels: Iterable[Channel]) -> list[Expr]:
        """W_j, channel by channel."""
        return self.write(SIZE * channel.rate for channel in channels)

    def jump(self, channel: Channel) -> dict[Symbol, Expr]:
        """ν_j, by the symbol of each count that it changes."""
        names = {each.stored: Symbol(each.id) for each in self.system.network.moving}
        steps = self.write(channel.change.values())
        return {names[stored]: step for stored, step in zip(channel.change, steps, strict=True)}

    @cached_property
    def flow(self) -> dict[Symbol, Expr]:
        """The smooth motion under rate rules."""
        network = self.system.network
        ruled = [each for each in network.moving if each.stored in network.rate_rules]
        rates = self.write(SIZE * network.rate_rules[each.stored] for each in ruled)
        return {Symbol(each.id): rate for each, rate in zip(ruled, rates, strict=True)}


def generator(system: System, expression: str | Expr, keep_parameters: bool) -> Expr:
    """The mean speed of an expression in the counts and time."""
    refuse_memory(system.network, "The generator")
    symbolic = Symbolic(system, keep_parameters=keep_parameters)
    (f,) = symbolic.write([expression_in_counts(expression, system.network)])
    terms = [f.diff(symbolic.time), *(f.diff(x) * rate for x, rate in symbolic.flow.items())]
    polynomial = f.is_polynomial(*symbolic.symbols) if symbolic.symbols else False
    channels = process_of(system).channels
    for rate, jump in zip(symbolic.rates(channels), map(symbolic.jump, channels), strict=True):
        if f.free_symbols & jump.keys():
            change = f.xreplace({symbol: symbol + step for symbol, step in jump.items()}) - f
            # Expanding lets the large terms cancel here, and not in floating point.
            terms.append(rate * (sympy.expand(change) if polynomial else change))
    return sympy.Add(*terms)


def slopes_of(network: Network) -> list[Expr]:
    """d/dt of each moving id in the file's units, over the model's own symbols."""
    slopes = dict(zip((each.stored for each in network.moving), network.derivatives, strict=True))

    def rate_of(expr: Expr) -> Expr:
        (written,) = network.inlined([expr], {}) if network.reads(expr) else (sympy.S.Zero,)
        moving = written.free_symbols & slopes.keys()
        return written.diff(TIME) + sympy.Add(*(written.diff(s) * slopes[s] for s in moving))

    rates = [(slopes[q.stored] - Symbol(q.id) * rate_of(q.per)) / q.per for q in network.moving]
    return [r.xreplace({q.stored: Symbol(q.id) * q.per for q in network.variables}) for r in rates]


def ode(system: System, keep_parameters: bool) -> dict[str, Expr]:
    network = system.network
    symbolic = Symbolic(system, keep_parameters=keep_parameters, counts=False)
    written = symbolic.write(slopes_of(network))
    return {each.id: rate for each, rate in zip(network.moving, written, strict=True)}


def _check_size(network: Network, exprs: list[Expr]) -> None:
    sizes: dict[Expr, int] = {}

    def terms(expr: Expr) -> int:
        return sum(sizes.get(node, 1) for node in sympy.preorder_traversal(expr))

    for symbol, rule in network.rules.items():
        if network.reads(symbol):
            sizes[symbol] = terms(rule)
    if sum(map(terms, exprs)) > _MOST_TERMS:
        raise UnsupportedError(
            f"With its rules written out, the model has more than {_MOST_TERMS:,} terms: too many "
            "for symbolic equations. The numerical methods still apply."
        )
