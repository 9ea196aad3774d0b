"""The public calls that make sample paths."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized

if TYPE_CHECKING:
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
    """Sample paths of the jump process.

    With an exact method, a seed fixes each run's path whatever `times`, `runs`, `workers` and
    `executor` are. A run that would take more than `max_events` is reported as an explosion.
    """
    from sbmlosc.base._checks import as_count, as_seed
    from sbmlosc.odes._integrate import as_times
    from sbmlosc.stochastic._ensemble import Ensemble, run_all
    from sbmlosc.stochastic._job import Job
    from sbmlosc.stochastic._parallel import Workers
    from sbmlosc.stochastic.methods._choice import resolve_method

    system = sized(system_of(model))
    everything = tuple(range(len(system.network.variables)))
    job = Job(
        system,
        as_times(times),
        as_seed(seed),
        resolve_method(system, method).name,
        everything,
        max_jumps=max_events,
    )
    return Ensemble(job, run_all(job, as_count(runs, "runs"), Workers(workers, executor)))


def jumps(
    model: ModelLike, until: float, *, seed: int | None = None, method: str = "auto"
) -> Jumps:
    """The time and channel of every jump of one path: run 0 of `simulate` with the same seed and
    method."""
    from sbmlosc.stochastic._jumps import Jumps

    return Jumps(sized(system_of(model)), until, seed, method)
