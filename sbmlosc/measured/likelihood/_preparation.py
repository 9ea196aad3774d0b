"""What a trace has beside its noise and rhythm: a skew, a fading scatter, a start, steps, wild readings."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import scipy.special

from sbmlosc.measured.likelihood._fit import Expectation, Periods, fit_noise, periodogram
from sbmlosc.measured.likelihood._kalman import MOST_COLUMNS
from sbmlosc.measured.likelihood._pool import Pool, Series, residual
from sbmlosc.spectra._harmonics import SAME_RHYTHM

FEWEST_POINTS = 12
_START, _LOGARITHM = "a start that dies away", "a logarithm"
_GREATEST_FADE = math.log(50)
# The fall in deviance that a logarithm or a term of the trend must bring, beyond the cost of seeking
# it. Noise gives it about once in a hundred times.
_CLEAR = 7.0
# Steps or wild readings that come more often than this are the series' own shape.
_MOST_EVENTS = 3
# Error is added to a series until each hundredth of it has this much, as a part of its scatter.
_LEAST_BLUR = 0.055
# A name, columns, and the fall in deviance that seeking the term gives for nothing.
_Term = tuple[str, np.ndarray, float]


def prepared(
    run: int,
    species: str,
    times: np.ndarray,
    values: np.ndarray,
    periods: Periods = None,
    usual: Collection[str] = (),
) -> Series | str:
    """The series without its empty cells, or the reason why it cannot be tested.

    The `needs` that are `usual` among its fellows are granted on less evidence.
    """
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    if len(times) < FEWEST_POINTS:
        return f"a test needs {FEWEST_POINTS} readings, and there are {len(times)}"
    place = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    line, largest = np.column_stack([place**0, place]), np.abs(values).max() or 1.0
    if not residual(values / largest, np.column_stack([line, place**2])).std() > 1e-12:
        return "nothing varies but the trend"
    floor = _floor(values, line, -_CLEAR if _LOGARITHM in usual else _CLEAR)
    level, unit = (values / largest, largest) if floor is None else (np.log(values - floor), 1.0)
    rest = residual(level, line)
    shape = np.exp(_fade(place, rest) * place / 2)
    size = (rest / shape).std()
    # Cycles cannot be counted across a gap that is a good part of the record. A fit that tried would
    # settle on one count, and give a narrow interval about a wrong period.
    steps = np.diff(times, prepend=times[0])
    step = np.median(steps[1:])
    breaks = steps > max(steps.sum() / 4, 12 * step)
    scale = unit * (level - rest), unit * size * shape
    fitted, elapsed = (rest / size / shape, line / shape[:, None]), np.where(breaks, step, steps)
    series = Series(run, species, times, values, *fitted, floor, *scale, breaks, np.cumsum(elapsed))
    low, high = 2 * series.step, series.elapsed[-1]
    if periods and (periods[1] <= low or periods[0] >= high):
        return f"the readings show only periods from {low:.4g} to {high:.4g}"
    while term := _next_term(series, periods, usual):
        trend = np.column_stack([series.trend, term[1]])
        y = residual(series.y, trend)
        if not y.std() > 1e-9:
            return "nothing varies but the trend"
        offset = series.offset + (series.y - y) * series.envelope
        series = replace(series, y=y / y.std(), trend=trend, terms=(*series.terms, term[0]))
        series = replace(series, offset=offset, envelope=series.envelope * y.std())
    return _blurred(series)


def needs(series: Series) -> set[str]:
    return {*series.terms, *[_LOGARITHM] * (series.floor is not None)}


def _blurred(series: Series) -> Series:
    """A line would otherwise be fitted to fine detail, such as an instrument's own smoothing."""
    least = _LEAST_BLUR**2 * min(max(len(series.y) / 100, 1), 10)
    # The median squared fourth difference of white noise is 32 times its variance.
    lacking = max(least - np.median(np.diff(series.y, 4) ** 2) / 32, 0.0)
    return replace(series, y=np.random.default_rng(series.run).normal(series.y, math.sqrt(lacking)))


def _floor(values: np.ndarray, line: np.ndarray, needed: float) -> float | None:
    """The level from which the noise grows with the signal, if it clearly does (Box and Cox 1964).

    Each scale is judged by how well a reading follows from those before it.
    """
    lags, least = min(len(values) // 10, 4), values.min()
    heights = (values - least) / values.std()
    # A start, a step or a wild reading must not decide, so the first tenth and the greatest jump go.
    rows, jump = np.arange(len(values) // 10, len(values)), np.abs(np.diff(values)).argmax()
    rows = rows[(rows < jump) | (rows > jump + lags + 1)]

    def deviance(level: np.ndarray) -> float:
        past = level[rows[:, None] - np.arange(1, lags + 1)]
        errors = residual(level[rows], np.column_stack([past, line[rows]]))
        return 2 * len(rows) * math.log(np.abs(errors).mean() + 0.01 * level.std())

    scores: dict[float | None, float] = {None: deviance(heights) - needed}
    # A floor that lay nearer would blow up the fine detail of the lowest readings.
    for depth in (5.0, 2.0, 0.5, 0.15):
        level = np.log(heights + depth)
        scores[least - depth * values.std()] = deviance(level) + 2 * level[rows].sum()
    return min(scores, key=scores.__getitem__)


def _fade(place: np.ndarray, values: np.ndarray) -> float:
    """The logarithm of the factor by which the scatter grows from start to end, if it clearly does."""
    count = min(16, len(values) // 6)
    if count < 4:
        return 0.0
    squares = np.diff(values, 2) ** 2
    edges = np.linspace(0, len(squares), count + 1).astype(int)
    x, y = (np.add.reduceat(each, edges[:-1]) / np.diff(edges) for each in (place[1:-1], squares))
    (slope, _), covariance = np.polyfit(x, np.log(y + 1e-4 * y.mean() + 1e-300), 1, cov=True)
    clear = abs(slope) > scipy.special.stdtrit(count - 2, 0.99) * covariance[0, 0] ** 0.5 + 0.2
    return float(np.clip(slope, -_GREATEST_FADE, _GREATEST_FADE)) if clear else 0.0


def _next_term(series: Series, periods: Periods, usual: Collection[str]) -> _Term | None:
    """What the noise explains least, if it is clearly needed."""
    pool, count = Pool([_blurred(series)]), len(series.y)
    x, room = fit_noise(pool)[1], min(MOST_COLUMNS - 1, count / 4) - series.trend.shape[1]
    terms = [each for each in _terms(pool, x, periods) if each[1].shape[1] <= room]
    free = count - series.trend.shape[1] - 3
    costs = [cost - _CLEAR * (name in usual) for name, _, cost in terms]
    # A rhythm that is fitted as noise hides a term, so a likely one is judged beside the rhythm.
    for needed in (0.0, _CLEAR):
        white = pool.about_trend(x, *(columns for _, columns, _ in terms))
        y, *blocks = np.hsplit(white, np.cumsum([1] + [each[1].shape[1] for each in terms])[:-1])
        left = np.array([np.sum(residual(y, block) ** 2) for block in blocks])
        falls = free * np.log(np.sum(y**2) / left) - costs
        if not max(falls, default=0.0) > needed:
            return None
        if max(falls) > _CLEAR:
            break
        x = Expectation().search(pool).rhythm
    return terms[int(np.argmax(falls))]


def _terms(pool: Pool, noise: np.ndarray, periods: Periods) -> Iterator[_Term]:
    (series,) = pool.series
    age, weight = (series.times - series.times[0])[:, None], series.trend[:, :1]
    weight, anywhere = weight / weight.max(), 2 * math.log(10 * len(age))
    if _START not in series.terms:
        for lasting in np.geomspace(series.step, age.max() / 3, 8):
            yield _START, weight * np.exp(-age / lasting), 2.0
        # These can also dip or overshoot on their way.
        for lasting in np.geomspace(series.step, age.max() / 12, 8):
            yield _START, weight * np.exp(-age / lasting) * (age / lasting) ** np.arange(3), 6.0
    # The smoothed errors are each reading's evidence of being wild, and their sums that of a step.
    errors = pool.parts(noise).errors
    if (at := _lone_event(errors)) is not None:
        yield f"a wild reading at {series.times[at]:.6g}", weight * (age == age[at]), anywhere
    if (at := _lone_event(np.cumsum(errors * weight[:, 0])[:-1])) is not None:
        yield f"a step after {series.times[at]:.6g}", weight * (age > age[at]), anywhere
    if periods:
        # A stronger rhythm beyond those that are sought would hide them.
        speeds, heights = periodogram(pool, [series.y])
        period = math.tau * pool.step / speeds[1 + heights[1:].argmax()]
        if not periods[0] / SAME_RHYTHM < period < periods[1] * SAME_RHYTHM:
            wave = np.exp(1j * math.tau * age / period).view(float)
            yield f"a period of {period:.3g}", weight * wave, anywhere


def _lone_event(scores: np.ndarray) -> int | None:
    """The place of the highest score, unless it is one of many."""
    sizes = np.abs(scores)
    first, height = int(sizes.argmax()), sizes.max()
    for _ in range(_MOST_EVENTS):
        at = sizes.argmax()
        sizes[max(at - 2, 0) : at + 3] = 0.0
    return first if height > 1.5 * sizes.max() else None
