"""An experiment repeated on a model, drawn from its likelihood in place of simulated runs."""

from collections.abc import Sequence

import numpy as np

from sbmlosc.base._errors import Error
from sbmlosc.codegen._system import System
from sbmlosc.fitting._findings import Findings
from sbmlosc.fitting._problem import posed
from sbmlosc.measured.likelihood._pool import Series
from sbmlosc.measured.reading._recordings import Recordings
from sbmlosc.sampling._plan import Request

_BUDGET = 3.0
_DOUBTS = {"misfit", "low-counts", "short-runs", "sparse-readings", "delay-unresolved"}


def drawn_repeats(
    system: System, name: str, runs: Sequence[Series], count: int, seed: int
) -> tuple[list[list[np.ndarray]], float] | None:
    """And the fitted error. None unless the model describes the data with a gain and an offset."""
    times, values = zip(*((each.times, each.values[:, None]) for each in runs), strict=True)
    data = Recordings((name,), tuple(map(str, range(len(runs)))), times, values)
    if system.network.events or system.network.reads_time:
        return None
    try:
        problem = posed(system, data, {}, {name: name}, "settled", "arbitrary", None)
        found = Findings(problem, Request(seed=seed, budget=_BUDGET))
    except Error:
        return None
    # Where error explains most of the scatter, any model describes the data.
    is_blurred = found.best[-1] > problem.columns[0].spread / 2
    if is_blurred or _DOUBTS & {note.code for note in found.notes}:
        return None
    ends = np.cumsum([*map(len, times)])[:-1]
    repeats = [np.split(each, ends) for each in found.experiment.repeats(found.best, count, seed)]
    return (repeats, float(found.best[-1])) if len(repeats) == count else None
