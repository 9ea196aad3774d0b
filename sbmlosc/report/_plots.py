"""Which drawing belongs to which result."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from sbmlosc.report._style import styled

DRAWINGS: dict[type, Callable[..., None]] = {}


def plot(result: Any, ax: Axes | None, **options: Any) -> Axes:
    draw = next(DRAWINGS[kind] for kind in type(result).__mro__ if kind in DRAWINGS)
    with styled():
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw(result, ax, **options)
    return ax
