"""The public call on measured time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from sbmlosc.api._loading import system_of
from sbmlosc.api._model import Model
from sbmlosc.attractors._points import as_pairs
from sbmlosc.base._checks import as_count, as_ids, as_positive, as_share
from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import Note

if TYPE_CHECKING:
    from sbmlosc.api._loading import ModelLike
    from sbmlosc.measured._comparison import ModelRuns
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
    step = None if time_step is None else as_positive(time_step, "time_step")
    names = None if columns is None else as_ids(columns)
    layout = Layout(time_column, run_column, step, names, cells, decimal, sheet, needed)
    system = None if model is None else system_of(model)
    averages = Averages(read(data, times, layout), pair, about, warm_up, settings.confidence)
    found = Findings(averages, settings, test)
    if system is not None:
        found.compare_with(_sampler(Model(system)), system.network.names.id_of(observed))
    return MeasuredOscillation(found)


def _period_range(period: Any) -> tuple[float, float] | None:
    if period is None:
        return None
    if not isinstance(period, str) and hasattr(period, "__len__") and len(period) == 2:
        low, high = (as_positive(each, "A limit of the period") for each in period)
        if low < high:
            return low, high
    raise UsageError(f"period needs a lower and a higher limit, such as (20, 28); got {period!r}.")


def _sampler(model: Model) -> ModelRuns:
    from sbmlosc.fitting._repeats import drawn_repeats
    from sbmlosc.measured._comparison import ModelRuns

    def sample(times: Any, runs: int, seed: int) -> tuple[Any, tuple[Note, ...]]:
        ensemble = model.simulate(times, runs=runs, seed=seed)
        return ensemble.__getitem__, ensemble.notes

    system = system_of(model)
    message = (
        f"The model's size is {model.size:.6g} ({model.size_reason}), and its Q depends on that."
    )
    draw, notes = partial(drawn_repeats, system), (*model.notes, Note("model-size", message))
    return ModelRuns(
        model.name, tuple(model.values), system.network.units.time, sample, draw, notes
    )
