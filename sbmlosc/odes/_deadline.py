"""A limit on the time that searches may take. Past it they end early, as if out of steps."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from sbmlosc.codegen._kernels import compiling_seconds


def working_time() -> float:
    """A clock that stands still while code is compiled."""
    return time.monotonic() - compiling_seconds()


@dataclass
class Deadline:
    seconds: float = math.inf
    started: float = field(default_factory=working_time)
    # Whether it has cut anything short.
    was_met: bool = False


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextlib.contextmanager
def within(seconds: float) -> Iterator[Deadline]:
    token = _current.set(deadline := Deadline(seconds))
    try:
        yield deadline
    finally:
        _current.reset(token)


def must_stop() -> bool:
    """Ask only where the work will stop if the answer is yes."""
    deadline = _current.get()
    if deadline is None or working_time() < deadline.started + deadline.seconds:
        return False
    deadline.was_met = True
    return True
