"""Interval arithmetic: nodes that enclose a node's value while its inputs stay within ranges.

An enclosure may be too wide but never too narrow, so nothing between two times can be missed.
A NaN bound means that nothing is known.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from sbmlosc.codegen._graph import COMPARISONS, Node, Operand, in_order

_INCREASING = ("exp", "floor", "atan", "sinh", "tanh", "asinh")
_DOMAINS = {"log": (0.0, math.inf), "sqrt": (0.0, math.inf), "acosh": (1.0, math.inf)}
_DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0))
_GAMMA_MINIMUM_AT = 1.4616321449683623


class Range(NamedTuple):
    low: Node
    high: Node


def enclose(
    outputs: Sequence[Node],
    ranges: Mapping[Node, Range],
    *,
    counts: bool = False,
    tight: bool = False,
) -> list[Range]:
    """`ranges` holds the uncertain inputs. With `counts`, they are known never to be negative.

    `tight` bounds cost more, and differ from the value by rounding even over a single point.
    """
    known = dict(ranges)
    positive = set(ranges) if counts else set()
    order = in_order(outputs, lambda node: node.depends and node not in ranges)
    # Where the maths itself asks for NaN, it matters whether a value is certain to be that.
    undefined: dict[Node, Node] | None = {} if any(map(_tests_for_nan, order)) else None

    def range_of(node: Node) -> Range:
        return known.get(node) or Range(node, node)

    for node in order:
        if node in ranges or not any(arg in known for arg in node.args):
            continue
        args = [*map(range_of, node.args)]
        if node.op in ("mul", "add") and positive.issuperset(node.args):
            positive.add(node)
            known[node] = Range(*map(partial(node.graph.apply, node.op), *args))
        elif node.op == "div" and tight and (parts := _saturation(node)):
            known[node] = _enclose_saturation(_enclose(node, args), *map(range_of, parts))
        else:
            known[node] = _enclose(node, args)
        if undefined is not None:
            undefined[node] = flag = _undefined(node, args, undefined, known)
            if _tests_for_nan(node):
                known[node] = Range(node.graph.apply("le", *args[0]), node.graph.literal(1.0))
            if node.op in COMPARISONS:
                known[node] = _chosen(flag, (0.0, 0.0), known[node])
                undefined[node] = node.graph.literal(0.0)
    return [*map(range_of, outputs)]


def _tests_for_nan(node: Node) -> bool:
    return node.op == "eq" and node.args[0] is node.args[1]


def _undefined(
    node: Node, args: list[Range], flags: Mapping[Node, Node], known: Mapping[Node, Range]
) -> Node:
    """1 where the node, or a side of a comparison, is NaN throughout the ranges."""
    graph = node.graph
    each = [
        flags.get(arg, graph.literal(0.0)) if arg in known else 1.0 - graph.apply("eq", arg, arg)
        for arg in node.args
    ]
    if node.op == "select":
        return graph.select(args[0].low, each[1], graph.select(args[0].high, 0.0, each[2]))
    if node.op == "div":
        zeros = (graph.apply("eq", end, 0.0) for span in args for end in span)
        each.append(graph.fold("min", zeros, 0.0))
    # A NaN to the power 0 is 1.
    return graph.fold("max", () if node.op == "pow" else each, 0.0)


def _hull(*nodes: Node) -> Range:
    graph, distinct = nodes[0].graph, dict.fromkeys(nodes)
    return Range(graph.fold("min", distinct, 0.0), graph.fold("max", distinct, 0.0))


def _chosen(condition: Node, then: Iterable[Operand], otherwise: Iterable[Operand]) -> Range:
    return Range(*map(partial(condition.graph.select, condition), then, otherwise))


def _scaled(op: str, span: Range, factor: Node) -> Range:
    ends = [factor.graph.apply(op, end, factor) for end in span]
    return _chosen(factor.graph.apply("lt", factor, 0.0), ends[::-1], ends)


def _saturation(node: Node) -> tuple[Node, Node, Node] | None:
    """(factor, a, b) if the node is factor * a / (a + b), as Hill and logistic functions are."""
    top, bottom = node.args
    splits = [(node.graph.literal(1.0), top), *([top.args, top.args[::-1]] * (top.op == "mul"))]
    for factor, part in splits:
        if bottom.op == "add" and part in bottom.args:
            return factor, part, bottom.args[bottom.args[0] is part]
    return None


def _enclose_saturation(plain: Range, factor: Range, a: Range, b: Range) -> Range:
    """With `a` read once. Read twice, a steep function seems to swing wildly where it is flat."""
    graph = a.low.graph
    shares = 1.0 / (1.0 + b.high / a.low), 1.0 / (1.0 + b.low / a.high)
    tight = _hull(*(x * y for x in factor for y in shares))
    least = graph.apply("min", a.low, b.low)
    holds = graph.apply("min", graph.apply("le", 0.0, least), graph.apply("lt", 0.0, a.low + b.low))
    return _chosen(holds, tight, plain)


def _enclose(node: Node, args: list[Range]) -> Range:
    graph, op, a, b = node.graph, node.op, args[0], args[-1]
    apply = graph.apply

    def unbounded(where: Node, otherwise: Range) -> Range:
        return _chosen(where, (-math.inf, math.inf), otherwise)

    def contains(span: Range, value: float) -> Node:
        return apply("min", apply("le", span.low, value), apply("le", value, span.high))

    def passes(phase: float, period: float) -> Node:
        return apply("lt", *(apply("floor", (end - phase) / period) for end in a))

    def magnitude() -> Range:
        return Range(apply("max", apply("max", a.low, -a.high), 0.0), apply("max", -a.low, a.high))

    if op in ("add", "min", "max") or op in _INCREASING:
        return Range(*map(partial(apply, op), *args))
    if op in _DOMAINS:
        least, most = _DOMAINS[op]
        pair = apply(op, apply("max", a.low, least)), apply(op, apply("min", a.high, most))
        return Range(*(pair[::-1] if op == "acos" else pair))
    match op:
        case "sub":
            return Range(a.low - b.high, a.high - b.low)
        case "neg":
            return Range(-a.high, -a.low)
        case "abs":
            return magnitude()
        case "cosh":
            return Range(*(apply(op, end) for end in magnitude()))
        case "mul" if node.args[0] is node.args[1]:
            return Range(*(end * end for end in magnitude()))
        case "mul" if a.low is a.high:
            return _scaled(op, b, a.low)
        case "mul" | "div" if b.low is b.high:
            return _scaled(op, a, b.low)
        case "mul" | "div" | "pow":
            corners = _hull(*(apply(op, x, y) for x in a for y in b))
            if op == "div":
                return unbounded(apply("min", contains(b, 0.0), apply("lt", *b)), corners)
            if op == "pow" and a.low is not a.high:
                crosses = apply("min", apply("lt", a.low, 0.0), apply("lt", 0.0, a.high))
                low = graph.select(crosses, apply("min", corners.low, 0.0), corners.low)
                pole = apply("min", crosses, apply("lt", b.low, 0.0))
                return unbounded(pole, Range(low, corners.high))
            return corners
        case "lt" | "le":
            never = apply("le" if op == "lt" else "lt", b.high, a.low)
            return Range(apply(op, a.high, b.low), 1.0 - never)
        case "eq":
            apart = apply("max", apply("lt", a.high, b.low), apply("lt", b.high, a.low))
            same = apply("min", apply("eq", a.low, b.high), apply("eq", a.high, b.low))
            return Range(same, 1.0 - apart)
        case "select" if a.low is a.high:
            return _chosen(a.low, args[1], b)
        case "select":
            return _chosen(a.low, args[1], _chosen(a.high, _hull(*args[1], *b), b))
    ends = _hull(*(apply(op, end) for end in a))
    if op == "tan":
        return unbounded(passes(math.pi / 2, math.pi), ends)
    if op == "tgamma":
        low = graph.select(contains(a, _GAMMA_MINIMUM_AT), math.gamma(_GAMMA_MINIMUM_AT), ends.low)
        has_pole = apply("min", apply("le", a.low, 0.0), apply("lt", *a))
        return unbounded(has_pole, Range(low, ends.high))
    crest = math.pi / 2 if op == "sin" else 0.0
    return Range(
        graph.select(passes(crest + math.pi, math.tau), -1.0, ends.low),
        graph.select(passes(crest, math.tau), 1.0, ends.high),
    )
