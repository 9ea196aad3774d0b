"""Spreadsheets and data frames, as the text of a table. One reader then serves all sources."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from sbmlosc.base._errors import ReadError, UsageError, suggestion
from sbmlosc.base._notes import Note, listed
from sbmlosc.measured.reading._cells import is_number
from sbmlosc.measured.reading._layout import Grid, Layout
from sbmlosc.measured.reading._titles import time_titles


def workbook_text(grid: Grid, data: bytes, layout: Layout) -> str:
    import openpyxl

    name, sheet, texts = grid.name, layout.sheet, {}
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for each in (each for each in book.worksheets if sheet in (None, each.title)):
                # Some programs write a wrong extent, which would cut the table short.
                each.reset_dimensions()
                texts[each.title] = _text(each.iter_rows(values_only=True), layout.decimal)
    # openpyxl passes on whatever its zip and XML readers raise.
    except Exception as error:
        raise ReadError(f"{name} is a damaged spreadsheet ({error}). Get a fresh copy.") from None
    if sheet is not None and not texts:
        raise UsageError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, book.sheetnames)}")
    cells = {title: re.findall(r"[^\t\n]+", text) for title, text in texts.items() if text.strip()}
    # A sheet of remarks or settings has few numbers, or no time.
    counts = {title: len(list(filter(is_number, each))) for title, each in cells.items()}
    enough = min(max(counts.values(), default=0) / 2, 24)
    ranked = sorted(cells, key=lambda t: (counts[t] < enough, not time_titles(cells[t])))
    if ranked[1:]:
        message = f"Sheet {ranked[0]!r} of {name} was read, and not {listed(ranked[1:])}."
        grid.tell(Note("sheet-chosen", message, remedy="Choose another with sheet= or --sheet."))
    return texts[ranked[0]] if ranked else ""


def frame_text(frame: Any, layout: Layout) -> str:
    """A named index becomes a column. So does one of real numbers or dates, as the time."""
    frame = frame.to_frame(frame.name or "value") if frame.ndim == 1 else frame
    titles = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    columns = [frame.iloc[:, k] for k in range(len(titles))]
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if title is None:
            is_timed = layout.time_column or layout.time_step or time_titles(titles)
            is_time = values.dtype.kind in "fmM" and not is_timed
            title = "time" if is_time else "index" * (layout.time_column == "index")
        if str(title) not in titles:
            titles.insert(len(titles) if title else 0, str(title))
            columns.insert(len(columns) if title else 0, values)
    cells = [each.astype(object).where(each.notna(), None).tolist() for each in columns]
    return _text([titles, *zip(*cells, strict=True)], layout.decimal)


def _text(rows: Iterable[Sequence[Any]], decimal: str | None) -> str:
    """No row is made wider than those above it, since a stray cell can lie at the sheet's far corner."""
    width, text = 0, io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        cells = [_cell(value, decimal or ".") for value in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        writer.writerow(cells + [""] * (width - len(cells)) if cells else ["", ""])
    return text.getvalue()


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    return "" if value is None else " ".join(str(value).split())
