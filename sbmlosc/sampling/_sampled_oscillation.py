"""The sampled averages as users see them."""

from __future__ import annotations

import math

import numpy as np

from sbmlosc.base._errors import UnsupportedError, UsageError, suggestion
from sbmlosc.base._figures import BLUE, RED, Axes, finish_plane
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import merged
from sbmlosc.base._result import Plottable, Recorded, names_of, text_table
from sbmlosc.sampling._run_summary import RunSummary


class SampledOscillation(Plottable, Recorded):
    """Averages over runs, from `sample_oscillation` or `analyse_trajectories`.

    For a model they are in counts and in its unit of time; for your own data, in the data's units.
    `distance`, `angular_speed`, `period`, `quality_factor` and `phase_diffusion` each have a
    `mean`, an `error` and an `interval`, which are NaN where they do not apply.

    Attributes
    ----------
    distance : Estimate
        The mean distance from the reference, which says how strong the oscillation is.
    angular_speed : Estimate
        The mean speed of turning about the reference, in radians per unit of time. Turning alone
        does not show a rhythm.
    pair : tuple of str or None
        The two species in whose plane these are measured.
    reference : dict of str to float
        The point about which they are measured.
    times : numpy.ndarray
        The times at which the runs were recorded.
    mean_radius, mean_angle : numpy.ndarray
        The mean distance and unwrapped angle of the surviving runs, at each time.
    mean_polar : dict of str to numpy.ndarray
        The path of each species of the pair that those two means trace. It keeps turning.
    mean_cartesian : dict of str to numpy.ndarray
        The ordinary mean of each species, which flattens as the runs fall out of step.
    runs, extinct, events : int
        The numbers of runs, of runs that died out, and of jumps in all.
    warm_up : float
        The time dropped from the start of each run.
    confidence : float
        The level of the intervals.
    converged : bool
        Whether the intervals became as narrow as was asked.
    method : str or None
        The simulation method, if the runs were simulated.
    seed : int or None
        The seed that repeats those runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the mean polar path against the mean Cartesian one. It has no options.

    Examples
    --------
    >>> import sbmlosc
    >>> sampled = sbmlosc.sample_oscillation("brusselator", max_error=0.1, seed=1)
    >>> 5 < sampled.period.mean < 8
    True
    """

    def __init__(self, sample: RunSummary, position: int = 0) -> None:
        plan = sample.plan
        self._sample, self._position, self._system = sample, position, plan and plan.start
        tally, window, pairs = sample.tally, sample.window, list(sample.references)
        self.times, self.warm_up = window.times, float(window.times[window.first])
        self.runs, self.extinct, self.events = tally.runs, len(tally.deaths), int(tally.jumps)
        self.confidence, self.converged = sample.confidence, sample.converged
        self.seed = plan.request.seed if plan else None
        self.method = plan.method if plan else None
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
            self.distance = sample.distance(position)
            self.angular_speed = sample.angular_speed(position)
            self.mean_radius = tally.radius[:, position] / living
            self.mean_angle = tally.angle[:, position] / living
            point = complex(*reference) + self.mean_radius * np.exp(1j * self.mean_angle)
            self.mean_polar = dict(zip(self.pair, (point.real, point.imag), strict=True))

    @property
    def pairs(self) -> dict[tuple[str, str], SampledOscillation]:
        """The result for each pair of species that was asked for, all from the same runs."""
        pairs = enumerate(self._sample.references)
        return {pair: SampledOscillation(self._sample, k) for k, pair in pairs}

    @property
    def period(self) -> Estimate:
        """One over the frequency of the most prominent spectral peak, if there is one."""
        line = self._sample.line
        return line.period if line else Estimate()

    @property
    def phase_diffusion(self) -> Estimate:
        """D, where the variance of the angle grows as 2 D t."""
        return self._sample.phase_diffusion(self._position) if self.angular_speed else Estimate()

    @property
    def quality_factor(self) -> Estimate:
        """The peak's frequency over its width; from the phase diffusion if the runs cannot resolve it."""
        line = self._sample.line
        return line.quality_factor if line else Estimate()

    def _column(self, name: str) -> int:
        if (name := names_of(self).id_of(name)) not in self._sample.species:
            raise UsageError(f"{name!r} was not recorded. {suggestion(name, self._sample.species)}")
        return self._sample.species.index(name)

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of `spectrum`, in cycles per unit of time."""
        return self._sample.spectra.frequencies

    def spectrum(self, name: str) -> np.ndarray:
        """Return the mean two-sided power spectrum of a species after the warm-up.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The power at each of `frequencies`, in counts² per unit of frequency, as for linear
            noise.

        Examples
        --------
        >>> sampled = sbmlosc.sample_oscillation("brusselator", max_error=0.1, seed=1)
        >>> bool(0.1 < sampled.frequencies[sampled.spectrum("X").argmax()] < 0.2)
        True
        """
        return self._sample.spectra.power[:, self._column(name)]

    @property
    def lags(self) -> np.ndarray:
        """The lags of `autocorrelation`, in units of time."""
        return self._sample.spectra.lags

    def autocorrelation(self, name: str) -> np.ndarray:
        """Return the correlation of a species with its own past, after the warm-up.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The correlation at each of `lags`. It starts at 1, and a rhythm makes it swing.

        Examples
        --------
        >>> sampled = sbmlosc.sample_oscillation("brusselator", max_error=0.1, seed=1)
        >>> bool(sampled.autocorrelation("X").min() < 0)
        True
        """
        covariance = self._sample.spectra.covariance[:, self._column(name)]
        return covariance / (covariance[0] or math.nan)

    def _content(self) -> dict[str, object]:
        values: dict[str, object] = {"format": 1}
        for name in ("distance", "angular_speed", "period", "quality_factor", "phase_diffusion"):
            estimate = getattr(self, name)
            values |= {name: estimate.mean, f"{name}_error": estimate.error}
        of_runs = "runs", "extinct", "events", "confidence", "converged", "warm_up", "method"
        for name in ("pair", "reference", *of_runs, "seed", "notes"):
            values[name] = getattr(self, name)
        return values | {"horizon": self.times[-1], "approximate": self._sample.approximate}

    def _summary(self) -> str:
        sample = self._sample
        how = f" ({self.method}{', approximate' * sample.approximate}, seed {self.seed})"
        span = f"from t = {self.warm_up:.4g} to {self.times[-1]:.4g}"
        lines = [f"{self.runs} runs of {sample.title}{how * bool(self.method)}, averaged {span}"]
        if self._system:
            lines.append(f"Size: {self._system.size}")
        rows: list[tuple[object, ...]] = []
        for pair, each in self.pairs.items():
            point = ", ".join(f"{x:.5g}" for x in each.reference.values())
            rows.append((" and ".join(pair), point, each.distance, each.angular_speed))
        if rows:
            header = "pair", f"about the {sample.origin}", "distance", "angular speed"
            lines.append(text_table([header, *rows]))
        figures = f"Period: {self.period}   Quality factor: {self.quality_factor}"
        return "\n".join([*lines, f"{figures}   (± is a {100 * self.confidence:g} % interval)"])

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
        polar = x + radius * np.cos(angle), y + radius * np.sin(angle)
        ax.plot(*polar, color=RED, linewidth=0.6, label="mean polar")
        cartesian = (
            PchipInterpolator(self.times, self.mean_cartesian[name])(fine) for name in self.pair
        )
        ax.plot(*cartesian, color=BLUE, linewidth=0.9, label="mean Cartesian")
        ax.autoscale_view()
        ax.set_aspect("equal", adjustable="box" if 0.3 < ax.get_data_ratio() < 3 else "datalim")
        finish_plane(ax, self.pair, (x, y))
