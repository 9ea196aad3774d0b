"""The same model, written in another way. None of these may change a verdict or a period."""

import libsbml


def _maths(model):
    """Every element that has a formula, and whether that is a rate."""
    yield from ((each.getKineticLaw(), True) for each in model.getListOfReactions())
    yield from ((each, each.isRate()) for each in model.getListOfRules())
    yield from ((each, False) for each in model.getListOfInitialAssignments())
    for event in model.getListOfEvents():
        parts = [event.getTrigger(), event.getDelay(), event.getPriority()]
        yield from ((each, False) for each in [*parts, *event.getListOfEventAssignments()])


def _times(node, factor):
    product, number = libsbml.ASTNode(libsbml.AST_TIMES), libsbml.ASTNode(libsbml.AST_REAL)
    number.setValue(float(factor))
    product.addChild(number)
    product.addChild(node.deepCopy())
    return product


def _in_old_time(node, factor, reactions):
    if node.getType() == libsbml.AST_NAME_TIME:
        return _times(node, factor)
    for index in range(node.getNumChildren()):
        node.replaceChild(index, _in_old_time(node.getChild(index), factor, reactions), True)
    if node.getType() == libsbml.AST_FUNCTION_DELAY:
        node.replaceChild(1, _times(node.getChild(1), 1 / factor), True)
    is_rate = node.getType() == libsbml.AST_FUNCTION_RATE_OF
    if is_rate or (node.getType() == libsbml.AST_NAME and node.getName() in reactions):
        return _times(node, 1 / factor)
    return node.deepCopy()


def in_time_unit(model, factor):
    """One new unit of time is `factor` old ones."""
    reactions = {each.getId() for each in model.getListOfReactions()}
    for element, is_rate in _maths(model):
        if element is not None and element.isSetMath():
            local = isinstance(element, libsbml.KineticLaw) and element.getListOfAllElements()
            visible = reactions - {each.getId() for each in local or ()}
            formula = _in_old_time(element.getMath().deepCopy(), factor, visible)
            scale = factor if is_rate else 1 / factor if isinstance(element, libsbml.Delay) else 1
            element.setMath(formula if scale == 1 else _times(formula, scale))


def reverse_lists(model):
    for items in (
        model.getListOfSpecies(),
        model.getListOfReactions(),
        model.getListOfParameters(),
    ):
        for each in [items.remove(index) for index in reversed(range(len(items)))]:
            items.appendAndOwn(each)


def _add_species(model, name, amount):
    if not model.getCompartment("added_space"):
        space = model.createCompartment()
        space.setId("added_space"), space.setSize(1.0), space.setConstant(True)
    species = model.createSpecies()
    species.setId(name), species.setCompartment("added_space"), species.setInitialAmount(amount)
    species.setHasOnlySubstanceUnits(True), species.setBoundaryCondition(False)
    species.setConstant(False)


def _take_part(reference, name):
    reference.setSpecies(name), reference.setStoichiometry(1.0), reference.setConstant(True)


def _add_reaction(model, name, law):
    reaction = model.createReaction()
    reaction.setId(name), reaction.setReversible(False), reaction.setFast(False)
    reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    return reaction


def add_counter(model):
    """It counts the firings of the first reaction, or else ticks by itself."""
    _add_species(model, "added_counter", 0.0)
    counted = model.getReaction(0) or _add_reaction(model, "added_tick", "1")
    _take_part(counted.createProduct(), "added_counter")


def add_quiet_species(model, count=80):
    for index in range(count):
        name, level, rate = f"quiet_{index}", 10.0 ** (index % 5), 10.0 ** (index % 7 - 3)
        _add_species(model, name, level / 2)
        _take_part(_add_reaction(model, f"{name}_in", f"{rate * level}").createProduct(), name)
        _take_part(_add_reaction(model, f"{name}_out", f"{rate} * {name}").createReactant(), name)
