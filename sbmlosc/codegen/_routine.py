"""Programs that run at once, from a tape of their steps, and are compiled only if that pays.

Compiling takes as long as some hundred thousand calls, and changes no bit of a result.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlosc.codegen._graph import Node
from sbmlosc.codegen._kernels import call, helper
from sbmlosc.codegen._program import C_FUNCTION, Constants, Program, interpreter, listing
from sbmlosc.codegen._quads import padded
from sbmlosc.codegen._struct import Reals, Struct, pointer_to
from sbmlosc.codegen._system import System
from sbmlosc.codegen._wide import aligned_zeros

# What compiling costs, in interpreted steps: once, and for each step of the program.
_COMPILING, _COMPILING_A_STEP = 6e7, 2e5


class Routine(Struct):
    """A program with its constants, and room for its results. Threads must not share one."""

    address: int
    # The constants, then the value of each step.
    registers: Reals
    # Padded with zeros, for `quad`.
    outputs: Reals
    tape_address: int
    # Gives it the constants of a system, and the quickest code there is.
    refill: Any


@helper
def run(routine: Routine, inputs: Reals) -> None:
    call(routine.address, inputs, routine.registers, routine.outputs, routine.tape_address)


def compiled(
    program: Program, system: System, outputs: np.ndarray | None = None, inline: bool = False
) -> Routine:
    """As machine code from the start. Without `outputs`, it gets room of its own for them."""
    constants = system.memo(program, lambda: program.constants(system.value))
    outputs = np.zeros(len(program.outputs)) if outputs is None else outputs
    return Routine(address=program.address(inline=inline), registers=constants, outputs=outputs)


def from_python(routine: Routine, inputs: np.ndarray) -> "functools.partial[int]":
    """A call that fills `routine.outputs`. The caller keeps the routine and the inputs alive."""
    pointers = map(pointer_to, (inputs, routine.registers, routine.outputs))
    return functools.partial(C_FUNCTION(routine.address), *pointers, routine.tape_address)


class Tape(Program):
    """With a `width`, each input, register and output is a row with a number for each lane."""

    def __init__(self, outputs: Sequence[Node], width: int = 1) -> None:
        super().__init__(outputs)
        self.stride, self._calls, self._address = width, 0, interpreter(width)
        self._constants = Constants(self.constant_nodes)
        self._tape = listing(self.steps, self.constant_nodes, self.outputs, lambda node: node.key)

    def routine(self, system: System) -> Routine:
        wide, known = self.stride > 1, len(self.constant_nodes)
        zeros = aligned_zeros if wide else np.zeros
        registers, outputs = zeros(len(self.steps) + 1), zeros(padded(len(self.outputs)))
        constants = np.zeros(known + 1) if wide else registers
        routine = Routine(registers=registers, outputs=outputs, tape_address=pointer_to(self._tape))
        keys, words = self._constants.keys, routine._words
        fill = self._constants.filler(parameters := np.empty(len(keys)), constants)

        def refill(system: System) -> None:
            parameters[:], words.address = system.values(keys), self._address
            fill()
            if wide:
                registers[:known] = constants[:known, None]

        vars(routine)["refill"] = refill
        refill(system)
        return routine

    def compile(self, routine: Routine) -> None:
        if self._address == interpreter(self.stride):
            self._address = self.address(width=self.stride)
        routine.address = self._address

    def count_calls(self, routine: Routine, calls: int) -> None:
        """Compile once interpreting has cost as much as that does."""
        self._calls += calls
        if (self._calls - _COMPILING_A_STEP) * len(self.steps) > _COMPILING:
            self.compile(routine)
