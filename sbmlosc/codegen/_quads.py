"""Four reals at once, in kernels: `quad` and `put`, + - * /, `magnitude` and `larger`.

The compiler's own vector loops only pay from some dozens of entries on, and most models have fewer
variables. Arrays are padded to a multiple of four.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sbmlosc.codegen._vector import REAL, Lanes, Value


class _QuadType(types.Type):
    pass


_QUAD = _QuadType("Quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(REAL, 4))


def padded(length: int) -> int:
    return max(-(-length // 4) * 4, 4)


def _operation(result: Any, build: Any, *kinds: Any) -> Any:
    """An intrinsic's signature and code. A number beside a quad stands in all four places."""

    def emit(_: Any, builder: ir.IRBuilder, __: Any, args: list[ir.Value]) -> ir.Value:
        lanes = Lanes(builder, 4)
        return build(lanes, *(lanes.spread(x) if x.type == REAL else Value(lanes, x) for x in args))

    return result(*(types.float64 if isinstance(x, types.Float) else x for x in kinds)), emit


def _at(lanes: Lanes, array: Value, index: Value) -> ir.Value:
    return lanes.builder.gep(array.raw, [index.raw])


def _quad(_: Any, array: Any, index: Any) -> Any:
    return _operation(_QUAD, lambda lanes, *at: lanes.load(_at(lanes, *at), 0).raw, array, index)


def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(lanes: Lanes, array: Value, index: Value, value: Value) -> ir.Value:
        lanes.store(value, _at(lanes, array, index), 0)
        return value.raw

    return _operation(_QUAD, build, array, index, value)


def _larger(_: Any, first: Any, second: Any) -> Any:
    """Place by place. A NaN in the first is passed over."""
    return _operation(_QUAD, lambda _, a, b: (a > b).select(a, b).raw, first, second)


def _magnitude(_: Any, value: Any) -> Any:
    return _operation(_QUAD, lambda lanes, x: lanes.intrinsic("fabs", x).raw, value)


def _parts(_: Any, value: Any) -> Any:
    four = types.UniTuple(types.float64, 4)

    def emit(context: Any, builder: ir.IRBuilder, __: Any, args: list[ir.Value]) -> ir.Value:
        parts = [builder.extract_element(args[0], ir.IntType(32)(k)) for k in range(4)]
        return context.make_tuple(builder, four, parts)

    return four(value), emit


def _define(arithmetic: Any) -> None:
    cases = [(_QUAD, _QUAD), (_QUAD, types.float64), (types.float64, _QUAD)]

    @type_callable(arithmetic)
    def typing(_: Any) -> Any:
        return lambda first, second: _QUAD if (first, second) in cases else None

    for kinds in cases:
        emit = _operation(_QUAD, lambda _, a, b: arithmetic(a, b).raw, *kinds)[1]
        lower_builtin(arithmetic, *kinds)(emit)


for _each in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define(_each)

quad: Any = intrinsic(_quad)
put: Any = intrinsic(_put)
larger: Any = intrinsic(_larger)
magnitude: Any = intrinsic(_magnitude)
parts: Any = intrinsic(_parts)
