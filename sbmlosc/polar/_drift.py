"""The drift of the squared distance from a point: equation (9) of Júlvez (2015)."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from sbmlosc.attractors._points import named_state, no_fixed_point, state_with
from sbmlosc.base._checks import check_choice
from sbmlosc.base._errors import Error, UnsupportedError, UsageError
from sbmlosc.base._figures import RED, Axes, Frame, finish_plane, label
from sbmlosc.base._names import with_unit
from sbmlosc.base._result import Plottable, text_table
from sbmlosc.codegen._graph import evaluate
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._functions import number
from sbmlosc.model._network import SIZE, refuse_memory
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.polar._plane_plots import default_window, draw_paths
from sbmlosc.polar._polar_ode import PolarSolution, solve_in
from sbmlosc.symbolic._generator import Symbolic

_GRID = 241
_LEVELS = 6
_DRIFT_LABEL = "drift of the squared distance (counts² / {time})"


class Drift(Plottable):
    """The mean speed of the squared distance from a point, from `drift`.

    It is in counts² per unit of time, and leaves out species that only accumulate. In
    `deterministic`, `noise` and `total`, each id stands for its count. Where the total is positive,
    the process moves away from the point on average.

    Attributes
    ----------
    reference : dict of str to float
        The point, in counts.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws contours of the drift, or a curve if there is one species. Its option `pair` names
    the two species, and `window` is ((left, right), (bottom, top)) in counts.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.drift("brusselator").reference["X"])
    100
    """

    def __init__(self, dynamics: Dynamics, state: np.ndarray) -> None:
        self._dynamics, self._system, self._state = dynamics, dynamics.system, state
        system, network = self._system, self._system.network
        process, loose = process_of(system), reduction_of(system).loose
        kept = [index for index in range(dynamics.dimension) if index not in loose]
        counts = state * system.omega
        self.reference = {network.moving[i].id: float(counts[i]) for i in kept}
        offsets = {i: SIZE * network.moving[i].stored - number(counts[i]) for i in kept}
        pull = 2 * SIZE * sympy.Add(*(offsets[i] * network.derivatives[i] for i in kept))
        jumps = zip(process.jumps[kept].power(2).sum(axis=0), process.channels, strict=True)
        noise = SIZE * sympy.Add(*(number(square) * each.rate for square, each in jumps))
        self._terms = {"deterministic": pull, "noise": noise, "total": pull + noise}
        self.notes = process.notes

    @cached_property
    def deterministic(self) -> Expr:
        """The term that the ODE alone would give, as a sympy expression."""
        return Symbolic(self._system).write([self._terms["deterministic"]])[0]

    @cached_property
    def noise(self) -> Expr:
        """The term that the jumps add, as a sympy expression."""
        return Symbolic(self._system).write([self._terms["noise"]])[0]

    @property
    def total(self) -> Expr:
        """The sum of the deterministic and noise terms, as a sympy expression."""
        return self.deterministic + self.noise

    def at(self, values: Mapping[str, ArrayLike], *, term: str = "total") -> Any:
        """Evaluate the drift at a state, or on a grid of states.

        Parameters
        ----------
        values : dict of str to float or array_like
            Values by id, in the file's units. Arrays are broadcast together. Other species stay at
            the reference.
        term : {"total", "deterministic", "noise"}, default "total"
            The part of the drift to evaluate.

        Returns
        -------
        float or numpy.ndarray
            The drift, in counts² per unit of time.

        Examples
        --------
        >>> sbmlosc.drift("birth-death").at({"X": [0, 10, 20]}).round().tolist()
        [-190.0, 20.0, -170.0]
        """
        check_choice(term, self._terms, "term")
        try:
            state = state_with(self._system, self._state, values)
        except UsageError:
            raise
        except (ValueError, TypeError, AttributeError):
            raise UsageError(
                "at takes a dict of ids and numbers, or arrays that broadcast."
            ) from None
        return self._system.evaluate([self._terms[term]], 0.0, state)[0][()]

    def _on_slice(self, counts: Mapping[int, np.ndarray]) -> np.ndarray:
        """The total, with the variables at these positions on a grid. The others stay scalars."""
        system = self._system
        state = [counts[i] / system.omega if i in counts else x for i, x in enumerate(self._state)]
        (total,) = evaluate([system.observer()(self._terms["total"])], [0.0, *state], system.value)
        return np.broadcast_to(total, np.broadcast_shapes(*map(np.shape, counts.values())))

    def _summary(self) -> str:
        counts = [f"{name} = {count:.6g}" for name, count in self.reference.items()]
        rows = [
            ("About (counts)", ", ".join(counts[:8]) + ", ..." * (len(counts) > 8)),
            ("Noise term there", float(self.at({}, term="noise"))),
            ("Size", self._system.size),
        ]
        return f"Drift of the squared distance in {self._system.network.name}\n{text_table(rows)}"

    def _draw(
        self, ax: Axes, pair: Sequence[str] | None = None, window: Frame | None = None
    ) -> None:
        dynamics = self._dynamics
        if pair is None and len(self.reference) == 1:
            self._draw_curve(ax)
            return
        positions, polar = choose_plane(dynamics, pair, None).positions, None
        plane = Plane(dynamics.system, positions, self._state, "reference")
        with contextlib.suppress(Error):
            polar = solve_in(dynamics, plane)
        self._draw_isolines(ax, plane, polar, window)

    def _draw_curve(self, ax: Axes) -> None:
        ((name, centre),) = self.reference.items()
        position = self._system.network.index[name]
        reach = 3 * self._dynamics.spread[position] + 2
        counts = np.linspace(max(centre - reach, 0), centre + reach, _GRID)
        ax.axhline(0, color="black", linestyle="--", linewidth=1)
        ax.plot(counts, self._on_slice({position: counts}), color=RED)
        ax.set(xlabel=f"{label(name)} (counts)", ylabel=with_unit(_DRIFT_LABEL))

    def _draw_isolines(
        self, ax: Axes, plane: Plane, polar: PolarSolution | None, window: Frame | None = None
    ) -> None:
        from matplotlib import colormaps, ticker

        dynamics = self._dynamics
        if window is None:
            window = default_window(dynamics, plane, polar, close=True).tolist()
        x, y = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in window))
        grid = dict(zip(plane.positions, (x, y), strict=True))
        values = np.ma.masked_invalid(self._on_slice(grid))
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
            ax.contour(
                x, y, values, [0], colors="black", linewidths=1.6, linestyles="dashed", zorder=5
            )
            ax.plot([], [], "--", color="black", label="zero drift")
        bar = ax.figure.colorbar(filled, ax=ax, ticks=levels, format=ticker.FuncFormatter(_tick))
        is_slice = dynamics.dimension - len(reduction_of(plane.system).loose) > 2
        bar.set_label(with_unit(_DRIFT_LABEL) + "\nother species at the reference" * is_slice)
        draw_paths(ax, dynamics, plane, polar, ("#222222", "#007A55"))
        finish_plane(ax, plane.pair, plane.counts.tolist(), window, plane.units)


def _levels(largest: float) -> np.ndarray:
    """Steps of 1, 2, 5 up to the largest value, since the drift is far smaller near 0 than at the edges."""
    if not largest > 0:
        return np.empty(0)
    decade = 10 ** math.floor(math.log10(largest))
    steps = np.outer(10.0 ** np.arange(-3, 2), [1, 2, 5]).ravel() * decade
    return steps[: np.searchsorted(steps, largest) + 1][-_LEVELS:]


def _tick(value: float, _: object) -> str:
    digit, _, power = f"{value:.0e}".partition("e")
    text = f"{value:g}" if abs(int(power)) < 4 else f"${digit}\\times10^{{{int(power)}}}$"
    return text if "$" in text else text.replace("-", "−")


def draw_drift(dynamics: Dynamics, plane: Plane, polar: PolarSolution | None, ax: Axes) -> None:
    """The isolines about a plane's reference, where its polar ODE is already solved."""
    Drift(dynamics, plane.state)._draw_isolines(ax, plane, polar)


def drift_about(system: System, about: Any) -> Drift:
    refuse_memory(system.network, "The drift")
    dynamics = dynamics_about(system, about)
    if about is not None:
        state = dynamics.centre if about == "mean" else named_state(dynamics.system, about)
        return Drift(dynamics, state)
    if dynamics.point is None:
        raise no_fixed_point(dynamics.system, "Give a point with --about, or about=.")
    return Drift(dynamics, dynamics.point.state)
