"""The sentences about measured series."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sbmlosc.base._notes import Note
from sbmlosc.measured._intervals import Measures
from sbmlosc.measured._rhythms import SharedRhythm
from sbmlosc.measured._study import Findings
from sbmlosc.measured.likelihood._fit import FEWEST_CYCLES, periodogram
from sbmlosc.measured.likelihood._pool import Series
from sbmlosc.measured.reading._recordings import NAMELESS
from sbmlosc.spectra._harmonics import FUNDAMENTAL

# Fewer cycles than this seldom stand out from red noise, however clean they are.
_FEW_CYCLES = 4
# The eye misses a rhythm with less than this share of the variance.
_FAINT = 0.02
AS_NOISE = "red noise with measurement error explains the data as well"
AMONG_MANY = "among so many series, noise alone would give some that look as rhythmic"


def trend(series: Series) -> str:
    parts = ["a straight line", *series.terms]
    if (growth := series.envelope[-1] / series.envelope[0]) != 1:
        parts.append(f"a change of scatter by a factor of {growth:.2g}")
    return ", and ".join(parts) + ", on a logarithmic scale" * (series.floor is not None)


def chance(p: float) -> str:
    """So far out, the value rests on an assumed tail and its digits mean little."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def quality(found: Measures) -> str:
    (low, high), best = found.quality_range, found.quality_factor.mean
    return f"at least {low:.3g}" if math.isinf(high) else f"{best:.3g} ({low:.3g} to {high:.3g})"


def evidence(found: Findings, period: float, p_white: float) -> str:
    data, p = found.data, chance(found.p_value)
    if not found.best:
        return f"No rhythm can be sought, since {Counter(found.untested.values()).most_common()[0][0]}."
    if found.rhythms:
        where = f" in {found.rhythms[0].lead}" * (data.species != (NAMELESS,))
        return f"There is a rhythm{where} that red noise with measurement error does not explain ({p})."
    series, length = found.best.series, f"{period:.3g} {data.time_unit or ''}".strip()
    where = data.title(series.run, series.species)
    text = f"No rhythm was found: {AS_NOISE} ({p}). The best period, in {where}, is about {length}"
    if p_white > found.settings.significance:
        return f"{text}, which independent noise could also give ({chance(p_white)})."
    text += f". It is clear against independent noise ({chance(p_white)}), but "
    if series.elapsed[-1] < _FEW_CYCLES * period:
        return f"{text}the record is too short to exclude a slow drift."
    return f"{text}it does not repeat regularly enough to exclude noise that changes slowly."


def assumptions(found: Findings) -> Iterator[Note]:
    data, series, untested = found.data, found.series, found.untested
    if starts := [times[0] for times in data.times if len(times) and times[0]]:
        message = f"Times, the warm-up's too, count from each run's first, such as {starts[0]:g}."
        yield Note("times-shifted", message)
    if not series:
        return
    for place, reason in list(untested.items())[:1]:
        message = f"{len(untested)} of {len(found.outcomes)} series could not be tested."
        yield Note("series-untested", f"{message} For {data.title(*place)}, {reason}.")
    text = "From each series a straight line was removed. Any other slow drift counts as red noise."
    if further := [each for each in series if trend(each) != "a straight line"]:
        name = data.title(further[0].run, further[0].species)
        text += f" {len(further)} of {len(series)} series needed more."
        text += f" For {name}, the fit allows for {trend(further[0])}."
    yield Note("trend-removed", text)
    shortest, span = 2 * np.median([e.step for e in series]), max(e.elapsed[-1] for e in series)
    low, high = np.clip(found.settings.periods or (0, span / FEWEST_CYCLES), shortest, span)
    used = f"the readings from t = {found.warm_up:.4g} on" if found.warm_up else "all the readings"
    text = f"Periods from {low:.3g} to {high:.4g} were sought, in {used}. The test assumes that "
    text += f"they were not smoothed{' and that the runs are independent' * (len(data.times) > 1)}."
    if any(each.breaks.any() for each in series):
        text += " Cycles were not counted across gaps of over a quarter of a record."
    yield Note("test-assumptions", text)
    yield from _limits(found.rhythms[0]) if found.rhythms else ()


def _limits(rhythm: SharedRhythm) -> Iterator[Note]:
    (fit, curves), lead = rhythm.found, rhythm.lead
    if not rhythm.measures.quality_factor:
        text = f"The quality factor is {quality(rhythm.measures)}. In {fit.cycles:.0f} cycles the rhythm"
        yield Note("quality-unresolved", f"{text} loses too little of its phase to bound it.")
    if (runs := len({each.run for each in fit.pool.series})) > 1:
        text = f"One period and quality factor were fitted to {runs} runs of {lead}. Differences"
        yield Note("runs-pooled", f"{text} of period between runs lower that quality factor.")
    first, middle, last = np.mean([each.swings for each in rhythm.curves[lead]], axis=0)
    if first > 1.2 * middle > 1.44 * last:
        text = f"The amplitude falls to {100 * last / first:.0f} % from the first third of the record to the"
        text += " last. The amplitude given is an average, and fading can lower the quality factor."
        yield Note("amplitude-fades", text)
    speeds, power = periodogram(fit.pool, [each.harmonics for each in curves])
    share = power.max() / periodogram(fit.pool, [each.wave.real for each in curves])[1].max()
    if (size := math.sqrt(share)) > FUNDAMENTAL:
        order = max(round(speeds[power.argmax()] * fit.period / fit.pool.step / math.tau), 2)
        text = f"The cycle is not a sinusoid. Its strongest harmonic has a period of {fit.period / order:.3g}"
        yield Note("strong-harmonic", f"{text}, and {size:.2g} times the fundamental's amplitude.")
    if (share := rhythm.share) < _FAINT:
        text = f"The rhythm holds only {100 * share:.1g} % of the variance, and may be an artefact."
        yield Note("rhythm-faint", text)
    if fit.period < 2.5 * fit.pool.step:
        text = "There are barely two readings a cycle, so the true period may be a shorter one."
        yield Note("period-aliased", text, remedy="Record more often.")
