"""Which of many models oscillate, and which only because of noise?"""

import concurrent.futures as futures
import contextlib
import hashlib
import json
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sbmlosc.base._checks import as_path, as_positive, check_executor, require, worker_count
from sbmlosc.base._errors import Error
from sbmlosc.base._processes import Pool
from sbmlosc.base._progress import progress_bar
from sbmlosc.base._result import Result, text_table
from sbmlosc.base._work import check_timeout, within_timeout
from sbmlosc.model._size import parse_size
from sbmlosc.sbml._comp import external_parts
from sbmlosc.sbml.sources._fetch import fetch
from sbmlosc.surveys._isolation import Examination, Order, examine
from sbmlosc.surveys._sources import Entry, Location, RowNames, expand
from sbmlosc.surveys._store import Row, Store, columns, totals

# Orders hold whole files, so an executor is not handed all of them at once.
_MOST_IN_FLIGHT = 256
_INDEX_EVERY_SECONDS = 10.0
_Orders = Iterator[tuple[Entry, Order]]


class Survey(Result):
    """The verdicts on many models, from `survey`.

    Attributes
    ----------
    rows : list of dict
        A row of survey.csv for each model in the folder, earlier ones included.
    totals : dict of str to int
        The number of models with each verdict, or with each status if they have no verdict.
    folder : pathlib.Path
        Where the table, index.html and the reports are.
    seed : int
        The seed that repeats the runs.
    notes : tuple
        Empty, since each model's notes are in its own report.

    Examples
    --------
    >>> import sbmlosc
    >>> survey = sbmlosc.survey("decay", out="survey", theory_only=True)
    >>> survey.totals["none"]
    1
    """

    def __init__(self, folder: Path, rows: list[Row], seed: int, analysed: int) -> None:
        self.folder, self.rows, self.seed, self.totals = folder, rows, seed, totals(rows)
        self._analysed = analysed

    def to_pandas(self) -> Any:
        """Return the rows as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns of survey.csv, indexed by model.

        Examples
        --------
        >>> survey = sbmlosc.survey("decay", out="survey", theory_only=True)
        >>> survey.to_pandas().loc["decay", "status"]
        'analysed'
        """
        return require("pandas").DataFrame(self.rows, columns=columns()).set_index("model")

    def _summary(self) -> str:
        title = (
            f"Survey of {len(self.rows)} models ({self._analysed} now, the rest earlier), seed "
            f"{self.seed}"
        )
        return f"{title}\n{text_table(self.totals.items())}\nIndex: {self.folder / 'index.html'}"


def survey(
    sources: Location | Iterable[Location],
    *,
    out: Location,
    theory_only: bool = False,
    budget: float = 60.0,
    timeout: float | None = None,
    time_limit: float | None = None,
    memory_limit: float = 4000.0,
    size: float | str | None = None,
    seed: int | None = None,
    infer_reactions: bool = False,
    falling_factorials: bool = False,
    all_reversible: bool = False,
    workers: int | None = None,
    executor: futures.Executor | None = None,
) -> Survey:
    """Analyse many models, in separate processes, so that a crash costs only that model.

    Calling again resumes the survey, and redoes any model whose files or options changed, or whose
    row is from an older version.

    Parameters
    ----------
    sources : str, path or list of them
        Files, folders, BioModels ids and names of examples. Folders are searched in depth.
    out : str or path
        The folder that gets survey.csv, index.html and a report for each model.
    theory_only : bool, default False
        Make no random runs.
    budget : float, default 60
        The seconds of counted work for each model.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. The rows so far are kept.
    time_limit : float, optional
        The seconds after which a model is stopped. The default is 120 more than twice the budget.
    memory_limit : float, default 4000
        The megabytes that each model may use.
    size : float or str, optional
        One size for all models, as in `Model.with_size`. By default each has its own.
    seed : int, optional
        Fixes the random runs. By default a folder keeps the seed that it was started with.
    infer_reactions, falling_factorials, all_reversible : bool, default False
        How to read the models, as in `load`.
    workers : int, optional
        The number of models analysed at once. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Does the work elsewhere, such as on a cluster.

    Returns
    -------
    Survey
        The `rows`, one for each model, and their `totals` by verdict.

    Examples
    --------
    >>> import sbmlosc
    >>> survey = sbmlosc.survey("decay", out="survey", theory_only=True)
    >>> survey.rows[0]["verdict"]
    'none'
    """
    budget = as_positive(budget, "The budget")
    megabytes = as_positive(memory_limit, "The memory limit")
    seconds = 120 + 2 * budget if time_limit is None else as_positive(time_limit, "The time limit")
    if size is not None:
        parse_size(size)
    check_executor(executor)
    threads = worker_count(workers)
    found = expand(sources)
    store = Store(as_path(out, "out"), seed)
    reading = {
        "infer_reactions": infer_reactions,
        "falling_factorials": falling_factorials,
        "all_reversible": all_reversible,
    }
    asked = {"theory_only": theory_only, "budget": budget, "size": size}
    options = {**asked, "seed": store.seed, "reading": reading}
    template = Order("", b"", {}, options, seconds, megabytes)
    with contextlib.ExitStack() as stack:
        stack.enter_context(within_timeout(timeout))
        stack.callback(store.write_index)
        pool = executor or stack.enter_context(Pool(threads))
        bar = stack.enter_context(progress_bar("Surveying", len(found)))
        analysed = _run(_orders(found, store, template, bar), store, pool, bar)
    return Survey(store.folder, store.rows(), store.seed, analysed)


def _orders(found: list[str], store: Store, template: Order, bar: Any) -> _Orders:
    """For the models that are not yet done."""
    names = RowNames(store.entries(), found)
    for source in found:
        try:
            path = Path(source) if Path(source).is_absolute() else fetch(source)
            content = path.read_bytes()
        except (Error, OSError) as error:
            if not store.has_report(model := names.claim(source, None)):
                store.save(Entry(model, source), Examination("not read", str(error)))
            bar.update()
            continue
        sha256 = hashlib.sha256(content).hexdigest()
        parts = external_parts(content, path)
        digests = [hashlib.sha256(each).hexdigest() for each in parts.values()]
        settings = json.dumps([sha256, *template[3:], *digests], sort_keys=True)
        key = hashlib.sha256(settings.encode()).hexdigest()
        entry = Entry(names.claim(source, sha256), source, key, sha256)
        if store.reuse(entry):
            bar.update()
        else:
            yield entry, template._replace(name=path.name, content=content, parts=parts)


def _run(orders: _Orders, store: Store, pool: futures.Executor, bar: Any) -> int:
    running: dict[futures.Future[Examination], Entry] = {}
    count, next_index = 0, time.monotonic() + _INDEX_EVERY_SECONDS
    try:
        while True:
            if len(running) < _MOST_IN_FLIGHT and (following := next(orders, None)):
                running[pool.submit(examine, following[1])] = following[0]
                patience = 0.0
            elif running:
                patience = 0.2
            else:
                return count
            for task in futures.wait(running, patience, futures.FIRST_COMPLETED).done:
                if (failure := task.exception()) is None:
                    outcome = task.result()
                else:
                    reason = f"The executor failed: {failure!r}"
                    outcome = Examination("crashed", reason, try_again=True)
                store.save(running.pop(task), outcome)
                count += 1
                bar.update()
            check_timeout()
            if (started := time.monotonic()) > next_index:
                store.write_index()
                # The index grows with the survey, and may take only a small share of its time.
                next_index = started + max(_INDEX_EVERY_SECONDS, 30 * (time.monotonic() - started))
    finally:
        for task in running:
            task.cancel()
