"""Numbers from the cells of a table, with one decimal mark for the whole file."""

import re
from collections.abc import Sequence

import numpy as np

from sbmlosc.measured.reading._layout import Grid

# Stricter than float(), which also takes "1_000", "nan" and "infinity".
is_number = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?").fullmatch
is_missing = re.compile(r"(?i)|na|nan|#?n/a|#div/0!|#value!|#num!|<na>|null|none|[-–—.]").fullmatch
# Spaces, two groups, or both marks at once leave no doubt of which mark groups the thousands.
is_grouped = re.compile(
    r"[-+−]?[1-9]\d{0,2}(?:([ \xa0\u202f'])\d{3}|([.,])\d{3}(?:\2\d{3}|(?!\2)[.,]\d))[\d.,\s']*"
).fullmatch
_may_be_grouped = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
_OTHER_MARK = {".": ",", ",": "."}


def read_numbers(grid: Grid, titles: Sequence[str], decimal: str | None) -> dict[str, np.ndarray]:
    columns = {title: list(grid.columns[title]) for title in titles}
    odd = [(t, row) for t in titles for row, cell in enumerate(columns[t]) if not is_number(cell)]
    found = next(filter(None, (is_grouped(columns[title][row]) for title, row in odd)), None)
    if group := (found[1] or found[2]) if found else _OTHER_MARK.get(decimal or ""):
        decimal = decimal or _OTHER_MARK.get(group)
        whole = re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:(?![{group}])[.,]\d+)?")
        for cells in columns.values():
            cells[:] = [c.replace(group, "") if whole.fullmatch(c) else c for c in cells]
    for title, row in odd:
        if is_missing(columns[title][row]):
            columns[title][row] = "nan"
        elif not is_number(columns[title][row]):
            advice = "Expected digits with no unit; correct or empty it, or remove its column."
            raise grid.refusal(f"is not a number. {advice}", row, title)
    _check_marks(grid, columns, decimal)
    numbers = {title: as_floats(cells) for title, cells in columns.items()}
    for title in titles:
        for row in np.flatnonzero(np.isinf(numbers[title])).tolist():
            raise grid.refusal("is too large for a floating-point number. Correct it.", row, title)
    return numbers


def as_floats(cells: Sequence[str]) -> np.ndarray:
    return np.array(" ".join(cells).replace(",", ".").replace("−", "-").split(), dtype=float)


def _check_marks(grid: Grid, columns: dict[str, list[str]], decimal: str | None) -> None:
    places = {
        mark: [(row, t) for t in columns for row, cell in enumerate(columns[t]) if mark in cell]
        for mark in ".,"
    }
    if decimal:
        for place in places[other := _OTHER_MARK[decimal]]:
            problem = f"does not fit the decimal mark {decimal!r}. Remove the {other!r}."
            raise grid.refusal(problem, *place)
        return
    for (row, title), place in zip(*places.values(), strict=False):
        problem = f"has a comma, but {columns[title][row]!r} on line {grid.lines[row]} has a point."
        raise grid.refusal(f"{problem} Use one decimal mark, and no thousands separators.", *place)
    mark = "," if places[","] else "."
    # Points group thousands only where commas are decimal, and semicolons are the sign of that.
    may_group = mark == "," or grid.separator == ";"
    if not (may_group and all(_may_be_grouped(columns[t][row]) for row, t in places[mark])):
        doubtful = {title for title in columns if _among_thousands(columns[title], mark)}
        places[mark] = [place for place in places[mark] if place[1] in doubtful]
    for place in places[mark]:
        problem = (
            f"is ambiguous: the {mark!r} could mark decimals or thousands. Save the file without"
        )
        problem += " thousands separators, or name the decimal mark with --decimal."
        raise grid.refusal(problem, *place)


def _among_thousands(cells: list[str], mark: str) -> bool:
    """Whether cells such as 2.013 stand among whole numbers that are far greater."""
    marked = [cell for cell in cells if mark in cell]
    whole = [int(cell) for cell in cells if cell.isdecimal() and int(cell)]
    if not (marked and whole and all(map(_may_be_grouped, marked))):
        return False
    return bool(np.median(whole) > 30 * np.median([int(c[:-4].lstrip("-+−")) for c in marked]))
