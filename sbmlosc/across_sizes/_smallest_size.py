"""The size that a rhythm needs to reach a quality factor."""

import itertools
import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from sbmlosc.across_sizes._size_scan import ROUGH, SizeScan
from sbmlosc.across_sizes._wording import most_regular
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import merged
from sbmlosc.base._result import Recorded
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._judge import Effort, judge
from sbmlosc.verdict._row import DIES_OUT, RHYTHM, UNKNOWN, Row

_REFINEMENTS = 3
# As `max_error`, this makes runs go on well past the point at which Q is known to 15 %.
_PRECISE = 0.01
# The doubt in a Q that has no interval, as a share: where its source holds, and where it may not.
_DOUBT, _UNCHECKED = 0.03, 0.3


class SmallestSize(Recorded):
    """The size at which Q reaches a value, from `smallest_size`. It is false if there is none.

    Attributes
    ----------
    mean : float
        The size, in individuals per unit of amount. It is NaN if no size reaches the value.
    error : float
        Half the width of its 95 % interval. It is NaN if nothing could measure that.
    quality_factor : float
        The value that was asked for.
    basis : str
        What the size rests on: "runs", "master equation" or "theory".
    evidence : str
        How it was found, or why there is none.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Examples
    --------
    >>> import sbmlosc
    >>> bool(sbmlosc.smallest_size("birth-death", quality_factor=10, seed=1))
    False
    """

    def __init__(self, system: System, request: Request, quality_factor: float) -> None:
        with metered(request.budget) as meter:
            scan = SizeScan(judge(system, request, Effort.THEORY), meter, theory_only=False)
            size, self.basis, self.evidence = _search(scan, quality_factor)
        self.mean, self.error, self.quality_factor = size.mean, size.error, quality_factor
        self._system, self.seed = system, request.seed
        self.notes = merged(scan.assumptions, scan.notes)

    def __bool__(self) -> bool:
        return math.isfinite(self.mean)

    def __float__(self) -> float:
        return self.mean

    def _content(self) -> dict[str, Any]:
        return self._headed("quality_factor", "mean", "error", "basis", "evidence", "notes", "seed")

    def _summary(self) -> str:
        size = Estimate(self.mean, self.error) if self.error > 0 else f"{self.mean:.3g}"
        target = f"Q = {self.quality_factor:g}"
        answer = f"{target} needs a size of {size}" if self else f"no size was found with {target}"
        head = f"{self._system.network.name}: {answer}"
        return f"{head}\n{textwrap.fill(self.evidence, 96)}"


Answer = tuple[Estimate, str | None, str]


def _reaches(row: Row, target: float) -> bool:
    return row.quality_factor.mean >= target


def _tells(row: Row) -> bool:
    """Whether it says on which side of a Q it lies."""
    return bool(row.quality_factor) or row.state not in (RHYTHM, UNKNOWN)


def _doubt(row: Row) -> float:
    """In its Q, as a share."""
    if (quality := row.quality_factor).error > 0:
        return quality.error / quality.mean
    return _DOUBT if row.state == RHYTHM and row.basis != "runs" else _UNCHECKED


def _lasting(scan: SizeScan, size: float, max_error: float) -> Row:
    """The row, with a Q only if the rhythm lasts."""
    row = scan.row(size, max_error)
    if row.state == DIES_OUT:
        row = replace(row, quality_factor=Estimate())
    elif (row.state, row.basis) == (RHYTHM, "theory") and not row.quality_factor:
        # Theory has no Q for a cycle that events reset.
        row = scan.by_runs(size, max_error) or row
    scan.rows[size] = row
    return row


def _search(scan: SizeScan, target: float) -> Answer:
    main = scan.own.main
    if not any(part.has_process for part in scan.own.parts):
        return Estimate(), "theory", "The model defines no noise, so it has no Q at any size."
    if main.swings and (main.kind != "cycle" or main.dynamics.attractor.forced):
        reason = {
            "chaos": "The ODE is chaotic, so its own irregularity bounds Q, and not the size.",
            "neutral": "The ODE's orbits are neutral, so noise widens them at any size.",
        }.get(main.kind)
        if reason or (main.rhythm and main.rhythm.locked):
            return Estimate(), "theory", reason or "A drive sets the period, so there is no Q."
    cycle = main.dynamics.cycle if main.swings else None
    # On a cycle Q rises without bound, so the scan must go on until it is high enough.
    needed = 10 * target / cycle.quality_factor * scan.size if cycle and cycle.quality_factor else 0
    population = max(thresholds.LIMIT_POPULATION, needed * scan.typical)
    sizes = [*scan.downwards[::-1], scan.size, *scan.upwards(population)]
    if needed and (answer := _from_theory(scan, sizes, target)):
        return answer
    low = None
    for size in sizes:
        row = _lasting(scan, size, ROUGH)
        if _reaches(row, target):
            return _between(scan, low, row, target) if low else _at_bottom(row, sizes[0])
        low = row if _tells(row) else low
    basis = "runs" if any(row.basis == "runs" for row in scan.ordered) else "theory"
    return Estimate(), basis, _why_not(scan)


def _from_theory(scan: SizeScan, sizes: list[float], target: float) -> Answer | None:
    """None unless theory holds at the size that it gives, and runs there do not contradict it."""

    def excess(log_size: float) -> float:
        quality = scan.by_theory(math.exp(log_size))[0].quality_factor
        return math.log(quality.mean / target) if quality else -1.0

    for low, high in itertools.pairwise(np.log(sizes)):
        if excess(low) < 0 <= excess(high):
            root = scipy.optimize.brentq(excess, low, high, xtol=1e-5)
            break
    else:
        return None
    size, slope = math.exp(root), (excess(root + 0.1) - excess(root)) / 0.1
    if abs(excess(root)) > 0.01 or not scan.by_theory(size)[1]:
        return None
    checked = scan.by_runs(size, _PRECISE)
    if checked is None or not checked.quality_factor.error > 0:
        text = "That is from the theory of the cycle's phase. No runs could measure so high a Q."
        return Estimate(size), "theory", text
    scan.rows[size], quality = checked, checked.quality_factor
    # Half as much again, so that chance seldom overturns a theory that holds.
    if abs(quality.mean - target) > 1.5 * quality.error:
        return None
    text = (
        f"That is from the theory of the cycle's phase. Runs at that size give Q = {quality}, and "
        "the interval is theirs."
    )
    return Estimate(size, size * quality.error / quality.mean / slope), "theory", text


def _at_bottom(row: Row, least: float) -> Answer:
    below = (
        "has only a few individuals" if row.size == least else "is the least that could be checked"
    )
    text = f"Q is already {row.shown_quality} at that size, which {below}."
    return Estimate(row.size), row.basis, text


def _between(scan: SizeScan, low: Row, high: Row, target: float) -> Answer:
    for _ in range(_REFINEMENTS):
        share = 0.5
        if low.quality_factor:
            below, above = low.quality_factor.mean, high.quality_factor.mean
            share = min(max(math.log(target / below) / math.log(above / below), 0.2), 0.8)
        size = scan.rounded(low.size * (high.size / low.size) ** share)
        if not low.size < size < high.size:
            break
        row = _lasting(scan, size, _PRECISE if low.quality_factor else ROUGH)
        if not _tells(row):
            break
        low, high = (low, row) if _reaches(row, target) else (row, high)
    if low.quality_factor and (fitted := _fitted(scan, low, high, target)):
        return fitted

    # Where Q hardly changes, the rows that are clear of the target can lie far apart.
    clear = [
        row
        for row in filter(_tells, scan.ordered)
        if not abs(math.log(row.quality_factor.mean / target)) < _doubt(row)
    ]
    short = [r.size for r in clear if r.size <= low.size and not _reaches(r, target)]
    enough = [r.size for r in clear if r.size >= high.size and _reaches(r, target)]
    least, most = max(short, default=0), min(enough, default=math.nan)
    before = "most runs die out" if low.state == DIES_OUT else "there is no rhythm to measure"
    before = f"Q is {low.shown_quality}" if low.quality_factor else before
    text = f"At size {low.size:g} {before}, and at {high.size:g} Q is {high.shown_quality}."
    size = math.sqrt(low.size * high.size)
    return Estimate(size, float(np.maximum(most - size, size - least))), high.basis, text


def _fitted(scan: SizeScan, low: Row, high: Row, target: float) -> Answer | None:
    """From a straight line of ln Q against ln size. None if its slope is in doubt."""
    around = (row for row in scan.ordered if low.size / 3.4 < row.size < 3.4 * high.size)
    near = [r for r in around if r in (low, high) or 0.5 < r.quality_factor.mean / target < 2]
    x = np.log([row.size for row in near])
    y = np.log([row.quality_factor.mean / target for row in near])
    weights = [1 / _doubt(row) for row in near]
    (slope, level), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    if slope < 1.5 * math.sqrt(covariance[0, 0]):
        return None
    root = -level / slope
    doubt = math.sqrt([root, 1] @ covariance @ [root, 1]) / slope
    basis = next((b for b in ("runs", "master equation") if b in {r.basis for r in near}), "theory")
    figures = ", ".join(f"{row.shown_quality} at {row.size:g}" for row in near)
    size = math.exp(root)
    text = f"That is interpolated between sizes, with Q = {figures}."
    return Estimate(size, size * doubt), basis, text


def _why_not(scan: SizeScan) -> str:
    rows = scan.ordered
    measured = [row for row in rows if row.quality_factor]
    # Below a measured Q, a rhythm without one is too faint to have it.
    first = measured[0].size if measured else 0.0
    unknown = [row.size for row in rows if not _tells(row) and row.size > first]
    doubt = ""
    if unknown:
        span = f"from {min(unknown):g} to {max(unknown):g}"
        doubt = f" Sizes {span} could not all be checked within the budget."
    if not measured:
        lacks = "no Q" if any(row.state == RHYTHM for row in rows) else "no rhythm"
        return (
            f"The model has {lacks} at any size from {rows[0].size:g} to {rows[-1].size:g}.{doubt}"
        )
    best = max(measured, key=lambda row: row.quality_factor.mean)
    if not scan.own.main.swings and rows[-1].quality_factor and not most_regular(scan):
        return (
            f"In large systems Q levels off at {rows[-1].quality_factor.mean:.3g}, which the damping "
            f"of the fixed point sets.{doubt}"
        )
    return f"The highest Q that was found is {best.shown_quality}, at size {best.size:g}.{doubt}"
