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
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

from sbmlosc._storage import cache_folder, write_atomically
from sbmlosc._version import __version__

MAX_BYTES = 256 * 2**20
_DIGEST_BYTES = 32


@functools.cache
def source_digest(*modules: str) -> str:
    root = Path(__file__).parents[2]
    files = (root.joinpath(*name.split(".")).with_suffix(".py") for name in sorted(modules))
    return hashlib.sha256(
        b"".join(file.read_bytes() for file in files if file.exists())
    ).hexdigest()


class DiskCache(caching.NullCache):
    """Takes the place of numba's cache, which needs a source file and trusts what it reads."""

    def __init__(self, source: Callable[[], str]) -> None:
        self._source = source

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (__version__, numba.__version__, llvmlite.__version__, sys.version)
        options = (str(numba.config.OPT), numba.config.BOUNDSCHECK)
        key = repr((self._source(), str(signature), versions, options, codegen.magic_tuple()))
        return cache_folder() / "code" / hashlib.sha256(key.encode()).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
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
        path = self._path(signature, result.codegen)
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
