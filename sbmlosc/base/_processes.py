"""Local processes, for work that is done in Python and so gains nothing from threads."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor


@contextlib.contextmanager
def local_processes(count: int) -> Iterator[Executor | None]:
    """A pool of forks, or None where that is not safe.

    A fork starts at once with all that is imported and compiled, and does not run the user's script
    again, as other ways to start a process do.
    """
    if count < 2 or sys.platform != "linux" or multiprocessing.current_process().daemon:
        yield None
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _follow_parent)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def _follow_parent() -> None:
    """End without a word at Ctrl-C, or when the parent does."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
