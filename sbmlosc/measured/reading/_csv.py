"""From the text of a table to its columns: the separator, the header, comments and units."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note
from sbmlosc.measured.reading._cells import is_grouped, is_missing, is_number
from sbmlosc.measured.reading._layout import Grid, Layout
from sbmlosc.measured.reading._times import is_time
from sbmlosc.measured.reading._titles import FRAME, SAMPLE, SAMPLE_OF_A_DAY, time_titles

_HEADER_WITHIN = 1_000
# Fewer titles than this could look like times by chance.
_FEWEST_SAMPLES = 6
_BLANK = " \t\xa0,;|\"'"
_is_summary = re.compile(r"(?i)\W*(total|sum|mean|average)\W").match
# A spreadsheet's errors begin with the same sign as a comment.
_is_comment = re.compile(r'(?i)[ \t"]*#(?!n/a\b|div/0!|value!|num!)').match


class _Row(NamedTuple):
    line: int
    cells: list[str]
    text: str


def read_grid(grid: Grid, text: str, layout: Layout, header_first: bool) -> None:
    lines = text.split("\n")
    grid.separator = "\t" if header_first else _separator(lines[:_HEADER_WITHIN], layout)
    texts = {k: e for k, e in enumerate(lines, 1) if e.strip(_BLANK) and not e.startswith("```")}
    filled = [_Row(line, _cells(text, grid.separator), text) for line, text in texts.items()]
    if not (rows := [row for row in filled if not _is_comment(row.text)]):
        raise ReadError(f"{grid.name} is empty; expected a table.")
    # numpy writes its header as a comment.
    for row in reversed(filled[: filled.index(rows[0])]):
        row = row._replace(cells=_cells(re.sub(r"^\s*#+ *", "", row.text), grid.separator))
        if any(map(_is_value, rows[0].cells)) and _names_time([row, *rows[:3]], layout):
            rows.insert(0, row)
    start, grid.turned = _header(rows[: 2 if header_first else _HEADER_WITHIN], layout)
    start = 0 if header_first else start
    header = rows[start].cells if start >= 0 else [str(k + 1) for k in range(len(rows[0].cells))]
    grid.header, body = rows[max(start, 0)].line, _body(grid, rows[start + 1 :], header, lines)
    if len(body) > 1 and _is_units(body[0].cells):
        grid.units = {t: u.strip("()[]") for t, u in zip(header, body.pop(0).cells, strict=False)}
    if not body:
        raise grid.refusal("the header has no rows of data below it.")
    header = _with_row_names(header, body[0])
    width = max((k for k, title in enumerate(header) if title), default=0) + 1
    kept, table = {row.line: row.cells for row in body}, list[list[str]]()
    first = grid.header if start >= 0 else 0
    for line, text in enumerate(lines[first : body[-1].line + 1], first + 1):
        cells = kept.get(line) or _cells(text, grid.separator)
        # A run called #1 is data and must not vanish.
        if _is_comment(text) and re.match(r"#\S", cells[0]) and is_number(cells[:width][-1]):
            problem = f"line {line}: {cells[0]!r} could start a comment or a row of data"
            raise ReadError(f"{grid.name}, {problem}. Write '# ' for a comment, or remove the '#'.")
        # Where rows count the time, an empty one is a missed reading and must keep its place.
        counts = layout.time_step and not layout.time_column and (width == 1 or text.strip(" "))
        if counts and table and line not in texts and line < body[-1].line:
            cells = [""] * width
        elif line not in kept:
            continue
        grid.lines.append(line)
        if len(cells) < width or any(cells[width:]):
            hint = " Decimal commas need ';' between cells." * (grid.separator == ",")
            problem = f"expected {width} cells, as in the header, but {text.strip()[:60]!r} has"
            advice = "Mend or remove the line." + hint * (len(cells) > width)
            raise grid.refusal(f"{problem} {len(cells)}. {advice}", -1)
        table.append(cells[:width])
    columns = list(zip(*table, strict=True))
    if grid.turned:
        header, columns = _turned(grid, header, columns, layout)
    _give_titles(grid, header, columns)


def _separator(lines: list[str], layout: Layout) -> str:
    """The most trusted that parts most lines, since a comma or a space can also lie within a cell."""
    plain = [line for line in lines if not _is_comment(line)]
    worded = [line for line in plain if re.search(r"[^\W\d_eE]", line)]
    counts = {}
    for each in "\t;|, ":
        rows = [cells for line in plain if any((cells := _cells(line, each))[1:])]
        # It must also part some words, or else it is a decimal comma.
        if any(each in line for line in worded) or not (worded or each == layout.decimal):
            counts[each] = sum(any(map(_is_value, row)) or bool(time_titles(row)) for row in rows)
    return next((each for each in counts if 2 * counts[each] > max(counts.values())), "\t")


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells] or [""]


def _is_value(cell: str) -> bool:
    return bool(is_number(cell) or is_time(cell) or is_grouped(cell))


def _is_units(cells: list[str]) -> bool:
    return not any(map(_is_value, cells)) and ("-" in cells or not all(map(is_missing, cells)))


def _with_row_names(header: list[str], below: _Row) -> list[str]:
    """R writes no title above its row names, and puts them in quotes."""
    marked = below.text.startswith('"') or re.match(r"1[^\d,.]", below.text)
    return [""] * bool(marked and len(below.cells) == len(header) + 1 and below.cells[-1]) + header


def _header(rows: list[_Row], layout: Layout) -> tuple[int, bool]:
    """Its place, or −1 if there is none; and whether its titles are the times of series in rows."""
    for at in range(len(rows) - 1):
        if (turned := _holds_times(rows, at, layout)) or _names_time(rows[at : at + 4], layout):
            return at, turned
    # Otherwise it lies above the first full row of numbers.
    width, at = len(rows[-1].cells), 0
    for _, cells, _ in rows:
        # pandas titles the columns of a bare array 0, 1, 2.
        titles = cells if cells[0] else cells[1:]
        counted = len(titles) > 2 * bool(cells[0]) and titles == list(map(str, range(len(titles))))
        if any(map(_is_value, cells)) and len(cells) >= width and (at or not counted):
            break
        at += 1
    # Of two full lines of text, the second has the units.
    upper = rows[at - 2].cells if at > 1 else []
    return at - 1 - (len(upper) == width > 1 and all(upper[1:])), False


def _names_time(rows: list[_Row], layout: Layout) -> bool:
    """Whether the first row has a title for the time. A preamble can too, but no times stand below."""
    header = _with_row_names(rows[0].cells, rows[1])
    named = [title for title in header if title == layout.time_column]
    if layout.time_column is None:
        named = time_titles(header) or list(filter(FRAME.fullmatch, header))
    if not named or len(header) < 2 or any(map(is_time, header)):
        return False
    column = header.index(named[0])
    for _, cells, _ in rows[1:]:
        if any(SAMPLE.fullmatch(c) or _is_value(c) for c in cells[column:][:1]):
            return True
        # The row is no row of units, but the true header.
        if len(cells) > len(header) or time_titles(cells[1:]) or re.match("(?i)time", cells[0]):
            break
    return False


def _holds_times(rows: list[_Row], at: int, layout: Layout) -> bool:
    """Whether a row has the times of the series below it, each of which begins with its name."""
    header, below = _with_row_names(rows[at].cells, rows[at + 1]), rows[at + 1].cells
    samples, labels = _samples_and_labels(header)
    few = len({header[k] for k in samples}) < _FEWEST_SAMPLES
    if few or not labels or len(below) <= max(samples + labels) or time_titles(below[:1]):
        return False
    name, titles = below[labels[0]], [header[k] for k in labels]
    named = layout.run_column in titles or SAMPLE_OF_A_DAY.match(header[samples[0]])
    # Bare numbers could also count cells beside a column of times, or be the first of the series.
    timed = time_titles(titles[1:]) or (time_titles(titles) and SAMPLE.fullmatch(name))
    told = layout.time_step or layout.time_column not in (None, header[0])
    is_first = not at or sum(map(bool, rows[at - 1].cells)) < len(samples) or time_titles(titles)
    likely = named or (is_first and name and not _is_value(name))
    return bool(likely and not (timed or told) and any(_is_value(below[k]) for k in samples))


def _samples_and_labels(header: list[str]) -> tuple[list[int], list[int]]:
    """The places of the titles that are times, and of the others."""
    are_times = [bool(SAMPLE.fullmatch(title) or is_time(title)) for title in header]
    labels = [k for k, title in enumerate(header) if (title or not k) and not are_times[k]]
    return [k for k, each in enumerate(are_times) if each], labels


def _body(grid: Grid, rows: list[_Row], header: list[str], lines: list[str]) -> list[_Row]:
    """The rows that belong to the table."""
    body: list[_Row] = []
    for row in rows:
        line, cells, _ = row
        # Files joined end to end repeat their header. A plate reader that was stopped early writes
        # the times that it did not reach as zero.
        unreached = body and cells[0] == "0:00:00" and not any(cells[1:])
        if unreached or (cells == header and not all(map(is_number, cells))):
            continue
        # After an empty line, a remark or a lone stray cell begins something else.
        stray = (not cells[0] and sum(map(bool, cells)) == 1) or not any(map(_is_value, cells))
        if stray and len(body) > 1 and len(header) > 1 and not lines[line - 2].strip(_BLANK):
            message = f"The table of {grid.name} ends before line {line}. The rest was left out."
            grid.tell(Note("table-ends", message))
            break
        body.append(row)
    if len(body) > 2 and _is_summary(body[-1].text) and not _is_summary(body[-2].text):
        message = f"Line {body.pop().line} of {grid.name} sums up the table, and was left out."
        grid.tell(Note("summary-row", message))
    return body


def _turned(grid: Grid, header: list[str], columns: list, layout: Layout) -> tuple[list, list]:
    samples, labels = _samples_and_labels(header)
    names = columns[header.index(layout.run_column) if layout.run_column in header else labels[0]]
    time = header[0] if time_titles(header[:1]) or FRAME.fullmatch(header[0]) else "time"
    message = f"Each row of {grid.name} was read as a series, at the times of line {grid.header}."
    grid.tell(Note("series-in-rows", message))
    grid.lines = [grid.header] * len(samples)
    return [time, *names], list(zip(*((header[k], *columns[k]) for k in samples), strict=True))


def _give_titles(grid: Grid, header: list[str], columns: list[tuple[str, ...]]) -> None:
    """pandas and R put their index in a first column with no name, which keeps the title ""."""
    counts, seen = Counter(header), Counter[str]()
    for number, (title, cells) in enumerate(zip(header, columns, strict=False), 1):
        if not title and number > 1:
            if any(cells):
                which = f"{'row' if grid.turned else 'column'} {number} has values, such as"
                raise grid.refusal(f"{which} {max(cells)!r}, but no name. Name it or remove it.")
        elif title and counts[title] > 1 and not time_titles([title]):
            seen[title] += 1
            numbered = f"{title} #{seen[title]}"
            grid.columns[numbered], grid.replicates[numbered] = cells, title
        elif grid.columns.setdefault(title, cells) != cells:
            raise grid.refusal(f"two columns are called {title!r}, and they differ. Remove one.")
