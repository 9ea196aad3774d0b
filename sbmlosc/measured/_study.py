"""The steps from recordings to findings."""

import math
from collections import Counter, defaultdict

import numpy as np

from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import listed
from sbmlosc.measured._averages import Averages
from sbmlosc.measured._comparison import Comparison, ModelRuns, compare
from sbmlosc.measured._detection import SeriesTest, Settings, detect
from sbmlosc.measured._rhythms import rhythms
from sbmlosc.measured.likelihood._pool import Series
from sbmlosc.measured.likelihood._preparation import needs, prepared


class Findings:
    """`outcomes` has the test of each run and species, or the reason why there is none.

    `best` is the series that is clearest against independent noise: of the first rhythm, if any.
    """

    def __init__(self, averages: Averages, settings: Settings, test: bool) -> None:
        self.data, self.averages, self.settings = averages.data, averages, settings
        made = _series(averages, settings, test)
        self.series = [each for each in made.values() if isinstance(each, Series)]
        self.p_value, self.tests, joint = detect(self.series, settings)
        self.untested = {key: each for key, each in made.items() if isinstance(each, str)}
        tests = {(each.series.run, each.series.species): each for each in self.tests}
        self.outcomes = {key: tests.get(key) or self.untested[key] for key in made}
        self.rhythms = rhythms(self.tests, joint, averages.asked, settings)
        self.warm_up, rivals = averages.warm_up, self.tests
        self.comparison: Comparison | None = None
        for first in self.rhythms[:1]:
            averages.allow_for(first.measures.period.mean)
            rivals = [tests[each.series.run, first.lead] for each in first.curves[first.lead]]
        self.best = min(rivals, key=lambda each: each.best[1], default=None)

    def compare_with(self, model: ModelRuns, observed: str | None) -> None:
        """The species that is compared is the one named, or else one that the model has too."""
        known, network = self.data.species, model.system.network
        ids, observed = [*network.shown], network.names.id_of(observed)
        names = [observed] if observed in known else [e for e in known if e in ids] or known
        every = [each.species for each in self.series]
        tested = [each for each in every if each in names] or every[:1] or names
        # The first rhythm that has one of them, and its most prominent.
        choices = [(one, name) for one in self.rhythms for name in one.curves if name in tested]
        rhythm, species = choices[0] if choices else (None, tested[0])
        if (name := observed or species) not in ids:
            raise UsageError(
                f"The model has no variable {name!r}; it has {listed(ids, 12)}. "
                "Say which of them was measured with observed= or --observed."
            )
        if own := [each for each in self.series if each.species == species]:
            self.comparison = compare(model, name, own, rhythm, self.settings)

    def replicates(self) -> dict[str, list[SeriesTest]]:
        """The tests by species, and by the title that replicates share."""
        data, groups = self.data, defaultdict(list)
        for each in self.tests:
            run, name = each.series.run, each.series.species
            groups[data.title(run, name, data.groups) if data.groups else name].append(each)
        return groups


def _series(averages: Averages, settings: Settings, test: bool) -> dict[tuple, Series | str]:
    """Each species in each run, from the warm-up until the run ends or comes to rest."""
    data, warm_up, made = averages.data, averages.warm_up, dict[tuple, Series | str]()
    for run, (times, values) in enumerate(zip(data.times, data.values, strict=True)):
        age = times - times[:1]
        kept = (age >= warm_up * (1 - 1e-9)) & (age < np.fmin(averages.deaths[run], math.inf))
        # A run that never moved has not come to rest; it has nothing to test.
        kept |= not (kept.any() or warm_up)
        for name, column in zip(data.species, values.T, strict=True):
            readings = (run, name, times[kept], column[kept], settings.periods)
            made[run, name] = prepared(*readings) if test else "the test is off"
    for name in data.species:
        own = [one for one in made.values() if isinstance(one, Series) and one.species == name]
        counts = Counter(need for one in own for need in needs(one))
        usual = {need for need, count in counts.items() if 2 * count > len(own)}
        for one in (each for each in own if usual - needs(each)):
            readings = (one.run, name, one.times, one.values, settings.periods)
            made[one.run, name] = prepared(*readings, usual)
    return made
