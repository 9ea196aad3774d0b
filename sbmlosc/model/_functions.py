"""SBML's operators and functions in sympy.

sympy's own Piecewise, Max and relations rewrite themselves as they are built, which is slow on real
models and fails on NaN. The classes here do nothing, and `standard` turns them into sympy's for
display. As in SBML, a truth value is the number 0 or 1.

Operators on plain numbers are worked out in floating point, as SBML asks. Left to sympy, they would
give complex numbers, or integers of any length.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
import sympy
from sympy import Expr, S

Builder = Callable[..., Expr]


class Step(sympy.Function):
    """A function that is constant between its jumps."""

    def _eval_derivative(self, _: Expr) -> Expr:
        return sympy.S.Zero


class Floor(Step):
    in_sympy = sympy.floor


class Truth(Step):
    """A function whose value is 0 or 1."""


class Less(Truth):
    in_sympy = sympy.Lt


class LessEqual(Truth):
    in_sympy = sympy.Le


class Equal(Truth):
    in_sympy = sympy.Eq


class AllOf(Truth):
    in_sympy = sympy.And


class AnyOf(Truth):
    in_sympy = sympy.Or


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

    in_sympy = sympy.Max

    def _eval_derivative(self, symbol: Expr) -> Expr:
        first, second = self.args
        return Cases(second, Less(first, second), first).diff(symbol)


class Magnitude(sympy.Function):
    in_sympy = sympy.Abs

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
    is_small_whole = abs(value) < 2**31 and value % 1 == 0
    return sympy.Integer(int(value)) if is_small_whole else sympy.Float(value)


def standard(expr: Expr) -> Expr:
    """The same expression in sympy's own functions."""
    if not expr.has(Step, Cases, Maximum, Magnitude):
        return expr
    if isinstance(expr, Truth):
        return sympy.Piecewise((1, _condition(expr)), (0, True))
    if isinstance(expr, Cases):
        conditions = [*map(_condition, expr.args[1::2]), True]
        return sympy.Piecewise(*zip(map(standard, expr.values), conditions, strict=True))
    return getattr(expr, "in_sympy", expr.func)(*map(standard, expr.args))


def _condition(expr: Expr) -> sympy.Basic:
    if isinstance(expr, AllOf | AnyOf):
        return expr.in_sympy(*map(_condition, expr.args))
    if isinstance(expr, Equal) and isinstance(expr.args[0], Truth) and expr.args[1] == 0:
        return sympy.Not(_condition(expr.args[0]))
    if isinstance(expr, Truth):
        return expr.in_sympy(*map(standard, expr.args))
    return sympy.Ne(standard(expr), 0)


def _folding(symbolic: Builder, numeric: Callable[..., float]) -> Builder:
    def build(*args: Expr) -> Expr:
        if all(arg.is_Number for arg in args):
            with np.errstate(all="ignore"):
                return number(numeric(*map(float, args)))
        return symbolic(*args)

    return build


def gamma(value: float) -> float:
    try:
        return math.gamma(value)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan


_power = _folding(sympy.Pow, np.power)
_exp = _folding(sympy.exp, np.exp)
_ln = _folding(sympy.log, np.log)
_floor = _folding(Floor, np.floor)
_gamma = _folding(sympy.gamma, gamma)


def _reciprocal(value: Expr) -> Expr:
    return 1 / value if value.is_Rational and value != 0 else _power(value, S.NegativeOne)


def _raised(base: Expr, exponent: Expr) -> Expr:
    if base.is_Float and float(base) == math.e:
        return _exp(exponent)
    if exponent.is_Rational and abs(exponent) > 64:
        exponent = sympy.Float(exponent)
    return _power(base, exponent)


def _times(*factors: Expr) -> Expr:
    """sympy would multiply out 3*(N - x), and with it blur which terms make up a reaction's rate."""
    numbers = sympy.Mul(*(each for each in factors if each.is_Number))
    rest = sympy.Mul(*(each for each in factors if not each.is_Number))
    if rest.is_Add and numbers.is_finite and numbers not in (0, 1):
        return sympy.Mul(numbers, rest, evaluate=False)
    return numbers * rest if numbers is not S.One else rest


def _root(first: Expr, second: Expr | None = None) -> Expr:
    return _raised(first, S.Half) if second is None else _raised(second, _reciprocal(first))


def _log(first: Expr, second: Expr | None = None) -> Expr:
    base, value = (number(10), first) if second is None else (first, second)
    return _ln(value) * _reciprocal(_ln(base))


def _quotient(top: Expr, bottom: Expr) -> Expr:
    ratio = top * _reciprocal(bottom)
    return Cases(-_floor(-ratio), Less(ratio, 0), _floor(ratio))


def _all(*args: Expr) -> Expr:
    return AllOf(*args) if args else S.One


def _chain(relation: Builder) -> Builder:
    def build(*args: Expr) -> Expr:
        links = [relation(*pair) for pair in itertools.pairwise(args)]
        return links[0] if len(links) == 1 else _all(*links)

    return build


def _not(value: Expr) -> Expr:
    return Equal(value, 0)


def _xor(*args: Expr) -> Expr:
    return functools.reduce(lambda a, b: _not(Equal(_not(a), _not(b))), args, S.Zero)


def _piecewise(*args: Expr) -> Expr:
    if len(args) % 2 == 0:
        args = (*args, S.NaN)
    return Cases(*args) if len(args) > 1 else args[0]


def _trigonometry() -> dict[str, Builder]:
    table: dict[str, Builder] = {}
    for name, other in [("sin", "csc"), ("cos", "sec"), ("tan", "cot")]:
        for h in ("", "h"):
            direct = _folding(getattr(sympy, name + h), getattr(np, name + h))
            inverse = _folding(getattr(sympy, f"a{name}{h}"), getattr(np, f"arc{name}{h}"))
            table[name + h] = direct
            table[f"arc{name}{h}"] = inverse
            table[other + h] = lambda x, f=direct: _reciprocal(f(x))
            table[f"arc{other}{h}"] = lambda x, f=inverse: f(_reciprocal(x))
    return table


OPERATORS: dict[str, Builder] = {
    "plus": sympy.Add,
    "times": _times,
    "minus": lambda first, second=None: -first if second is None else first - second,
    "divide": lambda top, bottom: _times(top, _reciprocal(bottom)),
    "power": _raised,
    "root": _root,
    "exp": _exp,
    "ln": _ln,
    "log": _log,
    "abs": _folding(Magnitude, np.abs),
    "floor": _floor,
    "ceiling": lambda value: -_floor(-value),
    "factorial": lambda value: _gamma(value + 1),
    "quotient": _quotient,
    "rem": lambda top, bottom: top - bottom * _quotient(top, bottom),
    "max": lambda *args: functools.reduce(Maximum, args),
    "min": lambda *args: -functools.reduce(Maximum, [-arg for arg in args]),
    "lt": _chain(Less),
    "leq": _chain(LessEqual),
    "gt": _chain(lambda a, b: Less(b, a)),
    "geq": _chain(lambda a, b: LessEqual(b, a)),
    "eq": _chain(Equal),
    "neq": lambda a, b: _not(Equal(a, b)),
    "and": _all,
    "or": lambda *args: AnyOf(*args) if args else S.Zero,
    "not": _not,
    "xor": _xor,
    "implies": lambda a, b: AnyOf(_not(a), b),
    "piecewise": _piecewise,
    **_trigonometry(),
}
