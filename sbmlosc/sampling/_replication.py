"""Algorithm 1 of Júlvez (2015): drop the warm-up, then add runs until the intervals are narrow."""

import functools
import itertools
import math
import operator
import time
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._points import as_pairs, no_fixed_point
from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._progress import OutOfTime
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.sampling._plan import FEWEST_RUNS, PILOT_RUNS, Plan, Request, make_plan, time_scale
from sbmlosc.sampling._run_summary import FEWEST_SURVIVORS, RunSummary
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.sampling._tally import Window
from sbmlosc.sampling._triggers import NOISY_EVENTS, with_noisy_events
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._ensemble import joined, keep_paths
from sbmlosc.stochastic._job import Batch, Job
from sbmlosc.stochastic._parallel import chunked
from sbmlosc.stochastic._siphons import ways_to_die
from sbmlosc.stochastic.methods._choice import METHODS

_MOST_WATCHED = 8
_LARGEST_ROUND = 1024
# A transient of more than this many periods is skipped, by starting where it ends.
_LONGEST_TRANSIENT = 25
# A sampled spread this many times that of linear noise is a sign of spikes or switching.
BEYOND_LINEAR = 2.0


def sample_model(system: System, pair: Any, about: Any, request: Request) -> SampledOscillation:
    dynamics = dynamics_about(system, about)
    if about is None and dynamics.point is None and dynamics.loop is None:
        raise no_fixed_point(dynamics.system, "Give a point with about=, or about='mean'.")
    planes = [
        choose_plane(dynamics, each, about) for each in ([None] if pair is None else as_pairs(pair))
    ]
    return SampledOscillation(Sampler(dynamics, planes, request).run())


def _example(batch: Batch, times: np.ndarray) -> np.ndarray:
    """The first run that lived to the end; or else the first, with NaN after its death."""
    run = int(np.isnan(batch.ended_at).argmax())
    path = batch.states[run].copy()
    path[np.searchsorted(times, batch.ended_at[run]) + 1 :] = np.nan
    return path


class Sampler:
    def __init__(
        self, dynamics: Dynamics, planes: list[Plane], request: Request, excursion: float = 0.0
    ) -> None:
        """`excursion` is how long a spike lasts, if the model is known to have them."""
        self.dynamics, self.planes, self.request = dynamics, planes, request
        process_of(dynamics.system)
        for plane in planes:
            plane.require_counted()
        paired = list(
            dict.fromkeys(itertools.chain.from_iterable(plane.positions for plane in planes))
        )
        resonant = [dynamics.resonance.variable] if dynamics.resonance else []
        others = sorted(dynamics.candidates, key=lambda index: -dynamics.spread[index])
        self.watched = list(dict.fromkeys([*paired, *resonant, *others]))[
            : max(_MOST_WATCHED, len(paired))
        ]
        if not self.watched:
            raise UnsupportedError(
                "No population of the model fluctuates about a level, so there is nothing to "
                "sample."
            )
        self.notes: list[Note] = []
        # What became of the runs from the initial state, if that is why they now start elsewhere.
        self.fatal_start: str | None = None
        self._resting = with_noisy_events(dynamics)
        if self._resting.network.events:
            self.notes.append(NOISY_EVENTS)
        scale, recovery = time_scale(dynamics, paired or self.watched)
        scale = max(scale, excursion)
        self.system, self.transient = self._starting_system(scale)
        self.halts = ways_to_die(self.system, tuple(paired or self.watched[:1]))
        self.plan = make_plan(dynamics, self.system, request, scale, recovery, self.transient)
        self.references = np.array([plane.counts for plane in planes]).reshape(-1, 2)
        self.left = request.allowance
        if request.pool.executor is None:
            run_batch(replace(self._job(self.plan), times=np.zeros(1)), range(FEWEST_RUNS))
        # However late it is, and now that the code is compiled, the first runs get a moment.
        self.deadline = max(
            request.started + request.budget, time.monotonic() + min(request.budget, 2.0)
        )

    def _starting_system(self, scale: float) -> tuple[System, float]:
        dynamics = self.dynamics
        if dynamics.forced:
            return dynamics.original, min(dynamics.run.transient, dynamics.run.times[-1] / 2)
        system, transient = self._resting, long_run(dynamics.system).transient
        if dynamics.neutral or (transient <= _LONGEST_TRANSIENT * scale and not dynamics.picked):
            return system, 0.0 if dynamics.neutral else transient
        return self._on_attractor(transient), 0.0

    def _on_attractor(self, transient: float) -> System:
        dynamics, system = self.dynamics, self._resting
        start = system.state.copy()
        start[: dynamics.dimension] = (
            dynamics.centre if dynamics.loop is None else dynamics.loop[1][0]
        )
        where = (
            "at the given fixed point"
            if dynamics.picked
            else f"where the ODE has arrived by t = {transient:.3g}"
        )
        self.notes.append(
            Note("start-moved", f"The runs start {where}, not from the initial state.")
        )
        counted = process_of(system).counted
        return system.starting_at(np.where(counted, np.maximum(start, 0.0), start))

    def _past_fatal_transient(self, first: RunSummary) -> RunSummary:
        """A deep first trough can kill every run, and hide a rhythm that would last."""
        period, lifetime, plan = self.dynamics.period, first.tally.median_lifetime, self.plan
        if period is None or self.dynamics.forced or lifetime > self.transient:
            return first
        before = self.system, self.plan, list(self.notes)
        self.left += plan.seconds(first.tally.runs) * (1 - first.tally.survivors / first.tally.runs)
        self.system = self._on_attractor(self.transient)
        self.plan = replace(
            plan, warm_up=plan.warm_up - self.transient, horizon=plan.horizon - self.transient
        )
        again = self._pilot(self.plan)
        if again.tally.median_lifetime < 3 * max(lifetime, period):
            self.system, self.plan, self.notes = before
            return first
        self.fatal_start = first.tally.deaths_described()
        self.notes.append(Note("fatal-start", f"From the initial state, {self.fatal_start}."))
        again.notes += (self.notes[-1],)
        return again

    def _job(self, plan: Plan) -> Job:
        pairs = tuple(plane.positions for plane in self.planes)
        return Job(
            self.system,
            plan.times,
            self.request.seed,
            plan.method,
            tuple(self.watched),
            pairs,
            self.references,
            self.halts,
            max_jumps=1e12,
        )

    def _pilot(self, plan: Plan) -> RunSummary:
        runs = int(np.clip(plan.affordable(self.left / 2), FEWEST_RUNS, PILOT_RUNS))
        self.left -= plan.seconds(runs)
        batch: Batch = joined(
            self.request.pool.run(
                self._job(plan), chunked(range(runs), FEWEST_RUNS), keep_paths, self.deadline
            )
        )
        window = Window.from_pilot(plan.times, batch, plan.warm_up, self.dynamics.period)
        window = replace(
            window, flat=tuple(k for k, plane in enumerate(self.planes) if plane.is_line)
        )
        process, moving = process_of(self.system), self.system.network.moving
        moved = (
            self.system.start is not None
            or self.system.network is not self.dynamics.original.network
        )
        return RunSummary(
            title=self.system.network.name,
            species=tuple(moving[index].id for index in self.watched),
            references={
                plane.pair: point for plane, point in zip(self.planes, self.references, strict=True)
            },
            origin=" or ".join(dict.fromkeys(plane.origin for plane in self.planes)),
            window=window,
            tally=window.tally(batch),
            example=_example(batch, plan.times),
            confidence=self.request.confidence,
            notes=merged(
                process.notes,
                () if moved else process.start_notes,
                *(plane.notes for plane in self.planes),
                self.notes,
                plan.notes,
                METHODS[plan.method].notes,
            ),
            start=self.system,
            seed=self.request.seed,
            method=plan.method,
            stationary=not self.dynamics.neutral,
        )

    def beyond_linear(self, sample: RunSummary) -> list[int]:
        """The recorded species that stray much further than linear noise allows."""
        expected = self.dynamics.spread[self.watched]
        beyond_linear = np.sqrt(np.abs(sample.spectra.variance)) > BEYOND_LINEAR * (expected + 1)
        return np.flatnonzero(beyond_linear).tolist() if self.dynamics.noise else []

    def _better_plan(self, sample: RunSummary) -> Plan | None:
        """Another horizon, if the pilot shows that this one does not suit the process."""
        plan, tally, line = self.plan, sample.tally, sample.line
        if self.request.horizon is not None or not sample.stationary:
            return None
        if tally.survivors < tally.runs / 3:
            lifetime = float(np.quantile(tally.deaths, 0.5))
            shorter = replace(plan, horizon=lifetime, warm_up=min(plan.warm_up, lifetime / 2))
            return shorter if 6 * plan.scale < lifetime < 0.7 * plan.horizon else None
        if len(tally.deaths) > tally.runs / 4:
            return None
        span = plan.horizon - sample.window.times[sample.window.first]
        slow_line = line is not None and line.peak.is_rhythm() and line.peak.frequency * span < 8
        spikes = (sample.spectra.spikes(column, 0.95) for column in self.beyond_linear(sample))
        few_spikes = any(each is None or each.per_run < 6 for each in spikes) and not (
            line and line.is_rhythm
        )
        if sample.window.steady and not slow_line and not few_spikes:
            return None
        longer = replace(
            plan, horizon=3 * plan.horizon, warm_up=2 * plan.warm_up, scale=1.5 * plan.scale
        )
        return longer if longer.affordable(self.left) else None

    def run(self, *, for_verdict: bool = False) -> RunSummary:
        """A verdict looks past a fatal start, and needs the angular speed only of a rhythm."""
        try:
            sample = self._pilot(self.plan)
        except OutOfTime:
            raise UnsupportedError(
                f"The first runs did not finish within the budget of {self.request.budget:g} s. "
                "Raise it, or lower the size."
            ) from None
        needs_speed = not for_verdict
        try:
            if for_verdict:
                sample = self._past_fatal_transient(sample)
            for _ in range(3):
                if (plan := self._better_plan(sample)) is None:
                    break
                sample, self.plan = self._pilot(plan), plan
            if self.planes and self.planes[0].origin == "mean" and sample.tally.survivors:
                columns = [
                    [self.watched.index(index) for index in plane.positions]
                    for plane in self.planes
                ]
                self.references = sample.window.centre[columns]
                sample = self._pilot(self.plan)
            needs_speed = needs_speed or bool(sample.line and sample.line.is_rhythm)
            while (more := self._next_round(sample, needs_speed)) > 0:
                runs = range(sample.tally.runs, sample.tally.runs + more)
                self.left -= self.plan.seconds(more)
                chunks = chunked(runs, FEWEST_RUNS if more < 8 * FEWEST_RUNS else 2 * FEWEST_RUNS)
                tallies = self.request.pool.run(
                    self._job(self.plan), chunks, sample.window.tally, self.deadline
                )
                sample = replace(
                    sample, tally=functools.reduce(operator.add, tallies, sample.tally)
                )
        except OutOfTime:
            message = (
                "Time ran out before the planned runs were done, so this seed may give other "
                "figures another time."
            )
            sample.notes += (Note("out-of-time", message),)
        sample.converged = sample.usable and self._shortfall(sample, needs_speed) <= 1
        if sample.usable and not sample.converged:
            message = (
                f"Sampling stopped short at {sample.tally.runs} runs: an interval is wider than "
                f"{100 * self.request.max_error:g} % of its mean, and the budget of "
                f"{self.request.budget:g} s does not allow enough runs."
            )
            sample.notes += (Note("budget-reached", message),)
        return sample

    def _shortfall(self, sample: RunSummary, needs_speed: bool) -> float:
        """By what factor the runs must grow for every interval to be narrow enough."""
        tally = sample.tally
        estimates = [
            sample.estimate(column)
            for column in (*tally.distances.T, *(tally.speeds.T if needs_speed else ()))
        ]
        estimates += [sample.fit[0]] if sample.fit[0] and needs_speed else []
        allowed = [self.request.max_error * abs(each.mean) for each in estimates]
        return max(
            (
                (e.error / a) ** 2 if a else math.inf
                for e, a in zip(estimates, allowed, strict=True)
                if e.error
            ),
            default=0.0,
        )

    def _next_round(self, sample: RunSummary, needs_speed: bool) -> int:
        runs, affordable = sample.tally.runs, self.plan.affordable(max(self.left, 0.0))
        if not sample.usable or sample.tally.survivors < FEWEST_SURVIVORS:
            return 0
        needed = runs * self._shortfall(sample, needs_speed)
        # An angular speed near 0 has no relative error to speak of; do not spend the budget on it.
        if needed > 10 * (runs + affordable):
            needed = runs * self._shortfall(sample, False)
        if needed <= runs:
            return 0
        wanted = min(1.1 * needed - runs, 3 * runs, _LARGEST_ROUND)
        return min(math.ceil(wanted / FEWEST_RUNS) * FEWEST_RUNS, affordable)
