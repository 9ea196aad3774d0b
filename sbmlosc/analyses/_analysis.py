"""An analysis as users see it, with what is needed to repeat it."""

import importlib.metadata
import math
import os
import platform
import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sbmlosc.across_sizes._size_scan import SizeScan
from sbmlosc.across_sizes._wording import outcome
from sbmlosc.analyses import _comparison
from sbmlosc.attractors._limit_cycle import LimitCycle
from sbmlosc.attractors._points import FixedPoint
from sbmlosc.base._checks import as_path
from sbmlosc.base._figures import Axes, styled
from sbmlosc.base._names import showing
from sbmlosc.base._notes import merged
from sbmlosc.base._result import Plottable, Record, Recorded, figures, text_table
from sbmlosc.base._version import __version__
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.noise_theory._linear_noise import LinearNoise
from sbmlosc.polar._polar_ode import PolarSolution
from sbmlosc.sampling._plan import Request
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.verdict._judge import Effort, compared, judge
from sbmlosc.verdict._row import FIGURES, details_of, row_of

# The most of a budget that goes to the verdict at other sizes.
_MOST_FOR_OTHER_SIZES = 0.25
_LIBRARIES = ("python-libsbml", "sympy", "numpy", "scipy", "numba")


class Analysis(Plottable, Recorded):
    """Whether and how a model oscillates at its size, from `analyse`.

    Attributes
    ----------
    verdict : str
        "limit-cycle", "noise-induced", "neutral", "forced", "chaotic", "none" or "undecided". The help of
        `analyse` explains each.
    evidence : str
        The reasons for the verdict.
    period : float or None
        The best estimate of the period, in the model's unit of time.
    quality_factor : float or None
        The regularity Q: the frequency of the spectral peak over its width. The phase is forgotten
        in about Q/π periods.
    period_error, quality_factor_error : float or None
        Half the width of their confidence intervals, if they come from runs.
    basis : str
        What the headline rests on: "runs", "master equation" or "theory".
    attractor : str
        What the ODE does in the long run: "point", "cycle", "torus", "chaos", "neutral",
        "heteroclinic", "unbounded" or "unknown".
    rhythms : list of dict
        Every rhythm of the model, the headline's first. Each has a `verdict`, `period`,
        `quality_factor`, their `_error`s, a `basis`, a `lifetime` in cycles, and `species`, which
        gives each one's `mean` and `amplitude` in the file's units and its `phase` in cycles. The
        keys can also be read as attributes.
    drive : dict or None
        For a model with a periodic input: its `period`; the ODE's `locking`, such as "1:1", "2:1" for
        two cycles in one period, or None; and the share of the variance of the `marker` that is
        `in_step` with it in the runs, with its `in_step_error`. The keys can be read as attributes.
    estimates : dict
        The numbers from "limit_cycle", "polar_ode", "linear_noise", "normal_form",
        "master_equation" and "sampled", or None for a method that does not apply. Each has a
        `distance` in counts, an `angular_speed` in radians per unit of time, a `period` and a
        `quality_factor`.
    advice : str or None
        Which estimate to trust where they differ.
    pair : tuple of str or None
        The two species in whose plane distance and angle are measured.
    reference : dict of str to float or None
        The point about which they are measured, in counts.
    size : float
        The number of individuals per unit of amount.
    holds : tuple or None
        If that was assumed, the least and the greatest size at which the verdict was confirmed.
        None in it means no bound.
    fixed_point, limit_cycle, linear_noise, polar_ode, sampled : result or None
        The full result of each part of the analysis, or None where it does not apply.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws a time course. It has no options.

    Examples
    --------
    >>> import sbmlosc
    >>> result = sbmlosc.analyse("brusselator", theory_only=True)
    >>> result.verdict, round(result.estimates["linear_noise"]["distance"])
    ('noise-induced', 36)
    """

    def __init__(self, system: System, request: Request, theory_only: bool) -> None:
        effort = Effort.MASTER_EQUATION if theory_only else Effort.RUNS
        self._found = found = compared(judge(system, request, effort))
        self._system, row, main = found.system, row_of(found), found.main
        self._provenance = _provenance(system, found.request, theory_only)
        self.verdict, self.evidence, self.notes = row.verdict, row.evidence, row.notes
        self._figures = numbers = row.record([*FIGURES, "basis"])
        self.period, self.period_error = numbers.period, numbers.period_error
        self.quality_factor = numbers.quality_factor
        self.quality_factor_error, self.basis = numbers.quality_factor_error, numbers.basis
        self.attractor = found.attractor
        self.rhythms = found.rhythms
        self.drive = next(filter(None, (part.drive for part in found.parts)), None)
        self.estimates = found.estimates
        self.advice = _comparison.advice(self.estimates, self.verdict)
        self.pair = main.plane.pair if main.plane else None
        self.reference = main.plane.reference if main.plane else None
        self.size, self.seed, self.fixed_point = row.size, request.seed, found.fixed_point
        self.limit_cycle: LimitCycle | None = main.result("limit_cycle")
        self.linear_noise: LinearNoise | None = main.result("linear_noise")
        self.polar_ode: PolarSolution | None = main.result("polar_ode")
        self.sampled: SampledOscillation | None = main.result("sampled")
        if found.whole and found.whole is not main.dynamics:
            self._answer_for_all_parts(found.whole)
        self._sizes: Record | None = None
        self.holds: tuple[float | None, float | None] | None = None
        if found.system.size and found.system.size.assumed and not found.cut_short:
            self._check_other_sizes(theory_only)

    def _answer_for_all_parts(self, whole: Dynamics) -> None:
        """Where the whole model has these results too, they have the species of every part."""
        own, cycle = self.limit_cycle, whole.cycle
        if own and cycle and math.isclose(cycle.period, own.period, rel_tol=1e-3):
            self.limit_cycle = LimitCycle(cycle)
        if self.linear_noise and whole.noise:
            self.linear_noise = LinearNoise(whole.noise)

    def _check_other_sizes(self, theory_only: bool) -> None:
        budget = self._found.request.budget
        with metered(min(budget - self._found.spent, _MOST_FOR_OTHER_SIZES * budget)) as meter:
            scan = SizeScan(self._found, meter, theory_only=theory_only)
            scan.follow_verdict()
        self._sizes = sizes = outcome(scan)
        self.holds, self.evidence = tuple(sizes.holds), f"{self.evidence} {sizes.evidence}"
        self.notes = merged(self.notes, scan.notes)

    def _content(self) -> Record:
        network, size, plane = self._system.network, self._system.size, self._found.main.plane
        assert size is not None
        return self._headed(
            verdict=self.verdict,
            evidence=self.evidence,
            **self._figures,
            attractor=self.attractor,
            rhythms=self.rhythms,
            drive=self.drive,
            time_unit=network.units.time,
            size=self.size,
            size_reason=size.reason,
            size_assumed=size.assumed,
            sizes=self._sizes,
            pair=self.pair,
            reference_kind=plane and plane.origin,
            **details_of(self._found),
            advice=self.advice,
            notes=self.notes,
            note_codes=[note.code for note in self.notes],
            seed=self.seed,
            provenance=self._provenance,
        )

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Save report.html, result.json, the figures and the tables.

        Parameters
        ----------
        folder : str or path
            Where to save them. It is made if it does not exist.

        Returns
        -------
        pathlib.Path
            The path of the report.

        Examples
        --------
        >>> sbmlosc.analyse("decay", theory_only=True).write("decay-report").name
        'report.html'
        """
        from sbmlosc.analyses._report import write

        with styled(), showing(self._system.network.names):
            return write(self._found, self._content(), as_path(folder, "The folder"))

    def _summary(self) -> str:
        network, main = self._system.network, self._found.main
        facts: list[tuple[str, object]] = [("Size", self._system.size)]
        if self.period is not None:
            period, quality = figures(self._figures)
            unit = f" {network.units.time}" if network.units.time else ""
            quality = f", quality factor {quality}" if self.quality_factor else ""
            where = "".join(f" in {network.names.brief(x)}" for x in [*self.rhythms[0].species][:1])
            facts.insert(0, ("Period", f"{period}{unit}{where}{quality}, from {self.basis}"))
        if main.plane is not None:
            facts.append(("About", main.plane.described))
        if main.runs is not None:
            facts.append(("Runs", _comparison.runs_described(main.runs)))
        blocks = [f"{network.name}: {self.verdict}\n{textwrap.fill(self.evidence, 96)}"]
        blocks.append(text_table(facts))
        if self.rhythms[bool(self.period) :]:
            blocks.append(text_table(_comparison.rhythm_table(self.rhythms, network.names)))
        if len(table := _comparison.table(self.estimates)) > 1:
            blocks.append(text_table(table))
        return "\n\n".join([*blocks, textwrap.fill(self.advice or "", 96)]).rstrip()

    def _draw(self, ax: Axes) -> None:
        from sbmlosc.analyses._panels import draw_time_course

        draw_time_course(self._found.main, ax)


def _provenance(system: System, request: Request, theory_only: bool) -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "source": system.network.source,
        "sha256": system.network.sha256,
        "set": dict(system.overrides),
        "command": _command(system, request, theory_only),
        "versions": {"sbmlosc": __version__, "python": platform.python_version(), **versions},
    }


def _command(system: System, request: Request, theory_only: bool) -> str:
    """The command line that gives the same result, whether or not this one came from it."""
    network, about = system.network, request.about
    if isinstance(about, FixedPoint):
        values = {each.id: about.values[each.id] for each in network.named}
        about = {name: value for name, value in values.items() if not math.isnan(value)}
    points = [about]
    if isinstance(about, Mapping):
        points = [f"{name}={float(value)!r}" for name, value in about.items()]
    flags = {
        "--infer-reactions": any(note.code == "inferred-reactions" for note in network.notes),
        "--falling-factorials": system.conventions.falling_factorials,
        "--all-reversible": system.conventions.all_reversible,
        "--theory-only": theory_only,
    }
    settings = [
        *(("--set", f"{name}={value!r}") for name, value in system.overrides.items()),
        *([("--size", repr(system.omega))] if system.size and system.size.given else []),
        *([("--pair", *request.pair)] if request.pair is not None else []),
        *(("--about", point) for point in points if point is not None),
        *((flag,) for flag, is_set in flags.items() if is_set),
        *(
            (f"--{name.replace('_', '-')}", str(getattr(request, name)))
            for name in ("budget", "confidence", "max_error", "method")
            if getattr(request, name) != getattr(Request, name)
        ),
        ("--seed", str(request.seed)),
    ]
    return shlex.join(
        ["sbmlosc", "analyse", network.source, *(word for each in settings for word in each)]
    )
