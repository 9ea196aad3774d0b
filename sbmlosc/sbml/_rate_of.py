"""SBML's rateOf, as rules that the chain rule gives."""

from collections.abc import Iterable
from dataclasses import replace

import sympy
from sympy import Symbol

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.model._functions import Delayed
from sbmlosc.model._network import TIME, Network, ordered
from sbmlosc.sbml._mathml import rate_of


def with_rates_of(network: Network, names: Iterable[str]) -> Network:
    rules, waiting = dict(network.rules), [Symbol(name) for name in names]
    while waiting:
        symbol = waiting.pop()
        if rate_of(symbol.name) in rules:
            continue
        acting = [each for each in network.reactions if symbol in each.change]
        if symbol.name.startswith("rateOf("):
            raise UnsupportedError(f"The model needs the rate of {symbol}: not supported.")
        if any(each.fast for each in acting) or rules.get(symbol, symbol).has(Delayed):
            raise UnsupportedError(
                f"The model needs the rate of {symbol}, which a fast reaction or a delay sets. That "
                "is not supported."
            )
        if symbol in rules:
            rule = rules[symbol]
            inputs = sorted(rule.free_symbols - {TIME}, key=str)
            rate = rule.diff(TIME) + sympy.Add(*(rule.diff(s) * rate_of(s.name) for s in inputs))
            waiting.extend(inputs)
        else:
            flows = (each.change[symbol] * Symbol(each.id) for each in acting)
            rate = network.rate_rules.get(symbol, sympy.Add(*flows))
        rules[rate_of(symbol.name)] = rate
    return replace(network, rules=ordered(rules))
