"""What the moment equations need to know about a rate: its degree, and whether it guards itself."""

import math
from collections.abc import Sequence

from sbmlosc.codegen._graph import MOVING, Node, in_order
from sbmlosc.codegen._process import Process
from sbmlosc.stochastic._siphons import vanishing


def degrees(nodes: Sequence[Node]) -> list[float]:
    """Each node's degree as a polynomial in the moving variables; inf if it is none."""
    found: dict[Node, float] = {}
    for node in in_order(nodes, lambda node: node.depends & MOVING):
        inner = [found[arg] for arg in node.args] if node.depends & MOVING else []
        if not inner:
            found[node] = 1 if node.depends & MOVING else 0
        elif node.op in ("add", "sub", "neg") or (node.op == "select" and not inner[0]):
            found[node] = max(inner)
        elif node.op == "mul" or (node.op == "div" and not inner[1]):
            found[node] = sum(inner)
        else:
            found[node] = math.inf
    return [found[node] for node in nodes]


def needing_guards(process: Process) -> list[str]:
    """The reactions whose law, as written, could fire with too little of what it uses up."""
    jumps, names = process.jumps, []
    for column, rate in enumerate(process.propensities.unguarded):
        entries = slice(jumps.indptr[column], jumps.indptr[column + 1])
        for row, step in zip(jumps.indices[entries], jumps.data[entries], strict=True):
            short = range(min(math.ceil(-step), 8))
            if not all(vanishing(process.system, [rate], {row: count})[0] for count in short):
                names.append(process.channels[column].reaction)
    return list(dict.fromkeys(names))
