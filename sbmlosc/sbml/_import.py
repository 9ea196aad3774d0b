"""From an SBML model to a network, in named stages."""

import math
from typing import Any

import libsbml
from sympy import Expr, S, Symbol

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note, listed
from sbmlosc.model._functions import number
from sbmlosc.model._network import Event, Network, Quantity, Reaction, ordered
from sbmlosc.sbml._algebraic import match_rules, with_solutions
from sbmlosc.sbml._csymbols import with_delays, with_rates_of
from sbmlosc.sbml._document import check_has_rates, open_document, rate_law
from sbmlosc.sbml._mathml import Translator, rate_of
from sbmlosc.sbml._metadata import read_publication, read_units, remarks
from sbmlosc.sbml._parse import elements, event_targets, species_references
from sbmlosc.sbml.sources._source import read_source

_ASSUMED = {
    "missing-size": "The file gives no size for compartment {}; 1 is assumed.",
    "missing-law": "The file gives no kinetic law for {}; the rate is taken as 0.",
    "missing-stoichiometry": "The file gives no stoichiometry for {}; 1 is assumed.",
}


def import_network(given: Any) -> Network:
    source = read_source(given)
    document, notes = open_document(source)
    model = document.getModel()
    check_has_rates(model)
    draft = _Draft(model)
    draft.read_compartments()
    draft.read_species()
    draft.read_parameters()
    draft.read_reactions()
    draft.read_initial_assignments()
    draft.read_rules()
    draft.read_events()
    network = Network(
        name=model.getName() or model.getId() or source.name,
        quantities=draft.quantities,
        reactions=tuple(draft.reactions),
        initial=draft.initial,
        rules=ordered(draft.rules),
        rate_rules=draft.rate_rules,
        events=tuple(draft.events),
        units=read_units(model),
        notes=(*source.notes, *notes, *draft.notes(), *remarks(model)),
        source=source.name,
        sha256=source.sha256,
        publication=read_publication(model),
        file=source,
    )
    if draft.constraints:
        network = with_solutions(network, draft.constraints)
    if draft.translate.rates_asked:
        network = with_rates_of(network, draft.translate.rates_asked)
    if draft.translate.has_delay:
        network = with_delays(network)
    ordered({**network.initial, **network.rules})
    return network


class _Draft:
    """The parts of a network while they are being read."""

    def __init__(self, model: libsbml.Model) -> None:
        self.model = model
        self.quantities: dict[str, Quantity] = {}
        self.reactions: list[Reaction] = []
        self.events: list[Event] = []
        self.initial: dict[Symbol, Expr] = {}
        self.rules: dict[Symbol, Expr] = {}
        self.rate_rules: dict[Symbol, Expr] = {}
        self._defaults: dict[str, list[str]] = {code: [] for code in _ASSUMED}
        named = elements(model, "Compartments", "Species", "Parameters", "Reactions")
        named += species_references(model)
        self.translate = Translator(model, {each.getId() for each in named} - {""})
        self.constraints = match_rules(model, self.translate)
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self._assigned = {rule.getVariable() for rule in rules if rule.isAssignment()}
        self._assigned |= self.constraints.keys()
        self._ruled = self._assigned | {rule.getVariable() for rule in rules}
        initial = (each for each in model.getListOfInitialAssignments() if each.isSetMath())
        self._has_formula = self._assigned | {each.getSymbol() for each in initial}
        self._changed = self._ruled | event_targets(model)

    def _add(self, element: libsbml.SBase, kind: Any, value: float | None, name: str = "") -> None:
        name = name or element.getId()
        self.quantities[name] = Quantity(name, element.getName() or name, kind, Symbol(name))
        if value is not None:
            self.initial[Symbol(name)] = number(value)

    def _target(self, name: str, where: str) -> Quantity:
        if name not in self.quantities:
            raise ReadError(f"{where} sets {name!r}, which the model does not define.")
        return self.quantities[name]

    def read_compartments(self) -> None:
        for each in self.model.getListOfCompartments():
            known = each.isSetSize() or self.model.getLevel() == 1
            self._add(each, "compartment", each.getSize() if known else 1.0)
            if not (known or each.getId() in self._has_formula or _is_point(each)):
                self._defaults["missing-size"].append(each.getId())

    def read_species(self) -> None:
        for each in self.model.getListOfSpecies():
            name = each.getId()
            compartment = self.model.getCompartment(each.getCompartment())
            if compartment is None:
                raise ReadError(
                    f"Species {name} is in compartment {each.getCompartment()!r}, which the model "
                    "does not define."
                )
            symbol, volume = Symbol(name), Symbol(compartment.getId())
            divisor = S.One if each.getHasOnlySubstanceUnits() or _is_point(compartment) else volume
            held = each.getBoundaryCondition() or each.getConstant()
            steady = held and name not in self._changed and volume.name not in self._changed
            if divisor == 1 or steady or name in self._assigned:
                stored, per, amount = symbol, S.One, symbol * divisor
            else:
                stored = amount = Symbol(f"amount({name})")
                per = volume
                self.rules[symbol] = stored / volume
            label = each.getName() or name
            self.quantities[name] = Quantity(name, label, "species", stored, per, amount, volume)
            if each.isSetInitialAmount():
                self.initial[stored] = number(each.getInitialAmount()) * per / divisor
            elif each.isSetInitialConcentration():
                concentration = number(each.getInitialConcentration())
                self.initial[stored] = concentration * volume * per / divisor

    def read_parameters(self) -> None:
        for each in self.model.getListOfParameters():
            self._add(each, "parameter", each.getValue() if each.isSetValue() else None)

    def read_reactions(self) -> None:
        for each in self.model.getListOfReactions():
            name, law = each.getId(), rate_law(each)
            rate = S.Zero
            if law is None:
                self._defaults["missing-law"].append(name)
            else:
                local = {}
                for parameter in map(law.getParameter, range(law.getNumParameters())):
                    qualified = f"{name}.{parameter.getId()}"
                    value = parameter.getValue() if parameter.isSetValue() else None
                    self._add(parameter, "parameter", value, qualified)
                    local[parameter.getId()] = Symbol(qualified)
                rate = self.translate(law.getMath(), f"reaction {name}", local)
            self.rules[Symbol(name)] = rate
            reaction = Reaction(
                id=name,
                name=each.getName() or name,
                rate=rate,
                change=self._change(each),
                reactants=tuple(ref.getSpecies() for ref in each.getListOfReactants()),
                products=tuple(ref.getSpecies() for ref in each.getListOfProducts()),
                reversible=each.getReversible(),
                fast=each.isSetFast() and each.getFast(),
            )
            self.reactions.append(reaction)

    def _change(self, reaction: libsbml.Reaction) -> dict[Symbol, Expr]:
        change: dict[Symbol, Expr] = {}
        reactants = [(each, -1) for each in reaction.getListOfReactants()]
        for reference, sign in reactants + [(each, 1) for each in reaction.getListOfProducts()]:
            name = reference.getSpecies()
            species = self.model.getSpecies(name)
            if species is None:
                raise ReadError(
                    f"Reaction {reaction.getId()} uses species {name!r}, which the model does not "
                    "define."
                )
            step = sign * self._stoichiometry(reference, reaction.getId())
            if species.getBoundaryCondition() or species.getConstant():
                continue
            if name in self._ruled:
                raise ReadError(
                    f"Species {name} is changed both by a rule and by reaction {reaction.getId()}. "
                    "SBML allows that only for a boundary species."
                )
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                step *= self._target(factor, f"The conversion factor of {name}").stored
            stored = self.quantities[name].stored
            change[stored] = change.get(stored, S.Zero) + step
        return {symbol: step for symbol, step in change.items() if step != 0}

    def _stoichiometry(self, reference: libsbml.SpeciesReference, reaction: str) -> Expr:
        name = reference.getId()
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            where = f"a stoichiometry in reaction {reaction}"
            formula = self.translate(reference.getStoichiometryMath().getMath(), where)
            if name:
                self._add(reference, "stoichiometry", None)
                self.rules[Symbol(name)] = formula
            return formula
        value = reference.getStoichiometry() / reference.getDenominator()
        if math.isnan(value):
            value = 1.0
            if name not in self._has_formula:
                place = f"{reference.getSpecies()} in {reaction}"
                self._defaults["missing-stoichiometry"].append(place)
        if not name or (name in self.quantities and self.model.getLevel() < 3):
            return number(value)
        self._add(reference, "stoichiometry", value)
        return Symbol(name)

    def read_initial_assignments(self) -> None:
        for each in self.model.getListOfInitialAssignments():
            if each.isSetMath():
                target = self._target(each.getSymbol(), "An initial assignment")
                value = self.translate(each.getMath(), f"the initial assignment to {target.id}")
                self.initial[target.stored] = value * target.per

    def read_rules(self) -> None:
        for each in self.model.getListOfRules():
            if each.isAlgebraic() or not each.isSetMath():
                continue
            target = self._target(each.getVariable(), "A rule")
            formula = self.translate(each.getMath(), f"the rule for {target.id}")
            if each.isAssignment():
                self.rules[target.stored] = formula
                self.initial.pop(target.stored, None)
                continue
            self.rate_rules[target.stored] = formula * target.per
            if target.per != 1 and target.per.name in self._ruled:
                # The rule is for the concentration; the amount also follows the compartment.
                self.translate.rates_asked[target.per.name] = None
                self.rate_rules[target.stored] += Symbol(target.id) * rate_of(target.per.name)

    def read_events(self) -> None:
        for position, each in enumerate(self.model.getListOfEvents(), start=1):
            name = each.getId() or each.getName() or f"number {position}"

            def formula(part: Any, where: str = f"event {name}") -> Expr | None:
                present = part is not None and part.isSetMath()
                return self.translate(part.getMath(), where) if present else None

            trigger = formula(each.getTrigger())
            if trigger is None:
                continue
            assignments = {}
            for assignment in each.getListOfEventAssignments():
                if (value := formula(assignment)) is not None:
                    target = self._target(assignment.getVariable(), f"Event {name}")
                    if target.stored in self.rules:
                        raise ReadError(f"Event {name} sets {target.id}, which a rule defines.")
                    assignments[target.id] = value
            event = Event(
                id=name,
                trigger=trigger,
                assignments=assignments,
                delay=formula(each.getDelay()),
                priority=formula(each.getPriority()),
                persistent=each.getTrigger().getPersistent(),
                initially_true=each.getTrigger().getInitialValue(),
                values_from_trigger=each.getUseValuesFromTriggerTime(),
            )
            self.events.append(event)

    def notes(self) -> list[Note]:
        assumed = ((code, names) for code, names in self._defaults.items() if names)
        return [Note(code, _ASSUMED[code].format(listed(ids)), ids[0]) for code, ids in assumed]


def _is_point(compartment: libsbml.Compartment) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)
