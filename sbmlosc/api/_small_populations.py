"""The public calls for small populations. Each takes a model first, and is a method of `Model`."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized

if TYPE_CHECKING:
    from sbmlosc.master_equations._master_equation import MasterEquation
    from sbmlosc.studies._extinction import Extinction
    from sbmlosc.symbolic._equations import Equations
    from sbmlosc.symbolic._moments import Moments


def master_equation(
    model: ModelLike, *, tolerance: float = 1e-10, max_states: int = 1_000_000
) -> MasterEquation:
    """Exact laws of the counts, on a set of states that grows until the error is within
    `tolerance`. A question that needs more than `max_states` is refused."""
    from sbmlosc.master_equations._master_equation import MasterEquation, checked_limits

    return MasterEquation(sized(system_of(model)), checked_limits(tolerance, max_states))


def moments(model: ModelLike, times: ArrayLike, *, closure: str = "linear-noise") -> Moments:
    """Means and covariances of the counts in time. `closure` is "linear-noise" (the 1/Ω expansion
    along the ODE's path), "gaussian" or "mean-field"."""
    from sbmlosc.odes._integrate import as_times
    from sbmlosc.symbolic._moments import Moments

    return Moments(sized(system_of(model)), as_times(times), closure)


def equations(model: ModelLike) -> Equations:
    """The master, generating-function, moment, mean-field, Fokker–Planck and Langevin equations,
    as text or LaTeX. Species stand for their counts."""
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
    """The time until the count of a species, or the sum of several, first reaches `level`
    individuals. It is exact where the states fit, and otherwise comes from `runs` paths that are
    censored at `until`, both by default chosen to fit a budget of events; `method` "exact" or
    "sampled" insists on one."""
    from sbmlosc.master_equations._master_equation import checked_limits
    from sbmlosc.stochastic._parallel import Workers
    from sbmlosc.studies import _extinction
    from sbmlosc.studies._lifetimes import Sampling

    sampling = Sampling.checked(runs, until, seed, Workers(workers, executor))
    limits = checked_limits(1e-10, max_states)
    return _extinction.extinction(sized(system_of(model)), species, level, method, limits, sampling)
