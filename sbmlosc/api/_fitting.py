"""The public call that fits a model to recordings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import sbmlosc
from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.base._checks import as_ids, as_path, as_positive
from sbmlosc.base._errors import UsageError
from sbmlosc.base._work import within_timeout

if TYPE_CHECKING:
    from sbmlosc.fitting._result import Fit


def fit(
    model: ModelLike,
    data: Any = None,
    *,
    parameters: str | Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    observed: str | Mapping[str, str] | None = None,
    times: Any = None,
    start: str | None = None,
    units: str = "model",
    error: float | str | Mapping[str, float | str] | None = None,
    time_column: str | None = None,
    time_step: float | None = None,
    run_column: str | None = None,
    columns: str | Sequence[str] | None = None,
    cells: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit parameters and the size to recordings, by a likelihood that counts the model's own noise.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes. Its values are where the search begins. Or the
        .yaml file of a PEtab problem, which brings its own data and parameters.
    data : str, path, pandas.DataFrame or dict
        Anything that `analyse_trajectories` takes, in the model's unit of time.
    parameters : list of str, or dict, optional
        What to fit: ids of parameters or initial values, and "size", which is the default. A dict
        gives each its bounds or None. Without bounds a positive value stays within a factor of
        1,000 of its start.
    observed : dict or str, optional
        The expression that each column measures, such as {"GFP": "P + 2*D"}; other columns are left
        out. One expression serves a table of cells. By default the titles are the model's ids.
    times : array_like, optional
        The increasing times that go with a dict of arrays.
    start : {"initial", "settled"}, optional
        Whether each run begins at t = 0 in the model's initial state, or had run for long before
        its first reading. By default the likelier is taken.
    units : {"model", "arbitrary"}, default "model"
        "arbitrary" also fits a gain and an offset for each column.
    error : float, str or dict, optional
        The standard deviation of a reading, as a number or an expression such as "0.1*P", or a
        dict of those by column. By default a number is fitted for each column.
    time_column, time_step, run_column, columns, cells, sheet, decimal : optional
        How to read the table, as in `analyse_trajectories`.
    confidence : float, default 0.95
        The level of the intervals, and of the preference for a kind of rhythm.
    seed : int, optional
        Fixes the search's random starts. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of counted work for the search and the profiles together.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Follows the starts and the profiles elsewhere, such as on a cluster.

    Returns
    -------
    Fit
        The `values` with their intervals, what is `unidentified`, and the fitted `model`.

    References
    ----------
    .. [1] P. Fearnhead, V. Giagos and C. Sherlock (2014). Inference for reaction networks using
       the linear noise approximation.

    Examples
    --------
    >>> import numpy as np
    >>> import sbmlosc
    >>> runs = sbmlosc.load("brusselator").with_size(5).simulate(np.arange(200) / 2, runs=4, seed=1)
    >>> data = {"X": runs["X"]}
    >>> found = sbmlosc.fit("brusselator", data, times=runs.times, parameters=["b", "size"], seed=1)
    >>> round(found.values["size"].mean), found.preference
    (5, 'noise-induced')
    """
    from sbmlosc.fitting._findings import Findings
    from sbmlosc.fitting._petab import petab_problem
    from sbmlosc.fitting._problem import bounds_by_id, posed, readings_of
    from sbmlosc.fitting._result import Fit
    from sbmlosc.measured.reading._layout import Layout
    from sbmlosc.sampling._plan import Request

    request = Request.checked(seed, workers, executor, budget=budget, confidence=confidence)
    step = None if time_step is None else as_positive(time_step, "time_step")
    chosen = None if columns is None else as_ids(columns)
    layout = Layout(time_column, run_column, step, chosen, cells, decimal, sheet)
    bounds = bounds_by_id("size()" if parameters is None else parameters)
    with within_timeout(timeout):
        if isinstance(model, str | os.PathLike) and str(model).lower().endswith((".yaml", ".yml")):
            own = [data, observed, times, start, error, *bounds.keys() - {"size", "size()"}]
            if any(each is not None for each in own) or (units, layout) != ("model", Layout()):
                raise UsageError(
                    "A PEtab problem has its own data, observables, errors and parameters. Only "
                    "whether to fit the size, and its bounds, can be given."
                )
            problem = petab_problem(as_path(model, "The problem"), system_of, bounds)
        elif data is None:
            raise UsageError("Give the data to fit, or in place of the model a PEtab .yaml file.")
        else:
            system = system_of(model)
            recordings, observed = readings_of(data, times, layout, observed)
            problem = posed(system, recordings, bounds, observed, start, units, error)
        return Fit(Findings(problem, request), sbmlosc.Model)
