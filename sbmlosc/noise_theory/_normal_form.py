"""The noisy normal form, which holds through a supercritical Hopf point.

dz = [(μ + iω) − (a + ib) |z|²] z dt + noise, with E|dz|² = 2D dt. The square s = |z|² then has the
density exp[(μs − as²/2) / D]. The spectrum of z comes from the generator on the functions z P(s),
with P a polynomial.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from sbmlosc.attractors._equilibria import newton_for
from sbmlosc.attractors._hopf import NormalForm, normal_form
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._interval import Estimate
from sbmlosc.codegen._process import process_of
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.noise_theory._fluctuations import mean_distance
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.spectra._line import Line
from sbmlosc.spectra._peaks import are_near

_NODES, _WEIGHTS = legendre.leggauss(64)
_DEGREE = 13
_POLYNOMIALS = legendre.legvander(_NODES, _DEGREE)
_SLOPES = legendre.legvander(_NODES, _DEGREE - 1) @ legendre.legder(np.eye(_DEGREE + 1))
# The density is followed until it has fallen by this many e-folds.
_DEPTH = 25.0


def near_hopf(dynamics: Dynamics) -> "NoisyNormalForm | None":
    """None outside the range in which it holds."""
    form = _hopf_mode(dynamics)
    if form is None or form.kind != "supercritical":
        return None
    noisy = NoisyNormalForm(dynamics, form)
    return noisy if noisy.holds else None


def is_beyond_linear(dynamics: Dynamics, line: Line) -> bool:
    """Whether the cubic term changes the damping of a line of linear noise too much to keep its Q."""
    form = _hopf_mode(dynamics)
    if form is None or not are_near(line.frequency, form.rate.imag / math.tau):
        return False
    change = 2 * abs(form.cubic.real) * NoisyNormalForm(dynamics, form).diffusion
    return change > thresholds.MOST_EXTRA_DAMPING * form.rate.real**2


def _hopf_mode(dynamics: Dynamics) -> NormalForm | None:
    """The fixed point's one mode that barely grows or decays, if the ODE's long run is about it."""
    point, system = dynamics.point, dynamics.system
    if point is None or dynamics.driven or dynamics.attractor.kind not in ("point", "cycle"):
        return None
    turning = np.flatnonzero(point.frequencies > 0)
    if not len(turning) or (point.growth >= 0).sum() != 2 * (point.growth[turning[0]] >= 0):
        return None
    rate = complex(point.eigenvalues[turning[0]])
    if abs(rate.real) > thresholds.NEAR_HOPF * rate.imag or (dynamics.cycle and rate.real <= 0):
        return None
    return system.ode_memo(
        ("normal form", point), lambda: normal_form(newton_for(system), point, rate)
    )


class NoisyNormalForm:
    """`diffusion` is D. Nothing else may be asked for unless it `holds`."""

    def __init__(self, dynamics: Dynamics, form: NormalForm) -> None:
        assert dynamics.point is not None
        self.dynamics, self.point, self.form = dynamics, dynamics.point, form
        self._size, self._process = dynamics.system.omega, process_of(dynamics.system)
        self._reduction = reduction_of(dynamics.system)
        self._rates = np.abs(self._process.rates(self.point.state))
        self._jumps = self._process.jumps.toarray()[self._reduction.free] / self._size
        self.diffusion = float(self._rates @ np.abs(form.reader @ self._jumps) ** 2) / 2
        self.cubic = form.cubic if dynamics.cycle is None else self._cubic_of_cycle()

    @property
    def holds(self) -> bool:
        if not (0 < self.diffusion < math.inf and self.cubic.real < 0):
            return False
        form = self.form
        cubic = max(abs(self.cubic), abs(form.cubic)) * self.square / form.rate.imag
        harmonic = self._relative(form.harmonic) * self.square
        is_weak = cubic <= thresholds.STRONGEST_CUBIC and self.swing <= thresholds.WIDEST_SWING
        return bool(is_weak and harmonic <= thresholds.STRONGEST_HARMONIC * self.swing)

    @property
    def swing(self) -> float:
        """The largest amplitude of a population, as a share of its level at rest."""
        return self._relative(self.form.mode) * math.sqrt(self.square)

    def _relative(self, shape: np.ndarray) -> float:
        core = self._reduction.core
        populations = core[self._process.counted[core]]
        levels = np.abs(self.point.state[populations]) + 1 / self._size
        amplitudes = 2 * np.abs(self._reduction.link[populations] @ shape)
        return float((amplitudes / levels).max(initial=0))

    def _cubic_of_cycle(self) -> complex:
        """The term that gives the ODE's cycle its own radius and period, and so sums higher orders."""
        assert self.dynamics.loop is not None
        (times, states), form = self.dynamics.loop, self.form
        period = times[-1] - times[0]
        z = (states - self.point.state)[:, self._reduction.free] @ form.reader
        radius = abs(np.trapezoid(z * np.exp(-1j * math.tau / period * times), times)) / period
        return (1j * math.tau / period - form.rate) / max(radius**2, 1e-300)

    @cached_property
    def _law(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of s, and their probabilities."""
        growth, saturation, depth = self.form.rate.real, -self.cubic.real, _DEPTH * self.diffusion
        if growth > 0:
            reach = math.sqrt(2 * depth / saturation)
            low, high = max(growth / saturation - reach, 0.0), growth / saturation + reach
        else:
            low, high = 0.0, 2 * depth / (math.sqrt(growth**2 + 2 * saturation * depth) - growth)
        squares = low + (high - low) * (_NODES + 1) / 2
        beyond = squares - (top := max(growth, 0.0) / saturation)
        exponent = beyond * (growth - saturation * (top + beyond / 2)) / self.diffusion
        chances = _WEIGHTS * np.exp(exponent)
        return squares, chances / chances.sum()

    @cached_property
    def square(self) -> float:
        """The mean of |z|²."""
        return float(np.dot(*self._law))

    @cached_property
    def eigenvalue(self) -> complex:
        """The generator's slowest one among the functions that turn once with z."""
        squares, chances = self._law
        roots, stretch = np.sqrt(chances)[:, None], np.ptp(_NODES) / np.ptp(squares)
        basis, triangle = np.linalg.qr(roots * np.sqrt(squares)[:, None] * _POLYNOMIALS)
        inverse = np.linalg.inv(triangle)
        around = roots * _POLYNOMIALS @ inverse
        outwards = around + 2 * stretch * squares[:, None] * roots * _SLOPES @ inverse
        generator = 1j * self.cubic.imag * (basis.T * squares) @ basis
        generator -= self.diffusion / 2 * (around.T @ around + outwards.T @ outwards)
        values = np.linalg.eigvals(generator)
        return complex(values[values.real.argmax()]) + 1j * self.form.rate.imag

    @cached_property
    def simpler(self) -> Line | None:
        """The same rhythm as the ODE's cycle or linear noise has it, if either does."""
        dynamics, frequency = self.dynamics, self.form.rate.imag / math.tau
        if cycle := dynamics.cycle:
            quality = Estimate(cycle.quality_factor or math.nan)
            return replace(dynamics.ode_lines[0], quality_factor=quality)
        near = (each for each in dynamics.noise_lines if are_near(each.frequency, frequency))
        return min(near, key=lambda each: abs(each.frequency - frequency), default=None)

    @cached_property
    def line(self) -> Line | None:
        """That rhythm corrected, so that the two agree far from the Hopf point or in large systems."""
        if (simpler := self.simpler) is None:
            return None
        form, link, rate = self.form, self._reduction.link, self.eigenvalue
        quality = rate.imag / (-2 * rate.real)
        if self.dynamics.cycle is None:
            period = simpler.period.mean * form.rate.imag / rate.imag
            means = self.point.state + link @ form.shift * self.square
            amplitudes = 2 * np.abs(link @ form.mode) * math.sqrt(self.square)
        else:
            period = math.tau / rate.imag
            means = simpler.means
            square = form.rate.real / -self.cubic.real
            amplitudes = simpler.amplitudes * math.sqrt(self.square / square)
            blur = self.diffusion / square * abs(self.cubic / self.cubic.real) ** 2
            quality *= simpler.quality_factor.mean * blur * simpler.period.mean / math.tau
        line = replace(simpler, period=Estimate(period), quality_factor=Estimate(quality))
        return replace(line, means=means, amplitudes=amplitudes, valid=True)

    @property
    def _is_noise_of_few(self) -> bool:
        process = self._process
        few = process.counted & (self.point.state * self._size < thresholds.FEW_INDIVIDUALS)
        rates = self._rates * (few @ (process.jumps != 0).astype(float) > 0)
        from_few = rates @ np.abs(self.form.reader @ self._jumps) ** 2 / 2
        return bool(from_few > thresholds.MOST_NOISE_FROM_FEW * self.diffusion)

    @property
    def corrects(self) -> bool:
        """Whether its line should take the place of the simpler one."""
        line, simpler, cycle = self.line, self.simpler, self.dynamics.cycle
        if line is None or simpler is None or (cycle and self._is_noise_of_few):
            return False
        period = abs(line.period.mean / simpler.period.mean - 1)
        quality = abs(line.quality_factor.mean / simpler.quality_factor.mean - 1)
        agrees = period < thresholds.PERIOD_CORRECTION and quality < thresholds.QUALITY_CORRECTION
        return not (agrees and (cycle is None or cycle.first_order_holds))

    def distance(self, pair: Sequence[int], reference: np.ndarray) -> float:
        """The mean distance of a pair from a reference, in counts."""
        (squares, chances), form = self._law, self.form
        rows = self._reduction.link[list(pair)] * self._size
        z = np.sqrt(squares)[:, None, None] * np.exp(1j * math.tau * np.arange(48) / 48)[:, None]
        offsets = squares[:, None, None] * (rows @ form.shift)
        offsets = offsets + 2 * (z * (rows @ form.mode) + z**2 * (rows @ form.harmonic)).real
        offsets += self.point.state[list(pair)] * self._size - reference
        of_mode = chances @ np.linalg.norm(offsets, axis=2).mean(axis=1)
        # The other modes add to that as they do in linear noise, with this one damped to its size.
        excess = form.rate.real + self.diffusion / self.square
        damped = self.point.jacobian - 2 * excess * np.outer(form.mode, form.reader).real
        scale = np.sqrt(np.abs(self.point.state[self._reduction.free]) + 1e-6 / self._size)
        jumps = self._jumps / scale[:, None]
        whole = scipy.linalg.solve_continuous_lyapunov(
            damped * scale / scale[:, None], -(jumps * self._rates) @ jumps.T
        )
        shown, rows = rows @ form.mode, rows * scale
        own = mean_distance(2 * self.square * np.outer(shown, shown.conj()).real)
        together = mean_distance(rows @ whole @ rows.T)
        # A pair that hardly takes part in the mode has only the others' noise.
        correction = (of_mode / own - 1) * min(own / together, 1) ** 2 if own else 0.0
        return float(together * (1 + correction))
