"""From SBML text to one flat libsbml document whose meaning is not in doubt."""

from collections.abc import Iterable

import libsbml

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note, merged
from sbmlosc.sbml._comp import flatten
from sbmlosc.sbml._flux_balance import check_flux_balance
from sbmlosc.sbml._parse import no_model, parse
from sbmlosc.sbml.sources._unpack import Source


def open_document(source: Source) -> tuple[libsbml.SBMLDocument, tuple[Note, ...]]:
    """The document at its own level, and notes that add to those of `source`."""
    document, notes = parse(source.text, source.name)
    if document.getModel() is None:
        raise no_model(source.name)
    if document.getPlugin("comp") is not None:
        notes = merged(notes, flatten(document, source))
    model = document.getModel()
    notes += check_flux_balance(model, source.name)
    _check_unique(model, source.name)
    if document.getLevel() == 1:
        _check_formulas(model, source.name)
    return document, notes


def _check_unique(model: libsbml.Model, name: str) -> None:
    """libsbml finds these only in its full consistency check, which is too slow to run."""
    named = [
        *model.getListOfFunctionDefinitions(),
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
    ]
    for reaction in model.getListOfReactions():
        named.append(reaction)
        # Before Level 3 the id of a species reference cannot appear in a formula.
        if model.getLevel() > 2:
            named += [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        if (law := reaction.getKineticLaw()) is not None:
            local = map(law.getParameter, range(law.getNumParameters()))
            _once(((item.getId(), item) for item in local), "local parameters with the id", name)
    _once(((item.getId(), item) for item in named), "elements with the id", name)
    units = model.getListOfUnitDefinitions()
    _once(((unit.getId(), unit) for unit in units), "unit definitions with the id", name)
    _once(((rule.getVariable(), rule) for rule in model.getListOfRules()), "rules for", name)
    initial = model.getListOfInitialAssignments()
    _once(((item.getSymbol(), item) for item in initial), "initial assignments to", name)


def _once(keyed: Iterable[tuple[str, libsbml.SBase]], what: str, name: str) -> None:
    seen: dict[str, libsbml.SBase] = {}
    for key, element in keyed:
        if key and key in seen:
            raise ReadError(
                f"{name}, line {element.getLine()}: there are two {what} {key!r} (the other is "
                f"on line {seen[key].getLine()}). Rename or remove one."
            )
        seen[key] = element


def _check_formulas(model: libsbml.Model, name: str) -> None:
    """Level 1 has formulas as text, and libsbml logs nothing when one does not parse."""
    laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    for element in (*model.getListOfRules(), *laws):
        if element is not None and element.getFormula() and element.getMath() is None:
            raise ReadError(
                f"{name}, line {element.getLine()}: {element.getFormula()[:80]!r} is not a valid "
                "Level 1 formula. Correct it in the file."
            )
