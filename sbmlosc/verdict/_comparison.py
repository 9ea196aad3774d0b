"""The estimates side by side, and which to trust where they disagree."""

import math
from collections.abc import Sequence
from typing import Any

from sbmlosc.base._interval import Estimate
from sbmlosc.base._names import NO_NAMES, Names
from sbmlosc.base._notes import listed
from sbmlosc.base._rhythm import Record
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.verdict.estimates import ESTIMATORS, POLAR_ODE, QUANTITIES

_LATTICE = (
    "The angular speed of the process counts loops of single jumps around the reference, so it "
    "depends on where that lies between whole counts. That of linear noise leaves them out."
)
# Differences below this share are not worth a remark, whatever the interval.
_NOTICEABLE = 0.05

Estimates = dict[str, dict[str, Any] | None]


def table(found: Estimates) -> list[tuple[object, ...]]:
    """A header, and a row for each estimate that has a number."""
    rows: list[tuple[object, ...]] = [("", *(name.replace("_", " ") for name in QUANTITIES))]
    for each in ESTIMATORS:
        entry = found[each.name]
        if entry is not None and any(entry[quantity] is not None for quantity in QUANTITIES):
            cells = [
                None
                if entry[q] is None
                else Estimate(entry[q], entry.get(f"{q}_error") or math.nan)
                for q in QUANTITIES
            ]
            rows.append((each.title, *cells))
    return rows


def figures(rhythm: Record) -> tuple[str, str]:
    """Its period and Q, with their intervals where they have any."""

    def shown(name: str, digits: int) -> str:
        value, error = rhythm[name], rhythm[f"{name}_error"]
        return str(Estimate(value, error)) if error else f"{value:.{digits}g}" if value else "–"

    return shown("period", 4), shown("quality_factor", 3)


def rhythm_table(rhythms: Sequence[Record], names: Names = NO_NAMES) -> list[tuple[object, ...]]:
    rows = [
        (each.verdict, *figures(each), each.basis, listed([*map(names.brief, each.species)], 3))
        for each in rhythms
    ]
    return [("rhythm", "period", "quality factor", "from", "species"), *rows]


def size_table(rows: Sequence[Record]) -> list[tuple[object, ...]]:
    def rounded(value: float | None) -> str | None:
        return f"{value:.3g}" if value else None

    header = (
        "size",
        "verdict",
        "state",
        "period",
        "quality factor",
        "amplitude / mean",
        "lifetime",
        "from",
    )
    cells = [
        (
            f"{r.size:g}",
            r.verdict,
            r.state,
            *figures(r),
            rounded(r.relative_amplitude),
            rounded(r.lifetime),
            r.basis,
        )
        for r in rows
    ]
    return [header, *cells]


def runs_described(runs: RunSummary) -> str:
    kind = "approximate" if runs.approximate else "exact"
    return (
        f"{runs.tally.runs} {kind} ({runs.method}) to t = {runs.window.times[-1]:.4g}, seed "
        f"{runs.seed}; ± is a {100 * runs.confidence:g} % interval"
    )


def advice(found: Estimates, verdict: str) -> str | None:
    trusted = [
        each for each in ESTIMATORS if each.merit and (found[each.name] or {}).get("distance")
    ]
    if not trusted:
        polar, noise = (
            (found[name] or {}).get("distance") for name in ("polar_ode", "linear_noise")
        )
        corrected = (found["normal_form"] or {}).get("distance")
        if corrected and not (noise and abs(noise / corrected - 1) <= _NOTICEABLE):
            return (
                "For the distance, trust the normal form, which has both the noise and the "
                "saturation of the swing."
            )
        if polar and noise and abs(polar / noise - 1) > _NOTICEABLE:
            return (
                "For the distance, trust linear noise over the polar ODE, which "
                f"{POLAR_ODE.failing}."
            )
        return (
            "The polar ODE can miss the amplitude badly; check it by sampling."
            if polar and not noise
            else None
        )
    sources = [found[each.name] or {} for each in trusted]

    def gap(name: str, quantity: str) -> str | None:
        source = next((each for each in sources if each.get(quantity) is not None), {})
        value, truth = (found[name] or {}).get(quantity), source.get(quantity)
        if value is None or truth is None:
            return None
        allowed = max(source.get(f"{quantity}_error") or 0.0, _NOTICEABLE * abs(truth), 1e-12)
        if abs(value - truth) <= allowed:
            return None
        ratio = value / truth if truth else math.inf
        size = f"{100 * abs(ratio - 1):.0f} % too {'high' if ratio > 1 else 'low'}"
        return f"{quantity.replace('_', ' ')} is {size if 0 <= ratio < 3 else 'far off'}"

    # Where linear noise has the spread right, the fluctuations are small, and it is not at fault.
    lattice = gap("linear_noise", "angular_speed") and not gap("linear_noise", "distance")
    judged = ["distance"] if verdict == "none" or lattice else ["distance", "angular_speed"]
    remarks = []
    for each in (each for each in ESTIMATORS if each.failing):
        name = each.name
        gaps = [found_gap for quantity in judged if (found_gap := gap(name, quantity))]
        if not gaps and verdict != "none" and (period := gap(name, "period")):
            gaps = [period]
        if gaps:
            subject = each.subject[0].upper() + each.subject[1:]
            remarks.append(f"{subject} {each.failing}: its {' and its '.join(gaps)}.")
    if remarks:
        remarks.insert(0, f"Trust {trusted[0].subject}, which {trusted[0].merit}.")
    return " ".join([*remarks, *([_LATTICE] if lattice else [])]) or None
