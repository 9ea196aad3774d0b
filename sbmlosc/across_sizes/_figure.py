"""The rhythm against the size."""

import itertools
from collections.abc import Sequence

import numpy as np

from sbmlosc.base._checks import check_choice
from sbmlosc.base._figures import (
    BLUE,
    GREEN,
    GREY,
    RED,
    SIZE_LABEL,
    VERDICT_COLOURS,
    Axes,
    Figure,
    new_figure,
)
from sbmlosc.base._names import with_unit
from sbmlosc.base._result import Record

_LABELS = {
    "quality_factor": "quality factor",
    "period": "period ({time})",
    "relative_amplitude": "amplitude / mean",
    "lifetime": "lifetime (cycles)",
}
_MARKS = {"runs": ("o", "black"), "master equation": ("s", GREEN), "theory": ("D", BLUE)}
_SHADES = {"drowned": (GREY, "//"), "dies out": (RED, "//"), "unknown": (GREY, "..")}


def draw_sizes(rows: Sequence[Record], own: float, ax: Axes, quantity: str) -> None:
    check_choice(quantity, _LABELS, "quantity")
    sizes, values, errors = (
        np.array([row.get(key) for row in rows], dtype=float)
        for key in ("size", quantity, f"{quantity}_error")
    )
    _shade(rows, sizes, ax)
    ax.plot(sizes, values, color="black", linewidth=0.6)
    for basis, (marker, colour) in _MARKS.items():
        shown = np.isfinite(values) & [row.basis == basis for row in rows]
        if shown.any():
            points = sizes[shown], values[shown], errors[shown]
            ax.errorbar(*points, fmt=marker, color=colour, markersize=4, label=basis)
    ax.axvline(own, color="black", linestyle=":", label="the model's size")
    ax.set(xscale="log", xlabel=SIZE_LABEL, ylabel=with_unit(_LABELS[quantity]))
    known = values[np.isfinite(values)]
    if not len(known):
        ax.set_yticks([])
    elif known.max() > 10 * known.min():
        ax.set_yscale("log")
    elif quantity != "period":
        ax.set_ylim(bottom=0)
    ax.margins(x=0)
    ax.legend()


def _shade(rows: Sequence[Record], sizes: np.ndarray, ax: Axes) -> None:
    """By verdict where there is a rhythm, and otherwise by what became of it."""
    edges = [sizes[0] / 1.5, *np.sqrt(sizes[1:] * sizes[:-1]), sizes[-1] * 1.5]
    names = [row.state if row.state in _SHADES else row.verdict for row in rows]
    for name, group in itertools.groupby(range(len(rows)), names.__getitem__):
        at = list(group)
        colour, hatch = _SHADES.get(name) or (VERDICT_COLOURS[name], None)
        ax.axvspan(
            edges[at[0]],
            edges[at[-1] + 1],
            color=colour,
            alpha=0.6 if name == "none" else 0.2,
            hatch=hatch,
            linewidth=0,
            label=name if names.index(name) == at[0] else None,
        )


def sizes_figure(rows: Sequence[Record], own: float) -> Figure:
    shown = [name for name in _LABELS if name != "lifetime" or any(row.lifetime for row in rows)]
    figure = new_figure(3.6 * len(shown), 3.6)
    for ax, quantity in zip(figure.subplots(1, len(shown)), shown, strict=True):
        draw_sizes(rows, own, ax, quantity)
        ax.legend().remove()
    keys = {
        name: key
        for ax in figure.axes
        for key, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend([*keys.values()], [*keys], loc="outside upper center", ncols=len(keys))
    return figure
