"""The linear noise approximation: Gaussian fluctuations about a stable fixed point, in counts."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from numpy.typing import ArrayLike

from sbmlosc._checks import as_numbers
from sbmlosc._errors import UsageError
from sbmlosc._notes import Note, listed, merged
from sbmlosc._result import Plottable, short_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._autonomous import resting_system
from sbmlosc.deterministic._conservation import reduction_of
from sbmlosc.deterministic._equilibria import Equilibrium, equilibria
from sbmlosc.deterministic._fixed_points import FixedPoint
from sbmlosc.deterministic._points import as_pair, equilibrium_near, moving_position, no_fixed_point
from sbmlosc.theory._linearisation import Linearisation
from sbmlosc.theory._peaks import Peak, strongest_peak

_MOST_EXAMINED = 16


class Resonance(NamedTuple):
    """A spectral peak, the variable that shows it best, and the eigenvalue behind it."""

    variable: int
    peak: Peak
    eigenvalue: complex

    @property
    def period(self) -> float:
        return 1 / self.peak.frequency

    @property
    def quality_factor(self) -> float:
        return self.eigenvalue.imag / (-2 * self.eigenvalue.real)


class LinearNoise(Plottable):
    """Covariances and spectra to first order in 1 / size.

    Frequencies are in cycles per unit of time. Spectra are two-sided: over all frequencies, negative
    ones too, they sum to the covariance.
    """

    def __init__(self, system: System, point: Equilibrium, *, may_wander: bool = False) -> None:
        self._system, self._point = system, point
        self._linear = Linearisation(system, point, may_wander=may_wander)
        self._means, self._covariance = point.state * system.omega, self._linear.covariance
        self.notes = merged(process_of(system).notes, self._caveats())

    def _caveats(self) -> list[Note]:
        network, process, notes = self._system.network, process_of(self._system), []
        spread = np.sqrt(np.abs(np.diag(self._covariance)))
        wide = [
            q.id
            for i, q in enumerate(network.moving)
            if process.counted[i] and spread[i] > 0.5 * self._means[i] > 0
        ]
        if wide:
            message = f"Linear noise is rough for {listed(wide)}: the spread is over half the mean."
            notes.append(Note("large-fluctuations", message, wide[0]))
        if self._linear.wanders:
            message = (
                "The fixed point is one of a continuum, along which noise lets the state wander. "
                "Linear noise leaves that wandering out."
            )
            notes.append(Note("wandering-left-out", message))
        elif not self._point.stable and not self._linear.stirred.all():
            message = (
                "Species that are absent or make no noise here are taken to stay as they are; the "
                "point is not stable otherwise."
            )
            notes.append(Note("absent-species", message))
        rates = self._linear.rates
        remedy = "If it is a gain minus a loss, mark it reversible or use --all-reversible."
        if backwards := self._irreversible(rates < -1e-9 * rates.max(initial=0)):
            message = (
                f"The irreversible {listed(backwards)} has a negative rate here, and is taken to "
                "run backwards."
            )
            notes.append(Note("negative-rate", message, backwards[0], remedy))
        if cancelled := self._cancelled:
            message = (
                f"The law of the irreversible {listed(cancelled)} is a difference that is 0 here, "
                "so it adds no noise."
            )
            notes.append(Note("law-cancels", message, cancelled[0], remedy))
        return notes

    def _irreversible(self, among: np.ndarray) -> list[str]:
        """The reactions of these channels that may only run forwards."""
        system, channels = self._system, process_of(self._system).channels
        named = {channels[j].reaction for j in np.flatnonzero(among)}
        return [
            each.id
            for each in system.network.reactions
            if each.id in named and not (each.reversible or system.conventions.all_reversible)
        ]

    @property
    def _cancelled(self) -> list[str]:
        return self._irreversible(self._linear.cancelled)

    def _position(self, name: str) -> int:
        position = moving_position(self._system, name)
        if position in reduction_of(self._system).loose:
            raise UsageError(f"{name} only accumulates, so it has no stationary fluctuations.")
        return position

    def mean(self, name: str) -> float:
        return float(self._means[self._position(name)])

    def covariance(self, first: str, second: str) -> float:
        return float(self._covariance[self._position(first), self._position(second)])

    def variance(self, name: str) -> float:
        return self.covariance(name, name)

    def fano_factor(self, name: str) -> float:
        return self.variance(name) / self.mean(name) if self.mean(name) else math.nan

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        triangle, unitary = scipy.linalg.schur(self._linear.drift, output="complex")
        return triangle, unitary, unitary.conj().T @ self._linear.noise @ unitary

    def _responses(self, positions: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        """Rows of (iω − J)⁻¹ in the Schur basis, shaped (frequencies, positions, modes)."""
        triangle, unitary, _ = self._schur
        rows = self._linear.expand[list(positions)] @ unitary
        result = np.zeros((len(frequencies), *rows.shape), dtype=complex)
        flat = result.reshape(-1, len(triangle))
        for k in range(len(triangle)):
            known = (flat[:, :k] @ triangle[:k, k]).reshape(result.shape[:2])
            result[..., k] = (rows[:, k] + known) / (1j * math.tau * frequencies - triangle[k, k])[
                :, None
            ]
        return result

    def _power(self, positions: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        if not self._linear.drift.size:
            return np.zeros((len(frequencies), len(positions)))
        rows = self._responses(positions, frequencies)
        return ((rows @ self._schur[2]) * rows.conj()).sum(axis=-1).real

    def spectrum(self, name: str, frequencies: ArrayLike) -> Any:
        grid = as_numbers(frequencies, "frequencies")
        return self._power([self._position(name)], grid.ravel()).reshape(grid.shape)[()]

    def cross_spectrum(self, first: str, second: str, frequencies: ArrayLike) -> Any:
        """Complex; its angle is the phase by which the first leads the second."""
        grid = as_numbers(frequencies, "frequencies")
        positions = [self._position(first), self._position(second)]
        if not self._linear.drift.size:
            return np.zeros(grid.shape, dtype=complex)[()]
        rows = self._responses(positions, grid.ravel())
        return (
            ((rows[:, 0] @ self._schur[2]) * rows[:, 1].conj()).sum(axis=-1).reshape(grid.shape)[()]
        )

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """A grid that resolves every mode, however sharp."""
        size = np.abs(self._linear.eigenvalues) if len(self._linear.eigenvalues) else np.ones(1)
        ringing = self._linear.eigenvalues[
            self._linear.eigenvalues.imag > -self._linear.eigenvalues.real
        ]
        ringing = ringing[np.argsort(ringing.real / ringing.imag)[::-1][:6]]
        close = [rate.imag + rate.real * np.sinh(np.linspace(-3, 3, 41)) for rate in ringing]
        grid = np.concatenate([np.geomspace(size.min() / 30, size.max() * 30, 300), *close])
        return np.unique(grid[grid > 0]) / math.tau

    def peak_frequency(self, name: str) -> float | None:
        """Where the spectrum has its main peak, or None if it only falls."""
        position, grid = self._position(name), self._frequencies
        peak = strongest_peak(grid, self._power([position], grid)[:, 0], self.variance(name))
        return peak and self._refined(position, peak).frequency

    def _refined(self, position: int, peak: Peak) -> Peak:
        grid = self._frequencies
        for _ in range(5):
            at = int(np.abs(grid - peak.frequency).argmin())
            grid = np.linspace(grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)], 21)
            peak = peak._replace(frequency=float(grid[self._power([position], grid).argmax()]))
        return peak

    @cached_property
    def _resonance(self) -> Resonance | None:
        """The clearest peak of any variable that has at least one individual."""
        turning = np.flatnonzero(
            self._linear.eigenvalues.imag > 0.3 * -self._linear.eigenvalues.real
        )
        variances = np.diag(self._covariance)
        usable = np.flatnonzero((variances > 0) & ((np.abs(self._means) >= 1) | (variances >= 1)))
        if not len(turning) or not len(usable):
            return None
        weights = self._mode_shares(turning)[usable]
        examined = usable[np.argsort(-weights.max(axis=1), kind="stable")[:_MOST_EXAMINED]]
        found = []
        for position, power in zip(
            examined, self._power(examined.tolist(), self._frequencies).T, strict=True
        ):
            if peak := strongest_peak(self._frequencies, power, variances[position]):
                rates = self._linear.eigenvalues[turning]
                nearest = rates[np.abs(rates - 1j * math.tau * peak.frequency).argmin()]
                found.append(Resonance(int(position), peak, complex(nearest)))
        best = max(
            found,
            key=lambda r: (r.peak.is_rhythm(), round(r.peak.sharpness * r.peak.share, 6)),
            default=None,
        )
        return best and best._replace(peak=self._refined(best.variable, best.peak))

    def _mode_shares(self, modes: np.ndarray) -> np.ndarray:
        """Roughly, the share of each variable's variance in each of these modes."""
        loads = np.linalg.lstsq(self._linear.modes, self._linear.inner @ self._linear.expand.T)[0][
            modes
        ].T
        shares = np.abs((self._linear.expand @ self._linear.modes[:, modes]) * loads)
        return shares / np.maximum(np.diag(self._covariance), 1e-300)[:, None]

    def _relaxation_time(self, positions: Sequence[int]) -> float:
        """The longest correlation time among these variables, 0 if none fluctuates."""
        variances = np.diag(self._covariance)[list(positions)]
        live = variances > 0
        times = self._power(positions, np.zeros(1))[0][live] / (2 * variances[live])
        return float(times.max(initial=0.0))

    def _plane(self, pair: Sequence[str]) -> tuple[np.ndarray, list[int]]:
        positions = [self._position(name) for name in as_pair(pair)]
        return self._covariance[np.ix_(positions, positions)], positions

    def distance(self, pair: Sequence[str]) -> float:
        """The mean distance from the fixed point in the plane of a pair."""
        minor, major = np.maximum(np.linalg.eigvalsh(self._plane(pair)[0]), 0.0)
        return (
            float(math.sqrt(2 * major / math.pi) * scipy.special.ellipe(1 - minor / major))
            if major
            else 0.0
        )

    def angular_speed(self, pair: Sequence[str]) -> float:
        """The mean speed of turning in that plane; 0 if the pair keeps to a line."""
        plane, (first, second) = self._plane(pair)
        flux = self._linear.expand @ self._linear.drift @ self._linear.inner @ self._linear.expand.T
        area = np.linalg.det(plane)
        if area <= 1e-12 * plane[0, 0] * plane[1, 1]:
            return 0.0
        return float((flux[second, first] - flux[first, second]) / (2 * math.sqrt(area)))

    def _summary(self) -> str:
        loose = reduction_of(self._system).loose
        table = short_table(
            ("id", "mean count", "standard deviation", "Fano factor", "peak frequency"),
            [q.id for i, q in enumerate(self._system.network.moving) if i not in loose],
            lambda name: (
                self.mean(name),
                math.sqrt(abs(self.variance(name))),
                self.fano_factor(name),
                self.peak_frequency(name),
            ),
        )
        return f"Linear noise of {self._system.network.name}\nSize: {self._system.size}\n{table}"


def at_point(system: System, about: FixedPoint | Mapping[str, float] | None) -> LinearNoise:
    resting = resting_system(system)
    if about is None:
        points = equilibria(resting)
        if not points:
            raise no_fixed_point(resting, "Linear noise needs one.")
        return LinearNoise(resting, points[0])
    return LinearNoise(resting, equilibrium_near(resting, about))
