"""The deterministic limit as Python calls it, and the scales of its variables."""

import math

import numpy as np
from sympy import Symbol

from sbmlosc.codegen._program import Listed
from sbmlosc.codegen._routine import from_python
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network
from sbmlosc.odes._field import equations_of


class Ode:
    """A system's ODE in the moving variables. Threads must not share one.

    A state may end after those variables. The others then keep their values, at first the system's.
    """

    def __init__(self, system: System) -> None:
        self._equations = equations = equations_of(system.network)
        self.dimension = equations.dimension
        self._inputs = np.array([0.0, *system.state])
        self._slopes = equations.slopes.routine(system)
        self._entries = equations.jacobian.routine(system)
        self._run_slopes = from_python(self._slopes, self._inputs)
        self._run_entries = from_python(self._entries, self._inputs)

    def __call__(self, time: float, state: np.ndarray) -> np.ndarray:
        self._inputs[0], self._inputs[1 : 1 + len(state)] = time, state
        self._run_slopes()
        return self._slopes.outputs[: self.dimension].copy()

    def jacobian(self, time: float, state: np.ndarray) -> np.ndarray:
        self._inputs[0], self._inputs[1 : 1 + len(state)] = time, state
        self._run_entries()
        matrix = np.zeros((self.dimension, self.dimension))
        rows, columns = self._equations.rows, self._equations.columns
        matrix[rows, columns] = self._entries.outputs[: len(rows)]
        return matrix


def blame(system: System, time: float, state: np.ndarray) -> str | None:
    """A sentence on the first reaction or rule whose rate is not finite here."""
    network = system.network
    named = {f"reaction {r.id}": Symbol(r.id) for r in network.reactions if r.change}
    ruled = (each for each in network.moving if each.stored in network.rate_rules)
    named |= {f"the rule for {each.id}": network.rate_rules[each.stored] for each in ruled}
    for name, rate in zip(named, system.evaluate(list(named.values()), time, state), strict=True):
        if not np.isfinite(rate):
            return f"The rate of {name} is {float(rate)} there."
    return None


def first_undefined(
    system: System, times: np.ndarray, states: np.ndarray, *, counts: bool = False
) -> tuple[int, str] | None:
    """Of states shaped (..., times, variables): where an algebraic rule or a delay first fails, and how."""
    network = system.network
    if not (network.algebraic or network.lagged):
        return None
    failures: dict[str, np.ndarray] = {}
    for name in (each.name for each in network.rules if each.name in network.algebraic):
        (values,) = system.evaluate([Symbol(name)], times, states, counts=counts)
        rule = f"The algebraic rule {network.algebraic[name]}"
        failures[f"{rule} has no solution for {name} on its branch there."] = ~np.isfinite(values)
    for each in network.lagged:
        lags, values = system.evaluate([each.lag, each.output], times, states, counts=counts)
        lag = f"The lag of {each.output}"
        failures[f"{lag} is negative there, so it would read the future."] = lags < -1e-12 * times
        is_lost = np.isnan(values)
        failures[f"{lag} has no value there, or has outgrown the past that is kept."] = is_lost
    found = [(int(x.nonzero()[-1].min()), why) for why, x in failures.items() if x.any()]
    return min(found, key=lambda each: each[0], default=None)


def response_times(system: System) -> np.ndarray:
    """Roughly, how long each moving variable takes to respond at first; inf if it does not."""
    ode, scales = Ode(system), starting_scales(system)
    start = system.state[: ode.dimension]
    state = np.where(start == 0, scales, start)
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(np.abs(ode.jacobian(0.0, state)), posinf=0.0)
        # A variable that does not act on itself responds through a loop with another, or just moves.
        loops = np.sqrt(slopes * slopes.T).max(axis=1, initial=0.0)
        rates = np.where(loops > 0, loops, np.abs(ode(0.0, state)) / scales)
        return np.where(np.isfinite(rates) & (rates > 1e-200), 1 / rates, np.inf)


def is_population(network: Network) -> np.ndarray:
    flags = (q.kind == "species" or q.stored in network.reacting for q in network.moving)
    return network.memo("populations", lambda: np.fromiter(flags, bool))


def unit_amounts(system: System) -> np.ndarray:
    """For each moving variable, the stored value when its id reads 1."""
    network = system.network
    volumes = system.values(network.memo("per", lambda: Listed(q.per for q in network.moving)))
    return np.array([abs(each) if 0 < abs(each) < math.inf else 1.0 for each in volumes.tolist()])


def starting_scales(system: System) -> np.ndarray:
    """A magnitude for each moving variable. One that starts at 0 borrows the smallest, or 1."""

    def build() -> np.ndarray:
        unit = unit_amounts(system)
        values = (system.state[: len(unit)] / unit).tolist()
        # A tolerance that is taken from less would underflow.
        sizes = [abs(each) if 1e-280 < abs(each) < math.inf else 0.0 for each in values]
        known = [*filter(None, sizes)] or [1.0]
        borrowed = min(max(min(known), 1e-12 * max(known)), 1.0)
        return unit * [each or borrowed for each in sizes]

    return system.ode_memo("starting scales", build).copy()
