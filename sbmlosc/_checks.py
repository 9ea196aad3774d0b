"""Checks on the numbers and options that users pass."""

import math
import operator
import os
import secrets
from typing import Any

from sbmlosc._errors import UsageError


def as_number(value: Any, what: str) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise UsageError(f"{what} must be a finite number; got {value!r}.")
    return result


def as_positive(value: Any, what: str) -> float:
    if as_number(value, what) <= 0:
        raise UsageError(f"{what} must be positive; got {value!r}.")
    return float(value)


def as_share(value: Any, name: str) -> float:
    if not 0 < as_number(value, name) < 1:
        raise UsageError(f"{name} must be between 0 and 1, so 0.05 for 5 %; got {value!r}.")
    return float(value)


def as_count(value: Any, name: str, least: int = 1) -> int:
    try:
        count = (
            int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        )
    except TypeError:
        count = least - 1
    if count < least or isinstance(value, bool):
        raise UsageError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return count


def as_seed(seed: int | None) -> int:
    return secrets.randbelow(2**32) if seed is None else as_count(seed, "The seed", 0)


def worker_count(workers: int | None) -> int:
    """The number given, or else the cores that this process may use."""
    if workers is not None:
        return as_count(workers, "workers")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_executor(executor: object) -> None:
    if executor is not None and (
        not hasattr(executor, "submit") or hasattr(executor, "get_executor")
    ):
        raise UsageError(
            "executor must be a concurrent.futures.Executor; for a Dask client, give "
            f"client.get_executor(). Got {type(executor).__name__}."
        )
