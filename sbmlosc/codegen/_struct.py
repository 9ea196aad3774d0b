"""Records that Python and kernels share by address.

A kernel gets one pointer however many fields there are, which is quick to call and to compile. In
a kernel an array is a bare pointer: it has no length, no slices and no negative indices.
"""

import ctypes
import operator
import typing
from typing import Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import NDArray

from sbmlosc.codegen._cache import AttributeTemplate
from sbmlosc.codegen._vector import POINTER, WHOLE, Lanes, Value, primitive
from sbmlosc.codegen._wide import WIDE, Wide, Wides, aligned_zeros

Reals = NDArray[np.float64]
Indices = NDArray[np.int32]

_FIELD_TYPES = {
    int: types.int64,
    float: types.float64,
    Reals: types.CPointer(types.float64),
    Indices: types.CPointer(types.int32),
    Wide: WIDE,
    Wides: types.CPointer(WIDE),
}
_DTYPES = dict.fromkeys((Reals, Wide, Wides), np.dtype(np.float64)) | {Indices: np.dtype(np.int32)}
_NO_BYTES = ctypes.c_char * 0


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


class Struct:
    """Each annotation is a field: int, float, `Reals`, `Indices`, `Wide`, `Wides` or a Struct.

    Numbers start as 0. To Python, a `Wide` is an array too. What is annotated with `Any` is for
    Python alone.
    """

    _numba_type_: ClassVar[StructType]
    _layout: ClassVar[type[ctypes.Structure]]
    _hints: ClassVar[dict[str, Any]]
    _words: Any
    _address: int

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        hints = {k: h for k, h in hints.items() if k[0] != "_" and h is not Any}
        fields = {name: _FIELD_TYPES.get(hint) or hint._numba_type_ for name, hint in hints.items()}
        cls._hints = {name: _DTYPES.get(hint, hint) for name, hint in hints.items()}
        cls._numba_type_ = StructType(cls.__name__, fields)
        words = [(n, ctypes.c_double if hints[n] is float else ctypes.c_int64) for n in hints]
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": words})
        for name in (name for name, hint in hints.items() if hint in (int, float)):
            setattr(cls, name, property(operator.attrgetter(f"_words.{name}")))

    def __init__(self, **values: Any) -> None:
        words = self.__dict__["_words"] = self._layout()
        self.__dict__["_address"] = ctypes.addressof(words)
        self.set(**values)

    @classmethod
    def with_zeros(cls, length: int, /, **values: Any) -> Self:
        """Each array that is not given has so many zeros, in every lane."""
        for name, kind in cls._numba_type_.fields.items():
            if name not in values and isinstance(dtype := cls._hints[name], np.dtype):
                rows = {WIDE: 1, _FIELD_TYPES[Wides]: length}.get(kind)
                values[name] = np.zeros(length, dtype) if rows is None else aligned_zeros(rows)
        return cls(**values)

    def set(self, **values: Any) -> None:
        hints, words, kept = self._hints, self._words, self.__dict__
        for name, value in values.items():
            hint = hints[name]
            if hint is not int and hint is not float:
                # Kept here, so that it lives for as long as its address does.
                kept[name] = value
                if isinstance(value, Struct):
                    value = value._address
                else:
                    assert value.dtype == hint, name
                    value = pointer_to(value)
            setattr(words, name, value)

    def copy(self, **values: Any) -> Self:
        """With these fields changed. The other arrays are shared."""
        other = object.__new__(type(self))
        words = self._layout.from_buffer_copy(self._words)
        other.__dict__.update(self.__dict__, _words=words, _address=ctypes.addressof(words))
        other.set(**values)
        return other

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, (int, float)):
            setattr(self._words, name, value)
        else:
            self.set(**{name: value})


def addresses_of(structs: list[Any]) -> list[int]:
    """For `struct_at`. The caller keeps them alive."""
    return [each._address for each in structs]


class Snapshot:
    """Of a struct and all that it points to. Restoring it is far quicker than building them anew."""

    def __init__(self, root: Struct) -> None:
        self.structs = [root]
        arrays = []
        for struct in self.structs:
            self.structs += [each for each in vars(struct).values() if isinstance(each, Struct)]
            arrays += [each for each in vars(struct).values() if isinstance(each, np.ndarray)]
            arrays.append(np.frombuffer(struct._words, np.int64))
        views = [array.data.cast("B") for array in arrays if array.size]
        self._saved = [(view, bytes(view)) for view in views]

    def restore(self) -> None:
        """An array that was set since is no longer pointed to, and must be set again before use."""
        for view, saved in self._saved:
            view[:] = saved


def pointer_to(array: Any) -> int:
    """This refuses an array with gaps, and is far faster than `array.ctypes`."""
    return ctypes.addressof(_NO_BYTES.from_buffer(array))


extending.register_model(StructType)(extending.models.OpaqueModel)


@extending.unbox(StructType)
def _unbox(_: StructType, value: Any, boxing: Any) -> Any:
    number = boxing.pyapi.object_getattr_string(value, "_address")
    pointer = boxing.pyapi.long_as_voidptr(number)
    boxing.pyapi.decref(number)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields.get(name)


def _place(builder: ir.IRBuilder, struct: StructType, value: Any, name: str) -> Any:
    word = Lanes(builder, 1).place(value, WHOLE(list(struct.fields).index(name)))
    return builder.load(word, typ=POINTER) if struct.fields[name] == WIDE else word


@extending.lower_getattr_generic(StructType)
def _read(context: Any, builder: ir.IRBuilder, struct: StructType, value: Any, name: str) -> Any:
    kind = context.get_value_type(struct.fields[name])
    return builder.load(_place(builder, struct, value, name), typ=kind)


@extending.lower_setattr_generic(StructType)
def _write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, args[1], given, struct.fields[name])
    builder.store(value, _place(builder, struct, args[0], name))


@extending.intrinsic
def after(_: Any, array: Any, count: Any) -> Any:
    """In a kernel, what `array[count:]` is in Python."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, args: Any) -> ir.Value:
        return Lanes(builder, 1).after(args[0], args[1], context.get_data_type(array.dtype))

    return array(array, types.int64), emit


@primitive(lambda example, _: example)
def struct_at(lanes: Lanes, example: Value, address: Value) -> ir.Value:
    """In a kernel, another struct of the same class."""
    return lanes.builder.inttoptr(address.raw, example.raw.type)
