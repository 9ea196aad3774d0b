"""Newton's method, written out as nodes, so that a root is a formula like any other.

It always starts from the same guess. The root is then a function of the state alone, and every
solver and every part of the theory can use it.
"""

import math
from collections.abc import Callable, Sequence

from sbmlosc.codegen._graph import Node

# The residuals, and their slopes row by row, at given unknowns.
Problem = Callable[[Sequence[Node]], tuple[list[Node], list[list[Node]]]]

_ITERATIONS = 40
_TOLERANCE = 1e-9
# Where the guess lies on the wrong side of a fold, these multiples of it are tried in turn.
_OTHER_STARTS = (*(each for k in (1, 2, 4, 7, 12) for each in (4.0**-k, 4.0**k)), -1.0, -1e3)


def solved(problem: Problem, guesses: Sequence[Node], side: Node, *, linear: bool) -> list[Node]:
    """The root, which is NaN if none is found on this `side`, and the side that it is on."""
    graph = side.graph
    apply, select = graph.apply, graph.select
    scales = [select(each, apply("abs", each), 1.0) for each in guesses]

    def is_astray(determinant: Node) -> Node:
        return apply("lt", determinant * side, 0.0)

    values = [graph.literal(0.0)] * len(guesses) if linear else list(guesses)
    for factor in () if linear or side.equals(0) else _OTHER_STARTS:
        astray = is_astray(_step(*problem(values))[1])
        values = [
            select(astray, factor * select(guess, guess, 1.0), value)
            for guess, value in zip(guesses, values, strict=True)
        ]
    # Past a fold the iteration may land on another branch, but not without crossing sides.
    failed = graph.literal(0.0)
    for _ in range(1 if linear else _ITERATIONS * (1 + 4 * side.equals(0))):
        steps, determinant = _step(*problem(values))
        if not linear:
            failed = apply("max", failed, is_astray(determinant))
            steps = list(map(_damped, steps, values, scales))
        values = [value + step for value, step in zip(values, steps, strict=True)]
    # One more step, from values that count as constants, has the exact slopes of the root.
    values = [apply("solved", each) for each in values]
    steps, determinant = _step(*problem(values))
    for value, step, scale in () if linear else zip(values, steps, scales, strict=True):
        close = apply("le", apply("abs", step), _TOLERANCE * (apply("abs", value) + scale))
        failed = apply("max", failed, 1.0 - close)
    spoiler = apply("solved", select(failed, math.nan, 0.0))
    sign = apply("lt", 0.0, determinant) - apply("lt", determinant, 0.0)
    roots = [value + step + spoiler for value, step in zip(values, steps, strict=True)]
    return [*roots, apply("solved", sign)]


def _damped(step: Node, value: Node, scale: Node) -> Node:
    """It grows a few times at most, and nears 0 before it crosses, as a root or a logarithm needs."""
    apply, select = step.graph.apply, step.graph.select
    size, below = apply("abs", value), apply("lt", value, 0.0)
    inwards, outwards = 0.9 * size + 1e-12 * scale, 3.0 * size + scale
    lowest, highest = -select(below, outwards, inwards), select(below, inwards, outwards)
    return apply("min", apply("max", step, lowest), highest)


def _step(residuals: list[Node], slopes: list[list[Node]]) -> tuple[list[Node], Node]:
    """Newton's step and the determinant, by Givens rotations, which need no pivot."""
    graph, count = residuals[0].graph, len(residuals)
    rows = [[*row, -residual] for row, residual in zip(slopes, residuals, strict=True)]
    for k in range(count):
        for i in (i for i in range(k + 1, count) if not rows[i][k].equals(0)):
            a, b = rows[k][k], rows[i][k]
            length = graph.apply("sqrt", a * a + b * b)
            cos, sin = graph.select(length, a / length, 1.0), graph.select(length, b / length, 0.0)
            pairs = list(zip(rows[k], rows[i], strict=True))
            rows[k] = [cos * x + sin * y for x, y in pairs]
            rows[i] = [cos * y - sin * x for x, y in pairs]
    steps: dict[int, Node] = {}
    for k in reversed(range(count)):
        rest = rows[k][-1] - graph.sum(rows[k][j] * step for j, step in steps.items())
        # At a double root this would be 0/0.
        steps[k] = rest / graph.select(graph.select(rest, 1.0, rows[k][k]), rows[k][k], 1.0)
    return [*steps.values()][::-1], graph.fold("mul", (rows[k][k] for k in range(count)), 1.0)
