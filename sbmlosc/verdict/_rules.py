"""From the evidence to a verdict. It rests on a spectral peak or regular returns, never on turning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlosc.base._notes import listed
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.noise_theory._peaks import Peak
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.verdict._excitability import Excursion

# Gaps between spikes vary by 1 if they come at random, and by 0.71 in a two-state switch.
_REGULAR = 0.6
_FEWEST_SPIKES = 4
_FEWEST_CYCLES_ALIVE = 3
_MIGHT_RING = "It rings, so noise might keep it going."
_UNSAMPLED = "No runs were made to check this."


class Verdict(NamedTuple):
    name: str
    evidence: str
    period: float | None = None
    quality_factor: float | None = None

    def adding(self, sentence: str) -> "Verdict":
        return self._replace(evidence=f"{self.evidence} {sentence}")


class Evidence(NamedTuple):
    """`beyond_linear` are the recorded species that go far beyond linear noise, as columns of the sample."""

    dynamics: Dynamics
    has_process: bool = False
    excursion: Excursion | None = None
    noisy_events: bool = False
    runs: RunSummary | None = None
    beyond_linear: Sequence[int] = ()
    # What became of the runs from the initial state, if `sampled` had to start elsewhere.
    fatal_start: str | None = None

    @property
    def sampled(self) -> SampledOscillation | None:
        return None if self.runs is None else SampledOscillation(self.runs)


def decide(evidence: Evidence) -> Verdict:
    verdict, dynamics = _long_run_verdict(evidence), evidence.dynamics
    if dynamics.run.next_switch is not None and verdict.name != "undecided":
        verdict = verdict.adding(
            f"That holds until t = {dynamics.run.next_switch:.6g}, when an event or a switch "
            "comes that the search did not reach."
        )
    if evidence.has_process and dynamics.is_tiny:
        verdict = verdict.adding("At this size no population ever has three individuals.")
    if evidence.fatal_start:
        return verdict.adding(f"From the initial state, though, {evidence.fatal_start}.")
    if verdict.name == "none" and dynamics.run.swung(least=1 / dynamics.system.omega):
        return verdict.adding("The ODE does oscillate at first, but not for good.")
    return verdict


def _long_run_verdict(evidence: Evidence) -> Verdict:
    dynamics, run = evidence.dynamics, evidence.dynamics.run
    if not dynamics.dimension:
        return Verdict("none", "No reaction or rate rule changes anything in this model.")
    if dynamics.forced:
        driver = " and ".join(
            name for name, acts in (("time", run.timed), ("events", run.eventful)) if acts
        )
        rhythm = (
            f"with period {dynamics.period:.4g}" if dynamics.cycle else "without repeating exactly"
        )
        return _with_sample(
            Verdict(
                "forced", f"Driven by {driver}, the ODE keeps swinging {rhythm}.", dynamics.period
            ),
            evidence,
        )
    if dynamics.cycle is not None:
        cycle = dynamics.cycle
        text = f"The ODE settles on a cycle of period {cycle.period:.5g}."
        return _with_sample(
            Verdict("limit-cycle", text, cycle.period, cycle.quality_factor), evidence
        )
    if dynamics.neutral:
        text = (
            "The fixed point is a centre, ringed by closed orbits. Nothing holds the amplitude, "
            "so noise drives it outwards"
        )
        died = evidence.sampled.extinct if evidence.sampled else 0
        ending = (
            f"; {died} of {evidence.sampled.runs} runs died out."
            if evidence.sampled and died
            else "."
        )
        return Verdict("neutral", text + ending, dynamics.period)
    if dynamics.aperiodic:
        text = (
            f"The ODE was still swinging undamped at t = {run.times[-1]:.4g}, though no closed "
            "orbit was found: it may be chaotic, have two rhythms, or ride on a slow drift."
        )
        return _with_sample(Verdict("limit-cycle", text, dynamics.period), evidence)
    if run.lost is not None:
        text = f"The ODE's long run is unknown. {run.lost.message} It could have grown back."
        return Verdict("undecided", text)
    if dynamics.arrives:
        return _at_rest(evidence)
    verdict = _unsettled(dynamics)
    if evidence.noisy_events and verdict.name == "none":
        text = "Noise can set off an event that the ODE does not, so look at runs from simulate."
        return verdict._replace(name="undecided").adding(text)
    return verdict


def _with_sample(verdict: Verdict, evidence: Evidence) -> Verdict:
    """Add what noise at this size does to the ODE's oscillation."""
    sampled = evidence.sampled
    if sampled is None or evidence.runs is None:
        return verdict
    if sampled.extinct > sampled.runs / 2:
        extra = f" At this size, though, {sampled.extinct} of {sampled.runs} runs died out."
        return verdict._replace(evidence=verdict.evidence + extra)
    line = evidence.runs.line
    if not (line and line.is_rhythm and sampled.period):
        hidden = not (line and line.peak.is_rhythm())
        extra = " At this size noise hides it: the sampled spectrum has no clear peak." * hidden
        return verdict._replace(
            evidence=verdict.evidence + extra,
            quality_factor=None if hidden else verdict.quality_factor,
        )
    # A drive by the clock sets the period more exactly than any runs can.
    cycle = evidence.dynamics.cycle if evidence.dynamics.run.timed else None
    if cycle and abs(sampled.period.mean - cycle.period) < 2 * sampled.period.error:
        return verdict.adding("The runs follow it.")
    quality = sampled.quality_factor.mean if sampled.quality_factor else verdict.quality_factor
    extra = f" With noise the period is {sampled.period}."
    overtone = (verdict.period or 0.0) / sampled.period.mean
    if overtone > 1.9 and abs(overtone - round(overtone)) < 0.02 * overtone:
        extra = f" With noise the strongest line is an overtone of it, at period {sampled.period}."
        return verdict._replace(evidence=verdict.evidence + extra)
    return Verdict(verdict.name, verdict.evidence + extra, sampled.period.mean, quality)


def _unsettled(dynamics: Dynamics) -> Verdict:
    run, moving = dynamics.run, dynamics.system.network.moving
    first, middle, last = (np.abs(run.states[at, : dynamics.dimension]) for at in (0, run.tail, -1))
    rising = [
        q.id
        for q, a, b, c in zip(moving, first, middle, last, strict=True)
        if c > 1.2 * b and c > 100 * a
    ]
    end = f"t = {run.times[-1]:.4g}"
    if run.fate == "grows":
        growing = f"{listed(rising, 3) or 'The state'} grow{'s' * (len(rising) < 2)}"
        text = f"{growing} without bound, followed up to {end}."
        return Verdict("none", text).adding("There is no level to oscillate about.")
    if run.fate == "fails":
        return Verdict("undecided", f"The model's long run is unknown. {run.reason}")
    if run.fate != "unknown" and (run.times[-1] >= 1e6 or not run.swung()):
        return Verdict(
            "none",
            f"The ODE neither comes to rest nor oscillates: it still drifts one way at {end}.",
        )
    return Verdict(
        "undecided",
        f"The ODE had neither settled nor found a cycle when the search ended at {end}.",
    )


def _described(peak: Peak) -> str:
    contrast = f"{peak.contrast:.2g}" if peak.contrast < 100 else "over 100"
    return f"a peak {contrast} times as high as its surroundings"


def _at_rest(evidence: Evidence) -> Verdict:
    dynamics, sampled = evidence.dynamics, evidence.sampled
    point, resonance, moving = dynamics.point, dynamics.resonance, dynamics.system.network.moving
    settles = f"The ODE settles on {point.described}" if point else "The ODE settles"
    if point and point.reached and point.growth.max(initial=0) > 0:
        settles = f"The ODE rests on {point.described} for want of a push"
    if not evidence.has_process:
        if dynamics.rings:
            return Verdict("undecided", f"{settles}, and the model defines no noise. {_MIGHT_RING}")
        return Verdict("none", f"{settles}, without ringing. The model defines no noise.")
    theory = None
    if resonance is not None and resonance.peak.is_rhythm():
        text = (
            f"{settles}, but linear noise gives {moving[resonance.variable].id} "
            f"{_described(resonance.peak)}."
        )
        theory = Verdict("noise-induced", text, resonance.period, resonance.quality_factor)
        count = dynamics.centre[resonance.variable] * dynamics.system.omega
        if dynamics.spread[resonance.variable] > count:
            theory = theory.adding("Its spread there is beyond its mean, so that is only a hint.")
    elif point is not None and point.kind == "centre":
        text = (
            "The model is at a Hopf point: the ODE's oscillation dies away, but too slowly to "
            "resist noise."
        )
        theory = Verdict("noise-induced", text, dynamics.period)
    if sampled is not None and (verdict := _from_sample(evidence, sampled, settles, theory)):
        return verdict
    if theory is not None:
        return theory.adding(_UNSAMPLED)
    if evidence.noisy_events:
        text = f"{settles}, but noise can set off an event."
        return Verdict("undecided", text).adding("Only sampling can tell whether that keeps time.")
    if evidence.excursion is not None:
        return Verdict(
            "undecided",
            f"{settles}, but a push within reach of noise sends "
            f"{moving[evidence.excursion.variable].id} on a "
            "large excursion. Only sampling can tell whether such spikes recur regularly.",
        )
    if dynamics.noise is not None and dynamics.silent:
        if not dynamics.noise.cancelled:
            return Verdict("none", f"{settles}, where no reaction fires.")
        text = f"{settles}, where the rate laws as written are 0 and make no noise."
        if dynamics.rings:
            return Verdict("undecided", text).adding(_MIGHT_RING)
        return Verdict("none", text).adding("It does not ring.")
    if dynamics.noise is not None:
        return Verdict("none", f"{settles}, and linear noise has no sharp peak. {_UNSAMPLED}")
    if point is None:
        text = f"{settles}, though no fixed point could be confirmed there to test for ringing."
        return Verdict("undecided" if dynamics.run.swung() else "none", text).adding(_UNSAMPLED)
    if dynamics.rings:
        text = f"{settles}. It rings, but neither linear noise nor sampling could be applied."
        return Verdict("undecided", text)
    return Verdict("none", f"{settles}, with no ringing mode for noise to excite. {_UNSAMPLED}")


def _from_sample(
    evidence: Evidence, sampled: SampledOscillation, settles: str, theory: Verdict | None
) -> Verdict | None:
    sample = evidence.runs
    assert sample is not None
    line = sample.line
    if sample.tally.survivors < 8:
        lifetime = sample.tally.median_lifetime
        died = sample.tally.deaths_described()
        if theory and theory.period and lifetime > _FEWEST_CYCLES_ALIVE * theory.period:
            return theory.adding(f"It does not last: {died}.")
        return Verdict(
            "none", f"{settles}, and the process dies before it can keep a rhythm: {died}."
        )
    # Linear noise, if it agrees, stands in for the margin against chance.
    agrees = (
        line and theory and theory.period and abs(line.peak.frequency * theory.period - 1) < 0.3
    )
    if line and (line.is_rhythm or (agrees and line.peak.is_rhythm())):
        kind = (
            "fire large spikes, which linear noise does not see"
            if line.column in evidence.beyond_linear and not agrees
            else "keep cycling"
        )
        period = sampled.period.mean if sampled.period else 1 / line.peak.frequency
        text = (
            f"{settles}, yet the runs {kind}: the spectrum of {sample.species[line.column]} has "
            f"{_described(line.peak)}, at period {sampled.period or format(period, '.3g')}."
        )
        return Verdict(
            "noise-induced",
            text,
            period,
            sampled.quality_factor.mean if sampled.quality_factor else None,
        )
    trains = [
        (spikes, k)
        for k in evidence.beyond_linear
        if (spikes := sample.spectra.spikes(k, sample.confidence))
    ]
    if trains:
        spikes, column = min(
            trains, key=lambda each: (each[0].per_run < _FEWEST_SPIKES, each[0].irregularity)
        )
        text = f"{settles}, but noise sends {sample.species[column]} on large excursions"
        if spikes.per_run >= _FEWEST_SPIKES and spikes.irregularity < _REGULAR:
            text += (
                f" that return every {spikes.gap}, varying by {100 * spikes.irregularity:.0f} %."
            )
            return Verdict("noise-induced", text, spikes.gap.mean)
        when = (
            "at irregular times"
            if spikes.per_run >= _FEWEST_SPIKES
            else "too rarely to make a rhythm"
        )
        return Verdict("none", f"{text}, {when}; the spectrum has no sharp peak.")
    if theory is not None and (not sample.usable or sample.tally.survivors < 32):
        return theory.adding("The runs were too few or too short to confirm it.")
    text = f"{settles}, and the spectra of {sampled.runs} runs have no sharp peak"
    turning = (
        sampled.angular_speed and abs(sampled.angular_speed.mean) > 2 * sampled.angular_speed.error
    )
    extra = (
        ", though linear noise expects one"
        if theory
        else ". The state turns about its mean, but keeps no time" * bool(turning)
    )
    return Verdict("none", f"{text}{extra}.")
