"""Oscillating series that share a period, gathered into rhythms."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from sbmlosc.base._result import Record, rhythm_record
from sbmlosc.measured._detection import SeriesTest, Settings, affordable
from sbmlosc.measured._intervals import Measures, measures
from sbmlosc.measured._waveform import Curve, Waveform, waveform
from sbmlosc.measured.likelihood._fit import Expectation, at_period
from sbmlosc.measured.likelihood._pool import Pool, Series
from sbmlosc.spectra import _harmonics
from sbmlosc.spectra._harmonics import FUNDAMENTAL, SAME_RHYTHM, are_near, harmonic_number

# A further rhythm needs this share of a species' oscillating runs; false discoveries stay below it.
_LEAST_SHARE = 0.2
# The statistic that a further rhythm in the same series needs. Noise gives it once in a thousand times.
_SECOND_STATISTIC = 12.0
# The overall period and Q are fitted to this many times as many readings as the joint test.
_POOLED = 15


class SharedRhythm(NamedTuple):
    """`found` and `measures` are of the `lead`, the most prominent species, over its runs together."""

    lead: str
    # By species, with the lead first.
    curves: dict[str, list[Curve]]
    found: Waveform
    measures: Measures

    @property
    def share(self) -> float:
        """Of the variance, in the species where that is greatest."""
        runs = self.curves.values()
        return max(fmean(e.amplitude**2 / 2 / e.series.values.var() for e in own) for own in runs)

    def record(self) -> Record:
        species, (period, quality, _) = {}, self.measures
        for name, own in self.curves.items():
            amplitude = math.sqrt(fmean(each.amplitude**2 for each in own))
            species[name] = fmean(e.series.values.mean() for e in own), amplitude, self._lag(own)
        return rhythm_record("rhythmic", period, quality, "data", None, species)

    def _lag(self, curves: list[Curve]) -> float:
        leads, total = {each.series.run: each for each in self.curves[self.lead]}, 0j
        speed = math.tau / self.measures.period.mean
        for each in curves:
            if lead := leads.get(each.series.run):
                # With its turning taken out, the lead's wave can be read between its own times.
                own, times = (one.series.times - lead.series.times[0] for one in (lead, each))
                slow = np.interp(times, own, lead.wave * np.exp(-1j * speed * own), 0, 0)
                total += np.vdot(each.wave, slow * np.exp(1j * speed * times))
        return round(float(np.angle(total)) / math.tau, 9) % 1 if total else math.nan


def rhythms(
    tests: list[SeriesTest], joint: list[SeriesTest], pair: Sequence[str], settings: Settings
) -> list[SharedRhythm]:
    """Those of the `pair` first, and otherwise by the variance that they hold in all their runs."""
    passed = [each for each in tests if each.measures]
    alone = {each.series for each in passed}
    for test in joint:
        series = test.fit.pool.series
        # Where only the joint test is clear, a few runs that pass singly are the lucky ones, or false.
        # One species of a run that passes by itself is neither.
        are_runs = len({each.species for each in series}) == 1
        if not alone or (are_runs and 2 * len(alone.intersection(series)) < len(series)):
            passed = [*(e for e in passed if e.series.species != test.series.species), test]
    groups, result = _groups(passed) if passed else [], []
    for group in groups:
        elsewhere = {each.series for other in groups if other is not group for each in other}
        free = [each.series for each in tests if each.series not in elsewhere]
        result.append(_gathered(group, free, settings))
    for second in filter(None, [_beneath(first, settings) for first in result]):
        if not any(are_near(second.found.fit.period, each.found.fit.period) for each in result):
            result.append(second)
    result.sort(key=lambda each: -each.share * len(each.curves[each.lead]))
    return sorted(result, key=lambda each: each.curves.keys().isdisjoint(pair))


def _groups(passed: list[SeriesTest]) -> list[list[SeriesTest]]:
    """Periods belong together unless their density falls by half between them.

    So cells whose periods scatter share a rhythm, and strains that clearly differ have one each.
    """
    periods = [each.measures.period for each in passed if each.measures]
    centres, errors = np.array([(math.log(e.mean), e.error / e.mean) for e in periods]).T
    widths = (errors / 2).clip(_harmonics.SAME_PEAK, math.log(SAME_RHYTHM) / 3)
    grid = np.linspace(centres.min(), centres.max(), 500)
    density = np.exp(-(((grid[:, None] - centres) / widths) ** 2) / 2) @ (1 / widths)
    rim = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    dips = (density < np.roll(density, 1)) & (density <= np.roll(density, -1))
    labels = np.sum(centres[:, None] > grid[dips & (density < rim / 2)], axis=1)
    totals, groups = Counter(each.series.species for each in passed), []
    for rank, (label, _) in enumerate(Counter(labels.tolist()).most_common()):
        group = [each for each, own in zip(passed, labels, strict=True) if own == label]
        counts = Counter(each.series.species for each in group)
        common = {name for name in counts if counts[name] >= _LEAST_SHARE * totals[name]}
        if common or not rank:
            groups.append([each for each in group if each.series.species in (common or counts)])
    return groups


def _curves(test: SeriesTest) -> list[Curve]:
    """Of several species that were tested together, only those that the line fits better."""
    curves, both = test.found.curves, np.array([test.fit.noise, test.fit.rhythm])
    if len({each.series.species for each in curves}) == 1:
        return curves
    gains = np.array([-np.diff(each.deviances(both))[0] for each in test.fit.pool.each()])
    return [each for each, gain in zip(curves, gains, strict=True) if gain >= gains.mean() / 2]


def _gathered(group: list[SeriesTest], free: list[Series], settings: Settings) -> SharedRhythm:
    """The series that are `free` belong to no other rhythm."""
    curves: dict[str, list[Curve]] = {}
    for each in (each for test in group for each in _curves(test)):
        curves.setdefault(each.series.species, []).append(each)

    def prominence(name: str) -> float:
        return fmean(each.amplitude / np.abs(each.series.values).mean() for each in curves[name])

    # Sorted, so that a tie does not depend on the order of the columns.
    own = curves[lead := max(sorted(curves), key=prominence)]
    # Runs that failed the test are fitted too, or the luckiest runs would make Q too high. But a few
    # cells that oscillate among many that do not are better fitted alone.
    every = [each for each in free if each.species == lead]
    series = every if 1 <= len(every) / len(own) <= 1 / _LEAST_SHARE else [e.series for e in own]
    if len(series) > 1:
        period, quality = np.median([(each.fit.period, each.fit.quality) for each in own], axis=0)
        together = at_period(Pool(affordable(series, _POOLED)), period, quality)
        # The members have settled which line is the fundamental.
        found = waveform(together, Expectation((period / SAME_RHYTHM, period * SAME_RHYTHM)))
    else:
        found = next(test.found for test in group if own[0] in test.found.curves)
    return SharedRhythm(lead, {lead: own} | curves, found, measures(found, settings.confidence))


def _beneath(first: SharedRhythm, settings: Settings) -> SharedRhythm | None:
    """A second rhythm in the same series, which shows once the first is taken out."""
    fit, members = first.found.fit, first.curves[first.lead]
    kept = affordable([each.series for each in members], 1 / 4)
    members = [each for each in members if each.series in kept]
    given, expected = Pool(kept), Expectation(settings.periods)
    # A harmonic fades with its fundamental. A line that outlasts it is a rhythm of its own.
    swings = np.mean([each.swings for each in members], axis=0)
    faded = swings < FUNDAMENTAL * swings.max()
    curves = [each.wave.real if faded.any() else each.shape for each in members]
    rests = given.less(curves)
    if (second := expected.search(rests)).statistic < _SECOND_STATISTIC:
        return None
    second, found = wave = waveform(second, expected)
    # A short record blurs a line as a low quality factor does.
    sharpness = min(fit.quality, second.quality, fit.cycles)
    periods = [fit.period, *(each.fit.period for each in members)]
    is_harmonic = any(harmonic_number(1 / second.period, 1 / each, sharpness) for each in periods)
    # A jagged wave has more harmonics than were taken out.
    is_high = fit.period > _harmonics.HIGHEST_HARMONIC * second.period
    is_harmonic |= is_high and bool(first.found.curves[0].harmonics.any())
    own = np.mean([each.swings for each in found], axis=0)
    if is_harmonic and not np.any(faded & (own > np.maximum(swings, own.max() / 2))):
        return None
    # Taking out a broad line leaves a notch, whose edges look like peaks but were none before.
    if fit.quality < 3 * fit.cycles:
        before = at_period(given, second.period, second.quality)
        moved = harmonic_number(1 / before.period, 1 / second.period) != 1
        if before.statistic < _SECOND_STATISTIC or moved:
            return None
    return SharedRhythm(first.lead, {first.lead: found}, wave, measures(wave, settings.confidence))
