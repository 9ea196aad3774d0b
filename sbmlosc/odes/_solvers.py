"""Two stiff solvers behind one interface, taken a step at a time, and a relay between them."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Generator, Iterator

import numpy as np
from scipy.integrate import LSODA

Derivative = Callable[[float, np.ndarray], np.ndarray]
Interpolant = Callable[[np.ndarray], np.ndarray]

_FIRST_TURN, _TRIAL, _CLEAR_LEAD, _MOST_FAILURES = 2000, 200, 8.0, 5


class Solver:
    """Inside, time counts from the start, where floats are dense enough for the sharpest onset."""

    def __init__(
        self,
        f: Derivative,
        t: float,
        y: np.ndarray,
        end: float,
        rtol: float,
        atol: np.ndarray,
        max_step: float,
    ) -> None:
        self.t, self.y, self.finished = t, y, False
        self._first_size, self._last_step = np.abs(y) + 1e12 * atol, np.inf
        self._start, self._end, self._span, self._elapsed = t, end, end - t, 0.0
        shifted = f if t == 0 else lambda elapsed, state: f(min(t + elapsed, end), state)
        self._begin(shifted, rtol, atol, max_step)

    def step(self) -> bool:
        """Take one step towards the end. False if that failed."""
        elapsed, y = self._step()
        if not elapsed > self._elapsed or not np.isfinite(y).all():
            return False
        self._last_step = elapsed - self._elapsed
        self._elapsed, self.y, self.finished = elapsed, y, elapsed >= self._span
        self.t = self._end if self.finished else min(self._start + elapsed, self._end)
        return True

    @property
    def has_exploded(self) -> bool:
        """Whether it ran into a pole. A fresh start there would step through it, to nonsense."""
        grown = (np.abs(self.y) / 1e3 > self._first_size).any()
        return bool(grown and self._last_step < 1e-13 * self.t)

    def interpolant(self) -> Interpolant:
        """For times within the last step, the states, shaped (times, variables)."""
        inner = self._interpolant()
        return lambda times: inner(times - self._start)

    def _begin(self, f: Derivative, rtol: float, atol: np.ndarray, max_step: float) -> None:
        raise NotImplementedError

    def _step(self) -> tuple[float, np.ndarray]:
        raise NotImplementedError

    def _interpolant(self) -> Interpolant:
        raise NotImplementedError


class Lsoda(Solver):
    """ODEPACK's LSODA, which switches between Adams and BDF formulas."""

    def _begin(self, f: Derivative, rtol: float, atol: np.ndarray, max_step: float) -> None:
        self._solver = LSODA(f, 0.0, self.y, self._span, rtol=rtol, atol=atol, max_step=max_step)
        # Skip two layers of Python wrappers, which cost more than the model's own arithmetic.
        self._solver._lsoda_solver.f = f

    def _step(self) -> tuple[float, np.ndarray]:
        self._solver.step()
        return self._solver.t, self._solver.y

    def _interpolant(self) -> Interpolant:
        dense = self._solver.dense_output()
        return lambda times: dense(times).T


class Cvode(Solver):
    """SUNDIALS' CVODE with BDF formulas."""

    def _begin(self, f: Derivative, rtol: float, atol: np.ndarray, max_step: float) -> None:
        # Its warnings would otherwise go to standard output, among the results.
        os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", os.devnull)
        from sksundae.cvode import CVODE

        def fill(time: float, state: np.ndarray, derivative: np.ndarray) -> None:
            derivative[:] = f(time, state)
            # Its norms overflow beyond this, and it then takes any step for a good one.
            if np.abs(derivative).max() > 1e120:
                derivative[:] = np.nan

        self._solver = CVODE(
            fill,
            rtol=rtol,
            atol=atol,
            max_step=max_step if max_step < np.inf else 0.0,
            linsolver="dense" if len(self.y) < 100 else "lapackdense",
            max_conv_fails=30,
        )
        self._solver.init_step(0.0, self.y)
        self._previous = 0.0

    def _step(self) -> tuple[float, np.ndarray]:
        self._previous = self._elapsed
        # It prints its failures, and after an interpolation it first repeats its last point.
        with contextlib.redirect_stdout(io.StringIO()):
            for _ in range(2):
                result = self._solver.step(self._span, method="onestep", tstop=self._span)
                if not result.success or result.t > self._elapsed:
                    break
        return (result.t if result.success else self._elapsed), result.y

    def _interpolant(self) -> Interpolant:
        def at(time: float) -> np.ndarray:
            return self._solver.step(min(max(time, self._previous), self._elapsed)).y

        return lambda times: np.array([at(time) for time in times])


SOLVERS: tuple[type[Solver], ...] = (Lsoda, Cvode)


class SolverPair:
    """Steps with LSODA, which is the faster, and with CVODE where that does better.

    They fail in different places, so each takes over when the other fails. LSODA can also miss that
    a model is stiff and crawl, so on a long stretch the idle solver now and then gets a trial.
    """

    def __init__(self, f: Derivative, rtol: float, atol: np.ndarray) -> None:
        self._f, self._rtol, self._atol = f, rtol, atol
        self._order = list(SOLVERS)
        self._turn = _FIRST_TURN

    def steps(
        self, time: float, state: np.ndarray, end: float, max_step: float = np.inf
    ) -> Iterator[Solver]:
        """The solver after each step. If the last is not `finished`, both have failed."""
        failures, pace_to_beat = 0, None
        while failures <= _MOST_FAILURES:
            solver = self._order[0](self._f, time, state, end, self._rtol, self._atol, max_step)
            pace = yield from _leg(solver, self._turn if pace_to_beat is None else _TRIAL)
            if pace is not None and pace_to_beat is not None:
                lead = 0.5 if self._order[0] is SOLVERS[0] else _CLEAR_LEAD
                if pace > lead * pace_to_beat:
                    pace, pace_to_beat = (yield from _leg(solver, self._turn)), None
            if solver.finished or (pace is None and solver.has_exploded):
                return
            failures += pace is None
            if pace is not None and pace_to_beat is None:
                self._turn *= 2
            pace_to_beat = pace if pace_to_beat is None else None
            time, state = solver.t, solver.y
            self._order.reverse()


def _leg(solver: Solver, steps: int) -> Generator[Solver, None, float | None]:
    """Take that many steps. Returns their length once under way, or None if the solver stopped."""
    halfway = solver.t
    for taken in range(steps):
        halfway = solver.t if taken == steps // 2 else halfway
        if solver.finished or not solver.step():
            return None
        yield solver
    return (solver.t - halfway) / (steps / 2)


warnings.filterwarnings("ignore", message="lsoda: ", category=UserWarning)
