"""What a simulation method declares about itself, and the tools with which each builds its engine.

The planner knows methods only by what they declare.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbmlosc.base._notes import Note
from sbmlosc.codegen._graph import LIBM, Node, evaluate
from sbmlosc.codegen._process import Process
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._features import Feature
from sbmlosc.stochastic._job import Engine, Job


def slow_steps(program: Program, system: System) -> int:
    """How many of its steps take a logarithm, an exponential or a call of the C library."""

    def is_slow(node: Node) -> bool:
        if node.op == "pow" and not node.args[1].depends:
            return bool(2 * evaluate(node.args[1:], (), system.value)[0] % 1)
        return node.op in ("pow", "exp", "log", "tgamma", *LIBM)

    return sum(is_slow(node) for node in program.steps if node.depends)


@dataclass(frozen=True, eq=False)
class Workload:
    """The states that runs will pass through, in counts, and their jumps per unit of time."""

    process: Process
    counts: np.ndarray
    jump_rate: float
    # Such as the runs will be, for a method that must try it to know its cost.
    job: Job


class Method(NamedTuple):
    name: str
    # Makes the engine for a job with this many runs.
    engine: Callable[[Job, int], Engine]
    # Nanoseconds for one run to advance by one unit of time.
    cost: Callable[[Workload], float]
    exact: bool = True
    handles: Collection[Feature] = (Feature.ROOTS,)
    # `auto` takes it only for networks within this limit.
    most_channels: float = math.inf
    # Whether its bias falls with the job's `refinement`. `auto` takes no other approximate method.
    refinable: bool = False
    # Notes on a bias that no refinement would show.
    doubts: Callable[[Job], tuple[Note, ...]] = lambda job: ()

    def notes(self, job: Job) -> tuple[Note, ...]:
        if self.exact:
            return ()
        message = f"These runs are approximate ({self.name}): many events are taken at once. " + (
            "A few individuals that change very fast are given as their mean."
            if self.refinable
            else "The error grows where a population falls to some tens of individuals, and no "
            "interval includes it."
        )
        return Note("approximate-method", message), *self.doubts(job)
