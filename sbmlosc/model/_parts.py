"""The parts of a network that do not influence each other."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from sympy import Expr, Symbol

from sbmlosc.model._network import TIME, Event, Network


def _links(network: Network) -> Iterator[frozenset[Symbol]]:
    """Sets of variables that act on each other, or change together. Time links all that read it."""

    def linked(changed: Collection[Symbol], *exprs: Expr | None) -> frozenset[Symbol]:
        return frozenset(changed).union(*(network.reads(e) for e in exprs if e is not None))

    for each in network.reactions:
        if each.change:
            yield linked(each.change, each.rate, *each.change.values())
    for symbol, rule in network.rate_rules.items():
        yield linked([symbol], rule)
    for quantity in network.variables:
        yield linked([quantity.stored], quantity.per, quantity.volume)
    for delay in network.lagged:
        yield linked([delay.output, delay.signal], delay.lag)
    for event in network.events:
        set_by = [network.quantities[name].stored for name in event.assignments]
        yield linked(set_by, *event.formulas)


def independent_groups(network: Network, together: Collection[str] = ()) -> list[frozenset[Symbol]]:
    """The stored variables of each part in which something moves, the largest first.

    Lone variables that neither time nor events touch cannot oscillate, and make one part.
    """
    symbols = [TIME, *(each.stored for each in network.variables)]
    place = {symbol: index for index, symbol in enumerate(symbols)}
    asked = frozenset(network.quantities[name].stored for name in together)
    links = [[place[symbol] for symbol in each] for each in (*_links(network), asked)]
    ends = np.array([(each[0], other) for each in links for other in each], int).reshape(-1, 2)
    graph = scipy.sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(symbols),) * 2)
    labels = connected_components(graph, directed=False)[1]
    eventful = {network.quantities[n].stored for e in network.events for n in e.assignments}
    lone = (np.bincount(labels)[labels] == 1) & [each not in eventful for each in symbols]
    labels[lone] = -1
    moving = {each.stored for each in network.moving}
    groups = {
        label: frozenset(symbols[index] for index in np.flatnonzero(labels == label)) - {TIME}
        for label in labels.tolist()
    }
    ranked = sorted(groups, key=lambda label: (label < 0, -len(groups[label])))
    return [groups[label] for label in ranked if groups[label] & moving]


def part_of(network: Network, group: frozenset[Symbol], initial: Mapping[Symbol, Expr]) -> Network:
    """The network without all that depends on variables outside the group."""
    own = group | {TIME}

    def is_own(*exprs: Expr) -> bool:
        return all(network.reads(each) <= own for each in exprs)

    def sets_own(event: Event) -> bool:
        return any(network.quantities[name].stored in group for name in event.assignments)

    quantities = {q.id: q for q in network.quantities.values() if is_own(q.stored, Symbol(q.id))}
    return replace(
        network,
        quantities=quantities,
        reactions=tuple(each for each in network.reactions if is_own(each.rate, *each.change)),
        initial={q.stored: initial[q.stored] for q in quantities.values() if q.stored in initial}
        | {each.output: each.signal for each in network.lagged if each.output in group},
        delays=tuple(each for each in network.delays if is_own(each.output)),
        algebraic={name: text for name, text in network.algebraic.items() if name in quantities},
        rules={symbol: rule for symbol, rule in network.rules.items() if is_own(symbol)},
        rate_rules={symbol: rule for symbol, rule in network.rate_rules.items() if symbol in group},
        events=tuple(filter(sets_own, network.events)),
    )
