"""Linear noise about a stable fixed point, in counts and by position in the state; or a driven cycle.

Near the point, the process is taken as a linear system on the directions that noise can reach.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.special

from sbmlosc.attractors._equilibria import Equilibrium, newton_for, real_parts
from sbmlosc.attractors._limit_cycle import Cycle
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import MARK_REVERSIBLE
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import equations_of
from sbmlosc.odes._variational import POINTS, propagate, propagation_work
from sbmlosc.spectra._line import Line
from sbmlosc.spectra._peaks import Peak, Spectrum

_LARGE, _WORST_CONDITION = 200, 100.0
_MOST_WORK = 5e9
_MOST_MODES = 4
_MOST_EXAMINED = 16


class Linearisation:
    """du = `jacobian` u dt + white noise of covariance `noise`. The counts are off by `expand` @ u.

    Along a continuum of fixed points the state wanders without bound. That is refused, unless
    `may_wander`; the wandering is then left out, and `wanders` is set.
    """

    def __init__(self, system: System, point: Equilibrium, *, may_wander: bool = False) -> None:
        process, reduction = process_of(system), reduction_of(system)
        self.rates = process.rates(point.state)
        if not np.isfinite(self.rates).all():
            raise SolverError(
                "A rate is not finite at the fixed point, so linear noise does not apply."
            )
        self.cancelled = _cancelled(process, point.state, self.rates)
        self.rates[self.cancelled] = 0.0
        diffusion = process.diffusion(self.rates)
        jacobian = newton_for(system).jacobian(point.state)
        self.stirred = _stirred(jacobian, diffusion)

        # Work in units of each variable's own spread.
        free = reduction.free
        scale = np.sqrt(np.abs(point.state[free] * system.omega) + 1e-6)
        unmoved = np.intersect1d(np.flatnonzero(~self.stirred), reduction.core)
        still = reduction.link[unmoved] * scale
        still = still[still.any(axis=1)]
        basis = np.eye(len(free))
        if len(still):
            basis = scipy.linalg.null_space(still / np.abs(still).max(axis=1, keepdims=True))
        self.expand = (reduction.link * scale) @ basis
        self.expand[~self.stirred] = 0.0
        self.jacobian = basis.T @ (point.jacobian * scale / scale[:, None]) @ basis
        self.noise = basis.T @ (diffusion[np.ix_(free, free)] / np.outer(scale, scale)) @ basis

        self.eigenvalues, self.modes = np.linalg.eig(self.jacobian)
        self.wanders = may_wander and self._drop_neutral_modes()
        if (real_parts(self.eigenvalues) >= 0).any():
            raise UnsupportedError(
                f"Linear noise needs a stable fixed point, and this one is {point.described}: "
                "fluctuations about it keep growing."
            )
        # Of u, and of the counts.
        self.inner = self._solve_lyapunov()
        self.covariance = self.expand @ self.inner @ self.expand.T

    def _drop_neutral_modes(self) -> bool:
        """Project along the modes of eigenvalue 0 onto the others. False if there is none."""
        size = np.abs(self.eigenvalues)
        least = 1e-13 * size.max(initial=0)
        if not (size < least).any():
            return False
        triangle, basis, kept = scipy.linalg.schur(
            self.jacobian, sort=lambda real, imaginary: abs(complex(real, imaginary)) >= least
        )
        head, tail = triangle[:kept, :kept], triangle[kept:, kept:]
        lean = scipy.linalg.solve_sylvester(head, -tail, triangle[:kept, kept:])
        onto = basis[:, :kept].T + lean @ basis[:, kept:].T
        self.jacobian, self.noise = head, onto @ self.noise @ onto.T
        self.expand = self.expand @ basis[:, :kept]
        self.eigenvalues, self.modes = np.linalg.eig(head)
        return True

    @cached_property
    def readers(self) -> np.ndarray:
        """The rows that read each mode off a state."""
        try:
            return np.linalg.inv(self.modes)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(self.modes)

    @cached_property
    def by_modes(self) -> bool:
        """Whether to work mode by mode. That is far quicker in a large model, but needs distinct modes."""
        if len(self.jacobian) < _LARGE:
            return False
        if not np.linalg.norm(self.readers, axis=1).max() < _WORST_CONDITION:
            return False
        return np.allclose(self.readers[0] @ self.modes, np.arange(len(self.modes)) == 0)

    @cached_property
    def schur(self) -> tuple[np.ndarray, np.ndarray]:
        return scipy.linalg.schur(self.jacobian)

    def _solve_lyapunov(self) -> np.ndarray:
        if not self.jacobian.size:
            return self.jacobian
        if self.by_modes:
            rates = self.eigenvalues[:, None] + self.eigenvalues.conj()
            solved = -(self.readers @ self.noise @ self.readers.conj().T) / rates
            inner = (self.modes @ solved @ self.modes.conj().T).real
        else:
            # Bartels and Stewart's method, on the Schur form that the spectra use too.
            triangle, basis = self.schur
            right = -basis.T @ self.noise @ basis
            solved, scale, _ = scipy.linalg.lapack.dtrsyl(triangle, triangle, right, tranb="T")
            inner = basis @ (solved / scale) @ basis.T
        if not np.isfinite(inner).all() or np.diag(inner).min() < -1e-6 * np.diag(inner).max():
            raise SolverError(
                "The model's time scales lie too far apart to solve for its covariance."
            )
        return (inner + inner.T) / 2


def _cancelled(process: Process, state: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The channels whose law is a difference that is 0 here, but for rounding."""
    nudge = 1e-3
    changes = np.abs(process.rates(state * (1 + nudge * np.eye(len(state)))) - rates)
    return np.abs(rates) < 1e-7 * np.nansum(changes, axis=0) / nudge


def _stirred(jacobian: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    """The variables that noise moves, directly or through others."""
    stirred = np.diag(diffusion) > 0
    while ((more := stirred | (jacobian[:, stirred] != 0).any(axis=1)) != stirred).any():
        stirred = more
    return stirred


def mean_distance(covariance: np.ndarray) -> float:
    """Of a Gaussian point in a plane from its mean."""
    minor, major = np.maximum(np.linalg.eigvalsh(covariance), 0.0)
    if not major:
        return 0.0
    return float(math.sqrt(2 * major / math.pi) * scipy.special.ellipe(1 - minor / major))


class Fluctuations:
    def __init__(self, system: System, point: Equilibrium, *, may_wander: bool = False) -> None:
        self.system, self.point = system, point
        self.linear = Linearisation(system, point, may_wander=may_wander)
        self.means, self.covariance = point.state * system.omega, self.linear.covariance
        self.notes = merged(process_of(system).notes, point.notes, self._caveats())

    def _caveats(self) -> list[Note]:
        network, process, notes = self.system.network, process_of(self.system), []
        spread = np.sqrt(np.abs(np.diag(self.covariance)))
        is_wide = process.counted[: len(spread)] & (spread > 0.5 * self.means) & (self.means > 0)
        if wide := [network.moving[i].id for i in np.flatnonzero(is_wide)]:
            message = f"Linear noise is rough for {listed(wide)}: the spread is over half the mean."
            notes.append(Note("large-fluctuations", message, wide[0]))
        if self.linear.wanders:
            message = (
                "The fixed point is one of a continuum, along which noise lets the state wander. "
                "Linear noise leaves that wandering out."
            )
            notes.append(Note("wandering-left-out", message))
        elif not self.point.stable and not self.linear.stirred.all():
            message = (
                "Species that are absent or make no noise here are taken to stay as they are; the "
                "point is not stable otherwise."
            )
            notes.append(Note("absent-species", message))
        rates = self.linear.rates
        if backwards := self._irreversible(rates < -1e-9 * rates.max(initial=0)):
            message = (
                f"The irreversible {listed(backwards)} has a negative rate here, and is taken to "
                "run backwards."
            )
            notes.append(Note("negative-rate", message, backwards[0], MARK_REVERSIBLE))
        if cancelled := self.cancelled:
            message = (
                f"The law of the irreversible {listed(cancelled)} is a difference that is 0 here, "
                "so it adds no noise."
            )
            notes.append(Note("law-cancels", message, cancelled[0], MARK_REVERSIBLE))
        return notes

    def _irreversible(self, among: np.ndarray) -> list[str]:
        """The reactions of these channels that may only run forwards."""
        system, channels = self.system, process_of(self.system).channels
        named = {channels[j].reaction for j in np.flatnonzero(among)}
        one_way = () if system.conventions.all_reversible else system.network.reactions
        return [each.id for each in one_way if each.id in named and not each.reversible]

    @property
    def cancelled(self) -> list[str]:
        return self._irreversible(self.linear.cancelled)

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        triangle, unitary = scipy.linalg.rsf2csf(*self.linear.schur)
        return triangle, unitary, unitary.conj().T @ self.linear.noise @ unitary

    def _responses(self, positions: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        """Rows of (iω − J)⁻¹ in the Schur basis, shaped (frequencies, positions, modes)."""
        triangle, unitary, _ = self._schur
        rows = self.linear.expand[list(positions)] @ unitary
        result = np.zeros((len(frequencies), *rows.shape), dtype=complex)
        flat = result.reshape(-1, len(triangle))
        for k in range(len(triangle)):
            known = (flat[:, :k] @ triangle[:k, k]).reshape(result.shape[:2])
            gaps = 1j * math.tau * frequencies - triangle[k, k]
            result[..., k] = (rows[:, k] + known) / gaps[:, None]
        return result

    def power(self, positions: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        if not self.linear.jacobian.size:
            return np.zeros((len(frequencies), len(positions)))
        if (linear := self.linear).by_modes:
            shown = linear.expand[list(positions)]
            weights = (shown @ linear.modes).T * (linear.readers @ (linear.inner @ shown.T))
            responses = 2 / (1j * math.tau * frequencies[:, None] - linear.eigenvalues)
            return (responses @ weights).real.clip(min=0.0)
        rows = self._responses(positions, frequencies)
        return ((rows @ self._schur[2]) * rows.conj()).sum(axis=-1).real

    @cached_property
    def frequencies(self) -> np.ndarray:
        """A grid that resolves every mode, however sharp."""
        values = self.linear.eigenvalues
        size = np.abs(values) if len(values) else np.ones(1)
        ringing = values[values.imag > -values.real]
        ringing = ringing[np.argsort(ringing.real / ringing.imag)[::-1][:6]]
        close = [rate.imag + rate.real * np.sinh(np.linspace(-3, 3, 41)) for rate in ringing]
        grid = np.concatenate([np.geomspace(size.min() / 30, size.max() * 30, 300), *close])
        return np.unique(grid[grid > 0]) / math.tau

    def refined(self, position: int, peak: Peak) -> Peak:
        grid = self.frequencies
        for _ in range(5):
            at = int(np.abs(grid - peak.frequency).argmin())
            grid = np.linspace(grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)], 21)
            peak = peak._replace(frequency=float(grid[self.power([position], grid).argmax()]))
        return peak

    @cached_property
    def lines(self) -> list[Line]:
        """The resonances that make a rhythm in some variable, the most prominent first."""
        linear, variances = self.linear, np.diag(self.covariance)
        turning = np.flatnonzero(linear.eigenvalues.imag > 0.3 * -linear.eigenvalues.real)
        # With linear rates the covariances and spectra are exact at any size.
        exact = equations_of(self.system.network).is_linear
        usable = (variances > 0) & (exact | (np.abs(self.means) >= 1) | (variances >= 1))
        usable[(named := len(self.system.network.named)) :] = False
        if not len(turning) or not usable.any():
            return []
        rates, shapes = linear.eigenvalues[turning], linear.expand @ linear.modes[:, turning]
        loads = linear.readers[turning] @ (linear.inner @ linear.expand.T)
        # Roughly, the share of each variable's variance in each mode.
        shares = (2 * np.abs(shapes * loads.T) / variances.clip(min=1e-300)[:, None]).clip(max=1.0)
        weights = shares * usable[:, None]
        sharpest = np.argsort(rates.real / rates.imag)[::-1][: _MOST_EXAMINED // 2]
        heaviest = np.argsort(-weights.max(axis=1))[:_MOST_EXAMINED]
        examined = {*heaviest, *weights[:, sharpest].argmax(axis=0)}
        positions = [int(each) for each in sorted(examined) if usable[each]]
        power = self.power(positions, self.frequencies)
        lines: dict[int, Line] = {}
        for peak in Spectrum(self.frequencies, power, variances[positions]).rhythms():
            position = positions[peak.column]
            mode = int(np.abs(rates - 1j * math.tau * peak.frequency).argmin())
            peak = self.refined(position, peak)
            spread = math.sqrt(variances[position])
            valid = exact or spread <= thresholds.WIDEST_LINEAR_SPREAD * abs(self.means[position])
            quality = Estimate(rates[mode].imag / (-2 * rates[mode].real)) if valid else Estimate()
            amplitudes = np.sqrt(2 * shares[:, mode] * variances.clip(min=0)) / self.system.omega
            of_mode = self.point.state, amplitudes, shares[:, mode], shapes[:, mode]
            period = Estimate(1 / peak.frequency)
            line = Line(period, quality, *of_mode, position, peak, bool(valid))
            lines.setdefault(mode, line.within(named))
        core, one = reduction_of(self.system).core, 1 / self.system.omega
        return sorted(lines.values(), key=lambda line: -line.prominences(one)[core].max())

    def relaxation_time(self, positions: Sequence[int]) -> float:
        """The longest correlation time among these variables, 0 if none fluctuates."""
        variances = np.diag(self.covariance)[list(positions)]
        live = variances > 0
        times = self.power(positions, np.zeros(1))[0][live] / (2 * variances[live])
        return float(times.max(initial=0.0))

    def distance(self, pair: Sequence[int]) -> float:
        """The mean distance from the fixed point in the plane of a pair."""
        return mean_distance(self.covariance[np.ix_(pair, pair)])

    def angular_speed(self, pair: Sequence[int]) -> float:
        """The mean speed of turning in that plane; 0 if the pair keeps to a line."""
        plane, (first, second) = self.covariance[np.ix_(pair, pair)], pair
        flux = self.linear.expand @ self.linear.jacobian @ self.linear.inner @ self.linear.expand.T
        area = np.linalg.det(plane)
        if area <= 1e-12 * plane[0, 0] * plane[1, 1]:
            return 0.0
        return float((flux[second, first] - flux[first, second]) / (2 * math.sqrt(area)))

    def cross_power(self, pair: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
        if not self.linear.jacobian.size:
            return np.zeros(len(frequencies), dtype=complex)
        rows = self._responses(pair, frequencies)
        return ((rows[:, 0] @ self._schur[2]) * rows[:, 1].conj()).sum(axis=-1)


def _check_events(system: System) -> None:
    """A dose leaves small differences between runs as they are. Other settings do not."""
    network, lower = system.network, system.observer()
    for event in network.events:
        for name, value in event.assignments.items():
            (slopes,) = gradients([lower(value * network.quantities[name].per)])
            own = {1 + network.index[name]} if network.index[name] < len(network.moving) else set()
            kept = system.evaluate_nodes(list(slopes.values()), 0.0, system.state)
            if slopes.keys() != own or not np.allclose(kept, 1.0):
                raise UnsupportedError(f"Event {event.id} does more to {name} than add to it.")


def driven_lines(cycle: Cycle) -> list[Line]:
    """The peaks that noise puts beside the cycle's own sharp lines.

    Each Floquet mode rings at the imaginary part of its exponent, shifted by multiples of the cycle's
    frequency. A. J. Black and A. J. McKane (2010), J. Theor. Biol. 267, 85.
    """
    system, times, states, period = cycle.system, cycle.times, cycle.orbit.states, cycle.period
    reduction, process = reduction_of(system), process_of(system)
    free, link, dimension = reduction.free, reduction.link, len(system.network.moving)
    _check_events(system)
    if len(times) / POINTS * propagation_work(system, len(free)) > _MOST_WORK:
        raise UnsupportedError("The model is too large to linearise about its driven cycle.")
    monodromy = propagate(system, times, states, link)[free]
    if not len(free) or not np.isfinite(monodromy).all():
        return []
    multipliers, left, right = scipy.linalg.eig(monodromy, left=True)
    moments, ends = times[::POINTS] - times[0], states[::POINTS]
    rates = np.abs(process.rates(ends, times[::POINTS]))
    means = np.trapezoid(ends[:, :dimension], moments, axis=0) / period

    def carried(vector: np.ndarray, adjoint: bool) -> np.ndarray:
        halves = np.column_stack([vector.real, vector.imag])
        return propagate(system, times, states, halves, adjoint=adjoint, every_step=True) @ [1, 1j]

    lines = []
    sizes = np.abs(multipliers)
    lasting = (multipliers.imag >= 0) & (sizes < 0.9999) & (sizes > 1e-9)
    for k in sorted(np.flatnonzero(lasting), key=lambda k: -abs(multipliers[k]))[:_MOST_MODES]:
        exponent = np.log(multipliers[k].astype(complex)) / period
        reader = np.zeros(dimension, dtype=complex)
        reader[free] = left[:, k].conj() / (left[:, k].conj() @ right[:, k])
        # Both are periodic once the mode's own growth and turning are taken out.
        shape = carried(link @ right[:, k], False) * np.exp(-exponent * moments)[:, None]
        reading = carried(reader, True) * np.exp(exponent * (moments - period))[:, None]
        kicks = np.abs(reading @ process.jumps[:dimension]) ** 2
        noise = np.trapezoid((kicks * rates).sum(axis=1), moments) / period
        variance = noise / (-2 * exponent.real)
        shifts = np.arange(-32, 33) * math.tau / period
        waves = np.exp(-1j * np.outer(shifts, moments))
        weights = np.gradient(moments) / period
        parts = (waves * weights) @ shape
        levels = np.abs(means) + 1 / system.omega
        best = int((np.abs(parts) / levels)[:, reduction.core].max(axis=1).argmax())
        speed = exponent.imag + shifts[best]
        quality = abs(speed) / (-2 * exponent.real)
        if quality < thresholds.LEAST_FLOQUET_Q:
            continue
        amplitudes = 2 * np.abs(parts[best]) * math.sqrt(variance) / system.omega
        shares = np.abs(parts[best]) ** 2 / ((np.abs(parts) ** 2).sum(axis=0) + 1e-300)
        clearest = int(reduction.core[(amplitudes / levels)[reduction.core].argmax()])
        spread = amplitudes[clearest] / math.sqrt(2)
        valid = bool(spread <= thresholds.WIDEST_LINEAR_SPREAD * levels[clearest])
        angles = parts[best] if speed > 0 else parts[best].conj()
        figures = Estimate(math.tau / abs(speed)), Estimate(quality) if valid else Estimate()
        lines.append(Line(*figures, means, amplitudes, shares, angles, clearest, valid=valid))
    return lines
