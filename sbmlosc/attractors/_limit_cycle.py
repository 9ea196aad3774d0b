"""A limit cycle as users see it."""

import numpy as np

from sbmlosc.attractors._cycle import Cycle
from sbmlosc.base._errors import UsageError, unknown_id
from sbmlosc.base._result import text_table
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._trajectory import Trajectory


class LimitCycle(Trajectory):
    """One period of the orbit, read by id like any trajectory.

    `period_variance` is that of the time for one turn, to first order in 1 / size. The phase
    forgets itself over `coherence_time`, and `quality_factor` is the spectral peak's frequency over
    its full width at half height. They are None where the notes say why. A `forced` orbit is driven
    by time or events, and its `times` are those of the model's clock.
    """

    def __init__(self, cycle: Cycle) -> None:
        super().__init__(cycle.system, cycle.times, cycle.orbit.states, cycle.notes)
        self._orbit = cycle.orbit
        self.period, self.multipliers, self.forced = cycle.period, cycle.multipliers, cycle.forced
        self.period_variance, self.coherence_time = cycle.period_variance, cycle.coherence_time
        self.quality_factor = cycle.quality_factor

    def phase_response(self, name: str) -> np.ndarray:
        """At each of `times`, how far one more individual of a species moves the clock ahead.

        Where totals are conserved, the species that make up the total give way.
        """
        network = self._system.network
        if self._orbit.response is None:
            raise UsageError("This orbit has no phase response; its notes say why.")
        free = [network.moving[index].id for index in reduction_of(self._system).free]
        if name not in free:
            raise unknown_id(name, free, "independent variable")
        return self._orbit.response[:, free.index(name)] / self._system.omega

    def _summary(self) -> str:
        rows = [
            ("Period", self.period),
            ("Variance of the period", self.period_variance),
            ("Coherence time", self.coherence_time),
            ("Quality factor", self.quality_factor),
            ("Leading Floquet multiplier", self._orbit.contraction),
            ("Size", self._system.size),
        ]
        title = "Forced cycle" if self.forced else "Limit cycle"
        return f"{title} of {self._system.network.name}\n{text_table(rows)}"
