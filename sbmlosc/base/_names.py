"""The names that a file gives beside its ids: how they are shown, and looked up."""

import collections
import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from sbmlosc.base._errors import UsageError

# As tools make them up: mw3f2a_9c1, species_12, _J0.
_MADE_UP = re.compile(r"\w*\d\w*\d\w*\d\w*|(?:species|parameter|reaction|compartment)_\d+|_J\d+")
_NUMBERED = re.compile(r"(?i)_*(?:reaction|rxn|re|[jrv])[_ ]?\d+[a-z]?")
_LONGEST_ID = 14


class Names:
    def __init__(
        self,
        by_id: Mapping[str, str],
        schemes: Callable[[], Mapping[str, str]] = dict,
        time: str | None = None,
    ) -> None:
        """`schemes` gives each reaction's equation, and `time` is the unit of time."""
        self._schemes, self.time = functools.cache(schemes), time
        self._by_id = {key: " ".join(name.split()) or key for key, name in by_id.items()}
        self._owners = collections.defaultdict(list)
        for key, name in self._by_id.items():
            self._owners[name].append(key)

    def id_of(self, text: Any) -> Any:
        """An id comes before a name. What is neither is left for the caller to refuse."""
        if not isinstance(text, str) or text in self._by_id:
            return text
        owners = self._owners.get(" ".join(text.split()), [text])
        if len(owners) > 1:
            raise UsageError(
                f"{text!r} is the name of {', '.join(owners[:8])}. Give one of those ids."
            )
        return owners[0]

    def ids_in(self, value: Any) -> Any:
        """Of a name, of the keys of a dict, or of the items of a list, however deep."""
        if isinstance(value, Mapping):
            return {self.id_of(key): item for key, item in value.items()}
        if isinstance(value, list | tuple):
            return tuple(map(self.ids_in, value))
        return self.id_of(value)

    def brief(self, key: str) -> str:
        """The id, unless it says nothing and the name can take its place."""
        name = self._by_id.get(key, key)
        is_opaque = _MADE_UP.fullmatch(key) or len(key) > max(_LONGEST_ID, len(name))
        is_unique = self._owners.get(name) == [key] and name not in self._by_id
        return name if is_opaque and is_unique else key

    def full(self, key: str) -> str:
        """With both the name and the id, where each adds something."""
        name = self._by_id.get(key, key)
        if (_NUMBERED.fullmatch(name) or _MADE_UP.fullmatch(name)) and key in self._schemes():
            return f"{self._schemes()[key]} ({key})"
        if self.brief(key) == name or _letters(name) == _letters(key):
            return self.brief(key)
        return name if f"({key})" in name else f"{name} ({key})"

    def in_text(self, text: str) -> str:
        return _MADE_UP.sub(lambda word: self.brief(word[0]), text)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


NO_NAMES = Names({})
_in_use = ContextVar("names", default=NO_NAMES)


@contextlib.contextmanager
def showing(names: Names) -> Iterator[None]:
    """While a result is printed or drawn, its tables and legends show these names."""
    token = _in_use.set(names)
    try:
        yield
    finally:
        _in_use.reset(token)


def with_unit(label: str) -> str:
    """With the model's unit in place of {time}."""
    return label.replace("{time}", _in_use.get().time or "time unit")


def with_name(key: str) -> str:
    return _in_use.get().full(key)
