"""Everything that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """The base of every error that sbmlosc raises on purpose.

    Examples
    --------
    >>> import sbmlosc
    >>> issubclass(sbmlosc.ReadError, sbmlosc.Error)
    True
    """


class UsageError(Error, ValueError):
    """An argument is wrong: an unknown id, a bad number, or options that conflict.

    It is also a `ValueError`.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.load("decay").with_values({"K": 2})
    Traceback (most recent call last):
    sbmlosc.base._errors.UsageError: The model has no id 'K'. Did you mean 'k'?
    """


class ReadError(Error):
    """A file is missing, damaged, or not what it should be.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.load("missing.xml")
    Traceback (most recent call last):
    sbmlosc.base._errors.ReadError: There is no file missing.xml.
    """


class UnsupportedError(Error):
    """The model uses something that sbmlosc, or this method, does not handle.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.extinction("sis", "I", level=50, method="sampled")
    Traceback (most recent call last):
    sbmlosc.base._errors.UnsupportedError: Passage to a level above the start cannot be sampled.
    """


class SolverError(Error):
    """A computation failed, or its result could not be trusted.

    Examples
    --------
    >>> import sbmlosc
    >>> model = sbmlosc.load("sis").with_values({"N": 100_000})
    >>> model.master_equation().extinction_time("I")
    Traceback (most recent call last):
    sbmlosc.base._errors.SolverError: The mean time ... too large for a float...
    """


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
