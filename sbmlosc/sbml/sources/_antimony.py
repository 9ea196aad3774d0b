"""Antimony text as SBML, through the library of that name, which some platforms lack."""

import re
import threading

from sbmlosc.base._checks import require
from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.base._processes import Processes

_COMMENT = re.compile(r"/\*.*?\*/|(?://|#)[^\n]*", re.DOTALL)
_STATEMENT = re.compile(
    r"[-=]>[^;\n]*;|\w'\s*=|^\s*(?:model|module)\s+\*?\w+\s*(?:\(|$)", re.MULTILINE
)
# The library keeps what it has read in global state.
_lock = threading.Lock()


def is_antimony(text: str, name: str = "") -> bool:
    if text.lstrip().startswith("<"):
        return False
    return name.lower().endswith((".ant", ".antimony")) or _STATEMENT.search(text) is not None


def as_sbml(text: str, name: str) -> str:
    if re.search(r"(?:^|;)\s*import\b", _COMMENT.sub("", text), re.MULTILINE):
        raise UnsupportedError(f"{name} imports another file. Paste that file's text into it.")
    antimony = require("antimony")
    with _lock:
        if antimony.getNumFiles():
            # The host program, as one that uses Tellurium, has models there, which must stay as they are.
            with Processes(1) as apart:
                return apart.submit(as_sbml, text, name).result()
        try:
            if antimony.loadAntimonyString(text) < 0:
                problem = " ".join(antimony.getLastError().split())
                raise ReadError(f"{name} is not valid Antimony. {problem}")
            sbml = antimony.getSBMLString(antimony.getMainModuleName())
        finally:
            antimony.clearPreviousLoads()
    if not sbml:
        raise ReadError(f"{name} is Antimony that cannot be written as SBML.")
    return str(sbml).replace(' id="__main"', ' id="model"', 1)
