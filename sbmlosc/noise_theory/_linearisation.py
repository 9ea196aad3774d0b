"""The process near a fixed point as a linear system, on the directions that noise can reach."""

from functools import cached_property

import numpy as np
import scipy.linalg

from sbmlosc.attractors._equilibria import Equilibrium, newton_for, real_parts
from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._system import System
from sbmlosc.odes._conservation import reduction_of

_LARGE, _WORST_CONDITION = 200, 100.0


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
        head = triangle[:kept, :kept]
        coupling = triangle[:kept, kept:]
        tail = triangle[kept:, kept:]
        lean = scipy.linalg.solve_sylvester(head, -tail, coupling)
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
        lengths = np.linalg.norm(self.readers, axis=1)
        return bool(
            lengths.max() < _WORST_CONDITION
            and np.allclose(self.readers[0] @ self.modes, np.arange(len(lengths)) == 0)
        )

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
            solved, scale, _ = scipy.linalg.lapack.dtrsyl(
                triangle, triangle, -basis.T @ self.noise @ basis, tranb="T"
            )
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
