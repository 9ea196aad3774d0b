"""The analysis of measured series as users see it."""

import cmath
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from sbmlosc.base._checks import as_path
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import Axes
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Record, plain, text_table
from sbmlosc.base._storage import csv_text
from sbmlosc.measured import _wording
from sbmlosc.measured._detection import SeriesTest
from sbmlosc.measured._study import Findings
from sbmlosc.sampling._sampled_oscillation import SampledOscillation

_Rows = list[tuple[object, ...]]
_MOST_ROWS = 12
_ADDED = "p_value", "p_white", "best_period", "significance", "evidence", "rhythms", "series"
_COLUMNS = "p_value", "q_value", "period", "period_error", "quality_factor", "quality_factor_error"


class MeasuredOscillation(SampledOscillation):
    """Whether measured series oscillate, from `analyse_trajectories`. All is in the data's units.

    It also has every attribute of the result of `sample_oscillation`.

    Attributes
    ----------
    p_value : float
        The chance that red noise with measurement error looks as rhythmic as the data. It is NaN
        if no series could be tested.
    best_period, p_white : float
        The likeliest period, significant or not, and its p-value against independent noise.
    significance : float
        The level of the test, and the share of false discoveries that is allowed among the series.
    evidence : str
        A sentence that says that there is a rhythm, or why there is none.
    rhythms : list of dict
        The rhythms, the most prominent first. Each has a `period`, a `quality_factor`, their
        errors, and for each of its `species` a `mean`, an `amplitude` and a `phase` in cycles.
    series : list of dict
        A row for each species in each run, with `oscillates`, `p_value`, `q_value`, `period`,
        `quality_factor`, `amplitude`, the `trend` that was removed, the `reason` for no rhythm,
        `best_period` and `p_white`.
    share_oscillating : float
        The share of the tested runs in which some species oscillates.
    time_unit : str or None
        The unit of time, if the table gives one.
    model : dict or None
        If a model was given, its `period_range` and `quality_factor_range`, and whether the data
        lie within them: `period_inside` and `quality_factor_inside`.
    distance, angular_speed, pair, reference
        The polar averages, and the species and point that they refer to. They need two species.
    times, mean_radius, mean_angle, mean_polar, mean_cartesian
        The means over the runs, as for `sample_oscillation`.
    runs, extinct, warm_up, confidence, converged
        The numbers of runs and of those that died out, the time dropped from the start, the level
        of the intervals, and whether the runs had a steady state to average.
    events, method
        These are 0 and None, since the data were not simulated here.
    seed : int
        The seed of the noise that the data were compared with.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` has the option `kind`. It is "series" for one series and its fit, "all" for a picture of
    all series, "cells" for their periods, "model" for the data beside the model, or "polar" for the
    mean polar path. The default is "model" if there is one, then "polar" if there are polar averages,
    and then "series".

    Examples
    --------
    >>> import numpy as np
    >>> import sbmlosc
    >>> hours = np.arange(96.0)
    >>> light = np.sin(2 * np.pi * hours / 24) + np.random.default_rng(1).normal(0, 0.3, 96)
    >>> result = sbmlosc.analyse_trajectories({"light": light}, times=hours)
    >>> result.p_value < 0.01, round(result.rhythms[0].period)
    (True, 24)
    """

    def __init__(self, found: Findings, position: int = 0) -> None:
        super().__init__(found.averages.summary, position)
        self._found, data, rhythms = found, found.data, found.rhythms
        self.runs, self.seed, self.time_unit = len(data.times), found.settings.seed, data.time_unit
        self.warm_up = max(self.warm_up, found.averages.skipped) if self.pair else found.warm_up
        self.p_value, self.significance = found.p_value, found.settings.significance
        period, p_white = found.best.best if found.best else (math.nan, math.nan)
        self.best_period = rhythms[0].measures.period.mean if rhythms else period
        self.p_white = min(p_white * len(found.tests), 1.0)
        self.evidence = _wording.evidence(found, period, self.p_white)
        self.rhythms = [each.record() for each in rhythms]
        self.series = [_row(data.labels[run], name, e) for (run, name), e in found.outcomes.items()]
        self._tested = len({each.series.run for each in found.tests})
        self._passed = len({each.series.run for each in found.tests if each.measures})
        self.share_oscillating = self._passed / (self._tested or math.nan)
        self.model = found.comparison and found.comparison.record
        polar = [self._reworded(e) for e in self.notes if self.pair or e.code != "no-steady-state"]
        compared = found.comparison.notes if found.comparison else ()
        self.notes = merged(data.notes, _wording.assumptions(found), compared, polar)
        own = [each for each in rhythms if position and each.curves.keys() & (self.pair or ())]
        self._headline = next((each.measures for each in own or rhythms), None)

    def _reworded(self, note: Note) -> Note:
        """Simulated populations die out. Of a recording, it is known only that it came to rest."""
        if note.code == "runs-died-out":
            message = f"{self.extinct} of {self.runs} runs end at zero or unchanging. That end is not tested"
            return Note(note.code, message + ", and the polar averages leave those runs out.")
        return replace(note, message=note.message.replace("survive", "go on to the end"))

    @property
    def pairs(self) -> dict[tuple[str, str], Any]:
        """The result for each pair of species that has polar averages."""
        pairs = enumerate(self._found.averages.summary.references)
        return {pair: MeasuredOscillation(self._found, k) for k, pair in pairs}

    @property
    def period(self) -> Estimate:
        """That of the first rhythm. It is NaN and false if there is none, and `evidence` says why."""
        return self._headline.period if self._headline else Estimate()

    @property
    def quality_factor(self) -> Estimate:
        """The first rhythm's frequency over its width; NaN if the data give it no upper bound."""
        return self._headline.quality_factor if self._headline else Estimate()

    def _content(self) -> dict[str, Any]:
        added = *_ADDED, "share_oscillating", "time_unit", "model"
        return super()._content() | {name: getattr(self, name) for name in added}

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write a report, or its figure.

        Parameters
        ----------
        path : str or path
            A file that ends in .html for the report, or in .png, .svg or .pdf for the figure.
            Anything else is a folder, for report.html, result.json, series.csv and series.png.

        Returns
        -------
        pathlib.Path
            The report, or the figure.

        Examples
        --------
        >>> import sbmlosc
        >>> result = sbmlosc.analyse_trajectories({"X": [0, 1, 0, -1] * 8}, time_step=6)
        >>> result.write("report").name
        'report.html'
        """
        from sbmlosc.measured import _figure
        from sbmlosc.report._html import render, write_page

        def page(picture: bytes) -> str:
            told = {"name": found.data.name, "facts": self._facts(), "tables": self._tables()}
            parts = {"result": self.to_dict(), "comparison": found.comparison, **told}
            return render("measured.html", picture=picture, **parts)

        def files() -> dict[str, str]:
            return {"series.csv": csv_text([*self.series[0]], ([*r.values()] for r in self.series))}

        found, draw = self._found, partial(_figure.figure, self._found)
        return write_page(self, as_path(path, "The path"), "series", draw, page, files)

    def _facts(self) -> list[tuple[str, str]]:
        facts = []
        if self._headline:
            years = f" ({self.period.mean / 12:.3g} years)" * (self.time_unit == "months")
            more = f", for one of {len(self.rhythms)} rhythms" * (len(self.rhythms) > 1)
            facts.append(("Period", f"{self.period} {self.time_unit or ''}".strip() + years + more))
            facts.append(("Quality factor", _wording.quality(self._headline)))
        if self._tested > 1:
            share = f"{self._passed} of {self._tested} ({100 * self.share_oscillating:.0f} %)"
            held = f"with false discoveries held to {100 * self.significance:g} %"
            facts.append(("Runs that oscillate", f"{share}, {held}"))
        for pair, each in self.pairs.items():
            if each.distance:
                point = ", ".join(f"{x:.5g}" for x in each.reference.values())
                text = f"distance {each.distance} and angular speed {each.angular_speed} about ({point})"
                facts.append((" and ".join(pair), text))
        if self._headline or self.distance:
            facts.append(("Intervals", f"{100 * self.confidence:g} %"))
        return facts

    def _tables(self) -> dict[str, _Rows]:
        """The rows of each table that has something to say, below its header."""
        rhythms: _Rows = [("period", "species", "runs", "mean", "amplitude", "phase (cycles)")]
        groups: _Rows = [("replicates", "oscillate", "median period", "first peak (cycles)")]
        series: _Rows = [("run", "species", "test", "period", "quality factor")]
        found = self._found
        for each, record in zip(found.rhythms, self.rhythms, strict=True):
            for name, own in record.species.items():
                shape = own.mean, f"{own.amplitude:.3g}", own.phase and f"{own.phase:.2f}"
                rhythms.append((each.measures.period, name, len(each.curves[name]), *shape))
        for name, tests in found.replicates().items() if found.data.groups else ():
            waves = [each.found.curves[0] for each in tests if each.measures]
            turn = sum(cmath.exp(1j * math.tau * each.first_peak()) for each in waves)
            period = f"{median(each.fit.period for each in waves):.4g}" if waves else None
            phase = period and f"{cmath.phase(turn) / math.tau % 1:.2f}"
            groups.append((name, f"{len(waves)} of {len(tests)}", period, phase))
        for row, test in zip(self.series, found.outcomes.values(), strict=True):
            own = None if isinstance(test, str) else test.measures
            chance = "not tested" if row.p_value is None else _wording.chance(row.p_value)
            length = own.period if own else row.best_period and f"({row.best_period:.3g})"
            series.append((row.run, row.species, chance, length, own and _wording.quality(own)))
        tables = {"rhythms": rhythms, "groups": groups, "series": series}
        return {name: rows for name, rows in tables.items() if len(rows) > 1 + (name == "series")}

    def _summary(self) -> str:
        data, comparison = self._found.data, self._found.comparison
        runs = f"{self.runs} run{'s' * (self.runs != 1)} of {listed(data.species)}"
        parts = [f"{data.name}: {runs}\n{self.evidence}", text_table(self._facts())]
        for rows in self._tables().values():
            more = len(rows) - 1 - _MOST_ROWS
            parts.append(text_table(rows[: _MOST_ROWS + 1]) + f"\nand {more} more" * (more > 0))
        return "\n\n".join(filter(None, [*parts, comparison.sentence() if comparison else ""]))

    def _draw(self, ax: Axes, kind: str | None = None) -> None:
        from sbmlosc.measured import _figure

        drawings = {"model": _figure.draw_model} if self.model else {}
        if self.pair and math.isfinite(self.mean_radius.sum()):
            drawings["polar"] = lambda found, ax: SampledOscillation._draw(self, ax)
        drawings["series"] = _figure.draw_series
        if len(self._found.tests) > 1:
            drawings |= {"all": _figure.draw_all, "cells": _figure.draw_cells}
        if kind is not None and kind not in drawings:
            raise UsageError(f"This result can draw {', '.join(drawings)}; got kind={kind!r}.")
        drawings[kind or next(iter(drawings))](self._found, ax)


def _row(run: str, species: str, test: SeriesTest | str) -> Record:
    """`test` is a reason if the series could not be tested."""
    row: dict[str, Any] = {"run": run, "species": species, "oscillates": False}
    row |= dict.fromkeys([*_COLUMNS, "amplitude", "trend", "reason", "best_period", "p_white"])
    if isinstance(test, str):
        return Record(row, reason=test)
    row.update(p_value=test.p_value, q_value=test.q_value, trend=_wording.trend(test.series))
    row["best_period"], row["p_white"] = test.best
    if not test.measures:
        reason = _wording.AMONG_MANY if test.passes_alone else _wording.AS_NOISE
        return Record(plain(row), reason=reason)
    for name, estimate in zip(("period", "quality_factor"), test.measures[:2], strict=True):
        row |= {name: estimate.mean, f"{name}_error": estimate.error}
    return Record(plain(row), oscillates=True, amplitude=test.found.curves[0].amplitude)
