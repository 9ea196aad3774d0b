"""How lanes that each chose another channel make their jumps, with no branch and no gather.

`passed[j]` flags the lanes whose choice lies beyond channel j.
"""

import functools
import operator
from collections.abc import Mapping, Sequence

from sbmlosc.codegen._vector import WHOLE, Lanes, Value

_BITS = 4
_BIAS = 2 ** (_BITS - 1)
_FIELDS = 52 // _BITS

Counts = dict[int, Value]


def can_pack(steps: Sequence[Mapping[int, float | None]]) -> bool:
    """Whether all steps are known, small and whole."""
    return all(step in range(-_BIAS, _BIAS) for jump in steps for step in jump.values())


def add_packed(
    lanes: Lanes, counts: Counts, steps: Sequence[Mapping[int, float | None]], passed: list[Value]
) -> None:
    """Pick whole jumps as words of small fields, and add one field to each count."""
    variables = sorted({variable for jump in steps for variable in jump})
    for first in range(0, len(variables), _FIELDS):
        shifts = {
            variable: _BITS * k for k, variable in enumerate(variables[first : first + _FIELDS])
        }
        words = [
            sum((int(jump.get(i) or 0) + _BIAS) << shift for i, shift in shifts.items())
            for jump in steps
        ]
        word = _pick(lanes, words, passed)
        for variable, shift in shifts.items():
            # With this exponent, the field's lowest bit is worth 1.
            field = (word & ((2**_BITS - 1) << shift)) | ((1023 + 52 - shift) << 52)
            counts[variable] += field.recast() - (2.0 ** (52 - shift) + _BIAS)


def _pick(lanes: Lanes, words: list[int], passed: list[Value]) -> Value:
    """By halves, so that the choices do not wait on each other."""
    if len(set(words)) == 1:
        return lanes.constant(words[0], WHOLE)
    half = len(words) // 2
    early, late = _pick(lanes, words[:half], passed), _pick(lanes, words[half:], passed[half:])
    return passed[half - 1].select(late, early)


def add_masked(counts: Counts, steps: Sequence[Mapping[int, Value]], passed: list[Value]) -> None:
    """Add each channel's steps in the lanes that chose it."""
    for channel, jump in enumerate(steps):
        conditions = [*passed[:channel][-1:], *(~each for each in passed[channel : channel + 1])]
        for variable, step in jump.items():
            moved = counts[variable] + step
            counts[variable] = (
                functools.reduce(operator.and_, conditions).select(moved, counts[variable])
                if conditions
                else moved
            )
