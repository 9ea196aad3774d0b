"""Which packages a file uses, and which of its parts carry no mathematics."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

DECORATIVE_PACKAGES = frozenset({"layout", "render", "groups"})

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (.*)")
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


@dataclass
class Outline:
    """`used` maps each package to the line of its first use. Line numbers hold in `bare` too."""

    used: dict[str, int] = field(default_factory=dict)
    required: set[str] = field(default_factory=set)
    bare: str = ""


def outline(text: str) -> Outline:
    """Survey well-formed SBML, and cut out its notes, annotations and diagrams."""
    data = text.encode()
    parser = expat.ParserCreate(namespace_separator=" ")
    found = Outline()
    kept: list[bytes] = []
    path: list[str] = []
    cut_depth = cut_start = position = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal cut_depth, cut_start
        path.append(tag.rpartition(" ")[2])
        if cut_depth:
            return
        if _is_decoration(tag, path):
            cut_depth, cut_start = len(path), parser.CurrentByteIndex
            return
        for match in filter(None, map(_PACKAGE.match, (tag, *attributes))):
            if len(path) > 1 or match[2] != "required":
                found.used.setdefault(match[1], parser.CurrentLineNumber)
            elif attributes[match[0]].strip() in ("true", "1"):
                found.required.add(match[1])
        if "/symbols/distrib/" in attributes.get("definitionURL", ""):
            found.used.setdefault("distrib", parser.CurrentLineNumber)

    def end(_: str) -> None:
        nonlocal cut_depth, position
        if len(path) == cut_depth:
            kept.append(data[position:cut_start])
            opening = _START_TAG.match(data, cut_start)
            if opening and opening[0].endswith(b"/>"):
                position = opening.end()
            else:
                position = data.index(b">", parser.CurrentByteIndex) + 1
            kept.append(b"\n" * data.count(b"\n", cut_start, position))
            cut_depth = 0
        path.pop()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.Parse(data, True)
    found.bare = b"".join([*kept, data[position:]]).decode()
    return found


def _is_decoration(tag: str, path: list[str]) -> bool:
    if path[-1] == "annotation":
        # On a function, an annotation can say that it stands for rateOf or a random draw.
        return path[-2] != "functionDefinition"
    package = _PACKAGE.match(tag)
    return path[-1] == "notes" or (package is not None and package[1] in DECORATIVE_PACKAGES)
