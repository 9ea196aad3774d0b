"""The figures of entrainment: the tongues, and a column against the period."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sbmlosc.base._checks import check_choice
from sbmlosc.base._figures import BLUE, GREY, RED, SKY, label
from sbmlosc.base._names import with_unit
from sbmlosc.driven._tongue import Band
from sbmlosc.report._table import Tabular

_PERIOD = "period of the drive ({time})"
_LABELS = {
    "phase": "peak of the marker (periods of the drive)",
    "amplitude": "amplitude of the marker at that period",
    "in_step": "share of the variance in step",
    "slips": "slips in each period",
}


def draw_tongues(table: Tabular, bands: Mapping[float, list[Band]], name: str, ax: Axes) -> None:
    strengths = sorted(bands)
    # The widest band is shaded. The others are too few to be joined up.
    ranked = [sorted(bands[each], key=lambda band: band[0] / band[1]) for each in strengths]
    ends = np.reshape([[*each, (np.nan, np.nan)][0] for each in ranked], (-1, 2))
    ax.fill_betweenx(strengths, *ends.T, color=SKY, alpha=0.5, linewidth=0, label="1:1")
    for strength, each in zip(strengths, ranked, strict=True):
        for band in each[1:]:
            ax.plot(band, [strength] * 2, color=SKY, alpha=0.5, linewidth=5)
    for row in table.rows:
        colour = {None: GREY, "1:1": BLUE}.get(row.locking, RED)
        place = row.period, row.strength
        ax.plot(*place, "o" if row.locking else ".", color=colour, markersize=4)
        if colour == RED:
            ax.annotate(
                row.locking, place, (0, -11), textcoords="offset points", ha="center", size=8
            )
    ax.set(xlabel=with_unit(_PERIOD), ylabel="strength", title=f"Drive on {label(name)}")
    ax.legend(loc="lower right")


def draw_column(table: Tabular, quantity: str, ax: Axes) -> None:
    check_choice(quantity, _LABELS, "quantity")
    strengths, order = np.unique(table["strength"]), np.argsort(table["period"])
    for k, strength in enumerate(strengths):
        rows, error = order[table["strength"][order] == strength], f"{quantity}_error"
        ax.errorbar(
            table["period"][rows],
            table[quantity][rows],
            table[error][rows] if error in table.columns else None,
            fmt="o" if quantity == "phase" else ".-",
            markersize=4,
            color=colormaps["viridis"](0.85 * k / max(len(strengths) - 1, 1)),
            label=f"{strength:.3g}" if k % (1 + len(strengths) // 5) == 0 else None,
        )
    ax.set(xlabel=with_unit(_PERIOD), ylabel=_LABELS[quantity])
    if table.rows:
        ax.legend(title="strength")
