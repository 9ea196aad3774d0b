"""Libraries that only some features need."""

import importlib
from types import ModuleType

from sbmlosc.base._errors import UsageError


def require(name: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise UsageError(
            f"This needs {name}. Install it with: pip install '{package or name}'"
        ) from None
