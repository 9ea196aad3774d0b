"""The layout of a table of trajectories: its header, separator, comments and columns."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note, listed
from sbmlosc.base._text import decode, gunzipped, read_bytes
from sbmlosc.recordings._cells import is_number, read_numbers

# In order of trust, since a comma or a space can also be part of a cell.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEADER_WITHIN = 1_000
_UNIT = r"(\s*[(\[].*[)\]])?"
_TIME = re.compile(rf"(?i)time{_UNIT}|\[time\]")
# A capital T is far more often a species.
_SHORT_TIME = re.compile(rf"t{_UNIT}")
_MEANT_AS_NUMBER = re.compile(r"(?i)\W*(\d|(nan|inf)$)")
_RUN = re.compile(r"(?i)(run|replicate|replication)([ _]?(id|no\.?|number))?")


@dataclass(frozen=True, eq=False)
class Table:
    """One entry for each data row. `runs` is empty if there is no such column."""

    name: str
    species: tuple[str, ...]
    lines: list[int]
    runs: list[str]
    times: np.ndarray
    values: np.ndarray
    notes: tuple[Note, ...]


def read_table(path: Path, decimal: str | None) -> Table:
    name = path.name
    text, notes = decode(gunzipped(read_bytes(path), name), name, "a CSV table")
    content = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(" \t\xa0,;|\"'")
    ]
    start, separator, header = _find_header(content, name)
    where = f"{name}, line {content[start][0]}"
    lines, columns = _read_rows(content[start + 1 :], separator, header, name)
    if not lines:
        raise ReadError(f"{where}: the header has no rows of data below it.")

    named = _named_columns(header, columns, where)
    time = _only(_time_names(list(named)), "time", where)
    run = _only([title for title in named if _RUN.fullmatch(title)], "run", where)
    runs = _run_labels(named.pop(run), lines, name) if run else []
    remarks = [title for title in named if title != time and _is_text(named[title])]
    if remarks:
        message = f"Columns of {name} that hold no numbers were left out: {listed(remarks)}."
        notes += (Note("columns-ignored", message),)
        named = {title: cells for title, cells in named.items() if title not in remarks}
    species = tuple(title for title in named if title != time)
    if not species:
        raise ReadError(f"{where}: no column holds numbers for a species. Add one for each.")
    numbers = read_numbers(named, lines, name, separator, decimal)
    values = np.column_stack([numbers[title] for title in species])
    return Table(name, species, lines, runs, numbers[time], values, notes)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")


def _time_names(titles: list[str]) -> list[str]:
    return list(filter(_TIME.fullmatch, titles)) or list(filter(_SHORT_TIME.fullmatch, titles))


def _find_header(content: list[tuple[int, str]], name: str) -> tuple[int, str, list[str]]:
    """The line with a time column that best fits the first row of numbers below it."""
    best: tuple[int, str, list[str]] | None = None
    best_score = (False, False, False)
    for index, (_, line) in enumerate(content[:_HEADER_WITHIN]):
        # Once the data have begun, a header further down would leave out rows without a word.
        if best and not _is_comment(line) and any(map(is_number, _cells(line, best[1]))):
            break
        if "t" not in line.lower():
            continue
        below = content[index + 1 : index + _HEADER_WITHIN]
        following = next((text for _, text in below if not _is_comment(text)), "")
        for separator in _SEPARATORS:
            # numpy writes its header as a comment.
            header = _cells(re.sub(r"^\s*#+ *", "", line), separator)
            times = _time_names(header)
            if len(header) < 2 or not times:
                continue
            row = _cells(following, separator)
            column = header.index(times[0])
            has_time = column < len(row) and is_number(row[column])
            if has_time and not _is_comment(line) and separator != " ":
                return index, separator, header
            score = (has_time and len(row) == len(header), not _is_comment(line), separator != " ")
            if any(score[:2]) and score >= best_score:
                best, best_score = (index, separator, header), score
    if best is None:
        first = next((line for _, line in content if not _is_comment(line)), "")
        raise ReadError(
            f"{name} has no header with a column 'time'; it starts with {first[:60]!r}. "
            "Expected a line such as 'time,run,X,Y' above the numbers."
        )
    return best


def _read_rows(
    content: list[tuple[int, str]], separator: str, header: list[str], name: str
) -> tuple[list[int], list[tuple[str, ...]]]:
    """The line number of each row of data, and the cells of each column."""
    width = max(index for index, title in enumerate(header) if title) + 1
    lines, rows = [], []
    for number, line in content:
        cells = _cells(line, separator)
        if "#" in line and _is_comment(line):
            # A spreadsheet's #N/A, or a run called #1, is data and must not vanish.
            if re.match(r"#\S", cells[0]) and len(cells) >= width and is_number(cells[width - 1]):
                raise ReadError(
                    f"{name}, line {number}: {cells[0]!r} could start a comment or a row of data. "
                    "Write '# ' for a comment, or remove the '#'."
                )
            continue
        # Files joined end to end repeat their header.
        if cells == header:
            continue
        if len(cells) < width or any(cells[width:]):
            hint = " Decimal commas need ';' between cells." * (
                separator == "," and len(cells) > width
            )
            raise ReadError(
                f"{name}, line {number}: expected {width} cells, as in the header, but "
                f"{line.strip()[:60]!r} has {len(cells)}. Mend or remove the line.{hint}"
            )
        lines.append(number)
        rows.append(cells[:width])
    return lines, list(zip(*rows, strict=True))


def _named_columns(
    header: list[str], columns: list[tuple[str, ...]], where: str
) -> dict[str, tuple[str, ...]]:
    named = {}
    for index, (title, cells) in enumerate(zip(header, columns, strict=False)):
        if title in named:
            raise ReadError(f"{where}: two columns are called {title!r}. Rename or remove one.")
        if title:
            named[title] = cells
        elif any(cells) and not (index == 0 and _is_row_count(cells)):
            raise ReadError(
                f"{where}: column {index + 1} has values, such as {max(cells)!r}, but no name. "
                "Name it or remove it."
            )
    return named


def _is_row_count(cells: tuple[str, ...]) -> bool:
    """pandas and R number the rows in a first column that has no name."""
    first = 1 if cells[0] == "1" else 0
    return all(cell == str(number) for number, cell in enumerate(cells, start=first))


def _is_text(cells: tuple[str, ...]) -> bool:
    """One cell that is meant as a number makes the column a species, and the others errors."""
    return not any(map(_MEANT_AS_NUMBER.match, cells))


def _only(titles: list[str], role: str, where: str) -> str:
    if len(titles) > 1:
        raise ReadError(
            f"{where}: both {titles[0]!r} and {titles[1]!r} could be the {role} column. Rename one."
        )
    return titles[0] if titles else ""


def _run_labels(cells: tuple[str, ...], lines: list[int], name: str) -> list[str]:
    labels = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in dict.fromkeys(cells)}
    for cell in labels:
        if cell.lower() in ("", "na", "nan", "n/a", "#n/a", "null"):
            raise ReadError(
                f"{name}, line {lines[cells.index(cell)]}: the run is {cell!r}. "
                "Give every row the number or name of its run."
            )
    return [labels[cell] for cell in cells]
