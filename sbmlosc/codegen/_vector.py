"""Arithmetic on LLVM values that hold one number for each lane.

The vectors are explicit, so speed does not hang on what the optimiser manages to vectorise. One
lane does the very same operations as sixteen, so a run's path does not depend on the lane count.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

REAL, WHOLE, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
# Opaque, so each use says what it points to.
POINTER = ir.PointerType()
_INT32, _WHOLES = ir.IntType(32), (types.Integer, types.Boolean)
_Operator = Callable[["Value", "Value | float"], "Value"]


def _arithmetic(on_bits: str = "", on_reals: str = "") -> _Operator:
    def apply(first: "Value", second: "Value | float") -> "Value":
        build = getattr(first.lanes.builder, on_reals if first.is_real else on_bits)
        return Value(first.lanes, build(first.raw, first.like(second).raw))

    return apply


def _comparison(relation: str) -> _Operator:
    return lambda first, second: first.compare(relation, second)


class Value:
    """Reals, 64-bit patterns or flags. Python numbers among the operands become constants."""

    __slots__ = ("lanes", "raw")

    def __init__(self, lanes: "Lanes", raw: ir.Value) -> None:
        self.lanes, self.raw = lanes, raw

    @property
    def is_real(self) -> bool:
        return bool(getattr(self.raw.type, "element", self.raw.type) == REAL)

    def like(self, other: "Value | float") -> "Value":
        if isinstance(other, Value):
            return other
        return self.lanes.constant(other, getattr(self.raw.type, "element", self.raw.type))

    def compare(self, relation: str, other: "Value | float") -> "Value":
        """False where either side is NaN."""
        builder = self.lanes.builder
        compare = builder.fcmp_ordered if self.is_real else builder.icmp_signed
        return Value(self.lanes, compare(relation, self.raw, self.like(other).raw))

    __add__, __sub__ = _arithmetic("add", "fadd"), _arithmetic("sub", "fsub")
    __mul__, __truediv__ = _arithmetic("mul", "fmul"), _arithmetic(on_reals="fdiv")
    __and__, __or__, __xor__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))

    def __rsub__(self, other: float) -> "Value":
        return self.like(other) - self

    def __neg__(self) -> "Value":
        return Value(self.lanes, self.lanes.builder.fneg(self.raw))

    def __invert__(self) -> "Value":
        return self ^ -1

    def select(self, then: "Value | float", otherwise: "Value | float") -> "Value":
        first, second = (
            each if isinstance(each, Value) else self.lanes.constant(each)
            for each in (then, otherwise)
        )
        return Value(self.lanes, self.lanes.builder.select(self.raw, first.raw, second.raw))

    def recast(self) -> "Value":
        """The bits of a real, or the real with these bits."""
        target = self.lanes.type(WHOLE if self.is_real else REAL)
        return Value(self.lanes, self.lanes.builder.bitcast(self.raw, target))


class Lanes:
    """Builds instructions on `width` lanes. In memory, row r of a table starts at r * stride."""

    def __init__(self, builder: ir.IRBuilder, width: int, stride: int = 0) -> None:
        self.builder, self.width, self.stride = builder, width, stride or width

    def type(self, element: ir.Type = REAL) -> ir.Type:
        return element if self.width == 1 else ir.VectorType(element, self.width)

    def constant(self, value: float, element: ir.Type = REAL) -> Value:
        scalar = ir.Constant(element, float(value) if element == REAL else value)
        return Value(self, scalar if self.width == 1 else self.type(element)([scalar] * self.width))

    def after(self, table: ir.Value, count: ir.Value, element: ir.Type = REAL) -> ir.Value:
        """The address so many elements further on."""
        return self.builder.gep(table, [count], source_etype=element)

    def place(self, table: ir.Value, word: ir.Value) -> ir.Value:
        """The same in words of eight bytes, and opaque even if numba's pointer was not."""
        address = self.after(table, word)
        address.type = POINTER
        return address

    def read(self, table: ir.Value, position: ir.Value, element: ir.Type = REAL) -> ir.Value:
        return self.builder.load(self.after(table, position, element), typ=element)

    def _address(self, table: ir.Value, row: int | ir.Value) -> ir.Value:
        stride, builder = self.stride, self.builder
        offset = WHOLE(row * stride) if isinstance(row, int) else builder.mul(row, WHOLE(stride))
        return self.place(table, offset)

    def load(self, table: ir.Value, row: int | ir.Value) -> Value:
        return Value(self, self.builder.load(self._address(table, row), align=8, typ=self.type()))

    def store(self, value: Value, table: ir.Value, row: int | ir.Value) -> None:
        self.builder.store(value.raw, self._address(table, row), align=8)

    def spread(self, scalar: ir.Value) -> Value:
        """One number in every lane."""
        if self.width == 1:
            return Value(self, scalar)
        empty = self.type()(ir.Undefined)
        first = self.builder.insert_element(empty, scalar, _INT32(0))
        return Value(self, self.builder.shuffle_vector(first, empty, self.type(_INT32)(None)))

    def shared(self, table: ir.Value, position: int) -> Value:
        return self.spread(self.read(table, WHOLE(position)))

    def single(self, value: Value, lane: int = 0) -> ir.Value:
        builder = self.builder
        return value.raw if self.width == 1 else builder.extract_element(value.raw, _INT32(lane))

    def joined(self, reals: Sequence[ir.Value]) -> ir.Value:
        """As a kernel's tuple."""
        joined = ir.ArrayType(REAL, len(reals))(None)
        for place, each in enumerate(reals):
            joined = self.builder.insert_value(joined, each, place)
        return joined

    def bits(self, flags: Value) -> ir.Value:
        """A whole number with one bit for each lane."""
        return self.builder.zext(self.builder.bitcast(flags.raw, ir.IntType(self.width)), WHOLE)

    def _call(self, name: str, args: Sequence[ir.Value]) -> ir.Value:
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(args[0].type, [arg.type for arg in args]), name)
        return self.builder.call(module.globals[name], args)

    def intrinsic(self, name: str, *args: Value) -> Value:
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        return Value(self, self._call(f"llvm.{name}.{suffix}", [arg.raw for arg in args]))

    def multiply_add(self, a: Value, b: Value | float, c: Value | float) -> Value:
        return self.intrinsic("fmuladd", a, a.like(b), a.like(c))

    def libm(self, name: str, *args: Value) -> Value:
        """A call to the C library, lane by lane."""
        if self.width == 1:
            return Value(self, self._call(name, [arg.raw for arg in args]))
        result = self.type()(ir.Undefined)
        for lane in range(self.width):
            value = self._call(name, [self.single(arg, lane) for arg in args])
            result = self.builder.insert_element(result, value, _INT32(lane))
        return Value(self, result)

    def branch(
        self, condition: Any, then: Callable[[], Value], otherwise: Callable[[], Value]
    ) -> Value:
        """One of two computations, by a condition that all lanes share."""
        results = []
        with self.builder.if_else(condition) as arms:
            for arm, compute in zip(arms, (then, otherwise), strict=True):
                with arm:
                    results.append((compute().raw, self.builder.block))
        merged = self.builder.phi(self.type())
        for value, block in results:
            merged.add_incoming(value, block)
        return Value(self, merged)


def emitter(build: Callable[..., Any], width: int) -> Callable[..., ir.Value]:
    """`build(lanes, *values)` as numba calls it. A real is in all lanes, and an array is its data."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        lanes, values = Lanes(builder, width), []
        for kind, raw in zip(signature.args, args, strict=True):
            if isinstance(kind, types.Array):
                raw = context.make_array(kind)(context, builder, raw).data
            values.append(lanes.spread(raw) if raw.type == REAL else Value(lanes, raw))
        made = build(lanes, *values)
        return getattr(made, "raw", made)

    return emit


def primitive(result: Any, width: int = 1) -> Callable[[Callable[..., Any]], Any]:
    """Let kernels call a builder of instructions. `result` is a type, or gives one from the arguments'."""

    def define(build: Callable[..., Any]) -> Any:
        def typed(_: Any, *given: Any) -> Any:
            kinds = [types.int64 if isinstance(each, _WHOLES) else each for each in given]
            returned = result if isinstance(result, types.Type) else result(*kinds)
            return returned(*kinds), emitter(build, width)

        # numba takes the first parameter for its own, as `build` takes it for the lanes.
        vars(typed)["__signature__"] = inspect.signature(build)
        return intrinsic(typed)

    return define
