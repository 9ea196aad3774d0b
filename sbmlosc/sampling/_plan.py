"""What to simulate: from where, for how long, on what grid and by which method."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbmlosc.attractors._autonomous import unchained, unchained_state
from sbmlosc.attractors._long_run import long_run, time_scales
from sbmlosc.attractors._points import as_pairs
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._checks import as_positive, as_seed, as_share
from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.base._work import must_stop
from sbmlosc.codegen._process import LARGEST_EXACT_COUNT, process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Conventions
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._past import signals_of
from sbmlosc.polar._plane import Plane
from sbmlosc.sampling._tally import Tally
from sbmlosc.sampling._triggers import NOISY_EVENTS, with_noisy_events
from sbmlosc.stochastic._job import Job
from sbmlosc.stochastic._parallel import Workers
from sbmlosc.stochastic._siphons import ways_to_die
from sbmlosc.stochastic.methods._choice import METHODS, check_method, resolve_method, suitable
from sbmlosc.stochastic.methods._traits import Method, Workload

PILOT_RUNS, FEWEST_RUNS = 64, 16
# However little of the budget is left, runs that cost no more than these seconds are still made.
ALWAYS_AFFORDABLE = 1.0
_CYCLES, _FEWEST_CYCLES = 40, 10
_STEPS_IN_A_CYCLE, _MOST_STEPS, _MOST_VALUES, _MOST_WATCHED = 24, 6000, 400_000, 200
# A transient of more than this many periods is skipped, by starting where it ends.
_LONGEST_TRANSIENT = 25
# About this share of a budget is left for the runs, beside the theory and the other sizes.
_FOR_RUNS = 0.6
_WITH_COARSE_RUNS = 1.6
_CHECKS = {
    "budget": as_positive,
    "horizon": as_positive,
    "confidence": as_share,
    "max_error": as_share,
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for. The `budget` is counted work, in seconds."""

    seed: int = 0
    budget: float = 60.0
    workers: Workers = field(default_factory=Workers)
    pair: Any = None
    about: Any = None
    confidence: float = 0.95
    max_error: float = 0.03
    horizon: float | None = None
    method: str = "auto"
    # A verdict needs Q too, looks past a fatal start, and needs the angular speed only of a rhythm.
    for_verdict: bool = True

    @classmethod
    def checked(
        cls, seed: int | None, workers: int | None, executor: Executor | None, **options: Any
    ) -> "Request":
        check_method(options.get("method", "auto"))
        for name, check in _CHECKS.items():
            if name in options and (name, options[name]) != ("horizon", None):
                options[name] = check(options[name], name)
        return cls(seed=as_seed(seed), workers=Workers(workers, executor), **options)

    @property
    def named(self) -> list[str]:
        """The species of the pair or pairs, and of the reference."""
        pairs = [] if self.pair is None else as_pairs(self.pair)
        return [*sum(pairs, ()), *(self.about if isinstance(self.about, Mapping) else ())]

    def looking_at(self, system: System, pair: Any, about: Any) -> "Request":
        """With the user's pair and reference, in which names from the file may stand for ids."""
        names = system.network.names
        about = names.ids_in(about) if isinstance(about, Mapping) else about
        return replace(self, pair=names.ids_in(pair), about=about)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The runs begin as `start` does, and record the `watched` variables."""

    dynamics: Dynamics
    request: Request
    start: System
    watched: tuple[int, ...]
    planes: Sequence[Plane]
    # The longest period, or else the time over which the process forgets; and the shortest period.
    scale: float
    shortest: float
    # How long the ODE takes to arrive from that start, and a disturbed amplitude to recover.
    transient: float
    recovery: float
    notes: tuple[Note, ...]
    method: str = ""
    refinement: int = 0
    warm_up: float = 0.0
    horizon: float = 0.0
    # Between the recorded times, if that must be less than the shortest period asks for.
    step: float = math.inf
    # Seconds for one run to advance by one unit of time.
    cost: float = 0.0
    # What earlier runs have shown: how often the horizon was changed; the runs that were longer, if
    # it was cut because they died; and how those from the initial state ended, if it was moved.
    revisions: int = 0
    longer: Tally | None = None
    fatal_start: str | None = None

    @property
    def has_bias(self) -> bool:
        """If so, each run is made again with coarser steps, to show it."""
        return METHODS[self.method].refinable

    @cached_property
    def job(self) -> Job:
        system, pairs = unchained(self.start), tuple(plane.positions for plane in self.planes)
        vital = tuple(dict.fromkeys(sum(pairs, ()))) or self.watched[:1]
        return Job(
            system=system,
            times=self.times,
            seed=self.request.seed,
            method=self.method,
            recorded=self.watched,
            pairs=pairs,
            references=np.array([plane.counts for plane in self.planes]).reshape(-1, 2),
            halts=system.memo(("halts", vital), lambda: ways_to_die(system, vital)),
            max_jumps=1e12,
            period=self.shortest,
            refinement=self.refinement,
        )

    @cached_property
    def times(self) -> np.ndarray:
        step = min(self.step, self.shortest / _STEPS_IN_A_CYCLE)
        steps = np.clip(self.horizon / step, 200, self._most_steps)
        return np.linspace(0, self.horizon, int(steps) + 1)

    @property
    def _most_steps(self) -> int:
        return min(_MOST_STEPS, _MOST_VALUES // len(self.watched))

    @property
    def recording(self) -> float:
        """The seconds that it takes to record one run and to sum it up."""
        return 1e-6 * len(self.times) * max(1, len(self.watched) / 8)

    def seconds(self, runs: int) -> float:
        each = self.cost * self.horizon + self.recording
        return runs * each * (_WITH_COARSE_RUNS if self.has_bias else 1)

    def affordable(self, seconds: float) -> int:
        return int(np.clip(seconds / self.seconds(FEWEST_RUNS), 0, 1e5)) * FEWEST_RUNS

    def on_finer_grid(self) -> "Plan":
        """By a ratio far from any simple fraction. The runs are cut short if the grid is full."""
        step = self.times[1] * (3 - math.sqrt(5)) / 2
        finer = replace(self, step=step, horizon=min(self.horizon, step * self._most_steps))
        return replace(finer, warm_up=min(self.warm_up, finer.horizon / 2))

    def with_note(self, note: Note) -> "Plan":
        return replace(self, notes=(*self.notes, note))

    def from_attractor(self) -> "Plan":
        """The same, with the transient left out."""
        dynamics, state = self.dynamics, self.start.state.copy()
        state[: dynamics.dimension] = dynamics.loop[1][0] if dynamics.loop else dynamics.centre
        counted = process_of(self.start).counted
        where = f"where the ODE has arrived by t = {self.transient:.3g}"
        where = "at the given fixed point" if dynamics.picked else where
        return replace(
            self,
            start=self.start.starting_at(np.where(counted, np.maximum(state, 0.0), state)),
            transient=0.0,
            warm_up=self.warm_up - self.transient,
            horizon=self.horizon - self.transient,
        ).with_note(Note("start-moved", f"The runs start {where}, not from the initial state."))


def outline(
    dynamics: Dynamics,
    conventions: Conventions,
    planes: Sequence[Plane],
    request: Request,
    excursion: float,
) -> Plan:
    """A plan with no method or length yet. `excursion` is how long a spike lasts, if there are any."""
    process_of(dynamics.system)
    for plane in planes:
        plane.require_counted()
    paired = list(dict.fromkeys(index for plane in planes for index in plane.positions))
    ranked, notes = _worth_watching(dynamics, paired), []
    watched = ranked[: max(_MOST_WATCHED, len(paired))]
    if len(ranked) > len(watched):
        message = f"The runs record the {len(watched)} liveliest of {len(ranked)} species."
        notes.append(Note("species-not-watched", message))
    start = with_noisy_events(dynamics).read_as(conventions)
    notes += [NOISY_EVENTS] * bool(start.network.events)
    if dynamics.driven:
        start = dynamics.original.read_as(conventions)
        transient = min(dynamics.run.transient, dynamics.run.times[-1] / 2)
    else:
        transient = 0.0 if dynamics.neutral else long_run(dynamics.system).transient
    scale, recovery = _time_scale(dynamics, paired or watched)
    scale = max(scale, excursion)
    periods = [scale, *(line.period.mean for line in dynamics.lines)]
    if (drive := dynamics.drive_period) and drive > scale:
        # A slow drive has no width to measure, so a few of its periods will do.
        periods = [max(scale, drive / 6) if each == drive else each for each in periods]
    periods = [each for each in periods if each <= _LONGEST_TRANSIENT * scale]
    plan = Plan(
        dynamics=dynamics,
        request=request,
        start=start,
        watched=tuple(watched),
        planes=planes,
        scale=max(periods),
        shortest=min(periods),
        transient=transient,
        recovery=recovery,
        notes=tuple(notes),
    )
    is_far = transient > _LONGEST_TRANSIENT * scale or dynamics.picked
    return plan.from_attractor() if is_far and not (dynamics.driven or dynamics.neutral) else plan


def _worth_watching(dynamics: Dynamics, paired: list[int]) -> list[int]:
    leading = [int(i) for line in dynamics.lines for i in line.members if i in dynamics.bounded]
    # Where not all can be watched, spikes are likeliest in what varies most beside counting noise.
    excess = dynamics.spread**2 / (np.abs(dynamics.centre) * dynamics.system.omega + 1)
    others = sorted(dynamics.bounded, key=lambda index: -excess[index])
    if not (paired or others):
        raise UnsupportedError(
            "No population of the model fluctuates about a level, so there is nothing to sample."
        )
    return list(dict.fromkeys([*paired, *leading[: _MOST_WATCHED // 2], *others]))


def _time_scale(dynamics: Dynamics, watched: list[int]) -> tuple[float, float]:
    """The plan's `scale` and `recovery`."""
    cycle, period = dynamics.cycle, dynamics.period
    if period is None and dynamics.other_cycle is not None:
        period = dynamics.other_cycle.period
    if dynamics.loop is not None and period is not None:
        contraction = cycle.orbit.contraction if cycle else None
        turns = -1 / math.log(contraction) if contraction and contraction < 1 else 1.0
        turns = max(turns, dynamics.run.locking_time / (3 * period))
        return period, period * float(np.clip(turns, 1, 10))
    memory = dynamics.noise.relaxation_time(watched) if dynamics.noise else 0.0
    if period is not None and dynamics.mode is not None:
        decay = abs(dynamics.mode[0].real)
        return period, min(max(memory, 1 / max(decay, 1e-300)), 10 * period)
    if not memory and dynamics.point is not None and dynamics.point.growth.any():
        memory = 1 / np.abs(dynamics.point.growth[dynamics.point.growth != 0]).min()
    memory = memory or dynamics.run.transient / 4 or time_scales(dynamics.original).typical
    return period or 2 * memory, memory


class Planner:
    """Completes an `outline` with the best method, refinement and length that a budget allows."""

    def __init__(self, outline: Plan) -> None:
        self._outline, self._request = outline, outline.request
        transient, scale, recovery = outline.transient, outline.scale, outline.recovery
        warm_up = transient + 5 * recovery
        self._lengths = [
            (warm_up, warm_up + max(cycles * scale, cycles / 2 * recovery, warm_up))
            for cycles in (_CYCLES, 20, _FEWEST_CYCLES)
        ]
        brief = min(warm_up, transient + max(5 * scale, 2 * recovery))
        self._lengths += [(brief, min(brief + 1.5 * _FEWEST_CYCLES * scale, self._lengths[-1][1]))]
        if (horizon := self._request.horizon) is not None:
            self._lengths = [(min(warm_up, horizon / 2), horizon)] * 4
        self._load = _workload(outline.dynamics, outline.job)
        self._costs: dict[tuple[str, int], float] = {}
        system, asked = outline.job.system, self._request.method
        self._refinable = [
            each for each in suitable(system) if each.refinable and asked in ("auto", each.name)
        ]
        most = max(self._load.counts.max(), self._load.process.start.max())
        self._first: Method | None = None
        if asked != "auto" or most < LARGEST_EXACT_COUNT / 4:
            method = resolve_method(system, asked)
            self._first = method if method.exact or asked != "auto" else None

    def _plan(self, method: Method, length: int, refinement: int = 0) -> Plan:
        warm_up, horizon = self._lengths[length]
        plan = replace(self._outline, method=method.name, warm_up=warm_up, horizon=horizon)
        return self.at_refinement(plan, refinement)

    def at_refinement(self, plan: Plan, refinement: int) -> Plan:
        plan, key = replace(plan, refinement=refinement), (plan.method, refinement)
        if key not in self._costs:
            self._costs[key] = 1e-9 * METHODS[plan.method].cost(replace(self._load, job=plan.job))
        return replace(plan, cost=self._costs[key])

    def correct(self, plan: Plan, factor: float) -> None:
        """Runs have shown that this method takes more work than was thought."""
        self._costs[plan.method, plan.refinement] *= factor

    def _offers(self, first: list[Method]) -> Iterator[tuple[Plan, int]]:
        """Plans from best to worst, each with the fewest runs that make it worth taking."""
        for runs, lengths in ((thresholds.FEWEST_TO_OVERTURN, (0, 1)), (FEWEST_RUNS, (1, 2, 3))):
            for method in (*first, *self._refinable):
                for length in lengths:
                    plan = self._plan(method, length)
                    if method in first or not method.doubts(plan.job):
                        yield plan, runs
        for method in self._refinable:
            for refinement in (0, -1, -2):
                yield from ((self._plan(method, k, refinement), FEWEST_RUNS) for k in (1, 2, 3))
                # Each trial takes work, and longer steps cannot save this much.
                shortest = self._plan(method, 3, refinement)
                if not shortest.affordable(8 * self._request.budget) or must_stop():
                    break

    def best(self, seconds: float, breakdown: Exception | None = None) -> Plan:
        """After a `breakdown` of exact runs, as at a removable pole, only other methods are offered."""
        tried = []
        for plan, runs in self._offers([self._first] if self._first and not breakdown else []):
            if plan.affordable(seconds) >= runs:
                return self._explained(plan, breakdown)
            tried.append(plan)
        cheapest = min(tried, key=lambda plan: plan.seconds(FEWEST_RUNS))
        if cheapest.affordable(ALWAYS_AFFORDABLE):
            return self._explained(cheapest, breakdown)
        needed = self._request.budget + (cheapest.seconds(FEWEST_RUNS) - seconds) / _FOR_RUNS
        raise UnsupportedError(
            f"Sampling needs a budget of about {needed:.2g} s, and "
            f"has {self._request.budget:g} s. Raise the budget, or lower the size."
        )

    def _explained(self, plan: Plan, breakdown: Exception | None) -> Plan:
        if METHODS[plan.method].exact or self._request.method != "auto":
            return plan
        need = "be out of reach"
        if self._first:
            seconds = self._plan(self._first, 1).seconds(thresholds.FEWEST_TO_OVERTURN)
            need = f"need a budget of about {seconds / _FOR_RUNS:.2g} s"
        message = f"Exact runs would {need}, so the method {plan.method} was used."
        if breakdown:
            message = f"The method {plan.method} was used, as exact runs failed: {breakdown}"
        return plan.with_note(Note("budget-approximate", message))


def _workload(dynamics: Dynamics, job: Job) -> Workload:
    system, process = job.system, process_of(job.system)
    moments, moving = dynamics.loop or (np.zeros(1), dynamics.centre[None])
    probes = np.linspace(moments[0], moments[-1], 200 if len(moments) > 1 else 1)
    last = unchained_state(dynamics.original.network, dynamics.run.states[-1])
    named = len(system.network.moving)
    states = np.tile(last if dynamics.driven else system.state, (len(probes), 1))
    states[:, :named] = np.column_stack(
        [np.interp(probes, moments, each) for each in moving.T[:named]]
    )
    signals = signals_of(system, counts=False)[0]
    states[:, states.shape[1] - len(signals) :] = states[:, signals]
    counts = np.where(process.counted, np.maximum(states, 0.0), states) * process.scale
    jump_rate = np.nansum(np.abs(process.rates(states, probes)), axis=1).mean()
    return Workload(process, counts, float(jump_rate), job)
