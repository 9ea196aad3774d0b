"""What the user has said about a table, and the table as it is being read."""

from collections.abc import Sequence
from dataclasses import dataclass

from sbmlosc.base._errors import ReadError
from sbmlosc.base._notes import Note


@dataclass(frozen=True)
class Layout:
    """None leaves a choice to the reader. `needed` columns are species whatever they look like."""

    time_column: str | None = None
    run_column: str | None = None
    time_step: float | None = None
    columns: Sequence[str] | None = None
    cells: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    needed: Sequence[str] = ()


class Grid:
    """The text of each column by its title. `lines` numbers the rows, and `header` the titles' row."""

    def __init__(self, name: str = "your data") -> None:
        self.name, self.separator, self.header = name, "\t", 0
        self.lines, self.notes = list[int](), list[Note]()
        self.columns, self.units = dict[str, Sequence[str]](), dict[str, str]()
        # The title as written, of each column that shares it and has therefore been numbered.
        self.replicates: dict[str, str] = {}
        # Whether each column was a row of the file.
        self.turned = False

    def tell(self, note: Note) -> None:
        self.notes.append(note)

    def refusal(self, problem: str, row: int | None = None, title: str | None = None) -> ReadError:
        """Of the header, of a row, or of one cell."""
        line = self.header if row is None else self.lines[row]
        cell = f", column {title!r}: {self.columns[title][row or 0][:40]!r}" if title else ":"
        return ReadError(f"{self.name}, line {line}{cell} {problem}")
