"""Checked SBML text from bytes, however they are packed and encoded."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sbmlosc.base import _text
from sbmlosc.base._notes import Note
from sbmlosc.sbml.sources._antimony import as_sbml, is_antimony
from sbmlosc.sbml.sources._archive import is_archive, read_archive
from sbmlosc.sbml.sources._xml import checked_sbml


@dataclass(frozen=True)
class Source:
    """SBML text that is safe to give to libsbml, and where it came from.

    External model definitions are looked up in `folder`, or for an archive in `siblings`, its
    SBML files by path, among which the model itself is `member`.
    """

    text: str = field(repr=False)
    name: str
    folder: Path | None
    sha256: str
    notes: tuple[Note, ...] = ()
    siblings: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    member: str = ""


def unpack(data: bytes, name: str, folder: Path | None = None) -> Source:
    if len(data) > _text.MAX_BYTES:
        raise _text.too_large(name)
    sha256 = hashlib.sha256(data).hexdigest()
    data = _text.gunzipped(data, name)
    if not is_archive(data):
        text, notes = _text.decode(data, name, "SBML")
        text = as_sbml(text, name) if is_antimony(text, name) else text
        return Source(checked_sbml(text, name), name, folder, sha256, notes)

    member, siblings = read_archive(data, name)
    label = f"{member} in {name}"
    text, notes = _text.decode(siblings[member], label, "SBML")
    if len(siblings) > 1:
        message = f"{name} holds {len(siblings)} SBML files; its master, {member}, was read."
        notes += (Note("archive-master", message, element=member),)
    return Source(checked_sbml(text, label), name, None, sha256, notes, siblings, member)
