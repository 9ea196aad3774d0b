"""The sentences that give the reasons for a verdict. Nothing here decides anything."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sbmlosc.base._interval import Estimate
from sbmlosc.base._names import NO_NAMES, Names
from sbmlosc.base._notes import listed
from sbmlosc.base._result import Record
from sbmlosc.spectra._line import Line
from sbmlosc.verdict._estimates import NORMAL_FORM
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._rules import rule_for

_UNSAMPLED = "No runs were made to check this."
_NEAR_HOPF = " So near a Hopf point, the period and Q with noise are those of the normal form."


def explain(evidence: Evidence, others: Sequence[Record], names: Names = NO_NAMES) -> str:
    """`others` are the model's rhythms that are not the headline."""
    rule = rule_for(evidence)
    reason, remarks = _REASONS[rule.name](evidence), _remarks(evidence, rule.verdict)
    drive = "forced", evidence.dynamics.drive_period
    others = [each for each in others if (each.verdict, each.period) != drive]
    return " ".join([reason, *remarks, *_others(others, names)])


def _remarks(evidence: Evidence, verdict: str) -> Iterator[str]:
    dynamics = evidence.dynamics
    if drive := evidence.drive:
        yield _drive(evidence, drive)
    if dynamics.run.next_switch is not None and verdict != "undecided":
        yield (
            f"That holds until t = {dynamics.run.next_switch:.6g}, when an event or a switch "
            "comes that the search did not reach."
        )
    if evidence.has_process and dynamics.is_tiny:
        yield "At this size no population ever has three individuals."
    is_quiet = verdict == "none" and evidence.kind != "heteroclinic"
    if evidence.runs and (deaths := evidence.runs.planned.fatal_start):
        yield f"From the initial state, though, {deaths}."
    elif is_quiet and dynamics.run.swung(least=1 / dynamics.system.omega):
        yield "The ODE does oscillate at first, but not for good."


def _drive(evidence: Evidence, drive: Record) -> str:
    if not evidence.dynamics.spans_drive:
        return (
            f"The drive has period {drive.period:.6g}. That is too slow to follow through, so these "
            "figures are of a part of it."
        )
    locks = f"locks to it {drive.locking}" if drive.locking else "does not lock to it"
    text = f"The drive has period {drive.period:.6g}, and the ODE {locks}"
    if drive.locking and any(each.deterministic and not each.locked for each in evidence.rhythms):
        text += ", but noise shakes the clock loose"
    if drive.in_step is None:
        return f"{text}."
    share = Estimate(100 * drive.in_step, max(100 * drive.in_step_error, 0.1))
    name = evidence.dynamics.system.network.names.full(drive.marker)
    return f"{text}. In the runs, {share} % of the variance of {name} is in step with it."


def _others(records: Sequence[Record], names: Names) -> Iterator[str]:
    each = [
        f"{record.period:.4g} in {listed([*map(names.brief, record.species)], 2)}"
        for record in records[:3]
    ]
    if len(records) == 1:
        yield f"The model has another rhythm, with period {each[0]}."
    elif records:
        periods = "; ".join(each + ["and more"] * (len(records) > 3))
        yield f"The model has {len(records)} other rhythms, with periods {periods}."


def _name(evidence: Evidence, variable: int | None) -> str:
    network = evidence.dynamics.system.network
    return network.names.full(network.moving[variable or 0].id)


def _end(evidence: Evidence) -> str:
    return f"t = {evidence.dynamics.run.times[-1]:.4g}"


def _peak(line: Line) -> str:
    assert line.peak is not None
    contrast = f"{line.peak.contrast:.2g}" if line.peak.contrast < 100 else "over 100"
    return f"a peak {contrast} times as high as its surroundings"


def _state(evidence: Evidence) -> str:
    """What the ODE does, where that is not the rhythm."""
    dynamics, point = evidence.dynamics, evidence.dynamics.point
    if dynamics.loop is not None:
        return f"The ODE swings with period {dynamics.period or math.nan:.4g}"
    if evidence.kind == "unbounded":
        return "The ODE grows without bound"
    if point and point.reached and point.growth.max(initial=0) > 0:
        return f"The ODE rests on {point.described} for want of a push"
    return f"The ODE settles on {point.described}" if point else "The ODE settles"


def _oscillation(evidence: Evidence) -> str:
    attractor, rhythm = evidence.dynamics.attractor, evidence.rhythm
    period = evidence.dynamics.period or math.nan
    if attractor.kind == "chaos":
        text = f"The ODE is chaotic: its largest Lyapunov exponent is {attractor.lyapunov_exponent:.2g}."
    elif evidence.drive:
        text = f"The ODE keeps swinging with period {period:.5g}."
    elif attractor.kind == "torus":
        text = (
            f"{'Driven by time, the' if attractor.forced else 'The'} ODE was still swinging "
            f"undamped at {_end(evidence)}, without "
            "repeating and without chaos: it has several rhythms, or rides on a slow drift."
        )
    elif attractor.cycle and len(evidence.dynamics.ode_lines) > 1:
        text = (
            f"The ODE keeps swinging with period {period:.5g}, beside another rhythm. Together they "
            f"repeat after {attractor.cycle.period:.5g}."
        )
    elif attractor.forced:
        text = f"Driven by time, the ODE keeps swinging with period {period:.5g}."
    else:
        text = f"The ODE settles on a cycle of period {period:.5g}"
        text += ", which events reset." if attractor.driven else "."
    runs = evidence.runs
    if rhythm is not None and rhythm.source.exact:
        return f"{text} With noise the master equation gives the period {rhythm.line.period}."
    if rhythm is not None and rhythm.source is NORMAL_FORM:
        text += _NEAR_HOPF
    if runs is None or rhythm is None:
        return f"{text} {_UNSAMPLED}" if evidence.has_process else text
    if evidence.dies:
        text += f" At this size, though, {runs.longest.deaths_described()}."
    if rhythm.locked and rhythm.followed:
        return text if evidence.drive else f"{text} The runs show it too."
    if rhythm.line is rhythm.sampled:
        borrowed = rhythm.quality_factor and not rhythm.quality_factor.error > 0
        text += f" With noise the period is {rhythm.line.period}."
        return text + " Q is from theory, since the runs could not measure it." * bool(borrowed)
    if rhythm.overtone:
        return (
            f"{text} With noise the strongest line is an overtone of it, at period "
            f"{rhythm.overtone.period}."
        )
    if rhythm.missed:
        return f"{text} At this size noise hides it: the sampled spectrum has no clear peak."
    return text if evidence.dies else f"{text} The runs were too few or too short to measure it."


def _centre(evidence: Evidence) -> str:
    died = ""
    if evidence.runs and len((tally := evidence.runs.tally).deaths):
        died = f"; {len(tally.deaths)} of {tally.runs} runs died out"
    return (
        "The fixed point is a centre, ringed by closed orbits. Nothing holds the amplitude, so "
        f"noise drives it outwards{died}."
    )


def _noise(evidence: Evidence) -> str:
    rhythm, runs = evidence.rhythm, evidence.runs
    assert rhythm is not None
    line, name = rhythm.line, _name(evidence, rhythm.line.variable)
    deaths = runs and evidence.dies and runs.longest.deaths_described()
    lasts = f" It does not last: {deaths}." if deaths else ""
    if rhythm.source.exact:
        return f"{_state(evidence)}, yet the exact spectrum of {name} has {_peak(line)}.{lasts}"
    if runs and line is rhythm.sampled:
        doubt = " The runs have not levelled off, so that is only a hint." * (not line.valid)
        if line.peak is None and runs.spikes:
            return (
                f"{_state(evidence)}, but noise sends {name} on large excursions that return every "
                f"{line.period}, varying by {100 * runs.spikes.irregularity:.0f} %.{doubt}{lasts}"
            )
        beyond = [runs.planned.watched[k] for k in runs.beyond_linear]
        spiking = len(rhythm.lines) == 1 and line.variable in beyond
        kind = "fire large spikes, which linear noise does not see" if spiking else "keep cycling"
        return (
            f"{_state(evidence)}, yet the runs {kind}: the spectrum of {name} has {_peak(line)}, at "
            f"period {line.period}.{doubt}{lasts}"
        )
    if line.variable is None:
        text = (
            "The model is at a Hopf point: the ODE's oscillation dies away, but too slowly to "
            "resist noise."
        )
    else:
        peak = _peak(line) if line.peak else f"a peak at period {line.period.mean:.4g}"
        text = f"{_state(evidence)}, but linear noise gives {name} {peak}."
        text += " Its spread there is beyond its mean, so that is only a hint." * (not line.valid)
    text += _NEAR_HOPF * (rhythm.source is NORMAL_FORM)
    unchecked = "The runs were too few or too short to confirm it." if runs else _UNSAMPLED
    return text + (lasts or f" {unchecked}")


def _flat(evidence: Evidence) -> str:
    runs = evidence.runs
    assert runs is not None
    if spikes := runs.spikes:
        when = "too rarely to make a rhythm" if spikes.is_sparse else "at irregular times"
        return (
            f"{_state(evidence)}, but noise sends {runs.species[spikes.column]} on large excursions, "
            f"{when}; the spectrum has no sharp peak."
        )
    speeds = [runs.estimate(each) for each in runs.tally.speeds.T]
    turning = any(abs(each.mean) > 2 * each.error for each in speeds)
    extra = ". The state turns about its mean, but keeps no time" * turning
    extra = ", though linear noise expects one" if evidence.dynamics.noise_lines else extra
    return (
        f"{_state(evidence)}, and the spectra of {runs.tally.runs} runs have no sharp peak{extra}."
    )


def _unknown(evidence: Evidence) -> str:
    run = evidence.dynamics.run
    if run.lost is not None:
        return f"The ODE's long run is unknown. {run.lost.message} It could have grown back."
    if run.behaviour == "fails":
        return f"The model's long run is unknown. {run.reason}"
    return (
        f"The ODE had neither settled nor found a cycle when the search ended at {_end(evidence)}."
    )


def _growth(evidence: Evidence) -> str:
    run, dimension = evidence.dynamics.run, evidence.dynamics.dimension
    first, middle, last = np.abs(run.states[[0, run.tail, -1], :dimension])
    grows = (last > 1.2 * middle) & (last > 100 * first)
    rising = [_name(evidence, int(k)) for k in np.flatnonzero(grows)]
    return (
        f"{listed(rising, 3) or 'The state'} grow{'s' * (len(rising) < 2)} without bound, followed "
        f"up to {_end(evidence)}. There is no level to oscillate about."
    )


def _without_noise(evidence: Evidence) -> str:
    """Why neither theory nor runs speak of the noise at rest."""
    if not evidence.has_process:
        return f"{_state(evidence)}, and the model defines no noise."
    if evidence.dynamics.noise is not None:
        return f"{_state(evidence)}, where the rate laws as written are 0 and make no noise."
    if evidence.dynamics.point is None:
        return f"{_state(evidence)}, though no fixed point could be confirmed there. {_UNSAMPLED}"
    return f"{_state(evidence)}, where linear noise cannot be applied. {_UNSAMPLED}"


_REASONS: dict[str, Callable[[Evidence], str]] = {
    "still": lambda e: "No reaction or rate rule changes anything in this model.",
    **dict.fromkeys(("chaos", "drive", "cycle"), _oscillation),
    "centre": _centre,
    **dict.fromkeys(("hint", "noise"), _noise),
    "heteroclinic": lambda e: (
        "The ODE is drawn to a heteroclinic cycle: species take turns, and each round is longer and "
        "its troughs deeper than the last. In a finite population that ends in their extinction."
    ),
    "unknown": _unknown,
    "death": lambda e: (
        f"{_state(e)}, and the process dies before it can keep a rhythm: "
        f"{e.runs and e.runs.longest.deaths_described()}."
    ),
    "flat": _flat,
    "events": lambda e: (
        f"{_state(e)}, but noise can set off an event. Only runs can tell whether that keeps time."
    ),
    "growth": _growth,
    "late": lambda e: f"{_state(e)}, but the budget ran out before a rhythm could be ruled out.",
    "excitable": lambda e: (
        f"{_state(e)}, but a push within reach of noise sends "
        f"{_name(e, e.excursion and e.excursion.variable)} on a large "
        "excursion. Only runs can tell whether such spikes recur regularly."
    ),
    "linear": lambda e: (
        f"{_state(e)}, where no reaction fires."
        if e.dynamics.silent
        else f"{_state(e)}, and linear noise has no sharp peak. {_UNSAMPLED}"
    ),
    "rings": lambda e: f"{_without_noise(e)} It rings, so noise might keep it going.",
    "rest": lambda e: f"{_without_noise(e)} It does not ring.",
}
