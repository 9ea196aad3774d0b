"""SBML models from a few lines of text, for tests."""

import os
import subprocess
import sys

import libsbml
import numpy as np

import sbmlosc


def math(text):
    """Every name is an ordinary id but `t`, which is time."""
    settings = libsbml.L3ParserSettings()
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
    node = libsbml.parseL3FormulaWithSettings(text.replace("time", "time__"), settings)
    assert node is not None, libsbml.getLastParseL3Error()
    waiting = [node]
    while waiting:
        each = waiting.pop()
        if each.getType() == libsbml.AST_NAME and each.getName() == "t":
            each.setType(libsbml.AST_NAME_TIME)
        elif each.getType() == libsbml.AST_NAME:
            each.setName(each.getName().replace("time__", "time"))
        waiting += [each.getChild(i) for i in range(each.getNumChildren())]
    return node


def _configured(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element


def document(
    species, *reactions, volume=None, unit="item", rules=(), functions=(), events=(), **parameters
):
    """Reactions read "S + I -> 2 I; k*S*I", with <-> if reversible and "; fast" if fast.

    Species are amounts, or concentrations if a `volume` is given. A rule is "x = formula",
    "x' = formula" or "0 = formula"; a function "f = lambda(x, formula)"; an event
    "trigger: x = formula, ...", with "; delay" after the trigger if it has one.
    """
    sbml = libsbml.SBMLDocument(3, 1 if any(each.endswith("fast") for each in reactions) else 2)
    model = _configured(
        sbml.createModel("small"), SubstanceUnits=unit, ExtentUnits=unit, VolumeUnits="litre"
    )
    _configured(model.createCompartment(), Id="cell", Constant=False, Size=volume or 1)
    for name, value in species.items():
        initial = {"InitialAmount" if volume is None else "InitialConcentration": value}
        _configured(
            model.createSpecies(),
            Id=name,
            Compartment="cell",
            Constant=False,
            BoundaryCondition=False,
            HasOnlySubstanceUnits=volume is None,
            **initial,
        )
    for name, value in parameters.items():
        _configured(
            model.createParameter(),
            Id=name,
            Constant=False,
            **({} if value is None else {"Value": value}),
        )
    for line in functions:
        name, body = line.split(" = ", 1)
        _configured(model.createFunctionDefinition(), Id=name, Math=math(body))
    for number, line in enumerate(reactions, start=1):
        scheme, law, *fast = line.split(";")
        reaction = _configured(model.createReaction(), Id=f"r{number}", Reversible="<->" in scheme)
        reaction.setFast(bool(fast))
        sides = scheme.replace("<->", "->").split("->")
        for make, side in zip(
            (reaction.createReactant, reaction.createProduct), sides, strict=True
        ):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                _configured(make(), Species=name, Stoichiometry=float(*count or [1]), Constant=True)
        reaction.createKineticLaw().setMath(math(law))
    for line in rules:
        name, formula = line.split(" = ", 1)
        if name == "0":
            model.createAlgebraicRule().setMath(math(formula))
            continue
        rule = model.createRateRule() if name.endswith("'") else model.createAssignmentRule()
        _configured(rule, Variable=name.rstrip("'"), Math=math(formula))
    for number, line in enumerate(events, start=1):
        head, assignments = line.split(":")
        trigger, _, delay = head.partition(";")
        event = _configured(model.createEvent(), Id=f"e{number}", UseValuesFromTriggerTime=True)
        _configured(event.createTrigger(), Math=math(trigger), InitialValue=False, Persistent=True)
        if delay:
            event.createDelay().setMath(math(delay))
        for name, formula in (each.split(" = ") for each in assignments.split(",")):
            _configured(event.createEventAssignment(), Variable=name.strip(), Math=math(formula))
    return sbml


def text(*arguments, **options):
    return libsbml.writeSBMLToString(document(*arguments, **options))


def network(*arguments, reading=None, **options):
    return sbmlosc.load(document(*arguments, **options), **reading or {})


def brusselator(volume):
    """With a limit cycle."""
    return sbmlosc.load("brusselator").with_values({"V": volume, "a": volume, "b": 2.5 * volume})


def repressilator(n=1.5):
    return sbmlosc.load("repressilator").with_values({"n": n})


def codes(result):
    return {note.code for note in result.notes}


def unsteady():
    """Models whose rates change between jumps, each with the words that name the cause."""
    return [
        (network({"X": 5}, "X -> ; X", events=["t > 1: X = 9"]), "event e1"),
        (network({"X": 5}, "X -> ; k*X", k=1, rules=["k' = 1"]), "rate rule for k"),
        (network({"X": 5}, "X -> ; t*X"), "depend on time"),
    ]


def predator_and_prey(capacity, predators=300):
    laws = ("-> N; N", "N -> ; N^2/K", "N -> P; 3*N*P/(1000 + N)", "P -> ; P")
    return network({"N": 600, "P": predators}, *laws, K=capacity)


def python(code, cache, wait=True):
    command, environment = [sys.executable, "-c", code], os.environ | {"SBMLOSC_CACHE": str(cache)}
    process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
    return process.communicate()[0] if wait else process


def assert_moments(sample, mean, variance, allowance=0.0):
    """A mean or a variance may be off by 4.5 standard errors, 1 time in 150,000."""
    sample = np.ravel(sample)
    squares = (sample - sample.mean()) ** 2
    assert abs(sample.mean() - mean) <= 4.5 * np.sqrt(variance / len(sample)) + allowance * mean
    assert (
        abs(sample.var(ddof=1) - variance)
        <= 4.5 * squares.std() / np.sqrt(len(sample)) + allowance * variance
    )


def stuart_landau(shear=0.0, growth=1.0):
    """z' = (g + i)z − (1 + ic)|z|²z + (p − 1) + i(q − 1), so that a drive on p is added to Re z."""
    rules = [
        "x' = g*x - y - (x - c*y)*(x^2 + y^2) + p - 1",
        "y' = x + g*y - (c*x + y)*(x^2 + y^2) + q - 1",
    ]
    return network({}, rules=rules, x=1, y=0, c=shear, g=growth, p=1, q=1, idle=1)


def integrate_and_fire():
    """v' = a − v, from 0 to 1."""
    return network({}, rules=["v' = a - v"], events=["v > 1: v = 0"], v=0, a=2)
