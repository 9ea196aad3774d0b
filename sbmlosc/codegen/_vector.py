"""Arithmetic on LLVM values that hold one number for each lane.

The vectors are explicit, so speed does not hang on what the optimiser manages to vectorise. One
lane does the very same operations as sixteen, so a run's path does not depend on the lane count.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

REAL, WHOLE, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_INT32 = ir.IntType(32)
_REAL_OPS = {"add": "fadd", "sub": "fsub", "mul": "fmul"}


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

    def _binary(self, name: str, other: "Value | float") -> "Value":
        name = _REAL_OPS.get(name, name) if self.is_real else name
        return Value(self.lanes, getattr(self.lanes.builder, name)(self.raw, self.like(other).raw))

    def compare(self, relation: str, other: "Value | float") -> "Value":
        """False where either side is NaN."""
        builder = self.lanes.builder
        compare = builder.fcmp_ordered if self.is_real else builder.icmp_signed
        return Value(self.lanes, compare(relation, self.raw, self.like(other).raw))

    def __add__(self, other: "Value | float") -> "Value":
        return self._binary("add", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._binary("sub", other)

    def __rsub__(self, other: float) -> "Value":
        return self.like(other) - self

    def __mul__(self, other: "Value | float") -> "Value":
        return self._binary("mul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self._binary("fdiv", other)

    def __neg__(self) -> "Value":
        return Value(self.lanes, self.lanes.builder.fneg(self.raw))

    def __and__(self, other: "Value | int") -> "Value":
        return self._binary("and_", other)

    def __or__(self, other: "Value | int") -> "Value":
        return self._binary("or_", other)

    def __xor__(self, other: "Value | int") -> "Value":
        return self._binary("xor", other)

    def __invert__(self) -> "Value":
        return self ^ -1

    def __lshift__(self, bits: int) -> "Value":
        return self._binary("shl", bits)

    def __rshift__(self, bits: int) -> "Value":
        return self._binary("lshr", bits)

    def __lt__(self, other: "Value | float") -> "Value":
        return self.compare("<", other)

    def __le__(self, other: "Value | float") -> "Value":
        return self.compare("<=", other)

    def __gt__(self, other: "Value | float") -> "Value":
        return self.compare(">", other)

    def __ge__(self, other: "Value | float") -> "Value":
        return self.compare(">=", other)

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
    """Builds instructions on `width` lanes. In memory, row r of a table starts at r * width."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width

    def type(self, element: ir.Type = REAL) -> ir.Type:
        return element if self.width == 1 else ir.VectorType(element, self.width)

    def constant(self, value: float, element: ir.Type = REAL) -> Value:
        scalar = ir.Constant(element, float(value) if element == REAL else value)
        return Value(self, scalar if self.width == 1 else self.type(element)([scalar] * self.width))

    def _address(self, table: ir.Value, row: int | ir.Value) -> ir.Value:
        offset = (
            WHOLE(row * self.width)
            if isinstance(row, int)
            else self.builder.mul(row, WHOLE(self.width))
        )
        return self.builder.bitcast(self.builder.gep(table, [offset]), self.type().as_pointer())

    def load(self, table: ir.Value, row: int | ir.Value) -> Value:
        return Value(self, self.builder.load(self._address(table, row), align=8))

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
        return self.spread(self.builder.load(self.builder.gep(table, [WHOLE(position)])))

    def first(self, value: Value) -> ir.Value:
        return value.raw if self.width == 1 else self.builder.extract_element(value.raw, _INT32(0))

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
        for lane in map(_INT32, range(self.width)):
            value = self._call(name, [self.builder.extract_element(arg.raw, lane) for arg in args])
            result = self.builder.insert_element(result, value, lane)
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
