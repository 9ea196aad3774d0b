"""Runs spread over local threads, or over any `concurrent.futures.Executor`."""

import concurrent.futures as futures
import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from sbmlosc.base._checks import check_executor, worker_count
from sbmlosc.base._progress import in_order
from sbmlosc.base._work import charge, uncounted
from sbmlosc.stochastic._batch import TooMuchWork, run_batch, warm_up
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
        allowance: float = math.inf,
    ) -> list[T]:
        """`reduce` of each chunk of runs, applied where they were made. It must pickle.

        Only the first chunks come back if another like the last would pass the `allowance` of
        counted work, or one passes the job's `most_work`. They are taken and charged in order, so
        it does not matter which finish first.
        """
        done, stop = [0.0] * len(chunks), threading.Event()

        def report(position: int, runs: float) -> None:
            done[position] = runs
            if stop.is_set():
                raise futures.CancelledError

        with contextlib.ExitStack() as stack:
            local = self.executor is None
            pool = self.executor or futures.ThreadPoolExecutor(self.count)
            if local:
                # Compile here, where Ctrl-C is heard, and not once in each thread.
                uncounted(warm_up, job, len(chunks[0]))
                # The threads stop by themselves, but one may be compiling, and Ctrl-C must not wait.
                stack.callback(pool.shutdown, wait=False)
            stack.callback(stop.set)
            tasks = [
                pool.submit(_task, job, chunk, reduce, partial(report, position) if local else None)
                for position, chunk in enumerate(chunks)
            ]
            outcomes = in_order(tasks, "Simulating", [len(chunk) for chunk in chunks], done)
            results = []
            try:
                for result, work in stack.enter_context(contextlib.closing(outcomes)):
                    results.append(result)
                    charge(1e9 * work)
                    if (allowance := allowance - work) < work:
                        break
            except TooMuchWork:
                charge(1e9 * job.most_work)
            return results


def _task(
    job: Job, runs: range, reduce: Callable[[Batch], T], report: Callable[[float], None] | None
) -> tuple[T, float]:
    # An executor may run this in the caller's thread, and so under the caller's meter.
    batch = uncounted(run_batch, job, runs, report)
    return reduce(batch), float(batch.work.sum())


def chunked(runs: range, size: int) -> list[range]:
    return [runs[first : first + size] for first in range(0, len(runs), size)]
