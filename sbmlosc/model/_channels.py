"""From reactions, which have net rates, to channels, which jump one way at non-negative rates."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, S, Symbol

from sbmlosc.base._notes import Note, listed
from sbmlosc.model._functions import Cases, Floor, Magnitude, Maximum, Truth, number
from sbmlosc.model._network import SIZE, TIME, Network, Reaction

MARK_REVERSIBLE = "If it is a gain minus a loss, mark it reversible or use --all-reversible."


class Signs:
    """Reasons from structure, given which constants are negative and that counts never are."""

    def __init__(
        self, network: Network, negative: frozenset[Symbol], populations: Collection[Symbol] = ()
    ) -> None:
        self.network = network
        self._species = {Symbol(q.id) for q in network.quantities.values() if q.kind == "species"}
        self._known: dict[Expr, int | None] = dict.fromkeys(negative, -1)
        self._known[TIME] = 1
        for each in network.variables:
            counted = each.stored in network.reacting or each.stored in populations
            self._known[each.stored] = 1 if counted or each.kind == "compartment" else None
        lagged = {each.output: self._known.get(each.signal) for each in network.delays}
        self._known |= lagged
        # In order, so that a long chain of rules does not recurse.
        for symbol, rule in network.rules.items():
            if network.reads(symbol) and symbol not in lagged:
                self._known[symbol] = self.of(rule)

    def of(self, expr: Expr) -> int | None:
        """1 if never negative, -1 if never positive, None if that cannot be shown."""
        if expr not in self._known:
            self._known[expr] = self._derive(expr)
        return self._known[expr]

    def _derive(self, expr: Expr) -> int | None:
        if expr.is_Number:
            return None if expr is S.NaN else -1 if expr < 0 else 1
        if expr.is_Symbol or isinstance(expr, Truth | Magnitude | sympy.exp | sympy.cosh):
            return 1
        if expr.is_Pow:
            base = self.of(expr.base)
            if base == 1 or (expr.exp.is_Integer and expr.exp % 2 == 0):
                return 1
            return base if expr.exp.is_Integer else None
        parts = expr.values if isinstance(expr, Cases) else expr.args
        signs = [self.of(part) for part in parts if part != 0]
        if isinstance(expr, Maximum):
            return 1 if 1 in signs or 0 in parts else None
        if None in signs:
            return None
        if expr.is_Mul:
            return math.prod(filter(None, signs))
        if expr.is_Add or isinstance(expr, Cases | Floor | sympy.tanh):
            return next(iter(signs), 1) if len(set(signs)) <= 1 else None
        return None

    def written_negative(self, term: Expr) -> bool:
        """Whether a term stands with a minus, taking factors of unknown sign as positive."""
        return sum(self.of(factor) == -1 for factor in sympy.Mul.make_args(term)) % 2 == 1

    def terms(self, expr: Expr, accept: Callable[[list[Expr], Expr], bool]) -> list[Expr]:
        """Terms that sum to `expr`, cut at its outermost difference.

        A difference is looked for behind rules, cases, common factors and denominators. Inner
        ones, like the 1 - x of `a*(1 - x) - b*x`, are populations and stay whole.
        `accept(terms, factor)` decides whether a common factor is multiplied out.
        """
        if self.of(expr) is not None or not self.network.reads(expr):
            return [expr]
        if expr in self.network.rules and expr not in self._species:
            inner = self.terms(self.network.rules[expr], accept)
            return inner if len(inner) > 1 else [expr]
        if expr.is_Add:
            if len({self.written_negative(term) for term in expr.args}) == 2:
                return list(expr.args)
            return [part for term in expr.args for part in self.terms(term, accept)]
        if isinstance(expr, Cases):
            sides = [self.sides(self.terms(value, accept)) for value in expr.values]
            gain, loss = (expr.with_values(side) for side in zip(*sides, strict=True))
            return [term for term in (gain, -loss) if term != 0] or [expr]
        for position, factor in enumerate(expr.args if expr.is_Mul else ()):
            inner = self.terms(factor, accept)
            if len(inner) > 1:
                common = sympy.Mul(*expr.args[:position], *expr.args[position + 1 :])
                spread = [common * term for term in inner]
                if accept(spread, common):
                    return spread
        return [expr]

    def sides(self, terms: list[Expr]) -> tuple[Expr, Expr]:
        """(gain, loss), whose difference is the sum of the terms."""
        gain = [term for term in terms if not self.written_negative(term)]
        loss = [-term for term in terms if self.written_negative(term)]
        return sympy.Add(*gain), sympy.Add(*loss)

    def positive_part(self, expr: Expr) -> Expr:
        sign = self.of(expr)
        return Maximum(expr, 0) if sign is None else expr if sign == 1 else S.Zero


@dataclass(frozen=True)
class Channel:
    """`rate` is in the file's units: the channel fires SIZE * rate times per unit of time."""

    id: str
    reaction: str
    rate: Expr
    change: Mapping[Symbol, Expr]


@dataclass(frozen=True)
class Conventions:
    """How rate laws are read as propensities."""

    falling_factorials: bool = False
    all_reversible: bool = False
    # The reaction that a run found to be negative, or 0/0. All such laws are then read in the same way.
    backwards: str | None = None
    limits: str | None = None
    # For each channel, if some are slowed.
    factors: tuple[float, ...] = ()


def derive_channels(
    network: Network, negative: frozenset[Symbol], conventions: Conventions
) -> tuple[tuple[Channel, ...], tuple[Note, ...]]:
    """The channels of a network in which the constants in `negative` are below zero."""
    signs = Signs(network, negative)
    channels: list[Channel] = []
    by_sign, overruled, cancelling = [], [], []
    for reaction in network.reactions:
        if not reaction.change:
            continue
        reversible = reaction.reversible or conventions.all_reversible
        gain, loss, is_two_way = _directions(reaction, signs)
        if not (reversible or is_two_way):
            if gain != 0 and not network.reads(loss).isdisjoint(reaction.change):
                cancelling.append(reaction.id)
            gain, loss = reaction.rate, S.Zero
        if reversible or loss != 0:
            forward = signs.positive_part(gain) + signs.positive_part(-loss)
            backward = signs.positive_part(loss) + signs.positive_part(-gain)
            if 0 in (gain, loss) and 0 not in (forward, backward):
                by_sign.append(reaction.id)
            if not reversible:
                overruled.append(reaction.id)
        elif conventions.backwards:
            forward, backward = signs.positive_part(gain), signs.positive_part(-gain)
        else:
            forward, backward = gain, loss
        if forward != 0:
            channels.append(Channel(reaction.id, reaction.id, forward, reaction.change))
        if backward != 0:
            undo = {symbol: -change for symbol, change in reaction.change.items()}
            channels.append(Channel(f"{reaction.id} (reverse)", reaction.id, backward, undo))
    if conventions.falling_factorials:
        channels = [_with_falling_factorials(channel, network) for channel in channels]
    for k, factor in enumerate(conventions.factors):
        channels[k] = replace(channels[k], rate=number(factor) * channels[k].rate)
    return tuple(channels), tuple(_notes(by_sign, overruled, cancelling, conventions))


def _directions(reaction: Reaction, signs: Signs) -> tuple[Expr, Expr, bool]:
    """Forward and backward parts of a law, or the law and 0 where it has no backward part.

    Also whether that part is so plainly a backward reaction as to overrule the mark irreversible.
    """
    network, reactants, products = signs.network, set(reaction.reactants), set(reaction.products)
    used, made = reactants - products, products - reactants

    def mentions(expr: Expr, names: set[str]) -> bool:
        read = network.reads(expr)
        return any(expr.has(each) or network.reads(each) & read for each in map(Symbol, names))

    def is_two_sided(gain: Expr, loss: Expr) -> bool:
        return mentions(gain, reactants) and mentions(loss, products)

    def accept(terms: list[Expr], common: Expr) -> bool:
        gain, loss = signs.sides(terms)
        # A true backward reaction does not need what the forward one uses up. In
        # k*L*(total - bound), the difference is the number of free sites.
        if any(_has_factor(loss, name) for name in used):
            return False
        if any(_has_factor(gain, name) for name in made) and used:
            return False
        differences = (part for part in common.atoms(sympy.Add) if signs.of(part) is None)
        return is_two_sided(gain, loss) or not any(map(network.reads, differences))

    gain, loss = signs.sides(signs.terms(reaction.rate, accept))
    is_two_way = bool(used and made) and is_two_sided(gain, loss) and not mentions(gain, made)
    return gain, loss, is_two_way


def _has_factor(expr: Expr, name: str) -> bool:
    return all(Symbol(name) in sympy.Mul.make_args(term) for term in sympy.Add.make_args(expr))


def _with_falling_factorials(channel: Channel, network: Network) -> Channel:
    reacting = {Symbol(q.id): q for q in network.moving if q.stored in network.reacting}

    def rewritten(expr: Expr) -> Expr:
        if expr.is_Pow and expr.base in reacting and expr.exp.is_Integer and expr.exp > 1:
            one = 1 / (SIZE * reacting[expr.base].per)
            return sympy.Mul(*(expr.base - taken * one for taken in range(expr.exp)))
        return expr.func(*map(rewritten, expr.args)) if expr.is_Add or expr.is_Mul else expr

    # A power that also stands in a denominator is a Hill function, not a collision.
    saturating = any(p.exp.is_negative and network.reads(p) for p in channel.rate.atoms(sympy.Pow))
    return channel if saturating else replace(channel, rate=rewritten(channel.rate))


def _notes(
    by_sign: list[str], overruled: list[str], cancelling: list[str], conventions: Conventions
) -> Iterator[Note]:
    if by_sign:
        message = (
            f"No forward and backward parts were found in the reversible {listed(by_sign)}, so "
            "each fires in the direction of its net rate. That leaves out any noise at equilibrium."
        )
        yield Note("direction-by-sign", message, by_sign[0])
    if overruled:
        message = (
            f"The file marks {listed(overruled)} irreversible, but the law is a forward minus a "
            "backward rate. Each became two channels."
        )
        yield Note("split-irreversible", message, overruled[0])
    if cancelling:
        message = (
            f"The law of the irreversible {listed(cancelling)} is a difference, and fires at its net "
            "rate. That leaves out the noise of the two parts where they cancel."
        )
        yield Note("law-cancels", message, cancelling[0], MARK_REVERSIBLE)
    if conventions.all_reversible:
        message = "Every reaction is taken as reversible: a negative rate runs it backwards."
        yield Note("all-reversible", message)
    if conventions.backwards:
        message = (
            f"The rate of the irreversible {conventions.backwards} turned negative in a run. It then "
            "runs backwards, as in the ODE, and so does any other such reaction."
        )
        yield Note("negative-rate", message, conventions.backwards, MARK_REVERSIBLE)
    if conventions.limits:
        message = (
            f"The law of {conventions.limits} reads 0/0 where species are absent. It takes its limit "
            "as they fall to 0 together, and so does any other such law."
        )
        yield Note("law-limit", message, conventions.limits)
    if conventions.falling_factorials:
        message = "Whole powers in mass-action laws are falling factorials: X² is X(X − 1)."
        yield Note("falling-factorials", message)
