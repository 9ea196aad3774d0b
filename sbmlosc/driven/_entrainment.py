"""Entrainment as users see it, with its figures: the tongues, and a column against the period."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_number, as_numbers, as_positive, as_share, check_choice
from sbmlosc.base._errors import SolverError, UsageError
from sbmlosc.base._figures import BLUE, GREY, RED, SKY, Axes, label
from sbmlosc.base._interval import Estimate
from sbmlosc.base._names import with_unit
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._progress import each_of
from sbmlosc.base._result import Record, plain, text_table
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.driven._copy import DrivenCopy
from sbmlosc.driven._phases import Phases
from sbmlosc.driven._responses import Response, resonance, respond
from sbmlosc.driven._runs import Sampled, sample_all
from sbmlosc.driven._tongue import FURTHEST, Band, Tongue, joined
from sbmlosc.report._table import Tabular
from sbmlosc.sampling._plan import Request

_STRENGTHS = 0.1, 0.2, 0.4
# As multiples of the free period. Half and twice are among them, and they crowd about 1.
_PERIODS = 2.0 ** (np.array([-20, -16, -12, -8, -6, -4, -2, -1, 0, 1, 2, 4, 6, 8, 12, 16, 20]) / 20)
_STARTS = 16
_PERIOD_LABEL = "period of the drive ({time})"
_LABELS = {
    "phase": "peak of the marker (periods of the drive)",
    "amplitude": "amplitude of the marker at that period",
    "in_step": "share of the variance in step",
    "slips": "slips in each period",
}


class Entrainment(Tabular):
    """How a rhythm answers a periodic drive, from `entrainment`. `result["phase"]` is a column.

    Attributes
    ----------
    rows : list of dict
        One for each `strength` and `period`. Of the ODE: `locking`, such as "1:1", or None; the
        `phase` of the marker's peak, in periods of the drive; and its `amplitude` at the drive's
        frequency. Of the `runs`: the share of its variance that is `in_step`; the cycles `gained`
        and `lost` in each period; and `slips`, the size of their difference. `in_step_error` and
        `slips_error` are half the 95 % intervals. The keys can also be read as attributes.
    columns : tuple of str
        The keys of the rows.
    free_period : float
        The period without the drive, by theory, in the model's unit of time.
    resonance : float or None
        For a noise-induced rhythm, the period at which the marker answers a weak drive most.
    marker : str
        The id that is watched.
    evidence : str
        What kind of rhythm this is, and what follows for a drive.
    seed : int or None
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the tongues, or the resonance. Its option `quantity` names the column to draw:
    "locking", "phase", "amplitude", "in_step" or "slips".

    Examples
    --------
    >>> import sbmlosc
    >>> clock = sbmlosc.load("brusselator").with_values({"b": 250})
    >>> found = clock.entrainment("a", periods=[6.5, 9], strengths=[0.05], theory_only=True)
    >>> [row.locking for row in found.rows]
    ['1:1', None]
    """

    _stem = "entrainment"

    def __init__(
        self,
        system: System,
        parameter: str,
        grid: tuple[Any, Any],
        wave: tuple[str, float],
        marker: str | None,
        request: Request | None,
    ) -> None:
        check_choice(wave[0], ("sine", "square"), "shape")
        periods, strengths = _listed(grid[0], "periods"), _listed(grid[1], "strengths")
        self._wave = {"shape": wave[0], "duty": (duty := as_share(wave[1], "duty"))}
        self._copy = copy = DrivenCopy(system, parameter, marker, wave[0], duty)
        self._system, self.marker, self.free_period = copy.judged.system, copy.marker, copy.period
        periods = (copy.period * _PERIODS).tolist() if periods is None else periods
        strengths = list(_STRENGTHS) if strengths is None else strengths
        for period in periods:
            if not 0.01 < as_positive(period, "A period") / copy.period < 100:
                raise UsageError(
                    f"A period of {period:g} is over 100 times from the rhythm's own, which is "
                    f"{copy.period:.4g}. Give it in the model's unit of time."
                )
        copy.check(*strengths)
        self._tongue = Tongue(Phases(copy)) if copy.dynamics.cycle else None
        self.notes = copy.part.assumptions
        with metered(math.inf):
            self.resonance = None if self._tongue else resonance(copy)
            self._bands = self._tongue.bands(strengths) if self._tongue else {}
            cells = [(period, strength) for strength in strengths for period in periods]
            responses = each_of(self._response, cells, "Driving", None)
        sampled, self.seed = [Sampled()] * len(cells), request.seed if request else None
        if request and cells and copy.part.has_process:
            assert copy.base.size is not None
            sampled, notes = sample_all(copy, responses, request)
            self.notes = merged(self.notes, copy.base.size.notes, notes)
        elif request and cells:
            self.notes += tuple(n for n in copy.part.notes if n.code == "no-jump-process")[:1]
        super().__init__([*map(_row, responses, sampled)], ("strength", "period"))
        self.columns = self.columns or _COLUMNS
        drawn = (each for each in ("in_step", "slips", "phase") if np.isfinite(self[each]).any())
        self._panels = ["locking" if self._tongue else "amplitude", *drawn][:3]
        self.evidence, self.notes = self._reasons(), merged(self.notes, self._caveats())

    def _response(self, period: float, strength: float) -> Response:
        """A run of the ODE, which the tongue may correct, or extend."""
        try:
            found = respond(self._copy, period, strength, self._copy.states[0])
        except SolverError as error:
            raise SolverError(f"At period {period:g} and strength {strength:g}: {error}") from None
        if not (self._tongue and strength):
            return found
        bands = self._bands[strength]
        is_inside = any(low <= period <= high for low, high in bands)
        if found.locking == (1, 1) and not is_inside:
            lock = self._tongue.lock_near(found.state, period, strength)
            bands[:] = joined(bands + self._tongue.band_about(lock)) if lock else bands
        elif found.locking is None and is_inside:
            # Near an edge, or under a weak drive, locking takes longer than the run did.
            around = (self._tongue.phases.state_at(k / _STARTS) for k in range(_STARTS))
            for state in (found.state, *around):
                if lock := self._tongue.lock_near(state, period, strength):
                    settled = respond(self._copy, period, strength, lock.state)
                    return settled._replace(forgetting=-lock.growth / period)
        return found

    def range(self, strength: float) -> tuple[float, float] | None:
        """Return the least and the greatest period of the drive to which the ODE locks 1:1.

        Parameters
        ----------
        strength : float
            Any strength, not only those of the rows.

        Returns
        -------
        tuple of float or None
            In the model's unit of time. None if there is no tongue, as for a noise-induced rhythm.

        Examples
        --------
        >>> import sbmlosc
        >>> clock = sbmlosc.load("brusselator").with_values({"b": 250})
        >>> low, high = clock.entrainment("a", periods=[]).range(0.05)
        >>> low < clock.limit_cycle().period < high
        True
        """
        strength = as_number(strength, "strength")
        if (bands := self._bands.get(strength)) is None:
            self._copy.check(strength)
            bands = self._tongue.bands([strength])[strength] if self._tongue else []
        return (bands[0][0], bands[-1][1]) if bands else None

    def _reasons(self) -> str:
        if self._tongue:
            return (
                f"The ODE has a cycle of period {self.free_period:.5g}. A drive can lock it over a "
                "range of periods, and outside that the clock keeps a time of its own."
            )
        peak = f"most at period {self.resonance:.5g}" if self.resonance else "with no resonance"
        return (
            "The rhythm is noise-induced, so it has no tongue. The mean follows a drive of any "
            f"period, and {self.marker} answers {peak}."
        )

    def _caveats(self) -> list[Note]:
        ranges, notes = {each: self.range(each) for each in self._bands}, []
        if lost := [f"{each:g}" for each, ends in ranges.items() if not ends]:
            message = f"No range of stable 1:1 locking was found at strength {listed(lost)}."
            notes.append(Note("no-tongue", message))
        reach = np.abs(np.log(np.array([*filter(None, ranges.values())]) / self.free_period))
        if (reach >= math.log(FURTHEST)).any():
            message = (
                f"The search ends at about {FURTHEST:g} times from the free period. Where a range "
                "goes that far, its end is no edge, and the lock still holds there."
            )
            notes.append(Note("open-tongue", message))
        others = [row for row in self.rows if row.locking != "1:1" and row.strength]
        broken = [
            f"{each:g}"
            for each, ends in ranges.items()
            if self._bands[each][1:]
            or any(ends and ends[0] < x.period < ends[1] for x in others if x.strength == each)
        ]
        if broken:
            message = f"At strength {listed(broken)}, not all periods within the range lock 1:1."
            notes.append(Note("broken-tongue", message))
        return notes

    def _content(self) -> dict[str, Any]:
        shown = "marker", "evidence", "free_period", "resonance", "rows", "notes", "seed"
        ranges = [{"strength": each, "range": self.range(each)} for each in self._bands]
        found = {**self._wave, "size": self._system.omega, "ranges": ranges}
        return self._headed(*shown, parameter=self._copy.name, **found)

    def _draw(self, ax: Axes, quantity: str | None = None) -> None:
        if quantity in (None, "locking") and self._tongue:
            ends = np.linspace(min([0, *self._bands]), max([0, *self._bands]), 17).tolist()
            _draw_tongues(self, self._tongue.bands(ends) | self._bands, self._copy.name, ax)
        else:
            _draw_column(self, "amplitude" if quantity is None else quantity, ax)

    def _summary(self) -> str:
        def sampled(row: Record, name: str) -> Estimate | None:
            return (
                None if row[name] is None else Estimate(row[name], max(row[f"{name}_error"], 1e-3))
            )

        def cells(row: Record) -> list[Any]:
            numbers = [row[name] and f"{row[name]:.3g}" for name in ("phase", "amplitude")]
            numbers += [sampled(row, "in_step"), sampled(row, "slips")]
            return [row.strength, row.period, row.locking, *numbers]

        title = f"Entrainment of {self._system.network.name} by a {self._wave['shape']} wave on"
        text = f"{self.evidence} The marker is {self.marker}, and the size {self._system.omega:g}."
        ranges = [(each, *(self.range(each) or (None, None))) for each in self._bands]
        header = "strength", "period", "locking", "phase", "amplitude", "in step", "slips"
        tables = [("strength", "locks 1:1 from", "to"), *ranges], [header, *map(cells, self.rows)]
        blocks = [text_table(each) for each in tables if len(each) > 1]
        return "\n\n".join([f"{title} {self._copy.name}\n{textwrap.fill(text, 96)}", *blocks])


_COLUMNS = (
    *("period", "strength", "locking", "phase", "amplitude"),
    *("in_step", "in_step_error", "slips", "slips_error", "gained", "lost", "runs"),
)


def _row(ode: Response, runs: Sampled) -> Record:
    theory = ode.period, ode.strength, ode.locking and str(ode.locking), ode.phase, ode.amplitude
    sampled = runs.in_step.mean, runs.in_step.error, runs.slips.mean, runs.slips.error, *runs[2:]
    return Record(zip(_COLUMNS, plain([*theory, *sampled]), strict=True))


def _listed(values: Any, name: str) -> list[float] | None:
    if values is None:
        return None
    if (numbers := as_numbers(values, name)).ndim > 1 or not np.isfinite(numbers).all():
        raise UsageError(f"{name} must be a flat list of finite numbers; got {values!r:.80}.")
    return list(dict.fromkeys(np.atleast_1d(numbers).tolist()))


def _draw_tongues(table: Tabular, bands: Mapping[float, list[Band]], name: str, ax: Axes) -> None:
    strengths = sorted(bands)
    # The widest band is shaded. The others are too few to be joined up.
    ranked = [sorted(bands[each], key=lambda band: band[0] / band[1]) for each in strengths]
    ends = np.reshape([[*each, (np.nan, np.nan)][0] for each in ranked], (-1, 2))
    ax.fill_betweenx(strengths, *ends.T, color=SKY, alpha=0.5, linewidth=0, label="1:1")
    for strength, each in zip(strengths, ranked, strict=True):
        for band in each[1:]:
            ax.plot(band, [strength] * 2, color=SKY, alpha=0.5, linewidth=5)
    for row in table.rows:
        colour = {None: GREY, "1:1": BLUE}.get(row.locking, RED)
        place = row.period, row.strength
        ax.plot(*place, "o" if row.locking else ".", color=colour, markersize=4)
        if colour == RED:
            ax.annotate(
                row.locking, place, (0, -11), textcoords="offset points", ha="center", size=8
            )
    ax.set(xlabel=with_unit(_PERIOD_LABEL), ylabel="strength", title=f"Drive on {label(name)}")
    ax.legend(loc="lower right")


def _draw_column(table: Tabular, quantity: str, ax: Axes) -> None:
    from matplotlib import colormaps

    check_choice(quantity, _LABELS, "quantity")
    strengths, order = np.unique(table["strength"]), np.argsort(table["period"])
    for k, strength in enumerate(strengths):
        rows, error = order[table["strength"][order] == strength], f"{quantity}_error"
        ax.errorbar(
            table["period"][rows],
            table[quantity][rows],
            table[error][rows] if error in table.columns else None,
            fmt="o" if quantity == "phase" else ".-",
            markersize=4,
            color=colormaps["viridis"](0.85 * k / max(len(strengths) - 1, 1)),
            label=f"{strength:.3g}" if k % (1 + len(strengths) // 5) == 0 else None,
        )
    ax.set(xlabel=with_unit(_PERIOD_LABEL), ylabel=_LABELS[quantity])
    if table.rows:
        ax.legend(title="strength")
