"""How lanes that each chose another channel make their jumps, with no branch.

A lane's choice is a code of 64 bits, whose lowest bits are the channel's number. One more number
than there are channels stands for no jump. `passed[j]` flags the lanes whose choice lies beyond
channel j. Both ways here give the same counts, so a path does not depend on which is taken.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sbmlosc.codegen._vector import WHOLE, Lanes, Value
from sbmlosc.stochastic._run_state import CHOSEN, FRESH, STATE

# For each channel, its step in each variable. None stands for one that is only known at run time.
Steps = Sequence[Mapping[int, float | None]]

# With this exponent, the lowest bit of a real is worth 1.
_EXPONENT = (1023 + 52) << 52


class PackedJumps:
    """The code holds the whole jump, with a field for each variable. For small networks."""

    def __init__(self, steps: Steps) -> None:
        # For each variable: where its field starts, its bits, and the step that 0 stands for.
        self._fields: dict[int, tuple[int, int, int]] = {}
        self.bits = len(steps).bit_length()
        for variable in sorted({variable for jump in steps for variable in jump}):
            sizes = [0, *(int(jump.get(variable) or 0) for jump in steps)]
            bits = (max(sizes) - min(sizes)).bit_length()
            self._fields[variable] = self.bits, bits, min(sizes)
            self.bits += bits
        self.codes = [self._code(channel, jump) for channel, jump in enumerate([*steps, {}])]

    def _code(self, channel: int, jump: Mapping[int, float | None]) -> int:
        fields = self._fields.items()
        parts = (int(jump.get(i) or 0) - least << shift for i, (shift, _, least) in fields)
        return _EXPONENT + channel + sum(parts)

    def table(self, jumps: scipy.sparse.csc_array, width: int) -> np.ndarray:
        return np.zeros(0)

    def code(self, lanes: Lanes, passed: list[Value]) -> Value:
        def pick(first: int, end: int) -> Value:
            # By halves, so that the choices do not wait on each other.
            if end - first == 1:
                return lanes.constant(self.codes[first], WHOLE)
            half = (first + end) // 2
            return passed[half - 1].select(pick(half, end), pick(first, half))

        return pick(0, len(passed) + 1)

    def add(self, lanes: Lanes, table: Any, entries: Any) -> None:
        code = lanes.load(table, CHOSEN).recast()
        for variable, (shift, bits, least) in self._fields.items():
            field = (code & (_EXPONENT | ((1 << bits) - 1) << shift)).recast()
            step = field - (2.0**52 - least * 2.0**shift)
            count = lanes.multiply_add(step, 2.0**-shift, lanes.load(table, STATE + variable))
            lanes.store(count, table, STATE + variable)


class ListedJumps:
    """Each lane looks its jump up in a list, and changes only the counts that are in it."""

    def __init__(self, steps: Steps) -> None:
        self.codes = list(range(len(steps) + 1))
        self._length = max(map(len, steps), default=0)

    def table(self, jumps: scipy.sparse.csc_array, width: int) -> np.ndarray:
        """For each channel, pairs of a place in the lanes' table and a step."""
        # The padding adds 0 to a row that the loop does not read.
        places = np.full((len(self.codes), self._length), FRESH, dtype=np.int64)
        steps = np.zeros(places.shape)
        for channel in self.codes[:-1]:
            own = slice(*jumps.indptr[channel : channel + 2])
            places[channel, : own.stop - own.start] = STATE + jumps.indices[own]
            steps[channel, : own.stop - own.start] = jumps.data[own]
        return np.stack([(places * width).view(float), steps], axis=-1).ravel()

    def code(self, lanes: Lanes, passed: list[Value]) -> Value:
        ones = (Value(lanes, lanes.builder.zext(each.raw, lanes.type(WHOLE))) for each in passed)
        return functools.reduce(operator.add, ones, lanes.constant(0, WHOLE))

    def add(self, lanes: Lanes, table: Any, entries: Any) -> None:
        builder, one = lanes.builder, Lanes(lanes.builder, 1)
        for lane in range(lanes.width):
            column = builder.gep(table, [WHOLE(lane)])
            first = one.load(column, CHOSEN * lanes.width).recast() * (2 * self._length)
            own = builder.gep(entries, [first.raw])
            for entry in range(self._length):
                place = one.load(own, 2 * entry).recast().raw
                one.store(one.load(column, place) + one.load(own, 2 * entry + 1), column, place)


def lane_jumps(steps: Steps) -> PackedJumps | ListedJumps:
    """Packed if all steps are known and whole, and fit in the digits of a real."""
    whole = all(step is not None and step % 1 == 0 for jump in steps for step in jump.values())
    return packed if whole and (packed := PackedJumps(steps)).bits <= 52 else ListedJumps(steps)
