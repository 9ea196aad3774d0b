"""A graph of floating-point operations, in which equal subexpressions are one node.

Every computation on a model is written as such a graph. It can then be evaluated with numpy,
differentiated, bounded over intervals, or compiled, all from one definition of what the maths mean.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from sbmlosc.model._functions import gamma

# What a node depends on, as bit flags. A node with none is a constant.
HELD, TIMED, MOVING = 1, 2, 4

_CIRCULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
LIBM = (*_CIRCULAR, *(f"{name}h" for name in _CIRCULAR))
COMPARISONS = ("lt", "le", "eq")
NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "atan2": np.arctan2,
    "max": np.maximum,
    "min": np.minimum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
    # The end of an iteration. It has no slope, and what lies behind it is no part of the model.
    "solved": np.positive,
    "tgamma": np.vectorize(gamma, otypes=[float]),
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "floor", *LIBM)},
}


def _operator(op: str) -> Callable[["Node", "Operand"], "Node"]:
    return lambda node, other: node.graph.apply(op, node, other)


class Node:
    """An operation, or a leaf: a literal, a parameter or an input, told apart by `key`."""

    __slots__ = ("args", "depends", "graph", "key", "op")

    def __init__(
        self, graph: "Graph", op: str, args: "tuple[Node, ...]", key: Any, depends: int
    ) -> None:
        self.graph, self.op, self.args, self.key, self.depends = graph, op, args, key, depends

    def equals(self, value: float) -> bool:
        return self.op == "literal" and self.key == value

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __truediv__ = _operator("sub"), _operator("div")

    def __rsub__(self, other: float) -> "Node":
        return self.graph.apply("sub", other, self)

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph.apply("div", other, self)

    def __neg__(self) -> "Node":
        return self.graph.apply("neg", self)


Operand = Node | float


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}

    def _node(self, op: str, args: tuple[Node, ...], key: Any, depends: int) -> Node:
        identity = (op, args, key)
        if identity not in self._nodes:
            self._nodes[identity] = Node(self, op, args, key, depends)
        return self._nodes[identity]

    def literal(self, value: float) -> Node:
        return self._node("literal", (), float(value) if value == value else math.nan, 0)

    def parameter(self, key: Hashable) -> Node:
        return self._node("parameter", (), key, 0)

    def input(self, position: int, depends: int = MOVING) -> Node:
        return self._node("input", (), position, depends)

    def unknown(self, key: Hashable) -> Node:
        """A leaf that is there only to be substituted."""
        return self._node("unknown", (), key, MOVING)

    def apply(self, op: str, *operands: Operand) -> Node:
        args = tuple(each if isinstance(each, Node) else self.literal(each) for each in operands)
        if all(arg.op == "literal" for arg in args):
            with np.errstate(all="ignore"):
                return self.literal(float(NUMPY[op](*(arg.key for arg in args))))
        depends = 0
        for arg in args:
            depends |= arg.depends
        if op == "solved" and depends:
            depends |= MOVING
        return self._shortcut(op, args) or self._node(op, args, None, depends)

    def _shortcut(self, op: str, args: tuple[Node, ...]) -> Node | None:
        first, last = args[0], args[-1]
        if op in ("add", "sub") and last.equals(0):
            return first
        if op == "add" and first.equals(0):
            return last
        if op == "add" and last.op == "neg":
            return first - last.args[0]
        if op == "add" and first.op == "neg":
            return last - first.args[0]
        if op == "sub" and first.equals(0):
            return -last
        if op in ("mul", "div") and (last.equals(1) or first.equals(0)):
            return first
        if op == "mul" and (first.equals(1) or last.equals(0)):
            return last
        if op == "mul" and (first.equals(-1) or last.equals(-1)):
            return -last if first.equals(-1) else -first
        if op == "neg" and first.op == "neg":
            return first.args[0]
        if op == "select" and (first.op == "literal" or args[1] is last):
            return last if first.equals(0) else args[1]
        if op in ("min", "max") and first is last:
            return first
        return None

    def fold(self, op: str, nodes: Iterable[Node], empty: float) -> Node:
        result = None
        for node in nodes:
            result = node if result is None else self.apply(op, result, node)
        return result or self.literal(empty)

    def sum(self, nodes: Iterable[Node]) -> Node:
        return self.fold("add", nodes, 0.0)

    def select(self, condition: Node, then: Operand, otherwise: Operand) -> Node:
        return self.apply("select", condition, then, otherwise)


def in_order(outputs: Iterable[Node], enter: Callable[[Node], object] | None = None) -> list[Node]:
    """Each node behind `outputs` once, after its arguments. Those that fail `enter` are leaves."""
    done: dict[Node, None] = {}
    for output in outputs:
        stack = [output]
        while stack:
            node = stack[-1]
            entered = node not in done and (enter is None or enter(node))
            waiting = [arg for arg in node.args if arg not in done] if entered else None
            if waiting:
                stack.extend(reversed(waiting))
            else:
                done[stack.pop()] = None
    return list(done)


def behind(outputs: Iterable[Node], flags: int) -> list[Node]:
    """In order, the nodes that depend on any of these, without the steps of an iteration."""
    nodes = in_order(outputs, lambda node: node.depends & flags and node.op != "solved")
    return [node for node in nodes if node.depends & flags]


def substituted(outputs: Sequence[Node], graph: Graph, leaf: Callable[[Node], Node]) -> list[Node]:
    """The outputs in another graph, with each input and parameter replaced by `leaf` of it."""
    new: dict[Node, Node] = {}
    for node in in_order(outputs):
        if node.args:
            new[node] = graph.apply(node.op, *(new[arg] for arg in node.args))
        else:
            new[node] = graph.literal(node.key) if node.op == "literal" else leaf(node)
    return [new[output] for output in outputs]


def evaluate(outputs: Sequence[Node], inputs: Any, parameter: Callable[[Any], float]) -> list[Any]:
    """The outputs by numpy. `inputs[position]` may be numbers, or arrays that broadcast."""
    order = in_order(outputs)
    last_use = {arg: node for node in order for arg in node.args}
    for output in outputs:
        last_use.pop(output, None)
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node.args:
                values[node] = NUMPY[node.op](*(values[arg] for arg in node.args))
                for arg in node.args:
                    if last_use.get(arg) is node:
                        values.pop(arg, None)
            elif node.op == "literal":
                values[node] = node.key
            else:
                values[node] = inputs[node.key] if node.op == "input" else parameter(node.key)
    return [values[output] for output in outputs]
