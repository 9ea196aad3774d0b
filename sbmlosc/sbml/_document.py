"""From SBML text to one flat libsbml document that has dynamics, and whose meaning is not in doubt."""

from collections.abc import Iterable

import libsbml

from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.base._notes import Note, merged
from sbmlosc.sbml._comp import flatten
from sbmlosc.sbml._parse import elements, no_model, parse
from sbmlosc.sbml.sources._unpack import Source


def open_document(source: Source) -> tuple[libsbml.SBMLDocument, tuple[Note, ...]]:
    """The document at its own level, and notes that add to those of `source`."""
    document, notes = parse(source.text, source.name)
    if document.getModel() is None:
        raise no_model(source.name)
    if document.getPlugin("comp") is not None:
        notes = merged(notes, flatten(document, source))
    model = document.getModel()
    notes += _check_flux_balance(model, source.name)
    _check_unique(model, source.name)
    if document.getLevel() == 1:
        _check_formulas(model, source.name)
    return document, notes


def _check_unique(model: libsbml.Model, name: str) -> None:
    """libsbml finds these only in its full consistency check, which is too slow to run."""
    named = elements(model, "FunctionDefinitions", "Compartments", "Species", "Parameters")
    for reaction in model.getListOfReactions():
        named.append(reaction)
        # Before Level 3 the id of a species reference cannot appear in a formula.
        if model.getLevel() > 2:
            named += elements(reaction, "Reactants", "Products")
        if (law := reaction.getKineticLaw()) is not None:
            local = map(law.getParameter, range(law.getNumParameters()))
            _once(local, "Id", "local parameters with the id", name)
    _once(named, "Id", "elements with the id", name)
    _once(model.getListOfUnitDefinitions(), "Id", "unit definitions with the id", name)
    _once(model.getListOfRules(), "Variable", "rules for", name)
    _once(model.getListOfInitialAssignments(), "Symbol", "initial assignments to", name)


def _once(members: Iterable[libsbml.SBase], attribute: str, what: str, name: str) -> None:
    seen: dict[str, libsbml.SBase] = {}
    for element in members:
        if (key := getattr(element, f"get{attribute}")()) and key in seen:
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


def check_has_rates(model: libsbml.Model) -> None:
    lawless = not any(map(rate_law, model.getListOfReactions()))
    if lawless and model.getNumReactions() > 1 and not model.getNumRules():
        raise UnsupportedError(
            "None of the model's reactions has a kinetic law, as in a flux-balance model or a "
            "pathway map. It has no dynamics to analyse."
        )


def rate_law(reaction: libsbml.Reaction) -> libsbml.KineticLaw | None:
    law = reaction.getKineticLaw()
    return law if law is not None and law.isSetMath() else None


def _check_flux_balance(model: libsbml.Model, name: str) -> tuple[Note, ...]:
    reactions, fbc = list(model.getListOfReactions()), model.getPlugin("fbc")
    plugins = filter(None, (reaction.getPlugin("fbc") for reaction in reactions))
    has_bounds = any(each.isSetLowerFluxBound() or each.isSetUpperFluxBound() for each in plugins)
    if fbc is not None and (has_bounds or fbc.getNumObjectives() or fbc.getNumFluxBounds()):
        if reactions and all(rate_law(each) is not None for each in reactions):
            message = "The flux bounds and objectives (fbc) are ignored; the kinetic laws are used."
            return (Note("fbc-ignored", message),)
        sign = "fbc bounds or objectives in place of kinetic laws"
    elif bounded := [each for each in reactions if _is_flux_placeholder(each.getKineticLaw())]:
        sign = f"flux bounds in place of a kinetic law for {bounded[0].getId()}"
    else:
        return ()
    raise UnsupportedError(
        f"{name} is a flux-balance model: it has {sign}, and so no dynamics. "
        "sbmlosc needs a rate for each reaction."
    )


def _is_flux_placeholder(law: libsbml.KineticLaw | None) -> bool:
    """The COBRA toolbox's way to write a flux-balance model before there was an fbc package."""
    if law is None or law.getParameter("LOWER_BOUND") is None:
        return False
    no_rate = not law.isSetMath() or law.getMath().getName() == "FLUX_VALUE"
    return no_rate or law.getParameter("UPPER_BOUND") is not None
