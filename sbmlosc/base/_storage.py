"""The cache folder, JSON and CSV, and writes that leave either the old file or the whole new one."""

import csv
import errno
import io
import json
import math
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from sbmlosc.base._errors import Error


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def csv_columns(columns: Sequence[tuple[str, Any]]) -> str:
    return csv_text(
        [name for name, _ in columns], zip(*(values.tolist() for _, values in columns), strict=True)
    )


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    # A spreadsheet would run such text as a formula; the quote makes it show it instead.
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value


def cache_folder() -> Path:
    return Path(os.environ.get("SBMLOSC_CACHE") or platformdirs.user_cache_dir("sbmlosc"))


def readable(text: str) -> str:
    """For a file's name, whose bytes need not be UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


@contextmanager
def _staged(path: Path, content: bytes | str) -> Iterator[None]:
    """Write a scratch file, which takes the place of `path` if the block ends without an error."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        scratch.write_bytes(data)
        yield
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    with _staged(path, content):
        pass


def write_together(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Put the files in place, in order, only once all of them are written."""
    try:
        with ExitStack() as stack:
            for name, content in reversed(list(files.items())):
                if (folder / name).is_dir():
                    raise IsADirectoryError(errno.EISDIR, f"{name} there is a folder")
                stack.enter_context(_staged(folder / name, content))
    except OSError as error:
        raise _unwritable(folder, error) from None


def check_writable(folder: Path) -> None:
    """Fail before long work, not after it. Creates nothing."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> Error:
    return Error(f"Cannot write to {folder}: {error.strerror or error}.")


def replace_report(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Write a report, and remove what an earlier one wrote there that this one does not replace."""
    try:
        listed = {"result.json", *json.loads((folder / "result.json").read_bytes())["files"]}
        earlier = {each.name for each in folder.iterdir() if each.name in listed and each.is_file()}
    except (OSError, ValueError, KeyError, TypeError):
        earlier = set()
    write_together(folder, files)
    for name in earlier - files.keys():
        (folder / name).unlink(missing_ok=True)


def json_text(content: Mapping[str, object]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
