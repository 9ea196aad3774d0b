"""From the evidence to a verdict: the first rule that holds gives it. docs/estimates.md shows the table."""

from collections.abc import Callable
from typing import NamedTuple

from sbmlosc.verdict._evidence import Evidence


class Rule(NamedTuple):
    name: str
    condition: str
    verdict: str
    holds: Callable[[Evidence], object]


RULES = (
    Rule("still", "Nothing in the model moves.", "none", lambda e: not e.dynamics.dimension),
    Rule(
        "chaos",
        "The ODE keeps swinging, and nearby paths part exponentially.",
        "chaotic",
        lambda e: e.swings and e.kind == "chaos",
    ),
    Rule(
        "drive",
        "The rhythm keeps the time of a drive, in the ODE and in any runs.",
        "forced",
        lambda e: e.swings and (e.rhythm.locked if e.rhythm else e.dynamics.attractor.forced),
    ),
    Rule(
        "centre",
        "The ODE has a family of closed orbits.",
        "neutral",
        lambda e: e.swings and e.kind == "neutral",
    ),
    Rule(
        "cycle",
        "The ODE keeps swinging by itself, on a cycle or a torus.",
        "limit-cycle",
        lambda e: e.swings,
    ),
    Rule(
        "hint",
        "There is a peak, but only from a source outside its range of validity.",
        "undecided",
        lambda e: e.rhythm and e.rhythm.is_hint,
    ),
    Rule(
        "noise",
        "Noise makes a peak or regular spikes, and runs do not refute it.",
        "noise-induced",
        lambda e: e.rhythm,
    ),
    Rule(
        "heteroclinic",
        "Species take turns, more slowly and nearer to extinction each time.",
        "none",
        lambda e: e.kind == "heteroclinic",
    ),
    Rule(
        "unknown",
        "The search for the ODE's long run failed or ran out.",
        "undecided",
        lambda e: e.kind == "unknown",
    ),
    Rule("death", "Most runs die out before they keep a rhythm.", "none", lambda e: e.dies),
    Rule(
        "flat",
        "The runs have no peak and no regular spikes.",
        "none",
        lambda e: e.runs and e.runs.enough,
    ),
    Rule(
        "events",
        "Noise can set off an event, and no runs were made.",
        "undecided",
        lambda e: e.noisy_events,
    ),
    Rule("growth", "The ODE grows without bound.", "none", lambda e: e.kind == "unbounded"),
    Rule(
        "excitable",
        "Noise can set off a large excursion, and no runs were made.",
        "undecided",
        lambda e: e.excursion,
    ),
    Rule(
        "late",
        "The budget ran out for the theory, and no runs were made.",
        "undecided",
        lambda e: e.cut_short,
    ),
    Rule("linear", "Linear noise has no peak.", "none", lambda e: e.noise_is_known),
    Rule(
        "rings",
        "The ODE rings as it settles, and its noise is not known.",
        "undecided",
        lambda e: e.dynamics.rings or (e.dynamics.point is None and e.dynamics.run.swung()),
    ),
    Rule("rest", "The ODE settles without ringing.", "none", lambda e: True),
)


def rule_for(evidence: Evidence) -> Rule:
    return next(rule for rule in RULES if rule.holds(evidence))
