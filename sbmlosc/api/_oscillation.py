"""The public calls that measure an oscillation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, TypeAlias

from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._work import within_timeout

if TYPE_CHECKING:
    from sbmlosc.attractors._points import FixedPoint
    from sbmlosc.noise_theory._linear_noise import LinearNoise
    from sbmlosc.polar._drift import Drift
    from sbmlosc.polar._polar_ode import PolarSolution
    from sbmlosc.sampling._sampled_oscillation import SampledOscillation

About: TypeAlias = "FixedPoint | Mapping[str, float] | str | None"


def generator(model: ModelLike, expression: str | Expr, *, keep_parameters: bool = False) -> Expr:
    """Write out how fast an expression changes on average, given the present counts.

    This applies the generator of the jump process. It holds between SBML events.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    expression : str or sympy.Expr
        A formula in which each species stands for its count.
    keep_parameters : bool, default False
        Keep the parameters as symbols, in place of their values.

    Returns
    -------
    sympy.Expr
        The mean change per unit of time, with species again standing for counts.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.generator("decay", "X^2", keep_parameters=True).expand()
    -2*X**2*k + X*k
    """
    from sbmlosc.symbolic import _generator as _symbolic

    return _symbolic.generator(sized(system_of(model)), expression, keep_parameters)


def drift(model: ModelLike, *, about: About = None) -> Drift:
    """Find how fast the squared distance from a point grows on average.

    Noise pushes the state away even from a stable fixed point. The drift, equation (9) of [1]_,
    weighs that push against the pull of the ODE.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    about : FixedPoint, dict or "mean", optional
        The point. A dict gives values by id in the file's units. The default is the most relevant
        fixed point.

    Returns
    -------
    Drift
        The drift and its two terms, in counts² per unit of time.

    References
    ----------
    .. [1] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import sbmlosc
    >>> drift = sbmlosc.drift("brusselator")
    >>> round(drift.at({}))  # Even at the fixed point, the distance grows.
    800
    """
    from sbmlosc.polar._drift import drift_about

    return drift_about(system_of(model), about)


def polar_ode(
    model: ModelLike,
    *,
    pair: Sequence[str] | None = None,
    about: About = None,
    times: ArrayLike | None = None,
) -> PolarSolution:
    """Solve the polar ODE, which follows the mean distance from a point and the mean angle.

    This is equation (11) of [1]_, or the cylindrical ODE (12) for more than two species. It finds
    the frequency well, but can miss the amplitude severalfold.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    pair : pair of str, optional
        The two species in whose plane distance and angle are measured. By default sbmlosc chooses
        them.
    about : FixedPoint, dict or "mean", optional
        The reference point from which they are measured. A dict gives values by id in the file's
        units. The default is the most relevant fixed point, or else a point inside the ODE's cycle.
    times : array_like, optional
        When to report the state, in the model's unit of time. By default the solution is followed
        until its cycle has settled.

    Returns
    -------
    PolarSolution
        The path, with its long-run `distance` in counts and `frequency` in cycles per unit of time.

    References
    ----------
    .. [1] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.polar_ode("brusselator").distance)
    33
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
    timeout: float | None = None,
    horizon: float | None = None,
    method: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
) -> SampledOscillation:
    """Measure the oscillation in random runs, adding runs until the estimates are precise.

    This is Algorithm 1 of [1]_. The start of each run is dropped as a warm-up.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    pair : pair of str, or list of pairs, optional
        The two species in whose plane distance and angle are measured. Several pairs share the
        runs. By default sbmlosc chooses one.
    about : FixedPoint, dict or "mean", optional
        The reference point from which they are measured. A dict gives values by id in the file's
        units. The default is the most relevant fixed point, or else a point inside the ODE's cycle.
    confidence : float, default 0.95
        The level of the confidence intervals.
    max_error : float, default 0.03
        Runs are added until the period, mean distance and angular speed are known to this relative
        error, or the budget is spent.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of computing allowed for the runs.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    horizon : float, optional
        The length of each run, in the model's unit of time. By default it follows the model's time
        scales.
    method : str, default "auto"
        The simulation method, as in `simulate`. "auto" is exact unless exact runs would exceed the
        budget; then it takes "multiscale", whose bias is measured and is inside the intervals.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    SampledOscillation
        The `distance`, `angular_speed`, `period` and `quality_factor`, each with its interval.
        `converged` says whether `max_error` was met.

    References
    ----------
    .. [1] J. Júlvez (2015). A straightforward method to compute average stochastic oscillations
       from data samples.

    Examples
    --------
    >>> import sbmlosc
    >>> sampled = sbmlosc.sample_oscillation("brusselator", max_error=0.1, seed=1)
    >>> 30 < sampled.distance.mean < 36
    True
    """
    from sbmlosc.sampling import _replication
    from sbmlosc.sampling._plan import Request

    options = {"budget": budget, "confidence": confidence, "max_error": max_error, "method": method}
    request = Request.checked(
        seed, workers, executor, horizon=horizon, for_verdict=False, **options
    )
    with within_timeout(timeout):
        system = system_of(model)
        return _replication.sample_model(system, request.looking_at(system, pair, about))


def linear_noise(
    model: ModelLike, *, about: FixedPoint | Mapping[str, float] | None = None
) -> LinearNoise:
    """Approximate the fluctuations about a stable fixed point as Gaussian.

    Trust this linear noise approximation while the spread is well below the mean. It fails at low
    counts, near a Hopf point and in excitable systems.

    Parameters
    ----------
    model : Model, str or path
        A model, or anything that `load` takes.
    about : FixedPoint or dict, optional
        The fixed point, or values near it by id, in the file's units. The default is the most
        relevant fixed point.

    Returns
    -------
    LinearNoise
        The means, covariances and spectra, in counts.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.linear_noise("gene-expression").fano_factor("P"), 2)
    2.82
    """
    from sbmlosc.attractors._autonomous import resting_system
    from sbmlosc.attractors._equilibria import equilibria
    from sbmlosc.attractors._points import equilibrium_near, no_fixed_point
    from sbmlosc.noise_theory._fluctuations import Fluctuations
    from sbmlosc.noise_theory._linear_noise import LinearNoise

    resting = resting_system(system_of(model))
    points = equilibria(resting) if about is None else [equilibrium_near(resting, about)]
    if not points:
        raise no_fixed_point(resting, "Linear noise needs one.")
    return LinearNoise(Fluctuations(resting, points[0]))
