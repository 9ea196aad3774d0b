"""From sympy expressions to graph nodes."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.codegen._graph import COMPARISONS, HELD, LIBM, MOVING, TIMED, Graph, Node, substituted
from sbmlosc.model import _functions as functions
from sbmlosc.model._network import SIZE, TIME, Network, remembered

_OPS: dict[type, str] = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.gamma: "tgamma",
    sympy.Abs: "abs",
    functions.Magnitude: "abs",
    functions.Maximum: "max",
    functions.Floor: "floor",
    functions.Less: "lt",
    functions.LessEqual: "le",
    functions.Equal: "eq",
    **{getattr(sympy, name): name for name in LIBM},
}
# sympy turns tan(x + π/2) and the like into these.
_RECIPROCALS = {sympy.cot: "tan", sympy.sec: "cos", sympy.csc: "sin", sympy.coth: "tanh"}
# The residuals, and their slopes row by row, at given unknowns.
Problem = Callable[[Sequence[Node]], tuple[list[Node], list[list[Node]]]]

_ITERATIONS = 40
_TOLERANCE = 1e-9
# Where the guess lies on the wrong side of a fold, these multiples of it are tried in turn.
_OTHER_STARTS = (*(each for k in (1, 2, 4, 7, 12) for each in (4.0**-k, 4.0**k)), -1.0, -1e3)


class Lowering:
    """Calling it turns an expression into a node.

    A symbol is replaced by its rule if it has one, and by `leaf(symbol)` otherwise. With `regroup`,
    the constant factors of a product are gathered into one coefficient, which is then worked out
    once and not at each step. That changes the rounding, so it stops at comparisons and floors.
    """

    def __init__(
        self,
        graph: Graph,
        rules: Mapping[Symbol, Expr],
        leaf: Callable[[Symbol], Node],
        *,
        regroup: bool = False,
    ) -> None:
        self.graph = graph
        self._rules, self._leaf, self._regroup = rules, leaf, regroup
        self._exact = Lowering(graph, rules, leaf) if regroup else self
        self._done: dict[Expr, Node] = {}
        self._solved: dict[Hashable, list[Node]] = {}

    def __call__(self, expr: Expr) -> Node:
        if expr not in self._done:
            self._done[expr] = self._lower(expr)
        return self._done[expr]

    def _lower(self, expr: Expr) -> Node:
        graph = self.graph
        if isinstance(expr, functions.Unknown):
            return graph.unknown(expr)
        if isinstance(expr, functions.Root):
            return self._exact._roots(expr)[int(expr.args[0])]
        if expr.is_Symbol:
            if expr in self._rules:
                return self._rule(expr)
            return graph.fold("mul", self._split(self._leaf(expr)), 1.0)
        if expr.is_Atom:
            return graph.literal(float(expr) if expr.is_extended_real else float("nan"))
        if expr.is_Add:
            return graph.sum(sorted(map(self, expr.args), key=lambda node: node.depends))
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Number and expr.exp.is_negative):
            return self._product(sympy.Mul.make_args(expr))
        if expr.is_Pow:
            return self._power(self(expr.base), expr.exp)
        if isinstance(expr, functions.Cases):
            result = self(expr.args[-1])
            for value, condition in reversed(list(zip(expr.values, expr.args[1::2], strict=False))):
                result = graph.select(self.truth(condition), self(value), result)
            return result
        if isinstance(expr, functions.AllOf | functions.AnyOf):
            op = "min" if isinstance(expr, functions.AllOf) else "max"
            return graph.fold(op, map(self.truth, expr.args), 0.0)
        if expr.func in _RECIPROCALS:
            return 1.0 / graph.apply(_RECIPROCALS[expr.func], self(expr.args[0]))
        if expr.func not in _OPS:
            raise UnsupportedError(f"The function {expr.func.__name__} is not supported.")
        lower = self._exact if isinstance(expr, functions.Step) else self
        return graph.apply(_OPS[expr.func], *map(lower, expr.args))

    def truth(self, expr: Expr) -> Node:
        """A node that is 1 where the expression is not 0."""
        node = self._exact(expr)
        if isinstance(expr, functions.Truth) or node.op in COMPARISONS:
            return node
        return self.graph.apply("eq", self.graph.apply("eq", node, 0.0), 0.0)

    def _rule(self, symbol: Symbol) -> Node:
        # Without recursion, since rules may form chains of any length.
        stack = [symbol]
        while stack:
            reads = self._rules[stack[-1]].free_symbols
            waiting = [each for each in reads if each in self._rules and each not in self._done]
            if waiting:
                stack.extend(waiting)
            else:
                ready = stack.pop()
                self._done[ready] = self(self._rules[ready])
        return self._done[symbol]

    def _roots(self, root: functions.Root) -> list[Node]:
        (unknowns, residuals, guesses), count = root.parts, len(root.parts[0])

        def build() -> list[Node]:
            slopes = [residual.diff(each) for residual in residuals for each in unknowns]
            nodes, leaves = [*map(self, (*residuals, *slopes))], [*map(self, unknowns)]

            def problem(values: Sequence[Node]) -> tuple[list[Node], list[list[Node]]]:
                given = dict(zip(leaves, values, strict=True))
                found = substituted(nodes, self.graph, lambda leaf: given.get(leaf, leaf))
                rows = [found[k : k + count] for k in range(0, len(found), count)]
                return rows[0], rows[1:]

            steps = (step for each in residuals for step in each.atoms(functions.Step))
            linear = not any(each.has(*unknowns) for each in (*slopes, *steps))
            return solved(problem, [*map(self, guesses)], self(root.args[1]), linear=linear)

        return remembered(self._solved, root.args[1:], build)

    def _split(self, node: Node) -> list[Node]:
        """A regrouped product as its coefficient and the rest."""
        if self._regroup and node.op == "mul" and node.depends and not node.args[0].depends:
            return list(node.args)
        if self._regroup and node.op == "div" and node.depends and not node.args[1].depends:
            return [1.0 / node.args[1], node.args[0]]
        return [node]

    def _product(self, factors: tuple[Expr, ...]) -> Node:
        graph = self.graph
        above: list[Node] = []
        below: list[Node] = []
        negated = factors[0].is_Number and factors[0].is_negative
        for factor in (-factors[0], *factors[1:]) if negated else factors:
            if factor.is_Rational:
                above.append(graph.literal(factor.p))
                below.append(graph.literal(factor.q))
            elif factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below += self._split(self._power(self(factor.base), -factor.exp))
            else:
                above += self._split(self(factor))

        def ratio(keep: Callable[[Node], bool]) -> Node:
            top, bottom = (
                graph.fold("mul", sorted(filter(keep, side), key=lambda node: node.depends), 1.0)
                for side in (above, below)
            )
            return top / bottom

        if not self._regroup:
            result = ratio(lambda _: True)
        else:
            result = ratio(lambda node: not node.depends) * ratio(lambda node: node.depends > 0)
        return -result if negated else result

    def _power(self, base: Node, exponent: Expr) -> Node:
        graph = self.graph
        if exponent.is_Integer and 1 <= exponent <= 64:
            powers = (_whole_power(each, int(exponent)) for each in self._split(base))
            return graph.fold("mul", powers, 1.0)
        power = self(exponent)
        if power.equals(0.5):
            return graph.apply("sqrt", base)
        return base if power.equals(1) else graph.apply("pow", base, power)


def _whole_power(base: Node, exponent: int) -> Node:
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


class StateLowering(Lowering):
    """Lowers over the inputs (time, *network.variables). Constants become parameters.

    With `counts`, the inputs of what reactions change are individuals, not amounts. With `values`,
    constants are numbers instead, so a term with a factor of 0 drops out.
    """

    def __init__(
        self,
        network: Network,
        *,
        counts: bool = False,
        regroup: bool = False,
        values: Callable[[Symbol], float] | None = None,
    ) -> None:
        graph = Graph()
        self.time = graph.input(0, TIMED)
        self.size = graph.parameter(SIZE)
        held = range(len(network.moving), len(network.variables) - len(network.lagged))
        self.inputs = [
            graph.input(1 + position, HELD if position in held else MOVING)
            for position in range(len(network.variables))
        ]
        leaves = {TIME: self.time}
        for each, node in zip(network.variables, self.inputs, strict=True):
            counted = counts and each.stored in network.reacting
            leaves[each.stored] = node / self.size if counted else node
        rules = {symbol: rule for symbol, rule in network.rules.items() if network.reads(symbol)}

        def leaf(symbol: Symbol) -> Node:
            if symbol in leaves:
                return leaves[symbol]
            return graph.literal(values(symbol)) if values else graph.parameter(symbol)

        super().__init__(graph, rules, leaf, regroup=regroup)


def solved(problem: Problem, guesses: Sequence[Node], side: Node, *, linear: bool) -> list[Node]:
    """The root, which is NaN if none is found on this `side`, and the side that it is on.

    Newton's method is written out as nodes, and always starts from the same guess. So a root is a
    formula of the state like any other, which every solver and every part of the theory can use.
    """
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
