"""The multiscale method, for stiff models and large populations. Approximate.

Its cost follows the rhythm, not the fastest reaction or the population. Each step of `refinement`
halves the steps and raises what counts as few, as fast, and as well separated, so that two settings
show the bias. docs/stiff-models.md describes it, and the folder `multiscale` has its parts.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note
from sbmlosc.base._work import charge
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._wide import WIDTH, aligned_zeros
from sbmlosc.odes._events import event_error
from sbmlosc.odes._past import make_room
from sbmlosc.odes._right_hand_side import starting_scales
from sbmlosc.stochastic import _faults
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._features import Feature, obstacle
from sbmlosc.stochastic._job import Engine, Job, new_run_state
from sbmlosc.stochastic._run_state import RunState
from sbmlosc.stochastic.methods._direct import DIRECT
from sbmlosc.stochastic.methods._traits import Method, Workload
from sbmlosc.stochastic.multiscale._flows import flows_of
from sbmlosc.stochastic.multiscale._implicit import Fluid
from sbmlosc.stochastic.multiscale._loop import JUMP, Hybrid, advance
from sbmlosc.stochastic.multiscale._partition import Partition
from sbmlosc.stochastic.multiscale._slowing import LARGEST_GAP, Slowing, plan_slowing
from sbmlosc.stochastic.multiscale._solo import new_solo

# At a refinement of 0.
_FEW, _FAST, _STEPS_IN_A_PERIOD, _OF_NOISE, _OF_LEVEL = 30.0, 20.0, 48, 0.04, 1e-5
_PROBES, _PROBED_STEPS, _PROBING_NANOSECONDS = 48, 100_000, 1.2e7
# A trial is so many slices of so many microseconds.
_SLICES, _SLICE = 40, 400
# Where a trial's run breaks down, the next trial takes other runs.
_TRIALS = range(64), range(64, 128), range(128, 192)
# A run costs this many times less in lanes than in plain code; and this many times more if the other
# lanes are idle, as in a trial.
_TOGETHER, _ALONE = 4.5, 6.0
# A rate that is off by more than this is not mended by a factor. A rate rule has no factor at all.
# Nor does a factor mend a slope, on which the damping of a rhythm depends.
_LARGEST_SHORTFALL = 0.5


class _Setting:
    """What the method makes of a job before it starts."""

    def __init__(self, job: Job) -> None:
        self.job, self.system, refinement = job, job.system, job.refinement
        self.flows = flows = flows_of(job.system)
        self.fast = _FAST * 2 ** min(refinement, 0) * 1.5 ** max(refinement, 0)
        steps, count = _STEPS_IN_A_PERIOD * 2**refinement, flows.count
        # A first run, with no rate slowed, shows where the process goes.
        self.longest = (job.period or float(job.times[-1]) / 4 or 1.0) / steps
        self.slowing = Slowing(np.ones(count), np.zeros(count, dtype=bool), np.zeros((count, 0)))
        self.times, self.counts = np.zeros(1), process_of(job.system).start[None]
        self.times, self.counts = self._probes()
        if job.period is None:
            self.longest = min(self.longest, self._ringing_period() / steps)
        self.slowing = plan_slowing(
            flows, self.times, self.counts, self.longest, self.fast, refinement
        )
        self.longest = min(self.longest, self.slowing.longest)
        channels = process_of(job.system).channels
        factors = self.slowing.factors
        if job.is_coarse:
            # With the rates that the runs get wrong put right, as far as is known, to see if it matters.
            shortfalls = self.slowing.shortfalls.sum(axis=1)
            factors = factors / (1 - shortfalls.clip(-1.0, _LARGEST_SHORTFALL))
        if (np.abs(factors[: len(channels)] - 1) > 0.01).any():
            rounded = tuple(float(f"{each:.3g}") for each in factors[: len(channels)])
            self.system = job.system.read_as(replace(job.system.conventions, factors=rounded))

    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and counts, spread unevenly so as to meet every phase of a cycle."""
        hybrid, process = self.hybrid(), process_of(self.system)
        state = _trial_state(replace(self.job, halts=()), range(1))
        path, spent = [np.append(0.0, process.start)], hybrid.spent[0, :1]
        # A fault is for the runs themselves to report.
        while spent < _PROBING_NANOSECONDS and _advance(hybrid, state, 2) == rows.PAUSED:
            if not hybrid.flowing[0, 0]:
                path.append(hybrid.now[: len(path[0]), 0].copy())
        charge(spent[0] * _ALONE)
        found = np.array(path)
        # Each probe goes through all the slopes in Python.
        count = np.clip(_PROBED_STEPS // (len(self.flows.slopes.steps) + 1), _PROBES // 12, _PROBES)
        shares = np.sort(np.arange(1, count + 1) * 0.618034 % 1)
        found = found[np.searchsorted(found[:, 0], shares * found[-1, 0])]
        return found[:, 0], np.where(process.counted, found[:, 1:].clip(min=0.0), found[:, 1:])

    def _ringing_period(self) -> float:
        # Delayed feedback rings with a period of over twice its lag.
        lags = (self.system.value(each.lag) for each in self.system.network.lagged)
        lag = max(lags, default=math.inf)
        fastest = max(math.pi / max(lag, 1e-4 * self.job.times[-1], 1e-300), 1e-300)
        for time, counts in zip(self.times[::16], self.counts[::16], strict=True):
            jacobian = self.flows.jumps @ self.flows.slopes_at(time, counts)
            rates = np.linalg.eigvals(jacobian.toarray())
            fastest = np.abs(rates[rates.imag > np.abs(rates.real)]).max(initial=fastest)
        return math.tau / fastest

    @cached_property
    def in_lanes(self) -> float | None:
        """The cost of exact runs of the slowed process, if those are the cheaper way."""
        if obstacle(self.system.network) or not self.slowing.pinned.any():
            return None
        rates = np.abs(self.flows.rates_at(self.times, self.counts)).mean(axis=0)
        rates *= self.slowing.factors
        load = Workload(process_of(self.system), self.counts, rates.sum(), self.job)
        one_by_one = rates[self.slowing.pinned].sum() * self.costs[JUMP]
        cost = DIRECT.cost(load)
        return cost if cost < one_by_one and self.flows.channels <= DIRECT.most_channels else None

    @property
    def costs(self) -> np.ndarray:
        """What each part of a round costs a run, as listed in the loop."""
        flows = self.flows
        evaluation = 60 + 0.5 * len(flows.rates.steps) + 3 * flows.count + flows.dimension
        factoring = 100 + 2 * flows.pattern.work + 8 * flows.pattern.stored + 6 * flows.count
        step = 400 + 0.6 * len(flows.slopes.steps) + 30 * flows.count + 25 * flows.dimension
        # A jump counts double, since all lanes wait for the one that makes the most.
        parts = [[1, 0, 1], [3, 1, 0], [2, 0, 0], [3, 1, 0], [0, 2, 0]]
        return np.array(parts) @ [evaluation, factoring, step] / _TOGETHER

    def hybrid(self) -> Hybrid:
        system, flows, process = self.system, flows_of(self.system), process_of(self.system)
        variables, coarseness = len(process.start), 4.0**-self.job.refinement
        # What a rate rule moves is followed as closely as a typical population.
        typical = max(np.median(self.counts[:, process.counted]) if flows.channels else 1e6, 1e3)
        reach = np.abs(np.vstack([self.counts, process.start])).max(axis=0)[: flows.dimension]
        reach = np.where(reach > 0, reach, starting_scales(system))
        room = max(len(flows.rates.outputs), 1 + variables)
        rates, slopes = flows.rates.routine(system), flows.slopes.routine(system)
        fluid = Fluid.with_zeros(
            room,
            dimension=flows.dimension,
            channels=flows.channels,
            flows=flows.count,
            rate_program=rates,
            slope_program=slopes,
            rates=rates.outputs,
            slopes=slopes.outputs,
            denominators=len(flows.rates.outputs) - flows.count,
            timed=int(system.network.reads_time or bool(system.network.lagged)),
            solo=new_solo(system),
            counted=process.counted.astype(np.int32),
            jacobian=aligned_zeros(flows.entries),
            lu=flows.pattern.wide_factors(),
            units=np.where(process.counted[: flows.dimension], 1.0, reach / typical),
            of_noise=_OF_NOISE * coarseness,
            of_level=_OF_LEVEL * coarseness,
            stages=aligned_zeros(8 * flows.dimension),
            **flows.tables,
        )
        uneven = process.jumps.indices[process.jumps.data % 1 != 0]
        parts = Partition.with_zeros(
            room,
            fluid=fluid,
            few=_FEW * self.fast / _FAST,
            fast=self.fast,
            pinned=self.slowing.pinned.astype(np.int32),
            integral=(~np.isin(np.arange(variables), uneven)).astype(np.int32),
        )
        autonomous = int(not obstacle(system.network))
        return Hybrid.with_zeros(
            room, parts=parts, autonomous=autonomous, longest=self.longest, costs=self.costs
        )


def _advance(hybrid: Hybrid, runs: RunState, microseconds: int) -> int:
    fluid = hybrid.parts.fluid
    fluid.table, fluid.evaluations = runs.table, 0
    for solo in fluid.solo.all if fluid.solo.past.count else ():
        make_room(solo.past)
    return int(advance(runs, hybrid, microseconds))


def _trial_state(job: Job, runs: range) -> RunState:
    """With a seed of its own, so that what is learnt holds for every seed."""
    state = new_run_state(replace(job, seed=0, recorded=()), runs, WIDTH, 0)
    rows.start_run(state, 0)
    return state


def _setting(job: Job) -> _Setting:
    end = float(job.times[-1])
    if job.period:
        # So that plans which differ only in their length share one.
        end = job.period * 16 ** math.ceil(math.log(max(end / job.period, 256), 16))
    key = ("multiscale", end, job.period, job.refinement, job.is_coarse)
    return job.system.memo(key, lambda: _Setting(replace(job, times=np.array([end]))))


def _engine(job: Job, count: int) -> Engine:
    setting = _setting(job)
    if setting.in_lanes is not None:
        return DIRECT.engine(replace(job, system=setting.system), count)
    hybrid, flows = setting.hybrid(), flows_of(setting.system)
    fluid = hybrid.parts.fluid

    def work(runs: RunState, microseconds: int) -> int:
        outcome = _advance(hybrid, runs, microseconds)
        flows.rates.count_calls(fluid.rate_program, 12 * fluid.evaluations)
        flows.slopes.count_calls(fluid.slope_program, 3 * fluid.evaluations)
        return outcome

    def explain(time: float) -> Exception:
        events = next(solo.events for solo in fluid.solo.all if solo.events.fault)
        return event_error(job.system.network, events, time)

    # Its steps count microseconds.
    return Engine(WIDTH, (0, 1e3), work, explain)


def _cost(load: Workload) -> float:
    """From the work that is counted in one short run, since no formula foresees the steps."""
    job = load.job
    if (cost := _setting(job).in_lanes) is not None:
        return cost
    for runs in _TRIALS[:-1]:
        try:
            return _tried_cost(job, runs)
        except _faults.RateError:
            raise
        except SolverError:
            continue
    return _tried_cost(job, _TRIALS[-1])


def _tried_cost(job: Job, runs: range) -> float:
    engine, state = _engine(job, 1), _trial_state(job, runs)
    covered, spent, end = [0.0], [0.0], job.times[-1]
    while covered[-1] < end and state.status[rows.ACTIVE]:
        _faults.check(job, runs, engine, state, engine.advance(state, _SLICE))
        ended = state.ended_at[: state.status[rows.STARTED] - state.status[rows.ACTIVE]]
        under_way = state.table[rows.TIME, 0] * state.status[rows.ACTIVE]
        covered.append(np.nan_to_num(ended, nan=end).sum() + under_way)
        # One step with many jumps can take far longer than a slice, so the work itself is read.
        spent.append(1e9 * engine.work(state).sum())
        # What looks out of reach may be only a busy start, so it gets longer.
        if spent[-1] > 1e3 * _SLICE * _SLICES * (1 if covered[-1] > end / 10 else 10):
            break
    charge((total := spent[-1]) * _ALONE)
    later = covered[-1] - np.interp(total / 2, spent, covered)
    return min(total / max(covered[-1], 1e-300), total / end + total / 2 / max(later, 1e-300))


def _doubts(job: Job) -> tuple[Note, ...]:
    setting, moving = _setting(job), job.system.network.moving
    channels, shortfalls = process_of(job.system).channels, np.abs(setting.slowing.shortfalls)
    if setting.in_lanes is not None or not shortfalls.size:
        return ()
    is_channel, shares = np.arange(len(shortfalls)) < len(channels), shortfalls.sum(axis=1)
    excess = shares / np.where(is_channel, _LARGEST_SHORTFALL, LARGEST_GAP)
    flow, near = int(excess.argmax()), setting.slowing.near_threshold
    name = moving[shortfalls[flow].argmax()].id
    law = f"reaction {channels[flow].reaction}" if is_channel[flow] else "a rate rule"
    cause = f"{law} feels fluctuations of {name} that are too fast to follow"
    remedy = "Exact runs need a larger budget."
    if excess[flow] <= 1 and near is not None and job.refinement < 0:
        name = moving[near].id
        cause = f"a threshold is within reach of {name}, which fluctuates too fast to follow"
    elif excess[flow] <= 1:
        message = f"The runs are biased, perhaps by more than coarser ones show: {cause}."
        return (Note("bias-likely", message, name, remedy),) if shares[flow] > LARGEST_GAP else ()
    message = f"The bias of the runs cannot be bounded: {cause}."
    return (Note("bias-unbounded", message, name, remedy),)


MULTISCALE = Method(
    "multiscale", _engine, _cost, exact=False, handles=set(Feature), refinable=True, doubts=_doubts
)
