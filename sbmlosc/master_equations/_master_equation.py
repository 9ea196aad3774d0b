"""The master equation as users hold it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbmlosc.base._checks import as_count, as_number
from sbmlosc.base._errors import SolverError, UsageError
from sbmlosc.base._notes import Note, listed
from sbmlosc.base._result import Result
from sbmlosc.codegen._system import System
from sbmlosc.master_equations._distribution import (
    Distribution,
    Distributions,
    QuasiStationaryDistribution,
    StationaryDistribution,
)
from sbmlosc.master_equations._finite_state_projection import Limits
from sbmlosc.master_equations._first_passage import Passage, Target
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.master_equations._stationary import Law, stationary_law, without_accumulators
from sbmlosc.master_equations._transient import transient_laws
from sbmlosc.odes._integrate import as_times

LONGEST_LOG_TIME = 709.0
ATTRACTORS_ASSUMED = Note(
    "attractors-assumed",
    "The states cover the start and every attractor that was found for the ODE. A lasting mode "
    "elsewhere, behind a barrier that is seldom crossed, would be missed.",
)


def checked_limits(tolerance: float, max_states: int) -> Limits:
    if not 1e-12 <= as_number(tolerance, "tolerance") <= 1e-2:
        raise UsageError(f"tolerance must be between 1e-12 and 0.01; got {tolerance!r}.")
    if as_count(max_states, "max_states") >= 2**30:
        raise UsageError(f"max_states must be below {2**30:,}; got {max_states!r}.")
    return Limits(float(tolerance), int(max_states))


class MasterEquation(Result):
    """Exact laws of the counts. Nothing is solved until a question is asked."""

    def __init__(self, system: System, limits: Limits) -> None:
        self._system, self._limits = system, limits
        self._lattice = Lattice(system)
        self._stationary: StationaryDistribution | None = None
        self.notes = self._lattice.notes

    def at(self, times: ArrayLike) -> Any:
        """The law at one time, or the laws at several."""
        grid = as_times(times)
        laws = [
            Distribution(law, f"Exact law at t = {time:g}", time=time)
            for law, time in zip(
                transient_laws(self._lattice, self._limits, grid), grid, strict=True
            )
        ]
        return Distributions(grid, laws) if np.ndim(times) else laws[0]

    def stationary(self) -> StationaryDistribution:
        """The law that the process tends to from its initial state."""
        if self._stationary is None:
            law = stationary_law(without_accumulators(self._system), self._limits)
            notes = [*self._assumptions(law, "can only accumulate"), *_endings(law)]
            self._stationary = StationaryDistribution(law, "Stationary law", notes)
        return self._stationary

    def quasi_stationary(self, species: str | Sequence[str]) -> QuasiStationaryDistribution:
        """The law that the process tends to, given that the species has not died out."""
        passage = self._passage(species)
        law, lifetime = passage.survivors
        title = f"Quasi-stationary law ({passage.target.name} > 0)"
        notes = self._assumptions(law, f"cannot act on {passage.target.name}")
        result = QuasiStationaryDistribution(law, title, notes)
        result.lifetime = None if math.isnan(lifetime) else lifetime
        return result

    def extinction_time(self, species: str | Sequence[str]) -> float:
        """The mean time until the count, or a sum of several, is 0; inf if it may never be."""
        passage = self._passage(species)
        certain, _, log_time, _ = passage.arrival
        if not certain or log_time is None:
            return math.inf
        if log_time > LONGEST_LOG_TIME:
            raise SolverError(
                f"The mean time until {passage.target} is 10^{log_time / math.log(10):.4f}, too "
                "large for a float. Read log10_mean_time from extinction instead."
            )
        return math.exp(log_time)

    def _passage(self, species: str | Sequence[str]) -> Passage:
        return Passage(self._system, Target.checked(self._system, species, 0), self._limits)

    def _assumptions(self, law: Law, reason: str) -> list[Note]:
        notes = [ATTRACTORS_ASSUMED] if law.states.outside.any() else []
        if absent := [name for name in self._lattice.ids if name not in law.states.lattice.ids]:
            message = f"The law leaves out {listed(absent)}, which {reason}."
            notes.append(Note("variables-left-out", message, absent[0]))
        return notes

    def _summary(self) -> str:
        lattice, limits = self._lattice, self._limits
        return (
            f"Master equation of {self._system.network.name}: {len(lattice.ids)} species, "
            f"{len(lattice.basis)} of them free, and {len(lattice.channels)} channels\n"
            f"Size: {self._system.size}\n"
            f"Tolerance {limits.tolerance:g}, on at most {limits.max_states:,} states"
        )


def _endings(law: Law) -> list[Note]:
    lattice, notes = law.states.lattice, []
    present = law.states.points[np.flatnonzero(law.probabilities)].any(axis=0)
    if gone := [lattice.ids[axis] for axis in np.flatnonzero(~present & (lattice.start > 0))]:
        message = f"In the end nothing is left of {listed(gone)}, however long that takes."
        remedy = "For the law before that, use quasi_stationary."
        notes.append(Note("stationary-extinct", message, gone[0], remedy))
    if law.ends > 1:
        message = (
            f"The process can end in {law.ends:,} ways that exclude each other. This law mixes "
            "them by their chances from the initial state; one path shows only one."
        )
        notes.append(Note("several-ends", message))
    return notes
