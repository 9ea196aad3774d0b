"""The deterministic limit as compiled functions: derivatives, conditions and the Jacobian."""

from functools import cached_property

import numpy as np
from sympy import Symbol

from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import COMPARISONS, MOVING, Node, in_order
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._program import Function, Program
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network
from sbmlosc.odes._schedule import Timeline


class Structure:
    """The programs of a network's ODE. They hold for any values, and compile when first used."""

    def __init__(self, network: Network) -> None:
        self.lower = lower = StateLowering(network)
        self.derivatives = [lower(expr) for expr in network.derivatives]
        triggers = [lower.truth(event.trigger) for event in network.events]
        # The last output is NaN if any other is, which saves a pass over them.
        self.program = Program([*self.derivatives, lower.graph.sum(self.derivatives)])
        self.timeline = Timeline(lower.time, [*self.derivatives, *triggers], 1 + len(lower.inputs))
        in_triggers = _conditions(triggers)
        self.trigger_conditions = len(in_triggers)
        self.conditions = Program(
            list(dict.fromkeys([*in_triggers, *_conditions(self.derivatives)]))
        )

    @cached_property
    def jacobian(self) -> tuple[Program, np.ndarray, np.ndarray]:
        """The non-zero entries, with their rows and columns."""
        entries = [
            (slope, row, position - 1)
            for row, gradient in enumerate(gradients(self.derivatives))
            for position, slope in gradient.items()
        ]
        rows, columns = (np.array([entry[k] for entry in entries], dtype=int) for k in (1, 2))
        return Program([entry[0] for entry in entries]), rows, columns


def _conditions(outputs: list[Node]) -> list[Node]:
    """The comparisons that the moving state can flip."""
    found = []
    for node in in_order(outputs, lambda node: node.depends & MOVING):
        if node.op in COMPARISONS and node.depends & MOVING:
            found.append(node)
            if node.op == "eq":
                found.append(node.graph.apply("lt", *node.args))
    return list(dict.fromkeys(found))


def structure_of(network: Network) -> Structure:
    return network.memo("ode", lambda: Structure(network))


class Ode:
    """A system's ODE in the moving variables. The others are read from `inputs`, (time, *state).

    Each instance has its own buffers, so threads must not share one.
    """

    def __init__(self, system: System) -> None:
        self.system, self.structure = system, structure_of(system.network)
        self.dimension = len(system.network.moving)
        self.inputs = np.array([0.0, *system.state])
        self._moving = self.inputs[1 : 1 + self.dimension]
        self.is_population = np.array(
            [
                q.kind == "species" or q.stored in system.network.reacting
                for q in system.network.moving
            ],
            dtype=bool,
        )
        # Below this a population is the solver's noise around zero.
        self.noise = np.zeros(self.dimension)
        self._absent = np.empty(0, dtype=int)
        self.calls = 0

    def hold_absent(self, moving: np.ndarray) -> None:
        """Read the variables that are 0 here as 0, until something makes them.

        Otherwise rounding in the solver's linear algebra seeds them, and an absent species that
        can multiply takes over.
        """
        self._absent = np.flatnonzero(moving == 0)

    def _function(self, program: Program) -> Function:
        return Function(program, self.system.value, self.inputs)

    @cached_property
    def _rates(self) -> Function:
        return self._function(self.structure.program)

    @cached_property
    def _conditions(self) -> Function:
        return self._function(self.structure.conditions)

    @cached_property
    def _jacobian(self) -> Function:
        return self._function(self.structure.jacobian[0])

    def __call__(self, time: float, moving: np.ndarray) -> np.ndarray:
        rates = self._rates
        self.calls += 1
        self.inputs[0] = time
        self._moving[:] = moving
        if len(self._absent):
            self._moving[self._absent] = 0.0
        rates.run()
        if rates.outputs[-1] != rates.outputs[-1]:
            # A root or a fractional power of a population that rounding has pushed below zero.
            self._moving[(moving < 0) & (moving > -self.noise)] = 0.0
            rates.run()
        if len(self._absent) and np.count_nonzero(made := rates.outputs[self._absent]):
            self._absent = self._absent[made == 0]
        return rates.outputs[:-1].copy()

    def conditions(self, time: float, moving: np.ndarray) -> bytes:
        """One byte for each condition; those of the triggers come first."""
        self.inputs[0] = time
        self._moving[:] = moving
        self._conditions.run()
        return self._conditions.outputs.astype(np.bool_).tobytes()

    def jacobian(self, time: float, moving: np.ndarray) -> np.ndarray:
        _, rows, columns = self.structure.jacobian
        self.inputs[0] = time
        self._moving[:] = moving
        self._jacobian.run()
        matrix = np.zeros((self.dimension, self.dimension))
        matrix[rows, columns] = self._jacobian.outputs
        return matrix

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        """At many states of an autonomous system at once."""
        program, rows, columns = self.structure.jacobian
        if len(program.steps) > len(states):
            return np.array([self.jacobian(0.0, state) for state in states])
        matrices = np.zeros((len(states), self.dimension, self.dimension))
        matrices[:, rows, columns] = np.transpose(
            self.system.evaluate_nodes(program.outputs, 0.0, states)
        )
        return matrices

    def blame(self, time: float, moving: np.ndarray) -> str | None:
        """A sentence on the first reaction or rule whose rate is not finite here."""
        network = self.system.network
        state = np.concatenate([moving, self.inputs[1 + self.dimension :]])
        named = {f"reaction {r.id}": Symbol(r.id) for r in network.reactions if r.change}
        named |= {
            f"the rule for {q.id}": network.rate_rules[q.stored]
            for q in network.moving
            if q.stored in network.rate_rules
        }
        for name, rate in zip(
            named, self.system.evaluate(list(named.values()), time, state), strict=True
        ):
            if not np.isfinite(rate):
                return f"The rate of {name} is {float(rate)} there."
        return None


def unit_amounts(system: System) -> np.ndarray:
    """For each moving variable, the stored value when its id reads 1."""
    volumes = np.abs([system.value(each.per) for each in system.network.moving], dtype=float)
    return np.where(np.isfinite(volumes) & (volumes > 0), volumes, 1.0)


def starting_scales(system: System) -> np.ndarray:
    """A magnitude for each moving variable. One that starts at 0 borrows the smallest, or 1."""
    unit = unit_amounts(system)
    values = np.abs(system.state[: len(unit)]) / unit
    known = np.isfinite(values) & (values > 0)
    smallest = max(values[known].min(initial=1.0), 1e-12 * values[known].max(initial=0.0))
    return unit * np.where(known, values, min(smallest, 1.0))
