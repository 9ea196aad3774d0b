"""Four neighbours in an array as one value, with the arithmetic of `_wide`.

The compiler's own vector loops only pay from some dozens of entries on, and most models have fewer
variables. Arrays are padded to a multiple of four.
"""

from llvmlite import ir
from numba import types

from sbmlosc.codegen._vector import Lanes, Value, primitive
from sbmlosc.codegen._wide import VectorType

_QUAD = VectorType(4)


def padded(length: int) -> int:
    return max(-(-length // 4) * 4, 4)


@primitive(_QUAD, 4)
def quad(lanes: Lanes, array: Value, index: Value) -> Value:
    return lanes.load(lanes.after(array.raw, index.raw), 0)


@primitive(_QUAD, 4)
def put(lanes: Lanes, array: Value, index: Value, value: Value) -> Value:
    lanes.store(value, lanes.after(array.raw, index.raw), 0)
    return value


@primitive(types.UniTuple(types.float64, 4), 4)
def parts(lanes: Lanes, value: Value) -> ir.Value:
    return lanes.joined([lanes.single(value, k) for k in range(4)])
