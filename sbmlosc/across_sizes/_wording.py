"""What the rows at several sizes add up to, and the sentences that say so."""

import itertools
import math
from collections.abc import Iterator, Sequence

from sbmlosc.across_sizes._size_scan import SizeScan
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._result import Record, figures
from sbmlosc.verdict._row import DIES_OUT, FIGURES, RHYTHM, UNKNOWN, Row

_OF_THE_RHYTHM = (*FIGURES, "relative_amplitude", "species", "lifetime", "basis")
_COLUMNS = ("size", "verdict", "state", *_OF_THE_RHYTHM)


def outcome(scan: SizeScan) -> Record:
    """As the JSON has it."""
    best = most_regular(scan)
    bounds, holding = _holding(scan)
    return Record(
        holds=bounds,
        most_regular=best and best.size,
        evidence=" ".join([holding, *_changes(scan)]),
        rows=[row.record(_COLUMNS) for row in scan.ordered],
    )


def size_table(rows: Sequence[Record]) -> list[tuple[object, ...]]:
    figure_names = "period", "quality factor", "amplitude / mean", "lifetime"
    table: list[tuple[object, ...]] = [("size", "verdict", "state", *figure_names, "from")]
    for row in rows:
        rounded = (f"{x:.3g}" if x else None for x in (row.relative_amplitude, row.lifetime))
        table.append((f"{row.size:g}", row.verdict, row.state, *figures(row), *rounded, row.basis))
    return table


def _reach(rows: Sequence[Row]) -> tuple[Row, Row | None]:
    """The last that is known to have the verdict of the first, and the one that then has another."""
    last = rows[0]
    for row in rows[1:]:
        if row.has_verdict and row.verdict != last.verdict:
            return last, row
        last = row if row.has_verdict else last
    return last, None


def span_of(least: float | None, greatest: float | None) -> str:
    if least is None:
        return "at every size" if greatest is None else f"at sizes up to {greatest:g}"
    if greatest is None:
        return f"at sizes from {least:g} upwards"
    return f"at size {least:g}" if least == greatest else f"at sizes from {least:g} to {greatest:g}"


def _holding(scan: SizeScan) -> tuple[list[float | None], str]:
    """The furthest sizes at which the verdict was confirmed, None for no bound, and that in words."""
    rows, own = scan.ordered, scan.rows[scan.size]
    if own.verdict == "undecided":
        return [scan.size, scan.size], "No range of sizes can be given for an undecided verdict."
    ways = {"smaller": rows[rows.index(own) :: -1], "larger": rows[rows.index(own) :]}
    bounds, beyond, unchecked = [], [], []
    for (side, way), is_complete in zip(ways.items(), scan.is_complete, strict=True):
        last, other = _reach(way)
        is_open = scan.is_settled or (is_complete and last is way[-1] and last.has_verdict)
        bounds.append(None if is_open and not other else last.size)
        if other:
            beyond.append(f"at {other.size:g} it is {other.verdict}")
        elif not is_open:
            unchecked.append(side)
    if unchecked:
        sides = unchecked[0] if len(unchecked) == 1 else "other"
        reason = "need runs" if scan.theory_only else "could not be checked"
        beyond.append(f"{sides} sizes {reason}")
    rest = f"; {', and '.join(beyond)}" * bool(beyond)
    return bounds, f"The verdict holds {span_of(*bounds)}{rest}."


def most_regular(scan: SizeScan) -> Row | None:
    """The row with the highest Q, if a larger size is clearly less regular."""
    known = [row for row in scan.ordered if row.state != UNKNOWN]
    measured = [row for row in known if row.quality_factor and row.state == RHYTHM]
    if not measured:
        return None
    best = max(measured, key=lambda row: row.quality_factor.mean)

    def is_less(row: Row) -> bool:
        errors = (each.quality_factor.error for each in (row, best))
        doubt = math.hypot(*(each for each in errors if each > 0))
        gap = best.quality_factor.mean / thresholds.MORE_REGULAR - row.quality_factor.mean
        return row.state != RHYTHM or gap > doubt

    # A rhythm whose Q could not be measured may be the more regular one.
    larger = (row for row in known if row.size > best.size)
    compared = itertools.takewhile(lambda row: row.quality_factor or row.state != RHYTHM, larger)
    return best if any(map(is_less, compared)) else None


def _changes(scan: SizeScan) -> Iterator[str]:
    """Where the rhythm begins, ends and is at its best."""
    rows = scan.ordered
    known = [row for row in rows if row.state != UNKNOWN]
    if known == rows and all(scan.is_complete) and all(r.verdict == "none" for r in rows):
        yield "No size gives the model a rhythm."
    steps = list(itertools.pairwise(known))
    if known and all(row.deterministic for row in known):
        # More individuals only bring out the ODE's rhythm, unless that is as broad as chaos is.
        rising = [step for step in steps if step[0].state != RHYTHM == step[1].state]
        steps = [] if known[-1].verdict == "chaotic" else rising[-1:]
    for low, high in steps:
        where = f"between sizes {low.size:g} and {high.size:g}"
        if low.state != RHYTHM and high.state == RHYTHM:
            cycles = float(f"{low.lifetime or 0:.2g}")
            lasting = f", within about {cycles:g} cycles" if cycles else ""
            yield (
                f"At size {low.size:g} most runs die out{lasting}; at {high.size:g} the rhythm lasts."
                if low.state == DIES_OUT
                else f"At size {low.size:g} noise drowns the rhythm; at {high.size:g} it stands out."
            )
        elif low.state == RHYTHM and high.state != RHYTHM:
            cause = "most runs die out" if high.state == DIES_OUT else "the runs no longer show it"
            if high.verdict == "none" and high.state != DIES_OUT:
                cause = "noise no longer sets it off regularly"
            yield f"The rhythm stops {where}: {cause}."
    if best := most_regular(scan):
        yield f"It is most regular near size {best.size:g}, where Q is {best.shown_quality}."
