"""The estimates side by side, and which to trust where they disagree."""

import math
from collections.abc import Sequence
from typing import Any

from sbmlosc.base._interval import Estimate
from sbmlosc.base._names import Names
from sbmlosc.base._notes import listed
from sbmlosc.base._result import Record, figures
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.verdict._estimates import ESTIMATORS, POLAR_ODE, QUANTITIES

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
        entry = found[each.name] or {}
        if any(entry.get(name) is not None for name in QUANTITIES):
            rows.append((each.title, *(_cell(entry, name) for name in QUANTITIES)))
    return rows


def _cell(entry: dict[str, Any], quantity: str) -> Estimate | None:
    value, error = entry[quantity], entry.get(f"{quantity}_error") or math.nan
    return None if value is None else Estimate(value, error)


def rhythm_table(rhythms: Sequence[Record], names: Names) -> list[tuple[object, ...]]:
    rows = [
        (each.verdict, *figures(each), each.basis, listed([*map(names.brief, each.species)], 3))
        for each in rhythms
    ]
    return [("rhythm", "period", "quality factor", "from", "species"), *rows]


def runs_described(runs: RunSummary) -> str:
    kind, plan = "approximate" if runs.approximate else "exact", runs.planned
    return (
        f"{runs.tally.runs} {kind} ({plan.method}) to t = {runs.window.times[-1]:.4g}, seed "
        f"{plan.request.seed}; ± is a {100 * runs.confidence:g} % interval"
    )


def _among_theories(found: Estimates) -> str | None:
    names = "polar_ode", "linear_noise", "normal_form"
    polar, noise, corrected = ((found[name] or {}).get("distance") for name in names)
    if corrected and not (noise and abs(noise / corrected - 1) <= _NOTICEABLE):
        return (
            "For the distance, trust the normal form, which has both the noise and the "
            "saturation of the swing."
        )
    if polar and noise and abs(polar / noise - 1) > _NOTICEABLE:
        return (
            f"For the distance, trust linear noise over the polar ODE, which {POLAR_ODE.failing}."
        )
    if polar and not noise:
        return "The polar ODE can miss the amplitude badly; check it by sampling."
    return None


def advice(found: Estimates, verdict: str) -> str | None:
    trusted = [
        each for each in ESTIMATORS if each.merit and (found[each.name] or {}).get("distance")
    ]
    if not trusted:
        return _among_theories(found)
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
