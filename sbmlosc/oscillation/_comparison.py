"""The estimates side by side, and which to trust where they disagree."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sbmlosc._estimate import Estimate
from sbmlosc._result import plain
from sbmlosc.deterministic._conservation import reduction_of
from sbmlosc.oscillation._plane import winding
from sbmlosc.oscillation._sampled import SampledOscillation
from sbmlosc.stochastic._methods import APPROXIMATE

if TYPE_CHECKING:
    from sbmlosc.oscillation._analysis import Analysis

TITLES = {
    "limit_cycle": "ODE cycle",
    "polar_ode": "polar ODE",
    "linear_noise": "linear noise",
    "master_equation": "master equation",
    "sampled": "sampled",
}
QUANTITIES = ("distance", "angular_speed", "period", "quality_factor")
_FAILINGS = {
    "limit_cycle": "has no noise in it",
    "polar_ode": "follows one mean state and ignores the spread around it",
    "linear_noise": "holds only for small fluctuations",
}
_LATTICE = (
    "The angular speed of the process counts loops of single jumps around the reference, so it "
    "depends on where that lies between whole counts. That of linear noise leaves them out."
)
# Differences below this share are not worth a remark, whatever the interval.
_NOTICEABLE = 0.05

Estimates = dict[str, dict[str, Any] | None]


def estimates(analysis: "Analysis") -> Estimates:
    found: dict[str, dict[str, Any]] = {}
    plane, cycle, noise, polar = (
        analysis._plane,
        analysis.limit_cycle,
        analysis.linear_noise,
        analysis.polar_ode,
    )
    if cycle is not None:
        extras = ("period", "quality_factor", "period_variance", "coherence_time", "multipliers")
        found["limit_cycle"] = {name: getattr(cycle, name) for name in extras}
        if plane is not None:
            path = cycle._states[:, plane.positions] * analysis.size
            radius = np.linalg.norm(path - plane.counts, axis=1)
            found["limit_cycle"]["distance"] = np.trapezoid(radius, cycle.times) / cycle.period
            found["limit_cycle"]["angular_speed"] = (
                round(winding(path, plane.counts[None])[0][0]) * math.tau / cycle.period
            )
    if polar is not None and math.isfinite(polar.distance):
        period = 1 / polar.frequency if polar.frequency else None
        found["polar_ode"] = {
            "distance": polar.distance,
            "angular_speed": polar.angular_speed,
            "period": period,
        }
    if noise is not None:
        entry = found.setdefault("linear_noise", {})
        at = list(plane.positions) if plane else []
        bounded = not set(at) & set(reduction_of(noise._system).loose)
        if (
            plane
            and bounded
            and not noise._linear.wanders
            and np.allclose(plane.state[at], noise._point.state[at], rtol=1e-3, atol=0)
        ):
            entry |= {
                "distance": noise.distance(plane.pair),
                "angular_speed": noise.angular_speed(plane.pair),
            }
        if (resonance := noise._resonance) and resonance.peak.is_rhythm():
            entry |= {"period": resonance.period, "quality_factor": resonance.quality_factor}
    if analysis._exact is not None:
        found["master_equation"] = dict(zip(QUANTITIES, analysis._exact, strict=False))
    if analysis.sampled is not None:
        repeated = ("format", "pair", "reference", "seed", "notes")
        found["sampled"] = {
            k: v for k, v in analysis.sampled.to_dict().items() if k not in repeated
        }
    blank = dict.fromkeys(QUANTITIES)
    return {name: plain(blank | found[name]) if name in found else None for name in TITLES}


def table(analysis: "Analysis") -> list[tuple[object, ...]]:
    """A header, and a row for each estimate that has a number."""
    rows: list[tuple[object, ...]] = [("", *(name.replace("_", " ") for name in QUANTITIES))]
    for name, entry in analysis.estimates.items():
        if entry is not None and any(entry[quantity] is not None for quantity in QUANTITIES):
            cells = [
                None
                if entry[q] is None
                else Estimate(entry[q], entry.get(f"{q}_error") or math.nan)
                for q in QUANTITIES
            ]
            rows.append((TITLES[name], *cells))
    return rows


def runs_described(sampled: SampledOscillation) -> str:
    kind = "approximate" if sampled.method in APPROXIMATE else "exact"
    return (
        f"{sampled.runs} {kind} ({sampled.method}) to t = {sampled.times[-1]:.4g}, seed "
        f"{sampled.seed}; ± is a {100 * sampled.confidence:g} % interval"
    )


def advice(found: Estimates, verdict: str) -> str | None:
    trusted = next(
        (name for name in ("master_equation", "sampled") if (found[name] or {}).get("distance")),
        None,
    )
    if trusted is None:
        polar, noise = (
            (found[name] or {}).get("distance") for name in ("polar_ode", "linear_noise")
        )
        if polar and noise and abs(polar / noise - 1) > _NOTICEABLE:
            return (
                "For the distance, trust linear noise over the polar ODE, which "
                f"{_FAILINGS['polar_ode']}."
            )
        return (
            "The polar ODE can miss the amplitude badly; check it by sampling."
            if polar and not noise
            else None
        )
    best, sampled = found[trusted] or {}, found["sampled"] or {}

    def gap(name: str, quantity: str) -> str | None:
        source = best if best.get(quantity) is not None else sampled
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
    for name, failing in _FAILINGS.items():
        gaps = [found_gap for quantity in judged if (found_gap := gap(name, quantity))]
        if not gaps and verdict != "none" and (period := gap(name, "period")):
            gaps = [period]
        if gaps:
            subject = TITLES[name].capitalize() if name == "linear_noise" else f"The {TITLES[name]}"
            remarks.append(f"{subject} {failing}: its {' and its '.join(gaps)}.")
    if remarks:
        exact = trusted == "master_equation"
        subject = "master equation" if exact else "sampled estimate"
        why = "is exact" if exact else "comes from the process itself"
        remarks.insert(0, f"Trust the {subject}, which {why}.")
    return " ".join([*remarks, *([_LATTICE] if lattice else [])]) or None
