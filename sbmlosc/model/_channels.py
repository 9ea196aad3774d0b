"""From reactions, which have net rates, to channels, which jump one way at non-negative rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._notes import Note, listed
from sbmlosc.model._network import SIZE, Network, Reaction
from sbmlosc.model._signs import Signs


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


def derive_channels(
    network: Network, negative: frozenset[Symbol], conventions: Conventions
) -> tuple[tuple[Channel, ...], tuple[Note, ...]]:
    """The channels of a network in which the constants in `negative` are below zero."""
    signs = Signs(network, negative)
    channels: list[Channel] = []
    by_sign, overruled = [], []
    for reaction in network.reactions:
        if not reaction.change:
            continue
        reversible = reaction.reversible or conventions.all_reversible
        gain, loss = _directions(reaction, signs, reversible)
        if reversible or loss != 0:
            forward = signs.positive_part(gain) + signs.positive_part(-loss)
            backward = signs.positive_part(loss) + signs.positive_part(-gain)
            if 0 in (gain, loss) and 0 not in (forward, backward):
                by_sign.append(reaction.id)
            if not reversible:
                overruled.append(reaction.id)
        else:
            forward, backward = gain, loss
        if forward != 0:
            channels.append(Channel(reaction.id, reaction.id, forward, reaction.change))
        if backward != 0:
            undo = {symbol: -change for symbol, change in reaction.change.items()}
            channels.append(Channel(f"{reaction.id} (reverse)", reaction.id, backward, undo))
    if conventions.falling_factorials:
        channels = [_with_falling_factorials(channel, network) for channel in channels]
    return tuple(channels), _notes(by_sign, overruled, conventions)


def _directions(reaction: Reaction, signs: Signs, reversible: bool) -> tuple[Expr, Expr]:
    """Forward and backward parts of a law, or the law and 0 where it has no backward reaction."""
    network = signs.network
    used = [name for name in reaction.reactants if name not in reaction.products]
    made = [name for name in reaction.products if name not in reaction.reactants]

    def mentions(expr: Expr, names: tuple[str, ...]) -> bool:
        return any(
            expr.has(Symbol(name)) or network.reads(Symbol(name)) & network.reads(expr)
            for name in names
        )

    def two_sided(gain: Expr, loss: Expr) -> bool:
        return mentions(gain, reaction.reactants) and mentions(loss, reaction.products)

    def accept(terms: list[Expr], common: Expr) -> bool:
        gain, loss = signs.sides(terms)
        # A true backward reaction does not need what the forward one uses up. In
        # k*L*(total - bound), the difference is the number of free sites.
        if any(_has_factor(loss, name) for name in used):
            return False
        if any(_has_factor(gain, name) for name in made) and used:
            return False
        return two_sided(gain, loss) or not _holds_difference(common, signs)

    gain, loss = signs.sides(signs.terms(reaction.rate, accept))
    if reversible or (two_sided(gain, loss) and not mentions(gain, tuple(made)) and made and used):
        return gain, loss
    return reaction.rate, sympy.S.Zero


def _has_factor(expr: Expr, name: str) -> bool:
    return all(Symbol(name) in sympy.Mul.make_args(term) for term in sympy.Add.make_args(expr))


def _holds_difference(factor: Expr, signs: Signs) -> bool:
    return any(
        signs.of(part) is None and signs.network.reads(part) for part in factor.atoms(sympy.Add)
    )


def _with_falling_factorials(channel: Channel, network: Network) -> Channel:
    reacting = {Symbol(q.id): q for q in network.moving if q.stored in network.reacting}

    def is_collision(expr: Expr) -> bool:
        return bool(expr.is_Pow and expr.base in reacting and expr.exp.is_Integer and expr.exp > 1)

    def falling(power: Expr) -> Expr:
        one = 1 / (SIZE * reacting[power.base].per)
        return sympy.Mul(*(power.base - taken * one for taken in range(power.exp)))

    def rewritten(expr: Expr) -> Expr:
        if is_collision(expr):
            return falling(expr)
        return expr.func(*map(rewritten, expr.args)) if expr.is_Add or expr.is_Mul else expr

    # A power that also stands in a denominator is a Hill function, not a collision.
    saturating = any(p.exp.is_negative and network.reads(p) for p in channel.rate.atoms(sympy.Pow))
    return channel if saturating else replace(channel, rate=rewritten(channel.rate))


def _notes(by_sign: list[str], overruled: list[str], conventions: Conventions) -> tuple[Note, ...]:
    notes = []
    if by_sign:
        message = (
            f"No forward and backward parts were found in the reversible {listed(by_sign)}, so "
            "each fires in the direction of its net rate. That leaves out any noise at equilibrium."
        )
        notes.append(Note("direction-by-sign", message, by_sign[0]))
    if overruled:
        message = (
            f"The file marks {listed(overruled)} irreversible, but the law is a forward minus a "
            "backward rate. Each became two channels."
        )
        notes.append(Note("split-irreversible", message, overruled[0]))
    if conventions.all_reversible:
        message = "Every reaction is taken as reversible: a negative rate runs it backwards."
        notes.append(Note("all-reversible", message))
    if conventions.falling_factorials:
        message = "Whole powers in mass-action laws are falling factorials: X² is X(X − 1)."
        notes.append(Note("falling-factorials", message))
    return tuple(notes)
