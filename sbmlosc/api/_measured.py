"""The public call on measured time series."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbmlosc.sampling._sampled_oscillation import SampledOscillation


def analyse_trajectories(
    data: str | os.PathLike[str] | Mapping[str, Any],
    *,
    times: Any = None,
    pair: Sequence[str] | Sequence[Sequence[str]] | None = None,
    about: Mapping[str, float] | None = None,
    confidence: float = 0.95,
    warm_up: float | None = None,
    decimal: str | None = None,
) -> SampledOscillation:
    """Measure the oscillation in your own runs or recordings, with no model.

    Parameters
    ----------
    data : str, path or dict
        A CSV file with a time column, an optional run column and a column for each species. A dict
        has an array for each species, shaped (times,) or (runs, times).
    times : array_like, optional
        The increasing times that go with a dict of arrays.
    pair : pair of str, or list of pairs, optional
        The two species in whose plane distance and angle are measured. By default sbmlosc chooses
        them.
    about : dict, optional
        The reference point by species, in the data's units. The default is the mean.
    confidence : float, default 0.95
        The level of the confidence intervals.
    warm_up : float, optional
        The time to drop from the start of each run. By default it is estimated.
    decimal : {".", ","}, optional
        The file's decimal mark. By default it is detected.

    Returns
    -------
    SampledOscillation
        The averages, in the data's own units.

    References
    ----------
    .. [1] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import numpy as np
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("brusselator", np.linspace(0, 300, 3001), runs=20, seed=1)
    >>> data = {"X": runs["X"], "Y": runs["Y"]}
    >>> 5 < sbmlosc.analyse_trajectories(data, times=runs.times).period.mean < 8
    True
    """
    from sbmlosc.studies import _measured_series as _observed

    return _observed.analyse(data, times, pair, about, confidence, warm_up, decimal)
