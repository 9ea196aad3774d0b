"""Noise for a model of rate rules alone, where their terms can be read as reactions."""

from dataclasses import replace

import numpy as np
from sympy import Symbol

from sbmlosc.attractors._long_run import long_run
from sbmlosc.codegen._system import System
from sbmlosc.model._inference import infer_reactions

_PROBES = 60


def with_evident_reactions(system: System) -> System:
    """The same ODE. A variable becomes a population if its terms can never take it below 0."""
    if system.network.reacting or not system.network.rate_rules:
        return system
    network = system.ode_memo("inferred", lambda: _inferred(system)).network
    return replace(system, network=network)


def _inferred(system: System) -> System:
    network, run = system.network, long_run(system)
    picked = np.linspace(0, len(run.times) - 1, _PROBES).astype(int)
    falls = run.lows < -1e-6 * run.peaks
    # What only counts time must not do so at random.
    smooth = {
        each.stored
        for each, negative in zip(network.moving, falls, strict=False)
        if negative or not network.reads(network.rate_rules[each.stored])
    }
    states = np.where(falls, run.states[picked], np.abs(run.states[picked]))
    while True:
        inferred = replace(system, network=infer_reactions(network, system.negative, smooth))
        if not (unsound := _unsound(inferred, run.times[picked], states)):
            return inferred
        smooth |= unsound


def _unsound(system: System, times: np.ndarray, states: np.ndarray) -> set[Symbol]:
    """The variables with a term that changes its sign, or that takes from them when they are empty."""
    network, found = system.network, set()
    for position, each in enumerate(network.moving):
        terms = [term for term in network.reactions if each.stored in term.change]
        emptied = states.copy()
        emptied[:, position] = 0.0
        rates = system.evaluate([term.rate for term in terms], times, np.stack([states, emptied]))
        for term, (usual, at_zero) in zip(terms, rates, strict=True):
            rounding = 1e-9 * np.abs(usual[np.isfinite(usual)]).max(initial=0.0)
            takes = term.change[each.stored] < 0 and (at_zero > rounding).any()
            if takes or (usual < -rounding).any() or (at_zero < -rounding).any():
                found.add(each.stored)
    return found
