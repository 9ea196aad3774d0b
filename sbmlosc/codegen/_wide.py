"""Several reals as one value in a kernel, with the arithmetic of a single one.

A `Wide` has a number for each of several runs, in vector lanes. A comparison gives a mask of ones
and zeros, which `&`, `|` and `~` combine. In place of a branch, `where` chooses lane by lane, and
`some` tells whether any lane needs a piece of work. A plain number stands for itself in every lane.
"""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types

from sbmlosc.codegen import _elementary
from sbmlosc.codegen._cache import Conversion
from sbmlosc.codegen._vector import FLAG, REAL, WHOLE, Lanes, Value, emitter, primitive

# The same on every processor, whose registers may each hold a part.
WIDTH = 8
Wide: TypeAlias = Annotated[Any, "a real in each lane"]
Wides: TypeAlias = Annotated[Any, "an array of such rows"]
_NUMBERS = (types.Number, types.Boolean)


class VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector{width}")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


WIDE = VectorType(WIDTH)


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(REAL, kind.width))


@extending.lower_cast(types.Number, VectorType)
@extending.lower_cast(types.Boolean, VectorType)
def _spread(context: Any, builder: ir.IRBuilder, given: Any, kind: Any, value: Any) -> ir.Value:
    return Lanes(builder, kind.width).spread(context.cast(builder, value, given, types.float64)).raw


def aligned_zeros(rows: int, width: int = WIDTH) -> np.ndarray:
    """A table that starts on a cache line and shares none with another thread's."""
    space = np.zeros(rows * width + 32)
    first = -space.ctypes.data % 128 // 8
    return space[first : first + rows * width].reshape(rows, width)


def holds(mask: Value) -> Value:
    return mask.compare("!=", 0.0)


def _chosen(kinds: tuple[Any, ...]) -> Any:
    return next((each for each in kinds if isinstance(each, VectorType)), None)


@extending.intrinsic
def where(_: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    """Both are worked out. This takes plain numbers too, for code that serves one run or several."""
    kind = _chosen((mask, then, otherwise)) or types.float64
    choose = emitter(lambda _, *args: holds(args[0]).select(*args[1:]), getattr(kind, "width", 1))
    return kind(kind, kind, kind), choose


@extending.intrinsic
def some(_: Any, mask: Any) -> Any:
    """A bit for each lane in which the mask holds."""
    kind = _chosen((mask,)) or types.float64
    count = emitter(lambda lanes, value: lanes.bits(holds(value)), getattr(kind, "width", 1))
    return types.int64(kind), count


def _spread_bits(lanes: Lanes, bits: ir.Value) -> Value:
    flags = lanes.builder.bitcast(lanes.builder.trunc(bits, ir.IntType(WIDTH)), lanes.type(FLAG))
    return Value(lanes, flags).select(1.0, 0.0)


@primitive(WIDE, WIDTH)
def mask_of(lanes: Lanes, bits: Value) -> Value:
    """The lanes whose bits are set."""
    return _spread_bits(lanes, bits.raw)


@primitive(WIDE, WIDTH)
def only(lanes: Lanes, lane: Value) -> Value:
    return _spread_bits(lanes, lanes.builder.shl(WHOLE(1), lane.raw))


@primitive(types.float64, WIDTH)
def of_lane(lanes: Lanes, value: Value, lane: Value) -> ir.Value:
    return lanes.builder.extract_element(value.raw, lanes.builder.and_(lane.raw, WHOLE(WIDTH - 1)))


@extending.intrinsic
def column(_: Any, table: Any, lane: Any) -> Any:
    """One lane of some `Wides`, as plain reals that lie `WIDTH` apart."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        first = Lanes(builder, 1).after(*args)
        return builder.bitcast(first, context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(table, types.int64), emit


def _define(function: Any, build: Callable[..., Value], *aliases: Any) -> None:
    """Let `function` take vectors, among which plain numbers are spread."""

    def typer(*given: Any) -> Any:
        kind = _chosen(given)
        return kind and kind(*[kind] * len(given))

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        lanes = Lanes(builder, signature.return_type.width)
        if lanes.width == WIDTH:
            # Such loops are short. Unrolled, they would no longer fit in the processor's caches.
            builder.function.attributes.add("optsize")
        result = build(*(Value(lanes, each) for each in args))
        return (result if result.is_real else result.select(1.0, 0.0)).raw

    count = len(inspect.signature(build).parameters)
    typed = (lambda a: typer(a)) if count == 1 else lambda a, b: typer(a, b)
    for each in (function, *aliases):
        extending.type_callable(each)(lambda _: typed)
    extending.lower_builtin(function, *[VectorType] * count)(lower)


def _define_all() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        _define(getattr(operator, name), getattr(operator, name), getattr(operator, f"i{name}"))
    for function in (operator.neg, operator.lt, operator.le, operator.gt, operator.ge):
        _define(function, function)
    _define(operator.eq, lambda a, b: a.compare("==", b))
    _define(operator.ne, lambda a, b: ~a.compare("==", b))
    _define(operator.and_, lambda a, b: holds(a) & holds(b), operator.iand)
    _define(operator.or_, lambda a, b: holds(a) | holds(b), operator.ior)
    _define(operator.invert, lambda a: ~holds(a))
    # As in Python, the first is kept if either is NaN.
    _define(max, lambda a, b: (b > a).select(b, a))
    _define(min, lambda a, b: (b < a).select(b, a))
    _define(math.log, _elementary.log)
    _define(math.exp, _elementary.exp)
    built_in = {abs: "fabs", math.sqrt: "sqrt", np.floor: "floor", np.ceil: "ceil", np.rint: "rint"}
    for each, name in built_in.items():
        _define(each, functools.partial(lambda name, a: a.lanes.intrinsic(name, a), name))


_define_all()
