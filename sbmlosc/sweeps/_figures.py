"""The figures of a scan and of a map."""

import collections
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sbmlosc.attractors._hopf import HopfPoint
from sbmlosc.base._checks import check_choice
from sbmlosc.base._figures import COLOURS, VERDICT_COLOURS, new_figure
from sbmlosc.base._names import with_unit
from sbmlosc.report._table import Tabular
from sbmlosc.sweeps._sweep import Axis
from sbmlosc.verdict._estimates import ESTIMATORS, QUANTITIES

_STYLES = {"supercritical": "-", "subcritical": "--", "degenerate": ":"}
_SHADES = {name: VERDICT_COLOURS[name] for name in ("noise-induced", "limit-cycle", "chaotic")}
_UNITS = {"distance": " (counts)", "angular_speed": " (radians per {time})", "period": " ({time})"}


def _title(quantity: str) -> str:
    return quantity.replace("_", " ") + with_unit(_UNITS.get(quantity, ""))


def draw_map(
    table: Tabular, axes: Sequence[Axis], hopf: Sequence[HopfPoint], ax: Axes, quantity: str
) -> None:
    orders = [np.argsort(each.values) for each in axes]
    cells = table[quantity].reshape(len(orders[0]), -1)[np.ix_(*orders)].T
    edges = [each.edges for each in axes]
    if quantity == "verdict":
        colours = np.vectorize(VERDICT_COLOURS.get)(cells)
        ax.pcolormesh(*edges, to_rgba_array(colours.ravel()).reshape(*cells.shape, 4))
        keys: list[Artist] = [
            Patch(color=c, label=v) for v, c in VERDICT_COLOURS.items() if v in cells
        ]
        kinds = dict.fromkeys(each.kind for each in hopf)
        keys += [Line2D([], [], color="black", ls=_STYLES[k], label=f"{k} Hopf") for k in kinds]
        ax.legend(handles=keys)
    elif np.isfinite(cells).any():
        wide = np.nanmax(cells) > 10 * np.nanmin(cells)
        mesh = ax.pcolormesh(*edges, cells, norm="log" if wide else "linear")
        ax.figure.colorbar(mesh, ax=ax)
    for first, second in _segments(axes, hopf):
        x, y = np.array([(each.value, each.against) for each in (first, second)], float).T
        ax.plot(x, y, _STYLES[first.kind], color="black", marker="." if first is second else "")
    ax.set(
        title=_title(quantity),
        xlabel=axes[0].title,
        ylabel=axes[1].title,
        xscale="log" if axes[0].is_logarithmic else "linear",
        yscale="log" if axes[1].is_logarithmic else "linear",
        xlim=edges[0][[0, -1]],
        ylim=edges[1][[0, -1]],
    )


def _segments(
    axes: Sequence[Axis], hopf: Sequence[HopfPoint]
) -> Iterator[tuple[HopfPoint, HopfPoint]]:
    """Two points on the sides of one cell of the grid are joined. Any other stands alone."""
    grids, cells = [np.sort(each.values) for each in axes], collections.defaultdict(list)
    for each in hopf:
        places = (
            np.flatnonzero((grid[:-1] <= at + 1e-9 * abs(at)) & (at - 1e-9 * abs(at) <= grid[1:]))
            for grid, at in zip(grids, (each.value, each.against or 0.0), strict=True)
        )
        for cell in itertools.product(*places):
            cells[cell].append(each)
    joined = [(first, second) for first, second in (c for c in cells.values() if len(c) == 2)]
    yield from joined
    ends = set(itertools.chain.from_iterable(joined))
    yield from ((each, each) for each in hopf if each not in ends)


def draw_scan(scan: Tabular, axis: Axis, hopf: list[HopfPoint], ax: Axes, quantity: str) -> None:
    check_choice(quantity, QUANTITIES, "quantity")
    order = np.argsort(axis.values)
    # Over sizes, distances in counts all grow together; per unit of size they show the approach.
    relative = axis.is_size and quantity == "distance"
    unit, drawn = scan["size"][order] if relative else 1.0, [np.empty(0)]
    for each, colour in zip(ESTIMATORS, itertools.cycle(COLOURS)):
        column = f"{each.name}_{quantity}"
        values = scan[column][order] / unit
        if np.isfinite(values).any():
            errors = scan[f"{column}_error"][order] / unit if each.has_intervals else None
            points = axis.values[order], values, errors
            style = "o" if each.has_intervals else ".-"
            ax.errorbar(*points, fmt=style, color=colour, markersize=3.5, label=each.title)
            drawn.append(values[np.isfinite(values)])
    shown = np.concatenate(drawn)
    if len(shown) and shown.min() > 0 and shown.max() > 30 * shown.min():
        ax.set_yscale("log")
    ax.set_ylabel("distance / size (units of amount)" if relative else _title(quantity))
    _mark(scan, axis, hopf, ax)
    if len(shown):
        ax.legend()


def _mark(scan: Tabular, axis: Axis, hopf: list[HopfPoint], ax: Axes) -> None:
    order = np.argsort(axis.values)
    values, verdicts = axis.values[order], scan["verdict"][order]
    edges = axis.edges.clip(values[0], values[-1])
    for each in hopf:
        ax.axvline(each.value, color="black", linestyle=":", linewidth=1.2)
        edges[np.clip(np.searchsorted(values, each.value), 1, len(values) - 1)] = each.value
    starts = [0, *(1 + np.flatnonzero(verdicts[1:] != verdicts[:-1])), len(values)]
    for first, end in itertools.pairwise(starts):
        if colour := _SHADES.get(verdicts[first]):
            ax.axvspan(edges[first], edges[end], color=colour, alpha=0.16, linewidth=0)
    ax.set(xlabel=axis.title, xscale="log" if axis.is_logarithmic else "linear")
    ax.margins(x=0.02)


def scan_figure(scan: Tabular, axis: Axis, hopf: list[HopfPoint]) -> Figure:
    figure = new_figure(9, 6.4)
    stability, *others = figure.subplots(2, 2).ravel()
    order = np.argsort(axis.values)
    stability.axhline(0, color="black", linewidth=0.6)
    stability.plot(
        axis.values[order], scan["growth_rate"][order], ".-", color="black", markersize=3.5
    )
    stability.set_ylabel(with_unit("largest real part of an eigenvalue (1 / {time})"))
    _mark(scan, axis, hopf, stability)
    for ax, quantity in zip(others, ("distance", "period", "quality_factor"), strict=True):
        draw_scan(scan, axis, hopf, ax, quantity)
    keys: list[Artist] = [
        Patch(color=c, alpha=0.3, linewidth=0, label=v)
        for v, c in _SHADES.items()
        if v in scan["verdict"]
    ]
    if hopf:
        keys.append(Line2D([], [], color="black", linestyle=":", label="Hopf point"))
    figure.legend(handles=keys, loc="outside upper center", ncols=3)
    return figure
