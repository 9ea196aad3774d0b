"""Many small programs compiled once for each shape, and driven from tables.

A network of ten thousand reactions has a handful of kinds of law, so it compiles as fast as a
small one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sbmlosc.codegen._graph import Node, evaluate
from sbmlosc.codegen._kernels import compile_function
from sbmlosc.codegen._program import Parameters, Program
from sbmlosc.codegen._vector import WHOLE, Lanes, Value

_ENTRY = ir.IntType(32)


class Shapes:
    """Calling (values, constants, table, offsets[k]) runs program k.

    It reads input p from `values[place(p)]`, and writes its outputs to the start of `values`.
    """

    def __init__(self, programs: Sequence[Program], place: Callable[[int], int]) -> None:
        self._examples: dict[str, Program] = {}
        self._constants: list[Node] = []
        numbers: dict[str, int] = {}
        table: list[int] = []
        offsets = []
        for program in programs:
            source = program.source(program.inputs.index)
            self._examples.setdefault(source, program)
            offsets.append(len(table))
            shape = numbers.setdefault(source, len(numbers))
            table += [shape, len(self._constants), *map(place, program.inputs)]
            self._constants += program.constant_nodes
        self.table = np.array(table, dtype=np.int32)
        self.offsets = np.array([*offsets, len(table)], dtype=np.int32)
        self.address = int(compile_function("\n\n".join(self._examples), self._build).address)

    def constants(self, parameters: Parameters) -> np.ndarray:
        return np.array(evaluate(self._constants, (), parameters), dtype=float)

    def _build(self, lanes: Lanes, values: Any, constants: Any, table: Any, offset: Any) -> None:
        builder = lanes.builder
        entries = lanes.after(table, offset, _ENTRY)

        def entry(position: int) -> ir.Value:
            return builder.zext(lanes.read(entries, WHOLE(position), _ENTRY), WHOLE)

        own_constants = lanes.after(constants, entry(1))
        done = builder.append_basic_block("done")
        switch = builder.switch(entry(0), done)
        for number, program in enumerate(self._examples.values()):

            def read(position: int, inputs: list[int] = program.inputs) -> Value:
                return lanes.load(values, entry(2 + inputs.index(position)))

            switch.add_case(WHOLE(number), block := builder.append_basic_block())
            builder.position_at_end(block)
            results = list(program.stream(lanes, read, own_constants, inline=False))
            for row, result in enumerate(results):
                lanes.store(result, values, row)
            builder.branch(done)
        builder.position_at_end(done)
