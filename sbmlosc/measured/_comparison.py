"""A model beside the data: the same experiment repeated on the model, and fitted in the same way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlosc.base._notes import Note
from sbmlosc.base._result import Record, plain
from sbmlosc.codegen._system import System
from sbmlosc.measured._detection import Settings, affordable, tested
from sbmlosc.measured._rhythms import SharedRhythm
from sbmlosc.measured._waveform import Waveform
from sbmlosc.measured.likelihood._fit import Expectation
from sbmlosc.measured.likelihood._pool import Pool, Series
from sbmlosc.measured.likelihood._preparation import prepared

_MOST_RUNS, _MOST_REPEATS, _FEWEST_RHYTHMIC = 8, 199, 5


@dataclass(frozen=True)
class ModelRuns:
    """`model` is the `system` as users hold it.

    `draw` takes the system, an id, the series, a number of repeats and a seed. Where the model's
    likelihood serves, it gives the readings of each repeat and their error, and no runs are needed.
    """

    system: System
    model: Any
    draw: Callable[..., tuple[list[list[np.ndarray]], float] | None]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`points` has the period and Q of each repeat that shows a rhythm, and `own` those of the data."""

    record: Record
    points: np.ndarray
    own: tuple[float, float] | None
    notes: tuple[Note, ...]

    def sentence(self) -> str:
        r = self.record
        text = f"The model's {r.species} shows a rhythm in {r.rhythmic} of {r.repeats} repeats"
        if r.period_range is None:
            return f"{text}{', too few to match the rhythm of the data' * bool(self.own)}."
        low, high = r.quality_factor_range
        open_ended = f"of {low:.3g} or more" if low else "too high to measure"
        quality = f"from {low:.3g} to {high:.3g}" if high else open_ended
        text += f", with periods from {r.period_range[0]:.4g} to {r.period_range[1]:.4g} and Q {quality}."
        if self.own is None:
            return f"{text} The data show none."
        period, quality = (
            "inside" if x else "outside" for x in (r.period_inside, r.quality_factor_inside)
        )
        return f"{text} The data's period lies {period} that range, and their Q {quality}."


def compare(
    source: ModelRuns,
    name: str,
    series: Sequence[Series],
    rhythm: SharedRhythm | None,
    settings: Settings,
) -> Comparison:
    runs, model, seed = affordable(series)[:_MOST_RUNS], source.model, settings.seed
    # The least and greatest of so many repeats enclose one more with the chance `confidence`.
    repeats = min(max(round(2 / (1 - settings.confidence)) - 1, 19), _MOST_REPEATS)
    if drawn := source.draw(source.system, name, runs, repeats, seed):
        readings, notes = drawn[0], tuple[Note, ...]()
        message = (
            f"By its likelihood, the model's {name} describes the data, with a gain, an offset and a "
            f"measurement error of {drawn[1]:.2g}. The repeats were drawn from that likelihood."
        )
    else:
        readings, notes, message = _simulated(model, name, runs, repeats, bool(rhythm), seed)
    pools = _pools(runs, readings)
    tests = tested([(each, Expectation(settings.periods)) for each in pools], settings)
    found = [_point(each.found) for each in tests if each.passes_alone]

    points, own = np.array(found).reshape(-1, 2), _point(rhythm.found) if rhythm else None
    record = Record(name=model.name, species=name, repeats=repeats, rhythmic=len(found))
    for column, key in enumerate(("period", "quality_factor")):
        enough = len(found) >= _FEWEST_RHYTHMIC
        extent = (points[:, column].min(), points[:, column].max()) if enough else None
        inside = own and extent is not None and bool(extent[0] <= own[column] <= extent[1])
        record |= {f"{key}_range": extent, f"{key}_inside": inside}
    unit = source.system.network.units.time or "not declared"
    message += (
        f" The data's times are taken to be in the model's unit ({unit}), and are not converted."
    )
    if len(runs) < len(series):
        message += f" A repeat has {len(runs)} of the {len(series)} runs, which widens the ranges."
    size = f"The model's size is {model.size:.6g} ({model.size_reason}), and its Q depends on that."
    notes += (*model.notes, Note("model-size", size), Note("model-sampled", message))
    return Comparison(Record(plain(record)), points, own, notes)


def _simulated(
    model: Any, name: str, runs: list[Series], repeats: int, with_error: bool, seed: int
) -> tuple[list[list[np.ndarray]], tuple[Note, ...], str]:
    span = max(each.times[-1] - each.times[0] for each in runs)
    schedules = [each.times - each.times[0] + span for each in runs]
    times = np.unique(np.concatenate(schedules))
    ensemble = model.simulate(times, runs=repeats * len(runs), seed=seed)
    places = [np.searchsorted(times, schedule) for schedule in schedules]
    paths = ensemble[name].reshape(repeats, len(runs), -1)
    exact = [[path[at] for at, path in zip(places, each, strict=True)] for each in paths]
    share = _error_share(runs, _pools(runs, exact)) if with_error else 0.0
    random = np.random.default_rng(seed)
    readings = [[y + share * y.std() * random.normal(size=len(y)) for y in each] for each in exact]
    message = (
        f"The model ran for {span:.4g} to settle, and its {name} was then read at the data's times, "
        f"with an error of {100 * share:.2g} % of its scatter, to make it as jagged as the data."
    )
    return readings, ensemble.notes, message


def _pools(runs: list[Series], repeats: list[list[np.ndarray]]) -> list[Pool]:
    """One for each repeat in which something moves."""
    made = [
        [prepared(r.run, r.species, r.times, y) for r, y in zip(runs, each, strict=True)]
        for each in repeats
    ]
    usable = [[one for one in each if isinstance(one, Series)] for each in made]
    return [Pool(each) for each in usable if each]


def _error_share(runs: list[Series], pools: list[Pool]) -> float:
    """The measurement error that makes the model's readings as jagged as the data, since it widens a fit."""
    if not pools:
        return 0.0
    data, model = (
        np.median([np.diff(each.y, 2).var() for each in group])
        for group in (runs, [each for pool in pools for each in pool.series])
    )
    # The second differences of white noise have six times its variance.
    return math.sqrt(min(max(data - model, 0.0) / max(6 - data, 1e-9), 4.0))


def _point(found: Waveform) -> tuple[float, float]:
    """Lines too narrow for the record to show their width are all alike."""
    fit = found.fit
    resolved = fit.quality < 10 * fit.cycles
    return fit.period, fit.quality if resolved else math.inf
