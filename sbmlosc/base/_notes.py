"""Notes: the assumptions and limits that travel with a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """Something the reader of a result should know.

    `code` is stable and meant for programs. `message` says what was done and what follows from it.
    """

    code: str
    message: str
    element: str | None = None
    remedy: str | None = None

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}" if self.remedy else self.message


def merged(*groups: Iterable[Note]) -> tuple[Note, ...]:
    """The notes of all groups, in order, each once."""
    return tuple(dict.fromkeys(note for group in groups for note in group))


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a sentence, cut short when there are many."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
