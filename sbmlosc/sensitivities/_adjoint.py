"""The sensitivities of period and Q to all parameters at once, at a focus and on a cycle.

On a cycle, Q follows from the variance V = ∮ G dt that noise gives the period.
With the adjoint Z, dT/dp = −∮ Z · ∂f/∂p dt, and G = Σ W (Z · ν)². The orbit and Z together are a
periodic orbit of the Hamiltonian H = Z · f at energy 1, and V is what adding εG to H takes from
its action. Mixed derivatives commute, so one response (δy, δZ) to εG gives every dV/dp:

    dV/dp = ∮ [∂G/∂p + (δZ − 2GZ) · ∂f/∂p + Z · ∂J/∂p δy] dt

Time is stretched along the way so that Z · δy stays 0, which keeps δy small in a stiff cycle.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from sbmlosc.attractors._equilibria import Equilibrium
from sbmlosc.attractors._limit_cycle import Orbit
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._variational import POINTS, propagate
from sbmlosc.sensitivities._parameters import Parameters, Slopes

# Z · f must stay within this of 1, in the mean, for the adjoint to be trusted. The response must
# keep the energy to this share of G, which fails where a rate changes its sign, or large terms cancel.
_DRIFT, _IMBALANCE = 1e-3, 2e-3


def at_focus(parameters: Parameters, point: Equilibrium, near: complex) -> Slopes | None:
    """From the eigenvalue λ, which gives the period 2π / Im λ and Q = Im λ / (2 |Re λ|).

    None if the point is one of a continuum, or the eigenvalue is not simple.
    """
    values, left, right = scipy.linalg.eig(point.jacobian, left=True)
    at = np.abs(values - near).argmin()
    if point.degenerate or (np.abs(values - values[at]) < 1e-6 * abs(near)).sum() > 1:
        return None
    reduction = reduction_of(parameters.system)
    dimension = parameters.dimension
    state = point.state[None]
    reader, shift = np.zeros((2, 1, dimension), dtype=complex)
    reader[0, reduction.free] = left[:, at].conj() / (left[:, at].conj() @ right[:, at])
    mode = (reduction.link @ right[:, at])[None]
    gradient = parameters.pull_along(state, reader, mode.real)[0]
    gradient += 1j * parameters.pull_along(state, reader, mode.imag)[0]
    # One more solve accounts for how the point itself moves with every parameter.
    shift[0, reduction.free] = np.linalg.solve(
        point.jacobian.T, -gradient[:dimension] @ reduction.link
    )
    change = parameters.by_factors(gradient + parameters.field.pull(state, shift)[0])
    rate = values[at]
    period = -change.imag / rate.imag
    is_damped = rate.real < -1e-8 * rate.imag
    quality = -period - change.real / rate.real if is_damped else np.full_like(period, np.nan)

    rates, (rows, columns) = np.abs(parameters.rates.at(state)[0]), parameters.places
    kicks = np.zeros(len(rates), dtype=complex)
    np.add.at(kicks, columns, reader[0, rows] * parameters.steps.at(state)[0])
    noise = rates * np.abs(kicks) ** 2
    return Slopes(period, quality, noise / noise.sum() if noise.any() else np.empty(0))


def on_cycle(parameters: Parameters, orbit: Orbit) -> Slopes | None:
    """None if the adjoint could not be followed closely enough. Q's may fail alone, as NaN."""
    slopes = _on_steps(parameters, orbit)
    if slopes and len(slopes.shares) and np.isnan(slopes.quality_factor).all():
        return _on_steps(parameters, _refined(orbit))
    return slopes


def _refined(orbit: Orbit) -> Orbit:
    """With each point of its path as a step."""
    assert orbit.path is not None and orbit.response is not None
    times, states = orbit.path
    places = np.arange(POINTS * (len(times) - 1) + 1) / POINTS
    finer = np.interp(places, np.arange(len(times)), times)
    response, path = _spline(orbit.times, orbit.response)(times), _spline(times, states)(finer)
    return replace(orbit, times=times, states=states, response=response, path=(finer, path))


def _spline(times: np.ndarray, values: np.ndarray) -> CubicSpline:
    rising = np.append(True, np.diff(times) > 0)
    return CubicSpline(times[rising], values[rising])


def _on_steps(parameters: Parameters, orbit: Orbit) -> Slopes | None:
    assert orbit.response is not None
    system, states, response = parameters.system, orbit.states, orbit.response
    reduction, dimension = reduction_of(system), parameters.dimension
    free, link = reduction.free, reduction.link
    lengths = np.convolve(np.diff(orbit.times), [0.5, 0.5])

    def whole(rows: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(rows), dimension))
        padded[:, free] = rows
        return padded

    speeds, adjoint = parameters.field.at(states)[:, free], whole(response)
    if not lengths @ np.abs((response * speeds).sum(axis=1) - 1) < _DRIFT * orbit.period:
        return None
    of_period = parameters.field.pull(states, adjoint)
    period = -parameters.by_factors(lengths @ of_period) / orbit.period

    rates, (rows, columns) = parameters.rates.at(states), parameters.places
    jumps = np.zeros((dimension, rates.shape[1]))
    jumps[rows, columns] = parameters.steps.at(states[:1])[0]
    kicks = adjoint @ jumps
    by_channel = np.abs(rates) * kicks**2
    noise = by_channel.sum(axis=1, keepdims=True)
    if not (variance := lengths @ noise[:, 0]) > 0:
        return Slopes(period, np.full_like(period, np.nan), np.empty(0))
    pushes = 2 * np.abs(rates) * kicks
    of_noise = parameters.rates.pull(states, np.sign(rates) * kicks**2)
    of_noise += parameters.steps.pull(states, adjoint[:, rows] * pushes[:, columns])

    forcing = pushes @ jumps[free].T - 2 * noise * speeds
    moves = _periodic(parameters, orbit, forcing, speeds[0], False)
    moves -= (response * moves).sum(axis=1, keepdims=True) * speeds
    gradient = of_noise - 2 * noise * of_period
    gradient += parameters.pull_along(states, adjoint, moves @ link.T)
    changes = _periodic(parameters, orbit, gradient[:, :dimension] @ link, speeds[0], True)
    # The energy stays 1.
    excess = (changes * speeds + of_period[:, :dimension] @ link * moves).sum(axis=1) + noise[:, 0]
    changes -= (mean := lengths @ excess / orbit.period) * response
    assert orbit.multipliers is not None
    cancelled = abs(mean) * orbit.period * np.abs(orbit.multipliers - 1).min()
    if not lengths @ np.abs(excess - mean) + 0.01 * cancelled < _IMBALANCE * variance:
        return Slopes(period, np.full_like(period, np.nan), lengths @ by_channel / variance)
    gradient += parameters.field.pull(states, whole(changes))
    quality = 2 * period - parameters.by_factors(lengths @ gradient) / variance
    return Slopes(period, quality, lengths @ by_channel / variance)


def _periodic(
    parameters: Parameters, orbit: Orbit, forcing: np.ndarray, speed: np.ndarray, adjoint: bool
) -> np.ndarray:
    """The periodic solution of the forced variational equation or its adjoint, on the free variables.

    It is free by a multiple of the `speed` at the start, or of the response. The start has none of
    that, and any error in closing the turn is put there too, where it does no harm.
    """
    assert orbit.path is not None and orbit.monodromy is not None and orbit.response is not None
    along, across = speed, orbit.response[0]
    reduction = reduction_of(parameters.system)
    into, back = reduction.link, np.eye(parameters.dimension)[:, reduction.free]
    free = orbit.states[:, reduction.free]
    scale, monodromy = np.ptp(free, axis=0) + 1e-3 * np.abs(free).max(axis=0), orbit.monodromy
    scale += parameters.floors[reduction.free]
    if adjoint:
        into, back, scale, monodromy = back, into, 1 / scale, monodromy.T
        along, across = across, along
    if not np.isfinite(forcing).all():
        return np.full_like(forcing, np.nan)
    times, states = orbit.path
    between = _spline(orbit.times, forcing)(times) @ into.T

    def solution(start: np.ndarray) -> np.ndarray:
        path = parameters.system, times, states
        whole = propagate(*path, into @ start, adjoint=adjoint, every_step=True, forcing=between)
        return whole @ back

    gap = solution(np.zeros(len(scale)))[0 if adjoint else -1] / scale
    column, row = (each / np.linalg.norm(each) for each in (along / scale, across * scale))
    matrix = np.eye(len(scale)) - monodromy * scale / scale[:, None]
    bordered = np.block([[matrix, column[:, None]], [row, 0.0]])
    return solution(np.linalg.lstsq(bordered, np.append(gap, 0.0))[0][:-1] * scale)
