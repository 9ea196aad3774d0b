"""The right-hand side of the polar ODE (11) and the cylindrical ODE (12) of Júlvez (2015)."""

import math

import numpy as np
import scipy.linalg

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.codegen._process import process_of
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._right_hand_side import Ode
from sbmlosc.polar._plane import Plane

# The angle at ρ = 0. Any would do but one that lies along a jump, where the angle is ±π at once.
_FIRST_ANGLE = 0.3


class PolarField:
    """Its state is the moving variables in counts, with ρ and ψ in the pair's places, then ∫ρ dt."""

    def __init__(self, plane: Plane) -> None:
        process = process_of(plane.system)
        plane.require_counted()
        self._omega, self._ode = plane.system.omega, Ode(plane.system)
        self._rates = process.rate_function(self._ode.inputs)
        self.first, self.second = plane.positions
        self._centre = complex(*plane.counts)
        jumps = process.jumps[[self.first, self.second]].toarray()
        self._acting = np.flatnonzero(jumps.any(axis=0))
        self._jumps = (jumps[0] + 1j * jumps[1])[self._acting]
        self._squares = np.abs(self._jumps) ** 2
        self._floor = np.where(process.counted, 0.0, -np.inf)
        self._compensation = _compensation(plane)
        self.calls = 0

    def start(self, counts: np.ndarray) -> np.ndarray:
        state = np.append(counts, 0.0)
        offset = complex(counts[self.first], counts[self.second]) - self._centre
        at_centre = abs(offset) < 1e-9 * (1 + abs(self._centre))
        state[[self.first, self.second]] = (
            (0.0, _FIRST_ANGLE) if at_centre else (abs(offset), np.angle(offset))
        )
        return state

    def counts(self, states: np.ndarray) -> np.ndarray:
        counts = states[..., :-1].copy()
        point = self._centre + states[..., self.first] * np.exp(1j * states[..., self.second])
        counts[..., self.first], counts[..., self.second] = point.real, point.imag
        return counts

    def __call__(self, _: float, state: np.ndarray) -> np.ndarray:
        self.calls += 1
        radius, angle = state[self.first], state[self.second]
        outwards = complex(math.cos(angle), math.sin(angle)) if math.isfinite(angle) else math.nan
        point, counts = self._centre + radius * outwards, state[:-1].copy()
        counts[self.first], counts[self.second] = point.real, point.imag
        slopes = np.empty(len(state))
        slopes[:-1] = self._ode(0.0, np.maximum(counts, self._floor) / self._omega) * self._omega
        self._rates.run()
        rates, along = self._rates.outputs[self._acting], self._jumps * outwards.conjugate()
        landing = radius + along
        # |d + ν| − |d| as a quotient, which does not cancel when ρ is far larger than ν.
        growth = rates @ (
            (2 * radius * along.real + self._squares) / (np.abs(landing) + abs(radius))
        )
        turning = rates @ np.arctan2(landing.imag, landing.real)
        if self._compensation is not None:
            extra = complex(growth, radius * turning) * outwards - complex(
                slopes[self.first], slopes[self.second]
            )
            slopes[:-1] += self._compensation @ (extra.real, extra.imag)
        slopes[self.first], slopes[self.second], slopes[-1] = growth, turning, radius
        return slopes


def _compensation(plane: Plane) -> np.ndarray | None:
    """How the others must move when the pair moves more than the ODE has it, to keep the totals.

    The species of a total give way in proportion to their numbers. None if no total is touched.
    """
    reduction, pair = reduction_of(plane.system), list(plane.positions)
    tied = np.setdiff1d(np.arange(len(plane.state)), reduction.loose)
    totals = np.zeros((len(tied) - len(reduction.free), len(plane.state)))
    totals[:, tied] = scipy.linalg.null_space(reduction.link[tied].T).T
    if not len(totals) or np.abs(totals[:, pair]).max() < 1e-9:
        return None
    weights = np.sqrt(np.abs(plane.state) * plane.system.omega + 1e-3)
    weights[pair] = 0.0
    moves = -weights[:, None] * np.linalg.lstsq(totals * weights, totals[:, pair], rcond=1e-10)[0]
    if np.abs(totals @ moves + totals[:, pair]).max() > 1e-6:
        raise UnsupportedError(
            f"A conserved total keeps {' and '.join(plane.pair)} on a line, so they cannot turn "
            "about a point. The polar ODE needs another pair."
        )
    return moves
