"""What a survey is to read, and the name that each model has in its folder."""

import collections
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sbmlosc.base._checks import as_path
from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.sbml.sources._examples import example_name, example_path
from sbmlosc.sbml.sources._fetch import is_biomodels_id

_SUFFIXES = (".xml", ".sbml", ".gz", ".zip", ".omex", ".ant")
_HIDDEN = (".", "__MACOSX")
_LONGEST_NAME_BYTES = 100

Location = str | os.PathLike[str]


def expand(sources: Location | Iterable[Location]) -> list[str]:
    """Absolute paths of files, and BioModels ids."""
    if isinstance(sources, str | bytes) or not isinstance(sources, Iterable):
        sources = [sources]
    found: list[str | Path] = []
    for source in sources:
        path = as_path(source, "Each source of a survey")
        if path.is_dir():
            found += _files_in(path.absolute())
        elif path.is_file():
            found.append(path.absolute())
        elif name := example_name(str(path)):
            found.append(example_path(name).absolute())
        elif is_biomodels_id(str(path)):
            found.append(str(path).upper())
        else:
            raise ReadError(f"{path} is not a file, a folder, an example or a BioModels id.")
    if not found:
        raise UsageError(f"There is no model to survey. Files must end in {', '.join(_SUFFIXES)}.")
    return list(dict.fromkeys(map(os.path.normpath, found)))


def _files_in(folder: Path) -> list[Path]:
    """Broken links too, so that they get a row."""
    return [
        each
        for each in sorted(folder.rglob("*"))
        if each.suffix.lower() in _SUFFIXES
        and (each.is_file() or not each.exists())
        and not any(part.startswith(_HIDDEN) for part in each.relative_to(folder).parts)
    ]


class Entry(NamedTuple):
    """A model's row name and source. Without a `key` it is tried again next time."""

    model: str
    source: str
    key: str | None = None
    sha256: str | None = None


def _stem(source: str) -> str:
    name = source if is_biomodels_id(source) else Path(source.removesuffix(".gz")).stem
    stem = re.sub(r"[^\w.-]+", "_", name).strip(".")
    return stem.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore") or "model"


class RowNames:
    """Hands out each name once. `stored` has the rows that the folder holds."""

    def __init__(self, stored: list[Entry], sources: Iterable[str]) -> None:
        self._sources, self._used = set(sources), {each.model.casefold() for each in stored}
        # The rows that are not yet claimed: by name, by path, and by stem and content if their path is gone.
        self._free = {each.model: each for each in stored}
        self._by_source = {each.source: each.model for each in stored}
        self._by_content = collections.defaultdict(list)
        for each in reversed(stored):
            if each.sha256 and each.source not in self._sources:
                self._by_content[_stem(each.source), each.sha256].append(each.model)

    def claim(self, source: str, sha256: str | None) -> str:
        stem = _stem(source)
        name = self._earlier(source, sha256, stem)
        if name is None:
            clash = stem.casefold() in self._used
            name = stem + f"-{hashlib.sha256(os.fsencode(source)).hexdigest()[:8]}" * clash
        self._free.pop(name, None)
        self._used.add(name.casefold())
        return name

    def _earlier(self, source: str, sha256: str | None, stem: str) -> str | None:
        """The row of this path; or of this file at another path; or of a namesake that is gone."""
        if (own := self._by_source.get(source)) in self._free:
            return own
        moved = self._by_content[stem, sha256 or ""]
        while moved:
            if (name := moved.pop()) in self._free:
                return name
        old = self._free.get(stem)
        is_gone = old and old.source not in self._sources and not Path(old.source).exists()
        return stem if old and is_gone and _stem(old.source) == stem else None
