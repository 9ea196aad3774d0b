"""HTML pages, and the files beside them. Every value is escaped, so a model's names stay text."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from sbmlosc.base._figures import FORMATS, Figure, as_bytes, save, styled
from sbmlosc.base._names import showing
from sbmlosc.base._result import Recorded, names_of, plain, shown
from sbmlosc.base._storage import json_text, replace_report, write_together

Files = Mapping[str, bytes | str]


def _rounded(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{float(f'{value:.{digits}g}'):,g}".replace("-", "−")


def _without_empty_columns(rows: Sequence[Sequence[object]]) -> list[tuple[object, ...]]:
    columns = zip(*rows, strict=True)
    filled = (each for each in columns if any(shown(cell) not in ("", "–") for cell in each[1:]))
    return list(zip(*filled, strict=True)) or [tuple(rows[0])]


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("sbmlosc.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters.update(shown=shown, rounded=_rounded)
_ENVIRONMENT.filters.update(without_empty_columns=_without_empty_columns)
_ENVIRONMENT.filters.update(base64=lambda picture: base64.b64encode(picture).decode())


def render(template: str, **values: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(**values)


def write_report(folder: Path, files: Files, result: Mapping[str, Any], page: str) -> Path:
    """The page comes last, so that it is in place only once all else is."""
    listing = json_text(plain({**result, "files": [*files, "report.html"]}))
    replace_report(folder, {**files, "result.json": listing, "report.html": page})
    return folder / "report.html"


def write_page(
    result: Recorded,
    path: Path,
    stem: str,
    draw: Callable[[], Figure],
    page: Callable[[bytes], str],
    files: Callable[[], Files],
) -> Path:
    """A report's one figure or its page, by the suffix. A folder gets both, and the other `files`."""
    suffix = "" if path.is_dir() else path.suffix.lower()
    with styled(), showing(names_of(result)):
        if suffix in FORMATS:
            save(draw(), path)
            return path
        text = page(picture := as_bytes(draw()))
    if suffix in (".html", ".htm"):
        write_together(path.parent, {path.name: text})
        return path
    return write_report(path, {f"{stem}.png": picture, **files()}, result.to_dict(), text)
