"""The running sums behind the sampled averages: distance over time, and turns about a reference.

Counting the signed crossings of one ray gives the angle with no arctangent at each jump.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sbmlosc.codegen._vector import Lanes, Value

# What is kept for a pair: ∫ρ dt, whole turns, and the offset from the reference.
AREA, TURNS, DX, DY = range(4)
PAIR_ROWS = 4


def turned(old: Sequence[Value], offsets: Sequence[Value], wait: Value) -> list[Value]:
    """A pair's rows after it has waited, and then jumped to these offsets."""
    lanes, (area, turns, x, y), (new_x, new_y) = wait.lanes, old, offsets
    distance = lanes.intrinsic("sqrt", lanes.multiply_add(x, x, y * y))
    above, ends_above, leftwards = y >= 0.0, new_y >= 0.0, x * new_y > y * new_x
    turns = (above & ~ends_above & leftwards).select(turns + 1.0, turns)
    turns = (~above & ends_above & ~leftwards).select(turns - 1.0, turns)
    return [lanes.multiply_add(distance, wait, area), turns, new_x, new_y]


def _turned_in_kernel(_: Any, old: Any, offsets: Any, wait: Any) -> Any:
    """`turned` for one run, on tuples of numbers."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        lanes = Lanes(builder, 1)
        rows, ends = (
            [Value(lanes, builder.extract_value(each, k)) for k in range(each.type.count)]
            for each in args[:2]
        )
        new = turned(rows, ends, Value(lanes, args[2]))
        return context.make_tuple(builder, signature.return_type, [each.raw for each in new])

    return old(old, offsets, types.float64), emit


turned_in_kernel: Any = intrinsic(_turned_in_kernel)
