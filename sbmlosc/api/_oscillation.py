"""The public calls that measure an oscillation."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized

if TYPE_CHECKING:
    from sbmlosc.attractors._fixed_points import FixedPoint
    from sbmlosc.noise_theory._linear_noise import LinearNoise
    from sbmlosc.polar._drift import Drift
    from sbmlosc.polar._polar_ode import PolarSolution
    from sbmlosc.sampling._sampled_oscillation import SampledOscillation
    from sbmlosc.studies._analysis import Analysis
    from sbmlosc.studies._scan import Scan

About: TypeAlias = "FixedPoint | Mapping[str, float] | str | None"


def generator(model: ModelLike, expression: str | Expr, *, keep_parameters: bool = False) -> Expr:
    """The mean speed of an expression between events. Species stand for their counts."""
    from sbmlosc.symbolic import _generator as _symbolic

    return _symbolic.generator(sized(system_of(model)), expression, keep_parameters)


def drift(model: ModelLike, *, about: About = None) -> Drift:
    """The mean speed of the squared distance from a point, by default the fixed point."""
    from sbmlosc.polar._drift import drift_about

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
    from sbmlosc.polar import _polar_ode as _polar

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
    from sbmlosc.sampling import _replication
    from sbmlosc.sampling._plan import Request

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
    from sbmlosc.noise_theory import _linear_noise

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
    from sbmlosc.sampling._plan import Request
    from sbmlosc.studies._analysis import Analysis
    from sbmlosc.verdict._assessment import Assessment
    from sbmlosc.verdict._provenance import Options

    request = Request.checked(
        seed,
        workers,
        executor,
        budget=budget,
        confidence=confidence,
        max_error=max_error,
        method=method,
    )
    return Analysis(Assessment(system_of(model), Options(pair, about, request, theory_only)))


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
    from sbmlosc.sampling._plan import Request
    from sbmlosc.studies import _scanning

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
    from sbmlosc.studies import _measured_series as _observed

    return _observed.analyse(data, times, pair, about, confidence, warm_up, decimal)
