"""An analysis as users see it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbmlosc.attractors._limit_cycle import LimitCycle
from sbmlosc.base._checks import as_path
from sbmlosc.base._result import Plottable
from sbmlosc.noise_theory._linear_noise import LinearNoise
from sbmlosc.polar._polar_ode import PolarSolution
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.verdict._assessment import Assessment

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(Plottable):
    """The `verdict` with its `evidence`, and the best `period` and `quality_factor` at this size.

    The parts, each None where it does not apply, are `fixed_point`, `limit_cycle`, `linear_noise`,
    `polar_ode` and `sampled`. `estimates` sets their numbers side by side.
    """

    def __init__(self, found: Assessment) -> None:
        self._found = found
        self.verdict, self.evidence, self.advice = found.verdict, found.evidence, found.advice
        self.period, self.quality_factor = found.period, found.quality_factor
        self.pair, self.reference, self.size = found.pair, found.reference, found.size
        self.estimates, self.notes, self.seed = found.estimates, found.notes, found.seed
        self.fixed_point = found.fixed_point
        self.limit_cycle: LimitCycle | None = found.result("limit_cycle")
        self.linear_noise: LinearNoise | None = found.result("linear_noise")
        self.polar_ode: PolarSolution | None = found.result("polar_ode")
        self.sampled: SampledOscillation | None = found.result("sampled")

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON would hold it; docs/json.md lists the keys."""
        return self._found.to_dict()

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, result.json, the figures and the tables. Returns the report's path."""
        from sbmlosc.report._folder import write

        return write(self._found, as_path(folder, "The folder"))

    def _summary(self) -> str:
        return self._found.summary()

    def _draw(self, ax: Axes) -> None:
        from sbmlosc.report._panels import draw_time_course

        draw_time_course(self._found, ax)
