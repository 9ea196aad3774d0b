"""The steps from a problem to findings: the search, the profiles, the checks and the verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from sbmlosc.base._errors import Error, SolverError, UnsupportedError
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._work import Meter, metered
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.fitting._descent import Point, Surface
from sbmlosc.fitting._filter import Filter, in_lanes
from sbmlosc.fitting._likelihood import Experiment, Likelihood
from sbmlosc.fitting._problem import Problem, Unknown
from sbmlosc.fitting._profiles import End, preference, profile_end
from sbmlosc.fitting._residuals import SIGNIFICANCE, worst_fault
from sbmlosc.fitting._search import UNFOLLOWED, search, spread_over
from sbmlosc.model._size import Size
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._judge import Effort, judge
from sbmlosc.verdict._row import Row, row_of

# One pass may take so small a share of the budget, or of this one if that is larger.
_FEWEST_PASSES, _LEAST_BUDGET = 15, 30.0
# Below so many individuals a count is far from normal, and below so many times a run is short.
_FEW, _SHORT = 10, 20
# Intervals hold where curvature moves the forecasts by 0.14 deviations, and fail at 0.35.
_BENT = 0.2
# A longer chain for a delay must not move the log-likelihood by more.
_CHAIN_ERROR = 0.3
# The standard error of a coordinate, such as a logarithm, beyond which the data do not pin it down.
_VAGUE = 1.5
_STARTS = {
    "initial": "Each run starts at t = 0, in exactly the model's initial state.",
    "settled": "Each run starts in an unknown state, as if the model had run for long before it.",
}


@dataclass(frozen=True)
class FittedValue(Estimate):
    """The likeliest value, and its interval from the profile likelihood.

    Attributes
    ----------
    mean : float
        The value with the greatest likelihood, in the file's units.
    error : float
        Half the width of the interval, which need not lie evenly about `mean`.

    Examples
    --------
    >>> import sbmlosc
    >>> runs = sbmlosc.simulate("birth-death", range(50), seed=1)
    >>> found = sbmlosc.fit("birth-death", {"X": runs["X"]}, times=runs.times, error=0, seed=1)
    >>> low, high = found.values["size"].interval
    >>> low < found.values["size"].mean < high
    True
    """

    _ends: tuple[float, float] = (math.nan, math.nan)

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends. One that the data leave open is a bound, 0 or infinity."""
        return self._ends

    def __repr__(self) -> str:
        return "{:.5g} ({:.5g} to {:.5g})".format(self.mean, *self._ends)

    __str__ = __repr__


class Findings:
    """`best` has a value for every unknown, and `system` those of the model. `kind` is in `REASONS`."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request = problem, request
        with metered(request.budget) as meter, np.errstate(all="ignore"):
            self._fit(problem, request, meter)

    def _fit(self, problem: Problem, request: Request, meter: Meter) -> None:
        compiled = Filter(problem, max(request.budget, _LEAST_BUDGET) / _FEWEST_PASSES)
        if not compiled.equations.has_noise and problem.fits_size:
            raise UnsupportedError(
                "No reaction acts on what was measured, so it has no noise and the size cannot be "
                "fitted. Leave the size out, or use --infer-reactions (infer_reactions=True)."
            )
        reach = float(ndtri((1 + request.confidence) / 2))
        surface, optima, is_sure = search(compiled, request.seed, request.workers, 0.7 * meter.left)
        surface, optima, unresolved = _with_long_chains(surface, optima, meter)
        optima, ends = _profiles(surface, optima, reach, request, meter)

        self.experiment, bounds = surface.experiment, [(u.low, u.high) for u in problem.unknowns]
        self.best = best = np.clip(surface.values(optima[0].coordinates), *np.transpose(bounds))
        self.likelihood = Likelihood(self.experiment)
        self.log_likelihood = self.likelihood(best[surface.free])
        if self.log_likelihood == -math.inf:
            raise SolverError(UNFOLLOWED)
        self.values, self.unidentified = _values(surface, optima[0], best, ends)
        self.system = problem.system_at(best).with_values(compiled.settings[0])
        if problem.fits_size:
            self.system = self.system.with_size(Size(float(best[0]), "fitted", given=True))
        self.row, self.kind = _judged(self.system, request), "misfit"
        self.p_value, fault = worst_fault(self.experiment, best)
        if self.p_value >= SIGNIFICANCE:
            others = [each for each in optima[1:] if each.cost < optima[0].cost + reach**2 / 2]
            others += [end.point for pair in ends for end in pair]
            self.kind = preference(surface, optima, others, self.row.verdict, reach)
        self.notes = merged(
            [_misfit(fault, self.p_value)] * (self.kind == "misfit"),
            unresolved,
            _doubts(problem, ends, self.unidentified, is_sure),
            _assumptions(self.experiment, self.system, best),
            problem.notes + problem.recordings.notes,
        )


def _with_long_chains(
    surface: Surface, optima: list[Point], meter: Meter
) -> tuple[Surface, list[Point], list[Note]]:
    """The chains that stand for delays are doubled until that makes no difference."""
    while (short := surface.experiment.filter).segments:
        try:
            longer = Filter(short.problem, short.seconds, 2 * short.segments)
        except UnsupportedError:
            break
        finer = Surface(Experiment(longer, surface.experiment.start))
        if (change := abs(finer.at(optima[0].coordinates).cost - optima[0].cost)) < _CHAIN_ERROR:
            return surface, optima, []
        if meter.left < meter.limit / 3 or change == math.inf:
            break
        optima = [finer.descend(each.coordinates, 0.002)[0] for each in optima]
        surface, optima = finer, sorted(optima, key=lambda each: each.cost)
    message = (
        "The delays are followed too coarsely for these data, or that could not be ruled out. The "
        "values may be biased."
    )
    return surface, optima, [Note("delay-unresolved", message)] * bool(short.segments)


def _profiles(
    surface: Surface, optima: list[Point], reach: float, request: Request, meter: Meter
) -> tuple[list[Point], list[tuple[End, End]]]:
    """Both ends for each free unknown. A profile may come upon a better optimum, and all begin again."""
    normals = [sign * axis for axis in np.eye(len(surface.free))[surface.free] for sign in (-1, 1)]
    for may_repeat in (True, True, False):
        jobs = [(surface, optima, normal, reach) for normal in normals]
        ends = spread_over(request.workers, profile_end, jobs, "Profiling", 0.8 * meter.left)
        better = min([optima[0], *(end.best for end in ends)], key=lambda each: each.cost)
        if better.cost > optima[0].cost - 0.1:
            break
        optima = [surface.descend(better.coordinates, 0.002)[0], *optima]
        if not may_repeat:
            ends = [replace(end, state="unfinished") for end in ends]
    return optima, list(zip(ends[::2], ends[1::2], strict=True))


def _values(
    surface: Surface, point: Point, best: np.ndarray, ends: list[tuple[End, End]]
) -> tuple[dict[str, FittedValue], tuple[str, ...]]:
    """And those that are unidentified: a profile stays open, or only another's bound closes it."""
    errors, values, vague = np.sqrt(np.diag(point.covariance(surface.free))), {}, []
    for k, pair in zip(np.flatnonzero(surface.free), ends, strict=True):
        each, mean = surface.unknowns[k], float(best[k])
        is_vague = errors[k] > _VAGUE and each.scale != "error"
        is_open = [
            end.state == "open" or (is_vague and (surface.free > surface.inside(end.point)).any())
            for end in pair
        ]
        low = each.widest[0] if is_open[0] else min(float(each.value(-pair[0].place)), mean)
        high = each.widest[1] if is_open[1] else max(float(each.value(pair[1].place)), mean)
        values[each.id] = FittedValue(mean, (high - low) / 2, (low, high))
        # An error that may be 0 is known well enough, and a bound may only be too tight.
        is_excused = each.has_bounds or (each.scale == "error" and not is_open[1])
        is_cut = is_vague and any(end.state == "unfinished" for end in pair)
        if all(is_open) or is_cut or (any(is_open) and (is_vague or not is_excused)):
            vague.append(each.id)
    return values, tuple(vague)


def _judged(system: System, request: Request) -> Row:
    try:
        return row_of(judge(system, Request(seed=request.seed, budget=1.0), Effort.THEORY))
    except Error as error:
        return Row(system.omega, evidence=str(error))


def _misfit(fault: str, p_value: float) -> Note:
    message = (
        f"The fit does not describe the data: {fault} (p = {max(p_value, 1e-99):.1g}). The intervals "
        "assume that it does, so they mean little."
    )
    return Note("misfit", message, remedy="Check the units and the start, or fit more parameters.")


def _doubts(
    problem: Problem, ends: list[tuple[End, End]], unidentified: tuple[str, ...], is_sure: bool
) -> Iterator[Note]:
    def having(state: str) -> list[Unknown]:
        pairs = zip(problem.fitted, ends, strict=True)
        return [each for each, pair in pairs if state in (pair[0].state, pair[1].state)]

    if unidentified:
        message = (
            f"The data do not pin down {listed(unidentified, 12)}: far other values fit as well, "
            "alone or by trading off against each other."
        )
        remedy = "Fix one of them, or measure another species."
        yield Note("unidentified", message, unidentified[0], remedy)
    if bounded := [u.id for u in having("open") if u.has_bounds and u.id not in unidentified]:
        message = f"The interval of {listed(bounded)} ends at a bound; the data would allow more."
        yield Note("at-bound", message, bounded[0], "Widen the bounds.")
    if rough := [each.id for each in having("unfinished")]:
        message = f"The profile of {listed(rough)} was not finished, so its interval is a guess."
        yield Note("profile-unfinished", message, rough[0], "Raise the budget.")
    if not is_sure:
        message = "Only one start came to this optimum, or the search was cut short."
        remedy = "There may be a better: raise the budget, or fit the fitted model again."
        yield Note("search-unsure", message, remedy=remedy)


def _assumptions(experiment: Experiment, system: System, best: np.ndarray) -> Iterator[Note]:
    equations, problem = experiment.filter.equations, experiment.filter.problem
    stops = experiment.stops
    chosen = np.unique(stops.read[np.linspace(0, len(stops.read) - 1, 200).astype(int)])
    states = experiment.filtered(stops, in_lanes(best), chosen).kept
    counts = best[0] * states[:, : equations.dimension, 0]
    is_low = (np.quantile(counts, 0.25, axis=0) < _FEW) & (counts.max(axis=0) > 1e-3)
    is_low &= equations.counted
    if few := [each.id for each, low in zip(equations.variables, is_low, strict=True) if low]:
        message = (
            f"There are fewer than {_FEW} individuals of {listed(few)} for a quarter of the time or "
            "more. The likelihood takes counts as normal, so the values may be biased."
        )
        yield Note("low-counts", message, few[0])
    if not experiment.bending(best) < _BENT:
        message = (
            "The readings are too far apart for the noise between them to stay small and normal. The "
            "values may be biased, the size above all, and the intervals too narrow."
        )
        yield Note("sparse-readings", message)
    is_short = np.median([*map(len, problem.recordings.times)]) < _SHORT
    if is_short and experiment.start == "settled" and not equations.is_linear:
        message = (
            f"Most runs have fewer than {_SHORT} readings, so much hangs on the state in which they "
            "start. That is known only roughly, and the values may be biased."
        )
        yield Note("short-runs", message)
    message = (
        f"{_STARTS[experiment.start]} All runs share the values, and their times are taken to be in "
        f"the model's unit ({system.network.units.time or 'not declared'}). Measurement errors are "
        "normal and independent."
    )
    chose = None if problem.start else "To choose the start yourself, give start."
    yield Note("fit-assumptions", message, remedy=chose)
    yield from process_of(system).notes if equations.has_noise else system.network.notes
