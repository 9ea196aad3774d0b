"""What a set of runs has shown, and whether it can be averaged."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbmlosc.base._interval import Estimate, t_interval
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.sampling._spectra import Line, Spectra
from sbmlosc.sampling._tally import Tally, Window
from sbmlosc.stochastic.methods._choice import METHODS

FEWEST_SURVIVORS = 4


@dataclass(eq=False)
class RunSummary:
    """All that was learnt from a set of runs, for every pair."""

    title: str
    species: tuple[str, ...]
    references: Mapping[tuple[str, str], np.ndarray]
    origin: str
    window: Window
    tally: Tally
    # One run, shaped (times, species).
    example: np.ndarray
    confidence: float
    notes: tuple[Note, ...]
    # The system as the runs started it; None for a user's own data.
    start: System | None = None
    seed: int | None = None
    method: str | None = None
    converged: bool = False
    # Whether the model can have a steady state at all.
    stationary: bool = True

    @property
    def usable(self) -> bool:
        enough = self.tally.survivors >= min(FEWEST_SURVIVORS, max(self.tally.runs, 2))
        return self.stationary and self.window.steady and enough

    @property
    def approximate(self) -> bool:
        return self.method is not None and not METHODS[self.method].exact

    def estimate(self, values: np.ndarray) -> Estimate:
        return t_interval(values, self.confidence) if self.usable else Estimate()

    @cached_property
    def spectra(self) -> Spectra:
        return Spectra(self.window, self.tally)

    @cached_property
    def line(self) -> Line | None:
        return self.spectra.strongest_line() if self.tally.survivors >= 2 else None

    @cached_property
    def fit(self) -> tuple[Estimate, Estimate]:
        if self.line is None or not self.line.peak.is_rhythm():
            return Estimate(), Estimate()
        return self.spectra.fit(self.line, self.confidence)

    def caveats(self) -> list[Note]:
        tally, end, notes = self.tally, self.window.times[-1], []
        if len(tally.deaths):
            message = (
                f"By t = {end:.4g}, {tally.deaths_described()}. They are left out of every average"
            )
            ending = (
                ", which therefore describes survivors, not a steady state." if self.usable else "."
            )
            notes.append(Note("runs-died-out", message + ending))
        if not self.usable:
            reason = (
                "the orbits are neutral, so noise keeps widening them"
                if not self.stationary
                else "too few runs survive"
                if tally.survivors < FEWEST_SURVIVORS
                else f"the runs have not levelled off by t = {end:.4g}"
            )
            notes.append(Note("no-steady-state", f"There is no steady state to average: {reason}."))
        return notes
