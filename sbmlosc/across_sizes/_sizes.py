"""The answer across sizes as users see it, and its figure."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlosc.across_sizes._size_scan import SizeScan
from sbmlosc.across_sizes._wording import outcome, size_table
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
from sbmlosc.base._notes import merged
from sbmlosc.base._result import Record, text_table
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.report._table import Tabular
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._judge import Effort, judge

_LABELS = {
    "quality_factor": "quality factor",
    "period": "period ({time})",
    "relative_amplitude": "amplitude / mean",
    "lifetime": "lifetime (cycles)",
}
_MARKS = {"runs": ("o", "black"), "master equation": ("s", GREEN), "theory": ("D", BLUE)}
_SHADES = {"drowned": (GREY, "//"), "dies out": (RED, "//"), "unknown": (GREY, "..")}


class Sizes(Tabular):
    """The rhythm from a few individuals up to the ODE's limit, from `sizes`. `[column]` gives an array.

    Attributes
    ----------
    rows : list of dict
        One for each size, rising. A row has the `size`, `verdict`, `period`, `quality_factor`,
        their `_error`s and their `basis`; the `relative_amplitude` of the most prominent `species`;
        and the `lifetime` in cycles, where runs die. Its `state` is "rhythm", "drowned", "dies out"
        or "no rhythm"; or "unknown" where theory is unsure and no runs could check it. The keys can
        also be read as attributes.
    columns : tuple of str
        The keys of the rows.
    size : float
        The model's own size.
    verdict : str
        The verdict there.
    holds : tuple
        The least and the greatest size at which that verdict was confirmed. None means no bound.
    most_regular : float or None
        The size with the highest Q, if larger ones are clearly less regular.
    evidence : str
        All that in words.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws one column against the size. Its option `quantity` is "quality_factor" (the
    default), "period", "relative_amplitude" or "lifetime".

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.sizes("birth-death", seed=1).holds
    (None, None)
    """

    _stem = "sizes"

    def __init__(self, system: System, request: Request, theory_only: bool) -> None:
        with metered(request.budget) as meter:
            scan = SizeScan(judge(system, request, Effort.THEORY), meter, theory_only=theory_only)
            scan.fill()
        self._system, self._found = system, outcome(scan)
        super().__init__(self._found.rows, ["size"])
        self.size, self.verdict = scan.size, scan.rows[scan.size].verdict
        self.holds: tuple[float | None, float | None] = tuple(self._found.holds)
        self.most_regular, self.evidence = self._found.most_regular, self._found.evidence
        self.seed, self.notes = request.seed, merged(scan.assumptions, scan.notes)

    def _content(self) -> dict[str, Any]:
        return self._headed("notes", "seed", size=self.size, verdict=self.verdict, **self._found)

    def _figure(self) -> Figure:
        dies = any(row.lifetime for row in self.rows)
        shown = [name for name in _LABELS if name != "lifetime" or dies]
        figure = new_figure(3.6 * len(shown), 3.6)
        keys: dict[str, Any] = {}
        for ax, quantity in zip(figure.subplots(1, len(shown)), shown, strict=True):
            self._draw(ax, quantity)
            ax.legend().remove()
            handles, names = ax.get_legend_handles_labels()
            keys |= dict(zip(names, handles, strict=True))
        figure.legend([*keys.values()], [*keys], loc="outside upper center", ncols=len(keys))
        return figure

    def _draw(self, ax: Axes, quantity: str = "quality_factor") -> None:
        draw_sizes(self.rows, self.size, ax, quantity)

    def _summary(self) -> str:
        head = f"{self._system.network.name}: {self.verdict} at its size of {self.size:g}"
        return f"{head}\n{textwrap.fill(self.evidence, 96)}\n\n{text_table(size_table(self.rows))}"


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
