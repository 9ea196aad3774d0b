"""The public calls for the jump process: its paths, its exact laws, its moments and its equations."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._checks import as_count, as_positive, as_seed, check_choice

if TYPE_CHECKING:
    from sbmlosc.codegen._system import System
    from sbmlosc.lifetimes._extinction import Extinction
    from sbmlosc.master_equations._master_equation import MasterEquation
    from sbmlosc.stochastic._ensemble import Ensemble
    from sbmlosc.stochastic._jumps import Jumps
    from sbmlosc.symbolic._equations import Equations
    from sbmlosc.symbolic._moments import Moments


def simulate(
    model: ModelLike,
    times: ArrayLike,
    *,
    runs: int = 1,
    seed: int | None = None,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    max_events: float = 1e10,
) -> Ensemble:
    """Simulate random runs of the model, in which reactions fire one at a time.

    With an exact method, a seed fixes each run's path whatever `times`, `runs`, `workers` and
    `executor` are.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    times : array_like
        When to report the state, in the model's unit of time. The model always starts at t = 0.
    runs : int, default 1
        The number of independent runs.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    method : str, default "auto"
        "auto" picks an exact method that suits the model, if there is one. The exact ones are "direct" [1]_,
        "rejection" [2]_, "first-reaction" and "thinning", which handles events, rate rules and time
        in the rates. "multiscale" is an approximation for stiff models and large populations, and
        handles all of those too. "tau-leaping" and "langevin" are simpler approximations for large
        populations with no fast reactions.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.
    max_events : float, default 1e10
        A run that would take more jumps than this is reported as an explosion.

    Returns
    -------
    Ensemble
        The runs. `[id]` is in the file's units and `counts(id)` in individuals, both shaped (runs,
        times).

    References
    ----------
    .. [1] D. T. Gillespie (1977), J. Phys. Chem. 81, 2340.
    .. [2] V. H. Thanh, R. Zunino and C. Priami (2017), IEEE/ACM TCBB 14, 657.

    Examples
    --------
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("sis", [0, 1, 2], runs=4, seed=1)
    >>> runs["I"].shape
    (4, 3)
    """
    from sbmlosc.odes._integrate import as_times
    from sbmlosc.stochastic._ensemble import Ensemble, run_all
    from sbmlosc.stochastic._faults import with_evident_readings
    from sbmlosc.stochastic._job import Job
    from sbmlosc.stochastic._parallel import Workers
    from sbmlosc.stochastic.methods._choice import resolve_method

    system = sized(system_of(model))
    everything = tuple(range(len(system.network.variables)))
    grid, seed = as_times(times), as_seed(seed)

    def run(system: System) -> Ensemble:
        name = resolve_method(system, method).name
        job = Job(system, grid, seed, name, everything, max_jumps=max_events)
        return Ensemble(job, run_all(job, as_count(runs, "runs"), Workers(workers, executor)))

    return with_evident_readings(system, run)


def jumps(
    model: ModelLike, until: float, *, seed: int | None = None, method: str = "auto"
) -> Jumps:
    """Record every jump of one run, which is run 0 of `simulate` with that seed and method.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    until : float
        When the run ends, in the model's unit of time. It may take up to 50 million jumps.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    method : str, default "auto"
        One of the exact methods of `simulate`.

    Returns
    -------
    Jumps
        The time of each jump, and the reaction that made it.

    Examples
    --------
    >>> import sbmlosc
    >>> path = sbmlosc.jumps("decay", 1000, seed=1)
    >>> int(path.counts("X")[-1])
    0
    """
    from sbmlosc.stochastic._faults import with_evident_readings
    from sbmlosc.stochastic._jumps import Jumps

    seed = as_seed(seed)
    return with_evident_readings(
        sized(system_of(model)), lambda system: Jumps(system, until, seed, method)
    )


def master_equation(
    model: ModelLike, *, tolerance: float = 1e-10, max_states: int = 1_000_000
) -> MasterEquation:
    """Set up the master equation, which gives the exact probability of each count.

    It suits small populations. It is solved by finite state projection [1]_, on a set of states
    that grows until the tolerance is met.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    tolerance : float, default 1e-10
        The probability that may be misplaced, from 1e-12 to 0.01.
    max_states : int, default 1,000,000
        A question that needs more states than this is refused.

    Returns
    -------
    MasterEquation
        Ask it for the law `at` a time, the `stationary` law or the `quasi_stationary` one.

    Raises
    ------
    UnsupportedError
        If the model has events, delays, rate rules or rates that depend on time.

    References
    ----------
    .. [1] B. Munsky and M. Khammash (2006), J. Chem. Phys. 124, 044104.

    Examples
    --------
    >>> import sbmlosc
    >>> law = sbmlosc.master_equation("gene-expression").stationary()
    >>> round(law.variance("P") / law.mean("P"), 2)
    2.82
    """
    from sbmlosc.master_equations._master_equation import MasterEquation, checked_limits

    return MasterEquation(sized(system_of(model)), checked_limits(tolerance, max_states))


def moments(model: ModelLike, times: ArrayLike, *, closure: str = "linear-noise") -> Moments:
    """Follow the means and covariances of the counts in time, with no random runs.

    They are exact if the rates are linear. Otherwise `closure` chooses the approximation.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    times : array_like
        When to report the state, in the model's unit of time. The model always starts at t = 0.
    closure : str, default "linear-noise"
        "linear-noise" takes the rates and their slopes along the ODE's path. "gaussian" averages
        the rates over a normal law. "mean-field" takes them at the mean, and gives no variances.

    Returns
    -------
    Moments
        The means, variances and covariances over the times, in counts.

    Raises
    ------
    UnsupportedError
        If the model has events, delays, rate rules or rates that depend on time.
    SolverError
        If a mean or a variance turns negative or blows up.

    Examples
    --------
    >>> import sbmlosc
    >>> moments = sbmlosc.moments("decay", [0, 1, 2])
    >>> moments.mean("X").round(1).tolist()
    [50.0, 45.2, 40.9]
    """
    from sbmlosc.odes._integrate import as_times
    from sbmlosc.symbolic._moments import Moments

    return Moments(sized(system_of(model)), as_times(times), closure)


def equations(model: ModelLike) -> Equations:
    """Write out the equations of the random process, with species standing for their counts.

    They are the rates and the master, generating-function, moment, mean-field, Fokker–Planck and
    Langevin equations.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.

    Returns
    -------
    Equations
        Print it for text, or call `latex()`. Its `notes` name whatever is left out.

    Examples
    --------
    >>> import sbmlosc
    >>> "Langevin" in str(sbmlosc.equations("decay"))
    True
    """
    from sbmlosc.symbolic._equations import Equations

    return Equations(sized(system_of(model)))


def extinction(
    model: ModelLike,
    species: str | Sequence[str],
    *,
    level: float = 0,
    method: str = "auto",
    max_states: int = 500_000,
    runs: int | None = None,
    until: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Extinction:
    """Find how long a species takes to die out, or to first reach another level.

    The answer is exact where the states fit [1]_, and otherwise comes from random runs.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    species : str or list of str
        The species. A list stands for their sum.
    level : float, default 0
        The count to reach. A level above the start is solved exactly or not at all.
    method : {"auto", "exact", "sampled"}, default "auto"
        "exact" and "sampled" insist on one way.
    max_states : int, default 500,000
        The most states that the exact solution may use.
    runs : int, optional
        The number of runs, if sampled. The default is 100 to 1,000.
    until : float, optional
        When unfinished runs are cut off (censored), in the model's unit of time. By default it fits
        a fixed budget of jumps. Events, delays, rate rules or time in the rates need it.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    Extinction
        The `probability` of arriving, the `mean_time` in the model's unit of time, and the
        `survival` curve.

    References
    ----------
    .. [1] W. Grassmann, M. Taksar and D. Heyman (1985), Oper. Res. 33, 1107.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.extinction("sis", "I").mean_time, 1)
    115.4
    """
    from sbmlosc.lifetimes._extinction import Extinction
    from sbmlosc.lifetimes._sampled import Sampling
    from sbmlosc.master_equations._first_passage import Target
    from sbmlosc.master_equations._master_equation import checked_limits
    from sbmlosc.stochastic._faults import with_evident_readings
    from sbmlosc.stochastic._parallel import Workers

    check_choice(method, ("auto", "exact", "sampled"), "method")
    until = None if until is None else as_positive(until, "until")
    runs = None if runs is None else as_count(runs, "runs", 2)
    sampling = Sampling(runs, until, as_seed(seed), Workers(workers, executor))
    limits = checked_limits(1e-10, max_states)

    def solve(system: System) -> Extinction:
        return Extinction(system, Target.checked(system, species, level), method, limits, sampling)

    return with_evident_readings(sized(system_of(model)), solve)
