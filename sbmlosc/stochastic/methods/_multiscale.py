"""The multiscale method, for stiff models and large populations. Approximate.

Its cost follows the rhythm, not the fastest reaction or the population. Each step of `fineness`
halves the steps and doubles what counts as few, as fast, and as well separated, so that two settings
show the bias. docs/stiff-models.md describes it, and the folder `multiscale` has its parts.
"""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sbmlosc.base._errors import SolverError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.odes._events import event_error, new_events
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._flow import Flow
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
from sbmlosc.stochastic.multiscale._loop import Hybrid, advance
from sbmlosc.stochastic.multiscale._partition import Partition
from sbmlosc.stochastic.multiscale._slowing import plan_slowing

# At a fineness of 0.
_FEW, _FAST, _STEPS_IN_A_PERIOD, _OF_NOISE, _OF_LEVEL = 30.0, 20.0, 48, 0.1, 1e-5
_PROBES, _PROBING_STEPS = 12, 10_000
_TRIAL_MICROSECONDS = 150_000
# A rate that is off by more than this is not mended by a factor. A rate rule has no factor at all.
_LARGEST_SHORTFALL, _LARGEST_IN_A_RULE = 0.5, 0.05


def _probes(system: System, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and counts along the ODE's path, as far as a short search gets."""
    process = process_of(system)
    times, states = np.zeros(1), system.state[None]
    with contextlib.suppress(SolverError):
        flow = Flow(system, 1e-5, 1e-9 * starting_scales(system), max_steps=_PROBING_STEPS)
        times, states = flow.path(end)
    # Uneven, so as to meet every phase of a cycle.
    shares = np.sort(np.arange(1, _PROBES + 1) * 0.618034 % 1)
    picked = np.searchsorted(times, shares * times[-1])
    counts = states[picked] * process.scale
    return times[picked], np.where(process.counted, counts.clip(min=0.0), counts)


class _Setting:
    """What the method makes of a job before it starts."""

    def __init__(self, job: Job) -> None:
        self.job, self.flows, end = job, flows_of(job.system), float(job.times[-1])
        self.times, self.counts = job.system.memo(("probes", end), lambda: _probes(job.system, end))
        self.longest = (job.period or self._period()) / _STEPS_IN_A_PERIOD / 2**job.fineness
        self.fast = _FAST * 2 ** min(job.fineness, 0) * 1.5 ** max(job.fineness, 0)
        self.slowing = plan_slowing(
            self.flows, self.times, self.counts, self.longest, self.fast, job.fineness
        )
        channels = process_of(job.system).channels
        factors, self.system = self.slowing.factors, job.system
        if job.is_twin:
            # With the rates that the runs get wrong put right, as far as is known, to see if it matters.
            factors = factors / (
                1 - self.slowing.shortfalls.sum(axis=1).clip(-1.0, _LARGEST_SHORTFALL)
            )
        if (np.abs(factors[: len(channels)] - 1) > 0.01).any():
            rounded = tuple(float(f"{each:.3g}") for each in factors[: len(channels)])
            self.system = job.system.read_as(replace(job.system.conventions, factors=rounded))

    def _period(self) -> float:
        """The shortest in which the model rings, and at most a quarter of the run."""
        period = float(self.job.times[-1]) / 4 or 1.0
        for time, counts in list(zip(self.times, self.counts, strict=True))[::4]:
            rates = np.linalg.eigvals(
                (self.flows.jumps @ self.flows.slopes_at(time, counts)).toarray()
            )
            ringing = np.abs(rates[rates.imag > np.abs(rates.real)])
            period = min(period, math.tau / ringing.max(initial=1e-300))
        return period

    @cached_property
    def in_lanes(self) -> float | None:
        """The cost of exact runs of the slowed process, if those are the cheaper way."""
        rates = (
            np.abs(self.flows.rates_at(self.times, self.counts)).mean(axis=0) * self.slowing.factors
        )
        load = Workload(process_of(self.system), self.counts, rates.sum(), self.job)
        if obstacle(self.system.network) or not self.slowing.pinned.any():
            return None
        one_by_one = rates[self.slowing.pinned].sum() * self.costs[0]
        cost = DIRECT.cost(load)
        return cost if cost < one_by_one and load.channels <= DIRECT.most_channels else None

    @property
    def costs(self) -> np.ndarray:
        flows = self.flows
        evaluation = 60 + 0.5 * len(flows.rates.steps) + 3 * flows.count + flows.dimension
        factoring = 100 + 2 * flows.pattern.work + 8 * flows.pattern.stored + 6 * flows.count
        step = 400 + 0.6 * len(flows.slopes.steps) + 30 * flows.count + 25 * flows.dimension
        return np.array([evaluation, factoring, step], dtype=float)

    def hybrid(self) -> Hybrid:
        system, flows, process = self.system, flows_of(self.system), process_of(self.system)
        variables, coarseness = len(process.start), 4.0**-self.job.fineness
        now = np.zeros(1 + variables)
        # What a rate rule moves is followed as closely as a typical population.
        typical = max(np.median(self.counts[:, process.counted]) if flows.channels else 1e6, 1e3)
        reach = np.abs(np.vstack([self.counts, process.start])).max(axis=0)[: flows.dimension]
        reach = np.where(reach > 0, reach, starting_scales(system))
        reals = ("forcing", "flux", "fractions", "midway", "inflow", "kicks", "last_speeds")
        room = max(flows.count, variables)
        fluid = Fluid(
            dimension=flows.dimension,
            channels=flows.channels,
            flows=flows.count,
            rates=flows.rates.routine(system, of_size=True),
            slopes=flows.slopes.routine(system, of_size=True),
            timed=int(system.network.reads_time),
            inputs=now.copy(),
            counted=process.counted.astype(np.int32),
            jacobian=np.zeros(flows.entries),
            lu=flows.pattern.factors(),
            continuous=np.ones(flows.count, dtype=np.int32),
            units=np.where(process.counted[: flows.dimension], 1.0, reach / typical),
            of_noise=_OF_NOISE * coarseness,
            of_level=_OF_LEVEL * coarseness,
            stages=np.zeros(8 * flows.dimension),
            **flows.tables,
            **{name: np.zeros(room) for name in reals},
        )
        uneven = process.jumps.indices[process.jumps.data % 1 != 0]
        parts = Partition(
            fluid=fluid,
            events=new_events(system, now, np.zeros(4), counts=True),
            few=_FEW * self.fast / _FAST,
            fast=self.fast,
            pinned=self.slowing.pinned.astype(np.int32),
            integral=(~np.isin(np.arange(variables), uneven)).astype(np.int32),
            seen=now.copy(),
            **{name: np.zeros(room, np.int32) for name in ("whole", "fired", "listed", "smooth")},
            **{name: np.zeros(room) for name in ("integrals", "first", "second")},
        )
        return Hybrid(
            parts=parts,
            schedule=equations_of(system.network).timeline.schedule(system),
            now=now,
            width=len(now),
            before=np.zeros(variables),
            speeds=np.zeros(variables),
            own_slopes=flows.own_slopes,
            autonomous=int(not obstacle(system.network)),
            longest=self.longest,
            costs=self.costs,
        )


def _setting(job: Job) -> _Setting:
    key = ("multiscale", float(job.times[-1]), job.period, job.fineness, job.is_twin)
    return job.system.memo(key, lambda: _Setting(job))


def _engine(job: Job, count: int) -> Engine:
    setting = _setting(job)
    if setting.in_lanes is not None:
        return DIRECT.engine(replace(job, system=setting.system), count)
    hybrid, flows = setting.hybrid(), flows_of(setting.system)
    fluid, events = hybrid.parts.fluid, hybrid.parts.events

    def work(runs: RunState, microseconds: int) -> int:
        fluid.stream = events.stream = runs.table
        fluid.evaluations = fluid.factorings = 0
        outcome = advance(runs, hybrid, microseconds)
        flows.rates.count_calls(fluid.rates, 4 * fluid.evaluations)
        flows.slopes.count_calls(fluid.slopes, 4 * fluid.factorings)
        return int(outcome)

    return Engine(1, 1e3, work, lambda time: event_error(job.system.network, events, time))


def _cost(load: Workload) -> float:
    """From the work that is counted in one short run, since no formula foresees the steps."""
    job = load.job
    if (cost := _setting(job).in_lanes) is not None:
        return cost
    engine, state = _engine(job, 1), new_run_state(job, range(64), 1, 0)
    rows.start_run(state, 0)
    spent = covered = 0.0
    while spent < _TRIAL_MICROSECONDS and covered < job.times[-1] and state.status[rows.ACTIVE]:
        _faults.check(job, range(64), engine, state, engine.advance(state, 2000))
        ended = state.ended_at[: state.status[rows.STARTED] - state.status[rows.ACTIVE]]
        under_way = state.table[rows.TIME, 0] * state.status[rows.ACTIVE]
        spent, covered = spent + 2000, np.nan_to_num(ended, nan=job.times[-1]).sum() + under_way
    return 1e3 * spent / max(covered, 1e-300)


def _doubts(job: Job) -> tuple[Note, ...]:
    network, channels = job.system.network, process_of(job.system).channels
    setting = _setting(job)
    shortfalls = np.abs(setting.slowing.shortfalls)
    limits = np.where(
        np.arange(len(shortfalls)) < len(channels), _LARGEST_SHORTFALL, _LARGEST_IN_A_RULE
    )
    excess = shortfalls.sum(axis=1) / limits
    if excess.max(initial=0.0) <= 1 or setting.in_lanes is not None:
        return ()
    flow = int(excess.argmax())
    species, share = int(shortfalls[flow].argmax()), shortfalls[flow].sum()
    law = f"reaction {channels[flow].reaction}" if flow < len(channels) else "a rate rule"
    message = (
        f"The bias of the runs cannot be bounded. The law of {law} is nonlinear in "
        f"{network.moving[species].id}, whose few copies change too fast to follow, so its rate "
        f"may be off by {100 * share:.0f} %."
    )
    remedy = "Use exact runs with a larger budget, or a larger size."
    return (Note("bias-unbounded", message, network.moving[species].id, remedy),)


MULTISCALE = Method(
    "multiscale",
    _engine,
    _cost,
    exact=False,
    handles=tuple(Feature),
    refinable=True,
    doubts=_doubts,
)
