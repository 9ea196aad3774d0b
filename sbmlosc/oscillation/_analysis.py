"""The whole analysis: every estimate that applies, and the verdict that they support."""

import contextlib
import math
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc._errors import Error, SolverError, UnsupportedError, UsageError
from sbmlosc._notes import Note, listed, merged
from sbmlosc._result import Plottable, plain, text_table, write_report
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._conservation import reduction_of
from sbmlosc.deterministic._fixed_points import FixedPoint
from sbmlosc.deterministic._points import as_pair, moving_position
from sbmlosc.oscillation import _comparison, _provenance
from sbmlosc.oscillation._dynamics import Dynamics
from sbmlosc.oscillation._excitability import find_excursion
from sbmlosc.oscillation._plan import Request
from sbmlosc.oscillation._plane import Plane, choose_plane, dynamics_about
from sbmlosc.oscillation._polar import PolarSolution, solve_in
from sbmlosc.oscillation._replication import Sampler
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.oscillation._triggers import NOISY_EVENTS, noise_can_interrupt, with_noisy_events
from sbmlosc.oscillation._verdict import Evidence, decide, never_rests

FORMAT = 1
_MOST_EXACT_STATES = 150_000


class Analysis(Plottable):
    """The `verdict` with its `evidence`, and the best `period` and `quality_factor` at this size.

    The parts, each None where it does not apply, are `fixed_point`, `limit_cycle`, `linear_noise`,
    `polar_ode` and `sampled`. `estimates` sets their numbers side by side.
    """

    def __init__(
        self, system: System, pair: Any, about: Any, request: Request, *, theory_only: bool
    ) -> None:
        for name in as_pair(pair) if pair is not None else ():
            moving_position(system, name)
        self._dynamics = dynamics = dynamics_about(system, about)
        if dynamics.run.reason and not dynamics.run.times[-1]:
            raise SolverError(dynamics.run.reason)
        self._options = _provenance.Options(pair, about, request, theory_only)
        self._remarks: list[Note] = []
        self._plane: Plane | None = None
        self._exact: tuple[float, float] | None = None
        self.polar_ode: PolarSolution | None = None
        self.sampled: SampledOscillation | None = None
        self.seed, self.size = request.seed, dynamics.system.omega
        self.fixed_point = FixedPoint(dynamics.system, dynamics.point) if dynamics.point else None
        self.limit_cycle, self.linear_noise = dynamics.cycle, dynamics.noise

        evidence = self._gather(pair, about, request, theory_only)
        self.verdict, self.evidence, self.period, self.quality_factor = decide(evidence)
        self.pair = self._plane.pair if self._plane else None
        self.reference = self._plane.reference if self._plane else None
        self.estimates = _comparison.estimates(self)
        self.advice = _comparison.advice(self.estimates, self.verdict)
        self.notes = self._all_notes(evidence.has_process)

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
        dynamics = self._dynamics
        evidence = Evidence(dynamics)
        with self._optional("no-jump-process", "Noise is left out"):
            evidence = evidence._replace(has_process=bool(process_of(dynamics.system).channels))
        if dynamics.loop is None and never_rests(dynamics):
            self.linear_noise = None
            return evidence._replace(
                noisy_events=evidence.has_process and noise_can_interrupt(dynamics)
            )
        with self._optional("no-pair", "No pair of species"):
            plane = choose_plane(dynamics, pair, about)
            if pair is None and not dynamics.spread[list(plane.positions)].all():
                raise UnsupportedError("Fewer than two are present and fluctuate in the long run.")
            self._plane = plane
        if not evidence.has_process or dynamics.silent:
            return evidence
        if dynamics.noise_failure:
            self._remarks.append(
                Note("no-linear-noise", f"No linear noise: {dynamics.noise_failure}")
            )
        noisy_events = bool(with_noisy_events(dynamics).network.events)
        self._remarks += [NOISY_EVENTS] * noisy_events
        evidence = evidence._replace(excursion=find_excursion(dynamics), noisy_events=noisy_events)
        if not theory_only:
            with self._optional("no-sampling", "No sampled estimate"):
                evidence = self._sample(evidence, request)
        if self._plane is not None and not dynamics.forced:
            with self._optional("no-polar-ode", "No polar ODE"):
                self.polar_ode = solve_in(dynamics, self._plane)
            if not (dynamics.neutral or noisy_events):
                self._exact = _exact_turning(dynamics, self._plane)
        return evidence

    def _sample(self, evidence: Evidence, request: Request) -> Evidence:
        plane, excursion = self._plane, evidence.excursion
        sampler = Sampler(
            self._dynamics,
            [plane] if plane else [],
            request,
            excursion.duration if excursion else 0.0,
        )
        sample = sampler.run(for_verdict=True)
        self.sampled = SampledOscillation(sample)
        if plane is not None and plane.origin == "mean":
            state = plane.state.copy()
            state[list(plane.positions)] = sample.references[plane.pair] / self.size
            self._plane = Plane(plane.system, plane.positions, state, plane.origin, plane.notes)
        strays = sampler.beyond_linear(sample) if sample.tally.survivors else []
        return evidence._replace(
            sampled=self.sampled, strays=strays, fatal_start=sampler.fatal_start
        )

    def _all_notes(self, has_process: bool) -> tuple[Note, ...]:
        dynamics = self._dynamics
        system = dynamics.original if dynamics.forced else dynamics.system
        assert system.size is not None
        general = (
            process_of(system).notes if has_process else (*system.network.notes, *system.size.notes)
        )
        parts = (self._plane, self.limit_cycle, self.linear_noise, self.polar_ode, self.sampled)
        notes = merged(general, *(part.notes for part in parts if part is not None), self._remarks)
        notes += tuple(_warnings(dynamics, has_process))
        # The estimates stand side by side here, and the first of each kind of note says it all.
        dropped = {"polar-amplitude", *(["no-jump-process"] if has_process else [])}
        return tuple(
            {note.code: note for note in reversed(notes) if note.code not in dropped}.values()
        )[::-1]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON would hold it; docs/json.md lists the keys."""
        system, point = self._dynamics.system, self.fixed_point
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
                "reference_kind": self._plane.origin if self._plane else None,
                "estimates": self.estimates,
                "advice": self.advice,
                "fixed_point": point and {name: getattr(point, name) for name in described},
                "notes": self.notes,
                "note_codes": [note.code for note in self.notes],
                "seed": self.seed,
                "provenance": _provenance.record(self._dynamics.original, self._options),
            }
        )

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, result.json, the figures and the tables. Returns the report's path."""
        return write_report(self, folder)

    def _summary(self) -> str:
        system = self._dynamics.system
        unit = f" {system.network.units.time}" if system.network.units.time else ""
        facts: list[tuple[str, object]] = [("Size", system.size)]
        if self.period is not None:
            quality = f", quality factor {self.quality_factor:.3g}" if self.quality_factor else ""
            facts.insert(0, ("Period", f"{self.period:.4g}{unit}{quality}"))
        if self._plane is not None:
            counts = ", ".join(
                f"{name} = {count:.5g}" for name, count in self._plane.reference.items()
            )
            facts.append(("About", f"{counts} ({self._plane.origin}, in counts)"))
        if self.sampled is not None:
            facts.append(("Runs", _comparison.runs_described(self.sampled)))
        table = _comparison.table(self)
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


def _exact_turning(dynamics: Dynamics, plane: Plane) -> tuple[float, float] | None:
    """From the master equation, where the states are few enough for that to be quick."""
    from sbmlosc.theory._stationary import stationary_turning

    free = reduction_of(dynamics.system).free
    expected = math.prod(np.maximum(8 * dynamics.spread[free], 3.0).tolist())
    if (
        expected > _MOST_EXACT_STATES / (2 if len(free) <= 2 else 20)
        or dynamics.system.network.rate_rules
    ):
        return None
    with contextlib.suppress(Error):
        limit = _MOST_EXACT_STATES if len(free) <= 2 else _MOST_EXACT_STATES // 10
        return stationary_turning(dynamics.system, plane.positions, plane.counts, max_states=limit)
    return None
