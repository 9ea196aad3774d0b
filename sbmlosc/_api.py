"""The public calls. Each takes a model first, and is also a method of `Model`.

The work is imported when it is first asked for, so that a command pays only for what it uses.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.codegen._system import System
from sbmlosc.deterministic._sizing import sized

if TYPE_CHECKING:
    from sbmlosc._model import Model
    from sbmlosc.deterministic._fixed_points import FixedPoint
    from sbmlosc.deterministic._limit_cycle import LimitCycle
    from sbmlosc.deterministic._trajectory import Trajectory
    from sbmlosc.oscillation._analysis import Analysis
    from sbmlosc.oscillation._drift import Drift
    from sbmlosc.oscillation._polar import PolarSolution
    from sbmlosc.oscillation._sampled import SampledOscillation
    from sbmlosc.oscillation._scan import Scan
    from sbmlosc.stochastic._ensemble import Ensemble
    from sbmlosc.theory._linear_noise import LinearNoise

ModelLike: TypeAlias = "Model | str | os.PathLike[str]"
About: TypeAlias = "FixedPoint | Mapping[str, float] | str | None"


def system_of(model: ModelLike) -> System:
    from sbmlosc._model import Model, load

    return (model if isinstance(model, Model) else load(model))._system


def ode(model: ModelLike, *, keep_parameters: bool = False) -> dict[str, Expr]:
    """The deterministic limit: d/dt of each id that moves, as sympy, in the file's units."""
    from sbmlosc.theory import _symbolic

    return _symbolic.ode(system_of(model), keep_parameters)


def integrate(
    model: ModelLike, times: ArrayLike, *, rtol: float = 1e-8, atol: float | None = None
) -> Trajectory:
    """Solve the ODE. `atol` is in each id's own units; by default it follows that id's scale."""
    from sbmlosc.deterministic import _integrate
    from sbmlosc.deterministic._trajectory import Trajectory

    system, grid = system_of(model), _integrate.as_times(times)
    states, notes = _integrate.integrate(system, grid, rtol, atol)
    return Trajectory(system, grid, states, (*system.network.notes, *notes))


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
    from sbmlosc._checks import as_count, as_seed
    from sbmlosc.deterministic._integrate import as_times
    from sbmlosc.stochastic._ensemble import Ensemble, run_all
    from sbmlosc.stochastic._job import Job
    from sbmlosc.stochastic._methods import resolve_method
    from sbmlosc.stochastic._parallel import Workforce

    system = sized(system_of(model))
    everything = tuple(range(len(system.network.variables)))
    job = Job(
        system,
        as_times(times),
        as_seed(seed),
        resolve_method(system, method),
        everything,
        max_events=max_events,
    )
    return Ensemble(job, run_all(job, as_count(runs, "runs"), Workforce(workers, executor)))


def fixed_points(model: ModelLike) -> list[FixedPoint]:
    """The fixed points that share the initial state's conserved totals, the most relevant first."""
    from sbmlosc.deterministic import _fixed_points

    return _fixed_points.fixed_points(system_of(model))


def limit_cycle(model: ModelLike) -> LimitCycle | None:
    """The cycle that the ODE settles on from its initial state, or None."""
    from sbmlosc.deterministic import _limit_cycle

    return _limit_cycle.limit_cycle(system_of(model))


def generator(model: ModelLike, expression: str | Expr, *, keep_parameters: bool = False) -> Expr:
    """The mean speed of an expression between events. Species stand for their counts."""
    from sbmlosc.theory import _symbolic

    return _symbolic.generator(sized(system_of(model)), expression, keep_parameters)


def drift(model: ModelLike, *, about: About = None) -> Drift:
    """The mean speed of the squared distance from a point, by default the fixed point."""
    from sbmlosc.oscillation._drift import drift_about

    return drift_about(system_of(model), about)


def polar_ode(
    model: ModelLike,
    *,
    pair: Sequence[str] | None = None,
    about: About = None,
    times: ArrayLike | None = None,
) -> PolarSolution:
    """Júlvez's polar ODE, or the cylindrical one past two species.

    Without `times` it is followed until its cycle has settled.
    """
    from sbmlosc.oscillation import _polar

    return _polar.solve(system_of(model), pair, about, times)


def sample_oscillation(
    model: ModelLike,
    *,
    pair: Sequence[str] | Sequence[Sequence[str]] | None = None,
    about: About = None,
    confidence: float = 0.95,
    max_error: float = 0.03,
    seed: int | None = None,
    budget: float = 60.0,
    horizon: float | None = None,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
) -> SampledOscillation:
    """Add runs until mean distance and angular speed are known to the relative `max_error`.

    `pair` may be a list of pairs, which then share the runs. `about` may be "mean". `budget` is in
    seconds, and `horizon` is the length of each run, by default taken from the model's time scales.
    """
    from sbmlosc.oscillation import _replication
    from sbmlosc.oscillation._plan import Request

    request = Request.checked(
        seed,
        workers,
        executor,
        budget=budget,
        confidence=confidence,
        max_error=max_error,
        method=method,
        horizon=horizon,
    )
    return _replication.sample_model(system_of(model), pair, about, request)


def linear_noise(
    model: ModelLike, *, about: FixedPoint | Mapping[str, float] | None = None
) -> LinearNoise:
    """Gaussian fluctuations about a stable fixed point: covariances and spectra, in counts."""
    from sbmlosc.theory import _linear_noise

    return _linear_noise.at_point(system_of(model), about)


def analyse(
    model: ModelLike,
    *,
    pair: Sequence[str] | None = None,
    about: About = None,
    seed: int | None = None,
    budget: float = 60.0,
    theory_only: bool = False,
    confidence: float = 0.95,
    max_error: float = 0.03,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
) -> Analysis:
    """Does the model oscillate at this size, how strongly, how fast, and how sure is that?"""
    from sbmlosc.oscillation._analysis import Analysis
    from sbmlosc.oscillation._plan import Request

    request = Request.checked(
        seed,
        workers,
        executor,
        budget=budget,
        confidence=confidence,
        max_error=max_error,
        method=method,
    )
    return Analysis(system_of(model), pair, about, request, theory_only=theory_only)


def scan(
    model: ModelLike,
    parameter: str,
    values: ArrayLike,
    *,
    pair: Sequence[str] | None = None,
    sample: bool = False,
    seed: int | None = None,
    budget: float = 60.0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Scan:
    """Follow the estimates, and find Hopf points, as an id or "size" takes each of `values`.

    Theory only, unless `sample` is set; `budget` then holds for each value.
    """
    from sbmlosc.oscillation import _scanning
    from sbmlosc.oscillation._plan import Request

    request = Request.checked(seed, workers, None, budget=budget)
    return _scanning.scan(
        system_of(model), parameter, values, pair, request, sample=sample, executor=executor
    )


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
    """The sampled averages of your own runs, about their mean unless `about` is given.

    `data` is a CSV file with time, run and species columns, or arrays by species with `times`.
    """
    from sbmlosc.oscillation import _observed

    return _observed.analyse(data, times, pair, about, confidence, warm_up, decimal)
