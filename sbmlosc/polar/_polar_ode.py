"""The polar ODE (11) and the cylindrical ODE (12) of Júlvez (2015), followed until they settle."""

import contextlib
import math
from typing import Any

import numpy as np
import scipy.linalg

from sbmlosc.attractors._long_run import step_budget, time_scales
from sbmlosc.attractors._points import no_fixed_point
from sbmlosc.base._errors import UnsupportedError, UsageError
from sbmlosc.base._figures import GREEN, Axes, finish_plane
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import text_table
from sbmlosc.codegen._graph import Graph, Node, substituted
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._network import refuse_memory
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import OdePrograms
from sbmlosc.odes._flow import Flow, OutOfSteps
from sbmlosc.odes._integrate import as_times
from sbmlosc.odes._trajectory import Trajectory
from sbmlosc.polar._plane import Plane, choose_plane, dynamics_about

# The angle at ρ = 0. Any would do but one that lies along a jump, where the angle is ±π at once.
_FIRST_ANGLE = 0.3

_SETTLED = 2e-5
_MOST_TURNS, _MOST_STEPS = 300, 100_000
_TURNS_OF_A_SPIRAL = 12
_POINTS_IN_A_CYCLE = 721
# Rows of a state and then its time: at the start, and at the end of each whole turn.
_Marks = list[np.ndarray]


class PolarField:
    """Its state is the moving variables in counts, with ρ and ψ in the pair's places, then ∫ρ dt."""

    def __init__(self, plane: Plane) -> None:
        plane.require_counted()
        self.first, self.second = plane.positions
        self._centre, graph = complex(*plane.counts), Graph()
        derivatives = self._derivatives(graph, plane)
        self.equations = OdePrograms(graph, derivatives, [], 1 + len(derivatives))

    def start(self, counts: np.ndarray) -> np.ndarray:
        state = np.append(counts, 0.0)
        offset = complex(counts[self.first], counts[self.second]) - self._centre
        at_centre = abs(offset) < 1e-9 * (1 + abs(self._centre))
        state[self.first] = 0.0 if at_centre else abs(offset)
        state[self.second] = _FIRST_ANGLE if at_centre else np.angle(offset)
        return state

    def counts(self, states: np.ndarray) -> np.ndarray:
        counts = states[..., :-1].copy()
        point = self._centre + states[..., self.first] * np.exp(1j * states[..., self.second])
        counts[..., self.first], counts[..., self.second] = point.real, point.imag
        return counts

    def _derivatives(self, graph: Graph, plane: Plane) -> list[Node]:
        system, process, pair = plane.system, process_of(plane.system), plane.positions
        state = [graph.input(1 + index) for index in range(len(plane.state))]
        radius, angle = state[self.first], state[self.second]
        cosine, sine = graph.apply("cos", angle), graph.apply("sin", angle)
        state[self.first] = radius * cosine + self._centre.real
        state[self.second] = radius * sine + self._centre.imag

        def leaf(node: Node) -> Node:
            if node.op == "parameter":
                return graph.literal(system.value(node.key))
            count, counted = state[node.key - 1], process.counted[node.key - 1]
            return (graph.apply("max", count, 0.0) if counted else count) / system.omega

        jumps, lower = process.jumps[list(pair)].toarray().T, system.observer()
        acting = np.flatnonzero(jumps.any(axis=1))
        laws = [*system.network.derivatives, *(process.channels[j].rate for j in acting)]
        nodes = [each * system.omega for each in substituted([*map(lower, laws)], graph, leaf)]
        slopes, growth, turning = nodes[: len(state)], graph.literal(0.0), graph.literal(0.0)
        for (dx, dy), rate in zip(jumps[acting].tolist(), nodes[len(state) :], strict=True):
            along, across = cosine * dx + sine * dy, cosine * dy - sine * dx
            ahead = radius + along
            landing = graph.apply("sqrt", ahead * ahead + across * across)
            # |d + ν| − |d| as a quotient, which does not cancel when ρ is far larger than ν.
            squares = radius * along * 2.0 + (dx * dx + dy * dy)
            growth += rate * (squares / (landing + graph.apply("abs", radius)))
            turning += rate * graph.apply("atan2", across, ahead)
        if (compensation := _compensation(plane)) is not None:
            extra_x = growth * cosine - radius * turning * sine - slopes[self.first]
            extra_y = growth * sine + radius * turning * cosine - slopes[self.second]
            shares = zip(slopes, compensation.tolist(), strict=True)
            slopes = [slope + extra_x * x + extra_y * y for slope, (x, y) in shares]
        slopes[self.first], slopes[self.second] = growth, turning
        return [*slopes, radius]


def _compensation(plane: Plane) -> np.ndarray | None:
    """How the others must move when the pair moves more than the ODE has it, to keep the totals.

    The species of a total give way in proportion to their numbers. None if no total is touched.
    """
    reduction, pair = reduction_of(plane.system), list(plane.positions)
    tied = np.setdiff1d(np.arange(len(plane.state)), reduction.loose)
    totals = np.zeros((len(tied) - len(reduction.free), len(plane.state)))
    totals[:, tied] = scipy.linalg.null_space(reduction.link[tied].T).T
    if not len(totals) or np.abs(totals[:, pair]).max() < 1e-9:
        return None
    weights = np.sqrt(np.abs(plane.state) * plane.system.omega + 1e-3)
    weights[pair] = 0.0
    moves = -weights[:, None] * np.linalg.lstsq(totals * weights, totals[:, pair], rcond=1e-10)[0]
    if np.abs(totals @ moves + totals[:, pair]).max() > 1e-6:
        raise UnsupportedError(
            f"A conserved total keeps {' and '.join(plane.pair)} on a line, so they cannot turn "
            "about a point. The polar ODE needs another pair."
        )
    return moves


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

    def _take_long_run(self, other: "PolarSolution") -> None:
        self.distance, self.angular_speed = other.distance, other.angular_speed
        self.cycle = other.cycle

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
        rows: list[tuple[str, object]] = [
            ("About (counts)", f"{about} ({self._plane.origin})"),
            ("Mean distance", self.distance),
            ("Angular speed", self.angular_speed),
            ("Frequency", self.frequency),
        ]
        for name in self.pair if self.cycle else ():
            rows.append((f"Range of {name}", "{:.5g} to {:.5g}".format(*self.range(name))))
        rows.append(("Size", self._system.size))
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
        system, field = self.plane.system, self.field.equations
        return Flow(system, 1e-8, self.atol, max_steps=most, start=(0.0, state), equations=field)

    def at(self, state: np.ndarray, times: np.ndarray) -> PolarSolution:
        return PolarSolution(self.plane, self.field, times, self._flow(state).states_at(times))

    def _follow(self) -> tuple[np.ndarray, _Marks]:
        """The path, as rows of a state and then its time, and the turns."""
        field, dynamics = self.field, self.dynamics
        # With no rhythm to follow, it may slide for ever along the edge where the angle flips.
        most = min(_MOST_STEPS, step_budget(self.plane.system))
        flow = self._flow(self.start, most if dynamics.period else most / 10)
        farthest = 1e6 * (np.abs(self.start).max() + dynamics.spread.max())
        most_turns = _TURNS_OF_A_SPIRAL if dynamics.neutral else _MOST_TURNS
        marks = [np.append(self.start, 0.0)]
        parts = [marks[0]]
        with contextlib.suppress(OutOfSteps):
            while flow.time < self.end and abs(flow.state[field.first]) < farthest:
                times, states = flow.path(self.end, points=2, most=200)
                path, row, angle = np.column_stack([states, times]), 1, field.second
                while (past := np.abs(path[row:, angle] - marks[-1][angle]) >= math.tau).any():
                    row += int(past.argmax())
                    marks.append(_crossing(path, row, angle, marks[-1][angle]))
                    if _has_settled(marks) or len(marks) > most_turns:
                        return np.vstack([*parts, path[1 : row + 1]]), marks
                parts.append(path[1:])
        return np.vstack(parts), marks

    def settle(self) -> PolarSolution:
        field, neutral = self.field, self.dynamics.neutral
        path, marks = self._follow()
        times, states = path[:, -1], path[:, :-1]
        settled, resting = _has_settled(marks), times[-1] == self.end
        if resting:
            radii = states[:, field.first]
            keep = np.flatnonzero(np.abs(radii - radii[-1]) > 1e-3 * radii[-1]).max(initial=0) + 4
            final, times, states = states[-1], times[:keep], states[:keep]
        result = PolarSolution(self.plane, field, times, states)
        if resting and (field.counts(final)[list(self.plane.positions)] < 0).any():
            message = "The polar ODE runs off to negative counts, so it gives no long-run means."
            result.notes = (Note("polar-negative", message),)
        elif resting and abs(radii[-1] - result.radius[-1]) < 0.01 * radii[-1]:
            result.distance, result.angular_speed = float(radii[-1]), 0.0
            message = "The polar ODE comes to rest at a fixed angle."
            result.notes = (Note("polar-no-turning", message),)
        elif neutral or len(marks) < 4 or not (settled or _is_steady(marks)):
            message = "The polar ODE settles on no cycle, so it gives no long-run means."
            result.notes = (Note("polar-no-cycle", message),)
        else:
            self._average(result, marks, settled)
        return result

    def _average(self, result: PolarSolution, marks: _Marks, settled: bool) -> None:
        change = marks[-1] - marks[-2 if settled else len(marks) // 2]
        result.distance = float(change[-2] / change[-1])
        result.angular_speed = float(change[self.field.second] / change[-1])
        last_turn = np.linspace(0, marks[-1][-1] - marks[-2][-1], _POINTS_IN_A_CYCLE)
        result.cycle = cycle = self.at(marks[-2][:-1], last_turn)
        cycle._take_long_run(result)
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


def _crossing(path: np.ndarray, row: int, column: int, earlier: float) -> np.ndarray:
    """Where the angle is a turn from `earlier`, on the parabola through the step that has `row`."""
    first = (row - 1) // 2 * 2
    curves = np.polyfit([0, 1, 2], path[first : first + 3], 2)
    shares = np.linspace(row - first - 1, row - first, 257)
    turned = np.abs(np.polyval(curves[:, column], shares) - earlier)
    mark = np.polyval(curves, np.interp(math.tau, turned, shares))
    mark[column] = earlier + math.copysign(math.tau, path[row, column] - earlier)
    return mark


def _turn_means(marks: _Marks) -> np.ndarray:
    """The mean distance and the duration of each turn."""
    integrals, durations = np.diff(marks, axis=0)[:, -2:].T
    return np.column_stack([integrals / durations, durations])


def _has_settled(marks: _Marks) -> bool:
    if len(marks) < 5:
        return False
    means = _turn_means(marks[-4:])
    earlier, latest = (np.abs(np.diff(means, axis=0)) / means[-1]).max(axis=1)
    # What is left of a geometric approach.
    return bool(latest < 1e-7 or (latest < earlier and latest / (1 - latest / earlier) < _SETTLED))


def _is_steady(marks: _Marks) -> bool:
    quarters = np.array_split(_turn_means(marks)[len(marks) // 2 - 1 :, 0], 2)
    return len(marks) > 8 and bool(abs(quarters[1].mean() / quarters[0].mean() - 1) < 0.02)


def solve_in(dynamics: Dynamics, plane: Plane, times: np.ndarray | None = None) -> PolarSolution:
    follower = _Follower(dynamics, plane)
    with np.errstate(all="ignore"):
        result = long_run = follower.settle()
        if times is not None:
            result = follower.at(follower.start, times)
    result._take_long_run(long_run)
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
