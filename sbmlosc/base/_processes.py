"""Calls made in other processes, which start in the same way on every system.

Each is a new interpreter. So nothing is forked, the user's script is not run again, and the settings of
`multiprocessing` are left alone.
"""

import contextlib
import functools
import math
import os
import pickle
import queue
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, TypeVar

import psutil

from sbmlosc.base._errors import Error

T = TypeVar("T")

# The processes fill the cores by themselves.
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# What Python prints as it crashes. Exit statuses cannot tell a crash from a kill on every system.
_LAST_WORDS = re.compile(r"(?m)^(?:Fatal Python error|Windows fatal exception|\w+Error): .*")
_of_thread = threading.local()


class Lost(Error):
    """A process ended with no result. Its `kind` is "timed out", "out of memory", "crashed" or "killed"."""

    def __init__(self, kind: str, words: str = "") -> None:
        super().__init__(f"A worker process was lost ({kind}). {words}".strip())
        self.kind, self.words = kind, words


class Worker:
    """A process that makes one call at a time. It starts when needed, and ends when its parent does."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._process: Any = None
        self._stop = stop or threading.Event()

    def _start(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed in `end`)
        search_path = os.pathsep.join(filter(None, sys.path))
        self._process = psutil.Popen(
            [sys.executable, "-P", "-X", "faulthandler", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **_ONE_THREAD, "MPLBACKEND": "Agg", "PYTHONPATH": search_path},
            start_new_session=True,
        )
        self._replies = _listening(self._process.stdout, lambda: None)

    @property
    def megabytes(self) -> float:
        # On Windows the interpreter of an environment is a child of the process that was started.
        with contextlib.suppress(psutil.Error, AttributeError):
            family = [self._process, *(self._process.children() if os.name == "nt" else ())]
            return max(each.memory_info().rss for each in family) / 1e6
        return 0.0

    def call(self, work: Callable[[], T], seconds: float = math.inf, memory: float = math.inf) -> T:
        """`work` and what it returns or raises must pickle. At a limit the process is ended."""
        message, deadline = pickle.dumps(work), time.monotonic() + seconds
        if self._process is None:
            self._start()
        with contextlib.suppress(OSError):
            _send(message, self._process.stdin)
        while time.monotonic() < deadline and self.megabytes <= memory and not self._stop.is_set():
            try:
                reply = self._replies.get(timeout=0.05)
            except queue.Empty:
                continue
            if reply is None:
                words = self.end()
                raise Lost("crashed" if words else "killed", words)
            result, error = pickle.loads(reply)
            if error is not None:
                raise error
            return result
        kind = "out of memory" if self.megabytes > memory else "timed out"
        self.end()
        raise Lost(kind)

    def end(self) -> str:
        """Returns what the process said, if it had crashed."""
        process, self._process = self._process, None
        if process is None:
            return ""
        with contextlib.suppress(psutil.Error, OSError), process.stdin:
            process.kill()
        process.wait()
        with self._log as log:
            log.seek(0)
            return " ".join(_LAST_WORDS.findall(log.read().decode(errors="replace"))[-1:]).strip()


class Pool(ThreadPoolExecutor):
    """Threads that each have a worker. Leaving the pool ends those, with whatever they are doing."""

    def __init__(self, count: int) -> None:
        self._stop, self._workers = threading.Event(), list[Worker]()
        super().__init__(count, initializer=lambda: self._workers.append(own_worker(self._stop)))

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.end()


class Processes(Pool):
    """An executor that makes each call in one of those workers."""

    def submit(self, work: Callable[..., T], /, *args: Any, **options: Any) -> Future[T]:
        return super().submit(lambda: own_worker().call(functools.partial(work, *args, **options)))


def own_worker(stop: threading.Event | None = None) -> Worker:
    """This thread's, so that the imports are paid for once, also on an executor of the user's."""
    return vars(_of_thread).setdefault("worker", Worker(stop))


def _send(message: bytes, stream: IO[bytes]) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _listening(stream: IO[bytes], at_end: Callable[[], None]) -> queue.SimpleQueue[bytes | None]:
    """Each message from the stream, and then None."""
    messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
        at_end()
        messages.put(None)

    threading.Thread(target=listen, daemon=True).start()
    return messages


def _serve() -> None:
    # Whatever a library prints must not get among the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # Once the parent is gone, nobody wants the result.
    calls = _listening(os.fdopen(os.dup(sys.stdin.fileno()), "rb"), lambda: os._exit(0))
    while message := calls.get():
        try:
            reply = pickle.dumps((pickle.loads(message)(), None))
        except Exception as error:
            reply = pickle.dumps((None, error))
        _send(reply, replies)


if __name__ == "__main__":
    _serve()
