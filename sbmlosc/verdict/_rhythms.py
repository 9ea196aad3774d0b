"""Rhythms: the lines that different sources have found at one frequency and in the same species."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sbmlosc.attractors._recurrence import swings
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate
from sbmlosc.base._result import Record, rhythm_record
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.spectra._harmonics import FUNDAMENTAL, are_near, harmonic_number, is_in_waveform
from sbmlosc.spectra._line import Line
from sbmlosc.stochastic._siphons import ways_to_die
from sbmlosc.verdict._estimates import LIMIT_CYCLE, Estimator


@dataclass(eq=False)
class Rhythm:
    """`lines` has each source's view of it."""

    dynamics: Dynamics
    runs: RunSummary | None
    # Whether it is there without noise.
    deterministic: bool
    lines: dict[Estimator, Line] = field(default_factory=dict)
    # A harmonic of it that the runs show.
    overtone: Line | None = None

    @property
    def first(self) -> Line:
        return next(iter(self.lines.values()))

    @property
    def locked(self) -> bool:
        """Whether a drive sets its period, more exactly than any runs can."""
        return self.first.forced

    @property
    def source(self) -> Estimator:
        """The most trusted one that is within its range of validity."""
        return self._valid[-1] if self._valid and not self.locked else next(iter(self.lines))

    @property
    def _valid(self) -> list[Estimator]:
        valid = (source for source, line in self.lines.items() if line.valid)
        return sorted(valid, key=lambda source: source.exact)

    @property
    def line(self) -> Line:
        return self.lines[self.source]

    @property
    def is_exact(self) -> bool:
        """Alone, the master equation may speak of an attractor that takes for ever to reach."""
        return self.source.exact and len(self.lines) > 1

    @property
    def sampled(self) -> Line | None:
        return next((line for source, line in self.lines.items() if source.basis == "runs"), None)

    @property
    def followed(self) -> bool:
        """Whether the runs show it, if only as a harmonic or in step with the drive."""
        runs, first = self.runs, self.first
        if runs and runs.window.folding and self.locked:
            lead = np.nan_to_num(first.shares)[list(runs.planned.watched)].argmax()
            return runs.share_in_step(int(lead)).interval[0] > 0
        return bool(self.sampled or self.overtone) or any(
            harmonic_number(each.frequency, first.frequency)
            or harmonic_number(first.frequency, each.frequency)
            for each in (runs.lines if runs and self.locked else [])
        )

    @property
    def missed(self) -> bool:
        """Whether runs that were enough, and long and fine enough, to show it do not."""
        runs = self.runs
        if runs is None or self.followed or not runs.usable or self.is_exact:
            return False
        window, frequency = runs.window, self.first.frequency
        resolved = 4 / window.length < frequency * window.step < 0.3
        return resolved and runs.tally.survivors >= thresholds.FEWEST_TO_OVERTURN

    @property
    def quality_factor(self) -> Estimate:
        if self.locked or self.missed:
            return Estimate()
        known = [self.lines[source].quality_factor for source in reversed(self._valid)]
        best, *others = [*filter(None, known), Estimate()]
        allowed = (each for each in others if abs(each.mean - best.mean) < best.error)
        return next(allowed, best) if best.error > thresholds.VAGUE_QUALITY * best.mean else best

    @property
    def lifetime(self) -> float:
        """The cycles after which half of the runs have died out. Infinite if they have not."""
        return self.runs.longest.median_lifetime * self.line.frequency if self.runs else math.inf

    @property
    def is_refuted(self) -> bool:
        if self.deterministic:
            return False
        return self.missed or self.lifetime < thresholds.FEWEST_CYCLES_ALIVE

    @property
    def is_hint(self) -> bool:
        """Whether it rests only on runs that still drift, or on theory that overlooks a likely death."""
        line = self.line
        if line.valid or line.variable is None or (self.sampled and len(self.lines) > 1):
            return False
        if self.sampled:
            return True
        outlasts = self.runs is not None and not self.is_refuted
        return not outlasts and bool(ways_to_die(self.dynamics.system, (line.variable,)))

    def prominence(self, among: Sequence[int] | None = None) -> float:
        # The ODE's own line holds all its harmonics, however sharp the spikes.
        seen = [self.first] * (self.deterministic and not self.missed) + [self.line]
        return max(self.dynamics.prominence(line, among) for line in seen)

    def record(self, verdict: str) -> Record:
        line, system = self.line, self.dynamics.system
        moving, state = system.network.moving, system.state.copy()
        state[: len(moving)] = np.where(np.isfinite(line.means), line.means, self.dynamics.centre)
        per = np.array(system.evaluate([each.per for each in moving], 0.0, state))
        relative = line.prominences(1 / system.omega)
        shown = {*self.dynamics.run.watched, *self.dynamics.bounded}
        members = [i for i in line.members if i in shown and i < len(system.network.named)]
        # First the one whose spectrum gives the period.
        members.sort(key=lambda index: (index != line.variable, -round(relative[index], 3), index))
        # How long after the first species each peaks.
        turn = line.shape[members[:1]] * line.shape[members].conj()
        phases = np.where(turn != 0, np.round(np.angle(turn) / math.tau, 9) % 1, math.nan)
        species = {
            moving[i].id: (line.means[i] / per[i], line.amplitudes[i] / per[i], phase)
            for i, phase in zip(members, phases, strict=True)
        }
        basis = "runs" if self.locked and self.followed else str(self.source.basis)
        quality = self.quality_factor
        return rhythm_record(verdict, line.period, quality, basis, self.lifetime, species)


def gather(
    dynamics: Dynamics, runs: RunSummary | None, found: Iterable[tuple[Estimator, Sequence[Line]]]
) -> list[Rhythm]:
    """Each line joins the rhythm that it matches, or starts one."""
    rhythms: list[Rhythm] = []
    for source, lines in found:
        left = list(lines)
        earlier = list(rhythms)
        for rhythm in earlier:
            if matching := [line for line in left if _same(rhythm, line)]:
                gaps = [abs(math.log(each.frequency / rhythm.first.frequency)) for each in matching]
                rhythm.lines[source] = matching[np.argmin(gaps)]
                left.remove(rhythm.lines[source])
        for line in left:
            # A sharp pulse has many harmonics, and a burst has spikes, with no need of noise.
            owners = [each for each in earlier if each.deterministic and _within(each.first, line)]
            owners = [each for each in owners if not _outweighs(line, each)]
            frequency = line.frequency
            overtones = [x for x in owners if harmonic_number(frequency, x.first.frequency)]
            unseen = [each for each in owners if source not in each.lines and not each.locked]
            if overtones:
                overtones[0].overtone = line if source.basis == "runs" else None
            elif unseen and frequency < thresholds.MOST_SPEED_UP * unseen[0].first.frequency:
                unseen[0].lines[source] = line
            elif not (owners and _is_of_the_waveform(dynamics, line)):
                spikes = any(frequency > x.first.frequency and not x.locked for x in owners)
                deterministic = source is LIMIT_CYCLE or spikes
                rhythms.append(Rhythm(dynamics, runs, deterministic, {source: line}))
    return rhythms


def _is_of_the_waveform(dynamics: Dynamics, line: Line) -> bool:
    """Whether the line is part of the shape of a cycle that is one pulse."""
    if dynamics.attractor.kind != "cycle" or dynamics.loop is None:
        return False
    (times, states), lead = dynamics.loop, line.members[0]
    wave = states[:, lead] - dynamics.centre[lead]
    is_one_pulse = swings(wave) < thresholds.FEWEST_SWINGS
    return bool(is_one_pulse and is_in_waveform(times, wave, line.frequency, line.amplitudes[lead]))


def _outweighs(line: Line, rhythm: Rhythm) -> bool:
    """Whether a peak of the noise at a drive's line is too large to be the mere jitter of that."""
    known, lead, locking = rhythm.first, line.members[0], rhythm.dynamics.locking
    # Runs that lock to alternate periods make such a peak by that alone.
    if locking and locking.periods > 1:
        return False
    is_larger = line.valid and line.amplitudes[lead] > known.amplitudes[lead]
    return bool(rhythm.locked and are_near(known.frequency, line.frequency) and is_larger)


def _same(rhythm: Rhythm, line: Line) -> bool:
    known = rhythm.first
    if rhythm.locked:
        is_there = harmonic_number(line.frequency, known.frequency) == 1
        return is_there and not _outweighs(line, rhythm)
    shares_species = bool(np.isin(line.members, known.members).any())
    return shares_species and are_near(known.frequency, line.frequency)


def _within(cycle: Line, line: Line) -> bool:
    """Whether the cycle swings the species that shows the line, and far enough to account for it."""
    lead = line.members[0]
    return bool(cycle.amplitudes[lead] > FUNDAMENTAL * line.amplitudes[lead])
