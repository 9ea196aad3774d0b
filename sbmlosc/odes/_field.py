"""The right-hand side of an ODE and its exact Jacobian, as kernels call them."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import COMPARISONS, MOVING, Graph, Node, behind
from sbmlosc.codegen._kernels import helper, subroutine
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._quads import parts, quad
from sbmlosc.codegen._routine import Routine, Tape, run
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network, remembered
from sbmlosc.odes._past import Past, recall
from sbmlosc.odes._schedule import Timeline
from sbmlosc.odes._sliding import Switch, jumps_in, switches_of
from sbmlosc.odes._sparse_lu import Pattern

# A long step may take a logarithm anywhere, but its variable must stay a normal float.
_LOWEST_LOG = -660.0


class Field(Struct):
    dimension: int
    # (time, *state). The variables that only events change come last.
    inputs: Reals
    slopes: Routine
    jacobian: Routine
    # A population that is less than this below 0 is the solver's noise around 0.
    noise: Reals
    # Whether any population is read as 0 when it is below that.
    clamps: int
    calls: int
    # The place of each entry of the Jacobian.
    entries: int
    rows: Indices
    columns: Indices
    # The variables under a power. After its entries, the Jacobian says for each if that is a root.
    powered: Indices
    powered_count: int
    # The log domain: which variables the solver holds as their logarithms, and if any.
    logged: Indices
    in_logs: int
    past: Past


class OdePrograms:
    """The programs of an ODE over the inputs (time, *state). They hold for any values."""

    def __init__(
        self, graph: Graph, derivatives: Sequence[Node], triggers: Sequence[Node], inputs: int
    ) -> None:
        self.derivatives, self.dimension, self._inputs = derivatives, len(derivatives), inputs
        self._blended: dict[Hashable, OdePrograms] = {}
        self.slopes, self.has_jumps = Tape(derivatives), bool(jumps_in(derivatives))
        self.timeline = Timeline(graph, [*derivatives, *triggers], inputs)
        in_triggers = _conditions(triggers)
        self.trigger_conditions = len(in_triggers)
        self.conditions = Tape(list(dict.fromkeys([*in_triggers, *_conditions(derivatives)])))
        entries = [
            (slope, row, position - 1)
            for row, gradient in enumerate(gradients(derivatives))
            for position, slope in gradient.items()
            if position <= self.dimension
        ]
        roots = _under_roots(derivatives, self.dimension)
        self.jacobian = Tape([*(entry[0] for entry in entries), *roots.values()])
        self.powered = np.array([*roots], np.int32)
        self.rows = np.array([row for _, row, _ in entries], np.int32)
        self.columns = np.array([column for *_, column in entries], np.int32)

    @cached_property
    def is_linear(self) -> bool:
        """Such an ODE has one fixed point or a continuum of them, and neither spikes nor a limit cycle."""
        steps = any(node.op in ("floor", *COMPARISONS) for node in behind(self.derivatives, MOVING))
        return not steps and not any(each.depends & MOVING for each in self.jacobian.outputs)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.dimension, self.rows, self.columns)

    @cached_property
    def transposed(self) -> Pattern:
        return Pattern(self.dimension, self.columns, self.rows)

    @cached_property
    def work(self) -> float:
        """Operations in a step of the solver, roughly."""
        factoring = len(self.jacobian.steps) + self.pattern.work
        solving = len(self.slopes.steps) + self.pattern.stored
        return 200 + 30 * self.dimension + 2 * solving + factoring / 6

    def install(self, field: Field, system: System) -> Field:
        field.set(
            dimension=self.dimension,
            slopes=self.slopes.routine(system),
            jacobian=self.jacobian.routine(system),
            entries=len(self.rows),
            rows=self.rows,
            columns=self.columns,
            powered=self.powered,
            powered_count=len(self.powered),
        )
        return field

    @cached_property
    def switches(self) -> list[Switch]:
        """The input after the state is the end of a span of time, and the tolerances follow that."""
        return switches_of(self.derivatives, self._inputs + 1)

    def blended(self, numbers: frozenset[int]) -> "OdePrograms":
        """For a state that slides along these switches."""

        def build() -> OdePrograms:
            derivatives = self.derivatives
            for number in sorted(numbers):
                derivatives = self.switches[number].blend(derivatives)
            return OdePrograms(derivatives[0].graph, derivatives, [], self._inputs)

        return remembered(self._blended, numbers, build)


def _under_roots(outputs: Sequence[Node], dimension: int) -> dict[int, Node]:
    """For each variable under a power or a logarithm, a node that is 1 if one is steep at 0."""
    found: dict[int, Node] = {}
    for node in behind(outputs, MOVING):
        if node.op in ("pow", "sqrt", "log"):
            apply = node.graph.apply
            steep = apply("lt", node.args[1] if node.op == "pow" else 0.0, 1.0)
            for leaf in behind(node.args[:1], MOVING):
                if leaf.op == "input" and leaf.key <= dimension:
                    found[leaf.key - 1] = apply("max", found.get(leaf.key - 1, steep), steep)
    return found


def _conditions(outputs: Sequence[Node]) -> list[Node]:
    """The comparisons that the moving state can flip."""
    found = []
    for node in behind(outputs, MOVING):
        if node.op in COMPARISONS:
            found.append(node)
            if node.op == "eq":
                found.append(node.graph.apply("lt", *node.args))
    return list(dict.fromkeys(found))


def equations_of(network: Network) -> OdePrograms:
    def build() -> OdePrograms:
        lower = StateLowering(network)
        triggers = [lower.truth(event.trigger) for event in network.events]
        derivatives = [*map(lower, network.derivatives)]
        return OdePrograms(lower.graph, derivatives, triggers, 1 + len(lower.inputs))

    return network.memo("ode", build)


@subroutine
def unlog(field: Field, moving: Reals) -> None:
    for i in range(field.dimension):
        if field.logged[i]:
            moving[i] = math.exp(max(moving[i], _LOWEST_LOG))


@subroutine
def evaluate(field: Field, time: float, moving: Reals) -> bool:
    """Fill `field.slopes.outputs`. False if a slope is not finite."""
    values, slopes, n = after(field.inputs, 1), field.slopes.outputs, field.dimension
    field.calls += 1
    field.inputs[0] = time
    for i in range(n):
        values[i] = moving[i]
    if field.in_logs:
        unlog(field, values)
    for i in range(n if field.clamps else 0):
        values[i] = 0.0 if values[i] < 0 < field.noise[i] else values[i]
    if field.past.count:
        recall(field.past, time, values)
    for _ in range(2):
        run(field.slopes, field.inputs)
        for i in range(n if field.in_logs else 0):
            slopes[i] /= values[i] if field.logged[i] else 1.0
        if is_finite(slopes, n):
            return True
        # A root or a fractional power of a population that rounding has pushed below zero.
        for i in range(n):
            values[i] = 0.0 if -field.noise[i] < values[i] < 0 else values[i]
        for k in range(field.past.count):
            at, signal = field.past.variables - field.past.count + k, field.past.signals[k]
            values[at] = 0.0 if signal < n and -field.noise[signal] < values[at] < 0 else values[at]
    return False


@helper
def is_finite(values: Reals, length: int) -> bool:
    total = quad(values, 0)
    for i in range(4, length, 4):
        total = total + quad(values, i)
    a, b, c, d = parts(total * 0.0)
    return (a + b) + (c + d) == 0


@helper
def differentiate(field: Field, time: float, moving: Reals, atol: Reals) -> None:
    """Fill `field.jacobian.outputs`."""
    values, entries, logged = after(field.inputs, 1), field.jacobian.outputs, field.logged
    if field.in_logs:
        evaluate(field, time, moving)
    field.inputs[0] = time
    for i in range(field.dimension):
        values[i] = values[i] if logged[i] else moving[i]
    run(field.jacobian, field.inputs)
    # Far below the tolerance a root's slope is so steep that it would hide any correction.
    too_steep = False
    for k in range(field.powered_count):
        i = field.powered[k]
        if entries[field.entries + k] and not logged[i] and 0 < moving[i] < 1e-3 * atol[i]:
            values[i], too_steep = 1e-3 * atol[i], True
    if too_steep:
        run(field.jacobian, field.inputs)
    for entry in range(field.entries if field.in_logs else 0):
        i, j = field.rows[entry], field.columns[entry]
        entries[entry] *= (values[j] if logged[j] else 1.0) / (values[i] if logged[i] else 1.0)
        entries[entry] -= field.slopes.outputs[i] if i == j and logged[i] else 0.0
