"""The public calls that give a verdict, and ask how it answers to values and sizes."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.api._oscillation import About
from sbmlosc.base._checks import as_positive, check_executor
from sbmlosc.base._work import within_timeout

if TYPE_CHECKING:
    from sbmlosc.across_sizes._sizes import Sizes
    from sbmlosc.across_sizes._smallest_size import SmallestSize
    from sbmlosc.analyses._analysis import Analysis
    from sbmlosc.sensitivities._sensitivity import Sensitivity
    from sbmlosc.sweeps._scan import Map, Scan


def analyse(
    model: ModelLike,
    *,
    pair: Sequence[str] | None = None,
    about: About = None,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    theory_only: bool = False,
    confidence: float = 0.95,
    max_error: float = 0.03,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
) -> Analysis:
    """Say whether a model oscillates at its size, how fast, how strongly and how regularly.

    The verdict is about the long run from the initial state. It rests on the ODE, on the theory of
    its noise and on random runs, which overrule the theory. Print the result for a summary.

    Parameters
    ----------
    model : Model, str or path
        A model, or a file, BioModels id or example's name for `load`. The noise depends on the
        size, which is the number of individuals per unit of amount. Set it with `Model.with_size`;
        otherwise it is taken from the file or assumed, and the summary says which.
    pair : pair of str, optional
        The two species in whose plane distance and angle are measured. By default sbmlosc chooses
        them.
    about : FixedPoint, dict or "mean", optional
        The reference point from which they are measured. A dict gives values by id in the file's
        units. The default is the most relevant fixed point, or else a point inside the ODE's cycle.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The work allowed, in seconds of one nominal core. It is counted and not timed, so a seed
        gives the same result on a slow or busy machine. If the size is assumed, up to a quarter
        goes to finding at which other sizes the verdict holds.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    theory_only : bool, default False
        Make no random runs. This is quicker, but leaves the theory unchecked.
    confidence : float, default 0.95
        The level of the confidence intervals.
    max_error : float, default 0.03
        Runs are added until the period, mean distance and angular speed are known to this relative
        error, and Q to 15 %, or the budget is spent.
    method : str, default "auto"
        The simulation method, as in `simulate`. "auto" is exact unless exact runs would exceed the
        budget; then it takes "multiscale", whose bias is measured and is inside the intervals.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    Analysis
        The result. Its main attributes are these.

        - `verdict` is one of the words under Notes, and `evidence` gives the reasons.
        - `period` is in the model's unit of time, or None if there is none.
        - `quality_factor`, Q, says how regular the rhythm is. It is the frequency of the spectral
          peak over its width, or None. The phase is forgotten in about Q/π periods.
        - `basis` says whether these rest on runs, on the master equation or on theory alone.
        - `rhythms` lists every rhythm, with its species. The figures above are of the most
          prominent one, or of that of `pair`.
        - `estimates` has the numbers of each method that applies. Among them, `distance` is the
          strength: the mean distance from the reference point, in counts. `angular_speed` is in
          radians per unit of time.
        - `holds` has the sizes between which the verdict holds, if the size was assumed.
        - `advice` says which estimate to trust where they differ.
        - `notes` lists what was assumed, and `seed` repeats the runs.
        - `plot()` draws a time course, and `write(folder)` saves a full report.

    Raises
    ------
    UsageError
        If an option is wrong or an id is unknown.
    ReadError
        If the model cannot be read.
    UnsupportedError
        If the model uses something that sbmlosc does not handle.
    TimeoutError
        If the `timeout` passes. This one is a `sbmlosc.Error` too.
    SolverError
        If the ODE cannot even be started. If just one estimate fails, it leaves a note instead.

    Notes
    -----
    The verdict is one of these.

    "limit-cycle"
        The ODE itself keeps oscillating, with no need of noise, even if events reset it.
    "noise-induced"
        The ODE settles, yet noise keeps up a rhythm: a resonance, or regular spikes.
    "neutral"
        The ODE has closed orbits, as in Lotka–Volterra, and noise drives the amplitude outwards.
    "forced"
        The rhythm keeps the time of a drive, once noise is counted.
    "chaotic"
        The ODE keeps swinging and never repeats, and nearby paths part exponentially.
    "none"
        There is no lasting rhythm, even if the state turns about its mean or rings at first.
    "undecided"
        The evidence or the budget fell short, and `evidence` says which.

    References
    ----------
    .. [1] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import sbmlosc
    >>> result = sbmlosc.analyse("brusselator", theory_only=True)
    >>> result.verdict
    'noise-induced'
    >>> round(result.period, 1), round(result.quality_factor)
    (6.5, 2)
    >>> model = sbmlosc.load("brusselator").with_values({"b": 250})
    >>> model.analyse(theory_only=True).verdict
    'limit-cycle'
    """
    from sbmlosc.analyses._analysis import Analysis
    from sbmlosc.sampling._plan import Request

    options = {"budget": budget, "confidence": confidence, "max_error": max_error, "method": method}
    request = Request.checked(seed, workers, executor, **options)
    with within_timeout(timeout):
        system = system_of(model)
        return Analysis(system, request.looking_at(system, pair, about), theory_only)


def scan(
    model: ModelLike,
    parameter: str,
    values: ArrayLike,
    *,
    against: tuple[str, ArrayLike] | None = None,
    pair: Sequence[str] | None = None,
    sample: bool = False,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Scan | Map:
    """Repeat the analysis as one value changes, or two, and find the Hopf points on the way.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    parameter : str
        The id to change, or "size" for the system size. Write "size()" if the model has an id
        `size`.
    values : array_like
        The values that it takes, in the file's units. Sizes are in individuals per unit of amount.
    against : (str, array_like), optional
        A second id, or "size", and its values. The result is then a map over all combinations.
    pair : pair of str, optional
        The two species in whose plane distance and angle are measured. By default sbmlosc chooses
        them.
    sample : bool, default False
        Make random runs at each value. By default only theory is used.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of counted work for the runs at each value.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    workers : int, optional
        The number of local threads for the runs, or of processes for a large map from theory.
        The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Analyses the values side by side, such as in a pool of processes or on a cluster.

    Returns
    -------
    Scan or Map
        A row for each value or combination, and the `hopf_points`, where a cycle is born or dies.

    Examples
    --------
    >>> import sbmlosc
    >>> scan = sbmlosc.scan("brusselator", "b", [150, 250])
    >>> scan["verdict"].tolist()
    ['noise-induced', 'limit-cycle']
    """
    from sbmlosc.sampling._plan import Request
    from sbmlosc.sweeps._scan import scan

    check_executor(executor)
    request = Request.checked(seed, workers, None, budget=budget)
    with within_timeout(timeout):
        system = system_of(model)
        request = request.looking_at(system, pair, None)
        return scan(system, (parameter, values), against, request, sample, executor)


def sizes(
    model: ModelLike,
    *,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    theory_only: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Sizes:
    """Follow the rhythm from a few individuals up to the limit of the ODE.

    The sizes are about three times apart, and closer where the answer changes. Runs are made only
    where theory does not hold.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of counted work for all sizes together.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    theory_only : bool, default False
        Make no random runs. The sizes at which theory does not hold are then marked as unknown.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    Sizes
        A row for each size, and the sizes between which the model's own verdict `holds`.

    Examples
    --------
    >>> import sbmlosc
    >>> found = sbmlosc.sizes("epidemic", theory_only=True)
    >>> found.rows[-1].verdict, round(found.rows[-1].quality_factor, 1)
    ('noise-induced', 3.1)
    """
    from sbmlosc.across_sizes._sizes import Sizes
    from sbmlosc.sampling._plan import Request

    request = Request.checked(seed, workers, executor, budget=budget)
    with within_timeout(timeout):
        return Sizes(system_of(model), request, theory_only)


def smallest_size(
    model: ModelLike,
    *,
    quality_factor: float,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> SmallestSize:
    """Find how many individuals a rhythm needs to be as regular as asked.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    quality_factor : float
        The Q to reach. The phase is forgotten in about Q/π periods.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of counted work for all runs together.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    SmallestSize
        The size in individuals per unit of amount, as `mean` and `error`. If no size reaches that
        Q, both are NaN, the result is false, and its `evidence` says why.

    Examples
    --------
    >>> import sbmlosc
    >>> clock = sbmlosc.load("brusselator").with_values({"b": 250})
    >>> round(sbmlosc.smallest_size(clock, quality_factor=300, seed=1, budget=1).mean)
    38
    """
    from sbmlosc.across_sizes._smallest_size import SmallestSize
    from sbmlosc.sampling._plan import Request

    target = as_positive(quality_factor, "quality_factor")
    request = Request.checked(seed, workers, executor, budget=budget)
    with within_timeout(timeout):
        return SmallestSize(system_of(model), request, target)


def sensitivity(
    model: ModelLike, *, ids: str | Sequence[str] | None = None, pair: Sequence[str] | None = None
) -> Sensitivity:
    """Say which parameters set the period and Q, and which reactions make the noise.

    This is from theory, for the ODE's cycle or for the mode that rings at a focus. It uses the
    adjoint, so the cost barely grows with the number of parameters. The size stays fixed.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    ids : str or list of str, optional
        What to vary: parameters, compartments, or the initial values of species. The default is
        every parameter that no rule sets.
    pair : pair of str, optional
        Two species of the rhythm that is meant. The default is the most prominent rhythm.

    Returns
    -------
    Sensitivity
        `period[id]` and `quality_factor[id]` as d ln y / d ln p, and `noise_share[reaction]`. They
        are empty if there is no rhythm, and `evidence` then says so.

    Examples
    --------
    >>> import sbmlosc
    >>> clock = sbmlosc.load("brusselator").with_values({"b": 250})
    >>> round(sbmlosc.sensitivity(clock).period["a"], 2)
    -1.25
    """
    from sbmlosc.sensitivities._sensitivity import Sensitivity

    system = system_of(model)
    return Sensitivity(system, *system.network.names.ids_in((ids, pair)))
