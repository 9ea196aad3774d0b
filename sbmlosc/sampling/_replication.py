"""Algorithm 1 of Júlvez (2015): drop the warm-up, then add runs until the intervals are narrow.

A plan gives a pilot, and what the pilot shows may give another plan. Each is a new value, so one
that the budget does not allow is simply not taken.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sbmlosc.attractors._fast_sites import with_fast_sites_averaged
from sbmlosc.attractors._points import as_pairs, no_fixed_point
from sbmlosc.attractors._size_rule import sized_anew
from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.base._work import Meter, charge, metered
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.sampling._plan import (
    ALWAYS_AFFORDABLE,
    FEWEST_RUNS,
    PILOT_RUNS,
    Plan,
    Planner,
    Request,
    outline,
)
from sbmlosc.sampling._run_summary import RunSummary, summary_of_pilot
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.sampling._stopping import concluded, is_biased, is_held_by_bias, next_round
from sbmlosc.spectra._harmonics import are_near
from sbmlosc.stochastic._batch import warm_up
from sbmlosc.stochastic._ensemble import joined, keep_paths
from sbmlosc.stochastic._faults import RateError, with_evident_readings
from sbmlosc.stochastic._job import Batch, Job
from sbmlosc.stochastic._parallel import chunked

_MOST_ATTEMPTS, _MOST_REVISIONS, _FINEST = 3, 3, 3
# More revisions, since a slow escape to another attractor can take far longer than any period.
_FOR_DRIFT = 2
# Runs are given up at this many times their planned work, unless that is under this share of the
# work that is left. So a cheaper plan can still follow.
_MOST_OVERRUN, _WORTH_A_TRY = 3.0, 0.3
# If more of a pilot's runs break down, the others do not speak for the model. Later runs are only
# counted, so that those before them are not lost.
_MAY_BREAK = 0.5
_REPLANNED = Note(
    "out-of-time",
    "The first runs took more work than the budget allows, so cheaper ones were made.",
    remedy="Raise the budget.",
)
T = TypeVar("T")
_MAY_BE_ALIASED = Note(
    "aliasing-unchecked",
    "The runs have a peak that theory does not expect, and it could not be confirmed on a finer grid "
    "of times. It may be the image of a faster rhythm.",
    remedy="Raise the budget.",
)


def sample_model(system: System, request: Request) -> SampledOscillation:
    with metered(request.budget) as meter:
        pairs: list[Any] = [] if request.pair is None else as_pairs(request.pair)
        system = with_fast_sites_averaged(sized_anew(system.fresh()), request.named)
        dynamics = dynamics_about(system, request.about)
        if request.about is None and dynamics.point is None and dynamics.loop is None:
            raise no_fixed_point(dynamics.system, "Give a point with about=, or about='mean'.")
        planes = [choose_plane(dynamics, each, request.about) for each in pairs or [None]]
        return SampledOscillation(sample(dynamics, planes, request, meter.left))


def sample(
    dynamics: Dynamics,
    planes: Sequence[Plane],
    request: Request,
    seconds: float,
    excursion: float = 0.0,
) -> RunSummary:
    """With this much counted work. `excursion` is how long a spike lasts, if there are any."""

    def attempt(read: System) -> RunSummary:
        planner = Planner(outline(dynamics, read.conventions, planes, request, excursion))
        runs = _first_pilot(planner, request, meter)
        if request.for_verdict:
            runs = _past_fatal_start(runs, meter)
        return _completed(_settled(runs, meter), planner, meter)

    # Where theory has used up the budget, the runs still get a part of it.
    with metered(max(seconds, min(request.budget, 2.0), request.budget / 5)) as meter:
        return with_evident_readings(dynamics.system, attempt)


def _made(
    plan: Plan, job: Job, runs: range, reduce: Callable[[Batch], T], allowance: float
) -> list[T]:
    """For each chunk of these runs, as far as the allowance goes."""
    size = FEWEST_RUNS * (1 if len(runs) < 8 * FEWEST_RUNS else 2)
    job = replace(job, most_work=_most_work(plan, size, allowance))
    # Here too if the runs are made elsewhere, so that setting them up is always charged.
    warm_up(job, min(size, len(runs)))
    done = plan.request.workers.run(job, chunked(runs, size), reduce, allowance)
    charge(1e9 * plan.recording * min(len(done) * size, len(runs)))
    return done


def _most_work(plan: Plan, runs: int, allowance: float) -> float:
    most = max(_MOST_OVERRUN * plan.seconds(runs), _WORTH_A_TRY * allowance)
    return min(most, max(allowance, ALWAYS_AFFORDABLE))


def _pilot(plan: Plan, meter: Meter, may_break: float = _MAY_BREAK) -> RunSummary | None:
    """None if not even the fewest runs fit into the work that is left."""
    if not plan.affordable(max(meter.left, ALWAYS_AFFORDABLE)):
        return None
    count = int(np.clip(plan.affordable(meter.left / 2), FEWEST_RUNS, PILOT_RUNS))
    job = replace(plan.job, may_break=may_break)
    if not (batches := _made(plan, job, range(count), keep_paths, meter.left)):
        return None
    batch = joined(batches)
    # From here on the work that was counted takes the place of the guess.
    lengths = np.nan_to_num(batch.ended_at, nan=plan.horizon).clip(min=plan.horizon / 10)
    return summary_of_pilot(replace(plan, cost=float(batch.work.sum() / lengths.sum())), batch)


def _first_pilot(planner: Planner, request: Request, meter: Meter) -> RunSummary:
    """Where the runs take more work than was planned, or break down, another plan takes over."""
    breakdown, has_overrun = None, False
    for _ in range(_MOST_ATTEMPTS):
        plan = planner.best(left := meter.left, breakdown)
        plan = plan.with_note(_REPLANNED) if has_overrun else plan
        # A pole that whole counts hit may be removable, and then another method loses no run.
        is_last_resort = plan.has_bias or request.method != "auto"
        try:
            # Choosing has taken work too, which must not cost the plan its turn.
            with metered(left) as allowed:
                if runs := _pilot(plan, allowed, _MAY_BREAK * is_last_resort):
                    return runs
        except SolverError as error:
            if isinstance(error, RateError) or is_last_resort:
                raise
            breakdown = error
        else:
            planner.correct(plan, 2 * max(allowed.spent / plan.seconds(FEWEST_RUNS), 1.0))
            has_overrun = True
    raise UnsupportedError(
        f"The first runs did not finish within the budget of {request.budget:g} s. "
        "Raise it, or lower the size."
    )


def _past_fatal_start(first: RunSummary, meter: Meter) -> RunSummary:
    """A deep first trough can kill every run, and hide a rhythm that would last."""
    plan, lifetime = first.planned, first.tally.median_lifetime
    period = plan.dynamics.period
    if period is None or plan.dynamics.driven or lifetime > plan.transient:
        return first
    deaths = first.tally.deaths_described()
    moved = replace(plan.from_attractor(), fatal_start=deaths)
    again = _pilot(
        moved.with_note(Note("fatal-start", f"From the initial state, {deaths}.")), meter
    )
    return again if again and again.tally.median_lifetime >= 3 * max(lifetime, period) else first


def _settled(runs: RunSummary, meter: Meter) -> RunSummary:
    """The pilot again, until horizon, pair and reference suit the process."""
    runs = _without_aliases(_with_suitable_horizon(runs, meter), meter)
    for revised in (_other_pair, _about_the_mean):
        if plan := revised(runs):
            runs = _pilot(plan, meter) or runs
    return _with_coarse_runs(runs, meter)


def _with_suitable_horizon(runs: RunSummary, meter: Meter) -> RunSummary:
    try:
        while (plan := _other_horizon(runs, meter)) and (again := _pilot(plan, meter)):
            runs = again
    except RateError:
        raise
    except SolverError as error:
        note = Note("long-runs-broke-down", f"Longer runs were needed, but broke down. {error}")
        final = replace(runs.planned.with_note(note), revisions=_MOST_REVISIONS + _FOR_DRIFT)
        return runs.marked(plan=final, notes=(*runs.notes, note))
    return runs


def _other_horizon(runs: RunSummary, meter: Meter) -> Plan | None:
    plan, tally, line = runs.planned, runs.tally, runs.line
    most = _MOST_REVISIONS + _FOR_DRIFT * runs.drifting
    if plan.request.horizon is not None or not runs.stationary or plan.revisions >= most:
        return None
    plan = replace(plan, revisions=plan.revisions + 1)
    if tally.survivors < tally.runs / 3:
        lifetime = float(np.quantile(tally.deaths, 0.5))
        if not 6 * plan.scale < lifetime < 0.7 * plan.horizon:
            return None
        warm_up = min(plan.warm_up, lifetime / 2)
        return replace(plan, horizon=lifetime, warm_up=warm_up, longer=plan.longer or tally)
    if len(tally.deaths) > tally.runs / 4:
        return None
    span = plan.horizon - runs.window.times[runs.window.first]
    slow_line = any(each.frequency * span < 8 for each in runs.noise_lines)
    few_spikes = line is None and any(
        train is None or train.gaps < 6 * train.runs for train in runs.trains
    )
    is_free = not any(each.forced for each in plan.dynamics.ode_lines[:1])
    unresolved = line and is_free and not line.quality_factor and span < 200 * line.period.mean
    if runs.window.steady and not (runs.drifting or slow_line or few_spikes or unresolved):
        return None
    longer = replace(
        plan,
        horizon=3 * plan.horizon,
        warm_up=plan.horizon if runs.drifting else 2 * plan.warm_up,
        scale=1.5 * plan.scale,
        shortest=min([1.5 * plan.shortest, *(each.period.mean for each in runs.lines)]),
    )
    return longer if longer.affordable(meter.left) else None


def _without_aliases(runs: RunSummary, meter: Meter) -> RunSummary:
    """A rhythm too fast for the grid shows as a slower one, whose period changes with the grid.

    So a peak that theory does not expect must stay where it is on a finer one.
    """
    known = [line.frequency for line in runs.planned.dynamics.lines]
    for _ in range(_MOST_REVISIONS):
        seen = [line.frequency for line in runs.lines]
        if not (new := [x for x in seen if not any(are_near(x, each) for each in known)]):
            return runs
        if not (again := _pilot(runs.planned.on_finer_grid(), meter)):
            break
        peaks = [
            peak.frequency
            for each in again.spectra.smoothed.peaks
            for peak in each
            if peak.is_rhythm
        ]
        fastest = max((line.frequency for line in again.lines), default=0.0)
        if all(any(are_near(x, each) for each in peaks) for x in new) and fastest < 2 * max(seen):
            return runs
        runs = again
    return runs.marked(notes=(*runs.notes, _MAY_BE_ALIASED))


def _other_pair(runs: RunSummary) -> Plan | None:
    """If the user named none, and the most prominent rhythm of the runs is not in this one."""
    plan, line = runs.planned, runs.line or runs.spike_line
    dynamics, request = plan.dynamics, plan.request
    is_free = request.for_verdict and request.pair is None and request.about in (None, "mean")
    if not is_free or not plan.planes or line is None:
        return None
    line, own = line.placed(plan.watched, dynamics.dimension, dynamics.system.omega), plan.planes[0]
    inside = np.isin(own.positions, line.members)
    if inside.all() or len(line.members) < 2 or (inside.any() and dynamics.loop is not None):
        return None
    plane = choose_plane(dynamics, None, "mean" if own.origin == "mean" else None, line)
    fits = plane.positions != own.positions and set(plane.positions) <= set(plan.watched)
    return replace(plan, planes=[plane]) if fits else None


def _about_the_mean(runs: RunSummary) -> Plan | None:
    """Only runs can tell where the mean lies."""
    plan = runs.planned
    if not (plan.planes and plan.planes[0].origin == "mean" and runs.tally.survivors):
        return None
    state = plan.planes[0].state.copy()
    state[list(plan.watched)] = runs.window.centre / plan.start.omega
    return replace(plan, planes=[replace(plane, state=state) for plane in plan.planes])


def _with_coarse_runs(runs: RunSummary, meter: Meter) -> RunSummary:
    """For the runs that have none yet, if the method has a bias."""
    plan, known = runs.planned, [runs.coarse_tally] if runs.coarse_tally else []
    missing = range(sum(each.begun for each in known), runs.tally.begun)
    if not (missing and plan.has_bias):
        return runs
    job = replace(plan.job, refinement=plan.refinement - 1, is_coarse=True, may_break=1.0)
    known += _made(
        plan, job, missing, runs.window.tally, max(meter.left, plan.seconds(len(missing)))
    )
    return replace(runs, coarse_tally=functools.reduce(operator.add, known)) if known else runs


def _refined(runs: RunSummary, planner: Planner, meter: Meter) -> RunSummary | None:
    """The runs again with finer steps, if the budget allows as many as a verdict needs."""
    plan = runs.planned
    if plan.refinement >= _FINEST or not plan.affordable(meter.left / 3):
        return None
    finer = planner.at_refinement(plan, plan.refinement + 1)
    if finer.affordable(meter.left) < min(runs.tally.runs, 2 * FEWEST_RUNS):
        return None
    again = _pilot(finer, meter)
    return again and _with_coarse_runs(again, meter)


def _completed(runs: RunSummary, planner: Planner, meter: Meter) -> RunSummary:
    """With finer steps and more runs, until the intervals are narrow enough or the work is spent."""
    while True:
        biased = is_biased(runs)
        finer = _refined(runs, planner, meter) if biased or is_held_by_bias(runs) else None
        # Runs that are merely less sharp than was asked do not give way to some that have no average.
        if finer and (biased or finer.usable):
            runs = finer
            continue
        plan, first = runs.planned, runs.tally.begun
        more = range(first, first + next_round(runs, plan.affordable(meter.left)))
        job = replace(plan.job, may_break=1.0)
        if not more or not (tallies := _made(plan, job, more, runs.window.tally, meter.left)):
            return concluded(runs)
        runs = replace(runs, tally=functools.reduce(operator.add, tallies, runs.tally))
        runs = _with_coarse_runs(runs, meter)
        if runs.drifting and _other_horizon(runs, meter):
            runs = _settled(runs, meter)
