"""Long work, here or in other processes, with a progress bar on standard error for a person who watches."""

import concurrent.futures as futures
import threading
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from sbmlosc.base._work import check_timeout

T = TypeVar("T")


class _Bar(tqdm):
    """tqdm's own would start a thread, and a lock that fixes how `multiprocessing` starts processes."""

    monitor_interval, _lock = 0, threading.RLock()


def progress_bar(label: str, total: float) -> Any:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return _Bar(
        desc=label, total=total, bar_format=layout, delay=1, miniters=0, leave=False, disable=None
    )


def in_order(
    tasks: Sequence["futures.Future[T]"],
    label: str,
    sizes: Sequence[float],
    partly_done: Sequence[float],
) -> Generator[T, None, None]:
    """Each result or error in turn, with a progress bar. Closing it cancels what has not begun."""
    try:
        with progress_bar(label, sum(sizes)) as bar:
            for task in tasks:
                while futures.wait([task], 0.1).not_done:
                    check_timeout()
                    shares = zip(tasks, sizes, partly_done, strict=True)
                    done = sum(size if each.done() else part for each, size, part in shares)
                    bar.update(min(done, sum(sizes)) - bar.n)
                yield task.result()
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
        tasks = [executor.submit(work, *job) for job in jobs]
        return list(in_order(tasks, label, [1] * len(tasks), [0] * len(tasks)))
    results = []
    with progress_bar(label, len(jobs)) as bar:
        for job in jobs:
            results.append(work(*job))
            bar.update()
            check_timeout()
    return results
