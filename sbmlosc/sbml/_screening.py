"""What in an SBML model is refused, or deserves a note, before its equations are read."""

import libsbml

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.sbml._units import has_mixed_substance_units


def refuse_unsupported(model: libsbml.Model) -> None:
    lawless = not any(map(rate_law, model.getListOfReactions()))
    if lawless and model.getNumReactions() > 1 and not model.getNumRules():
        raise UnsupportedError(
            "None of the model's reactions has a kinetic law, as in a flux-balance model or a "
            "pathway map. It has no dynamics to analyse."
        )


def remarks(model: libsbml.Model) -> list[Note]:
    """What the file says that bears on a result, but not through the equations."""
    notes = []
    if model.getNumConstraints():
        message = "The file's constraints are not checked, so a result may violate them."
        notes.append(Note("constraints-unchecked", message))
    floating = [each for each in model.getListOfSpecies() if not each.getBoundaryCondition()]
    if has_mixed_substance_units(model):
        message = (
            "The species are declared in different units of substance. One size applies to all, "
            "so that a reaction moves whole individuals."
        )
        notes.append(Note("mixed-units", message))
    if model.getConversionFactor() or any(each.getConversionFactor() for each in floating):
        message = "In the jump process, a conversion factor multiplies the size of each jump."
        notes.append(Note("conversion-factors", message))
    return notes


def rate_law(reaction: libsbml.Reaction) -> libsbml.KineticLaw | None:
    law = reaction.getKineticLaw()
    return law if law is not None and law.isSetMath() else None
