"""The one judge: from a system and an effort to the evidence on each part, and so to the verdict.

Its result is a function of the system and the request. It reads no clock, since the budget is spent
in counted work, and it starts from a system that remembers nothing.
"""

import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

from sbmlosc.attractors._attractor import Kind
from sbmlosc.attractors._fast_sites import with_fast_sites_averaged
from sbmlosc.attractors._points import FixedPoint, as_pair, moving_position
from sbmlosc.attractors._size_rule import given_size, sized_anew
from sbmlosc.base._notes import Note, first_of_each, listed
from sbmlosc.base._result import Record, plain
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.polar._plane import dynamics_about
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._bare_equations import with_evident_reactions
from sbmlosc.verdict._estimates import ESTIMATORS, QUANTITIES
from sbmlosc.verdict._evidence import Evidence, from_theory, with_findings, with_runs
from sbmlosc.verdict._rules import rule_for
from sbmlosc.verdict._wording import explain

_MOST_SAMPLED = 4
# The share of the budget that theory may take, and the seconds that it gets in any case.
_FOR_THEORY, _LEAST_FOR_THEORY = 0.75, 5.0
# The share that the runs leave if the size is assumed, for the verdict at other sizes.
_FOR_OTHER_SIZES = 0.2
_CUT_SHORT = Note(
    "theory-out-of-time",
    "The budget ran out before the searches of the theory were done, so it may have missed something.",
    remedy="Raise the budget.",
)


class Effort(enum.IntEnum):
    """Each does all that those before it do."""

    # The ODE's long run, and the theory of the noise about it. That takes milliseconds.
    THEORY = enum.auto()
    # A search for other attractors, a pair of species, and its master equation if that is small.
    MASTER_EQUATION = enum.auto()
    RUNS = enum.auto()


@dataclass(frozen=True, eq=False)
class Judgement:
    """The headline is about the first part."""

    # With its size; and the same as it was judged, with any fast sites averaged.
    given: System
    system: System
    request: Request
    parts: list[Evidence]
    # The counted work so far, in seconds, and whether the budget has ended a search.
    spent: float
    cut_short: bool
    # For the results that have a value for every species. Only `compared` sets it.
    whole: Dynamics | None = None

    @property
    def main(self) -> Evidence:
        return self.parts[0]

    @property
    def verdict(self) -> str:
        return rule_for(self.main).verdict

    @cached_property
    def rhythms(self) -> list[Record]:
        """Those of all parts, the headline's first."""
        found = [(rhythm, part) for part in self.parts for rhythm in part.rhythms]
        first = bool(self.main.rhythms)
        found[first:] = sorted(found[first:], key=lambda each: -each[0].prominence())
        return [each.record(rule_for(replace(part, rhythm=each)).verdict) for each, part in found]

    @property
    def headline(self) -> Record | None:
        return self.rhythms[0] if self.main.rhythms else None

    @property
    def reasons(self) -> str:
        others = self.rhythms[bool(self.main.rhythms) :]
        return explain(self.main, others, self.system.network.names)

    @property
    def attractor(self) -> str:
        """The richest among the parts. What only accumulates does not count."""
        acting = [part for part in self.parts if len(reduction_of(part.dynamics.system).core)]
        kinds = [part.kind for part in acting or self.parts]
        return min(kinds + ["torus"] * (kinds.count("cycle") > 1), key=get_args(Kind).index)

    @cached_property
    def fixed_point(self) -> FixedPoint | None:
        whole = self.whole
        return FixedPoint(whole.system, whole.point) if whole and whole.point else None

    @cached_property
    def estimates(self) -> dict[str, dict[str, Any] | None]:
        found: dict[str, Any] = dict.fromkeys(each.name for each in ESTIMATORS)
        for name, finding in self.main.findings.items():
            if finding.numbers:
                found[name] = plain({**dict.fromkeys(QUANTITIES), **finding.numbers})
        return found

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        main, *others = self.parts
        notes, plane = list(main.notes), main.plane
        for part in others:
            # A quiet part's want of a pair or of an estimate says nothing about the headline.
            hidden = () if rule_for(part).verdict == "undecided" else ("no-", "few-")
            notes += [note for note in part.notes if not note.code.startswith(hidden)]
        if others:
            ids = [each.id for each in main.dynamics.system.network.named]
            message = (
                f"The model has {len(self.parts)} parts that do not influence each other, and each "
                f"was analysed apart. The estimates are of the part with {listed(ids, 4)}."
            )
            notes.append(Note("independent-parts", message))
        if plane and any(plane.units):
            smooth = [name for name, unit in zip(plane.pair, plane.units, strict=True) if unit]
            message = (
                f"There is no count of {listed(smooth)}, which no reaction changes or which goes "
                "below 0. In distances, and in the reference of the JSON, it enters as its amount or "
                "value times the size."
            )
            notes.append(Note("not-a-population", message, smooth[0]))
        return first_of_each(notes + [_CUT_SHORT] * self.cut_short)


def judge(system: System, request: Request, effort: Effort) -> Judgement:
    return _judged(lambda: sized_anew(with_evident_reactions(system.fresh())), request, effort)


def at_size(earlier: Judgement, size: float, request: Request, effort: Effort) -> Judgement:
    """The same model at another size. What the ODE has shown is not worked out, or charged, again."""
    system = earlier.given
    if size != system.omega:
        system = system.with_size(given_size(system, size))
    return _judged(lambda: system, request, effort, earlier.cut_short)


def _judged(
    prepare: Callable[[], System], request: Request, effort: Effort, was_cut: bool = False
) -> Judgement:
    with metered(max(_FOR_THEORY * request.budget, _LEAST_FOR_THEORY)) as meter:
        meter.has_cut, given = was_cut, prepare()
        request = replace(request, pair=None if request.pair is None else as_pair(request.pair))
        for name in (named := request.named):
            moving_position(given, name)
        system, parts = with_fast_sites_averaged(given, named), []
        # A part without the species that were named keeps only a reference that names none.
        about = None if isinstance(request.about, Mapping) else request.about
        for part in system.parts(named):
            is_apart = named and named[0] not in part.network.index
            own = replace(request, pair=None, about=about) if is_apart else request
            parts.append(from_theory(part, own, thorough=effort > Effort.THEORY))
        # The rules may ask for a search of their own, so the meter is read only after them.
        parts = [replace(part, cut_short=meter.has_cut) for part in _headline_first(parts)]
        parts = _headline_first(parts)
        found = Judgement(given, system, request, parts, meter.spent, meter.has_cut)
    return sampled(found) if effort >= Effort.RUNS else found


def _headline_first(parts: Iterable[Evidence]) -> list[Evidence]:
    """With no rhythm anywhere, a part that is in doubt speaks for the whole, or else the largest."""

    def rank(part: Evidence) -> tuple[bool, float, bool]:
        return not part.request.named, -part.prominence, rule_for(part).verdict == "none"

    return sorted(parts, key=rank)


def _may_oscillate(part: Evidence) -> bool:
    dynamics = part.dynamics
    return bool(rule_for(part).verdict != "none" or dynamics.rings or dynamics.other_cycle)


def sampled(found: Judgement) -> Judgement:
    """With runs of the parts that may oscillate; if none may, of the largest, as a check."""
    noisy, budget = [part for part in found.parts if part.noisy], found.request.budget
    assert found.system.size is not None
    share = 1 - _FOR_OTHER_SIZES * found.system.size.assumed
    with metered(share * budget - found.spent) as meter:
        lively = [part for part in noisy if part.request.named or _may_oscillate(part)]
        chosen = (lively or noisy[:2])[:_MOST_SAMPLED]
        done = {
            part: with_runs(part, budget / len(chosen), meter.left / (len(chosen) - k))
            for k, part in enumerate(chosen)
        }
    parts = _headline_first(done.get(part, part) for part in found.parts)
    return replace(found, parts=parts, spent=found.spent + meter.spent)


def compared(found: Judgement) -> Judgement:
    """With the estimates that have no say in the verdict, and the fixed point of the whole model."""
    main, *others = found.parts
    with metered(max(found.request.budget - found.spent, _LEAST_FOR_THEORY / 2)) as meter:
        main = with_findings(main, (each for each in ESTIMATORS if not each.basis))
        whole = dynamics_about(found.system, found.request.about) if others else main.dynamics
    spent, cut_short = found.spent + meter.spent, found.cut_short or meter.has_cut
    return replace(found, parts=[main, *others], whole=whole, spent=spent, cut_short=cut_short)
