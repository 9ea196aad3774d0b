"""One model's analysis in a worker process, under a time and a memory limit. An executor runs this."""

import importlib
import tempfile
import time
import traceback
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sbmlosc
from sbmlosc.base._processes import Lost, own_worker

# A worker that holds this share of the memory limit is replaced, so that no model pays for the last.
_MOST_KEPT = 0.25


class Order(NamedTuple):
    """The model and its `parts` in other files travel with it, so that a worker needs no shared disk."""

    name: str
    content: bytes
    parts: dict[str, bytes]
    options: dict[str, Any]
    seconds: float
    megabytes: float


class Examination(NamedTuple):
    """How an order ended, and the files of its report if it has one."""

    status: str
    reason: str | None
    seconds: float = 0.0
    files: Mapping[str, bytes] = {}
    # It says nothing of the model, as when a user or a system that is short of memory kills it.
    try_again: bool = False


def examine(order: Order) -> Examination:
    outcome = _attempt(order)
    return _attempt(order) if outcome.try_again else outcome


def _attempt(order: Order) -> Examination:
    worker, started = own_worker(), time.monotonic()
    if worker.megabytes > _MOST_KEPT * order.megabytes:
        worker.end()
    with tempfile.TemporaryDirectory(prefix="sbmlosc-") as scratch:
        try:
            worker.call(_import_all)
            started = time.monotonic()
            outcome = worker.call(partial(_analyse, order, Path(scratch)), *order[-2:])
        except Lost as lost:
            reason = {
                "timed out": f"was stopped at the time limit of {order.seconds:g} s.",
                "out of memory": f"was stopped at the memory limit of {order.megabytes:g} MB.",
                "killed": "was killed from outside. It is tried again next time.",
                "crashed": f"ended without a result. {lost.words}",
            }[lost.kind]
            status, is_killed = lost.kind.replace("killed", "crashed"), lost.kind == "killed"
            outcome = Examination(status, f"The analysis {reason}", try_again=is_killed)
    return outcome._replace(seconds=time.monotonic() - started)


def _import_all() -> None:
    """Before the time limit starts to count."""
    for name in ("api._model", "sbml._import", "analyses._analysis", "analyses._report"):
        importlib.import_module(f"sbmlosc.{name}")


def _analyse(order: Order, folder: Path) -> Examination:
    path, options = folder / "model" / order.name, dict(order.options)
    for name, content in {**order.parts, order.name: order.content}.items():
        (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
        (path.parent / name).write_bytes(content)
    try:
        model, size = sbmlosc.load(path, **options.pop("reading")), options.pop("size")
        model = model if size is None else model.with_size(size)
        report = sbmlosc.analyse(model, workers=1, **options).write(folder / "report")
    except sbmlosc.Error as error:
        return Examination("refused", str(error))
    except MemoryError:
        return Examination("out of memory", "The analysis ran out of memory.")
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return Examination("crashed", f"A fault in sbmlosc: {error!r} in {where}.")
    files = {each.name: each.read_bytes() for each in report.parent.iterdir()}
    return Examination("analysed", None, files=files)
