"""Many small programs compiled once for each shape, and driven from tables.

A network of ten thousand reactions has a handful of kinds of law, so it compiles as fast as a
small one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sbmlosc.codegen._graph import Node, evaluate
from sbmlosc.codegen._kernels import call, compile_function, helper
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._struct import Indices, Reals, Struct
from sbmlosc.codegen._system import System
from sbmlosc.codegen._vector import WHOLE, Lanes, Value

_ENTRY = ir.IntType(32)


class Library(Struct):
    """`Shapes` with the constants of a system."""

    address: int
    constants: Reals
    table: Indices
    offsets: Indices


@helper
def run_one(library: Library, number: int, values: Reals) -> float:
    """Returns that program's first output."""
    call(library.address, values, library.constants, library.table, library.offsets[number])
    return values[0]


class Shapes:
    """A program reads input p from `values[p + shift]`, and writes to the start of `values`."""

    def __init__(self, programs: Sequence[Program], shift: int) -> None:
        self._examples: dict[str, tuple[int, Program]] = {}
        self._constants: list[Node] = []
        table: list[int] = []
        offsets = [0]
        for program in programs:
            source = program.source(program.inputs.index)
            shape, _ = self._examples.setdefault(source, (len(self._examples), program))
            table += [shape, len(self._constants), *(each + shift for each in program.inputs)]
            offsets.append(len(table))
            self._constants += program.constant_nodes
        self._code = Library(
            address=int(compile_function("\n\n".join(self._examples), self._build).address),
            table=np.array(table, dtype=np.int32),
            offsets=np.array(offsets, dtype=np.int32),
        )

    def library(self, system: System) -> Library:
        constants = evaluate(self._constants, (), system.value)
        return self._code.copy(constants=np.array(constants, dtype=float))

    def _build(self, lanes: Lanes, values: Any, constants: Any, table: Any, offset: Any) -> None:
        builder = lanes.builder
        entries = lanes.after(table, offset, _ENTRY)

        def entry(position: int) -> ir.Value:
            return builder.zext(lanes.read(entries, WHOLE(position), _ENTRY), WHOLE)

        own_constants = lanes.after(constants, entry(1))
        done = builder.append_basic_block("done")
        switch = builder.switch(entry(0), done)
        for number, program in self._examples.values():

            def read(position: int, inputs: list[int] = program.inputs) -> Value:
                return lanes.load(values, entry(2 + inputs.index(position)))

            switch.add_case(WHOLE(number), block := builder.append_basic_block())
            builder.position_at_end(block)
            results = list(program.stream(lanes, read, own_constants, inline=False))
            for row, result in enumerate(results):
                lanes.store(result, values, row)
            builder.branch(done)
        builder.position_at_end(done)
