"""How long to simulate, on what grid, by which method, and how many runs the budget allows.

Costs come from a fixed model of one core, not from a clock, so that a seed gives the same result on
any machine and with any number of workers. The clock is only a backstop.
"""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbmlosc.attractors._time_scales import time_scales
from sbmlosc.base._checks import as_positive, as_seed, as_share
from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._process import LARGEST_EXACT_COUNT, process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.stochastic._parallel import Workers
from sbmlosc.stochastic.methods._choice import METHODS, check_method, resolve_method, suitable
from sbmlosc.stochastic.methods._traits import Workload

PILOT_RUNS, FEWEST_RUNS = 64, 16
_CYCLES, _FEWEST_CYCLES = 40, 10
_STEPS_IN_A_CYCLE, _MOST_STEPS, _MOST_VALUES = 24, 6000, 400_000
# The share of the budget that is planned for. The rest is for theory, compiling and bad guesses.
_PLANNED = 0.6
_CHECKS = {
    "budget": as_positive,
    "horizon": as_positive,
    "confidence": as_share,
    "max_error": as_share,
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked of the sampling. The budget counts from `started`."""

    seed: int
    budget: float
    pool: Workers
    confidence: float = 0.95
    max_error: float = 0.03
    horizon: float | None = None
    method: str = "auto"
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def checked(
        cls, seed: int | None, workers: int | None, executor: Executor | None, **options: Any
    ) -> "Request":
        check_method(options.get("method", "auto"))
        for name, check in _CHECKS.items():
            if name in options and (name, options[name]) != ("horizon", None):
                options[name] = check(options[name], name)
        return cls(seed=as_seed(seed), pool=Workers(workers, executor), **options)

    def restarted(self) -> "Request":
        return replace(self, started=time.monotonic())

    @property
    def allowance(self) -> float:
        return _PLANNED * self.budget


@dataclass(frozen=True)
class Plan:
    """`scale` is the longest period, or else the time over which the process forgets."""

    method: str
    scale: float
    shortest: float
    species: int
    warm_up: float
    horizon: float
    # Seconds for one run to advance by one unit of time.
    cost: float
    notes: tuple[Note, ...] = ()

    @property
    def times(self) -> np.ndarray:
        most = min(_MOST_STEPS, _MOST_VALUES // self.species)
        steps = np.clip(_STEPS_IN_A_CYCLE * self.horizon / self.shortest, 200, most)
        return np.linspace(0, self.horizon, int(steps) + 1)

    def seconds(self, runs: int) -> float:
        # Recording a time and summing it up costs about as much as some hundred events.
        return runs * (self.cost * self.horizon + 1e-6 * len(self.times) * max(1, self.species / 8))

    def affordable(self, seconds: float) -> int:
        return int(min(seconds / self.seconds(FEWEST_RUNS), 1e5)) * FEWEST_RUNS


def time_scale(dynamics: Dynamics, watched: list[int]) -> tuple[float, float]:
    """The plan's `scale`, and the time over which a disturbed amplitude recovers."""
    cycle, period = dynamics.cycle, dynamics.period
    if period is None and dynamics.other_cycle is not None:
        period = dynamics.other_cycle.period
    if dynamics.loop is not None and period is not None:
        contraction = cycle.orbit.contraction if cycle else None
        turns = -1 / math.log(contraction) if contraction and contraction < 1 else 1.0
        return period, period * float(np.clip(turns, 1, 10))
    memory = dynamics.noise.relaxation_time(watched) if dynamics.noise else 0.0
    if period is not None and dynamics.mode is not None:
        decay = abs(dynamics.mode[0].real)
        return period, min(max(memory, 1 / max(decay, 1e-300)), 10 * period)
    if not memory and dynamics.point is not None and dynamics.point.growth.any():
        memory = 1 / np.abs(dynamics.point.growth[dynamics.point.growth != 0]).min()
    memory = memory or dynamics.run.transient / 4 or time_scales(dynamics.original).typical
    return period or 2 * memory, memory


def make_plan(
    dynamics: Dynamics,
    system: System,
    request: Request,
    periods: Sequence[float],
    recovery: float,
    transient: float,
    species: int,
) -> Plan:
    """The best plan that fits the budget: exact if it can be, and as long as it can be."""
    scale = max(periods)
    warm_up = transient + 5 * recovery
    spans = [max(cycles * scale, cycles / 2 * recovery) for cycles in (_CYCLES, 20, _FEWEST_CYCLES)]
    horizons = [warm_up + max(span, warm_up) for span in spans]
    if request.horizon is not None:
        warm_up, horizons = min(warm_up, request.horizon / 2), [request.horizon]
    costs = _costs(dynamics, system, request.method)
    plans = [
        Plan(method, scale, min(periods), species, warm_up, horizon, cost)
        for method, cost in costs.items()
        for horizon in horizons
    ]
    for plan in plans:
        if plan.affordable(request.allowance):
            if not METHODS[plan.method].exact and request.method == "auto":
                exact = (
                    plans[0].seconds(FEWEST_RUNS) if METHODS[plans[0].method].exact else math.inf
                )
                need = f"need about {exact:.2g} s" if exact < math.inf else "be out of reach"
                message = f"Exact runs would {need}, beyond the budget, so {plan.method} was used."
                plan = replace(plan, notes=(Note("budget-approximate", message),))
            return plan
    cheapest = min(plans, key=lambda plan: plan.seconds(FEWEST_RUNS))
    if cheapest.seconds(FEWEST_RUNS) < 1.0:
        return cheapest
    raise UnsupportedError(
        f"Sampling needs a budget of about {cheapest.seconds(FEWEST_RUNS) / _PLANNED:.2g} s, and "
        f"has {request.budget:g} s. Raise the budget, or lower the size."
    )


def _costs(dynamics: Dynamics, system: System, method: str) -> dict[str, float]:
    """`Plan.cost` for each method that may be used, the preferred first."""
    process = process_of(system)
    moments, moving = dynamics.loop or (np.zeros(1), dynamics.centre[None])
    probes = np.linspace(moments[0], moments[-1], 200 if len(moments) > 1 else 1)
    states = np.tile(dynamics.run.states[-1] if dynamics.driven else system.state, (len(probes), 1))
    states[:, : dynamics.dimension] = np.column_stack(
        [np.interp(probes, moments, each) for each in moving.T]
    )
    counts = np.where(process.counted, np.maximum(states, 0.0), states) * process.scale
    jump_rate = np.abs(process.rates(states, probes)).sum(axis=1).mean()
    load = Workload(process, counts, float(np.nan_to_num(jump_rate, nan=math.inf)))
    populations = counts[:, dynamics.candidates].min(axis=0)
    fewest = populations[populations > 0].min(initial=math.inf)
    approximate = {
        each.name: 1e-9 * each.cost(load)
        for each in (suitable(system) if method == "auto" else ())
        if not each.exact and fewest >= each.fewest_individuals
    }
    costs = {}
    if not approximate or max(counts.max(), process.start.max()) < LARGEST_EXACT_COUNT / 4:
        chosen = resolve_method(system, method)
        costs[chosen.name] = 1e-9 * chosen.cost(load)
    return costs | dict(sorted(approximate.items(), key=lambda each: each[1])[:1])
