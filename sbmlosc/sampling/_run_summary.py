"""What a set of runs has shown, and whether it can be averaged."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate, t_interval
from sbmlosc.base._notes import Note, merged
from sbmlosc.codegen._process import process_of
from sbmlosc.sampling._plan import Plan
from sbmlosc.sampling._spectra import SampledSpectra
from sbmlosc.sampling._tally import Tally, Window, taper
from sbmlosc.spectra._driven import InStep
from sbmlosc.spectra._harmonics import are_near
from sbmlosc.spectra._line import Line, band_shape, band_variances
from sbmlosc.spectra._peaks import Peak
from sbmlosc.spectra._pulses import Train, is_ripple
from sbmlosc.stochastic._job import Batch
from sbmlosc.stochastic.methods._choice import METHODS

# Recordings are as many as there are; a model can be run again.
_FEWEST_RECORDED = 4
_RUNS_KEPT, _MOST_LINES = 8, 4


@dataclass(frozen=True, eq=False)
class RunSummary:
    """All that was learnt from a set of runs, for every pair."""

    title: str
    species: tuple[str, ...]
    references: Mapping[tuple[str, str], np.ndarray]
    origin: str
    window: Window
    tally: Tally
    # One run, shaped (times, species).
    example: np.ndarray
    confidence: float
    notes: tuple[Note, ...]
    # None for a user's own data.
    plan: Plan | None = None
    converged: bool = False
    # A few surviving runs after the warm-up, for the phases.
    kept: np.ndarray | None = None
    # The line that the headline is about, if that is not the most prominent.
    chosen: Line | None = None
    # As many runs again at a coarser setting of an approximate method, to show its bias.
    coarse_tally: Tally | None = None

    def marked(self, **changes: Any) -> "RunSummary":
        """A copy that keeps what has been worked out, for changes on which that does not depend."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def planned(self) -> Plan:
        assert self.plan is not None
        return self.plan

    @property
    def stationary(self) -> bool:
        """Whether the model can have a steady state at all."""
        return not (self.plan and self.plan.dynamics.neutral)

    @property
    def longest(self) -> Tally:
        """The runs that show how long the model lives."""
        if self.tally.median_lifetime < math.inf:
            return self.tally
        return (self.plan and self.plan.longer) or self.tally

    @property
    def enough(self) -> bool:
        recorded = min(_FEWEST_RECORDED, max(self.tally.runs, 2))
        return self.tally.survivors >= (thresholds.FEWEST_SURVIVORS if self.plan else recorded)

    @cached_property
    def drifting(self) -> bool:
        """All the runs together can show a trend that the first few did not."""
        drifts, runs = self.tally.drifts, self.tally.survivors
        if not self.plan or not self.enough:
            return False
        doubt = thresholds.TREND_ERRORS * drifts.std(axis=0, ddof=1) / math.sqrt(runs)
        matters = thresholds.TREND_SHARE * self.tally.distances.mean(axis=0)
        return bool((np.abs(drifts.mean(axis=0)) > np.maximum(doubt, matters)).any())

    @property
    def usable(self) -> bool:
        return self.stationary and self.window.steady and self.enough and not self.drifting

    @property
    def approximate(self) -> bool:
        return self.plan is not None and not METHODS[self.plan.method].exact

    def estimate(self, values: np.ndarray) -> Estimate:
        return t_interval(values, self.confidence) if self.usable else Estimate()

    @cached_property
    def coarse(self) -> "RunSummary | None":
        """The coarse runs. Whether they have levelled off is not asked again."""
        if self.coarse_tally is None or self.coarse_tally.survivors < 2:
            return None
        return replace(
            self, tally=self.coarse_tally, coarse_tally=None, plan=None, kept=None, chosen=None
        )

    def _with_bias(self, measure: Callable[["RunSummary"], Estimate]) -> Estimate:
        return _widened(measure(self), measure(self.coarse) if self.coarse else Estimate())

    def distance(self, pair: int) -> Estimate:
        return self._with_bias(lambda runs: runs.estimate(runs.tally.distances[:, pair]))

    def angular_speed(self, pair: int) -> Estimate:
        return self._with_bias(lambda runs: runs.estimate(runs.tally.speeds[:, pair]))

    @cached_property
    def biases(self) -> dict[str, float]:
        """By what share the coarse runs differ beyond chance. Infinite where they have no such figure."""
        if self.coarse_tally is None or not self.usable:
            return {}
        plain, coarse = replace(self, coarse_tally=None), self.coarse
        pairs = {}
        if self.references:
            pairs["distance"] = plain.distance(0), coarse.distance(0) if coarse else Estimate()
        if self.line and self.line.fine_and_coarse:
            pairs |= dict(zip(("period", "quality factor"), self.line.fine_and_coarse, strict=True))
        return {
            name: _beyond_chance(own, other) / own.mean if other else math.inf
            for name, (own, other) in pairs.items()
            if own.mean > 0 and (other or name != "quality factor")
        }

    @cached_property
    def spectra(self) -> SampledSpectra:
        return SampledSpectra(self.window, self.tally)

    @cached_property
    def lines(self) -> list[Line]:
        """The rhythms of the runs, over the recorded species, the most prominent first."""
        return self._lines(incoherent=False)

    @cached_property
    def noise_lines(self) -> list[Line]:
        """Those that are not in step with a drive."""
        if not (self.plan and self.plan.dynamics.attractor.forced):
            return self.lines
        return self._lines(incoherent=True)

    @property
    def line(self) -> Line | None:
        return self.chosen or next(iter(self.lines), None)

    def _spectra(self, incoherent: bool) -> SampledSpectra:
        if not incoherent:
            return self.spectra
        # The mean of the runs also holds what they remember of their start, and a drive does not.
        wave, folding = self._mean_run, self.window.locked_folding
        wave = folding.moments(wave)[folding.bins] if folding else wave
        return SampledSpectra(self.window, self.tally, wave)

    @property
    def _mean_run(self) -> np.ndarray:
        return self.tally.states[self.window.first :] / self.tally.survivors

    @cached_property
    def in_step(self) -> InStep | None:
        """What the runs do in step with a drive to which the ODE is locked."""
        locked, folding = self.planned.dynamics.in_step, self.window.locked_folding
        if not (locked and folding and self.tally.survivors):
            return None
        wave = folding.moments(self._mean_run)[:-1]
        return InStep(locked.period, locked.locking, wave, self.spectra.variance.clip(min=0))

    def kept_in_step(self, frequency: float, column: int) -> float:
        """This species' amplitude about that frequency, in step with a drive that locks the ODE."""
        in_step, folding = self.in_step, self.window.locked_folding
        assert in_step and folding and self.kept is not None
        if in_step.locking.periods == 1:
            return float(in_step.near(frequency)[column])
        # One run may peak in the odd years and another in the even, and each keep the drive's time.
        waves = folding.moments(self.kept[..., column].T)[:-1]
        return float(np.sqrt(np.mean(replace(in_step, wave=waves).near(frequency) ** 2)))

    def share_in_step(self, column: int) -> Estimate:
        """Of this species' variance, what repeats with each period of the drive."""

        def share(runs: RunSummary) -> Estimate:
            folding, members = runs.window.folding, runs.tally.members
            if not (folding and runs.enough):
                return Estimate()
            moments = runs.tally.folds[members > 0, :, column] / members[members > 0, None]
            return folding.share(moments, runs.confidence)

        return self._with_bias(share)

    def _lines(self, *, incoherent: bool) -> list[Line]:
        if self.tally.survivors < 2:
            return []
        spectra, lines = self._spectra(incoherent), []
        of_coarse = self.coarse and self.coarse._spectra(incoherent)
        known = self.plan.dynamics.lines if self.plan else []
        expected = [each.frequency for each in known]
        drive = [each.frequency for each in known if each.forced and incoherent]
        peaks = spectra.smoothed.rhythms(expected, drive)[:_MOST_LINES]
        peaks = [each for each in peaks if not self._is_ripple(each, expected)]
        for peak in peaks:
            line = self._line(spectra, peak, [each.frequency for each in peaks if each is not peak])
            if self.coarse_tally is not None:
                own, other = (line.period, line.quality_factor), (Estimate(), Estimate())
                if self.coarse and of_coarse:
                    other = self.coarse._figures(of_coarse, peak, self._has_cycle)
                period, quality = map(_widened, own, other)
                both = tuple(zip(own, other, strict=True))
                line = replace(line, period=period, quality_factor=quality, fine_and_coarse=both)
            lines.append(line)
        return sorted(lines, key=lambda line: -line.prominences(1.0).max())

    def _is_ripple(self, peak: Peak, expected: list[float]) -> bool:
        is_foreseen = any(are_near(peak.frequency, each) for each in expected)
        if is_foreseen or peak.column not in self.beyond_linear:
            return False
        cycles = peak.frequency * self.window.length * self.window.step
        return is_ripple(cycles, self.spectra.train(peak.column, self.confidence))

    @property
    def _has_cycle(self) -> bool:
        return self.plan is None or self.plan.dynamics.loop is not None

    def _figures(
        self, spectra: SampledSpectra, peak: Peak, has_cycle: bool
    ) -> tuple[Estimate, Estimate]:
        """Period and Q of the peak at about this frequency."""
        speed, decay = spectra.fit(peak, self.confidence)
        period = Estimate(math.tau / speed.mean, math.tau * speed.error / speed.mean**2)
        # Where no curve fits, the peak's own width is the doubt.
        if not period and (near := spectra.peak_near(peak)):
            period = Estimate(1 / near.frequency, 0.5 / near.frequency / near.sharpness)
        return period, self._quality(speed, decay, has_cycle)

    def _line(self, spectra: SampledSpectra, peak: Peak, others: list[float]) -> Line:
        period, quality = self._figures(spectra, peak, self._has_cycle)
        frequencies, frequency, column = spectra.frequencies, 1 / period.mean, peak.column
        held = band_variances(frequencies, spectra.power, frequency, peak.sharpness, others)
        late = self.example[None, self.window.first :] if self.kept is None else self.kept
        shape = band_shape(frequencies, self.window.transform(late), frequency, column)
        shares = (held / (spectra.variance.clip(min=0) + 1e-300)).clip(max=1.0)
        shares[column] = max(shares[column], peak.share)
        amplitudes = np.sqrt(2 * held)
        return Line(
            period, quality, self._means, amplitudes, shares, shape, column, peak, self.usable
        )

    @cached_property
    def _means(self) -> np.ndarray:
        return taper(self.window.length) @ self._mean_run

    def _quality(self, speed: Estimate, decay: Estimate, has_cycle: bool) -> Estimate:
        """From the peak's width; or, if the runs cannot resolve that, from a pair that turns with it."""
        resolution = 3 / (self.window.length * self.window.step)
        turning = np.abs(self.tally.speeds.mean(axis=0))
        following = np.flatnonzero(has_cycle & (np.abs(turning / speed.mean - 1) < 0.02))
        if not decay.mean > max(resolution, 2 * decay.error):
            diffusion = self._diffusion(following[0]) if len(following) else Estimate()
            # A path that passes close to the reference slips by whole turns, and those widen no peak.
            # So the phase speaks only for a cycle, and only if the peak allows what it says.
            if diffusion.mean < (max(decay.mean, 0.0) + 2 * decay.error if decay else resolution):
                decay = diffusion
        if not decay.mean > decay.error:
            return Estimate()
        # Q goes as one over the decay, so its interval reaches further up than down.
        quality = speed.mean / (2 * decay.mean)
        return Estimate(quality, quality * decay.error / (decay.mean - decay.error))

    def phase_diffusion(self, pair: int) -> Estimate:
        return self._with_bias(lambda runs: runs._diffusion(pair))

    def _diffusion(self, pair: int) -> Estimate:
        weights, speeds = taper(self.window.length - 1), self.tally.speeds[:, pair]
        squares = (speeds - speeds.mean()) ** 2 * len(speeds) / (len(speeds) - 1)
        return self.estimate(squares * self.window.step / (2 * weights @ weights))

    @cached_property
    def beyond_linear(self) -> list[int]:
        """The recorded species that stray much further than linear noise allows."""
        if not (self.plan and self.plan.dynamics.noise and self.tally.survivors):
            return []
        spread = np.sqrt(np.abs(self.spectra.variance))
        linear = self.plan.dynamics.spread[list(self.plan.watched)]
        return np.flatnonzero(spread > thresholds.BEYOND_LINEAR * (linear + 1)).tolist()

    @cached_property
    def trains(self) -> list[Train | None]:
        """The spikes of each of those species."""
        return [self.spectra.train(column, self.confidence) for column in self.beyond_linear]

    @property
    def spikes(self) -> Train | None:
        """The most regular train."""
        trains = filter(None, self.trains)
        return min(
            trains, key=lambda each: (each.is_sparse, each.irregularity_off_the_grid), default=None
        )

    @property
    def spike_line(self) -> Line | None:
        """For spikes that keep time."""
        if (spikes := self.spikes) is None or not spikes.keeps_time:
            return None
        shares = 1.0 * np.isin(np.arange(len(self.species)), self.beyond_linear)
        amplitudes = np.sqrt(2 * self.spectra.variance.clip(min=0)) * shares
        coarse = self.coarse and self.coarse.spectra.train(spikes.column, self.confidence)
        period = _widened(spikes.gap, coarse.gap if coarse else Estimate())
        line = Line(period, Estimate(), self._means, amplitudes, shares, shares * 0j, spikes.column)
        return replace(line, valid=self.usable)

    def caveats(self) -> list[Note]:
        tally, end, notes = self.tally, self.window.times[-1], []
        if len(tally.deaths):
            message = (
                f"By t = {end:.4g}, {tally.deaths_described()}. They are left out of every average"
            )
            ending = (
                ", which therefore describes survivors, not a steady state." if self.usable else "."
            )
            notes.append(Note("runs-died-out", message + ending))
        if len(tally.faults):
            message = (
                f"{len(tally.faults)} of {tally.begun} runs broke down. They are left out of every "
                f"average, which may bias it. The first: {tally.faults[0]}"
            )
            notes.append(Note("runs-broke-down", message, remedy="A larger size may avoid that."))
        if not self.usable:
            reason = f"the runs have not levelled off by t = {end:.4g}"
            if not self.stationary:
                reason = "the orbits are neutral, so noise keeps widening them"
            elif not self.enough:
                reason = "too few runs survive"
            notes.append(Note("no-steady-state", f"There is no steady state to average: {reason}."))
        return notes + self._bias_notes()

    def _bias_notes(self) -> list[Note]:
        if self.plan and self.plan.has_bias and self.coarse_tally is None:
            message = (
                "The bias of the runs cannot be bounded: the budget did not allow to measure it."
            )
            return [Note("bias-unbounded", message, remedy="Raise the budget.")]
        if not (biases := self.biases):
            return []
        name = max(biases, key=lambda each: biases[each] / _tolerable(each))
        if biases[name] <= _tolerable(name):
            message = (
                "The runs were made again with steps twice as long, and each interval is widened by "
                "the difference, so it includes the method's bias."
            )
            return [Note("bias-measured", message)]
        change = f"changed by over {100 * biases[name]:.0f} %"
        change = "was lost" if biases[name] == math.inf else change
        message = f"The bias of the runs cannot be bounded: with steps twice as long, the {name} {change}."
        return [Note("bias-unbounded", message, remedy="A larger budget allows finer steps.")]


def summary_of_pilot(plan: Plan, batch: Batch) -> RunSummary:
    dynamics, start, planes = plan.dynamics, plan.start, plan.planes
    window = Window.from_pilot(plan.times, batch, plan.warm_up, dynamics.period)
    window = replace(window, flat=tuple(k for k, plane in enumerate(planes) if plane.is_line))
    if period := dynamics.drive_period:
        locked = dynamics.cycle.period if dynamics.cycle else period
        window = replace(
            window, folding=window.folded(period), locked_folding=window.folded(locked)
        )
    process, is_alive = process_of(start), np.isnan(batch.ended_at)
    is_moved = start.start is not None or start.network is not dynamics.original.network
    # The first run that lived to the end; or else the first, with NaN after its death.
    example = batch.states[is_alive.argmax()].copy()
    example[np.searchsorted(plan.times, batch.ended_at[is_alive.argmax()]) + 1 :] = np.nan
    return RunSummary(
        title=start.network.name,
        species=tuple(start.network.moving[index].id for index in plan.watched),
        references={plane.pair: plane.counts for plane in planes},
        origin=" or ".join(dict.fromkeys(plane.origin for plane in planes)),
        window=window,
        tally=window.tally(batch),
        example=example,
        confidence=plan.request.confidence,
        notes=merged(
            process.notes,
            () if is_moved else process.start_notes,
            *(plane.notes for plane in planes),
            plan.notes,
            METHODS[plan.method].notes(plan.job),
        ),
        plan=plan,
        kept=batch.states[np.flatnonzero(is_alive)[:_RUNS_KEPT], window.first :],
    )


def _tolerable(figure: str) -> float:
    return thresholds.LARGEST_BIAS * (3 if figure == "quality factor" else 1)


def _beyond_chance(own: Estimate, coarse: Estimate) -> float:
    return max(abs(own.mean - coarse.mean) - math.hypot(own.error, coarse.error), 0.0)


def _widened(own: Estimate, coarse: Estimate) -> Estimate:
    """A bias in proportion to the step equals the difference. One that goes as its root is 2.4 times that."""
    if not coarse:
        return own
    return Estimate(
        own.mean, own.error + abs(own.mean - coarse.mean) + 1.4 * _beyond_chance(own, coarse)
    )
