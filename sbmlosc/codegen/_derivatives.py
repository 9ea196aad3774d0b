"""Exact sparse derivatives of a graph, as more nodes of the same graph."""

import math
from collections.abc import Callable, Sequence

from sbmlosc.codegen._graph import COMPARISONS, MOVING, Node, Operand, in_order

Gradient = dict[int, Node]

# libm has no digamma, so the gamma function gets a central difference, good to about 1e-10.
_STEP = math.ulp(1.0) ** (1 / 3)
# The slope of y = op(x). `f` applies an operation.
_SLOPES: dict[str, Callable[..., Operand]] = {
    "neg": lambda f, x, y: -1.0,
    "abs": lambda f, x, y: f("select", f("lt", x, 0.0), -1.0, 1.0),
    "exp": lambda f, x, y: y,
    "log": lambda f, x, y: 1.0 / x,
    "sqrt": lambda f, x, y: 0.5 / y,
    "sin": lambda f, x, y: f("cos", x),
    "cos": lambda f, x, y: -f("sin", x),
    "tan": lambda f, x, y: 1.0 + y * y,
    "sinh": lambda f, x, y: f("cosh", x),
    "cosh": lambda f, x, y: f("sinh", x),
    "tanh": lambda f, x, y: 1.0 - y * y,
    "asin": lambda f, x, y: 1.0 / f("sqrt", 1.0 - x * x),
    "acos": lambda f, x, y: -1.0 / f("sqrt", 1.0 - x * x),
    "atan": lambda f, x, y: 1.0 / (1.0 + x * x),
    "asinh": lambda f, x, y: 1.0 / f("sqrt", x * x + 1.0),
    "acosh": lambda f, x, y: 1.0 / f("sqrt", x * x - 1.0),
    "atanh": lambda f, x, y: 1.0 / (1.0 - x * x),
    "tgamma": lambda f, x, y: (f("tgamma", x + _STEP) - f("tgamma", x - _STEP)) / (2 * _STEP),
}


def gradients(outputs: Sequence[Node]) -> list[Gradient]:
    """For each output, its non-zero derivatives by the position of the moving input."""
    known: dict[Node, Gradient] = {}
    for node in in_order(outputs, lambda node: node.depends & MOVING and node.op != "solved"):
        graph = node.graph
        gradient: Gradient = {}
        if node.op == "input" and node.depends & MOVING:
            gradient[node.key] = graph.literal(1.0)
        elif node.depends & MOVING and node.op not in ("floor", "solved", *COMPARISONS):
            inner = [known[arg] for arg in node.args]
            if node.op in ("select", "max", "min"):
                gradient = _of_choice(node, inner[-2], inner[-1])
            else:
                for place, slopes in enumerate(inner):
                    outer = _partial(node, place) if slopes else 0.0
                    for key, slope in slopes.items():
                        term = slope * outer
                        gradient[key] = gradient[key] + term if key in gradient else term
        known[node] = {key: slope for key, slope in gradient.items() if not slope.equals(0)}
    return [known[output] for output in outputs]


def _of_choice(node: Node, first: Gradient, second: Gradient) -> Gradient:
    # Selecting, not multiplying by 0, keeps a NaN in the branch not taken out of the result.
    graph = node.graph
    a, b = node.args[-2:]
    if node.op == "select":
        takes_first = node.args[0]
    else:
        takes_first = graph.apply("le", *((b, a) if node.op == "max" else (a, b)))
    return {
        key: graph.select(takes_first, first.get(key, 0.0), second.get(key, 0.0))
        for key in {**first, **second}
    }


def _partial(node: Node, place: int) -> Operand:
    apply, x, y = node.graph.apply, node.args[0], node.args[-1]
    match node.op, place:
        case ("add", _) | ("sub", 0):
            return 1.0
        case "sub", 1:
            return -1.0
        case "mul", _:
            return node.args[1 - place]
        case "div", _:
            return 1.0 / y if place == 0 else -(node / y)
        case "pow", 0:
            return apply("select", apply("eq", y, 0.0), 0.0, y * apply("pow", x, y - 1.0))
        case "pow", 1:
            return apply("select", apply("eq", node, 0.0), 0.0, node * apply("log", x))
        case "atan2", _:
            return (y if place == 0 else -x) / (x * x + y * y)
    return _SLOPES[node.op](apply, x, node)
