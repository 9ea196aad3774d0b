"""Algebraic rules: which value each determines, and that value as an assignment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import libsbml
import numpy as np
import scipy
from sympy import Expr, S, Symbol

from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.base._notes import Note, listed
from sbmlosc.model._functions import Delayed, Root, Step, Unknown
from sbmlosc.model._network import Network, hidden, ordered, reached
from sbmlosc.sbml._mathml import Translator
from sbmlosc.sbml._parse import elements, event_targets, species_references

_MOST_TOGETHER = 12


class Constraint(NamedTuple):
    residual: Expr
    text: str


def match_rules(model: libsbml.Model, translate: Translator) -> dict[str, Constraint]:
    """Each algebraic rule, by the id that it determines."""
    rules = [each for each in model.getListOfRules() if each.isSetMath()]
    constraints = []
    for rule in filter(libsbml.Rule.isAlgebraic, rules):
        text = f"0 = {libsbml.formulaToL3String(rule.getMath())[:80]}"
        constraints.append(Constraint(translate(rule.getMath(), f"the rule {text}"), text))
    if not constraints:
        return {}
    # A rule may also reach its unknown through assignment rules.
    assigned = {
        Symbol(each.getVariable()): translate(each.getMath(), f"the rule for {each.getVariable()}")
        for each in filter(libsbml.Rule.isAssignment, rules)
    }
    free = _undetermined(model)
    reads = [reached([each.residual], assigned) for each in constraints]
    links = np.array([[Symbol(name) in each for name in free] for each in reads], bool)
    # One more column for each rule, which it takes only if it has no other.
    names, ranks = list(free), np.array([*free.values()], float)
    costs = np.hstack([np.where(links, ranks, np.inf), np.full((len(links),) * 2, 1e6)])
    chosen = scipy.optimize.linear_sum_assignment(costs)[1]
    for each, column, row in zip(constraints, chosen, links, strict=True):
        if column >= len(free):
            raise ReadError(
                f"The model is overdetermined from t = 0: the algebraic rule {each.text} has "
                "nothing left to determine. All in it is constant, or is set by a reaction, an "
                "event or another rule."
            )
        rivals = row & (ranks <= ranks[column])
        if rivals[np.setdiff1d(range(len(free)), chosen).astype(int)].any():
            raise ReadError(
                f"The model is underdetermined from t = 0: there are too few rules for "
                f"{listed([names[k] for k in np.flatnonzero(rivals)])} in the algebraic rule "
                f"{each.text}. Mark as constant what should keep its value."
            )
    return {names[column]: each for each, column in zip(constraints, chosen, strict=True)}


def _undetermined(model: libsbml.Model) -> dict[str, int]:
    """The ids that may change, and that nothing else changes. Those of low rank are meant first."""
    references = species_references(model)
    boundary = {each.getId() for each in model.getListOfSpecies() if each.getBoundaryCondition()}
    taken = {each.getSpecies() for each in references} - boundary
    taken |= {each.getVariable() for each in model.getListOfRules() if each.isSetMath()}
    taken |= event_targets(model)
    quantities = elements(model, "Species", "Parameters", "Compartments")
    quantities += references if model.getLevel() == 3 else []
    started = {each.getSymbol() for each in model.getListOfInitialAssignments()}

    def rank(each: libsbml.SBase) -> int:
        is_unset = isinstance(each, libsbml.Parameter) and not each.isSetValue()
        if is_unset and each.getId() not in started:
            return 0
        # Level 1 cannot say what is constant, and its parameters mostly are.
        return 1 + (model.getLevel() == 1 and not isinstance(each, libsbml.Species))

    return {
        each.getId(): rank(each)
        for each in quantities
        if each.getId() not in {*taken, ""} and (model.getLevel() == 1 or not each.getConstant())
    }


def with_solutions(network: Network, constraints: Mapping[str, Constraint]) -> Network:
    """The network with a rule for each id. Its initial value is only a first guess."""
    symbols = [Symbol(name) for name in constraints]
    residuals = [each.residual for each in constraints.values()]
    rules, initial, numerical = dict(network.rules), dict(network.initial), []
    apart = [s for s, rule in rules.items() if reached([rule], rules).isdisjoint(symbols)]
    residuals = network.inlined(residuals, {each: each for each in apart})
    links = np.array([[s in each.free_symbols for s in symbols] for each in residuals])
    labels = scipy.sparse.csgraph.connected_components(links, connection="strong")[1]
    starts: dict[Symbol, Expr] = {}
    for label in dict.fromkeys(labels):
        group = np.flatnonzero(labels == label)
        unknowns, equations = [symbols[k] for k in group], [residuals[k] for k in group]
        guesses = [initial.pop(each, S.One) for each in unknowns]
        text = constraints[unknowns[0].name].text
        reads_own_past = any(each.has(*unknowns) for e in equations for each in e.atoms(Delayed))
        if len(unknowns) > _MOST_TOGETHER or reads_own_past:
            raise UnsupportedError(
                f"The algebraic rule {text} reads the past of its own solution, or is one of over "
                f"{_MOST_TOGETHER} that must be solved together. That is not supported."
            )
        if (plain := _rearranged(equations, unknowns)) is not None:
            rules[unknowns[0]] = plain
            continue
        bound = {each: Unknown(each.name) for each in unknowns}
        problem = [*bound.values(), *(each.xreplace(bound) for each in equations)]
        # The solution at t = 0, and its side, stand for the branch that is followed.
        first = [Symbol(f"guess({each})") for each in unknowns] + [Symbol(f"side({unknowns[0]})")]
        starts |= {each: Root(k, 0, *problem, *guesses) for k, each in enumerate(first)}
        rules |= {s: Root(k, first[-1], *problem, *first[:-1]) for k, s in enumerate(unknowns)}
        numerical += [each.name for each in unknowns]
    message = (
        f"The algebraic rules for {listed(numerical)} are solved numerically. If they have several "
        "solutions, the one that Newton's method finds from the initial values is followed."
    )
    notes = [Note("algebraic-branch", message, numerical[0])] if numerical else []
    return replace(
        network,
        quantities={**network.quantities, **{each.name: hidden(each) for each in starts}},
        initial=initial | starts,
        rules=ordered(rules),
        algebraic={name: each.text for name, each in constraints.items()},
        notes=(*network.notes, *notes),
    )


def _rearranged(equations: list[Expr], unknowns: list[Symbol]) -> Expr | None:
    """The solution of a single linear equation."""
    equation, unknown = equations[0], unknowns[0]
    if len(unknowns) > 1 or any(each.has(unknown) for each in equation.atoms(Step)):
        return None
    slope = equation.diff(unknown)
    return None if slope.has(unknown) else -equation.xreplace({unknown: S.Zero}) / slope
