"""First-passage times by sampling, with the runs that outlast the horizon censored."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from sbmlosc.base._errors import SolverError, UsageError
from sbmlosc.base._interval import t_interval
from sbmlosc.base._notes import Note
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.master_equations._first_passage import Target
from sbmlosc.stochastic._ensemble import run_all
from sbmlosc.stochastic._features import obstacle
from sbmlosc.stochastic._job import MAX_JUMPS, Halt, Job
from sbmlosc.stochastic._parallel import Workers
from sbmlosc.stochastic.methods._choice import resolve_method

_FEWEST_RUNS, _MOST_RUNS = 100, 1000
_PILOT_RUNS = 16
_FEWEST_LATE_ARRIVALS = 50


class Sampling(NamedTuple):
    runs: int | None
    until: float | None
    seed: int
    pool: Workers
    # A count of jumps and not a time, so that a seed gives the same horizon on any machine.
    budget: float = 2e9


class MeanTime(NamedTuple):
    """A mean time with its 95 % interval. Where only a lower bound is known, `mean` is None."""

    mean: float | None
    low: float
    high: float
    notes: tuple[Note, ...] = ()


class Lifetimes(NamedTuple):
    """Each run's time of arrival: inf if it never can arrive, NaN if it still might at `until`."""

    times: np.ndarray
    until: float
    jumps: float
    notes: tuple[Note, ...] = ()

    @property
    def arrived(self) -> np.ndarray:
        return np.sort(self.times[np.isfinite(self.times)])

    @property
    def censored(self) -> int:
        return int(np.isnan(self.times).sum())

    @property
    def never(self) -> int:
        return int(np.isinf(self.times).sum())

    def survival(self, times: np.ndarray) -> np.ndarray:
        shares = 1 - np.searchsorted(self.arrived, times, side="right") / len(self.times)
        return np.where((times > self.until) & (self.censored > 0), np.nan, shares)

    def estimate(self) -> MeanTime:
        """Of the mean over the runs that are not known to be safe."""
        times = self.times[~np.isinf(self.times)]
        alive = np.isnan(times)
        seen = np.where(alive, self.until, times)
        if len(seen) < 2:
            return MeanTime(None, 0.0, math.inf)
        if not alive.any() and _has_heavy_tail(seen):
            message = (
                "A few runs lasted far longer than the rest, so the true mean may be much larger, "
                "or infinite."
            )
            notes = (Note("heavy-tail", message),)
            return MeanTime(float(seen.mean()), _interval(seen)[0], math.inf, notes)
        if not alive.any():
            return MeanTime(float(seen.mean()), *_interval(seen))
        share = f"{self.censored:,} of {len(self.times):,}"
        opening = f"{share} runs were censored at t = {self.until:.4g}"
        (early, before), (late, exposure) = (
            (~alive & (seen > start) & (seen <= 2 * start), np.clip(seen - start, 0, start))
            for start in (self.until / 4, self.until / 2)
        )
        if min(early.sum(), late.sum()) >= _FEWEST_LATE_ARRIVALS:
            wait = exposure.sum() / late.sum()
            shift = math.log(wait * early.sum() / before.sum())
            if abs(shift) < 2.5 * math.sqrt(1 / early.sum() + 1 / late.sum()):
                # The last term has mean 0, and carries the error of `wait` into the interval.
                parts = seen + alive * wait + alive.sum() / late.sum() * (exposure - late * wait)
                message = (
                    f"{opening}. The rate of arrival was steady by then, and the mean assumes that "
                    "it stays so."
                )
                notes = (Note("exponential-tail", message),)
                return MeanTime(float(parts.mean()), *_interval(parts), notes)
        message = f"{opening}, so only a lower bound on the mean is known."
        note = Note("censored", message, remedy="Use a later until, or a smaller size.")
        return MeanTime(None, _interval(seen)[0], math.inf, (note,))


def _has_heavy_tail(times: np.ndarray) -> bool:
    """By Hill's estimate of the tail's index, which is 1 for a critical branching process."""
    top = np.sort(times)[-max(len(times) // 20, 10) - 1 :]
    if len(times) < _FEWEST_RUNS or not top[0] > 0:
        return False
    return bool(np.log(top[1:] / top[0]).mean() > 1 / 1.5 and top[-1] > 0.03 * times.sum())


def _interval(values: np.ndarray) -> tuple[float, float]:
    low, high = t_interval(values, 0.95).interval
    return max(low, 0.0), high


def share_interval(count: np.ndarray | int, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95 % interval."""
    low = betaincinv(count, runs - count + 1, 0.025)
    high = betaincinv(count + 1, runs - count, 0.975)
    return np.where(count > 0, low, 0.0), np.where(count < runs, high, 1.0)


def sample_lifetimes(
    system: System, target: Target, refuges: list[list[int]], sampling: Sampling
) -> Lifetimes:
    """A run also ends when a refuge empties, since it might then grow for ever."""
    halts = (Halt(target.members, target.level + 1e-9), *(Halt(tuple(each)) for each in refuges))
    method, process = resolve_method(system, "auto").name, process_of(system)

    def run(runs: int, until: float, most: float) -> Lifetimes:
        grid = np.array([until])
        job = Job(system, grid, sampling.seed, method, target.members, halts=halts, max_jumps=most)
        batch = run_all(job, runs, sampling.pool)
        arrived = batch.states[:, 0].sum(axis=1) <= halts[0].level
        times = np.where(arrived | np.isnan(batch.ended_at), batch.ended_at, np.inf)
        return Lifetimes(times, until, float(batch.jump_counts.mean()))

    if sampling.until is not None:
        return run(sampling.runs or _MOST_RUNS, sampling.until, MAX_JUMPS)
    if blocker := obstacle(system.network):
        raise UsageError(f"With {blocker}, no horizon can be chosen for you. Give until (--until).")
    budget = sampling.budget / max(1.0, len(process.channels) / 8)
    allowance = budget / min(max(sampling.runs or 0, _FEWEST_RUNS), _MOST_RUNS)
    total = process.rates_at_counts(0.0, process.start).sum()
    first = until = 1 / total if 0 < total < math.inf else 1.0
    pilot = run(_PILOT_RUNS, until, 4 * allowance)
    while pilot.censored and 2 * pilot.jumps < allowance and until < 1e100 * first:
        try:
            pilot = run(_PILOT_RUNS, 2 * until, 4 * allowance)
        except SolverError:
            break
        until *= 2
    # Runs that end cost nothing more, so the stragglers can be given long.
    until *= 1 if pilot.censored else 16
    runs = sampling.runs or int(np.clip(budget / (pilot.jumps + 1), _FEWEST_RUNS, _MOST_RUNS))
    notes: tuple[Note, ...] = ()
    while True:
        try:
            return run(runs, until, 20 * allowance)._replace(notes=notes)
        except SolverError as error:
            if until <= first:
                raise
            message = f"The horizon was cut short, since a longer one failed: {error}"
            until, notes = until / 2, (Note("horizon-cut", message),)
