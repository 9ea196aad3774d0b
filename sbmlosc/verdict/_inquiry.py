"""The analysis of one part of a model: attractor, then findings, then rhythms."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sbmlosc.attractors._points import as_pair
from sbmlosc.base._errors import Error, SolverError, UnsupportedError, UsageError
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._rhythm import Record
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.sampling._plan import Request
from sbmlosc.sampling._replication import sample
from sbmlosc.sampling._triggers import NOISY_EVENTS, noise_can_interrupt, with_noisy_events
from sbmlosc.verdict._excitability import find_excursion
from sbmlosc.verdict._rhythms import Rhythm, gather
from sbmlosc.verdict._rules import Evidence, rule_for
from sbmlosc.verdict.estimates import ESTIMATORS
from sbmlosc.verdict.estimates._protocol import Estimator, Finding, Subject


class Inquiry:
    """Theory is done on creation. `rhythms` and `evidence` always have what is known so far.

    A `quick` one leaves out the plane, and with it the estimates that need a pair of species.
    """

    def __init__(self, system: System, pair: Any, about: Any, *, quick: bool = False) -> None:
        self.dynamics = dynamics = dynamics_about(system, about)
        if dynamics.run.reason and not dynamics.run.times[-1]:
            raise SolverError(dynamics.run.reason)
        self._pair, self._about = None if pair is None else as_pair(pair), about
        self._remarks: list[Note] = []
        self.plane: Plane | None = None
        self.findings: dict[str, Finding] = {}
        has_process = False
        with self._optional("no-jump-process", "Noise is left out"):
            has_process = bool(process_of(dynamics.system).channels)
        self.evidence = Evidence(dynamics, has_process)
        self.noisy = has_process and dynamics.arrives and not dynamics.silent
        if not dynamics.arrives:
            self.evidence = self.evidence._replace(
                noisy_events=has_process and noise_can_interrupt(dynamics)
            )
        elif self.noisy:
            noisy_events = bool(with_noisy_events(dynamics).network.events)
            self._remarks += [NOISY_EVENTS] * noisy_events
            self.evidence = Evidence(dynamics, True, None, noisy_events)
        if dynamics.arrives and not quick:
            with self._optional("no-pair", "No pair of species"):
                self.plane = self._chosen_plane()
        self._find_rhythms()
        # Beside a rhythm, an excursion only tells the runs how long to be.
        if self.noisy and not (quick and self.evidence.rhythm):
            self.evidence = self.evidence._replace(excursion=find_excursion(dynamics))

    @contextlib.contextmanager
    def _optional(self, code: str, what: str) -> Iterator[None]:
        """An estimate that cannot be made leaves a note, and the others go on."""
        try:
            yield
        except UsageError:
            raise
        except Error as error:
            self._remarks.append(Note(code, f"{what}: {error}"))

    def _chosen_plane(self) -> Plane:
        dynamics = self.dynamics
        several = dynamics.ode_lines[0] if len(dynamics.ode_lines) > 1 else None
        plane = choose_plane(dynamics, self._pair, self._about, several)
        if self._pair is None and not dynamics.spread[list(plane.positions)].all():
            raise UnsupportedError("Fewer than two are present and fluctuate in the long run.")
        return plane

    def find(self, estimators: Iterable[Estimator]) -> None:
        evidence = self.evidence
        subject = Subject(
            self.dynamics, self.plane, evidence.runs, self.noisy, evidence.noisy_events
        )
        for each in estimators:
            try:
                if finding := each.find(subject):
                    self.findings[each.name] = finding
            except UsageError:
                raise
            except Error as error:
                self._remarks.append(each.failure(error))

    def _find_rhythms(self) -> None:
        sources, runs = [each for each in ESTIMATORS if each.basis], self.evidence.runs
        self.find(sources)
        found = [
            (each, self.findings[each.name].lines) for each in sources if each.name in self.findings
        ]
        standing = [each for each in gather(self.dynamics, runs, found) if not each.is_refuted]
        index = self.dynamics.system.network.index
        positions = None if self._pair is None else [index[name] for name in self._pair]
        standing.sort(
            key=lambda each: (each.is_hint, -each.prominence(positions), -each.prominence())
        )
        self.rhythms = [each for each in standing if not each.is_hint]
        self.evidence = self.evidence._replace(rhythm=next(iter(standing), None))

    @property
    def is_lively(self) -> bool:
        """Whether theory sees a rhythm, or cannot rule one out."""
        return bool(self.verdict != "none" or self.dynamics.rings or self.dynamics.other_cycle)

    @property
    def prominence(self) -> float:
        return self.rhythms[0].prominence() if self.rhythms else -1.0

    @property
    def verdict(self) -> str:
        return rule_for(self.evidence).verdict

    def record(self, rhythm: Rhythm) -> Record:
        return rhythm.record(rule_for(self.evidence._replace(rhythm=rhythm)).verdict)

    def sample(self, request: Request) -> None:
        excursion = self.evidence.excursion
        with self._optional("no-sampling", "No sampled estimate"):
            sampler, runs = sample(
                self.dynamics,
                [self.plane] if self.plane else [],
                request,
                excursion.duration if excursion else 0.0,
                any_pair=self._pair is None and self._about in (None, "mean"),
                for_verdict=True,
            )
            for plane in sampler.planes:
                state = plane.state.copy()
                if plane.origin == "mean":
                    state[list(plane.positions)] = runs.references[plane.pair] / plane.system.omega
                self.plane = Plane(plane.system, plane.positions, state, plane.origin, plane.notes)
            self.evidence = self.evidence._replace(runs=runs, fatal_start=sampler.fatal_start)
            self._find_rhythms()
            if self.rhythms and not self.rhythms[0].locked and (seen := self.rhythms[0].sampled):
                # So that the sampled estimate speaks of the same rhythm as the headline.
                runs.chosen = next(
                    (each for each in runs.noise_lines if each.period is seen.period), None
                )
                self.find(each for each in ESTIMATORS if each.basis == "runs")

    @property
    def notes(self) -> tuple[Note, ...]:
        dynamics, has_process = self.dynamics, self.evidence.has_process
        system = dynamics.original if dynamics.driven else dynamics.system
        assert system.size is not None
        general = (
            process_of(system).notes if has_process else (*system.network.notes, *system.size.notes)
        )
        parts = (self.plane, *(self.findings[name] for name in sorted(self.findings)))
        notes = merged(
            general,
            *(part.notes for part in parts if part is not None),
            self._remarks,
            _warnings(dynamics, has_process),
        )
        return tuple(note for note in notes if not has_process or note.code != "no-jump-process")


def headline_first(parts: Iterable[Inquiry], asked: Inquiry | None) -> list[Inquiry]:
    """With no rhythm anywhere, a part that is in doubt speaks for the whole, or else the largest."""
    return sorted(
        parts, key=lambda part: (part is not asked, -part.prominence, part.verdict == "none")
    )


def _warnings(dynamics: Dynamics, has_process: bool) -> Iterator[Note]:
    if dynamics.run.lost is not None:
        yield dynamics.run.lost
    others = sum(
        point.stable and (point is not dynamics.point or dynamics.loop is not None)
        for point in dynamics.points
    )
    found = [f"{others} other stable state{'s' * (others > 1)}"] * bool(others)
    found += [
        f"a stable cycle of period {cycle.period:.4g}" for cycle in [dynamics.other_cycle] if cycle
    ]
    if found and not dynamics.driven:
        message = (
            f"The model has {' and '.join(found)} too. This analysis is of "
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
