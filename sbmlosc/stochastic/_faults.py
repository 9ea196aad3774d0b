"""Why a run cannot go on, in words that name the reaction and the time."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Conventions
from sbmlosc.odes._flow import Flow, OutOfSteps
from sbmlosc.odes._right_hand_side import first_undefined, starting_scales
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState

T = TypeVar("T")

_FORECAST_STEPS = 20_000


class RateError(SolverError):
    """`reading` is a way to read the laws in which this rate would have a meaning."""

    reading: Conventions


def with_evident_readings(system: System, work: Callable[[System], T]) -> T:
    """The work is done again if a run meets a negative rate, or 0/0. Other models pay nothing."""
    while True:
        try:
            return work(system)
        except RateError as error:
            system = system.read_as(error.reading)


def lane_state(state: RunState, runs: Sequence[int], lane: int) -> tuple[int, float, np.ndarray]:
    counts = state.table[rows.STATE : rows.STATE + len(state.start), lane].copy()
    return runs[state.lanes[rows.RUN, lane]], float(state.table[rows.TIME, lane]), counts


def check(job: Job, runs: Sequence[int], engine: Engine, state: RunState, outcome: int) -> None:
    if outcome in (rows.DONE, rows.PAUSED):
        return
    run, time, counts = lane_state(state, runs, state.status[rows.FAULTY_LANE])
    ahead = time * (1 + np.array([0.0, 1e-12, 1e-8]))
    check_defined(job.system, ahead, counts[None])
    if outcome == rows.BAD_EVENT and engine.explain:
        raise engine.explain(time)
    raise (_bad_rate if outcome == rows.BAD_RATE else stall)(job, run, time, counts)


def check_defined(system: System, times: np.ndarray, counts: np.ndarray) -> None:
    if lost := first_undefined(system, times, counts, counts=True):
        raise SolverError(f"A run cannot get past t = {times[lost[0]]:.6g}. {lost[1]}")


def _bad_rate(job: Job, run: int, time: float, counts: np.ndarray) -> SolverError:
    system, process, network = job.system, process_of(job.system), job.system.network
    rates = process.rates_at_counts(time, counts)
    if np.isfinite(rates).all() and rates.min() >= 0:
        # Counts that are not whole can fire where whole ones are held back.
        rates = np.array(system.evaluate_nodes(process.propensities.unguarded, time, counts))
    broken = ~np.isfinite(rates)
    if not broken.any() and rates.min() >= 0:
        return explosion(job, run, time, counts)
    worst = int(np.argmax(broken) if broken.any() else np.argmin(rates))
    reaction, read = process.channels[worst].reaction, network.reads(process.channels[worst].rate)
    values = {q.id: n for q, n in zip(network.variables, counts, strict=True) if q.stored in read}
    state = "negative" if not broken[worst] else "NaN" if np.isnan(rates[worst]) else "infinite"
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in list(values.items())[:6])
    found = (
        f"The rate of reaction {reaction} is {state} ({rates[worst]:.6g}) at t = "
        f"{time:.6g} in run {run}{', with counts ' * bool(values)}{shown}."
    )
    return rate_error(system, reaction, rates[worst], values.values(), found)


def rate_error(
    system: System, reaction: str, rate: float, counts: Collection[float], found: str
) -> SolverError:
    """With the reading of the laws that would mend it, if there is one. The law reads `counts`."""
    reading, remedy = system.conventions, "Its law is singular there, or a population has exploded."
    if -math.inf < rate < 0:
        remedy = "If it should then run backwards, mark it reversible or use --all-reversible."
        reading = replace(reading, backwards=reading.backwards or reaction)
    elif math.isnan(rate) and 0 in counts:
        reading = replace(reading, limits=reading.limits or reaction)
    if reading == system.conventions:
        return SolverError(f"{found} {remedy}")
    error = RateError(f"{found} {remedy}")
    error.reading = reading
    return error


def explosion(job: Job, run: int, time: float, counts: np.ndarray) -> SolverError:
    process = process_of(job.system)
    rates = process.rates_at_counts(time, counts)
    busiest, largest = int(np.argmax(rates)), int(np.argmax(counts * process.counted))
    remedies = ", a smaller size, the method 'multiscale', or a larger max_events"
    if job.log_jumps:
        remedies = " or a smaller size"
    return SolverError(
        f"Run {run} would take more than {job.max_jumps:.3g} events: a population explodes, or is "
        f"too large for this method. At t = {time:.6g}, {job.system.network.variables[largest].id} "
        f"has {counts[largest]:.3g} individuals and reaction {process.channels[busiest].reaction} "
        f"fires {rates[busiest]:.3g} times per unit of time. Use an earlier end{remedies}."
    )


def too_long(job: Job, run: int) -> SolverError:
    return SolverError(
        f"Run {run} took more than {job.max_jumps:.3g} events. Use an earlier end, or a larger max_events."
    )


def stall(job: Job, run: int, time: float, counts: np.ndarray) -> SolverError:
    network, process = job.system.network, process_of(job.system)
    for each, value in zip(network.moving, counts, strict=False):
        is_ruled = each.stored in network.rate_rules
        if is_ruled and not abs(value) < 1e12 * (1 + abs(job.system.value(each.stored))):
            return SolverError(
                f"At t = {time:.6g} in run {run}, the rate rule has taken {each.id} to {value:.3g}."
            )
    rates = process.rates_at_counts(time, counts)
    if len(rates) and not rates.sum() * math.ulp(time) < 1e-3:
        return _bad_rate(job, run, time, counts)
    return SolverError(
        f"Run {run} cannot get past t = {time:.6g}: a rate rule is singular there, or a trigger "
        "keeps flipping."
    )


def jumps_ahead(job: Job, time: float, counts: np.ndarray) -> float:
    """How many more events the ODE expects from this state. It tells growth from explosion."""
    process = process_of(job.system)
    try:
        atol, start = 1e-9 * starting_scales(job.system), (time, counts / process.scale)
        flow = Flow(job.system, 1e-4, atol, max_steps=_FORECAST_STEPS, start=start)
        times, states = flow.path(job.times[-1])
        flow.path(job.times[-1])
    except OutOfSteps:
        pass
    except SolverError:
        return math.inf
    totals = np.abs(process.rates(states, times)).sum(axis=1)
    return float(np.nan_to_num(np.trapezoid(totals, times), nan=math.inf))


def too_stiff(job: Job, run: int, time: float) -> SolverError:
    return SolverError(
        f"Run {run} took millions of steps to reach t = {time:.6g} of {job.times[-1]:g}: the model "
        f"changes too fast for the method {job.method!r}. Use an earlier end"
        + ("." if job.method == "multiscale" else ", or the method 'multiscale'.")
    )
