"""log, exp and pow as plain arithmetic, since a call to the C library takes one lane at a time."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from sbmlosc.codegen._vector import FLAG, WHOLE, Lanes, Value

_MANTISSA = (1 << 52) - 1
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
ONE_BITS = 1023 << 52
# Adding this rounds to a whole number, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10  # ln 2 - _LN2_HIGH


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The coefficients start at the constant term."""
    lanes, terms, power = x.lanes, [x.like(each) for each in coefficients[1:]], x
    # By Estrin's scheme, whose products do not wait on each other. The largest term is added last.
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [lanes.multiply_add(high, power, low) for low, high in pairs]
        terms, power = joined + terms[2 * len(joined) :], power * power
    return lanes.multiply_add(terms[0], x, coefficients[0])


def _shortened(series: Sequence[float], domain: tuple[float, float], terms: int) -> list[float]:
    """A power series with fewer terms that is nearly as good there, by Chebyshev polynomials."""
    waves = np.polynomial.Polynomial(series).convert(domain=domain, kind=np.polynomial.Chebyshev)
    return [*map(float, waves.truncate(terms).convert(kind=np.polynomial.Polynomial).coef)]


def log_of_normal(x: Value, terms: int = 8) -> Value:
    """The logarithm of a positive, finite number that is not subnormal."""
    shifted = x.recast() + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((shifted >> 52) | (1075 << 52)).recast() - (2.0**52 + 1023)
    mantissa = ((shifted & _MANTISSA) + _ROOT_HALF_BITS).recast()
    s = (mantissa - 1.0) / (mantissa + 1.0)
    # 2 atanh(s) / s, in powers of s².
    rest = _shortened([2 / (2 * k + 3) for k in range(14)], (0, 17 - 12 * math.sqrt(2)), terms - 1)
    series = polynomial(s * s, [2.0, *rest])
    return x.lanes.multiply_add(exponent, math.log(2), s * series)


def log(x: Value) -> Value:
    tiny = x < 2.0**-1022
    result = log_of_normal(tiny.select(x * 2.0**54, x)) - tiny.select(54 * math.log(2), 0.0)
    result = (x > 0.0).select(result, x.compare("==", 0.0).select(-math.inf, math.nan))
    return x.compare("==", math.inf).select(x, result)


def exp(x: Value) -> Value:
    lanes = x.lanes
    x = (x < -746.0).select(-746.0, x)
    x = (x > 710.0).select(710.0, x)
    # The low bits then hold the power of two, with the bias of two exponents.
    rounded = lanes.multiply_add(x, 1 / math.log(2), _ROUNDER + 2046)
    whole, bits = rounded - (_ROUNDER + 2046), rounded.recast()
    rest = lanes.multiply_add(whole, -_LN2_LOW, lanes.multiply_add(whole, -_LN2_HIGH, x))
    series = _shortened([1 / math.factorial(k) for k in range(2, 16)], (-0.347, 0.347), 10)
    # Two factors, so that each is a normal number even where the result is not.
    half = bits >> 1 << 52
    return polynomial(rest, [1.0, 1.0, *series]) * half.recast() * ((bits << 52) - half).recast()


def power(x: Value, y: Value) -> Value:
    lanes = x.lanes
    size = exp(y * log(lanes.intrinsic("fabs", x)))
    whole = lanes.intrinsic("floor", y).compare("==", y)
    odd = whole & ~lanes.intrinsic("floor", y * 0.5).compare("==", y * 0.5)
    result = (x < 0.0).select(odd.select(-size, whole.select(size, math.nan)), size)
    return (y.compare("==", 0.0) | x.compare("==", 1.0)).select(1.0, result)


def _in_halves(y: Value) -> tuple[Value, Value]:
    """Twice an exponent that all lanes share, and whether that is whole."""
    scalar = Lanes(y.lanes.builder, 1)
    halves = Value(scalar, y.lanes.single(y)) * 2.0
    whole = scalar.intrinsic("floor", halves).compare("==", halves)
    return halves, whole & (scalar.intrinsic("fabs", halves) < 2.0**62)


def log_for_powers(x: Value, exponents: Sequence[Value]) -> Value:
    """One logarithm for all of `shared_power`'s calls on x, worked out only if one of them needs it."""
    simple = functools.reduce(operator.and_, (_in_halves(y)[1] for y in exponents))
    return x.lanes.branch(simple.raw, lambda: x, lambda: log(x))


def shared_power(x: Value, y: Value, logarithm: Value) -> Value:
    """x to a power that all lanes share.

    Hill coefficients are parameters, yet nearly always multiples of a half. Those take a few
    products and a square root. The branches always go the same way, so they cost next to nothing.
    """
    lanes, builder = x.lanes, x.lanes.builder
    halves, simple = _in_halves(y)

    def by_products() -> Value:
        bits = builder.fptosi(halves.lanes.intrinsic("fabs", halves).raw, WHOLE)
        base = lanes.branch((halves < 0.0).raw, lambda: x.like(1.0) / x, lambda: x)
        odd = builder.trunc(bits, FLAG)
        root = lanes.branch(odd, lambda: lanes.intrinsic("sqrt", base), lambda: x.like(1.0))
        before, loop = builder.block, builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        left, result, square = map(builder.phi, (WHOLE, lanes.type(), lanes.type()))
        rest = builder.lshr(left, WHOLE(1))
        product = builder.select(builder.trunc(rest, FLAG), builder.fmul(result, square), result)
        for phi, first, later in (
            (left, bits, rest),
            (result, root.raw, product),
            (square, base.raw, builder.fmul(square, square)),
        ):
            phi.add_incoming(first, before)
            phi.add_incoming(later, loop)
        done = builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned(">", rest, WHOLE(1)), loop, done)
        builder.position_at_end(done)
        return Value(lanes, product)

    return lanes.branch(simple.raw, by_products, lambda: exp(y * logarithm))
