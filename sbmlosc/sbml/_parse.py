"""One SBML text parsed by libsbml, with its errors sorted into harmless and fatal."""

import re
from collections.abc import Iterable

import libsbml

from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.sbml._defaults import fill_in, missing_attribute
from sbmlosc.sbml._outline import DECORATIVE_PACKAGES, Outline, outline

_REFUSED_PACKAGES = {
    "qual": "a qualitative (logical) model, which has no rates",
    "multi": "a rule-based model; export its expanded reaction network instead",
    "spatial": "a spatial model, and sbmlosc handles only well-mixed ones",
    "distrib": "a model with probability distributions; replace them with fixed values",
    "arrays": "a model with arrays; export it with the arrays expanded",
}
_KNOWN_PACKAGES = DECORATIVE_PACKAGES | {"comp", "fbc"}

# After each of these libsbml still holds every number and formula of the file. Any other error is
# fatal, since a misspelt attribute or element is dropped and a default takes its place.
_HARMLESS = frozenset(
    {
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
)
_HARMLESS_DETAIL = re.compile(
    r"The L3 package '(layout|render|groups)\w*' cannot be used"
    r"|Attribute '(metaid|sboTerm|name)' is not part of"
    r"|cannot be empty"
)
_DECLARED_PACKAGE = re.compile(r"sbml/level3/version\d+/(\w+)/version|/symbols/(distrib)/")


def parse(text: str, name: str) -> tuple[libsbml.SBMLDocument, tuple[Note, ...]]:
    """The document of checked SBML text, unless its meaning is in doubt or out of scope."""
    survey = None
    if {one or other for one, other in _DECLARED_PACKAGE.findall(text)} - _KNOWN_PACKAGES:
        survey = outline(text)
        _refuse_packages(survey, name)
    document = libsbml.readSBMLFromString(text)
    errors, assumed = _errors(document), _filled_in(document, name)
    if not errors:
        return document, assumed

    first = errors[0]
    note = Note(
        "schema-errors",
        f"{name} breaks the SBML schema in {len(errors)} place{'s' * (len(errors) > 1)} with no "
        f"effect on its mathematics (line {first.getLine()}: {_describe(first)})",
    )
    if all(map(_is_harmless, errors)):
        return document, (*assumed, note)
    # The same error codes serve the model and its decoration; reading it bare tells them apart.
    bare = libsbml.readSBMLFromString((survey or outline(text)).bare)
    for error in _errors(bare):
        if error.getErrorId() == libsbml.MissingModel:
            raise no_model(name)
        if not _is_harmless(error):
            raise ReadError(
                f"{name}, line {error.getLine()}: {_describe(error)} This could change the "
                f"model's meaning, so correct the file (SBML error {error.getErrorId()})."
            )
    return bare, (*_filled_in(bare, name), note)


def no_model(name: str) -> ReadError:
    return ReadError(f"{name} is SBML but has no model: expected exactly one <model> element.")


def _refuse_packages(survey: Outline, name: str) -> None:
    for package, line in survey.used.items():
        where = f"{name} uses the SBML package '{package}' (line {line})"
        if package in _REFUSED_PACKAGES:
            raise UnsupportedError(f"{where}: it is {_REFUSED_PACKAGES[package]}.")
        if package in survey.required and package not in _KNOWN_PACKAGES:
            raise UnsupportedError(
                f"{where}, which changes the model's meaning and is not supported. "
                "Export the model as core SBML."
            )


def _logged(document: libsbml.SBMLDocument) -> list[libsbml.SBMLError]:
    logged: Iterable[libsbml.SBMLError] = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.isError() or error.isFatal()]


def _missing(error: libsbml.SBMLError) -> str | None:
    return missing_attribute(_describe(error)) if error.getPackage() in ("", "core") else None


def _errors(document: libsbml.SBMLDocument) -> list[libsbml.SBMLError]:
    return [error for error in _logged(document) if not _missing(error)]


def _filled_in(document: libsbml.SBMLDocument, name: str) -> tuple[Note, ...]:
    if not (attributes := [*filter(None, map(_missing, _logged(document)))]):
        return ()
    plugin = document.getPlugin("comp")
    models = [
        document.getModel(),
        *(plugin.getListOfModelDefinitions() if plugin is not None else ()),
    ]
    # A misspelt attribute is missing too, and is the better thing to report.
    sound = all(map(_is_harmless, _errors(document)))
    return tuple(
        [fill_in(each, attributes, name) for each in models if sound and each is not None][:1]
    )


def _is_harmless(error: libsbml.SBMLError) -> bool:
    return (
        error.getErrorId() in _HARMLESS
        # Flux bounds and objectives play no part in a model that has rates.
        or error.getPackage() in DECORATIVE_PACKAGES | {"fbc"}
        or _HARMLESS_DETAIL.search(_describe(error)) is not None
    )


def _describe(error: libsbml.SBMLError) -> str:
    """The particulars, which libsbml puts after a general rule and its reference."""
    rule, *rest = re.split(r"\nReference:.*\n?", error.getMessage(), maxsplit=1)
    detail = rest[0].strip() if rest else rule
    detail = detail.partition("For more information")[0] or error.getShortMessage()
    return " ".join(detail.split()).rstrip(".") + "."
