"""What the ODE and linear noise say about a model, gathered once for every estimate to use."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from sbmlosc.attractors._autonomous import outgrows, resting_system
from sbmlosc.attractors._cycle import Cycle, cycle_of, is_neutral
from sbmlosc.attractors._equilibria import Equilibrium, equilibria
from sbmlosc.attractors._floquet import orbit_of
from sbmlosc.attractors._long_run import long_run
from sbmlosc.attractors._recurrence import swings
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._errors import Error
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._fluctuations import Fluctuations, Resonance
from sbmlosc.odes._conservation import reduction_of


class Dynamics:
    """`original` is the model as given, and `system` the autonomous one that it becomes."""

    def __init__(self, system: System, point: Equilibrium | None = None) -> None:
        self.original, self.system = sized(system), resting_system(system)
        self.run = long_run(system)
        self.points = equilibria(self.system)
        self.dimension = len(system.network.moving)
        # A point that the user picked takes the place of whatever the ODE would reach.
        self.picked = point is not None and point not in self.points[:1]
        self.point = point or self._own_point()
        self.noise_failure: str | None = None

    def _own_point(self) -> Equilibrium | None:
        """None if the ODE rests where no point could be confirmed, as where a law reads 0/0."""
        first = next(iter(self.points), None)
        if first is None or first.reached or self.run.fate != "settles":
            return first
        core = reduction_of(self.system).core
        gap = np.abs(first.state[core] - self.run.states[-1, core])
        return None if (gap > 0.01 * self.run.peaks[core]).any() else first

    @cached_property
    def cycle(self) -> Cycle | None:
        return None if self.picked and self.point and self.point.stable else cycle_of(self.original)

    @cached_property
    def forced(self) -> bool:
        """Whether time or events keep the state swinging."""
        if self.cycle is not None:
            return self.cycle.forced
        late = self.run.states[self.run.tail :, : self.dimension]
        moving = np.ptp(late, axis=0) > 1e-4 * self.run.peaks[: self.dimension]
        return (
            self.run.driven
            and self.run.fate in ("repeats", "wanders")
            and bool((moving & (swings(late) > 2.5)).any())
        )

    @cached_property
    def neutral(self) -> bool:
        if self.forced or self.cycle is not None or outgrows(self.original):
            return False
        orbit = orbit_of(self.system)
        return orbit is not None and is_neutral(self.system, orbit)

    @cached_property
    def aperiodic(self) -> bool:
        """Whether the ODE keeps swinging undamped without a cycle that could be closed."""
        if self.cycle is not None or self.neutral or self.run.fate not in ("repeats", "wanders"):
            return False
        if self.forced or self.point is None or self.point.growth.max(initial=0) > 0:
            return True
        times, late = (
            self.run.times[self.run.tail :],
            self.run.states[self.run.tail :, : self.dimension],
        )
        early, last = (
            np.ptp(part, axis=0)
            for part in np.split(late, [np.searchsorted(times, times[[0, -1]].mean())])
        )
        swinging = (swings(late) > 2.5) & (last > 1e-3 * self.run.peaks[: self.dimension])
        return self.run.recurrence is None and bool((swinging & (last > 0.9 * early)).any())

    @cached_property
    def loop(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Times and moving variables along the ODE's lasting oscillation, if it has one."""
        orbit = self.cycle.orbit if self.cycle else orbit_of(self.system) if self.neutral else None
        if orbit is not None:
            return orbit.times, orbit.states[:, : self.dimension]
        if self.forced or self.aperiodic:
            return self.run.times[self.run.tail :], self.run.states[
                self.run.tail :, : self.dimension
            ]
        return None

    @property
    def arrives(self) -> bool:
        """Whether the ODE reaches a lasting oscillation or a fixed point."""
        fate, point = self.run.fate, self.point
        if self.loop is not None or self.picked or fate == "settles":
            return True
        if fate in ("grows", "fails", "unknown") or point is None:
            return False
        # The search may end before a slow or weakly damped approach does.
        return not (
            point.degenerate or point.growth.max(initial=0) > 0 or self.run.times[-1] >= 1e10
        )

    @cached_property
    def noise(self) -> Fluctuations | None:
        if self.point is None or self.loop is not None:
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

    @property
    def resonance(self) -> Resonance | None:
        return self.noise.resonance if self.noise else None

    @cached_property
    def mode(self) -> tuple[complex, np.ndarray] | None:
        """The eigenvalue that rings most at the fixed point, and its shape over the moving variables."""
        if self.point is None or not self.point.frequencies.any():
            return None
        values, vectors = scipy.linalg.eig(self.point.jacobian)
        if self.resonance:
            best = np.abs(values - self.resonance.eigenvalue).argmin()
        else:
            best = np.where(values.imag > 0, np.angle(values), np.inf).argmin()
        return complex(values[best]), reduction_of(self.system).link @ vectors[:, best]

    @property
    def rings(self) -> bool:
        return self.point is not None and self.point.rings

    @cached_property
    def period(self) -> float | None:
        """The ODE's own period, or that of the mode that noise would excite."""
        if self.loop is not None:
            times, states = self.loop
            if self.cycle is not None or self.neutral:
                return float(times[-1] - times[0])
            turns = swings(states)[np.ptp(states, axis=0) > 1e-3 * np.abs(states).max(axis=0)]
            if self.run.recurrence or not (turns > 2.5).any():
                return self.run.recurrence.period if self.run.recurrence else None
            return float((times[-1] - times[0]) / turns[turns > 2.5].min())
        if self.mode is None:
            return None
        rate, peaked = self.mode[0], self.resonance and self.resonance.peak.is_rhythm()
        return math.tau / rate.imag if peaked or rate.imag > -2 * rate.real else None

    @property
    def natural_span(self) -> float:
        """A time long enough to show the approach, and some cycles or fluctuations after it."""
        run, period = self.run, self.period
        if period is not None:
            # A swing that grows from within its final range does not count as a transient.
            cycles = 5 if self.cycle is None else 12
            return min(1.5 * run.transient + cycles * period, 40 * period)
        if run.fate in ("grows", "creeps", "fails", "unknown"):
            # Until something has grown a hundredfold.
            scale = np.maximum(np.abs(run.states[0]), np.abs(run.states[0]).max(initial=0) or 1.0)
            grown = (np.abs(run.states) > 100 * scale).any(axis=1)
            return float(run.times[grown.argmax() if grown.any() else -1]) or 1.0
        memory = (
            self.noise.relaxation_time(self.candidates) if self.noise and not run.transient else 0.0
        )
        return 1.5 * run.transient or 10 * memory or 1.0

    @cached_property
    def centre(self) -> np.ndarray:
        """The moving variables in the middle of the long-run behaviour."""
        if self.loop is not None:
            times, states = self.loop
            return np.trapezoid(states, times, axis=0) / (times[-1] - times[0])
        if self.point is not None:
            return self.point.state
        return (self.run.mean if self.run.fate == "settles" else self.run.states[0])[
            : self.dimension
        ]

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
        network, reduction = self.system.network, reduction_of(self.system)
        counted = [i for i, each in enumerate(network.moving) if each.stored in network.reacting]
        bounded = [i for i in counted or range(self.dimension) if i not in reduction.loose]
        present = [i for i in bounded if self.spread[i] > 0]
        active = [i for i in present if i in reduction.core]
        return next((group for group in (active, present) if len(group) >= 2), bounded)
