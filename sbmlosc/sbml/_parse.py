"""One SBML text parsed by libsbml, with its errors sorted into harmless and fatal."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.base._notes import Note, listed

_DECORATIVE_PACKAGES = frozenset({"layout", "render", "groups"})
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (.*)")
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_REFUSED_PACKAGES = {
    "qual": "a qualitative (logical) model, which has no rates",
    "multi": "a rule-based model; export its expanded reaction network instead",
    "spatial": "a spatial model, and sbmlosc handles only well-mixed ones",
    "distrib": "a model with probability distributions; replace them with fixed values",
    "arrays": "a model with arrays; export it with the arrays expanded",
}
_KNOWN_PACKAGES = _DECORATIVE_PACKAGES | {"comp", "fbc"}

# After each of these libsbml still holds every number and formula of the file. Any other error is
# fatal, since a misspelt attribute or element is dropped and a default takes its place.
_HARMLESS = {
    libsbml.DuplicateMetaId,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidSBOTermSyntax,
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.IncorrectOrderInConstraint,
    libsbml.EmptyListElement,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    # A required package that is really in use has been refused by then.
    libsbml.RequiredPackagePresent,
    *range(libsbml.MissingAnnotationNamespace, libsbml.MultipleAnnotations + 1),
    *range(libsbml.NotesNotInXHTMLNamespace, libsbml.OnlyOneNotesElementAllowed + 1),
}
_HARMLESS_DETAIL = re.compile(
    r"The L3 package '(layout|render|groups)\w*' cannot be used"
    r"|Attribute '(metaid|sboTerm|name)' is not part of"
    r"|cannot be empty"
)
_DECLARED_PACKAGE = re.compile(r"sbml/level3/version\d+/(\w+)/version|/symbols/(distrib)/")
_MISSING = re.compile(
    r"The required attribute '(constant|boundaryCondition|hasOnlySubstanceUnits|reversible|fast|"
    r"exponent|scale|multiplier|useValuesfromTriggerTime|initialValue|persistent)' is missing"
)


def parse(text: str, name: str) -> tuple[libsbml.SBMLDocument, tuple[Note, ...]]:
    """The document of checked SBML text, unless its meaning is in doubt or out of scope."""
    # Most files declare no other package, and are spared the walk that would refuse one.
    declared = {one or other for one, other in _DECLARED_PACKAGE.findall(text)}
    bare_text = _bare(text, name) if declared - _KNOWN_PACKAGES else None
    document = libsbml.readSBMLFromString(text)
    if not (errors := _errors(document)):
        return document, _filled_in(document, name)

    first = errors[0]
    note = Note(
        "schema-errors",
        f"{name} breaks the SBML schema in {len(errors)} place{'s' * (len(errors) > 1)} with no "
        f"effect on its mathematics (line {first.getLine()}: {_describe(first)})",
    )
    if not all(map(_is_harmless, errors)):
        # The same error codes serve the model and its decoration; reading it bare tells them apart.
        document = libsbml.readSBMLFromString(bare_text or _bare(text, name))
    for error in _errors(document):
        if error.getErrorId() == libsbml.MissingModel:
            raise no_model(name)
        if not _is_harmless(error):
            raise ReadError(
                f"{name}, line {error.getLine()}: {_describe(error)} This could change the "
                f"model's meaning, so correct the file (SBML error {error.getErrorId()})."
            )
    return document, (*_filled_in(document, name), note)


def no_model(name: str) -> ReadError:
    return ReadError(f"{name} is SBML but has no model: expected exactly one <model> element.")


def logged_errors(document: libsbml.SBMLDocument) -> list[libsbml.SBMLError]:
    logged = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.isError() or error.isFatal()]


def elements(parent: libsbml.SBase | None, *kinds: str) -> list[libsbml.SBase]:
    """The members of some of its lists, such as "Species" for listOfSpecies."""
    lists = (getattr(parent, f"getListOf{kind}")() for kind in kinds if parent is not None)
    return [each for members in lists for each in members]


def species_references(model: libsbml.Model) -> list[libsbml.SpeciesReference]:
    reactions = model.getListOfReactions()
    return [each for reaction in reactions for each in elements(reaction, "Reactants", "Products")]


def event_targets(model: libsbml.Model) -> set[str]:
    events = model.getListOfEvents()
    return {each.getVariable() for event in events for each in event.getListOfEventAssignments()}


def _missing(error: libsbml.SBMLError) -> str | None:
    """The required attribute that this error misses, if its value may be evident."""
    found = _MISSING.match(_describe(error))
    return found[1] if found and error.getPackage() in ("", "core") else None


def _errors(document: libsbml.SBMLDocument) -> list[libsbml.SBMLError]:
    return [error for error in logged_errors(document) if not _missing(error)]


def _filled_in(document: libsbml.SBMLDocument, name: str) -> tuple[Note, ...]:
    if not (attributes := [*filter(None, map(_missing, logged_errors(document)))]):
        return ()
    models = [document.getModel(), *elements(document.getPlugin("comp"), "ModelDefinitions")]
    for model in filter(None, models):
        _fill_in(model, name)
    message = (
        f"{name} leaves out the required {listed([*dict.fromkeys(attributes)])}. Each was given the "
        "value that the rest of the model implies, or else the default of SBML Level 2."
    )
    return (Note("attributes-assumed", message),)


def _is_harmless(error: libsbml.SBMLError) -> bool:
    return (
        error.getErrorId() in _HARMLESS
        # Flux bounds and objectives play no part in a model that has rates.
        or error.getPackage() in _DECORATIVE_PACKAGES | {"fbc"}
        or _HARMLESS_DETAIL.search(_describe(error)) is not None
    )


def _describe(error: libsbml.SBMLError) -> str:
    """The particulars, which libsbml puts after a general rule and its reference."""
    rule, *rest = re.split(r"\nReference:.*\n?", error.getMessage(), maxsplit=1)
    detail = rest[0].strip() if rest else rule
    detail = detail.partition("For more information")[0] or error.getShortMessage()
    return " ".join(detail.split()).rstrip(".") + "."


def _bare(text: str, name: str) -> str:
    """Well-formed SBML without its notes, annotations and diagrams, and with its line numbers kept.

    It is refused if what is left uses a package that is out of scope.
    """
    data = text.encode()
    parser = expat.ParserCreate(namespace_separator=" ")
    first_lines: dict[str, int] = {}
    required = set()
    kept: list[bytes] = []
    path: list[str] = []
    cut_depth = cut_start = position = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal cut_depth, cut_start
        path.append(tag.rpartition(" ")[2])
        if cut_depth:
            return
        if _is_decoration(tag, path):
            cut_depth, cut_start = len(path), parser.CurrentByteIndex
            return
        for match in filter(None, map(_PACKAGE.match, (tag, *attributes))):
            if len(path) > 1 or match[2] != "required":
                first_lines.setdefault(match[1], parser.CurrentLineNumber)
            elif attributes[match[0]].strip() in ("true", "1"):
                required.add(match[1])
        if "/symbols/distrib/" in attributes.get("definitionURL", ""):
            first_lines.setdefault("distrib", parser.CurrentLineNumber)

    def end(_: str) -> None:
        nonlocal cut_depth, position
        if len(path) == cut_depth:
            kept.append(data[position:cut_start])
            opening = _START_TAG.match(data, cut_start)
            if opening and opening[0].endswith(b"/>"):
                position = opening.end()
            else:
                position = data.index(b">", parser.CurrentByteIndex) + 1
            kept.append(b"\n" * data.count(b"\n", cut_start, position))
            cut_depth = 0
        path.pop()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.Parse(data, True)
    for package, line in first_lines.items():
        where = f"{name} uses the SBML package '{package}' (line {line})"
        if package in _REFUSED_PACKAGES:
            raise UnsupportedError(f"{where}: it is {_REFUSED_PACKAGES[package]}.")
        if package in required and package not in _KNOWN_PACKAGES:
            raise UnsupportedError(
                f"{where}, which changes the model's meaning and is not supported. "
                "Export the model as core SBML."
            )
    return b"".join([*kept, data[position:]]).decode()


def _is_decoration(tag: str, path: list[str]) -> bool:
    if path[-1] == "annotation":
        # On a function, an annotation can say that it stands for rateOf or a random draw.
        return path[-2] != "functionDefinition"
    package = _PACKAGE.match(tag)
    return path[-1] == "notes" or (package is not None and package[1] in _DECORATIVE_PACKAGES)


def _fill_in(model: libsbml.Model, name: str) -> None:
    """With the defaults of Level 2, unless the rest of the model says otherwise or leaves it open."""
    ruled = {each.getVariable() for each in model.getListOfRules()}
    changed = ruled | event_targets(model)

    def default(element: libsbml.SBase, attribute: str, value: Any, is_open: bool = False) -> None:
        if getattr(element, f"isSet{attribute}")():
            return
        if is_open:
            raise ReadError(
                f"{name}, line {element.getLine()}: the attribute "
                f"{attribute[0].lower() + attribute[1:]} is missing, and its value would change this "
                "model's meaning. Add it."
            )
        getattr(element, f"set{attribute}")(value)

    started = {each.getSymbol() for each in model.getListOfInitialAssignments()}
    for each in model.getListOfSpecies():
        home = model.getCompartment(each.getCompartment())
        varies = home is not None and home.getId() in changed | started
        is_sized = home is not None and home.isSetSize() and home.getSize() != 1
        default(each, "HasOnlySubstanceUnits", False, is_open=varies or is_sized)
        default(each, "Constant", False)
        default(each, "BoundaryCondition", each.getId() in ruled or each.getConstant())
    for each in elements(model, "Parameters", "Compartments"):
        # One with no value may be what an algebraic rule determines.
        has_value = each.isSetValue() if isinstance(each, libsbml.Parameter) else each.isSetSize()
        default(each, "Constant", has_value and each.getId() not in changed)
    for each in model.getListOfReactions():
        default(each, "Reversible", True)
    for each in species_references(model):
        default(each, "Constant", each.getId() not in changed - {""})
    for unit in (u for each in model.getListOfUnitDefinitions() for u in each.getListOfUnits()):
        for attribute, value in (("Exponent", 1), ("Scale", 0), ("Multiplier", 1.0)):
            default(unit, attribute, value)
    for event in model.getListOfEvents():
        default(event, "UseValuesFromTriggerTime", True, is_open=event.isSetDelay())
        if (trigger := event.getTrigger()) is not None:
            default(trigger, "Persistent", True, is_open=event.isSetDelay())
            default(trigger, "InitialValue", True)
