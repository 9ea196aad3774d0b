"""A program: outputs of a graph, split into constants and the steps that are run each time.

Steps are compiled, or interpreted from a tape. Both use the same instructions, so they agree in every bit.
"""

import ctypes
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sbmlosc.codegen import _elementary
from sbmlosc.codegen._graph import COMPARISONS, NUMPY, Node, evaluate, in_order
from sbmlosc.codegen._kernels import compile_function
from sbmlosc.codegen._struct import pointer_to
from sbmlosc.codegen._vector import POINTER, WHOLE, Lanes, Value

Parameters = Callable[[Any], float]

_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
_RELATIONS = {"lt": "<", "le": "<=", "eq": "=="}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
# The optimiser's time grows faster than the length of a block.
_BLOCK_LENGTH = 200
_OPS = {op: code for code, op in enumerate(["input", "output", *NUMPY, "power"])}
_BINARY = ("add", "sub", "mul", "div", "pow", "power", "atan2", "max", "min", *COMPARISONS)
C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class Program:
    """Every constant, literal or not, is passed at run time, so new values never recompile."""

    # From one constant to the next, in the array that it is handed.
    stride = 1

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.outputs = list(outputs)
        self.steps = in_order(self.outputs, lambda node: node.depends)
        self.constant_nodes = [node for node in self.steps if not node.depends]
        self.inputs = [node.key for node in self.steps if node.op == "input"]

    def source(self, input_name: Callable[[int], object] = str) -> str:
        """A listing that is the same for programs that compile to the same code."""
        number = {node: position for position, node in enumerate(self.steps)}
        lines = []
        for node in self.steps:
            if not node.depends:
                lines.append("zero" if node.equals(0) else "constant")
            elif node.op == "input":
                lines.append(f"input {input_name(node.key)}")
            else:
                lines.append(f"{node.op} {[number[arg] for arg in node.args]}")
        return "\n".join([*lines, f"return {[number[node] for node in self.outputs]}"])

    def constants(self, parameters: Parameters) -> np.ndarray:
        return np.array([*evaluate(self.constant_nodes, (), parameters), 0.0], dtype=float)

    def stream(
        self, lanes: Lanes, read: Callable[[int], Value], constants: ir.Value, *, inline: bool
    ) -> Iterator[Value]:
        """Build the steps. Each output comes as soon as it can, while it is still in a register.

        With `inline`, log, exp and pow do not call the C library.
        """
        values: dict[Node, Value] = {}
        logarithms: dict[Node, Value] = {}
        waiting = self.outputs[::-1]
        slots = {node: slot * self.stride for slot, node in enumerate(self.constant_nodes)}
        for count, node in enumerate(self.steps, start=1):
            if node.equals(0):
                values[node] = lanes.constant(0.0)
            elif not node.depends:
                values[node] = lanes.shared(constants, slots[node])
            elif node.op == "input":
                values[node] = read(node.key)
            elif inline and _is_shared_power(node):
                base, exponent = node.args
                if base not in logarithms:
                    powers = (n for n in self.steps if _is_shared_power(n) and n.args[0] is base)
                    exponents = [lanes.shared(constants, slots[n.args[1]]) for n in powers]
                    logarithms[base] = _elementary.log_for_powers(values[base], exponents)
                values[node] = _elementary.shared_power(
                    values[base], values[exponent], logarithms[base]
                )
            else:
                values[node] = _operation(lanes, node.op, [*map(values.get, node.args)], inline)
            if count % _BLOCK_LENGTH == 0:
                following = lanes.builder.append_basic_block()
                lanes.builder.branch(following)
                lanes.builder.position_at_end(following)
            while waiting and waiting[-1] in values:
                yield values[waiting.pop()]

    def address(self, *, width: int = 1, inline: bool = False) -> int:
        """Of the compiled function (inputs, constants, outputs, unused)."""

        def body(lanes: Lanes, inputs: Any, constants: Any, outputs: Any, _: Any) -> None:
            read = functools.partial(lanes.load, inputs)
            results = list(self.stream(lanes, read, constants, inline=inline or width > 1))
            for row, result in enumerate(results):
                lanes.store(result, outputs, row)

        source = f"{self.source()} {inline} {self.stride}"
        return int(compile_function(source, body, width=width).address)


def _is_shared_power(node: Node) -> bool:
    return node.op == "pow" and node.depends > 0 and not node.args[1].depends


def _operation(lanes: Lanes, op: str, args: list[Any], inline: bool = False) -> Value:
    first, last = args[0], args[-1]
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](*args)
    if op in _RELATIONS:
        return first.compare(_RELATIONS[op], last).select(1.0, 0.0)
    if op in _INTRINSICS:
        return lanes.intrinsic(_INTRINSICS[op], first)
    if op == "solved":
        return first
    if op == "select":
        return first.compare("==", 0.0).select(last, args[1])
    if op in ("min", "max"):
        takes_last = first < last if op == "max" else first > last
        return (takes_last | last.compare("uno", last)).select(last, first)
    if op == "power":
        if not inline:
            return lanes.libm("pow", first, last)
        return _elementary.shared_power(first, last, _elementary.log_for_powers(first, [last]))
    if inline and op == "pow":
        return _elementary.power(first, last)
    if inline and op in ("exp", "log"):
        return getattr(_elementary, op)(first)
    return lanes.libm(op, *args)


class Listed(tuple[Any, ...]):
    """Expressions that are asked for with each set of values. They are looked up as one."""

    __hash__ = object.__hash__


class Constants:
    """Nodes that read only parameters, on a tape, to be worked out for one set of values after another."""

    def __init__(self, outputs: list[Node]) -> None:
        nodes = in_order(outputs)
        literals = [node for node in nodes if node.op == "literal"]
        parameters = {n: k for k, n in enumerate(n for n in nodes if n.op == "parameter")}
        self.keys = Listed(node.key for node in parameters)
        self._registers = np.pad([node.key for node in literals] + [0.0], (0, len(nodes)))
        self._tape = listing(nodes, literals, outputs, parameters.__getitem__)
        self._interpret, self._address = C_FUNCTION(interpreter()), pointer_to(self._tape)

    def filler(self, parameters: np.ndarray, results: np.ndarray) -> Callable[[], object]:
        """A call that works out the results for what `parameters` then holds for the `keys`."""
        tables = parameters, self._registers.copy(), results
        fill = functools.partial(self._interpret, *map(pointer_to, tables), self._address)
        vars(fill)["kept alive"] = self, tables
        return fill


def listing(
    nodes: list[Node], known: list[Node], outputs: list[Node], position: Callable[[Node], int]
) -> np.ndarray:
    """The tape. The `known` nodes are in the first registers, and other leaves are inputs."""
    place = {node: slot for slot, node in enumerate(known)}
    tape, depth = [len(known)], dict.fromkeys(known, 0)
    for node in (steps := [node for node in nodes if node not in place]):
        depth[node] = 1 + max(map(depth.__getitem__, node.args), default=0)

    def kind(node: Node) -> tuple[int, str]:
        return depth[node], "power" if _is_shared_power(node) else node.op if node.args else "input"

    # Like steps that do not wait on each other run in one tight loop.
    for (_, op), group in itertools.groupby(sorted(steps, key=kind), key=kind):
        tape += [_OPS[op], len(layer := [*group])]
        for node in layer:
            tape += [place[arg] for arg in node.args] or [position(node)]
            place[node] = len(place)
    tape += [_OPS["output"], len(outputs)] if outputs else []
    for row, node in enumerate(outputs):
        tape += [place[node], row]
    return np.array([*tape, -1], dtype=np.int32)


@functools.cache
def interpreter(width: int = 1) -> int:
    return int(compile_function("interpreter", _interpret, width=width).address)


def _interpret(lanes: Lanes, inputs: Any, registers: Any, outputs: Any, address: Any) -> None:
    """A tape has the first free register, then stretches: an operation, a count, and the operands."""
    builder = lanes.builder
    tape = builder.inttoptr(address, POINTER)
    position, target, left = (builder.alloca(WHOLE) for _ in range(3))

    def stepped(counter: ir.Value, by: int = 1) -> ir.Value:
        builder.store(builder.add(before := builder.load(counter, typ=WHOLE), WHOLE(by)), counter)
        return before

    def read() -> ir.Value:
        return builder.sext(lanes.read(tape, stepped(position), ir.IntType(32)), WHOLE)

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
            value = args[0] if op == "input" else _operation(lanes, op, args, lanes.width > 1)
            lanes.store(value, registers, stepped(target))
        builder.cbranch(builder.icmp_signed(">", stepped(left, -1), WHOLE(1)), step, stretch)
    builder.position_at_end(done)
