"""What is known of one independent part of a model, first from theory and then from runs."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbmlosc.attractors._equilibria import equilibria
from sbmlosc.base._errors import Error, SolverError, UnsupportedError, UsageError
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Record, plain
from sbmlosc.base._work import charge, charge_algebra
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._field import equations_of
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.sampling._plan import Request
from sbmlosc.sampling._replication import sample
from sbmlosc.sampling._triggers import (
    NOISY_EVENTS,
    Excursion,
    find_excursion,
    noise_can_interrupt,
    with_noisy_events,
)
from sbmlosc.verdict._estimates import ESTIMATORS, SAMPLED, Estimator, Finding, Subject
from sbmlosc.verdict._rhythms import Rhythm, gather


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence(Subject):
    """`request` has only those of the user's pair and reference that lie in this part."""

    request: Request
    has_process: bool
    findings: Mapping[str, Finding] = field(default_factory=dict)
    # The rhythms that stand, the most prominent first.
    rhythms: tuple[Rhythm, ...] = ()
    # The one that is to be judged. Where there is no other, that may be a mere hint.
    rhythm: Rhythm | None = None
    remarks: tuple[Note, ...] = ()
    # Whether the budget ended a search of the theory.
    cut_short: bool = False

    @property
    def kind(self) -> str:
        return self.dynamics.attractor.kind

    @property
    def swings(self) -> bool:
        """Whether the ODE oscillates, and the rhythm is that oscillation."""
        return self.dynamics.loop is not None and (self.rhythm is None or self.rhythm.deterministic)

    @property
    def dies(self) -> bool:
        return self.runs is not None and self.runs.longest.median_lifetime < math.inf

    @property
    def noise_is_known(self) -> bool:
        noise = self.dynamics.noise
        return bool(self.has_process and noise and not (self.dynamics.silent and noise.cancelled))

    @property
    def excursion(self) -> Excursion | None:
        dynamics, key = self.dynamics, ("excursion", self.dynamics.point)
        return dynamics.system.memo(key, lambda: find_excursion(dynamics)) if self.noisy else None

    @property
    def prominence(self) -> float:
        return self.rhythms[0].prominence() if self.rhythms else -1.0

    @property
    def period(self) -> float | None:
        return self.rhythms[0].line.period.mean if self.rhythms else None

    @property
    def drive(self) -> Record | None:
        """A periodic one, as the JSON has it."""
        dynamics, runs, share = self.dynamics, self.runs, Estimate()
        if dynamics.drive_period is None:
            return None
        marker = next(iter(self.rhythms[0].record("").species), None) if self.rhythms else None
        if runs and marker in runs.species:
            share = runs.share_in_step(runs.species.index(marker))
        locking = dynamics.locking and str(dynamics.locking)
        numbers = {"period": dynamics.drive_period, "locking": locking, "marker": marker}
        return Record(plain(numbers | {"in_step": share.mean, "in_step_error": share.error}))

    def result(self, estimate: str) -> Any:
        """The public result behind an estimate, or None."""
        return self.findings[estimate].result if estimate in self.findings else None

    @property
    def assumptions(self) -> tuple[Note, ...]:
        system = self.dynamics.original if self.dynamics.driven else self.dynamics.system
        return process_of(system).notes if self.has_process else system.network.notes

    @property
    def notes(self) -> tuple[Note, ...]:
        size = self.dynamics.system.size
        assert size is not None
        parts = (self.plane, *(self.findings[name] for name in sorted(self.findings)))
        of_parts = (part.notes for part in parts if part is not None)
        return merged(self.assumptions, size.notes, *of_parts, self.remarks)


@contextlib.contextmanager
def _optional(remarks: list[Note], code: str, what: str) -> Iterator[None]:
    """What cannot be had leaves a note, and the rest goes on."""
    try:
        yield
    except UsageError:
        raise
    except Error as error:
        remarks.append(Note(code, f"{what}: {error}"))


def from_theory(system: System, request: Request, *, thorough: bool) -> Evidence:
    """If `thorough`, with a pair of species and what needs one, and a search for other attractors."""
    dynamics, remarks = dynamics_about(system, request.about), list[Note]()
    if dynamics.run.reason and not dynamics.run.times[-1]:
        raise SolverError(dynamics.run.reason)
    # For what counts no steps of its own: the passes over the rate laws, and linear noise.
    charge(1.5e7 + 5e4 * len(equations_of(dynamics.system.network).slopes.steps))
    charge_algebra(dynamics.dimension, 100)
    has_process, plane = False, None
    with _optional(remarks, "no-jump-process", "Noise is left out"):
        has_process = bool(process_of(dynamics.system).channels)
    noisy = has_process and dynamics.arrives and not dynamics.silent
    if noisy_events := noisy and bool(with_noisy_events(dynamics).network.events):
        remarks.append(NOISY_EVENTS)
    if not dynamics.arrives:
        noisy_events = has_process and noise_can_interrupt(dynamics)
    elif thorough:
        with _optional(remarks, "no-pair", "No pair of species"):
            plane = _chosen_plane(dynamics, request)
    if thorough:
        remarks += _warnings(dynamics, has_process)
    known = Evidence(
        dynamics=dynamics,
        request=request,
        has_process=has_process,
        noisy=noisy,
        noisy_events=noisy_events,
        plane=plane,
        remarks=tuple(remarks),
    )
    return _with_rhythms(known)


def with_runs(known: Evidence, budget: float, seconds: float) -> Evidence:
    """The runs take these seconds of counted work, out of that budget."""
    remarks, request = list(known.remarks), replace(known.request, budget=budget)
    planes, spike = [known.plane] if known.plane else [], known.excursion
    runs = None
    with _optional(remarks, "no-sampling", "No sampled estimate"):
        runs = sample(known.dynamics, planes, request, seconds, spike.duration if spike else 0.0)
    if runs is None:
        return replace(known, remarks=tuple(remarks))
    known = _with_rhythms(replace(known, runs=runs, plane=next(iter(runs.planned.planes), None)))
    if known.rhythms and not known.rhythms[0].locked and (seen := known.rhythms[0].sampled):
        # So that the sampled estimate speaks of the same rhythm as the headline.
        own = next((each for each in runs.noise_lines if each.period is seen.period), None)
        known = with_findings(replace(known, runs=runs.marked(chosen=own)), [SAMPLED])
    return known


def with_findings(known: Evidence, estimators: Iterable[Estimator]) -> Evidence:
    findings, remarks = dict(known.findings), list(known.remarks)
    for each in estimators:
        with _optional(remarks, each.code, f"No {each.title}"):
            if finding := each.find(known):
                findings[each.name] = finding
    return replace(known, findings=findings, remarks=tuple(remarks))


def _with_rhythms(known: Evidence) -> Evidence:
    sources = [each for each in ESTIMATORS if each.basis]
    known = with_findings(known, sources)
    findings = known.findings
    found = [(each, findings[each.name].lines) for each in sources if each.name in findings]
    standing = [each for each in gather(known.dynamics, known.runs, found) if not each.is_refuted]
    index, pair = known.dynamics.system.network.index, known.request.pair
    positions = pair and [index[name] for name in pair]
    standing.sort(key=lambda each: (each.is_hint, -each.prominence(positions), -each.prominence()))
    rhythms = tuple(each for each in standing if not each.is_hint)
    return replace(known, rhythms=rhythms, rhythm=next(iter(standing), None))


def _chosen_plane(dynamics: Dynamics, request: Request) -> Plane:
    several = dynamics.ode_lines[0] if len(dynamics.ode_lines) > 1 else None
    plane = choose_plane(dynamics, request.pair, request.about, several)
    if request.pair is None and not dynamics.spread[list(plane.positions)].all():
        raise UnsupportedError("Fewer than two are present and fluctuate in the long run.")
    return plane


def _warnings(dynamics: Dynamics, has_process: bool) -> Iterator[Note]:
    yield from dynamics.point.notes if dynamics.point and not dynamics.loop else ()
    if dynamics.run.lost is not None:
        yield dynamics.run.lost
    others = sum(
        point.stable and (point is not dynamics.point or dynamics.loop is not None)
        for point in equilibria(dynamics.system)
    )
    found = [f"{others} other stable state{'s' * (others > 1)}"] * bool(others)
    if cycle := dynamics.other_cycle:
        found.append(f"a stable cycle of period {cycle.period:.4g}")
    if found and not dynamics.driven:
        message = (
            f"The model has {' and '.join(found)} too. This analysis is of "
            "the behaviour near one attractor, and noise may carry a run to another."
        )
        remedy = "Pick another with --about, or start there with --set."
        yield Note("several-attractors", message, remedy=remedy)
    network = dynamics.original.network
    lowest = np.minimum(dynamics.original.state, dynamics.run.mean) * dynamics.system.omega
    counted = [k for k, each in enumerate(network.moving) if each.stored in network.reacting]
    if below := [network.moving[k].id for k in counted if lowest[k] < -0.5]:
        message = f"{listed(below)} starts or ends up below 0, which no population can be."
        yield Note("negative-amount", message, below[0])
    if has_process and dynamics.is_tiny:
        message = "The populations are so small that the amounts may be shares or concentrations."
        yield Note("few-individuals", message, remedy="If so, give the real size with --size.")
