"""The jump process of a system: its channels, their jumps and their propensities."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse
from sympy import Expr

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.codegen._graph import MOVING, Node, in_order, substituted
from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._system import System, once_for_channels
from sbmlosc.model._channels import Channel, Signs
from sbmlosc.model._network import SIZE

LARGEST_EXACT_COUNT = 2.0**53


class Propensities:
    """Graph nodes over (time, *counts). They hold for all systems with the same channels."""

    def __init__(self, system: System) -> None:
        network, (channels, _) = system.network, system.channels()
        self.lower = lower = StateLowering(network, counts=True, regroup=True)
        position = {each.stored: index for index, each in enumerate(network.variables)}
        self.steps: list[dict[int, Node]] = [
            {position[symbol]: lower(step) for symbol, step in channel.change.items()}
            for channel in channels
        ]
        whole = all(step.is_Integer for channel in channels for step in channel.change.values())
        self.unguarded = [lower(SIZE * channel.rate) for channel in channels]
        if system.conventions.limits:
            populations = [lower.inputs[position[symbol]] for symbol in network.reacting]
            self.unguarded = _with_limits(self.unguarded, populations)
        signs = Signs(network, system.negative)
        self.may_be_negative = [signs.of(channel.rate) != 1 for channel in channels]
        self.rates = [self._guarded(channel, whole) for channel in range(len(channels))]

    def _guarded(self, channel: int, whole: bool) -> Node:
        """A jump that would make a count negative cannot fire."""
        rate = self.unguarded[channel]
        graph, factors = rate.graph, _plain_factors(rate)
        held = backward_part(rate) if self.may_be_negative[channel] else 0.0
        for index, step in self.steps[channel].items():
            count = self.lower.inputs[index]
            if step.op == "literal" and (
                step.key >= 0 or (whole and step.key == -1 and count in factors)
            ):
                continue
            rate = graph.select(graph.apply("le", -step, count), rate, held)
        return rate


def backward_part(rate: Node) -> Node:
    """The rate where it is negative, else 0. It asks for the opposite jump, so no guard may hide it."""
    graph = rate.graph
    finite = graph.select(graph.apply("lt", -math.inf, rate), rate, 0.0)
    return graph.select(graph.apply("lt", rate, 0.0), finite, 0.0)


def _with_limits(rates: list[Node], counts: list[Node]) -> list[Node]:
    """Where a rate has no value, its limit as the counts that are 0 fall to 0 together."""
    graph = rates[0].graph

    def near(least: float) -> list[Node]:
        raised = {count: graph.apply("max", count, least) for count in counts}
        return substituted(rates, graph, lambda leaf: raised.get(leaf, leaf))

    def limited(rate: Node, close: Node, closer: Node) -> Node:
        steps = in_order([rate], lambda node: node.depends)
        if not any(node.op in ("div", "log", "pow") and node.depends & MOVING for node in steps):
            return rate
        ratio = graph.apply("abs", closer / close)
        limit = graph.select(graph.apply("lt", 2.0, ratio), closer * math.inf, closer)
        limit = graph.select(graph.apply("lt", ratio, 0.5), 0.0, limit)
        return graph.select(graph.apply("eq", rate, rate), rate, limit)

    return list(map(limited, rates, near(1e-7), near(1e-11)))


def _plain_factors(node: Node) -> list[Node]:
    """The factors of a product of inputs and constants; none if it is anything else."""
    parts = in_order([node], lambda each: each.op == "mul" and each.depends)
    return parts if all(each.op in ("mul", "input") or not each.depends for each in parts) else []


class Process:
    """The process of a system whose size is known."""

    def __init__(self, system: System) -> None:
        self.system, network = system, system.network
        self.channels, notes = system.channels()
        # The theory has its own note, on the laws that cancel where it matters.
        self._cancelling = [note for note in notes if note.code == "law-cancels"]
        self._channel_notes = [note for note in notes if note not in self._cancelling]
        if not self.channels and network.rate_rules:
            raise UnsupportedError(
                "The model has rate rules but no reactions, so it defines no jump process and no "
                "noise. Use --infer-reactions (infer_reactions=True) to read its terms as "
                "reactions."
            )
        self.counted = np.array([q.stored in network.reacting for q in network.variables], bool)
        # From stored values to the state of the process.
        self.scale = np.where(self.counted, system.omega, 1.0)
        position = {each.stored: index for index, each in enumerate(network.variables)}
        entries = [
            (self._step(channel, step), position[symbol], column)
            for column, channel in enumerate(self.channels)
            for symbol, step in channel.change.items()
        ]
        steps, rows, columns = np.array(entries, dtype=float).reshape(-1, 3).T
        self.jumps = scipy.sparse.csc_array(
            (steps, (rows.astype(int), columns.astype(int))),
            shape=(len(self.scale), len(self.channels)),
        )

    def _step(self, channel: Channel, step: Expr) -> float:
        if step.is_Number:
            return float(step)
        if self.system.network.reads(step):
            raise UnsupportedError(
                f"The stoichiometry or conversion factor of reaction {channel.reaction} changes in "
                "time, so its jump has no one size. Only the deterministic analysis applies."
            )
        return self.system.value(step)

    @property
    def propensities(self) -> Propensities:
        return once_for_channels(Propensities)(self.system)

    def rates_at_counts(self, time: float | np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Shaped (..., channels), with the jumps that cannot fire at 0."""
        rates = self.system.evaluate_nodes(self.propensities.rates, time, counts)
        return np.stack(rates, axis=-1) if rates else np.zeros((*np.shape(counts)[:-1], 0))

    def rates(self, state: np.ndarray, time: float | np.ndarray = 0.0) -> np.ndarray:
        """The same as smooth functions of stored values, as the theory takes them."""
        rates = self.system.evaluate(
            [SIZE * channel.rate for channel in self.channels], time, state
        )
        return np.stack(rates, axis=-1) if rates else np.zeros((*np.shape(state)[:-1], 0))

    def diffusion(self, rates: np.ndarray) -> np.ndarray:
        """B = ν diag(W) νᵀ on the moving variables, in counts."""
        jumps = self.jumps[: len(self.system.network.moving)]
        return ((jumps * np.abs(rates)) @ jumps.T).toarray()

    @cached_property
    def start(self) -> np.ndarray:
        """The initial state, in whole individuals."""
        system, exact = self.system, self.system.state * self.scale
        counts = np.where(self.counted, np.rint(exact) + 0.0, exact)
        if any(note.code == "time-held" for note in system.network.notes):
            # It starts where the ODE has got to: a trace has died away, and no run goes below 0.
            counts = np.where(self.counted, np.maximum(counts, 0.0), counts)
        elif system.size and system.size.assumed and system.start is None:
            counts[self.counted & (counts == 0) & (exact > 0)] = 1.0
        for index in np.flatnonzero(self.counted & ~((counts >= 0) & np.isfinite(counts))):
            raise UnsupportedError(
                f"{self.system.network.variables[index].id} starts at {exact[index]:.6g} "
                "individuals. A jump process needs counts of 0 or more; only the deterministic "
                "analysis applies."
            )
        return counts

    @property
    def start_notes(self) -> tuple[Note, ...]:
        exact, variables = self.system.state * self.scale, self.system.network.variables
        moved = np.flatnonzero(np.abs(self.start - exact) > 1e-9 * np.abs(exact))
        if not len(moved):
            return ()
        changes = [f"{variables[i].id} {exact[i]:.6g} → {self.start[i]:.0f}" for i in moved]
        message = f"Initial counts were rounded to whole individuals: {listed(changes, 4)}."
        return (Note("counts-rounded", message, variables[moved[0]].id),)

    @property
    def path_notes(self) -> tuple[Note, ...]:
        """For runs from the initial state, with no theory to say which differences matter."""
        return merged(self.notes, self.start_notes, self._cancelling)

    @property
    def notes(self) -> tuple[Note, ...]:
        """The assumptions behind any statement on noise."""
        system, network, notes = self.system, self.system.network, []
        entries = self.jumps.tocoo()
        fractional = entries.col[entries.data % 1 != 0]
        uneven = list(dict.fromkeys(self.channels[j].reaction for j in fractional))
        if uneven:
            message = (
                f"The stoichiometry of {listed(uneven)} is not whole, so counts take fractions."
            )
            notes.append(Note("fractional-jumps", message, uneven[0]))
        smooth = [each.id for each in network.named if each.stored in network.rate_rules]
        if smooth:
            message = f"Rate rules move {listed(smooth)} smoothly, with no noise of their own."
            notes.append(Note("noise-free-rules", message, smooth[0]))
        if network.delays:
            message = (
                "A delayed value is read from the run's own past. A reaction fires at the rate that "
                "this gives, and acts at once: no single event is set off and completed later."
            )
            notes.append(Note("delayed-rates", message))
        assert system.size is not None
        return merged(network.notes, system.size.notes, self._channel_notes, notes)


def process_of(system: System) -> Process:
    return system.memo("process", lambda: Process(system))
