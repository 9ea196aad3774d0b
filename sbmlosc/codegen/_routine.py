"""Programs that run at once, from a tape of their steps, and are compiled only if that pays.

Compiling takes as long as some hundred thousand calls. The interpreter is made of the same
instructions as compiled code, so the two agree in every bit.
"""

import ctypes
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sbmlosc.codegen._compile import compile_function
from sbmlosc.codegen._graph import COMPARISONS, NUMPY, Node
from sbmlosc.codegen._kernels import call, helper
from sbmlosc.codegen._program import Program, operation
from sbmlosc.codegen._quads import padded
from sbmlosc.codegen._struct import Indices, Reals, Struct
from sbmlosc.codegen._system import System
from sbmlosc.codegen._vector import WHOLE, Lanes

_OPS = {op: code for code, op in enumerate(["input", "output", *NUMPY])}
_BINARY = ("add", "sub", "mul", "div", "pow", "atan2", "max", "min", *COMPARISONS)
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)
# What compiling costs, in interpreted steps: once, and for each step of the program.
_COMPILING, _COMPILING_A_STEP = 6e7, 2e5


class Routine(Struct):
    """A program with its constants, and room for its results. Threads must not share one."""

    address: int
    # The constants, then the value of each step.
    registers: Reals
    # Padded with zeros, for `quad`.
    outputs: Reals
    tape: Indices
    tape_address: int


@helper
def run(routine: Routine, inputs: Reals) -> None:
    call(routine.address, inputs, routine.registers, routine.outputs, routine.tape_address)


def from_python(routine: Routine, inputs: np.ndarray) -> "functools.partial[int]":
    """A call that fills `routine.outputs`. The caller keeps the routine and the inputs alive."""
    tables = (inputs, routine.registers, routine.outputs)
    pointers = (ctypes.c_void_p(each.ctypes.data) for each in tables)
    return functools.partial(_C_FUNCTION(routine.address), *pointers, routine.tape_address)


class Tape(Program):
    def __init__(self, outputs: Sequence[Node]) -> None:
        super().__init__(outputs)
        self._calls, self._compiled = 0, False
        depth: dict[Node, int] = dict.fromkeys(self.constant_nodes, 0)
        for node in self.steps:
            if node.depends:
                depth[node] = 1 + max((depth[arg] for arg in node.args), default=0)
        # Like steps that do not wait on each other stand together, and run in one tight loop.
        steps = sorted((n for n in self.steps if n.depends), key=lambda n: (depth[n], n.op))
        place = {node: slot for slot, node in enumerate([*self.constant_nodes, *steps])}
        rows = [(n.op, [place[arg] for arg in n.args] or [n.key]) for n in steps]
        rows += [("output", [place[node], row]) for row, node in enumerate(self.outputs)]
        tape = [len(self.constant_nodes)]
        for op, group in itertools.groupby(rows, key=lambda row: row[0]):
            operands = [each for _, each in group]
            tape += [_OPS[op], len(operands), *itertools.chain(*operands)]
        array = np.array([*tape, -1], dtype=np.int32)
        self._blank = Routine(address=_interpreter(), tape=array, tape_address=array.ctypes.data)

    def routine(self, system: System, *, of_size: bool = False) -> Routine:
        """`of_size` says that the program reads the system's size."""
        memo = system.memo if of_size else system.ode_memo
        registers = memo(self, lambda: np.pad(self.constants(system.value), (0, len(self.steps))))
        return self._blank.copy(
            registers=registers.copy(), outputs=np.zeros(padded(len(self.outputs)))
        )

    def compile(self, routine: Routine) -> None:
        if not self._compiled:
            self._blank.address, self._compiled = self.address(), True
        routine.address = self._blank.address

    def count_calls(self, routine: Routine, calls: int) -> None:
        """Compile once interpreting has cost as much as that does."""
        self._calls += calls
        if (self._calls - _COMPILING_A_STEP) * len(self.steps) > _COMPILING:
            self.compile(routine)


@functools.cache
def _interpreter() -> int:
    return int(compile_function("interpreter", _interpret).address)


def _interpret(lanes: Lanes, inputs: Any, registers: Any, outputs: Any, address: Any) -> None:
    """A tape has the first free register, then stretches: an operation, a count, and the operands."""
    builder = lanes.builder
    tape = builder.inttoptr(address, ir.IntType(32).as_pointer())
    position, target, left = (builder.alloca(WHOLE) for _ in range(3))

    def stepped(counter: ir.Value, by: int = 1) -> ir.Value:
        builder.store(builder.add(before := builder.load(counter), WHOLE(by)), counter)
        return before

    def read() -> ir.Value:
        return builder.sext(builder.load(builder.gep(tape, [stepped(position)])), WHOLE)

    builder.store(WHOLE(0), position)
    builder.store(read(), target)
    stretch, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(stretch)
    builder.position_at_end(stretch)
    switch = builder.switch(read(), done)
    for op, code in _OPS.items():
        switch.add_case(WHOLE(code), start := builder.append_basic_block())
        builder.position_at_end(start)
        builder.store(read(), left)
        builder.branch(step := builder.append_basic_block())
        builder.position_at_end(step)
        count = 3 if op == "select" else 2 if op in _BINARY else 1
        args = [lanes.load(inputs if op == "input" else registers, read()) for _ in range(count)]
        if op == "output":
            lanes.store(args[0], outputs, read())
        else:
            value = args[0] if op == "input" else operation(lanes, op, args)
            lanes.store(value, registers, stepped(target))
        builder.cbranch(builder.icmp_signed(">", stepped(left, -1), WHOLE(1)), step, stretch)
    builder.position_at_end(done)
