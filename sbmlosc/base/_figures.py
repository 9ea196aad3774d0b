"""The look that all figures share, and how they reach a file.

matplotlib is imported only once something is drawn.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sbmlosc.base._errors import UsageError
from sbmlosc.base._names import with_name, with_unit
from sbmlosc.base._storage import write_together

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    # So that annotations can name them without importing matplotlib.
    Axes = Figure = object

# Okabe and Ito's colours, which stay apart for colour-blind readers and in grey.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
VERDICT_COLOURS = {
    "limit-cycle": SKY,
    "noise-induced": ORANGE,
    "forced": GREEN,
    "neutral": PURPLE,
    "chaotic": RED,
    "none": "#E8E8E8",
    "undecided": GREY,
}
SIZE_LABEL = "size (individuals per unit of amount)"
FORMATS = (".png", ".svg", ".pdf")

_SETTINGS = {
    "font.size": 10,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10.5,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        yield


def new_figure(width: float = 6.4, height: float = 4.4) -> Figure:
    """A figure that pyplot does not know of, so it needs no screen and is freed like any object."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def label(name: str, longest: int = 32) -> str:
    """A name that fits and stays text: matplotlib reads $ as maths, and hides a leading _."""
    key, name = name, " ".join(with_name(name).split())
    if len(name) > longest and name.endswith(tail := f" ({key})"):
        # The name alone if it fits, or else enough of it beside the id.
        head, room = name.removesuffix(tail), max(longest - len(tail) - 1, 8)
        name = head if len(head) <= longest else f"{head[:room]}…{tail}"
    name = name if len(name) <= longest else f"{name[: longest - 1]}…"
    name = name.replace("$", r"\$")
    return f" {name}" if name.startswith("_") else name


def legend_above(ax: Axes, columns: int) -> None:
    # Large counts have their power of ten printed at the top of the axis.
    scaled = ax.get_yscale() == "linear" and max(map(abs, ax.get_ylim())) >= 1e6
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1.045 if scaled else 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def chosen(ids: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    return [ids] if isinstance(ids, str) else list(ids or known[: len(COLOURS)])


def titled(ax: Axes, title: str, size: float, x: str, y: str) -> None:
    ax.set(
        title=f"{title}, size {size:g}",
        xlabel=with_unit(x.replace("time", "time ({time})")),
        ylabel=y,
    )


def time_label(unit: str | None) -> str:
    return f"time ({unit or 'time unit'})"


def label_spectrum(ax: Axes) -> None:
    ax.set_xlabel(with_unit("frequency (cycles per {time})"))
    ax.set_ylabel(with_unit("power (counts² × {time})"))
    if ax.lines:
        ax.legend()


def explain(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def draw_bars(ax: Axes, values: np.ndarray, chances: np.ndarray, colour: str, name: str) -> float:
    """Draw the bulk of a law, and return the spacing of its values."""
    import numpy as np

    spacing = float(np.diff(values).min()) if len(values) > 1 else 1.0
    bulk = chances > 1e-4 * chances.max()
    values, chances = values[bulk], chances[bulk]
    edges = np.stack([values - spacing / 2, values + spacing / 2], axis=1).ravel()
    heights = np.stack([chances, np.zeros_like(chances)], axis=1).ravel()[:-1]
    ax.stairs(
        heights, np.maximum.accumulate(edges), fill=True, color=colour, alpha=0.55, label=name
    )
    return spacing


def draw_bands(
    ax: Axes,
    times: np.ndarray,
    curves: Sequence[tuple[str, np.ndarray, np.ndarray | None]],
    size: float,
) -> None:
    """Each curve is a name, its means, and its variances if it has any."""
    for (name, mean, variance), colour in zip(curves, itertools.cycle(COLOURS)):
        ax.plot(times, mean, color=colour, marker="o" if len(mean) < 5 else None, label=label(name))
        if variance is not None:
            low, high = mean - variance**0.5, mean + variance**0.5
            ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    spread = any(variance is not None for *_, variance in curves)
    titled(ax, "Mean ± standard deviation" if spread else "Mean field", size, "time", "count")
    ax.legend()


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"A figure's name must end in {', '.join(FORMATS)}; got {path.name!r}.")


def as_bytes(figure: Figure, suffix: str = ".png") -> bytes:
    content = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure.savefig(content, format=suffix[1:].lower(), dpi=200)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    check_format(path)
    write_together(path.parent, {path.name: as_bytes(figure, path.suffix)})


Frame = Sequence[Sequence[float]]


def finish_plane(
    ax: Axes,
    pair: Sequence[str],
    reference: Sequence[float],
    window: Frame | None = None,
    units: Sequence[float | None] = (None, None),
) -> None:
    """What is no population has a unit: the length on its axis of 1 in the file's units."""
    from matplotlib import ticker

    ax.plot(
        *reference,
        "+",
        color="black",
        markersize=10,
        markeredgewidth=1.5,
        label="reference",
        zorder=6,
    )
    if window is not None:
        ax.set(xlim=window[0], ylim=window[1])
    for axis, name, unit in zip((ax.xaxis, ax.yaxis), pair, units, strict=True):
        axis.set_label_text(f"{label(name)} (counts)" if unit is None else label(name))
        if unit is not None:
            low, high = (end / unit for end in axis.get_view_interval())
            values = [x for x in ticker.MaxNLocator(6).tick_values(low, high) if low <= x <= high]
            axis.set_ticks(
                [unit * x for x in values], [f"{x:.6g}".replace("-", "−") for x in values]
            )
    legend_above(ax, 4)
