"""What a survey is to read, and the name that each model has in its folder."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from sbmlosc.base._checks import as_path
from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.sbml._examples import example_name, example_path
from sbmlosc.sbml._fetch import is_biomodels_id

_SUFFIXES = (".xml", ".sbml", ".gz", ".zip", ".omex")
_HIDDEN = (".", "__MACOSX")
_LONGEST_NAME_BYTES = 100

Source = str | os.PathLike[str]


def expand(sources: Source | Iterable[Source]) -> list[str]:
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
        elif example_name(str(path)):
            found.append(example_path(str(path)).absolute())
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


class Origin(NamedTuple):
    source: str
    sha256: str | None


def _stem(source: str) -> str:
    stem = re.sub(r"[^\w.-]+", "_", Path(source.removesuffix(".gz")).stem).strip(".")
    return stem.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore") or "model"


class Names:
    """Hands out each name once. `stored` has the origin of each row that the folder holds."""

    def __init__(self, stored: Mapping[str, Origin], sources: Iterable[str]) -> None:
        self._stored, self._sources = dict(stored), set(sources)
        self._taken: set[str] = set()

    def claim(self, source: str, sha256: str | None) -> str:
        stem = _stem(source)
        name = self._earlier(source, sha256, stem)
        if name is None:
            clash = stem.casefold() in map(str.casefold, [*self._stored, *self._taken])
            name = stem + f"-{hashlib.sha256(os.fsencode(source)).hexdigest()[:8]}" * clash
        self._taken.add(name)
        return name

    def _earlier(self, source: str, sha256: str | None, stem: str) -> str | None:
        """The row of this path; or of this file at another path; or of a namesake that is gone."""
        namesakes = {
            name: origin
            for name, origin in self._stored.items()
            if name.startswith(stem) and name not in self._taken and _stem(origin.source) == stem
        }
        own = [name for name, origin in namesakes.items() if origin.source == source]
        free = {name: o for name, o in namesakes.items() if o.source not in self._sources}
        moved = [name for name, origin in free.items() if sha256 and origin.sha256 == sha256]
        replaced = [stem] if stem in free and not Path(free[stem].source).exists() else []
        return next(iter(own + moved + replaced), None)
