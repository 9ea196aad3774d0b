"""Whatever a user gives as a model, turned into SBML text."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path

import libsbml

from sbmlosc.base import _text
from sbmlosc.base._errors import ReadError, UsageError, suggestion
from sbmlosc.base._notes import Note
from sbmlosc.base._storage import readable
from sbmlosc.sbml._parse import logged_errors
from sbmlosc.sbml.sources._antimony import as_sbml, is_antimony
from sbmlosc.sbml.sources._examples import example_name, example_path, examples
from sbmlosc.sbml.sources._fetch import fetch, is_biomodels_id, revision_notes
from sbmlosc.sbml.sources._unpack import Source, unpack
from sbmlosc.sbml.sources._xml import checked_sbml


def read_source(source: str | os.PathLike[str] | bytes | libsbml.SBMLDocument) -> Source:
    """A string is tried as SBML or Antimony text, a path, an example's name and a BioModels id, in turn."""
    if isinstance(source, str):
        return _from_string(source)
    if isinstance(source, os.PathLike):
        return _from_path(Path(os.fsdecode(source)))
    if isinstance(source, bytes | bytearray | memoryview):
        return unpack(bytes(source), "SBML data")
    if isinstance(source, libsbml.SBMLDocument):
        return _from_document(source)
    raise UsageError(
        "A model is given as a path, SBML text or bytes, a libsbml document, an example's name "
        f"or a BioModels id, not as {type(source).__name__}."
    )


def _from_string(source: str) -> Source:
    if not source.strip():
        raise ReadError("The model's name is empty. Give a path, an example or a BioModels id.")
    if re.match(r"[\ufeff\s]*<", source) or "\n" in source.strip():
        return _from_text(source, "Antimony text" if is_antimony(source) else "SBML text")
    # Unlike pathlib's, these functions take a name too long for the system as absent.
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    exists = os.path.exists(path)  # noqa: PTH110
    if exists and not path.is_dir():
        return _from_path(path)
    # A folder of results is often named after its model, and must not hide it.
    if name := example_name(source):
        return replace(_from_path(example_path(name)), name=name)
    if is_biomodels_id(source):
        entry = _from_path(path := fetch(source))
        return replace(entry, name=path.stem, folder=None, notes=entry.notes + revision_notes(path))
    if exists:
        return _from_path(path)
    if is_antimony(source):
        return _from_text(source, "Antimony text")
    raise _not_found(source, path)


def _from_path(path: Path) -> Source:
    return unpack(_text.read_bytes(path), readable(path.name), path.absolute().parent)


def _from_text(text: str, name: str) -> Source:
    data = text.encode(errors="replace")
    if len(data) > _text.MAX_BYTES:
        raise _text.too_large(name)
    text = _text.tidied(text)
    checked = checked_sbml(as_sbml(text, name) if is_antimony(text) else text, name)
    return Source(checked, name, None, hashlib.sha256(data).hexdigest())


def _from_document(document: libsbml.SBMLDocument) -> Source:
    """What libsbml dropped while reading leaves no trace in the text, only in the error log."""
    harmless = (libsbml.MissingXMLDecl, libsbml.MissingXMLEncoding, libsbml.NotUTF8)
    errors = [each for each in logged_errors(document) if each.getErrorId() not in harmless]
    for error in errors:
        if error.getErrorId() < libsbml.XMLErrorCodesUpperBound:
            raise ReadError(
                f"libsbml could not read all of this document (line {error.getLine()}: "
                f"{error.getShortMessage()}). Give the file itself for a fuller message."
            )
    source = _from_text(libsbml.writeSBMLToString(document), "SBML document")
    if errors:
        note = Note(
            "document-errors",
            f"libsbml has logged errors for this document (first: {errors[0].getShortMessage()}); "
            "anything that it dropped while reading is missing from the model.",
            remedy="Give the file itself to have it checked.",
        )
        source = replace(source, notes=(note,))
    location = Path(document.getLocationURI().removeprefix("file:"))
    return replace(source, folder=location.absolute().parent) if location.is_file() else source


def _not_found(source: str, path: Path) -> ReadError:
    if re.match(r"(?i)(https?|ftp)://", source):
        return ReadError(f"{source} is a URL. Download the file first, or give a BioModels id.")
    if re.fullmatch(r"(?i)(BIOMD|MODEL)\d+", source):
        padded = source[:5].upper() + source[5:].lstrip("0").zfill(10)
        hint = f" Did you mean {padded!r}?" if is_biomodels_id(padded) else ""
        return ReadError(f"There is no file {source!r}, and a BioModels id has ten digits.{hint}")
    near_file = _text.nearby_file(path)
    if path.suffix or len(path.parts) > 1:
        if name := example_name(path.stem):
            near_file = f"{near_file} For the example, give just {name!r}.".strip()
        return ReadError(f"There is no file {source}. {near_file}".strip())
    near_example = suggestion(source, examples())
    if not near_example.startswith("Did"):
        near_example = near_file or f"The examples are {', '.join(examples())}."
    problem = f"{source[:200]!r} is not a file, an example or a BioModels id."
    return ReadError(f"{problem} {near_example}")
