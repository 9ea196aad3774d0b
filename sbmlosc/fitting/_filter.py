"""A problem made ready for the filter: its compiled equations, its stops, and one pass over them."""

import math
from typing import Any

import numpy as np

from sbmlosc.attractors._autonomous import chained
from sbmlosc.base._work import charge
from sbmlosc.codegen._graph import LIBM
from sbmlosc.codegen._wide import WIDTH, aligned_zeros
from sbmlosc.fitting._equations import Equations
from sbmlosc.fitting._kalman import PAUSE, FilterPass, run_filter
from sbmlosc.fitting._problem import Problem
from sbmlosc.fitting._stops import Run, Stops, main_period, stops_of, timetable_of, typical_gap
from sbmlosc.model._chains import RESOLVED

# The error of a step, in standard deviations: for the search, and for a likelihood that is reported.
ROUGH, FINE = 2e-3, 1e-5

# What these cost, beside a sum or a product.
_OPERATIONS = {"div": 5, "sqrt": 6, "exp": 30, "log": 30, "pow": 60} | dict.fromkeys(LIBM, 80)


class Unfollowed(Exception):
    """The filter could not follow the equations at these values."""


def in_lanes(values: Any) -> np.ndarray:
    return np.repeat(np.reshape(values, (-1, 1)), WIDTH, axis=1).astype(float)


def _aligned(values: Any, count: int, rows: int) -> np.ndarray:
    table = aligned_zeros(count * rows).reshape(count, rows, WIDTH)
    table[:] = values
    return table


class Filter:
    """A pass gives up after `seconds` of counted work. A delay's chain has `segments`."""

    def __init__(self, problem: Problem, seconds: float, segments: int = 0) -> None:
        self.problem, self.seconds, data = problem, seconds, problem.recordings
        conditions = problem.conditions or ({},) * len(data.times)
        self.settings = [each for k, each in enumerate(conditions) if each not in conditions[:k]]
        tables = [timetable_of(problem, each) for each in self.settings]
        self._firings = [*dict.fromkeys(due for table in tables for _, due in table if due)]
        kinds = {(): PAUSE} | {due: -2 - k for k, due in enumerate(self._firings)}
        switches = [np.reshape([(t, kinds[due]) for t, due in each], (-1, 2)) for each in tables]
        self.runs = [
            Run(times, values, switches[origin := self.settings.index(each)], origin)
            for times, values, each in zip(data.times, data.values, conditions, strict=True)
        ]
        self.gap, self.period = typical_gap(data), main_period(data, self.runs)
        system = problem.system_at([each.start for each in problem.unknowns])
        lags = [system.constant_lag(each) for each in system.network.lagged]
        # Enough to pass on the first harmonic of what the data show.
        needed = math.ceil(2 * math.tau * max(lags, default=0) / self.period / RESOLVED)
        self.segments = (segments or min(max(needed, 1), 4)) * bool(lags)
        self.is_autonomous = not (system.network.events or system.network.reads_time)
        self._system = chained(system, self.segments)
        self._compile()

    def _compile(self) -> None:
        inputs = [*(each.id for each in self.problem.unknowns), *self.settings[0]]
        self.equations = Equations(self._system, self.problem.columns, inputs, self._firings)
        steps = (node for node in self.equations.slope.steps if node.depends)
        self._operations = sum(_OPERATIONS.get(node.op, 1) for node in steps)
        self._code: dict[str, Any] = {}
        for name in ("slope", "update", "jump"):
            if program := getattr(self.equations, name):
                self._code[name] = program.address(width=WIDTH)
                self._code[f"{name}_constants"] = program.constants(float)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"equations": None, "_code": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def origins(self, values: np.ndarray) -> np.ndarray:
        """The frame at t = 0 in each condition, for values shaped (unknowns, lanes)."""
        given = (in_lanes([each[name] for name in self.settings[0]]) for each in self.settings)
        return np.array([self.equations.origin(np.vstack([values, each])) for each in given])

    def walk(self, stops: Stops, origins: np.ndarray, keep: Any = (), **options: Any) -> FilterPass:
        """The states at the stops in `keep` are `kept`. `options` are fields of `FilterPass`."""
        equations, count = self.equations, len(stops.times)
        rows, moving = equations.rows, equations.moving
        components, widening = (
            options.pop("components", np.zeros((0, 1, 1))),
            options.pop("widening", 0.0),
        )
        room, slots = len(components) + 1, np.full(count, -1, dtype=np.int32)
        slots[list(keep)] = range(len(keep))
        shapes = {"predicted": count, "variances": count, "excess": 1, "moments": 2 * room}
        shapes |= {"frames": room * rows, "trial": rows, "outputs": rows, "log_weights": room}
        shapes |= {"stages": 6 * moving, "scales": rows}
        # In nanoseconds.
        each_step = 150 + 4.5 * self._operations + 25 * moving
        each_update = 100 + len(equations.update.steps)
        done = FilterPass(
            **self._code,
            **{name: getattr(stops, name) for name in ("times", "kinds", "readings", "runs")},
            **{name: aligned_zeros(length) for name, length in shapes.items()},
            kept=_aligned(0.0, len(keep), moving),
            slots=slots,
            origins=_aligned(origins, len(origins), rows),
            components=_aligned(components, len(components), moving),
            widening=_aligned(widening, 1, moving),
            dimension=equations.dimension,
            moving=moving,
            first_input=equations.first_input,
            rows=rows,
            run_count=len(stops.runs),
            component_count=room - 1,
            time_runs=1,
            tolerance=ROUGH,
            step=self.gap / 4,
            most_steps=int(1e9 * options.pop("seconds", self.seconds) / each_step),
        )
        done.set(**options)
        is_followed = run_filter(done)
        charge(2e5 + 150 * count + done.steps * each_step + done.updates * each_update)
        if not is_followed:
            raise Unfollowed
        return done

    def unread(self, times: np.ndarray, origins: np.ndarray, **options: Any) -> FilterPass:
        """The model left alone, with no events and with time held at the first reading."""
        gaps = np.full((len(times), len(self.problem.columns)), math.nan)
        stops = stops_of([Run(times, gaps, np.zeros((0, 2)))], False, 0.0, gaps=True)
        alone = self.equations.left_alone(origins[0], self.runs[0].times[0])
        return self.walk(stops, alone, stops.series(0)[0], time_runs=0, **options)
