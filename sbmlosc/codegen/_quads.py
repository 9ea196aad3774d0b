"""Four reals at once, in kernels: `quad` and `put`, + - * /, `magnitude` and `larger`.

The compiler's own vector loops only pay from some dozens of entries on, and most models have fewer
variables. Arrays are padded to a multiple of four.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sbmlosc.codegen._vector import REAL, Lanes, Value, emitter, primitive


class _QuadType(types.Type):
    pass


_QUAD = _QuadType("Quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(REAL, 4))


def padded(length: int) -> int:
    return max(-(-length // 4) * 4, 4)


@primitive(_QUAD, 4)
def quad(lanes: Lanes, array: Value, index: Value) -> Value:
    return lanes.load(lanes.after(array.raw, index.raw), 0)


@primitive(_QUAD, 4)
def put(lanes: Lanes, array: Value, index: Value, value: Value) -> Value:
    lanes.store(value, lanes.after(array.raw, index.raw), 0)
    return value


@primitive(_QUAD, 4)
def larger(_: Lanes, first: Value, second: Value) -> Value:
    """Place by place. A NaN in the first is passed over."""
    return (first > second).select(first, second)


@primitive(_QUAD, 4)
def magnitude(lanes: Lanes, value: Value) -> Value:
    return lanes.intrinsic("fabs", value)


@primitive(types.UniTuple(types.float64, 4), 4)
def parts(lanes: Lanes, value: Value) -> ir.Value:
    four = ir.ArrayType(REAL, 4)(None)
    for k in range(4):
        four = lanes.builder.insert_value(four, lanes.single(value, k), k)
    return four


def _define(arithmetic: Any) -> None:
    cases = [(_QUAD, _QUAD), (_QUAD, types.float64), (types.float64, _QUAD)]
    type_callable(arithmetic)(lambda _: lambda a, b: _QUAD if (a, b) in cases else None)
    for kinds in cases:
        lower_builtin(arithmetic, *kinds)(emitter(lambda _, a, b: arithmetic(a, b), 4))


for _each in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define(_each)
