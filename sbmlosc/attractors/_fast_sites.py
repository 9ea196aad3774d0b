"""A few copies that switch very fast, as binding sites do, act only through rates averaged over their law.

In a nonlinear law that average is not the rate at their mean, which the ODE would take.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, Symbol

from sbmlosc.attractors._long_run import long_run
from sbmlosc.base._notes import Note, listed
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import number
from sbmlosc.model._network import Network, ordered
from sbmlosc.odes._right_hand_side import Ode

_MOST_SPECIES, _MOST_STATES, _PROBES = 6, 40, 12
# The copies must forget their state this many times as fast as what they act on responds.
_SEPARATION = 100.0
# Their switching may add this share to a reaction's own noise, which moves a spread by a few percent.
_MOST_ADDED_NOISE = 0.1
# An average within this share of the rate at the mean is not worth another model.
_NOTICEABLE = 0.01

Group = tuple[Symbol, ...]
# The stored value of each member of a group.
State = dict[Symbol, Expr]
Rates = dict[tuple[int, int], Expr]


def with_fast_sites_averaged(system: System, kept: Collection[str] = ()) -> System:
    """Of a sized system. No group is averaged that has one of the `kept` ids."""
    if system.network.delays or system.conventions.falling_factorials:
        return system
    network = system.network
    for group in network.memo("closed groups", lambda: _closed_groups(network)):
        if not any(each.id in kept for each in network.moving if each.stored in group):
            system = _averaged(system, group) or system
    return system


def _closed_groups(network: Network) -> list[Group]:
    """Small sets of species whose reactions change nothing else, and of which no event knows."""
    joined, barred = {symbol: {symbol} for symbol in network.reacting}, set[Symbol]()
    for reaction in network.reactions:
        together = set().union(*(joined[symbol] for symbol in reaction.change))
        joined |= dict.fromkeys(together, together)
        for symbol, change in reaction.change.items():
            barred |= network.reads(change) | (set() if change.is_Integer else {symbol})
    for event in network.events:
        barred |= {network.quantities[name].stored for name in event.assignments}
        barred = barred.union(*map(network.reads, [event.trigger, *event.assignments.values()]))
    groups = (each for each in joined.values() if 1 < len(each) <= _MOST_SPECIES)
    found = {tuple(sorted(each, key=str)) for each in groups if barred.isdisjoint(each)}
    return sorted(found, key=str)


def _chain(system: System, group: Group) -> tuple[list[State], Rates]:
    """The states that the group can reach, and the rates between them. No states if they are many."""
    channels = [each for each in system.channels()[0] if not each.change.keys().isdisjoint(group)]
    counts = [tuple(round(system.value(each) * system.omega) for each in group)]
    moves = []
    for source, here in enumerate(counts):
        for channel in channels:
            steps = (int(channel.change.get(each, 0)) for each in group)
            there = tuple(n + step for n, step in zip(here, steps, strict=True))
            if min(there) >= 0:
                counts += [there] * (there not in counts)
                moves.append((source, counts.index(there), channel.rate))
        if len(counts) > _MOST_STATES:
            return [], {}
    amounts = ([number(n / system.omega) for n in each] for each in counts)
    states = [dict(zip(group, each, strict=True)) for each in amounts]
    rates: Rates = {}
    for source, target, law in moves:
        (rate,) = system.network.inlined([law], states[source])
        rates[source, target] = rates.get((source, target), 0) + rate
    return states, rates


def _law(count: int, rates: Rates, name: str) -> tuple[list[Expr], dict[Symbol, Expr]]:
    """The chance of each state, and the rules behind those, by GTH elimination."""
    rules: dict[Symbol, Expr] = {}

    def ruled(expr: Expr) -> Symbol:
        rules[symbol := Symbol(f"law({name}, {len(rules)})")] = expr
        return symbol

    rates, exits = dict(rates), {}
    for last in reversed(range(1, count)):
        onwards = {j: rates[last, j] for j in range(last) if (last, j) in rates}
        exits[last] = ruled(sympy.Add(*onwards.values()))
        for i in (i for i in range(last) if (i, last) in rates):
            for j, rate in onwards.items():
                rates[i, j] = ruled(rates.get((i, j), 0) + rates[i, last] * rate / exits[last])
    weights = [sympy.S.One]
    for k in range(1, count):
        inflow = sum(weight * rates.get((i, k), 0) for i, weight in enumerate(weights))
        weights.append(ruled(inflow / exits[k]))
    total = ruled(sympy.Add(*weights))
    return [ruled(weight / total) for weight in weights], rules


def _speed(system: System, state: np.ndarray, among: Collection[Symbol]) -> float:
    """How fast the quickest of these variables responds to itself."""
    moving = system.network.moving
    speeds = np.abs(np.diag(Ode(system).jacobian(0.0, state[: len(moving)])))
    return np.nan_to_num(speeds, posinf=0.0)[[q.stored in among for q in moving]].max(initial=0.0)


def _averaged(system: System, group: Group) -> System | None:
    """None unless the group is few and fast, and averaging matters."""
    network, start = system.network, system.state
    own = [each for each in network.reactions if each.change.keys() & group]
    others = [each for each in network.reactions if not each.change.keys() & group]
    laws = {Symbol(each.id): each.rate for each in others} | dict(network.rate_rules)
    laws = {key: law for key, law in laws.items() if not network.reads(law).isdisjoint(group)}
    # What the group acts on, and what acts on it.
    near = laws.keys() | {s for each in others if Symbol(each.id) in laws for s in each.change}
    near = near.union(*(network.reads(each.rate) for each in own)).difference(group)
    # A first look, at the initial state, spares most models all the rest.
    if not laws or _speed(system, start, group) <= _SEPARATION / 10 * _speed(system, start, near):
        return None
    states, rates = _chain(system, group)
    if len(states) < 2:
        return None
    chances, rules = _law(len(states), rates, group[0].name)
    by_state = [network.inlined([*laws.values(), *group], each) for each in states]
    means = dict(zip([*laws, *group], np.dot(chances, by_state), strict=True))
    rules |= {**network.rules, **{s: x for s, x in means.items() if s not in network.rate_rules}}
    # What was computed from the initial values of the group must not follow its means.
    initial = {s: x for s, x in network.initial.items() if s not in group}
    derived = [s for s, x in initial.items() if network.reads(x) & {*group}]
    initial |= {s: number(system.value(s)) for s in derived}
    reduced = replace(
        network,
        reactions=tuple(replace(r, rate=means.get(Symbol(r.id), r.rate)) for r in others),
        initial=initial,
        rules=ordered(rules),
        rate_rules={key: means.get(key, rule) for key, rule in network.rate_rules.items()},
    )
    ids = [each.id for each in network.moving if each.stored in group]
    overrides = {name: value for name, value in system.overrides.items() if name not in ids}
    averaged = replace(system, network=reduced, overrides=overrides)
    added = _added_noise(averaged, rates, chances, [*laws.values()], by_state, near)
    if not added <= _MOST_ADDED_NOISE:
        return None
    message = (
        f"{listed(ids)} are few and switch very fast. Each rate that reads them was averaged over "
        "their law, in the ODE, the theory and the runs, and they are given as their means."
    )
    if added > _NOTICEABLE:
        message += f" That leaves out up to {100 * added:.0f} % of such a reaction's noise."
    return averaged.with_note(Note("fast-sites-averaged", message, ids[0]))


def _added_noise(
    averaged: System,
    rates: Rates,
    chances: list[Expr],
    laws: list[Expr],
    by_state: list[list[Expr]],
    near: Collection[Symbol],
) -> float:
    """The most that switching adds to a reaction's own noise, along the long run of the averaged ODE.

    Infinite if it is not fast there, or if averaging changes nothing.
    """
    run, count = long_run(averaged), len(chances)
    picked = np.linspace(run.tail, len(run.times) - 1, _PROBES).astype(int)

    def values(exprs: list[Expr]) -> np.ndarray:
        return np.array(averaged.evaluate(exprs, run.times[picked], run.states[picked]))

    generators = np.zeros((_PROBES, count, count))
    generators[:, *zip(*rates, strict=True)] = averaged.omega * values([*rates.values()]).T
    if not ((generators >= 0) & (generators < math.inf)).all():
        return math.inf
    generators -= generators.sum(axis=2)[..., None] * np.eye(count)
    gaps = -np.sort(np.linalg.eigvals(generators).real)[:, -2]
    is_fast = gaps > [_SEPARATION * _speed(averaged, each, near) for each in run.states[picked]]
    weights = values(chances)[:, None]
    each = np.array([values(row[: len(laws)]) for row in by_state])
    means, sizes = (weights * each).sum(axis=0), (weights * np.abs(each)).sum(axis=0)
    if not (is_fast.all() and (np.abs(values(laws) - means) > _NOTICEABLE * sizes).any()):
        return math.inf
    variances = (weights * (each - means) ** 2).sum(axis=0)
    return float((2 * averaged.omega * variances / gaps / sizes.clip(min=1e-300)).max())
