"""Runs of a driven copy: how much of the marker keeps step, and how often the clock slips."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._interval import Estimate, t_interval
from sbmlosc.base._notes import Note, first_of_each
from sbmlosc.base._progress import progress_bar
from sbmlosc.base._work import metered
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.driven._copy import DrivenCopy
from sbmlosc.driven._responses import Response
from sbmlosc.sampling._in_step import Folding
from sbmlosc.sampling._plan import FEWEST_RUNS, Plan, Planner, Request, outline
from sbmlosc.stochastic._ensemble import joined, keep_paths
from sbmlosc.stochastic._faults import with_evident_readings
from sbmlosc.stochastic._parallel import chunked
from sbmlosc.stochastic.methods._choice import METHODS

# Runs are added until the share in step is known to this, or there are this many.
_PRECISION, _MOST_RUNS = 0.015, 512
# In cycles: the longest memory of the start that the runs wait for.
_LONGEST_MEMORY = 20


class Sampled(NamedTuple):
    in_step: Estimate = Estimate()
    # For each period of the drive: the cycles that are gained less those that are lost, and each.
    slips: Estimate = Estimate()
    gained: float = math.nan
    lost: float = math.nan
    runs: int = 0


def sample_all(
    copy: DrivenCopy, responses: Sequence[Response], request: Request
) -> tuple[list[Sampled], tuple[Note, ...]]:
    """The budget is shared evenly. If it is too small for all, those nearest to 1:1 come first."""
    found, notes, least = [Sampled()] * len(responses), [], 0.0
    order = sorted(
        range(len(found)), key=lambda k: abs(math.log(responses[k].period / copy.period))
    )
    with metered(request.budget) as meter, progress_bar("Sampling", len(order)) as bar:
        done, reason = 0, f"The budget of {request.budget:g} s ran out."
        while done < len(order) and meter.left > least:
            row, seconds = order[done], max(meter.left / (len(order) - done), least)
            try:
                # The rows' errors are independent only if their seeds differ.
                own = replace(request, seed=request.seed + row)
                found[row], more = _sample(copy, responses[row], own, seconds)
            except UnsupportedError as error:
                least, reason = 2 * seconds, str(error)
            else:
                notes += more
                done, reason = done + 1, f"The budget of {request.budget:g} s ran out."
                bar.update()
    if done < len(order):
        message = f"{len(order) - done} of {len(order)} rows have no runs. {reason}"
        notes.append(Note("rows-not-sampled", message))
    return found, first_of_each(notes)


def _plan(copy: DrivenCopy, ode: Response, request: Request, read: System, seconds: float) -> Plan:
    start = copy.at(ode.period, ode.strength, for_runs=True).read_as(read.conventions)
    state = np.where(process_of(start).counted, np.maximum(ode.state, 0.0), ode.state)
    needed, cycle = start.network.reads(Symbol(copy.marker)), copy.dynamics.cycle
    scale = max(ode.period, copy.period)
    rate = ode.forgetting + 1 / ((cycle and cycle.coherence_time) or math.inf)
    plan = replace(
        outline(copy.dynamics, read.conventions, [], request, 0.0),
        start=start.starting_at(state),
        watched=tuple(k for k, each in enumerate(start.network.variables) if each.stored in needed),
        scale=scale,
        shortest=min(ode.period, copy.period),
        transient=0.0,
        recovery=max(scale, 1 / max(rate, 1 / (_LONGEST_MEMORY * scale))),
        notes=(),
    )
    return Planner(plan).best(seconds)


def _sample(
    copy: DrivenCopy, ode: Response, request: Request, seconds: float
) -> tuple[Sampled, list[Note]]:
    def attempt(read: System) -> tuple[Sampled, list[Note]]:
        plan = _plan(copy, ode, request, read, seconds)
        job = replace(plan.job, most_work=3 * max(seconds, plan.seconds(FEWEST_RUNS)))
        late, more, batches = job.times >= plan.warm_up, range(FEWEST_RUNS), []
        while more and (
            made := request.workers.run(job, chunked(more, FEWEST_RUNS), keep_paths, meter.left)
        ):
            batches += made
            batch = joined(batches)
            alive, runs = np.isnan(batch.ended_at), len(batch.ended_at)
            counts = np.zeros((alive.sum(), late.sum(), len(job.system.state)))
            counts[..., plan.watched] = batch.states[alive][:, late]
            (values,) = job.system.evaluate(
                [Symbol(copy.marker)], job.times[late], counts, counts=True
            )
            found = _measured(job.times[late], values, ode, copy, request.confidence)
            wanted = runs * np.nan_to_num(found.in_step.error / _PRECISION) ** 2 - runs
            affordable = meter.left * runs / batch.work.sum() - FEWEST_RUNS + 1
            count = math.ceil(min(wanted, affordable, _MOST_RUNS - runs) / FEWEST_RUNS)
            more = range(runs, runs + FEWEST_RUNS * count)
        if not batches:
            raise UnsupportedError("The runs took more work than the budget allows. Raise it.")
        notes = [*process_of(job.system).notes, *plan.notes, *METHODS[plan.method].notes(job)]
        if plan.has_bias:
            notes.append(Note("bias-unbounded", "The intervals leave out the method's bias."))
        if not alive.all():
            message = "Some runs died out. They are left out, so those rows describe survivors."
            notes.append(Note("runs-died-out", message))
        return found, notes

    with metered(seconds) as meter:
        return with_evident_readings(copy.base, attempt)


def _measured(
    times: np.ndarray, values: np.ndarray, ode: Response, copy: DrivenCopy, confidence: float
) -> Sampled:
    if len(values) < thresholds.FEWEST_SURVIVORS:
        return Sampled(runs=len(values))
    folding, values = Folding(times, ode.period), values - values.mean()
    in_step = folding.share(folding.moments(values.T).T, confidence)
    if copy.dynamics.cycle is None:
        return Sampled(in_step, runs=len(values))
    # The phase is that of the band about the clock's frequency, short of 0 and the second harmonic.
    frequencies = np.fft.fftfreq(2 * len(times), times[1] - times[0]) / ode.frequency
    band = np.exp(-(((frequencies - 1) / 0.55) ** 4))
    waves = np.fft.ifft(np.fft.fft(values, 2 * len(times)) * band)[:, : len(times)]
    inner = np.minimum(times - times[0], times[-1] - times) > 2 / ode.frequency
    is_whole = ode.locking and not max(ode.locking) % max(min(ode.locking), 1)
    expected = ode.frequency if is_whole else 1 / ode.period
    lead = (np.unwrap(np.angle(waves)) / math.tau - expected * times)[:, inner]
    lead -= np.angle(np.exp(1j * math.tau * lead).mean()) / math.tau
    # A slip is a passage from the usual phase to the same one of the next cycle, or the last.
    level, gained, lost = lead[:, 0].round(), 0.0, 0.0
    for now in lead.T:
        step = np.trunc(now - level)
        level, gained, lost = level + step, gained + step.clip(min=0), lost - step.clip(max=0)
    periods = np.ptp(times[inner]) / ode.period
    net = t_interval((lead[:, -1] - lead[:, 0]) / periods, confidence)
    slips = replace(net, mean=abs(net.mean))
    return Sampled(in_step, slips, np.mean(gained) / periods, np.mean(lost) / periods, len(values))
