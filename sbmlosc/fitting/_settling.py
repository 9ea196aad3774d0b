"""The law of a cell that has run for long, as a mixture of normals with equal weights.

A linear model has an exact one. Any other may be on a cycle, in any phase, or near a Hopf point,
where linear noise has no bound. But its filtered states are themselves samples of that law, and
change smoothly with the values. So a first pass over some of the readings collects them.
"""

import math
from typing import Any

import numpy as np

from sbmlosc.fitting._filter import Filter, Unfollowed
from sbmlosc.fitting._kalman import FilterPass
from sbmlosc.fitting._stops import Stops, shortened, stops_of

# The periods that the ODE runs first, those of them that are averaged, the states that are then
# taken from the recordings, and by what share of their scatter each of those is blurred.
_SETTLING, _AVERAGED, _COMPONENTS, _BLUR = 8, 3, 24, 0.25


def pilot_of(compiled: Filter) -> tuple[Stops, np.ndarray]:
    """The first pass, and the stops whose states it takes."""
    length = max(round(_AVERAGED * compiled.period / compiled.gap), 40)
    stops = stops_of(shortened(compiled.runs, length, 2 * length), True, compiled.period)
    # The filter has found its phase after a third of a run. The golden ratio avoids aliasing.
    late = np.concatenate([np.arange((2 * a + b) // 3, b) for _, a, _, b, _ in stops.runs])
    places = np.arange(_COMPONENTS) * (math.sqrt(5) - 1) / 2 % 1
    return stops, np.unique(late[(places * len(late)).astype(int)])


def late_run(compiled: Filter, origins: np.ndarray, **options: Any) -> FilterPass:
    times = compiled.period * np.linspace(_SETTLING - _AVERAGED, _SETTLING, 20)
    return compiled.unread(times, origins, **options)


def settled(
    compiled: Filter, pilot: tuple[Stops, np.ndarray], origins: np.ndarray, **options: Any
) -> np.ndarray:
    equations, n = compiled.equations, compiled.equations.dimension
    if equations.is_linear:
        return _stationary(compiled, origins, **options)
    states = late_run(compiled, origins, **options).kept
    centre, scatter, diagonal = states.mean(axis=0), _scatter(states, n), equations.diagonal
    # No count scatters by much more than its mean.
    squares = centre[:n] ** 2 + scatter[diagonal] + origins[0, equations.first_input] ** -2
    centre[n:] /= (centre[diagonal] / squares)[equations.counted].max(axis=0, initial=1.0)
    # Without this, a filter with little noise might never find the phase of a cycle.
    options |= {"is_widened": 1, "widening": scatter * (0.3 * compiled.gap / compiled.period)}
    done = compiled.walk(
        pilot[0], origins, pilot[1], components=(centre + scatter)[None], **options
    )
    scatter = _scatter(done.kept, n)
    # One broad component serves a cell that is unlike those of the first pass.
    return np.array([*(done.kept + _BLUR**2 * scatter), done.kept.mean(axis=0) + 4 * scatter])


def _scatter(states: np.ndarray, n: int) -> np.ndarray:
    """The covariance of the states' means, as a state whose own mean is 0."""
    deviations, scatter = states[:, :n] - states[:, :n].mean(axis=0), np.zeros(states.shape[1:])
    scatter[n:] = np.einsum("kil,kjl->ijl", deviations, deviations)[np.triu_indices(n)]
    return scatter / len(states)


def _stationary(compiled: Filter, origins: np.ndarray, **options: Any) -> np.ndarray:
    equations, n = compiled.equations, compiled.equations.dimension
    rows, columns = np.triu_indices(n)
    for length in compiled.period * 4.0 ** np.arange(1, 7):
        done = compiled.unread(np.array([length / 2, length]), origins, **options)
        before, state = done.kept[:, :, 0]
        spread = np.sqrt(np.abs(state[equations.diagonal])) + 1e-6 * np.abs(state[:n])
        allowed = np.append(spread, spread[rows] * spread[columns]) * (1e-4 + 5 * done.tolerance)
        # What is left after twice the time is about the square of the change.
        if (np.abs(state - before) <= allowed).all():
            return done.kept[1:]
    raise Unfollowed
