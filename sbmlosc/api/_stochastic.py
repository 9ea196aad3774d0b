"""The public calls that make sample paths."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized

if TYPE_CHECKING:
    from sbmlosc.codegen._system import System
    from sbmlosc.stochastic._ensemble import Ensemble
    from sbmlosc.stochastic._jumps import Jumps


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
    from sbmlosc.base._checks import as_count, as_seed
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
    from sbmlosc.base._checks import as_seed
    from sbmlosc.stochastic._faults import with_evident_readings
    from sbmlosc.stochastic._jumps import Jumps

    seed = as_seed(seed)
    return with_evident_readings(
        sized(system_of(model)), lambda system: Jumps(system, until, seed, method)
    )
