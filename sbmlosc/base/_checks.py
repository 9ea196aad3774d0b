"""Checks on the numbers and options that users pass, and on the libraries that only some calls need."""

import contextlib
import importlib
import math
import operator
import os
import secrets
from collections.abc import Collection, Iterable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from sbmlosc.base._errors import UsageError, suggestion

if TYPE_CHECKING:
    import numpy as np

CGROUP = Path("/sys/fs/cgroup")


def require(name: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise UsageError(
            f"This needs {name}. Install it with: pip install '{package or name}'"
        ) from None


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
        percent = float(value) if 1 < float(value) < 100 else 50
        raise UsageError(
            f"{name} must be between 0 and 1, so {percent / 100:g} for {percent:g} %; got {value!r}."
        )
    return float(value)


def as_count(value: Any, name: str, least: int = 1) -> int:
    try:
        is_whole = isinstance(value, float) and value.is_integer()
        count = int(value) if is_whole else operator.index(value)
    except TypeError:
        count = least - 1
    if count < least or isinstance(value, bool):
        raise UsageError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return count


def check_choice(name: Any, known: Collection[str], kind: str) -> None:
    if not isinstance(name, str) or name not in known:
        raise UsageError(f"There is no {kind} {name!r}. {suggestion(str(name), known)}")


def as_numbers(values: Any, what: str) -> "np.ndarray":
    import numpy as np

    if values is not None:
        with contextlib.suppress(TypeError, ValueError):
            return np.asarray(values, dtype=float)
    raise UsageError(f"{what} must be numbers; got {values!r:.80}.")


def as_ids(ids: Any) -> tuple[str, ...]:
    """One id or several, each once."""
    names = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    if not all(isinstance(name, str) for name in names):
        raise UsageError(f"Expected an id, or a list of ids; got {ids!r:.80}.")
    return tuple(dict.fromkeys(map(str, names)))


def as_path(value: Any, what: str) -> Path:
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise UsageError(f"{what} must be a path; got {type(value).__name__}.")
    return Path(os.path.expanduser(os.fsdecode(value)))  # noqa: PTH111


def as_seed(seed: int | None) -> int:
    return secrets.randbelow(2**32) if seed is None else as_count(seed, "The seed", 0)


def worker_count(workers: int | None) -> int:
    """The number given, or else the cores that this process may use."""
    if workers is not None:
        return as_count(workers, "workers")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A container's quota, in either version of Linux's control groups. None is "max", or -1.
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((CGROUP / n).read_text() for n in names).split())
            cores = min(cores or 1, math.ceil(quota / period)) if quota > 0 else cores
    return cores or 1


def check_executor(executor: object) -> None:
    if executor is not None and (
        not hasattr(executor, "submit") or hasattr(executor, "get_executor")
    ):
        raise UsageError(
            "executor must be a concurrent.futures.Executor; for a Dask client, give "
            f"client.get_executor(). Got {type(executor).__name__}."
        )
