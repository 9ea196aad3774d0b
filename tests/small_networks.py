"""Small SBML models from lines such as "S + I -> 2 I; k*S*I"."""

import libsbml

import sbmlosc


def _side(text):
    terms = (term.split() for term in text.split("+") if term.strip())
    return [(term[-1], float(term[0]) if len(term) > 1 else 1.0) for term in terms]


def network(species, *reactions, volume=None, size=1, edit=None, falling=False, **parameters):
    """Species are amounts, or concentrations if a volume is given. `edit` changes the SBML."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    model.setId("small")
    cell = model.createCompartment()
    cell.setId("cell"), cell.setConstant(True), cell.setSize(volume or 1)
    for name, value in species.items():
        each = model.createSpecies()
        each.setId(name), each.setCompartment("cell"), each.setConstant(False)
        each.setBoundaryCondition(False), each.setHasOnlySubstanceUnits(volume is None)
        (each.setInitialAmount if volume is None else each.setInitialConcentration)(value)
    for name, value in parameters.items():
        each = model.createParameter()
        each.setId(name), each.setValue(value), each.setConstant(False)
    for number, line in enumerate(reactions, start=1):
        scheme, law = line.split(";")
        reaction = model.createReaction()
        reaction.setId(f"r{number}"), reaction.setReversible(False)
        makers = reaction.createReactant, reaction.createProduct
        for make, side in zip(makers, scheme.split("->"), strict=True):
            for name, count in _side(side):
                each = make()
                each.setSpecies(name), each.setStoichiometry(count), each.setConstant(True)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    if edit:
        edit(model)
    return sbmlosc.load(document, falling_factorials=falling).with_size(size)


def event(trigger, name, value):
    def edit(model):
        each = model.createEvent()
        each.setId("dose"), each.setUseValuesFromTriggerTime(True)
        condition = each.createTrigger()
        condition.setMath(libsbml.parseL3Formula(trigger))
        condition.setInitialValue(False), condition.setPersistent(True)
        assignment = each.createEventAssignment()
        assignment.setVariable(name), assignment.setMath(libsbml.parseL3Formula(value))

    return edit


def rate_rule(name, formula):
    def edit(model):
        rule = model.createRateRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(formula))

    return edit


def unsteady():
    """Models whose rates change between jumps, each with the words that name the cause."""
    return [
        (network({"X": 5}, "X -> ; X", edit=event("time > 1", "X", "9")), "event dose"),
        (network({"X": 5}, "X -> ; k*X", k=1, edit=rate_rule("k", "1")), "rate rule for k"),
        (network({"X": 5}, "X -> ; time*X"), "depend on time"),
    ]
