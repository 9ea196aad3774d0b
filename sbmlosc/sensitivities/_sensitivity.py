"""What controls a rhythm, as users see it."""

import contextlib
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from sympy import Symbol

from sbmlosc.base._checks import as_ids
from sbmlosc.base._errors import Error
from sbmlosc.base._figures import Axes
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._progress import each_of
from sbmlosc.base._result import plain, short_table
from sbmlosc.codegen._system import System
from sbmlosc.report._table import Saved
from sbmlosc.sampling._plan import Request
from sbmlosc.sensitivities._control import Control, control, leading, parameters_of
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._judge import Effort, Judgement, judge
from sbmlosc.verdict._wording import explain

# The relative steps of a finite difference. The next is tried if the two sides differ by more than
# this share, and by more than the error of the figures themselves.
_STEPS, _BENT, _ROUNDING = (5e-3, 5e-4), 0.03, 1e-4


class Sensitivity(Saved):
    """What sets a rhythm's period and regularity, from `sensitivity`. It is false if there is none.

    Attributes
    ----------
    period, quality_factor : dict of str to float
        d ln y / d ln p for each parameter p: the percent by which y changes if p grows by one
        percent. A dict is empty if theory has no such figure. An entry is None if a small change
        ends the rhythm.
    noise_share : dict of str to float
        Each reaction's share of the noise that blurs the rhythm. The shares add up to 1.
    evidence : str
        Which rhythm this is about and how it was worked out, or why there are no numbers.
    seed : None
        No random numbers are used.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the leading entries as bars. Its option `quantity` is "period" (the default),
    "quality_factor" or "noise_share".

    Examples
    --------
    >>> import sbmlosc
    >>> round(sum(sbmlosc.sensitivity("brusselator").noise_share.values()), 6)
    1.0
    """

    _stem = "sensitivity"

    def __init__(self, system: System, ids: Any, pair: Sequence[str] | None) -> None:
        judged = judge(system, Request(pair=pair, budget=math.inf), Effort.THEORY)
        if ids is not None:
            judged.system.with_values(dict.fromkeys(ids := as_ids(ids), 1.0))
        self._system, main, found = judged.system, judged.main, Control({}, {}, {})
        self.evidence, self.notes = _refusal(judged) or "", main.assumptions
        if not self.evidence:
            ids = parameters_of(judged.system) if ids is None else ids
            line = main.rhythms[0].first
            found = control(judged.system, main.dynamics, line, ids, main.has_process)
            self._complete(found, judged, ids)
        self._found = found = Control(*(plain(each) for each in found))
        self.period: dict[str, Any] = found.period
        self.quality_factor: dict[str, Any] = found.quality_factor
        self.noise_share = found.noise_share
        self._panels = [name for name, values in found._asdict().items() if values] or ["period"]

    def _complete(self, found: Control, judged: Judgement, ids: Sequence[str]) -> None:
        """Finite differences for what the adjoint left, and the words that go with it all."""
        main, left = judged.main, [name for name in ids if name not in found.period]
        (period, quality), is_locked = _figures(main), main.rhythms[0].locked
        jobs = [(judged, name) for name in left]
        for name, slopes in zip(left, each_of(_differences, jobs, "Varying", None), strict=True):
            # A drive's period is found only roughly, and its slopes are simple numbers.
            found.period[name] = round(slopes[0], 2 if is_locked else 4) + 0.0
            found.quality_factor[name] = slopes[1]
        for slopes_by_id in found[:2]:
            slopes_by_id.update({name: slopes_by_id.pop(name) for name in ids})
        if math.isnan(quality):
            found.quality_factor.clear()
        self.evidence = _described(main, period, quality)
        self.notes = merged(self.notes, _caveats(main, found, left))

    def __bool__(self) -> bool:
        return any(self._found)

    def _content(self) -> dict[str, Any]:
        return self._headed("evidence", *Control._fields, "notes")

    def _table(self) -> Sequence[Sequence[Any]]:
        return self._found.table()

    def _draw(self, ax: Axes, quantity: str = "period") -> None:
        self._found.draw(ax, quantity)

    def _summary(self) -> str:
        def rounded(values: dict[str, Any], name: str) -> str | None:
            return None if values.get(name) is None else f"{round(values[name], 4) + 0.0: .4f}"

        slopes = short_table(
            ("parameter", "d ln period / d ln p", "d ln Q / d ln p"),
            leading(self.period),
            lambda name: (rounded(self.period, name), rounded(self.quality_factor, name)),
        )
        shares = short_table(
            ("reaction", "share of the noise"),
            leading(self.noise_share),
            lambda name: (f"{100 * self.noise_share[name]:.1f} %",),
        )
        head = f"Sensitivity of {self._system.network.name}\n{textwrap.fill(self.evidence, 96)}"
        return "\n\n".join(
            [head, *[slopes] * bool(self.period), *[shares] * bool(self.noise_share)]
        )


def _refusal(judged: Judgement) -> str | None:
    main = judged.main
    if judged.headline is None:
        lead = "The model has no rhythm" if judged.verdict == "none" else "Theory finds no rhythm"
        return f"{lead}, so there are no sensitivities. {explain(main, ())}"
    if main.swings and main.kind in ("chaos", "torus"):
        return f"The ODE never repeats, so it has no period to differentiate. {explain(main, ())}"
    return None


def _figures(main: Evidence) -> tuple[float, float]:
    """The period and the Q that are differentiated, which are those of large systems."""
    line, dynamics = main.rhythms[0].first, main.dynamics
    if main.swings:
        return line.period.mean, (dynamics.cycle and dynamics.cycle.quality_factor) or math.nan
    if dynamics.loop is not None or dynamics.point is None:
        return line.period.mean, line.quality_factor.mean
    values = dynamics.point.eigenvalues
    at = np.abs(values - 1j * math.tau * line.frequency).argmin()
    rate, growth = values[at].imag, dynamics.point.growth[at]
    return math.tau / rate, rate / (-2 * growth) if growth < 0 else math.nan


def _differences(judged: Judgement, name: str) -> list[float]:
    def changes(step: float) -> np.ndarray:
        with contextlib.suppress(Error):
            value = judged.system.value(Symbol(name)) * math.exp(step)
            moved = judged.system.with_values({name: value})
            near = judge(moved, judged.request, Effort.THEORY).main
            if near.rhythms and near.kind == judged.main.kind:
                return np.log(_figures(near)) - np.log(_figures(judged.main))
        return np.full(2, math.nan)

    for step in _STEPS:
        ahead, behind = changes(step), changes(-step)
        is_bent = np.abs(ahead + behind) > _BENT * np.abs(ahead - behind) + _ROUNDING
        if np.isfinite(ahead[0] + behind[0]) and not is_bent.any():
            break
    # A period that jumps is that of another rhythm.
    return [math.nan] * 2 if is_bent[0] else list((ahead - behind) / (2 * step))


def _described(main: Evidence, period: float, quality: float) -> str:
    dynamics = main.dynamics
    figures = f"period {period:.5g}" + f" and Q = {quality:.3g}" * (not math.isnan(quality))
    if main.swings:
        order = " Q is to first order in 1/size." * (not math.isnan(quality))
        return f"These are of the ODE's cycle, with {figures}.{order}"
    if dynamics.loop is not None:
        return f"These are of the peak that noise puts beside the forced cycle, with {figures}."
    return f"These are of the eigenvalue that rings at the fixed point, with {figures}."


def _caveats(main: Evidence, found: Control, differenced: Sequence[str]) -> list[Note]:
    notes, rhythm = [], main.rhythms[0]
    if differenced:
        message = (
            f"The adjoint does not reach {listed(differenced)}, as where events, a drive or a switch "
            "in a rate shape the rhythm. Those entries are from finite differences."
        )
        notes.append(Note("finite-differences", message))
    if lost := [name for name, slope in found.period.items() if math.isnan(slope)]:
        message = f"A small change in {listed(lost)} ends this rhythm, so there is no derivative."
        notes.append(Note("no-derivative", message, lost[0]))
    if found.quality_factor and (len(rhythm.lines) > 1 or not rhythm.first.quality_factor):
        message = (
            "At this size noise changes the period and Q beyond the theory that is differentiated "
            "here. The numbers hold for larger systems, and are only a guide for this one."
        )
        notes.append(Note("sensitivity-of-large-systems", message))
    if not found.noise_share:
        cause = "Theory has no phase response for it" if main.has_process else "It defines no noise"
        lacking = "shares of the noise" + " or sensitivities of Q" * (not found.quality_factor)
        notes.append(Note("no-noise-shares", f"{cause}, so the model gets no {lacking}."))
    return notes
