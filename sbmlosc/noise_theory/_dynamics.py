"""What the ODE and linear noise say about a model, gathered once for every estimate to use."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from sbmlosc.attractors._attractor import Attractor, classify, cycle_beside
from sbmlosc.attractors._autonomous import cycles_when_held, resting_system, without_past
from sbmlosc.attractors._equilibria import Equilibrium, first_point
from sbmlosc.attractors._limit_cycle import Cycle, Orbit
from sbmlosc.attractors._long_run import long_run, time_scales
from sbmlosc.attractors._recurrence import Locking, cycles_in, keeps_period
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import Error
from sbmlosc.base._interval import Estimate
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._fluctuations import Fluctuations, driven_lines
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._right_hand_side import starting_scales
from sbmlosc.spectra._driven import InStep, folded, lines_out_of_step
from sbmlosc.spectra._line import Line, lines_of_cycle, lines_of_path


class Dynamics:
    """`original` is the model as given, and `system` the autonomous one that it becomes."""

    def __init__(self, system: System, point: Equilibrium | None = None) -> None:
        system = without_past(system)
        self.original, self.system = sized(system), resting_system(system)
        self.run = long_run(system)
        self.dimension = len(system.network.moving)
        # A point that the user picked takes the place of whatever the ODE would reach.
        self.picked = point is not None and point is not first_point(self.system)
        self.point = point or self._own_point()
        self.noise_failure: str | None = None

    def _own_point(self) -> Equilibrium | None:
        """None if the ODE rests where no point could be confirmed, as where a law reads 0/0."""
        first = first_point(self.system)
        if first is None or first.reached or self.run.behaviour != "settles":
            return first
        core = reduction_of(self.system).core
        gap = np.abs(first.state[core] - self.run.states[-1, core])
        return None if (gap > 0.01 * self.run.peaks[core]).any() else first

    @cached_property
    def attractor(self) -> Attractor:
        if self.picked and self.point and self.point.stable:
            return Attractor("point")
        return classify(self.original, self.point)

    @property
    def cycle(self) -> Cycle | None:
        return self.attractor.cycle

    @property
    def driven(self) -> bool:
        """Whether time or events keep the state swinging."""
        return self.attractor.driven

    @property
    def neutral(self) -> bool:
        return self.attractor.kind == "neutral"

    @property
    def arrives(self) -> bool:
        """Whether the ODE reaches a lasting oscillation or a fixed point."""
        return self.loop is not None or self.picked or self.attractor.kind == "point"

    @property
    def loop(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Times and moving variables along the ODE's lasting oscillation, if it has one."""
        loop = self.attractor.loop
        return loop and (loop[0], loop[1][:, : self.dimension])

    @property
    def drive_period(self) -> float | None:
        return self.run.drive_period if self.attractor.forced else None

    @property
    def spans_drive(self) -> bool:
        """Whether the ODE was followed for enough periods of a drive to see what is in step."""
        return bool(self.drive_period and 4 * self.drive_period < self.run.times[-1])

    @cached_property
    def in_step(self) -> InStep | None:
        """The oscillation, if it is locked to a periodic drive."""
        if not (self.drive_period and self.cycle and self.loop):
            return None
        cycles = cycles_in(self.loop[1][:, self.run.watched])
        periods = round(self.cycle.period / self.drive_period)
        # Three meals a day make three peaks, and no cycles.
        if not cycles or (cycles > periods and not any(cycles_when_held(self.original))):
            cycles = periods
        return folded(self.drive_period, Locking(cycles, periods), *self.loop)[0]

    @property
    def locking(self) -> Locking | None:
        """A response that only drifts, with no rhythm of its own, keeps the drive's time too."""
        if self.in_step:
            return self.in_step.locking
        follows = self.attractor.kind == "torus" and all(each.forced for each in self.ode_lines)
        return Locking(1, 1) if self.spans_drive and follows else None

    @cached_property
    def ode_lines(self) -> list[Line]:
        """The rhythms of that oscillation, the most prominent first."""
        if self.loop is None:
            return []
        # What has died away is left with the solver's error, which swings along with the rest.
        least = thresholds.MOVES_OF_START * starting_scales(self.original)
        resolved = np.ptp(self.loop[1], axis=0) > least
        named = len(self.system.network.named)
        kind, watched = self.attractor.kind, self.run.watched
        if self.in_step and self.in_step.of_cycles.any():
            lines = [self.in_step.cycles(watched), self.in_step.drive]
        elif self.drive_period and self.spans_drive and kind == "torus":
            lines = lines_out_of_step(self.drive_period, *self.loop, watched)
        elif kind not in ("cycle", "neutral"):
            is_swept = kind == "chaos" or self.drive_period
            lines = lines_of_path(*self.loop, watched, 1 if is_swept else 2)
        else:
            lines = lines_of_cycle(*self.loop, watched)
        if self.attractor.forced and not any(line.forced for line in lines):
            late = self.original, self.run.states[-1], self.loop[0][0], self.loop[0][-1]
            lines = [
                replace(line, forced=kind == "cycle" or keeps_period(*late, line.period.mean))
                for line in lines
            ]
        lines = [line.within(named, resolved) for line in lines]
        lines = [line for line in lines if len(line.members)] or lines[:1]
        return sorted(lines, key=lambda line: -self.prominence(line))

    @cached_property
    def noise_lines(self) -> list[Line]:
        """The rhythms that theory expects noise to make, the most prominent first."""
        if self.cycle is not None and self.cycle.forced:
            try:
                return sorted(driven_lines(self.cycle), key=lambda line: -self.prominence(line))
            except Error as error:
                self.noise_failure = str(error)
        if self.noise and self.noise.lines:
            return self.noise.lines
        is_centre = self.point is not None and self.point.kind == "centre"
        if not (self.loop is None and self.arrives and is_centre and self.mode):
            return []
        # At a Hopf point linear noise has no bound, so it gives a period and nothing else.
        (rate, shape), unknown = self.mode, np.full(self.dimension, math.nan)
        period = Estimate(math.tau / rate.imag)
        return [Line(period, Estimate(), self.centre, unknown, 1.0 * (shape != 0), shape)]

    @property
    def lines(self) -> list[Line]:
        """All that theory expects the runs to show."""
        return [*self.ode_lines, *self.noise_lines]

    def prominence(self, line: Line, among: Sequence[int] | None = None) -> float:
        """The largest amplitude relative to the mean, by default among all that acts on something."""
        relative = line.prominences(1 / self.system.omega)
        return float(relative[self.run.watched if among is None else list(among)].max(initial=0.0))

    @cached_property
    def other_cycle(self) -> Orbit | None:
        """A stable cycle that the ODE has beside the point at which it rests."""
        if self.attractor.kind != "point" or self.point is None:
            return None
        system, point = self.system, self.point
        return system.ode_memo(("cycle beside", point), lambda: cycle_beside(system, point))

    @cached_property
    def noise(self) -> Fluctuations | None:
        if self.point is None or self.loop is not None or not self.arrives:
            return None
        try:
            return Fluctuations(self.system, self.point, may_wander=self.point.rings)
        except Error as error:
            self.noise_failure = str(error)
            return None

    @property
    def is_tiny(self) -> bool:
        """Whether no population of the ODE ever has three individuals, as if amounts were shares."""
        return bool(0 < self.run.peaks[: self.dimension].max(initial=0) * self.system.omega < 3)

    @property
    def silent(self) -> bool:
        """Whether nothing fluctuates at the fixed point."""
        return self.noise is not None and not self.spread[self.candidates].any()

    @cached_property
    def mode(self) -> tuple[complex, np.ndarray] | None:
        """The eigenvalue that rings most at the fixed point, and its shape over the moving variables."""
        if self.point is None or not self.point.frequencies.any():
            return None
        if self.noise and self.noise.lines:
            line, values = self.noise.lines[0], self.noise.linear.eigenvalues
            nearest = np.abs(values - 1j * math.tau / line.period.mean).argmin()
            return complex(values[nearest]), line.shape
        if self.noise and (linear := self.noise.linear).by_modes:
            values, vectors, link = linear.eigenvalues, linear.modes, linear.expand
        else:
            values, vectors = scipy.linalg.eig(self.point.jacobian)
            link = reduction_of(self.system).link
        best = np.where(values.imag > 0, np.angle(values), np.inf).argmin()
        return (complex(values[best]), link @ vectors[:, best]) if values[best].imag else None

    @property
    def rings(self) -> bool:
        return self.point is not None and self.point.rings

    @cached_property
    def period(self) -> float | None:
        """The ODE's own period, or that of the mode that noise would excite."""
        if self.loop is not None:
            return self.ode_lines[0].period.mean if self.ode_lines else None
        if self.mode is None:
            return None
        rate, peaked = self.mode[0], self.noise and self.noise.lines
        return math.tau / rate.imag if peaked or rate.imag > -2 * rate.real else None

    @property
    def natural_span(self) -> float:
        """A time long enough to show the approach, and some cycles or fluctuations after it."""
        run, period, typical = self.run, self.period, time_scales(self.original).typical
        if period is not None:
            # A swing that grows from within its final range does not count as a transient.
            cycles = 5 if self.cycle is None else 12
            return min(1.5 * run.transient + cycles * period, 40 * period)
        if run.behaviour in ("grows", "creeps", "fails", "unknown"):
            # Until something has grown a hundredfold.
            scale = np.maximum(np.abs(run.states[0]), np.abs(run.states[0]).max(initial=0) or 1.0)
            grown = (np.abs(run.states) > 100 * scale).any(axis=1)
            return float(run.times[grown.argmax() if grown.any() else -1]) or typical
        starts_at_rest = not run.transient
        memory = self.noise.relaxation_time(self.candidates) if self.noise and starts_at_rest else 0
        return 1.5 * run.transient or 10 * memory or typical

    @cached_property
    def centre(self) -> np.ndarray:
        """The moving variables in the middle of the long-run behaviour."""
        if self.loop is not None:
            times, states = self.loop
            return np.trapezoid(states, times, axis=0) / (times[-1] - times[0])
        if self.point is not None:
            return self.point.state
        state = self.run.mean if self.run.behaviour == "settles" else self.run.states[0]
        return state[: self.dimension]

    @cached_property
    def spread(self) -> np.ndarray:
        """A standard deviation for each moving variable, in counts."""
        poisson = np.sqrt(np.abs(self.centre) * self.system.omega)
        if self.loop is not None:
            return np.ptp(self.loop[1], axis=0) * self.system.omega / 3 + poisson
        return np.sqrt(np.abs(np.diag(self.noise.covariance))) if self.noise else poisson

    @cached_property
    def candidates(self) -> list[int]:
        """The variables worth looking at: populations that take part in the dynamics."""
        present = [i for i in self.bounded if self.spread[i] > 0]
        active = [i for i in present if i in reduction_of(self.system).core]
        return next((group for group in (active, present) if len(group) >= 2), self.bounded)

    @cached_property
    def bounded(self) -> list[int]:
        """The populations that do more than accumulate."""
        network, loose = self.system.network, reduction_of(self.system).loose
        counted = [i for i, each in enumerate(network.moving) if each.stored in network.reacting]
        return [i for i in counted or range(len(network.named)) if i not in loose]
