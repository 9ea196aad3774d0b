"""The likelihood of the recordings, given how their runs start."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_numbers
from sbmlosc.base._errors import UsageError
from sbmlosc.fitting._equations import LEAST_VARIANCE
from sbmlosc.fitting._filter import FINE, Filter, Unfollowed, in_lanes
from sbmlosc.fitting._kalman import PAUSE, FilterPass
from sbmlosc.fitting._stops import Stops, cut_at_gaps, shortened, stops_of

# The times on which the search for a start is made.
_FOR_SCOUTING = 400
# The periods that the ODE runs first, those of them that are averaged, the states that are then
# taken from the recordings, and by what share of their scatter each of those is blurred.
_SETTLING, _AVERAGED, _COMPONENTS, _BLUR = 8, 3, 24, 0.25


@dataclass(frozen=True, eq=False)
class Innovations:
    """Of each reading in each lane: what it is off its forecast, and the variance of that."""

    surprises: np.ndarray
    variances: np.ndarray
    log_likelihood: np.ndarray


class Experiment:
    """Scouting takes a part of the data, unless other parts tell of other things.

    A pass gives up after `seconds`.
    """

    def __init__(self, compiled: Filter, start: str, *, scouting: bool = False) -> None:
        self.filter, self.start = compiled, start
        self.seconds, runs = compiled.seconds, compiled.runs
        if start == "settled" and compiled.is_autonomous and not compiled.equations.is_linear:
            # The phase of a cycle may be lost in a long gap, so it is sought anew.
            runs = cut_at_gaps(runs, max(2 * compiled.period, 10 * compiled.gap))
        if scouting and compiled.is_autonomous and not compiled.settings[1:]:
            runs = shortened(runs, _FOR_SCOUTING, _FOR_SCOUTING)
        self.stops = stops = stops_of(runs, start == "settled", compiled.period)
        spreads = np.array([each.spread for each in compiled.problem.columns])
        self._least = 100 * LEAST_VARIANCE * spreads[stops.kinds[stops.read]] ** 2
        # The first pass of `components`, and the stops whose states it takes.
        length = max(round(_AVERAGED * compiled.period / compiled.gap), 40)
        pilot = stops_of(shortened(compiled.runs, length, 2 * length), True, compiled.period)
        # The filter has found its phase after a third of a run. The golden ratio avoids aliasing.
        late = np.concatenate([np.arange((2 * a + b) // 3, b) for _, a, _, b, _ in pilot.runs])
        places = np.arange(_COMPONENTS) * (math.sqrt(5) - 1) / 2 % 1
        self._pilot = pilot, np.unique(late[(places * len(late)).astype(int)])

    def components(self, origins: np.ndarray, **options: Any) -> np.ndarray:
        """The law of a cell that has run for long, as a mixture of normals with equal weights.

        A linear model has an exact one. Any other may be on a cycle, in any phase, or near a Hopf
        point, where linear noise has no bound. But its filtered states are themselves samples of that
        law, and change smoothly with the values. So a first pass over some readings collects them.
        """
        compiled, equations = self.filter, self.filter.equations
        if self.start == "initial":
            return np.zeros((0, 1, 1))
        if equations.is_linear:
            return _stationary(compiled, origins, **options)
        states, n = _late_run(compiled, origins, **options).kept, equations.dimension
        centre, scatter, diagonal = states.mean(axis=0), _scatter(states, n), equations.diagonal
        # No count scatters by much more than its mean.
        squares = centre[:n] ** 2 + scatter[diagonal] + origins[0, equations.first_input] ** -2
        centre[n:] /= (centre[diagonal] / squares)[equations.counted].max(axis=0, initial=1.0)
        # Without this, a filter with little noise might never find the phase of a cycle.
        options["widening"] = scatter * (0.3 * compiled.gap / compiled.period)
        stops, keep = self._pilot
        done = compiled.walk(stops, origins, keep, components=(centre + scatter)[None], **options)
        scatter = _scatter(done.kept, n)
        # One broad component serves a cell that is unlike those of the first pass.
        return np.array([*(done.kept + _BLUR**2 * scatter), done.kept.mean(axis=0) + 4 * scatter])

    def filtered(
        self, stops: Stops, values: np.ndarray, keep: Any = (), **options: Any
    ) -> FilterPass:
        origins, options = self.filter.origins(values), {"seconds": self.seconds} | options
        components = self.components(origins, **options)
        return self.filter.walk(stops, origins, keep, components=components, **options)

    def innovations(self, values: np.ndarray, **options: Any) -> Innovations:
        with np.errstate(all="ignore"):
            done, read = self.filtered(self.stops, values, **options), self.stops.read
            surprises = self.stops.readings[read, None] - done.predicted[read]
            variances = done.variances[read]
            # What the model knows exactly has no density, and only has to be right.
            widths = (variances[:, 0] > self._least) @ np.log(math.tau * variances)
            logs = done.excess[0] - (np.sum(surprises**2 / variances, axis=0) + widths) / 2
        logs += self.filter.problem.log_jacobian
        return Innovations(surprises, variances, np.where(logs < math.inf, logs, -math.inf))

    def bending(self, values: np.ndarray) -> float:
        """By how many standard deviations the curvature of the rates moves a typical forecast."""
        compiled, origins = self.filter, self.filter.origins(in_lanes(values))
        components, read = self.components(origins), self.stops.read
        straight = np.concatenate([*map(compiled.equations.left_alone, origins)])
        try:
            own, other = (
                compiled.walk(self.stops, x, components=components) for x in (origins, straight)
            )
        except Unfollowed:
            return math.inf
        return math.sqrt(np.mean(((own.predicted - other.predicted) ** 2 / own.variances)[read, 0]))

    def repeats(self, values: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
        """Readings at all stops, each drawn from the forecast that those before it give."""
        origins, random = self.filter.origins(in_lanes(values)), np.random.default_rng(seed)
        components, stops = self.components(origins), self.stops
        for _ in range(count):
            draws, readings = random.normal(size=len(stops.times)), np.zeros(len(stops.times))
            with contextlib.suppress(Unfollowed):
                for run in stops.runs:
                    # The last of several components is the broad one.
                    start = components[random.integers(max(len(components) - 1, 1)) :][:1]
                    one = replace(stops, readings=draws, runs=run[None])
                    done = self.filter.walk(one, origins, is_drawn=1, components=start)
                    readings += done.predicted[:, 0] + draws * np.sqrt(done.variances[:, 0])
                yield readings

    def unread_moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's mean and variance over time, as the model has them with no data."""
        compiled, origins = self.filter, self.filter.origins(in_lanes(values))
        if self.start == "settled":
            done = _late_run(compiled, origins, seconds=self.seconds)
        else:
            run = replace(compiled.runs[0], values=compiled.runs[0].values * math.nan)
            stops = stops_of(shortened([run], 60, 60), False, 0.0, gaps=True)
            alone = compiled.equations.left_alone(origins[0])
            done = compiled.walk(stops, alone, seconds=self.seconds)
        shape, read = (-1, len(compiled.problem.columns)), (done.kinds > PAUSE, 0)
        means, variances = done.predicted[read].reshape(shape), done.variances[read].reshape(shape)
        return means.mean(axis=0), means.var(axis=0) + np.quantile(variances, 0.25, axis=0)


class Likelihood:
    """The log-likelihood of the data as a plain function, for a sampler or another optimiser.

    Call it with a value for each of the `ids`, in their order and in the file's units. It gives
    minus infinity outside the `bounds`, and where the equations cannot be followed. It can be pickled.

    Attributes
    ----------
    ids : tuple of str
        What was fitted.
    bounds : tuple of (float, float)
        The range in which each was sought.

    Examples
    --------
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("birth-death", range(50), seed=1)
    >>> found = sbmlosc.fit("birth-death", {"X": runs["X"]}, times=runs.times, error=0, seed=1)
    >>> found.likelihood.ids
    ('size',)
    >>> found.likelihood([10]) < found.likelihood([1])
    True
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, problem = experiment, experiment.filter.problem
        self.ids = tuple(each.id for each in problem.fitted)
        self.bounds = tuple((each.low, each.high) for each in problem.fitted)
        self._fixed = [problem.unknowns[0].start] * (not problem.fits_size)

    def __call__(self, values: Sequence[float]) -> float:
        given = as_numbers(values, "The values")
        if given.shape != (len(self.ids),):
            raise UsageError(f"Expected a value for each of {self.ids}; got {values!r:.80}.")
        if not all(low <= x <= high for x, (low, high) in zip(given, self.bounds, strict=True)):
            return -math.inf
        # Finer steps take more work, and no search is waiting.
        options = {"tolerance": FINE, "seconds": 10 * self._experiment.filter.seconds}
        with contextlib.suppress(Unfollowed):
            found = self._experiment.innovations(in_lanes([*self._fixed, *given]), **options)
            return float(found.log_likelihood[0])
        return -math.inf


def _late_run(compiled: Filter, origins: np.ndarray, **options: Any) -> FilterPass:
    times = compiled.period * np.linspace(_SETTLING - _AVERAGED, _SETTLING, 20)
    return compiled.unread(times, origins, **options)


def _scatter(states: np.ndarray, n: int) -> np.ndarray:
    """The covariance of the states' means, as a state whose own mean is 0."""
    deviations, scatter = states[:, :n] - states[:, :n].mean(axis=0), np.zeros(states.shape[1:])
    scatter[n:] = np.einsum("kil,kjl->ijl", deviations, deviations)[np.triu_indices(n)]
    return scatter / len(states)


def _stationary(compiled: Filter, origins: np.ndarray, **options: Any) -> np.ndarray:
    equations, n = compiled.equations, compiled.equations.dimension
    rows, columns = np.triu_indices(n)
    for length in compiled.period * 4.0 ** np.arange(1, 7):
        done = compiled.unread(np.array([length / 2, length]), origins, **options)
        before, state = done.kept[:, :, 0]
        spread = np.sqrt(np.abs(state[equations.diagonal])) + 1e-6 * np.abs(state[:n])
        allowed = np.append(spread, spread[rows] * spread[columns]) * (1e-4 + 5 * done.tolerance)
        # What is left after twice the time is about the square of the change.
        if (np.abs(state - before) <= allowed).all():
            return done.kept[1:]
    raise Unfollowed
