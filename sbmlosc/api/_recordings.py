"""The public calls on a user's own recordings: the test for a rhythm, and the fit of a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import sbmlosc
from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._points import as_pairs
from sbmlosc.base._checks import as_count, as_path, as_positive, as_share
from sbmlosc.base._errors import UsageError
from sbmlosc.base._work import within_timeout

if TYPE_CHECKING:
    from sbmlosc.fitting._result import Fit
    from sbmlosc.measured._result import MeasuredOscillation


def analyse_trajectories(
    data: Any,
    *,
    times: Any = None,
    time_column: str | None = None,
    time_step: float | None = None,
    run_column: str | None = None,
    columns: str | Sequence[str] | None = None,
    cells: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    warm_up: float | None = None,
    period: tuple[float, float] | None = None,
    test: bool = True,
    significance: float = 0.05,
    confidence: float = 0.95,
    pair: Sequence[str] | Sequence[Sequence[str]] | None = None,
    about: Mapping[str, float] | None = None,
    model: ModelLike | None = None,
    observed: str | None = None,
    seed: int = 0,
) -> MeasuredOscillation:
    """Test your own recordings for a rhythm against red noise, and measure it.

    Parameters
    ----------
    data : str, path, pandas.DataFrame or dict
        A CSV or .xlsx file, or a data frame, with a column for each species or for each cell. A
        dict has an array for each species, shaped (times,) or (runs, times), or a list with an
        array for each run. NaN marks a missing value.
    times : array_like, optional
        The increasing times that go with a dict of arrays.
    time_column : str, optional
        The column of times. By default it is known by its title.
    time_step : float, optional
        The time between readings, where there are no times. It multiplies a column of frame
        numbers, and a `time_column`.
    run_column : str, optional
        The column that says which run or cell a row belongs to. By default it is detected.
    columns : str or list of str, optional
        The columns that were measured. By default these are all but the indices and labels.
    cells : bool, optional
        Whether each column is one cell, and not a species. By default titles such as "cell 1" decide.
    sheet : str, optional
        The sheet of an .xlsx file. The default is the first that holds a table.
    decimal : {".", ","}, optional
        The file's decimal mark. By default it is detected.
    warm_up : float, optional
        The time to drop from the start of each run. By default it is estimated for the polar
        averages, and the test drops only a transient that several long runs share.
    period : (float, float), optional
        The shortest and longest period to seek, such as (20, 28) for a daily rhythm in hours.
        That finds fainter rhythms, if it is chosen without looking at the data.
    test : bool, default True
        False gives the polar averages alone, with no period. That saves time with many long runs.
    significance : float, default 0.05
        The level of the test, and the share of false discoveries that is allowed among many cells.
    confidence : float, default 0.95
        The level of the confidence intervals.
    pair : pair of str, or list of pairs, optional
        The two species in whose plane distance and angle are measured, and whose rhythm comes
        first. By default sbmlosc chooses them.
    about : dict, optional
        The reference point by species, in the data's units. The default is the mean.
    model : Model, str or path, optional
        A model to sample at the data's times and compare. It must have the data's unit of time.
    observed : str, optional
        The model's variable that was measured, if the data have another name for it.
    seed : int, default 0
        Fixes the noise that the data are compared with, and the model's runs.

    Returns
    -------
    MeasuredOscillation
        The `p_value`, the `rhythms` and a result for each of the `series`, in the data's own units.

    References
    ----------
    .. [1] N. E. Phillips, C. Manning, N. Papalopulu and M. Rattray (2017). Identifying stochastic
       oscillations in single-cell live imaging time series using Gaussian processes.
    .. [2] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import numpy as np
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("brusselator", np.linspace(0, 120, 241), runs=4, seed=1)
    >>> result = sbmlosc.analyse_trajectories({"X": runs["X"]}, times=runs.times)
    >>> result.p_value < 0.05 and 5 < result.period.mean < 8
    True
    """
    from sbmlosc.measured._averages import Averages
    from sbmlosc.measured._comparison import ModelRuns
    from sbmlosc.measured._detection import Settings
    from sbmlosc.measured._result import MeasuredOscillation
    from sbmlosc.measured._study import Findings
    from sbmlosc.measured.reading._layout import Layout
    from sbmlosc.measured.reading._recordings import read

    if observed is not None and model is None:
        raise UsageError("observed names a variable of a model, so it needs model= or --model.")
    if model is not None and not test:
        raise UsageError("A model is compared through the test, so it needs test=True.")
    levels = as_share(confidence, "confidence"), as_share(significance, "significance")
    settings = Settings(*levels, as_count(seed, "The seed", 0), _period_range(period))
    needed = [name for each in ([] if pair is None else as_pairs(pair)) for name in each]
    needed += about if isinstance(about, Mapping) else ()
    layout = Layout(time_column, run_column, time_step, columns, cells, decimal, sheet, needed)
    system = None if model is None else system_of(model)
    averages = Averages(read(data, times, layout), pair, about, warm_up, settings.confidence)
    found = Findings(averages, settings, test)
    if system is not None:
        from sbmlosc.fitting._repeats import drawn_repeats

        found.compare_with(ModelRuns(system, sbmlosc.Model(system), drawn_repeats), observed)
    return MeasuredOscillation(found)


def _period_range(period: Any) -> tuple[float, float] | None:
    if period is None:
        return None
    if not isinstance(period, str) and hasattr(period, "__len__") and len(period) == 2:
        low, high = (as_positive(each, "A limit of the period") for each in period)
        if low < high:
            return low, high
    raise UsageError(f"period needs a lower and a higher limit, such as (20, 28); got {period!r}.")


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
    layout = Layout(time_column, run_column, time_step, columns, cells, decimal, sheet)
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
