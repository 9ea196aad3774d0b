"""The drift of the squared distance, as isolines or as a curve."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._figures import RED, Frame, finish_plane, label
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.polar._plane import Plane
from sbmlosc.polar._plane_plots import default_window, draw_paths
from sbmlosc.polar._polar_ode import PolarSolution

_GRID = 241
_LEVELS = 6

# The drift, with the variables at some positions on a grid of counts.
Slice = Callable[[dict[int, np.ndarray]], np.ndarray]


def _levels(largest: float) -> np.ndarray:
    """Steps of 1, 2, 5 up to the largest value, since the drift is far smaller near 0 than at the edges."""
    if not largest > 0:
        return np.empty(0)
    steps = np.outer(10.0 ** np.arange(-3, 2), [1, 2, 5]).ravel() * 10 ** math.floor(
        math.log10(largest)
    )
    return steps[: np.searchsorted(steps, largest) + 1][-_LEVELS:]


def _tick(value: float, _: object) -> str:
    digit, _, power = f"{value:.0e}".partition("e")
    text = f"{value:g}" if abs(int(power)) < 4 else f"${digit}\\times10^{{{int(power)}}}$"
    return text if "$" in text else text.replace("-", "−")


def draw_isolines(
    drift: Slice,
    dynamics: Dynamics,
    plane: Plane,
    polar: PolarSolution | None,
    ax: Axes,
    window: Frame | None = None,
) -> None:
    limits = (
        default_window(dynamics, plane, polar, close=True).tolist() if window is None else window
    )
    x, y = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in limits))
    values = np.ma.masked_invalid(drift(dict(zip(plane.positions, (x, y), strict=True))))
    if not values.count() or not np.abs(values).max() > 0:
        raise UnsupportedError(
            "The drift is zero or undefined all over this window, so it has no isolines."
        )
    # Each sign has its own scale, so that a small positive patch shows amid large negative values.
    inwards, outwards = _levels(-values.min()), _levels(values.max())
    levels = np.concatenate([-inwards[::-1], [0], outwards])
    shades = [*np.linspace(0.14, 0.44, len(inwards)), *np.linspace(0.56, 0.86, len(outwards))]
    filled = ax.contourf(x, y, values, levels, colors=colormaps["RdBu_r"](shades))
    ax.contour(x, y, values, levels, colors="white", linewidths=0.4, linestyles="solid")
    if values.min() < 0 < values.max():
        ax.contour(x, y, values, [0], colors="black", linewidths=1.6, linestyles="dashed", zorder=5)
        ax.plot([], [], "--", color="black", label="zero drift")
    bar = ax.figure.colorbar(filled, ax=ax, ticks=levels, format=FuncFormatter(_tick))
    bar.set_label(
        "drift of the squared distance (counts² / time)"
        + "\nother species at the reference"
        * (dynamics.dimension - len(reduction_of(plane.system).loose) > 2)
    )
    draw_paths(ax, dynamics, plane, polar, ("#222222", "#007A55"))
    finish_plane(ax, plane.pair, plane.counts.tolist(), limits, plane.units)


def draw_curve(drift: Slice, dynamics: Dynamics, name: str, centre: float, ax: Axes) -> None:
    position = dynamics.system.network.index[name]
    reach = 3 * dynamics.spread[position] + 2
    counts = np.linspace(max(centre - reach, 0), centre + reach, _GRID)
    ax.axhline(0, color="black", linestyle="--", linewidth=1)
    ax.plot(counts, drift({position: counts}), color=RED)
    ax.set(
        xlabel=f"{label(name)} (counts)", ylabel="drift of the squared distance (counts² / time)"
    )
