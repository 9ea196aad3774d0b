"""How functions become machine code: kernels that are written by hand, and generated ones.

A generated function is a `numba.cfunc` of three arrays and a whole number. Its body is handed to
numba as LLVM instructions through an intrinsic, which skips type inference: that is where numba
would spend nearly all its time on generated Python. No text of a model is involved, only positions.
"""

import collections
import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import ir
from numba import types

from sbmlosc.codegen import _cache
from sbmlosc.codegen._struct import Struct
from sbmlosc.codegen._vector import POINTER, WHOLE, Lanes, Value, primitive

Body = Callable[[Lanes, ir.Value, ir.Value, ir.Value, ir.Value], ir.Value | None]

_OPTIONS = _cache.C_OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
_ARGUMENTS = (*[types.CPointer(types.float64)] * 3, types.int64)
_SIGNATURE = ir.FunctionType(WHOLE, [POINTER, POINTER, POINTER, WHOLE])
# Others hold only their addresses, so these must never be freed.
_loaded: dict[Any, Any] = {}
statistics: collections.Counter[str] = collections.Counter()


def register_lanes() -> int:
    """How many reals one of this processor's vector registers holds."""
    features = _cache.processor()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def compile_function(source: str, body: Body, *, width: int = 1) -> Any:
    """Compile `body`, or load it. `source` must tell apart all that `body` could build."""
    key = (body.__module__, body.__qualname__, width, source)
    with _cache.global_compiler_lock:
        if key not in _loaded:
            # On disk the instructions are the key, so that no edit can leave old code in use.
            digest = _cache.fingerprint(str(_define(ir.Module(), "body", body, width)))
            _loaded[key] = _cache.c_function(_python_stub(body, width, digest), _ARGUMENTS, digest)
            statistics["loaded" if _loaded[key].cache_hits else "compiled"] += 1
        return _loaded[key]


def _define(module: ir.Module, name: str, body: Body, width: int) -> ir.Function:
    function = ir.Function(module, _SIGNATURE, name)
    function.linkage = "internal"
    for table in function.args[:3]:
        table.add_attribute("noalias")
    function.attributes.add("noinline")
    if width > 1:
        # Otherwise every spilled register straddles two cache lines.
        function.attributes.alignstack = 64
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(body(Lanes(builder, width), *function.args) or WHOLE(0))
    return function


def _python_stub(body: Body, width: int, digest: str) -> Callable[..., int]:
    @primitive(types.int64)
    def run_body(lanes: Lanes, first: Any, second: Any, third: Any, number: Any) -> ir.Value:
        function = _define(lanes.builder.module, f"body_{digest}", body, width)
        return lanes.builder.call(function, [first.raw, second.raw, third.raw, number.raw])

    def generated(first: Any, second: Any, third: Any, number: Any) -> Any:
        return run_body(first, second, third, number)

    # numba names machine code after the function, and cached code from many processes must not clash.
    generated.__qualname__ = generated.__name__ = f"generated_{digest}"
    return generated


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it in the disk cache."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if _cache.keep_on_disk(dispatcher, dispatcher):
        return dispatcher
    # numba's own cache notices a change only in the function's file, which an upgrade always makes.
    with contextlib.suppress(RuntimeError):
        return numba.njit(**_OPTIONS, cache=True)(function)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A helper that is too long to be copied to each place that calls it."""
    # Unless it is told, numba takes `forceinline` from the first caller.
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=False)(function)


def address_of(function: Any, argument: type[Struct]) -> int:
    """For `invoke`. A part that is called by address is compiled only for models that need it."""
    with _cache.global_compiler_lock:
        if function not in _loaded:
            arguments = (argument._numba_type_,)
            _loaded[function] = _cache.c_function(function.py_func, arguments, function)
        return int(_loaded[function].address)


def _call_at(lanes: Lanes, address: Value, *args: Value) -> ir.Value:
    # llvmlite asks a callee for its type, which an opaque pointer does not have.
    callee = SimpleNamespace(
        function_type=ir.FunctionType(WHOLE, [each.raw.type for each in args]),
        get_reference=lanes.builder.inttoptr(address.raw, POINTER).get_reference,
    )
    return lanes.builder.call(callee, [each.raw for each in args])


@primitive(types.int64)
def invoke(lanes: Lanes, address: Value, struct: Value) -> ir.Value:
    return _call_at(lanes, address, struct)


@primitive(types.int64)
def call(lanes: Lanes, address: Any, first: Any, second: Any, third: Any, number: Any) -> ir.Value:
    """Call the generated function at `address` on three arrays and a whole number."""
    return _call_at(lanes, address, first, second, third, number)


@primitive(lambda kind: types.int64 if kind == types.float64 else types.float64)
def recast(_: Lanes, value: Value) -> Value:
    """The bits of a real, or the real with these bits."""
    return value.recast()
