"""The MathML operators by name, each as a function that builds a sympy expression.

Operators on plain numbers are worked out in floating point, as SBML asks. Left to sympy, they would
give complex numbers, or integers of any length.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import sympy
from sympy import Expr, S

from sbmlosc.model._functions import (
    AllOf,
    AnyOf,
    Cases,
    Equal,
    Floor,
    Less,
    LessEqual,
    Magnitude,
    Maximum,
    number,
)

Builder = Callable[..., Expr]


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


def _minus(first: Expr, second: Expr | None = None) -> Expr:
    return -first if second is None else first - second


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


def _maximum(first: Expr, *rest: Expr) -> Expr:
    return functools.reduce(Maximum, rest, first)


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
    "minus": _minus,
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
    "max": _maximum,
    "min": lambda *args: -_maximum(*(-arg for arg in args)),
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
