"""Compiled code on disk: the user's cache, and the kernels that ship with the package.

An entry is one file, named by all that its code depends on, and checked when it is read. Whatever
is missing, damaged or does not fit is compiled. No other file imports numba's private modules.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, compiler, serialize
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock as global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.typeconv import Conversion as Conversion
from numba.core.typing.templates import AttributeTemplate as AttributeTemplate
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros

from sbmlosc.base._storage import cache_folder, write_atomically

MAX_BYTES = 256 * 2**20
# Written by scripts/ship_kernels.py, for any processor of the level x86-64-v3.
SHIPPED = Path(__file__).with_name("shipped")
SHIPPED_FEATURES = ("+avx", "+avx2", "+bmi", "+bmi2", "+f16c", "+fma", "+lzcnt", "+movbe")
_PACKAGE = "sbmlosc."
# Kernels work in arrays that they are handed. Without numba's runtime there is no reference
# counting, which would otherwise cost more than a reaction event.
C_OPTIONS = {"error_model": "numpy", "_nrt": False}


@functools.cache
def processor() -> tuple[str, str, str]:
    """The platform, the processor and the features that numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
        if features and not numba.config.ENABLE_AVX:
            features = features.replace("+avx", "-avx")
    return binding.get_process_triple(), name or binding.get_host_cpu_name(), features or ""


def _described(item: Any, seen: set[object]) -> Iterator[str]:
    """A value, type or function, with all that it reaches in the package. No path or line is in it."""
    if isinstance(item, dict):
        parts = [*item, *item.values()]
    elif isinstance(item, tuple | list):
        parts = list(item)
    elif isinstance(item, set | frozenset):
        parts = sorted(item, key=repr)
    elif isinstance(item, np.ndarray):
        parts = [item.dtype, item.shape, item.tobytes()]
    # isinstance would ask each of numba's hundreds of abstract classes.
    elif numba.types.Type in type(item).__mro__:
        parts = [str(item), getattr(item, "fields", ()), getattr(item, "types", ())]
        # numba calls the code behind the package's own types, though no kernel names it.
        if (home := type(item).__module__).startswith(_PACKAGE) and home not in seen:
            seen.add(home)
            defined = vars(sys.modules[home]).values()
            parts += [each for each in defined if getattr(each, "__module__", None) == home]
    elif isinstance(item, CodeType):
        parts = [item.co_code, item.co_argcount, item.co_names, item.co_consts]
    elif isinstance(item, property):
        parts = [item.fget]
    elif hasattr(item, "__wrapped__"):
        parts = [item.__wrapped__, getattr(item, "targetoptions", None)]
    elif isinstance(item, FunctionType | type):
        parts = [item.__module__, item.__qualname__]
        if item.__module__.startswith(_PACKAGE) and id(item) not in seen:
            seen.add(id(item))
            parts += _reached(item) if isinstance(item, FunctionType) else [_members(item)]
    else:
        yield repr(item)
        return
    yield f"{type(item).__name__} of {len(parts)}"
    for part in parts:
        yield from _described(part, seen)


def _members(kind: type) -> dict[str, Any]:
    """Without what Python itself keeps there."""
    return {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    }


def _reached(function: FunctionType) -> list[Any]:
    """Its code, and each global that it may read. Of a module, only the attributes that it names."""
    codes, spaces = [function.__code__], [function.__globals__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    names = dict.fromkeys(name for code in codes for name in code.co_names)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    found: list[Any] = [codes[0], function.__defaults__, function.__kwdefaults__, cells]
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                found.append(value)
            elif not value.__name__.startswith(_PACKAGE):
                found.append(value.__name__)
            elif not any(vars(value) is each for each in spaces):
                spaces.append(vars(value))
    return found


def fingerprint(*items: Any) -> str:
    return hashlib.sha256("\n".join(_described(items, set())).encode()).hexdigest()[:32]


@functools.cache
def _toolchain() -> str:
    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
    options = (str(numba.config.OPT), numba.config.BOUNDSCHECK)
    return fingerprint(versions, options, processor()[0])


def keep_on_disk(compiled: Any, source: Any) -> bool:
    """Cache a numba function, which `source` defines: a kernel, or the text of generated code.

    False if this numba lacks the private attributes which that needs.
    """
    result = getattr(compiler, "CompileResult", None)
    if not (
        hasattr(compiled, "_cache") and hasattr(result, "_rebuild") and hasattr(result, "_reduce")
    ):
        return False
    compiled._cache = DiskCache(source)
    return True


def c_function(function: Any, arguments: tuple[Any, ...], source: Any) -> CFunc:
    """Compiled or loaded. It returns a whole number."""
    compiled = CFunc(function, (arguments, numba.int64), locals={}, options=C_OPTIONS)
    keep_on_disk(compiled, source)
    compiled.compile()
    return compiled


class DiskCache(caching.NullCache):
    """Takes the place of numba's cache, which knows only one source file and trusts what it reads."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def _name(self, signature: Any) -> str:
        key = fingerprint(_toolchain(), self.source, getattr(signature, "args", signature))
        return f"{getattr(self.source, '__name__', 'generated').strip('_')}-{key}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature)
        if entry := _read(cached := _in_cache(name)):
            with contextlib.suppress(OSError):
                os.utime(cached)
        elif {*SHIPPED_FEATURES} <= {*processor()[2].split(",")}:
            entry = _read(SHIPPED / name)
        if not entry:
            if not isinstance(self.source, str):
                _announce_compiling()
            return None
        # All that loading needs of `context.refresh`, which takes half a second.
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *entry)

    def save_overload(self, signature: Any, result: Any) -> None:
        # The only text is numba's listing of the source, which nothing reads.
        entry = ["" if isinstance(each, str) else each for each in result._reduce()]
        path = _in_cache(self._name(signature))
        with contextlib.suppress(OSError):
            write_atomically(path, zlib.compress(serialize.dumps(entry)))
            _trim(path.parent)


def _in_cache(name: str) -> Path:
    return cache_folder() / "code" / f"{name}-{fingerprint(processor())[:8]}"


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("sbmlosc").warning(
        "Compiling a solver, which can take half a minute. It is kept for later, in %s.",
        cache_folder(),
    )


def _read(path: Path) -> Any:
    """None unless the file is there, whole by its checksum, and names only modules that exist."""
    try:
        return pickle.loads(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error, ImportError, AttributeError):
        return None


def _trim(folder: Path) -> None:
    """Drop the entries unused for longest, and with them what killed writers left behind."""
    entries = []
    for entry in os.scandir(folder):
        with contextlib.suppress(OSError):
            status = entry.stat()
            entries.append((status.st_mtime, status.st_size, entry.path))
    excess = sum(size for _, size, _ in entries) - MAX_BYTES
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        Path(path).unlink(missing_ok=True)
        excess -= size
