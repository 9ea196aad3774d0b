"""Runs spread over local threads, or over any `concurrent.futures.Executor`."""

import concurrent.futures as futures
import contextlib
import math
import operator
import os
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sbmlosc._errors import Error, UsageError
from sbmlosc._progress import progress_bar
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._job import Batch, Job
from sbmlosc.stochastic._methods import ENGINES

T = TypeVar("T")


class OutOfTime(Error):
    """The deadline passed before the runs were done."""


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


@dataclass(frozen=True)
class Workforce:
    """Where the work is done. It never changes a result."""

    workers: int | None = None
    executor: futures.Executor | None = None

    @property
    def size(self) -> int:
        if self.workers is not None:
            return as_count(self.workers, "workers")
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )

    def run(
        self,
        job: Job,
        chunks: Sequence[range],
        reduce: Callable[[Batch], T],
        deadline: float = math.inf,
    ) -> list[T]:
        """`reduce` of each chunk of runs, applied where they were made. It must pickle."""
        done = [0.0] * len(chunks)
        stop = threading.Event()

        def reporter(position: int) -> Callable[[float], None]:
            def report(runs: float) -> None:
                done[position] = runs
                if stop.is_set():
                    raise OutOfTime

            return report

        with contextlib.ExitStack() as stack:
            local = self.executor is None
            if local:
                # Compile here, where Ctrl-C is heard, and not once in each thread.
                ENGINES[job.method](job, len(chunks[0]))
            pool = self.executor or stack.enter_context(futures.ThreadPoolExecutor(self.size))
            stack.callback(stop.set)
            tasks = [
                pool.submit(_task, job, chunk, reduce, reporter(position) if local else None)
                for position, chunk in enumerate(chunks)
            ]
            return gather(tasks, "Simulating", deadline, [len(chunk) for chunk in chunks], done)


def _task(
    job: Job, runs: range, reduce: Callable[[Batch], T], report: Callable[[float], None] | None
) -> T:
    return reduce(run_batch(job, runs, report))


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


def chunked(runs: range, size: int) -> list[range]:
    return [runs[first : first + size] for first in range(0, len(runs), size)]
