"""The deterministic limit at given times."""

import contextlib
import functools
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_number
from sbmlosc.base._errors import SolverError, UsageError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.odes._fast_reactions import sped_up
from sbmlosc.odes._flow import MAX_STEPS, Flow
from sbmlosc.odes._right_hand_side import (
    Ode,
    first_undefined,
    is_population,
    starting_scales,
    unit_amounts,
)

# The default absolute tolerance, as a share of each variable's own scale.
_ATOL_SHARE = 1e-12
# So many absolute tolerances are no noise.
_CLEARLY = 1e3
_ZOOMS, _SPEED_UPS = 3, (30.0, 1e3, 3e4)

Solution = tuple[np.ndarray, tuple[Note, ...]]


def as_times(times: Any) -> np.ndarray:
    try:
        array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise UsageError(
            f"times must be numbers, such as numpy.linspace(0, 100, 201); got {times!r}."
        ) from None
    is_list = array.ndim == 1 and len(array)
    rises = is_list and np.count_nonzero(array[:-1] <= array[1:]) == len(array) - 1
    if rises and 0 <= array.item(0) <= array.item(-1) < np.inf:
        return array
    if not is_list or not np.isfinite(array).all():
        raise UsageError("times must be a flat, non-empty list of finite numbers.")
    raise UsageError("times must be in increasing order, from 0 or later: a model starts at t = 0.")


def integrate(system: System, times: np.ndarray, rtol: float, atol: float | None) -> Solution:
    """The states at `times`. `atol` is in the units of each id; by default it follows its scale."""
    if not 1e-14 <= as_number(rtol, "rtol") < 1:
        raise UsageError(f"rtol must be between 1e-14 and 1; got {rtol!r}.")
    if atol is not None and as_number(atol, "atol") <= 0:
        raise UsageError(f"atol must be positive; got {atol!r}.")
    solve = _in_the_limit if system.network.has_fast_reactions else _solve
    states, notes = solve(system, times, rtol, atol)
    if lost := first_undefined(system, times, states):
        # The solver itself fails only if a rate needs the value.
        for _ in range(_ZOOMS if lost[0] else 0):
            grid = np.linspace(times[max(lost[0] - 1, 0)], times[lost[0]], 101)
            if closer := first_undefined(system, grid, _solve(system, grid, rtol, atol)[0]):
                times, lost = grid, closer
        raise SolverError(f"The ODE cannot be integrated past t = {times[lost[0]]:.6g}. {lost[1]}")
    return states, notes


def _in_the_limit(system: System, times: np.ndarray, rtol: float, atol: float | None) -> Solution:
    """Speed the fast reactions up until that changes nothing."""
    states, notes = _solve(system, times, rtol, atol)
    floor = np.pad(starting_scales(system), (0, states.shape[1] - len(system.network.moving)))
    for factor in _SPEED_UPS:
        before, (states, notes) = states, _solve(sped_up(system, factor), times, rtol, atol)
        sizes = np.abs(states).max(axis=0) + floor + 1e-300
        change = np.nan_to_num(np.abs(states - before) / sizes).max()
        if change < 1e-5:
            return states, notes
    message = (
        f"Making the fast reactions still faster changed the solution by {change:.1g} of its size."
    )
    return states, (*notes, Note("fast-limit-not-reached", message))


def _solve(system: System, times: np.ndarray, rtol: float, atol: float | None) -> Solution:
    solve = functools.partial(Flow.solve, system, times, rtol)
    scales = starting_scales(system) if atol is None else unit_amounts(system)
    allowed = (atol or _ATOL_SHARE) * scales
    states, notes, peaks, steps = solve(allowed, max_steps=MAX_STEPS)
    patience = 5 * steps + 2000
    # A variable that stayed far below the guess of its scale was not resolved. If it is mere
    # rounding noise, the second try fails and the first stands.
    if atol is None and np.count_nonzero(overrated := (peaks > 0) & (peaks < 1e-5 * scales)):
        tighter = _ATOL_SHARE * np.where(overrated, np.maximum(100 * peaks, 1e-30 * scales), scales)
        with contextlib.suppress(SolverError):
            states, notes, *_ = solve(tighter, max_steps=patience)
    # A step can leap the pole of X/(K + X), beyond which the rate is as before. So see whether the
    # populations also pass 0 if the rates are not read beyond it.
    if np.count_nonzero(states < 0) and _has_leapt(system, times, states, allowed):
        try:
            clamped = solve(allowed, max_steps=10 * patience, clamps=True)
        except SolverError:
            message = (
                "A population goes below 0, though nothing takes from it at 0. A step may have leapt "
                "over the pole of a rate, so check the solution with a smaller atol."
            )
            return states, (*notes, Note("below-zero", message))
        # The step that reaches 0 passes it, by an error in proportion to where it came from.
        if not _below_zero(system, clamped.states, allowed + rtol * clamped.peaks).any():
            return clamped.states, clamped.notes
    return states, notes


def _below_zero(system: System, states: np.ndarray, atol: np.ndarray) -> np.ndarray:
    return (states[..., : len(atol)] < -_CLEARLY * atol) & is_population(system.network)


def _has_leapt(system: System, times: np.ndarray, states: np.ndarray, atol: np.ndarray) -> bool:
    """Whether populations have gone below 0, though the first to do so have no loss at 0."""
    below = _below_zero(system, states, atol)
    if not np.count_nonzero(below) or _below_zero(system, system.state, atol).any():
        return False
    row = below.any(axis=1).argmax()
    state, populations = states[row].copy(), np.flatnonzero(is_population(system.network))
    state[populations] = state[populations].clip(min=0)
    slopes = Ode(system)(times[row], state)
    return not (slopes[below[row]] < 0).any()
