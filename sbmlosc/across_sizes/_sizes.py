"""The answer across sizes as users see it."""

import textwrap
from typing import Any

from sbmlosc.across_sizes._figure import draw_sizes, sizes_figure
from sbmlosc.across_sizes._size_scan import SizeScan
from sbmlosc.across_sizes._wording import outcome, size_table
from sbmlosc.base._figures import Axes, Figure
from sbmlosc.base._notes import merged
from sbmlosc.base._result import text_table
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.report._table import Tabular
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._judge import Effort, judge


class Sizes(Tabular):
    """The rhythm from a few individuals up to the ODE's limit, from `sizes`. `[column]` gives an array.

    Attributes
    ----------
    rows : list of dict
        One for each size, rising. A row has the `size`, `verdict`, `period`, `quality_factor`,
        their `_error`s and their `basis`; the `relative_amplitude` of the most prominent `species`;
        and the `lifetime` in cycles, where runs die. Its `state` is "rhythm", "drowned", "dies out"
        or "no rhythm"; or "unknown" where theory is unsure and no runs could check it. The keys can
        also be read as attributes.
    columns : tuple of str
        The keys of the rows.
    size : float
        The model's own size.
    verdict : str
        The verdict there.
    holds : tuple
        The least and the greatest size at which that verdict was confirmed. None means no bound.
    most_regular : float or None
        The size with the highest Q, if larger ones are clearly less regular.
    evidence : str
        All that in words.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws one column against the size. Its option `quantity` is "quality_factor" (the
    default), "period", "relative_amplitude" or "lifetime".

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.sizes("birth-death", seed=1).holds
    (None, None)
    """

    _stem = "sizes"

    def __init__(self, system: System, request: Request, theory_only: bool) -> None:
        with metered(request.budget) as meter:
            scan = SizeScan(judge(system, request, Effort.THEORY), meter, theory_only=theory_only)
            scan.fill()
        self._system, self._found = system, outcome(scan)
        super().__init__(self._found.rows, ["size"])
        self.size, self.verdict = scan.size, scan.rows[scan.size].verdict
        self.holds: tuple[float | None, float | None] = tuple(self._found.holds)
        self.most_regular, self.evidence = self._found.most_regular, self._found.evidence
        self.seed, self.notes = request.seed, merged(scan.assumptions, scan.notes)

    def _content(self) -> dict[str, Any]:
        return self._headed("notes", "seed", size=self.size, verdict=self.verdict, **self._found)

    def _figure(self) -> Figure:
        return sizes_figure(self.rows, self.size)

    def _draw(self, ax: Axes, quantity: str = "quality_factor") -> None:
        draw_sizes(self.rows, self.size, ax, quantity)

    def _summary(self) -> str:
        head = f"{self._system.network.name}: {self.verdict} at its size of {self.size:g}"
        return f"{head}\n{textwrap.fill(self.evidence, 96)}\n\n{text_table(size_table(self.rows))}"
