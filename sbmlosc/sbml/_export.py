"""A model's own file, with other values."""

import html
from collections.abc import Mapping

import libsbml

from sbmlosc.model._network import Network
from sbmlosc.sbml._document import open_document
from sbmlosc.sbml._parse import species_references
from sbmlosc.sbml.sources._unpack import Source


def with_values_as_sbml(network: Network, values: Mapping[str, float], remark: str) -> str:
    """A value takes the place of any initial assignment. The `remark` is added to the notes."""
    assert isinstance(network.file, Source)
    document, _ = open_document(network.file)
    if document.getLevel() == 1:
        # It has no initial concentrations.
        document.setLevelAndVersion(2, 4, False)
    model = document.getModel()
    for name, value in values.items():
        model.removeInitialAssignment(name)
        quantity, (reaction, _, local) = network.quantities[name], name.partition(".")
        if local:
            model.getReaction(reaction).getKineticLaw().getParameter(local).setValue(value)
        elif quantity.kind == "parameter":
            model.getParameter(name).setValue(value)
        elif quantity.kind == "compartment":
            model.getCompartment(name).setSize(value)
        elif quantity.kind == "stoichiometry":
            next(x for x in species_references(model) if x.getId() == name).setStoichiometry(value)
        elif str(quantity.amount) == name:
            model.getSpecies(name).setInitialAmount(value)
        else:
            model.getSpecies(name).setInitialConcentration(value)
    model.appendNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">{html.escape(remark)}</p>')
    return str(libsbml.writeSBMLToString(document))
