"""The whole analysis: every estimate that applies, and the verdict that they support."""

import contextlib
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbmlosc.attractors._fixed_points import FixedPoint
from sbmlosc.attractors._points import as_pair, moving_position
from sbmlosc.base._errors import Error, SolverError, UnsupportedError, UsageError
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import plain, text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.sampling._plan import Request
from sbmlosc.sampling._replication import Sampler
from sbmlosc.sampling._triggers import NOISY_EVENTS, noise_can_interrupt, with_noisy_events
from sbmlosc.verdict import _comparison, _provenance
from sbmlosc.verdict._excitability import find_excursion
from sbmlosc.verdict._rules import Evidence, decide
from sbmlosc.verdict.estimates import ESTIMATORS, QUANTITIES
from sbmlosc.verdict.estimates._protocol import Finding, Subject

FORMAT = 1


class Assessment:
    """The work behind an `Analysis`. `findings` has what each estimate that applies has found."""

    def __init__(self, system: System, options: _provenance.Options) -> None:
        for name in as_pair(options.pair) if options.pair is not None else ():
            moving_position(system, name)
        self.dynamics = dynamics = dynamics_about(system, options.about)
        if dynamics.run.reason and not dynamics.run.times[-1]:
            raise SolverError(dynamics.run.reason)
        self._options = options
        self._remarks: list[Note] = []
        self.plane: Plane | None = None
        self.seed, self.size = options.request.seed, dynamics.system.omega
        self.fixed_point = FixedPoint(dynamics.system, dynamics.point) if dynamics.point else None

        evidence = self._gather(*options)
        self.runs = evidence.runs
        noisy = evidence.has_process and dynamics.arrives and not dynamics.silent
        self.findings = self._findings(
            Subject(dynamics, self.plane, self.runs, noisy, evidence.noisy_events)
        )
        self.verdict, self.evidence, self.period, self.quality_factor = decide(evidence)
        self.pair = self.plane.pair if self.plane else None
        self.reference = self.plane.reference if self.plane else None
        self.estimates: _comparison.Estimates = {each.name: None for each in ESTIMATORS}
        for name, finding in self.findings.items():
            if finding.numbers:
                self.estimates[name] = plain({**dict.fromkeys(QUANTITIES), **finding.numbers})
        self.advice = _comparison.advice(self.estimates, self.verdict)
        self.notes = self._all_notes(evidence.has_process)

    def _findings(self, subject: Subject) -> dict[str, Finding]:
        findings = {}
        for each in ESTIMATORS:
            try:
                if finding := each.find(subject):
                    findings[each.name] = finding
            except UsageError:
                raise
            except Error as error:
                self._remarks.append(each.failure(error))
        return findings

    def result(self, estimate: str) -> Any:
        """The public result behind an estimate, or None."""
        return self.findings[estimate].result if estimate in self.findings else None

    @contextlib.contextmanager
    def _optional(self, code: str, what: str) -> Iterator[None]:
        """An estimate that cannot be made leaves a note, and the others go on."""
        try:
            yield
        except UsageError:
            raise
        except Error as error:
            self._remarks.append(Note(code, f"{what}: {error}"))

    def _gather(self, pair: Any, about: Any, request: Request, theory_only: bool) -> Evidence:
        dynamics = self.dynamics
        evidence = Evidence(dynamics)
        with self._optional("no-jump-process", "Noise is left out"):
            evidence = evidence._replace(has_process=bool(process_of(dynamics.system).channels))
        if not dynamics.arrives:
            return evidence._replace(
                noisy_events=evidence.has_process and noise_can_interrupt(dynamics)
            )
        with self._optional("no-pair", "No pair of species"):
            plane = choose_plane(dynamics, pair, about)
            if pair is None and not dynamics.spread[list(plane.positions)].all():
                raise UnsupportedError("Fewer than two are present and fluctuate in the long run.")
            self.plane = plane
        if not evidence.has_process or dynamics.silent:
            return evidence
        noisy_events = bool(with_noisy_events(dynamics).network.events)
        self._remarks += [NOISY_EVENTS] * noisy_events
        evidence = evidence._replace(excursion=find_excursion(dynamics), noisy_events=noisy_events)
        if not theory_only:
            with self._optional("no-sampling", "No sampled estimate"):
                evidence = self._sample(evidence, request)
        return evidence

    def _sample(self, evidence: Evidence, request: Request) -> Evidence:
        plane, excursion = self.plane, evidence.excursion
        sampler = Sampler(
            self.dynamics,
            [plane] if plane else [],
            request,
            excursion.duration if excursion else 0.0,
        )
        sample = sampler.run(for_verdict=True)
        if plane is not None and plane.origin == "mean":
            state = plane.state.copy()
            state[list(plane.positions)] = sample.references[plane.pair] / self.size
            self.plane = Plane(plane.system, plane.positions, state, plane.origin, plane.notes)
        beyond_linear = sampler.beyond_linear(sample) if sample.tally.survivors else []
        return evidence._replace(
            runs=sample, beyond_linear=beyond_linear, fatal_start=sampler.fatal_start
        )

    def _all_notes(self, has_process: bool) -> tuple[Note, ...]:
        dynamics = self.dynamics
        system = dynamics.original if dynamics.forced else dynamics.system
        assert system.size is not None
        general = (
            process_of(system).notes if has_process else (*system.network.notes, *system.size.notes)
        )
        parts = (self.plane, *(self.findings[name] for name in sorted(self.findings)))
        notes = merged(general, *(part.notes for part in parts if part is not None), self._remarks)
        notes += tuple(_warnings(dynamics, has_process))
        # The first of each kind of note says it all.
        dropped = ["no-jump-process"] if has_process else []
        return tuple(
            {note.code: note for note in reversed(notes) if note.code not in dropped}.values()
        )[::-1]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON would hold it; docs/json.md lists the keys."""
        system, point = self.dynamics.system, self.fixed_point
        assert system.size is not None
        described = ("values", "counts", "eigenvalues", "kind", "stable", "reached")
        return plain(
            {
                "format": FORMAT,
                "model": system.network.name,
                "verdict": self.verdict,
                "evidence": self.evidence,
                "period": self.period,
                "quality_factor": self.quality_factor,
                "time_unit": system.network.units.time,
                "size": self.size,
                "size_reason": system.size.reason,
                "size_assumed": system.size.assumed,
                "pair": self.pair,
                "reference": self.reference,
                "reference_kind": self.plane.origin if self.plane else None,
                "estimates": self.estimates,
                "advice": self.advice,
                "fixed_point": point and {name: getattr(point, name) for name in described},
                "notes": self.notes,
                "note_codes": [note.code for note in self.notes],
                "seed": self.seed,
                "provenance": _provenance.record(self.dynamics.original, self._options),
            }
        )

    def summary(self) -> str:
        system = self.dynamics.system
        unit = f" {system.network.units.time}" if system.network.units.time else ""
        facts: list[tuple[str, object]] = [("Size", system.size)]
        if self.period is not None:
            quality = f", quality factor {self.quality_factor:.3g}" if self.quality_factor else ""
            facts.insert(0, ("Period", f"{self.period:.4g}{unit}{quality}"))
        if self.plane is not None:
            counts = ", ".join(
                f"{name} = {count:.5g}" for name, count in self.plane.reference.items()
            )
            facts.append(("About", f"{counts} ({self.plane.origin}, in counts)"))
        if self.runs is not None:
            facts.append(("Runs", _comparison.runs_described(self.runs)))
        table = _comparison.table(self.estimates)
        blocks = [
            f"{system.network.name}: {self.verdict}\n{textwrap.fill(self.evidence, 96)}",
            text_table(facts),
            text_table(table) if len(table) > 1 else "",
            textwrap.fill(self.advice or "", 96),
        ]
        return "\n\n".join(filter(None, blocks))


def _warnings(dynamics: Dynamics, has_process: bool) -> Iterator[Note]:
    if dynamics.run.lost is not None:
        yield dynamics.run.lost
    others = sum(
        point.stable and (point is not dynamics.point or dynamics.loop is not None)
        for point in dynamics.points
    )
    if others and not dynamics.forced:
        message = (
            f"The model has {others} other stable state{'s' * (others > 1)}. This analysis is of "
            "the behaviour near one attractor, and noise may carry a run to another."
        )
        remedy = "Pick another with --about, or start there with --set."
        yield Note("several-attractors", message, remedy=remedy)
    network = dynamics.original.network
    lowest = np.minimum(dynamics.original.state, dynamics.run.mean) * dynamics.system.omega
    counted = [
        (k, each) for k, each in enumerate(network.moving) if each.stored in network.reacting
    ]
    if below := [each.id for k, each in counted if lowest[k] < -0.5]:
        message = f"{listed(below)} starts or ends up below 0, which no population can be."
        yield Note("negative-amount", message, below[0])
    if has_process and dynamics.is_tiny:
        message = "The populations are so small that the amounts may be shares or concentrations."
        yield Note("few-individuals", message, remedy="If so, give the real size with --size.")
