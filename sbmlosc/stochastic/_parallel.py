"""Runs spread over local threads, or over any `concurrent.futures.Executor`."""

import concurrent.futures as futures
import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from sbmlosc.base._checks import check_executor, worker_count
from sbmlosc.base._progress import OutOfTime, gather
from sbmlosc.odes._deadline import working_time
from sbmlosc.stochastic._batch import run_batch, warm_up
from sbmlosc.stochastic._job import Batch, Job

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    """Where the work is done. It never changes a result."""

    threads: int | None = None
    executor: futures.Executor | None = None

    def __post_init__(self) -> None:
        worker_count(self.threads)
        check_executor(self.executor)

    @property
    def count(self) -> int:
        return worker_count(self.threads)

    def run(
        self,
        job: Job,
        chunks: Sequence[range],
        reduce: Callable[[Batch], T],
        seconds: Callable[[], float] = lambda: math.inf,
        is_hopeless: Callable[[float, float], bool] = lambda spent, done: False,
    ) -> list[T]:
        """`reduce` of each chunk of runs, applied where they were made. It must pickle.

        `seconds` says how long they may take, once the code is compiled. After that, only the first
        chunks that are done come back. `is_hopeless` can end them sooner, given the share of that
        time which is spent, and the share of the first chunk which is done.
        """
        done = [0.0] * len(chunks)
        stop = threading.Event()

        def reporter(position: int) -> Callable[[float], None]:
            def report(runs: float) -> None:
                done[position] = runs
                spent = (working_time() - started) / limit
                if stop.is_set() or (not position and is_hopeless(spent, runs / len(chunks[0]))):
                    raise OutOfTime

            return report

        with contextlib.ExitStack() as stack:
            local = self.executor is None
            if local:
                # Compile here, where Ctrl-C is heard, and not once in each thread.
                warm_up(job, len(chunks[0]))
            started, limit = working_time(), max(seconds(), 1e-3)
            pool = self.executor or futures.ThreadPoolExecutor(self.count)
            if local:
                # The threads stop by themselves, but one may be compiling, and Ctrl-C must not wait.
                stack.callback(pool.shutdown, wait=False)
            stack.callback(stop.set)
            tasks = [
                pool.submit(_task, job, chunk, reduce, reporter(position) if local else None)
                for position, chunk in enumerate(chunks)
            ]
            sizes = [len(chunk) for chunk in chunks]
            with contextlib.suppress(OutOfTime):
                gather(tasks, "Simulating", time.monotonic() + limit, sizes, done)
            return [task.result() for task in itertools.takewhile(_has_result, tasks)]


def _has_result(task: "futures.Future[T]") -> bool:
    return task.done() and not task.cancelled() and not isinstance(task.exception(), OutOfTime)


def _task(
    job: Job, runs: range, reduce: Callable[[Batch], T], report: Callable[[float], None] | None
) -> T:
    return reduce(run_batch(job, runs, report))


def chunked(runs: range, size: int) -> list[range]:
    return [runs[first : first + size] for first in range(0, len(runs), size)]
