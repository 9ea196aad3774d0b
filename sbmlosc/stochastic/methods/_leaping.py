"""Tau-leaping and the chemical Langevin equation (Itô), in lanes. Both are approximate.

For populations too large to step one event at a time. Both use the weak trapezoidal scheme of
Anderson and Mattingly (2011, Commun. Math. Sci. 9, 301), which is of second order: Euler's scheme
would feed energy into an oscillation and inflate its amplitude. They differ only in whether a
channel fires a Poisson or a normal number of times.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import Node
from sbmlosc.codegen._kernels import call, compile_function, helper, kernel
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import LaneStream, uniform
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.codegen._vector import Lanes
from sbmlosc.codegen._wide import aligned_zeros
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._run_state import RunState, has_halted, is_valid, move_time, record
from sbmlosc.stochastic.methods._lanes import lane_count
from sbmlosc.stochastic.methods._traits import Method, Workload

# A step is this share of the shortest time in which any population can respond.
_STEP_SHARE = 0.3
# Above this mean, a corrected normal quantile stands in for the Poisson draw.
_LARGE_MEAN = 30.0


class _Leaper(NamedTuple):
    address: int
    constants: np.ndarray
    normals_address: int
    # Rates at the start of the step and halfway. The last row is the pace.
    first: np.ndarray
    second: np.ndarray
    normals: np.ndarray
    # For each lane: the half step, a channel's firings, and those of all channels.
    work: np.ndarray
    whole: bool


@once_for_channels
def _pace_program(system: System) -> Program:
    """The rates, then a bound on the Jacobian's eigenvalues that also limits relative change."""
    propensities = process_of(system).propensities
    graph, inputs = propensities.lower.graph, propensities.lower.inputs
    sizes = [graph.apply("max", count, 1.0) for count in inputs]
    slopes = gradients(propensities.unguarded)
    read = {position - 1 for gradient in slopes for position in gradient}
    turnover: dict[int, list[Node]] = {}
    for rate, gradient, steps in zip(propensities.rates, slopes, propensities.steps, strict=True):
        response = graph.sum(graph.apply("abs", d) * sizes[at - 1] for at, d in gradient.items())
        # A root has an infinite slope at 0, where the rate itself is the better guide.
        is_finite = graph.apply("lt", response, math.inf)
        response = graph.select(is_finite, graph.apply("max", response, rate), rate)
        for variable, step in steps.items():
            if variable in read:
                turnover.setdefault(variable, []).append(graph.apply("abs", step) * response)
    paces = (graph.sum(parts) / sizes[variable] for variable, parts in turnover.items())
    return Program([*propensities.rates, graph.fold("max", paces, 0.0)])


def _draw_normals(lanes: Lanes, table: Any, _: Any, normals: Any, __: Any) -> None:
    stream = LaneStream([lanes.load(table, word) for word in range(4)])
    for row, value in enumerate(stream.normals()):
        lanes.store(value, normals, row)
    for word, value in enumerate(stream.rows()):
        lanes.store(value, table, word)


@helper
def _small_poisson(mean: float, draw: float) -> float:
    count, term = 0.0, math.exp(-mean)
    while draw > term > 0:
        draw -= term
        count += 1
        term *= mean / count
    return count


@kernel
def _half_step(runs: RunState, leaper: _Leaper, rates: np.ndarray) -> None:
    table, lanes = runs.table, runs.table.shape[1]
    half, firings, fired = leaper.work[0], leaper.work[1], leaper.work[2]
    for channel in range(len(rates) - 1):
        if channel % 2 == 0:
            call(leaper.normals_address, table, leaper.constants, leaper.normals, 0)
        normals, rate = leaper.normals[channel % 2], rates[channel]
        for lane in range(lanes):
            mean, z = max(rate[lane], 0.0) * half[lane], normals[lane]
            spread = math.sqrt(mean)
            # The Cornish-Fisher expansion of the Poisson quantile.
            quantile = mean + spread * z + (z * z + 2) / 6 - z * (2 + z * z) / (72 * spread)
            firings[lane] = max(np.floor(quantile), 0.0) if leaper.whole else mean + spread * z
            fired[lane] += mean
        if leaper.whole:
            for lane in range(lanes):
                mean = max(rate[lane], 0.0) * half[lane]
                if mean < _LARGE_MEAN:
                    firings[lane] = _small_poisson(mean, uniform(table, lane)) if mean else 0.0
        first, end = runs.jump_offsets[channel], runs.jump_offsets[channel + 1]
        # Holding back the firings, not the counts, keeps conserved totals.
        for entry in range(first, end):
            counts, step = table[rows.STATE + runs.jump_rows[entry]], runs.jump_steps[entry]
            for lane in range(lanes):
                most = -counts[lane] / step
                most = np.trunc(most) if leaper.whole else most
                firings[lane] = most if counts[lane] + step * firings[lane] < 0 else firings[lane]
        for entry in range(first, end):
            counts, step = table[rows.STATE + runs.jump_rows[entry]], runs.jump_steps[entry]
            for lane in range(lanes):
                counts[lane] = max(counts[lane] + step * firings[lane], 0.0)


@kernel
def _advance(runs: RunState, leaper: _Leaper, steps: int) -> int:
    table, first, second = runs.table, leaper.first, leaper.second
    channels, lanes = len(first) - 1, table.shape[1]
    for _ in range(steps):
        for lane in range(lanes):
            while table[rows.LIVE, lane] and (
                table[rows.TIME, lane] >= table[rows.STOP, lane] or has_halted(runs, lane)
            ):
                just_after = np.nextafter(table[rows.TIME, lane], math.inf)
                record(runs, lane, math.inf if has_halted(runs, lane) else just_after)
        if not runs.status[rows.ACTIVE]:
            return rows.DONE
        call(leaper.address, table[rows.TIME :], leaper.constants, first, 0)
        for lane in range(lanes):
            lowest, total = rows.lowest_and_total(first[:, lane], channels)
            time, live = table[rows.TIME, lane], table[rows.LIVE, lane]
            if live and not is_valid(runs, lane, lowest, total):
                return rows.BAD_RATE
            arrival = min(time + _STEP_SHARE / first[channels, lane], table[rows.STOP, lane])
            if live and not arrival > time:
                runs.status[rows.FAULTY_LANE] = lane
                return rows.STALLED
            table[rows.NEXT, lane], table[rows.TOTAL, lane] = arrival, total
            leaper.work[0, lane], leaper.work[2, lane] = (arrival - time) / 2 if live else 0.0, 0.0
        _half_step(runs, leaper, first)
        call(leaper.address, table[rows.TIME :], leaper.constants, second, 0)
        for channel in range(channels):
            for lane in range(lanes):
                second[channel, lane] = 2 * second[channel, lane] - first[channel, lane]
        _half_step(runs, leaper, second)
        for lane in range(lanes):
            if table[rows.LIVE, lane] and table[rows.TOTAL, lane] <= 0:
                record(runs, lane, math.inf)
                continue
            move_time(runs, lane, table[rows.NEXT, lane])
            runs.lanes[rows.STEPS, lane] += 1
            jumps = runs.lanes[rows.JUMPS, lane] + leaper.work[2, lane] + uniform(table, lane)
            runs.lanes[rows.JUMPS, lane] = int(min(jumps, rows.LARGEST_JUMP_COUNT))
    return rows.PAUSED


def _engine(job: Job, count: int, *, whole: bool) -> Engine:
    system, width = job.system, lane_count()
    program = _pace_program(system)
    leaper = _Leaper(
        address=program.address(width=width),
        constants=program.constants(system.value),
        normals_address=int(compile_function("normals", _draw_normals, width=width).address),
        first=aligned_zeros(len(program.outputs), width),
        second=aligned_zeros(len(program.outputs), width),
        normals=aligned_zeros(2, width),
        work=aligned_zeros(3, width),
        whole=whole,
    )
    price = 40 + 25 * len(program.outputs)
    return Engine(width, (0, price), lambda runs, steps: _advance(runs, leaper, steps))


def _cost(load: Workload, *, per_channel: float) -> float:
    outputs = _pace_program(load.process.system).outputs
    (pace,) = load.process.system.evaluate_nodes(outputs[-1:], 0.0, load.counts)
    leaps = float(np.nan_to_num(pace.mean(), nan=math.inf)) / _STEP_SHARE
    return leaps * (40 + len(load.process.channels) * per_channel)


TAU_LEAPING = Method(
    "tau-leaping", partial(_engine, whole=True), partial(_cost, per_channel=50), exact=False
)
LANGEVIN = Method(
    "langevin", partial(_engine, whole=False), partial(_cost, per_channel=20), exact=False
)
