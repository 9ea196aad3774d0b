"""The master equation, as users hold it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbmlosc.base._checks import as_count, as_number
from sbmlosc.base._errors import SolverError, UnsupportedError, UsageError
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
from sbmlosc.master_equations._lattice import Lattice, accumulating
from sbmlosc.master_equations._propagation import transient_laws
from sbmlosc.master_equations._stationary import Law, stationary_law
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
    """The exact laws of the counts, from `master_equation`. Nothing is solved until you ask.

    A law gives the probability of every combination of counts.

    Attributes
    ----------
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Examples
    --------
    >>> import sbmlosc
    >>> round(sbmlosc.master_equation("decay").at(1).mean("X"), 1)
    45.2
    """

    def __init__(self, system: System, limits: Limits) -> None:
        self._system, self._limits = system, limits
        self._lattice = Lattice(system)
        self._stationary: StationaryDistribution | None = None
        self.notes = self._lattice.notes

    def at(self, times: ArrayLike) -> Any:
        """Return the law at one time, or the laws at several.

        Parameters
        ----------
        times : float or array_like
            The time or times since the start, in the model's unit of time.

        Returns
        -------
        Distribution or Distributions
            One law for a number, and a sequence of laws for an array.

        Examples
        --------
        >>> sbmlosc.master_equation("decay").at([0, 1]).mean("X").round(1).tolist()
        [50.0, 45.2]
        """
        grid = as_times(times)
        solved = zip(transient_laws(self._lattice, self._limits, grid), grid, strict=True)
        laws = [Distribution(law, f"Exact law at t = {time:g}", (), time) for law, time in solved]
        return Distributions(grid, laws) if np.ndim(times) else laws[0]

    def stationary(self) -> StationaryDistribution:
        """Return the law that the process tends to from its initial state.

        A population that can die out for good is extinct in this law, however long that takes. Use
        `quasi_stationary` for the law before then.

        Returns
        -------
        StationaryDistribution
            The long-run law. It leaves out species that only accumulate.

        Examples
        --------
        >>> round(sbmlosc.master_equation("birth-death").stationary().mean("X"), 1)
        10.0
        """
        if self._stationary is None:
            lattice = self._lattice
            if not (lasting := set(lattice.kept.tolist()) - set(accumulating(lattice))):
                raise UnsupportedError(
                    f"There is no stationary law: {listed(lattice.ids)} can only accumulate. Use "
                    "at(times)."
                )
            law = stationary_law(Lattice(self._system, lasting), self._limits)
            notes = [*self._assumptions(law, "can only accumulate"), *_endings(law)]
            self._stationary = StationaryDistribution(law, "Stationary law", notes)
        return self._stationary

    def quasi_stationary(self, species: str | Sequence[str]) -> QuasiStationaryDistribution:
        """Return the law that the process tends to, given that a species has not died out.

        Parameters
        ----------
        species : str or list of str
            The species. A list stands for their sum.

        Returns
        -------
        QuasiStationaryDistribution
            The law of the surviving populations, with their mean `lifetime`.

        Examples
        --------
        >>> round(sbmlosc.master_equation("sis").quasi_stationary("I").mean("I"))
        20
        """
        passage = self._passage(species)
        law, lifetime = passage.survivors
        title = f"Quasi-stationary law ({passage.target.name} > 0)"
        notes = self._assumptions(law, f"cannot act on {passage.target.name}")
        result = QuasiStationaryDistribution(law, title, notes)
        result.lifetime = None if math.isnan(lifetime) else lifetime
        return result

    def extinction_time(self, species: str | Sequence[str]) -> float:
        """Return the mean time until a species dies out.

        Parameters
        ----------
        species : str or list of str
            The species. A list stands for their sum.

        Returns
        -------
        float
            The mean in the model's unit of time, or inf if the species may never die out.

        Raises
        ------
        SolverError
            If the time is too large for a float. `extinction` gives its logarithm.

        Examples
        --------
        >>> round(sbmlosc.master_equation("sis").extinction_time("I"), 1)
        115.4
        """
        passage = self._passage(species)
        certain, _, log_time = passage.arrival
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


def _endings(law: Law) -> Iterator[Note]:
    lattice = law.states.lattice
    present = law.states.points[np.flatnonzero(law.probabilities)].any(axis=0)
    if gone := [lattice.ids[axis] for axis in np.flatnonzero(~present & (lattice.start > 0))]:
        message = f"In the end nothing is left of {listed(gone)}, however long that takes."
        remedy = "For the law before that, use quasi_stationary."
        yield Note("stationary-extinct", message, gone[0], remedy)
    if law.ends > 1:
        message = (
            f"The process can end in {law.ends:,} ways that exclude each other. This law mixes "
            "them by their chances from the initial state; one path shows only one."
        )
        yield Note("several-ends", message)
