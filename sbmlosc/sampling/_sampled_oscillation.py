"""The sampled averages as users see them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sbmlosc.base._errors import UnsupportedError, UsageError, suggestion
from sbmlosc.base._figures import (
    BLUE,
    RED,
    finish_plane,
)
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import merged
from sbmlosc.base._result import Plottable, plain, text_table
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._tally import taper

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SampledOscillation(Plottable):
    """Averages over runs for one pair of species, in counts. `pairs` has the result for each pair.

    `distance`, `angular_speed`, `period`, `quality_factor` and `phase_diffusion` are estimates with
    `.mean` and `.error`, NaN where they do not apply. `mean_polar` and `mean_cartesian` give each
    species of the pair over `times`.
    """

    def __init__(self, sample: RunSummary, position: int = 0) -> None:
        self._sample, self._position = sample, position
        tally, window, pairs = sample.tally, sample.window, list(sample.references)
        self.times, self.warm_up = window.times, float(window.times[window.first])
        self.runs, self.extinct, self.events = tally.runs, len(tally.deaths), int(tally.jumps)
        self.confidence, self.converged = sample.confidence, sample.converged
        self.seed, self.method = sample.seed, sample.method
        self.notes = merged(sample.notes, sample.caveats())
        living = tally.survivors or math.nan
        self.mean_cartesian = dict(zip(sample.species, tally.states.T / living, strict=True))
        self.pair = pairs[position] if pairs else None
        self.reference: dict[str, float] = {}
        self.mean_polar: dict[str, np.ndarray] = {}
        self.distance = self.angular_speed = Estimate()
        self.mean_radius = self.mean_angle = np.full(len(self.times), math.nan)
        if self.pair is not None:
            reference = sample.references[self.pair]
            self.reference = dict(zip(self.pair, reference.tolist(), strict=True))
            self.distance = sample.estimate(tally.distances[:, position])
            self.angular_speed = sample.estimate(tally.speeds[:, position])
            self.mean_radius, self.mean_angle = (
                tally.radius[:, position] / living,
                tally.angle[:, position] / living,
            )
            point = complex(*reference) + self.mean_radius * np.exp(1j * self.mean_angle)
            self.mean_polar = dict(zip(self.pair, (point.real, point.imag), strict=True))

    @property
    def pairs(self) -> dict[tuple[str, str], SampledOscillation]:
        return {
            pair: SampledOscillation(self._sample, k)
            for k, pair in enumerate(self._sample.references)
        }

    @property
    def period(self) -> Estimate:
        """One over the frequency of the clearest spectral peak, if there is one."""
        speed = self._sample.fit[0]
        return Estimate(math.tau / speed.mean, math.tau * speed.error / speed.mean**2)

    @property
    def phase_diffusion(self) -> Estimate:
        """D, where the variance of the angle grows as 2 D t."""
        sample = self._sample
        if not self.angular_speed:
            return Estimate()
        weights, speeds = taper(sample.window.length - 1), sample.tally.speeds[:, self._position]
        squares = (speeds - speeds.mean()) ** 2 * len(speeds) / (len(speeds) - 1)
        return sample.estimate(squares * sample.window.step / (2 * weights @ weights))

    @property
    def quality_factor(self) -> Estimate:
        """The peak's frequency over its width; from the phase diffusion if the runs cannot resolve it."""
        speed, decay = self._sample.fit
        if not decay.mean * (self.times[-1] - self.warm_up) > 3 or not decay.mean > 2 * decay.error:
            follows = abs(abs(self.angular_speed.mean) / speed.mean - 1) < 0.02
            decay = self.phase_diffusion if follows else Estimate()
        if not decay.mean > 0:
            return Estimate()
        quality = speed.mean / (2 * decay.mean)
        return Estimate(quality, quality * decay.error / decay.mean)

    def _column(self, name: str) -> int:
        if name not in self._sample.species:
            raise UsageError(f"{name!r} was not recorded. {suggestion(name, self._sample.species)}")
        return self._sample.species.index(name)

    @property
    def frequencies(self) -> np.ndarray:
        return self._sample.spectra.frequencies

    def spectrum(self, name: str) -> np.ndarray:
        """The mean two-sided power spectrum at `frequencies`, on the scale of linear noise's."""
        return self._sample.spectra.power[:, self._column(name)]

    @property
    def lags(self) -> np.ndarray:
        return self._sample.spectra.lags

    def autocorrelation(self, name: str) -> np.ndarray:
        covariance = self._sample.spectra.covariance[:, self._column(name)]
        return covariance / (covariance[0] or math.nan)

    def to_dict(self) -> dict[str, object]:
        """The estimates, each with its `_error`, as strict JSON would hold them."""
        values: dict[str, object] = {}
        for name in ("distance", "angular_speed", "period", "quality_factor", "phase_diffusion"):
            estimate = getattr(self, name)
            values |= {name: estimate.mean, f"{name}_error": estimate.error}
        for name in (
            "pair",
            "reference",
            "runs",
            "extinct",
            "events",
            "confidence",
            "converged",
            "warm_up",
            "method",
            "seed",
            "notes",
        ):
            values[name] = getattr(self, name)
        return plain(
            {
                "format": 1,
                **values,
                "horizon": self.times[-1],
                "approximate": self._sample.approximate,
            }
        )

    def _summary(self) -> str:
        sample = self._sample
        rows = [
            (
                " and ".join(pair),
                ", ".join(f"{x:.5g}" for x in each.reference.values()),
                each.distance,
                each.angular_speed,
            )
            for pair, each in self.pairs.items()
        ]
        how = (
            f" ({self.method}{', approximate' * (self._sample.approximate)}, seed {self.seed})"
            if self.method
            else ""
        )
        return "\n".join(
            [
                f"{self.runs} runs of {sample.title}{how}, averaged from t = {self.warm_up:.4g} "
                f"to {self.times[-1]:.4g}",
                *([f"Size: {sample.start.size}"] if sample.start else []),
                *(
                    [
                        text_table(
                            [
                                ("pair", f"about the {sample.origin}", "distance", "angular speed"),
                                *rows,
                            ]
                        )
                    ]
                    if rows
                    else []
                ),
                f"Period: {self.period}   Quality factor: {self.quality_factor}   (± is a "
                f"{100 * self.confidence:g} % interval)",
            ]
        )

    def _draw(self, ax: Axes) -> None:
        """The mean polar trajectory, which keeps turning, against the Cartesian one, which does not."""
        from scipy.interpolate import PchipInterpolator

        if self.pair is None or not np.isfinite(self.mean_radius).all():
            raise UnsupportedError(
                "There is no mean polar trajectory to draw: it needs a pair, and runs that survive."
            )
        fine = np.linspace(0, self.times[-1], 4 * len(self.times))
        radius, angle = (
            np.interp(fine, self.times, each) for each in (self.mean_radius, self.mean_angle)
        )
        x, y = self.reference.values()
        ax.plot(
            x + radius * np.cos(angle),
            y + radius * np.sin(angle),
            color=RED,
            linewidth=0.6,
            label="mean polar",
        )
        cartesian = (
            PchipInterpolator(self.times, self.mean_cartesian[name])(fine) for name in self.pair
        )
        ax.plot(*cartesian, color=BLUE, linewidth=0.9, label="mean Cartesian")
        ax.autoscale_view()
        ax.set_aspect("equal", adjustable="box" if 0.3 < ax.get_data_ratio() < 3 else "datalim")
        finish_plane(ax, self.pair, (x, y))
