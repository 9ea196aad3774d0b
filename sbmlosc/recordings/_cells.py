"""Numbers from the cells of a table, with one decimal mark for the whole file."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sbmlosc.base._errors import ReadError

# Stricter than float(), which also takes "1_000", "nan" and "infinity".
_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+−]?[0-9]+)?")
_GROUPED = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")

Columns = Mapping[str, Sequence[str]]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_numbers(
    columns: Columns, lines: list[int], name: str, separator: str, decimal: str | None
) -> dict[str, np.ndarray]:
    def refusal(title: str, row: int, problem: str) -> ReadError:
        cell = columns[title][row]
        return ReadError(f"{name}, line {lines[row]}, column {title!r}: {cell[:40]!r} {problem}")

    for title, cells in columns.items():
        if not all(map(_NUMBER.fullmatch, cells)):
            raise refusal(
                title,
                next(row for row, cell in enumerate(cells) if not is_number(cell)),
                "is not a number. Expected digits with no unit or thousands separator; "
                "correct the cell, or remove its row or column.",
            )

    first = {mark: place for mark in ".," if (place := next(_places(columns, mark), None))}
    if decimal is None and len(first) == 2:
        title, row = first["."]
        raise refusal(
            *first[","],
            f"has a comma, but {columns[title][row]!r} on line {lines[row]} has a point. "
            "Use one decimal mark, and no thousands separators.",
        )
    for mark, place in first.items():
        if decimal not in (None, mark):
            raise refusal(
                *place, f"does not fit the decimal mark {decimal!r}. Remove the {mark!r}."
            )
        # Points group thousands only where commas are decimal, and semicolons are the sign of that.
        may_group = decimal is None and (mark == "," or separator == ";")
        marked = (columns[title][row] for title, row in _places(columns, mark))
        if may_group and all(map(_GROUPED.fullmatch, marked)):
            raise refusal(
                *place,
                f"is ambiguous: the {mark!r} could mark decimals or thousands. Save the file "
                "without thousands separators, or with other than three decimals.",
            )

    numbers = {}
    for title, cells in columns.items():
        plain = " ".join(cells).replace(",", ".").replace("−", "-")
        numbers[title] = np.array(plain.split(), dtype=float)
        for row in np.flatnonzero(np.isinf(numbers[title]))[:1]:
            raise refusal(title, int(row), "is too large for a floating-point number. Correct it.")
    return numbers


def _places(columns: Columns, mark: str) -> Iterator[tuple[str, int]]:
    for title, cells in columns.items():
        yield from ((title, row) for row, cell in enumerate(cells) if mark in cell)
