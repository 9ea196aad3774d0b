"""Everything that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """Base of every error that sbmlosc raises on purpose."""


class UsageError(Error, ValueError):
    """An argument is wrong: an unknown id, a bad number, options that conflict."""


class ReadError(Error):
    """A file is missing, damaged, or not what it should be."""


class UnsupportedError(Error):
    """The model uses something that sbmlosc, or this method, does not handle."""


class SolverError(Error):
    """A computation failed, or its result could not be trusted."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists some when none is near."""
    names = list(known)
    near = [other for other in names if other.lower() == name.lower()]
    near = near or difflib.get_close_matches(name, names, n=3, cutoff=0.5)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not names:
        return "There is none to choose from."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def unknown_id(name: object, known: Iterable[str], role: str = "id") -> UsageError:
    return UsageError(f"The model has no {role} {name!r}. {suggestion(str(name), known)}")
