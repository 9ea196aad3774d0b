"""From reactions, which have net rates, to channels, which jump one way at non-negative rates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._notes import Note, listed
from sbmlosc.model._functions import number
from sbmlosc.model._network import SIZE, Network, Reaction
from sbmlosc.model._signs import Signs

MARK_REVERSIBLE = "If it is a gain minus a loss, mark it reversible or use --all-reversible."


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
    by_sign, overruled = [], []
    for reaction in network.reactions:
        if not reaction.change:
            continue
        reversible = reaction.reversible or conventions.all_reversible
        gain, loss = _directions(reaction, signs)
        if not (reversible or _is_two_way(reaction, network, gain, loss)):
            gain, loss = reaction.rate, sympy.S.Zero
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
    return tuple(channels), _notes(by_sign, overruled, conventions)


def net_laws(
    network: Network, negative: frozenset[Symbol], conventions: Conventions
) -> tuple[Note, ...]:
    """About the irreversible laws that hold a difference, and are still taken as one channel."""
    signs, found = Signs(network, negative), []
    for reaction in network.reactions:
        if reaction.change and not (reaction.reversible or conventions.all_reversible):
            gain, loss = _directions(reaction, signs)
            opposed = gain != 0 and not network.reads(loss).isdisjoint(reaction.change)
            found += [reaction.id] * (opposed and not _is_two_way(reaction, network, gain, loss))
    if not found:
        return ()
    message = (
        f"The law of the irreversible {listed(found)} is a difference, and fires at its net rate. "
        "That leaves out the noise of the two parts where they cancel."
    )
    return (Note("law-cancels", message, found[0], MARK_REVERSIBLE),)


def _mentions(network: Network, expr: Expr, names: Iterable[str]) -> bool:
    return any(
        expr.has(Symbol(name)) or network.reads(Symbol(name)) & network.reads(expr)
        for name in names
    )


def _is_two_sided(reaction: Reaction, network: Network, gain: Expr, loss: Expr) -> bool:
    return _mentions(network, gain, reaction.reactants) and _mentions(
        network, loss, reaction.products
    )


def _used_and_made(reaction: Reaction) -> tuple[set[str], set[str]]:
    reactants, products = set(reaction.reactants), set(reaction.products)
    return reactants - products, products - reactants


def _is_two_way(reaction: Reaction, network: Network, gain: Expr, loss: Expr) -> bool:
    """Whether a law that is marked irreversible plainly has a backward reaction."""
    used, made = _used_and_made(reaction)
    return (
        bool(used and made)
        and _is_two_sided(reaction, network, gain, loss)
        and not _mentions(network, gain, made)
    )


def _directions(reaction: Reaction, signs: Signs) -> tuple[Expr, Expr]:
    """Forward and backward parts of a law, or the law and 0 where it has no backward part."""
    used, made = _used_and_made(reaction)

    def accept(terms: list[Expr], common: Expr) -> bool:
        gain, loss = signs.sides(terms)
        # A true backward reaction does not need what the forward one uses up. In
        # k*L*(total - bound), the difference is the number of free sites.
        if any(_has_factor(loss, name) for name in used):
            return False
        if any(_has_factor(gain, name) for name in made) and used:
            return False
        return _is_two_sided(reaction, signs.network, gain, loss) or not _holds_difference(
            common, signs
        )

    return signs.sides(signs.terms(reaction.rate, accept))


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
    if conventions.backwards:
        message = (
            f"The rate of the irreversible {conventions.backwards} turned negative in a run. It then "
            "runs backwards, as in the ODE, and so does any other such reaction."
        )
        notes.append(Note("negative-rate", message, conventions.backwards, MARK_REVERSIBLE))
    if conventions.limits:
        message = (
            f"The law of {conventions.limits} reads 0/0 where species are absent. It takes its limit "
            "as they fall to 0 together, and so does any other such law."
        )
        notes.append(Note("law-limit", message, conventions.limits))
    if conventions.falling_factorials:
        message = "Whole powers in mass-action laws are falling factorials: X² is X(X − 1)."
        notes.append(Note("falling-factorials", message))
    return tuple(notes)
