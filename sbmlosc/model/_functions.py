"""SBML's non-smooth functions as inert sympy functions.

sympy's own Piecewise, Max and relations rewrite themselves as they are built, which is slow on real
models and fails on NaN. These do nothing. As in SBML, a truth value is the number 0 or 1.
`standard` turns them into sympy's for display.
"""

from collections.abc import Callable, Iterable

import sympy
from sympy import Expr


class Step(sympy.Function):
    """A function that is constant between its jumps."""

    def _eval_derivative(self, _: Expr) -> Expr:
        return sympy.S.Zero


class Floor(Step):
    pass


class Truth(Step):
    """A function whose value is 0 or 1."""


class Less(Truth):
    pass


class LessEqual(Truth):
    pass


class Equal(Truth):
    pass


class AllOf(Truth):
    pass


class AnyOf(Truth):
    pass


class Cases(sympy.Function):
    """Cases(value, condition, ..., otherwise): the first value whose condition is not 0."""

    @property
    def values(self) -> tuple[Expr, ...]:
        return self.args[::2]

    def with_values(self, values: Iterable[Expr]) -> Expr:
        args = list(self.args)
        args[::2] = values
        return args[0] if len(set(args[::2])) == 1 else Cases(*args)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.with_values(value.diff(symbol) for value in self.values)


class Maximum(sympy.Function):
    """The larger of two values. A NaN in the first place is passed on."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        first, second = self.args
        return Cases(second, Less(first, second), first).diff(symbol)


class Magnitude(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        (value,) = self.args
        return Cases(-1, Less(value, 0), 1) * value.diff(symbol)


class Delayed(sympy.Function):
    """Delayed(value, lag), as the reader gives SBML's delay. No finished network has one."""


class Unknown(sympy.Symbol):
    """What a `Root` is solved for."""


class Root(sympy.Function):
    """Root(k, side, *unknowns, *residuals, *guesses): unknown k where all the residuals are 0.

    `side` is the sign of their Jacobian's determinant on the branch that is meant, or 0 for any
    branch. With k one past the unknowns, the value is that sign at the root.
    """

    @property
    def parts(self) -> tuple[tuple[Expr, ...], ...]:
        count = len(self.args) // 3
        return tuple(self.args[2 + k * count : 2 + (k + 1) * count] for k in range(3))

    @property
    def free_symbols(self) -> set[sympy.Basic]:
        return super().free_symbols - set(self.parts[0])

    def _eval_derivative(self, symbol: Expr) -> Expr:
        unknowns, residuals, _ = self.parts
        slopes = sympy.Matrix(residuals).jacobian([*unknowns, symbol])
        roots = {each: Root(k, *self.args[1:]) for k, each in enumerate(unknowns)}
        change = slopes[:, :-1].adjugate()[int(self.args[0]), :].dot(slopes[:, -1])
        return (-change / slopes[:, :-1].det(method="berkowitz")).xreplace(roots)


def number(value: float) -> Expr:
    """A float for sympy. Small whole numbers stay exact, so that x*x and x**2 are one thing."""
    value = float(value)
    return (
        sympy.Integer(int(value)) if abs(value) < 2**31 and value % 1 == 0 else sympy.Float(value)
    )


def standard(expr: Expr) -> Expr:
    """The same expression in sympy's own functions."""
    if not expr.has(Step, Cases, Maximum, Magnitude):
        return expr
    if isinstance(expr, Truth):
        return sympy.Piecewise((1, _condition(expr)), (0, True))
    if isinstance(expr, Cases):
        conditions = [*map(_condition, expr.args[1::2]), True]
        return sympy.Piecewise(*zip(map(standard, expr.values), conditions, strict=True))
    return _STANDARD.get(expr.func, expr.func)(*map(standard, expr.args))


def _condition(expr: Expr) -> sympy.Basic:
    if isinstance(expr, AllOf | AnyOf):
        return _STANDARD[expr.func](*map(_condition, expr.args))
    if isinstance(expr, Equal) and isinstance(expr.args[0], Truth) and expr.args[1] == 0:
        return sympy.Not(_condition(expr.args[0]))
    if isinstance(expr, Truth):
        return _STANDARD[expr.func](*map(standard, expr.args))
    return sympy.Ne(standard(expr), 0)


_STANDARD: dict[type, Callable[..., Expr]] = {
    Floor: sympy.floor,
    Maximum: sympy.Max,
    Magnitude: sympy.Abs,
    Less: sympy.Lt,
    LessEqual: sympy.Le,
    Equal: sympy.Eq,
    AllOf: sympy.And,
    AnyOf: sympy.Or,
}
