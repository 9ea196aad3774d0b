"""Attributes that Level 3 requires, and whose value is evident where a file leaves them out."""

import re

import libsbml

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note, listed

_MISSING = re.compile(
    r"The required attribute '(constant|boundaryCondition|hasOnlySubstanceUnits|reversible|fast|"
    r"exponent|scale|multiplier|useValuesfromTriggerTime|initialValue|persistent)' is missing"
)


def missing_attribute(message: str) -> str | None:
    return found[1] if (found := _MISSING.match(message)) else None


def fill_in(model: libsbml.Model, attributes: list[str], name: str) -> Note:
    """With the defaults of Level 2, unless the rest of the model says otherwise or leaves it open."""
    ruled = {each.getVariable() for each in model.getListOfRules()}
    changed = ruled | {
        each.getVariable()
        for event in model.getListOfEvents()
        for each in event.getListOfEventAssignments()
    }

    def default(element: libsbml.SBase, attribute: str, value: object) -> None:
        if not getattr(element, f"isSet{attribute}")():
            getattr(element, f"set{attribute}")(value)

    def require(element: libsbml.SBase, attribute: str, matters: bool) -> None:
        if matters and not getattr(element, f"isSet{attribute}")():
            raise ReadError(
                f"{name}, line {element.getLine()}: the attribute "
                f"{attribute[0].lower() + attribute[1:]} is missing, and its value would change this "
                "model's meaning. Add it."
            )

    started = {each.getSymbol() for each in model.getListOfInitialAssignments()}
    for each in model.getListOfSpecies():
        home = model.getCompartment(each.getCompartment())
        is_unit = home is None or not (
            home.getId() in changed | started or (home.isSetSize() and home.getSize() != 1)
        )
        require(each, "HasOnlySubstanceUnits", not is_unit)
        default(each, "HasOnlySubstanceUnits", False)
        default(each, "Constant", False)
        default(each, "BoundaryCondition", each.getId() in ruled or each.getConstant())
    for each in (*model.getListOfParameters(), *model.getListOfCompartments()):
        # One with no value may be what an algebraic rule determines.
        has_value = each.isSetValue() if isinstance(each, libsbml.Parameter) else each.isSetSize()
        default(each, "Constant", has_value and each.getId() not in changed)
    for each in model.getListOfReactions():
        default(each, "Reversible", True)
        for reference in (*each.getListOfReactants(), *each.getListOfProducts()):
            default(reference, "Constant", reference.getId() not in changed - {""})
    for unit in (u for each in model.getListOfUnitDefinitions() for u in each.getListOfUnits()):
        for attribute, value in (("Exponent", 1), ("Scale", 0), ("Multiplier", 1.0)):
            default(unit, attribute, value)
    for event in model.getListOfEvents():
        require(event, "UseValuesFromTriggerTime", event.isSetDelay())
        default(event, "UseValuesFromTriggerTime", True)
        if (trigger := event.getTrigger()) is not None:
            require(trigger, "Persistent", event.isSetDelay())
            default(trigger, "Persistent", True)
            default(trigger, "InitialValue", True)
    message = (
        f"{name} leaves out the required {listed([*dict.fromkeys(attributes)])}. Each was given the "
        "value that the rest of the model implies, or else the default of SBML Level 2."
    )
    return Note("attributes-assumed", message)
