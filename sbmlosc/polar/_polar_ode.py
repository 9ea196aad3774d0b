"""The polar and cylindrical ODEs, followed until their cycle has settled."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sbmlosc.attractors._long_run import step_budget
from sbmlosc.attractors._points import no_fixed_point
from sbmlosc.attractors._time_scales import time_scales
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import (
    GREEN,
    finish_plane,
)
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._network import refuse_memory
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._flow import Flow, OutOfSteps
from sbmlosc.odes._integrate import as_times
from sbmlosc.odes._trajectory import Trajectory
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about
from sbmlosc.polar._polar_field import PolarField

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SETTLED = 2e-5
_MOST_TURNS, _MOST_STEPS = 300, 100_000
_TURNS_OF_A_SPIRAL = 12
_POINTS_IN_A_CYCLE = 721


class PolarSolution(Trajectory):
    """A solution of the polar ODE, from `polar_ode`. Read it by id like any trajectory.

    Where there is no long run, the means are NaN, `cycle` is None, and the notes say why.

    Attributes
    ----------
    distance : float
        The long-run mean distance from the reference, in counts.
    angular_speed : float
        The long-run mean speed of turning, in radians per unit of time.
    cycle : PolarSolution or None
        The last whole turn.
    radius, angle : numpy.ndarray
        The distance in counts and the unwrapped angle in radians, at each of `times`.
    pair : tuple of str
        The two species in whose plane these are measured.
    reference : dict of str to float
        The point about which they are measured, in counts.
    times : numpy.ndarray
        The times, in the model's unit of time.
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the path and its cycle in the plane of the pair. It has no options.

    Examples
    --------
    >>> import sbmlosc
    >>> polar = sbmlosc.polar_ode("brusselator")
    >>> round(polar.distance), round(polar.frequency, 2)
    (33, 0.16)
    """

    def __init__(
        self, plane: Plane, field: PolarField, times: np.ndarray, states: np.ndarray
    ) -> None:
        super().__init__(plane.system, times, field.counts(states) / plane.system.omega, ())
        self._plane = plane
        self.pair, self.reference = plane.pair, plane.reference
        self.radius, self.angle = states[:, field.first], states[:, field.second]
        self.distance = self.angular_speed = math.nan
        self.cycle: PolarSolution | None = None

    @property
    def frequency(self) -> float:
        """The long-run number of turns per unit of time."""
        return abs(self.angular_speed) / math.tau

    def range(self, expression: str) -> tuple[float, float]:
        """Return the least and the greatest value along the cycle.

        Parameters
        ----------
        expression : str
            An id or a formula.

        Returns
        -------
        tuple of float
            The two values, in the file's units.

        Raises
        ------
        UsageError
            If the polar ODE settles on no cycle.

        Examples
        --------
        >>> [round(x) for x in sbmlosc.polar_ode("brusselator").range("X")]
        [72, 145]
        """
        if self.cycle is None:
            raise UsageError("The polar ODE settles on no cycle here; the notes say why.")
        values = self.cycle[expression]
        return float(values.min()), float(values.max())

    def amplitude(self, expression: str) -> float:
        """Return half the range along the cycle.

        Parameters
        ----------
        expression : str
            An id or a formula.

        Returns
        -------
        float
            The amplitude, in the file's units.

        Examples
        --------
        >>> round(sbmlosc.polar_ode("brusselator").amplitude("X"))
        36
        """
        low, high = self.range(expression)
        return (high - low) / 2

    def _summary(self) -> str:
        about = ", ".join(f"{name} = {count:.6g}" for name, count in self.reference.items())
        rows = [
            ("About (counts)", f"{about} ({self._plane.origin})"),
            ("Mean distance", self.distance),
            ("Angular speed", self.angular_speed),
            ("Frequency", self.frequency),
            *(
                (f"Range of {n}", "{:.5g} to {:.5g}".format(*self.range(n)))
                for n in self.pair
                if self.cycle
            ),
            ("Size", self._system.size),
        ]
        kind = "Polar" if len(self._system.network.moving) == 2 else "Cylindrical"
        return f"{kind} ODE of {self._system.network.name}\n{text_table(rows)}"

    def _draw(self, ax: Axes) -> None:  # type: ignore[override]
        ax.plot(*map(self.counts, self.pair), color=GREEN, linewidth=0.8, label="trajectory")
        if self.cycle:
            ax.plot(*map(self.cycle.counts, self.pair), color=GREEN, linewidth=2.2, label="cycle")
        finish_plane(ax, self.pair, list(self.reference.values()))


class _Follower:
    def __init__(self, dynamics: Dynamics, plane: Plane) -> None:
        self.dynamics, self.plane, self.field = dynamics, plane, PolarField(plane)
        self.start = self.field.start(plane.system.state * plane.system.omega)
        self.end = 10 * time_scales(plane.system).farthest
        self.atol = np.append(1e-9 * (dynamics.spread + 1e-3), 1.0)
        self.atol[self.field.second] = 1e-8

    def _flow(self, state: np.ndarray, most: float = 1e7) -> Flow:
        equations = self.field.equations
        return Flow(
            self.plane.system,
            1e-8,
            self.atol,
            max_steps=most,
            start=(0.0, state),
            equations=equations,
        )

    def at(self, state: np.ndarray, times: np.ndarray) -> PolarSolution:
        return PolarSolution(self.plane, self.field, times, self._flow(state).states_at(times))

    def _follow(self) -> tuple[np.ndarray, np.ndarray, list[tuple[float, np.ndarray]]]:
        """Times and states, and the time and the state at the end of each whole turn."""
        field, dynamics = self.field, self.dynamics
        # With no rhythm to follow, it may slide for ever along the edge where the angle flips.
        most = min(_MOST_STEPS, step_budget(self.plane.system))
        flow = self._flow(self.start, most if dynamics.period else most / 10)
        end = self.end
        farthest = 1e6 * (np.abs(self.start).max() + dynamics.spread.max())
        most_turns = _TURNS_OF_A_SPIRAL if dynamics.neutral else _MOST_TURNS
        parts, marks = [(np.zeros(1), self.start[None])], [(0.0, self.start)]
        with contextlib.suppress(OutOfSteps):
            while flow.time < end and abs(flow.state[field.first]) < farthest:
                times, states = flow.path(end, points=2, most=200)
                angles, row = states[:, field.second], 1
                while (past := np.abs(angles[row:] - marks[-1][1][field.second]) >= math.tau).any():
                    row += int(past.argmax())
                    marks.append(
                        _crossing(times, states, row, field.second, marks[-1][1][field.second])
                    )
                    if _has_settled(marks) or len(marks) > most_turns:
                        return *_joined([*parts, (times[1 : row + 1], states[1 : row + 1])]), marks
                parts.append((times[1:], states[1:]))
        return *_joined(parts), marks

    def settle(self) -> PolarSolution:
        field, neutral = self.field, self.dynamics.neutral
        times, states, marks = self._follow()
        settled, resting = _has_settled(marks), times[-1] == self.end
        if resting:
            moving = np.flatnonzero(
                np.abs(states - states[-1])[:, field.first] > 1e-3 * states[-1][field.first]
            )
            keep = moving.max(initial=0) + 4
            final, times, states = states[-1], times[:keep], states[:keep]
        result = PolarSolution(self.plane, field, times, states)
        if resting and (field.counts(final)[list(self.plane.positions)] < 0).any():
            message = "The polar ODE runs off to negative counts, so it gives no long-run means."
            result.notes = (Note("polar-negative", message),)
        elif (
            resting
            and abs(final[field.first] - states[-1][field.first]) < 0.01 * final[field.first]
        ):
            result.distance, result.angular_speed = float(final[field.first]), 0.0
            result.notes = (
                Note("polar-no-turning", "The polar ODE comes to rest at a fixed angle."),
            )
        elif neutral or len(marks) < 4 or not (settled or _is_steady(marks)):
            result.notes = (
                Note(
                    "polar-no-cycle",
                    "The polar ODE settles on no cycle, so it gives no long-run means.",
                ),
            )
        else:
            self._average(result, marks, settled)
        return result

    def _average(
        self, result: PolarSolution, marks: list[tuple[float, np.ndarray]], settled: bool
    ) -> None:
        field = self.field
        (start, first), (end, last) = marks[-2 if settled else len(marks) // 2], marks[-1]
        result.distance = float((last[-1] - first[-1]) / (end - start))
        result.angular_speed = float((last - first)[field.second] / (end - start))
        result.cycle = cycle = self.at(
            marks[-2][1], np.linspace(0, end - marks[-2][0], _POINTS_IN_A_CYCLE)
        )
        cycle.distance, cycle.angular_speed, cycle.cycle = (
            result.distance,
            result.angular_speed,
            cycle,
        )
        if not settled:
            message = (
                "The polar ODE does not repeat turn by turn; its means are over the last "
                f"{len(marks) // 2} turns."
            )
            result.notes += (Note("polar-irregular", message),)
        if any(cycle.counts(name).min() < 0 for name in cycle.pair):
            message = (
                "The polar ODE's cycle runs through negative counts, where the rates were taken "
                "at 0."
            )
            result.notes += (Note("polar-negative", message),)


def _joined(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    times, states = map(np.concatenate, zip(*parts, strict=True))
    return times, states


def _crossing(
    times: np.ndarray, states: np.ndarray, row: int, column: int, earlier: float
) -> tuple[float, np.ndarray]:
    """Where the angle is a turn from `earlier`, on the parabola through the step that has `row`."""
    first = (row - 1) // 2 * 2
    angle = earlier + math.copysign(math.tau, states[row, column] - earlier)
    curves = np.polyfit([0, 1, 2], np.column_stack([states, times])[first : first + 3], 2)
    shares = np.linspace(row - first - 1, row - first, 257)
    turned = np.abs(np.polyval(curves[:, column], shares) - earlier)
    *state, time = np.polyval(curves, np.interp(math.tau, turned, shares))
    state[column] = angle
    return float(time), np.array(state)


def _turn_means(marks: list[tuple[float, np.ndarray]]) -> np.ndarray:
    """The mean distance and the duration of each turn."""
    durations = np.diff([time for time, _ in marks])
    return np.column_stack([np.diff([state[-1] for _, state in marks]) / durations, durations])


def _has_settled(marks: list[tuple[float, np.ndarray]]) -> bool:
    if len(marks) < 5:
        return False
    means = _turn_means(marks[-4:])
    earlier, latest = (np.abs(np.diff(means, axis=0)) / means[-1]).max(axis=1)
    # What is left of a geometric approach.
    return bool(latest < 1e-7 or (latest < earlier and latest / (1 - latest / earlier) < _SETTLED))


def _is_steady(marks: list[tuple[float, np.ndarray]]) -> bool:
    quarters = np.array_split(_turn_means(marks)[len(marks) // 2 - 1 :, 0], 2)
    return len(marks) > 8 and bool(abs(quarters[1].mean() / quarters[0].mean() - 1) < 0.02)


def solve_in(dynamics: Dynamics, plane: Plane, times: np.ndarray | None = None) -> PolarSolution:
    follower = _Follower(dynamics, plane)
    with np.errstate(all="ignore"):
        result = long_run = follower.settle()
        if times is not None:
            result = follower.at(follower.start, times)
    result.distance, result.angular_speed, result.cycle = (
        long_run.distance,
        long_run.angular_speed,
        long_run.cycle,
    )
    message = (
        "The polar ODE finds the frequency well, but can miss the amplitude badly. Check it by "
        "sampling."
    )
    caution = [Note("polar-amplitude", message)] if result.cycle else []
    result.notes = merged(process_of(plane.system).notes, plane.notes, long_run.notes, caution)
    return result


def solve(system: System, pair: Any, about: Any, times: Any) -> PolarSolution:
    grid = None if times is None else as_times(times)
    refuse_memory(system.network, "The polar ODE")
    dynamics = dynamics_about(system, about)
    if about is None and dynamics.point is None and dynamics.loop is None:
        raise no_fixed_point(dynamics.system, "Give a point with about=.")
    return solve_in(dynamics, choose_plane(dynamics, pair, about), grid)
