"""The disk cache of compiled code.

An entry is one file, written atomically and checked against a digest when read. Anything that goes
wrong with the cache costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import caching, compiler, serialize

from sbmlosc.base._storage import cache_folder, write_atomically

MAX_BYTES = 256 * 2**20
_DIGEST_BYTES = 32


def source_digest(root: Path = Path(__file__).parents[1]) -> str | None:
    """Of every source file in the package, so that no change or move can leave old code in use.

    None if the source cannot be read, and nothing is cached then.
    """
    digest = hashlib.sha256()
    try:
        for file in sorted({root / "__init__.py", *root.rglob("*.py")}):
            digest.update(os.fsencode(file.relative_to(root)) + b"\0" + file.read_bytes() + b"\0")
    except OSError:
        return None
    return digest.hexdigest()


_SOURCE = source_digest()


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


def keep_on_disk(function: Any, name: str) -> bool:
    """Cache a numba function. False if this numba lacks the private attributes which that needs."""
    result = getattr(compiler, "CompileResult", None)
    if not (
        hasattr(function, "_cache") and hasattr(result, "_rebuild") and hasattr(result, "_reduce")
    ):
        return False
    function._cache = DiskCache(name)
    return True


class DiskCache(caching.NullCache):
    """Takes the place of numba's cache, which needs a source file and trusts what it reads."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any) -> Path:
        versions = (_SOURCE, numba.__version__, llvmlite.__version__, sys.version)
        options = (str(numba.config.OPT), numba.config.BOUNDSCHECK)
        key = repr((self._name, str(signature), versions, options, processor()))
        return cache_folder() / "code" / hashlib.sha256(key.encode()).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Files edited while this process runs may no longer be what it has compiled.
        if _SOURCE is None or source_digest() != _SOURCE:
            return
        path = self._path(signature)
        payload = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            write_atomically(path, hashlib.sha256(payload).digest() + payload)
            _trim(path.parent)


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
