"""A process as the multiscale method reads it: rates for counts that need not be whole, and slopes."""

import itertools
import math

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from sbmlosc.base._work import charge
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import MOVING, Node, behind
from sbmlosc.codegen._process import backward_part, process_of
from sbmlosc.codegen._routine import Tape, from_python
from sbmlosc.codegen._system import System
from sbmlosc.codegen._wide import WIDTH, aligned_zeros
from sbmlosc.odes._sparse_lu import Pattern
from sbmlosc.stochastic._siphons import vanishing


def _indices(values: object) -> np.ndarray:
    return np.array(values, dtype=np.int32)


def _denominators(rates: list[Node]) -> list[Node]:
    """Those that may reach 0, as in (T − X) / (K + T − X). With exp or log in it, that is no pole."""

    def has_pole(node: Node) -> bool:
        ops = {each.op for each in behind([node], MOVING)}
        return not ops.isdisjoint(("sub", "neg")) and ops.isdisjoint(("exp", "log"))

    divisors = dict.fromkeys(node.args[1] for node in behind(rates, MOVING) if node.op == "div")
    return list(filter(has_pole, divisors))


class FlowSet:
    """The channels, then the rate rules."""

    def __init__(self, system: System) -> None:
        process, network = process_of(system), system.network
        self.system, self.dimension = system, len(network.moving)
        self.channels = len(process.channels)
        ruled = [i for i, each in enumerate(network.moving) if each.stored in network.rate_rules]
        unit = scipy.sparse.eye_array(self.dimension, format="csc")[:, ruled]
        jumps = scipy.sparse.hstack([process.jumps[: self.dimension], unit], format="csc")
        self.jumps, self.count = jumps, jumps.shape[1]
        fast = {each.id for each in network.reactions if each.fast}
        self.declared_fast = np.flatnonzero([each.reaction in fast for each in process.channels])
        changed = [jumps.indices[a:b].tolist() for a, b in itertools.pairwise(jumps.indptr)]
        rates = [self._tapered(j) for j in range(self.channels)]
        rates += [process.propensities.lower(network.derivatives[i]) for i in ruled]
        slopes = [
            {position: slope for position, slope in each.items() if position <= self.dimension}
            for each in gradients(rates)
        ]
        self.rates = Tape([*rates, *_denominators(rates)], WIDTH)
        self.slopes = Tape([slope for each in slopes for slope in each.values()], WIDTH)
        charge(1e7 + 4e4 * len(self.slopes.steps))
        self.reads = reads = [[position - 1 for position in each] for each in slopes]
        places = {(i, i): i for i in range(self.dimension)}
        slots = [
            [places.setdefault((row, column), len(places)) for column in columns for row in rows]
            for rows, columns in zip(changed, reads, strict=True)
        ]
        self.pattern = Pattern(self.dimension, *_indices(list(places)).reshape(-1, 2).T)
        self.entries, starts = len(places), np.cumsum([0, *map(len, reads)])
        own_slopes = [
            start + columns.index(row) if row in columns else -1
            for rows, columns, start in zip(changed, reads, starts, strict=False)
            for row in rows
        ]
        self.tables = {
            "starts": _indices(jumps.indptr),
            "rows": _indices(jumps.indices),
            "steps": jumps.data.astype(float),
            "slope_starts": _indices(starts),
            "slope_columns": _indices([*itertools.chain(*reads)]),
            "slot_starts": _indices(np.cumsum([0, *map(len, slots)])),
            "own_slopes": _indices(own_slopes),
            "slots": _indices([*itertools.chain(*slots)]),
        }

    def _tapered(self, channel: int) -> Node:
        """A jump that would make a count negative cannot fire. Between whole counts that is a ramp."""
        propensities, jumps = process_of(self.system).propensities, self.jumps
        law = rate = propensities.unguarded[channel]
        own, graph = slice(*jumps.indptr[channel : channel + 2]), law.graph
        for index, step in zip(jumps.indices[own].tolist(), jumps.data[own].tolist(), strict=True):
            lasts = step < 0 and not vanishing(self.system, [law], {index: 0.0})[0]
            if step < -1 or lasts:
                room = (propensities.lower.inputs[index] + step) / min(-step, 1.0) + 1.0
                ramp = graph.select(graph.apply("lt", room, 1.0), room, 1.0)
                rate = graph.select(graph.apply("lt", room, 0.0), 0.0, rate * ramp)
            # Not so for X(X − 1), which is negative only between whole counts.
            if lasts and propensities.may_be_negative[channel]:
                backward = backward_part(law)
                rate = graph.select(graph.apply("lt", backward, 0.0), backward, rate)
        return rate

    def rates_at(self, time: ArrayLike, counts: np.ndarray) -> np.ndarray:
        """Shaped (..., flows), with 0 for what is not finite."""
        return self._finite(self.rates, time, counts)[..., : self.count]

    def slopes_at(self, time: float, counts: np.ndarray) -> scipy.sparse.csr_array:
        """Shaped (flows, moving variables)."""
        layout = self.tables["slope_columns"], self.tables["slope_starts"]
        values = self._finite(self.slopes, time, counts)
        return scipy.sparse.csr_array((values, *layout), shape=(self.count, self.dimension))

    def _finite(self, tape: Tape, time: ArrayLike, counts: np.ndarray) -> np.ndarray:
        states = np.insert(counts, 0, time, axis=-1).reshape(-1, 1 + counts.shape[-1])
        charge(2e5 + math.ceil(len(states) / WIDTH) * (3000 + 4 * len(tape.steps)))
        routine, inputs = tape.routine(self.system), aligned_zeros(states.shape[1])
        values, run = np.empty((len(states), len(tape.outputs))), from_python(routine, inputs)
        for first in range(0, len(states), WIDTH):
            part = values[first : first + WIDTH]
            inputs.T[: len(part)] = states[first : first + WIDTH]
            run()
            part[:] = routine.outputs.T[: len(part), : part.shape[1]]
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        return values.reshape(*counts.shape[:-1], len(tape.outputs))


def flows_of(system: System) -> FlowSet:
    return system.memo("flows", lambda: FlowSet(system))
