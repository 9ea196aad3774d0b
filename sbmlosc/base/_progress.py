"""Waiting for long work, with a progress bar on standard error for a person who watches."""

import concurrent.futures as futures
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from sbmlosc.base._errors import Error

T = TypeVar("T")


class OutOfTime(Error):
    """The deadline passed before the runs were done."""


def progress_bar(label: str, total: float) -> Any:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(desc=label, total=total, bar_format=layout, delay=1.0, leave=False, disable=None)


def gather(
    tasks: Sequence["futures.Future[T]"],
    label: str,
    deadline: float = math.inf,
    sizes: Sequence[float] | None = None,
    partly_done: Sequence[float] | None = None,
) -> list[T]:
    """The results in order, with a progress bar. Any error, or Ctrl-C, cancels what has not begun."""
    sizes, partly_done = sizes or [1.0] * len(tasks), partly_done or [0.0] * len(tasks)
    try:
        with progress_bar(label, sum(sizes)) as bar:
            waiting = set(tasks)
            while waiting:
                finished, waiting = futures.wait(waiting, 0.1, futures.FIRST_EXCEPTION)
                for task in finished:
                    task.result()
                if waiting and time.monotonic() > deadline:
                    raise OutOfTime
                shares = zip(tasks, sizes, partly_done, strict=True)
                bar.update(
                    sum(size if task.done() else min(part, size) for task, size, part in shares)
                    - bar.n
                )
        return [task.result() for task in tasks]
    finally:
        for task in tasks:
            task.cancel()


def each_of(
    work: Callable[..., T],
    jobs: Sequence[Sequence[Any]],
    label: str,
    executor: futures.Executor | None,
) -> list[T]:
    """`work` with the arguments of each job, here or on the executor, with a progress bar."""
    if executor is not None:
        return gather([executor.submit(work, *job) for job in jobs], label)
    results = []
    with progress_bar(label, len(jobs)) as bar:
        for job in jobs:
            results.append(work(*job))
            bar.update()
    return results
