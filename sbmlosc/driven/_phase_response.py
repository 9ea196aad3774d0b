"""The phase response to a pulse, as users see it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_number, as_positive
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import BLUE, Axes, label
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._progress import each_of
from sbmlosc.base._result import text_table
from sbmlosc.codegen._system import System
from sbmlosc.driven._copy import DrivenCopy
from sbmlosc.driven._phases import BINS, Phases
from sbmlosc.report._table import Saved

_PHASES = 100
# First order holds, to about this share, if a pulse moves the state by no more than this of its scale.
_WEAK = 2e-3


class PhaseResponse(Saved):
    """How far a pulse moves a clock, from `phase_response`.

    Attributes
    ----------
    phases : numpy.ndarray
        When the pulse begins, in cycles after the peak of the marker.
    shifts : numpy.ndarray
        The lasting shift, in cycles, between −0.5 and 0.5. An advance is positive. It is NaN where
        the pulse stops the clock.
    free_period : float
        The period of the ODE's cycle, in the model's unit of time.
    duration : float
        The length of the pulse, in the same unit.
    marker : str
        The id whose peak is phase 0.
    seed : None
        No random numbers are used.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the shifts against the phases. It has no options.

    Examples
    --------
    >>> import sbmlosc
    >>> found = sbmlosc.load("brusselator").with_values({"b": 250}).phase_response("b")
    >>> bool(found.shifts.min() < 0 < found.shifts.max())
    True
    """

    _stem = "phase-response"

    def __init__(
        self, system: System, parameter: str, strength: float, duration: float | None, marker: Any
    ) -> None:
        self._strength = strength = as_number(strength, "strength")
        duration = None if duration is None else as_positive(duration, "duration")
        copy = DrivenCopy(system, parameter, marker, "square", 0.5)
        if copy.dynamics.cycle is None:
            raise UsageError(
                "The rhythm is noise-induced: the ODE has no cycle, and so no phase to shift. "
                "entrainment gives its resonance."
            )
        copy.check(strength)
        clock, self._system, self._parameter = Phases(copy), system, copy.name
        self.free_period, self.marker = clock.period, copy.marker
        self.duration = clock.period / 24 if duration is None else duration
        self.phases, turns = np.arange(_PHASES) / _PHASES, self.duration / clock.period
        shifts = None
        if clock.push(strength) * turns < _WEAK and not copy.base.network.events:
            pulse = np.clip(turns * BINS - np.arange(math.ceil(turns * BINS)), 0, 1)
            shifts = clock.first_order_shifts(strength, pulse)
        if shifts is None:
            driven = copy.at(4 * self.duration, strength)
            jobs = [(driven, self.duration, phase) for phase in self.phases]
            shifts = np.array(each_of(clock.shift, jobs, "Pulsing", None))
        self.shifts = shifts[:: len(shifts) // _PHASES]
        self.notes = merged(copy.base.network.notes)
        if lost := int(np.isnan(self.shifts).sum()):
            message = (
                f"After {lost} of {_PHASES} pulses the ODE did not come back to its cycle, so they "
                "have no shift."
            )
            self.notes += (Note("clock-stopped", message),)

    def _content(self) -> dict[str, Any]:
        shown = "duration", "marker", "free_period", "phases", "shifts", "notes"
        return self._headed(*shown, parameter=self._parameter, strength=self._strength)

    def _table(self) -> Sequence[Sequence[Any]]:
        return [("phase", "shift"), *zip(self.phases.tolist(), self.shifts.tolist(), strict=True)]

    def _draw(self, ax: Axes) -> None:
        # A strong pulse's curve wraps round, and no line should join its ends.
        wraps = np.flatnonzero(np.abs(np.diff(self.shifts)) > 0.5) + 1
        curve = (np.insert(each, wraps, math.nan) for each in (self.phases, self.shifts))
        ax.axhline(0, color="black", linewidth=0.6)
        ax.plot(*curve, ".-", color=BLUE, markersize=3)
        ax.set(
            title=f"{label(self._parameter)} × {1 + self._strength:g} for {self.duration:.3g}",
            xlabel=f"start of the pulse (cycles after the peak of {label(self.marker)})",
            ylabel="advance (cycles)",
            xlim=(0, 1),
        )

    def _summary(self) -> str:
        rows = [
            ("Pulse", f"{self._parameter} × {1 + self._strength:g} for {self.duration:.4g}"),
            ("Cycle", f"period {self.free_period:.5g}, with phase 0 at the peak of {self.marker}"),
        ]
        for name, way in (("advance", 1), ("delay", -1)):
            sizes = np.nan_to_num(way * self.shifts)
            found = f"{sizes.max():.3g} cycles, at phase {self.phases[sizes.argmax()]:.2f}"
            rows.append((f"Greatest {name}", found if sizes.max() > 0 else "none"))
        return f"Phase response of {self._system.network.name}\n{text_table(rows)}"
