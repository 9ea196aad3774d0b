"""Checked SBML text from bytes, however they are packed and encoded. Nothing is written to disk."""

import hashlib
import io
import posixpath
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from sbmlosc.base import _text
from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note, listed
from sbmlosc.sbml.sources._antimony import as_sbml, is_antimony
from sbmlosc.sbml.sources._xml import checked_sbml, root_name

MAX_MEMBERS = 10_000
_HEAD = 32_768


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

    member, siblings = _read_archive(data, name)
    label = f"{member} in {name}"
    text, notes = _text.decode(siblings[member], label, "SBML")
    if len(siblings) > 1:
        message = f"{name} holds {len(siblings)} SBML files; its master, {member}, was read."
        notes += (Note("archive-master", message, element=member),)
    return Source(checked_sbml(text, label), name, None, sha256, notes, siblings, member)


def is_archive(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _read_archive(data: bytes, name: str) -> tuple[str, dict[str, bytes]]:
    """The path of the archive's model, and all of its SBML files by path."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = _members(archive, name)
            # Judged by content, since manifests and file names are often wrong about the format.
            heads = ((path, _read(archive, each, _HEAD)) for path, each in members.items())
            models = [path for path, head in heads if root_name(_as_text(head)) == "sbml"]
            model = _choose(name, _masters(archive, members, models), models, list(members))
            wanted = dict.fromkeys([model, *models])
            if sum(members[path].file_size for path in wanted) > _text.MAX_BYTES:
                raise _text.too_large(name, "unpacks to")
            return model, {path: _read(archive, members[path]) for path in wanted}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        raise ReadError(
            f"{name} is a damaged or truncated zip archive ({error}). Get a fresh copy."
        ) from None


def _members(archive: zipfile.ZipFile, name: str) -> dict[str, zipfile.ZipInfo]:
    if len(archive.infolist()) > MAX_MEMBERS:
        raise ReadError(f"{name} holds more than {MAX_MEMBERS:,} files. Unpack the model from it.")
    members = {}
    for member in archive.infolist():
        path = _normal(member.filename)
        if member.is_dir() or path.startswith("__MACOSX/"):
            continue
        if member.flag_bits & 1:
            raise ReadError(f"{name} is protected by a password. Unpack the model from it.")
        # zipfile cannot bound what the other methods unpack to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ReadError(f"{name} is not compressed with deflate. Unpack the model from it.")
        members[path] = member
    return members


def _normal(path: str) -> str:
    return posixpath.normpath(path.replace("\\", "/")).lstrip("/")


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most: int | None = None) -> bytes:
    with archive.open(member) as file:
        # An explicit count bounds the memory even when the stated size is false.
        return file.read(member.file_size + 1 if most is None else most)


def _as_text(data: bytes) -> str:
    return _text.tidied(data.decode(_text.encoding_of(data), "replace"))


def _masters(
    archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], models: list[str]
) -> list[str]:
    """The masters that are SBML, or that the manifest says are, even if they are missing."""
    manifests = [path for path in members if posixpath.basename(path).lower() == "manifest.xml"]
    if not manifests:
        return []
    manifest = min(manifests, key=len)
    text = _as_text(_read(archive, members[manifest], 10_000_000)).lstrip()
    try:
        entries = [] if "<!ENTITY" in text else list(ElementTree.XML(text).iter())
    except ElementTree.ParseError:
        # A damaged manifest counts as none.
        return []
    masters = []
    for entry in entries:
        path = _normal(f"{posixpath.dirname(manifest)}/{entry.get('location', '')}")
        path = path if path in members else unquote(path)
        is_sbml = path in models or "sbml" in entry.get("format", "").lower()
        if is_sbml and entry.get("master", "").strip().lower() in ("true", "1"):
            masters.append(path)
    return list(dict.fromkeys(masters))


def _choose(name: str, masters: list[str], models: list[str], paths: list[str]) -> str:
    candidates = masters or models
    if not candidates:
        held = f"only {listed(paths)}" if paths else "nothing"
        raise ReadError(f"{name} has no SBML file: it holds {held}.")
    if len(candidates) > 1:
        raise ReadError(
            f"{name} holds {len(candidates)} SBML models and marks no single one as master: "
            f"{listed(candidates, 20)}. Unpack it and name the one you want."
        )
    if candidates[0] not in paths:
        raise ReadError(
            f"The manifest of {name} names {candidates[0]} as the model, but the archive holds "
            f"only {listed(paths)}. Unpack it and name the file you want."
        )
    return candidates[0]
