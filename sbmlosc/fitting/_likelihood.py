"""The likelihood of the recordings: the filter's passes, and where its runs start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbmlosc.attractors._resolution import chained
from sbmlosc.base._checks import as_numbers
from sbmlosc.base._errors import UnsupportedError, UsageError
from sbmlosc.base._work import charge
from sbmlosc.codegen._system import System
from sbmlosc.fitting._equations import LEAST_VARIANCE, Equations
from sbmlosc.fitting._filter import LANES, PAUSE, FilterPass, run_filter
from sbmlosc.fitting._problem import Problem
from sbmlosc.fitting._stops import Run, Stops, main_period, shortened, stops_of, typical_gap
from sbmlosc.fitting._timetable import check_events, timetable
from sbmlosc.model._chains import RESOLVED

# The error of a step, in standard deviations: for the search, and for a likelihood that is reported.
ROUGH, FINE = 2e-3, 1e-6
# Steps for each stop, beyond which the model counts as too stiff.
_MOST_STEPS = 2000
# Of a settled start: the periods that the ODE runs, those of them that are averaged, the states
# that are taken from the recordings, and by what share of their scatter each of those is blurred.
_SETTLING, _AVERAGED, _COMPONENTS, _BLUR = 8, 3, 24, 0.25
# The times on which the search for a start is made.
_FOR_SCOUTING = 400


class Unfollowed(Exception):
    """The filter could not follow the equations at these values."""


@dataclass(frozen=True, eq=False)
class Innovations:
    """Of each reading in each lane: what it is off its prediction, and the variance of that."""

    surprises: np.ndarray
    variances: np.ndarray
    log_likelihood: np.ndarray


class Filter:
    """A problem that is compiled. `values` are always shaped (unknowns, lanes)."""

    def __init__(self, problem: Problem, segments: int = 0) -> None:
        self.problem, data, self.start = problem, problem.recordings, "initial"
        _check(problem.system)
        conditions = problem.conditions or ({},) * len(data.times)
        self.settings = [each for k, each in enumerate(conditions) if each not in conditions[:k]]
        tables = [_timetable(problem, each) for each in self.settings]
        firings = [*dict.fromkeys(due for table in tables for _, due in table if due)]
        kinds = {(): PAUSE} | {due: -2 - k for k, due in enumerate(firings)}
        switches = [np.reshape([(t, kinds[due]) for t, due in each], (-1, 2)) for each in tables]
        self.runs = [
            Run(times, values, switches[origin := self.settings.index(each)], origin)
            for times, values, each in zip(data.times, data.values, conditions, strict=True)
        ]
        self.gap, self.period = typical_gap(data), main_period(data, self.runs)
        self.stops = stops_of(self.runs, False, self.period)
        length = max(round(_AVERAGED * self.period / self.gap), 40)
        self._pilot = stops_of(shortened(self.runs, length, 2 * length), True, self.period)
        system = problem.system_at([each.start for each in problem.unknowns])
        lags = [system.constant_lag(each) for each in system.network.lagged]
        # Enough to pass on the first harmonic of what the data show.
        needed = math.ceil(2 * math.tau * max(lags, default=0) / self.period / RESOLVED)
        self.segments = (segments or min(max(needed, 1), 4)) * bool(lags)
        self.is_autonomous = not (system.network.events or system.network.reads_time)
        self._system, self._firings = chained(system, self.segments), firings
        self.steps_per_stop = _MOST_STEPS
        self._compile()

    def _compile(self) -> None:
        inputs = [*(each.id for each in self.problem.unknowns), *self.settings[0]]
        self.equations = Equations(self._system, self.problem.columns, inputs, self._firings)
        self._compiled: dict[str, Any] = {}
        for name in ("slope", "update", "jump"):
            if program := getattr(self.equations, name):
                self._compiled[name] = program.address(width=LANES)
                self._compiled[f"{name}_constants"] = program.constants(float)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"equations": None, "_compiled": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def starting(self, start: str, *, scouting: bool = False) -> "Filter":
        """Ready for use. Scouting takes a part of the data, unless other parts tell of other things."""
        other, runs = object.__new__(Filter), self.runs
        if scouting and self.is_autonomous and not self.settings[1:]:
            runs = shortened(runs, _FOR_SCOUTING, _FOR_SCOUTING)
        vars(other).update(vars(self))
        other.start, other.stops = start, stops_of(runs, start == "settled", self.period)
        return other

    def walk(self, stops: Stops, origins: np.ndarray, **options: Any) -> FilterPass:
        """One pass. `options` are fields of `FilterPass`."""
        equations, count = self.equations, len(stops.times)
        components = options.setdefault("components", np.zeros((0, 0, LANES)))
        slots = options.setdefault("slots", np.full(count, -1, dtype=np.int32))
        room, rows, moving = len(components) + 1, equations.rows, equations.moving
        shapes = {"predicted": count, "variances": count, "excess": 1, "moments": 2 * room}
        shapes |= {"frames": room * rows, "trial": rows, "outputs": rows, "log_weights": room}
        shapes |= {"stages": 6 * moving, "scales": rows, "kept": (slots.max() + 1) * moving}
        done = FilterPass(
            **self._compiled,
            **{name: getattr(stops, name) for name in ("times", "kinds", "readings", "runs")},
            **{name: np.zeros((length, LANES)) for name, length in shapes.items()},
            origins=origins,
            dimension=equations.dimension,
            moving=moving,
            first_input=equations.first_input,
            rows=rows,
            run_count=len(stops.runs),
            component_count=len(components),
            time_runs=1,
            tolerance=ROUGH,
            step=self.gap / 4,
            # A pulse in time must not pass between two stages.
            longest_step=self.gap / 2 if self.problem.system.network.reads_time else math.inf,
            most_steps=self.steps_per_stop * (count + 100 + 4 * len(components) * len(stops.runs)),
        )
        done.set(**options)
        is_followed = run_filter(done)
        each_step = 150 + 4.5 * len(equations.slope.steps) + 25 * moving
        each_update = 100 + len(equations.update.steps)
        charge(1e5 + 150 * count + done.steps * each_step + done.updates * each_update)
        if not is_followed:
            raise Unfollowed
        return done

    def origins(self, values: np.ndarray) -> np.ndarray:
        inputs = (
            np.vstack([values, *(np.full(LANES, each[k]) for k in self.settings[0])])
            for each in self.settings
        )
        return np.array([*map(self.equations.origin, inputs)])

    def innovations(self, values: np.ndarray, **options: Any) -> Innovations:
        with np.errstate(all="ignore"):
            done, read = self.filtered(self.stops, values, **options), self.stops.read
            surprises = self.stops.readings[read, None] - done.predicted[read]
            variances = done.variances[read]
            # What the model knows exactly has no density, and only has to be right.
            spreads = np.array([each.spread for each in self.problem.columns])[
                self.stops.kinds[read]
            ]
            is_random = variances[:, 0] > 2 * LEAST_VARIANCE * spreads**2
            terms = (surprises**2 / variances).sum(axis=0) + is_random @ np.log(
                math.tau * variances
            )
        return Innovations(
            surprises, variances, done.excess[0] - terms / 2 + self.problem.log_jacobian
        )

    def filtered(self, stops: Stops, values: np.ndarray, **options: Any) -> FilterPass:
        origins = self.origins(values)
        if self.start == "settled":
            options["components"] = self.settled(origins, **options)
        return self.walk(stops, origins, **options)

    def settled(self, origins: np.ndarray, **options: Any) -> np.ndarray:
        """The components of the law of a cell that has run for long.

        A linear model has the exact one. Any other may be on a cycle, in any phase. Its filtered
        states are themselves samples of that law, so a first pass over some readings collects them.
        """
        if self.equations.is_linear:
            return self._stationary(origins, **options)
        equations, n, pilot = self.equations, self.equations.dimension, self._pilot
        states = self._free_run(origins, **options)[1]
        centre, scatter = states.mean(axis=0), self._scatter(states)
        # Beside an unstable point the approximation's variance has no bound. A count's has.
        diagonal = n + np.flatnonzero([i == j for i, j in equations.pairs])
        squares = centre[:n] ** 2 + scatter[diagonal] + origins[0, equations.first_input] ** -2
        centre[n:] /= (centre[diagonal] / squares)[equations.counted].max(axis=0, initial=1.0)

        # The filter has found its phase after a third of a run. The golden ratio avoids aliasing.
        late = np.concatenate([np.arange((2 * a + b) // 3, b) for _, a, _, b, _ in pilot.runs])
        places = np.arange(_COMPONENTS) * (math.sqrt(5) - 1) / 2 % 1
        chosen = np.unique(late[(places * len(late)).astype(int)])
        slots = np.full(len(pilot.times), -1, dtype=np.int32)
        slots[chosen] = range(len(chosen))
        options |= {"components": (centre + scatter)[None], "slots": slots, "is_widened": 1}
        done = self.walk(
            pilot, origins, widening=scatter * (0.3 * self.gap / self.period), **options
        )
        states = done.kept.reshape(len(chosen), -1, LANES)
        scatter = self._scatter(states)
        # One broad component serves a cell that is unlike those of the first pass.
        return np.array([*(states + _BLUR**2 * scatter), states.mean(axis=0) + 4 * scatter])

    def _scatter(self, states: np.ndarray) -> np.ndarray:
        """The covariance of the states' means, as a state whose own mean is 0."""
        n, scatter = self.equations.dimension, np.zeros(states.shape[1:])
        deviations = states[:, :n] - states[:, :n].mean(axis=0)
        products = np.einsum("kil,kjl->ijl", deviations, deviations)
        scatter[n:] = products[np.triu_indices(n)] / len(states)
        return scatter

    def _alone(self, times: np.ndarray, origins: np.ndarray, **options: Any) -> FilterPass:
        """With no readings or events, and with time held at the first reading."""
        gaps = np.full((len(times), len(self.problem.columns)), math.nan)
        stops = stops_of([Run(times, gaps, np.zeros((0, 2)))], False, 0.0, gaps=True)
        origins = origins[:1].copy()
        origins[0, 0] = self.runs[0].times[0]
        slots = np.repeat(np.arange(len(times), dtype=np.int32), gaps.shape[1])
        steps = self.steps_per_stop * round(100 + times[-1] / self.gap)
        options |= {"slots": slots, "time_runs": 0, "most_steps": steps}
        return self.walk(stops, origins, longest_step=math.inf, **options)

    def _free_run(self, origins: np.ndarray, **options: Any) -> tuple[FilterPass, np.ndarray]:
        times = self.period * np.linspace(_SETTLING - _AVERAGED, _SETTLING, 20)
        done = self._alone(times, origins, **options)
        return done, done.kept.reshape(len(times), -1, LANES)

    def _stationary(self, origins: np.ndarray, **options: Any) -> np.ndarray:
        n, (rows, columns) = self.equations.dimension, np.triu_indices(self.equations.dimension)
        for length in self.period * 4.0 ** np.arange(1, 7):
            done = self._alone(np.array([length / 2, length]), origins, **options)
            before, state = done.kept.reshape(2, -1, LANES)
            spread = np.sqrt(np.abs(state[n:][rows == columns])) + 1e-6 * np.abs(state[:n])
            scale = np.vstack([spread, spread[rows] * spread[columns]]) + 1e-300
            # What is left after twice the time is about the square of this.
            if (np.abs(state - before) / scale)[:, 0].max() < 1e-4 + 5 * done.tolerance:
                return state[None]
        raise Unfollowed

    def unread_moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's mean and variance over time, by lanes, as the model has them with no data."""
        if self.start == "settled":
            done = self._free_run(self.origins(values))[0]
        else:
            run = replace(self.runs[0], values=self.runs[0].values * math.nan)
            done = self.walk(
                stops_of(shortened([run], 60, 60), False, 0.0, gaps=True), self.origins(values)
            )
        shape, read = (-1, len(self.problem.columns), LANES), done.kinds > PAUSE
        means, variances = done.predicted[read].reshape(shape), done.variances[read].reshape(shape)
        return means.mean(axis=0), means.var(axis=0) + variances.min(axis=0)


def in_lanes(values: Any) -> np.ndarray:
    return np.repeat(np.reshape(values, (-1, 1)), LANES, axis=1).astype(float)


def _check(system: System) -> None:
    network = system.network
    check_events(network)
    if network.has_fast_reactions:
        raise UnsupportedError("A fit does not handle fast reactions. Give them finite rates.")
    for each in (each for each in network.lagged if network.reads(each.lag)):
        raise UnsupportedError(f"The lag of {each.output} changes; a fit needs constant delays.")


def _timetable(problem: Problem, condition: Mapping[str, float]) -> list[Any]:
    """The lanes share their stops, so no unknown may move one."""
    end, starts = max(t[-1] for t in problem.recordings.times), [u.start for u in problem.unknowns]
    table = timetable(problem.system_at(starts).with_values(condition), end)
    for k, each in enumerate(problem.unknowns if table else ()):
        moved = [*starts[:k], each.value(each.coordinate(each.start) + 0.01), *starts[k + 1 :]]
        is_own = each.id in problem.system.network.quantities
        if is_own and timetable(problem.system_at(moved).with_values(condition), end) != table:
            raise UnsupportedError(
                f"{each.id} sets when an event fires or a rate switches, and cannot be fitted."
            )
    return table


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

    def __init__(self, compiled: Filter) -> None:
        self._filter, problem = compiled, compiled.problem
        self.ids = tuple(each.id for each in problem.fitted)
        self.bounds = tuple((each.low, each.high) for each in problem.fitted)
        self._fixed = [problem.unknowns[0].start] * (not problem.fits_size)

    def __call__(self, values: Sequence[float]) -> float:
        given = as_numbers(values, "The values")
        if given.shape != (len(self.ids),):
            raise UsageError(f"Expected a value for each of {self.ids}; got {values!r:.80}.")
        if not all(low <= x <= high for x, (low, high) in zip(given, self.bounds, strict=True)):
            return -math.inf
        try:
            found = self._filter.innovations(in_lanes([*self._fixed, *given]), tolerance=FINE)
        except Unfollowed:
            return -math.inf
        return float(np.nan_to_num(found.log_likelihood[0], nan=-math.inf, neginf=-math.inf))
