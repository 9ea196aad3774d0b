"""The look that all figures share, and how they reach a file."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbmlosc._errors import UsageError
from sbmlosc._storage import write_together

# Okabe and Ito's colours, which stay apart for colour-blind readers and in grey.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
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
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        yield


def new_figure(width: float = 6.4, height: float = 4.4) -> Figure:
    """A figure that pyplot does not know of, so it needs no screen and is freed like any object."""
    return Figure(figsize=(width, height), layout="constrained")


def label(name: str, longest: int = 32) -> str:
    """A name that fits and stays text: matplotlib reads $ as maths, and hides a leading _."""
    name = " ".join(name.split())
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
