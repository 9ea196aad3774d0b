"""Random streams: xoshiro256+ (Blackman and Vigna, 2021), one for each run.

A stream's four words are kept in rows of a table of reals, so that they travel with a run's state.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from sbmlosc.codegen._elementary import ONE_BITS, log_of_normal, polynomial
from sbmlosc.codegen._kernels import helper
from sbmlosc.codegen._vector import Lanes, Value, primitive
from sbmlosc.codegen._wide import WIDE, WIDTH, holds

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def streams(seed: int, runs: Sequence[int]) -> np.ndarray:
    """Starting words, shaped (runs, 4), that depend on the seed and the run's number alone."""
    keys = np.random.SeedSequence(seed).generate_state(4, np.uint64)
    words = keys + _GOLDEN * np.array(runs, dtype=np.uint64)[:, None]
    # The mixing step of splitmix64.
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words.view(np.float64)


@primitive(types.float64)
def _draw(lanes: Lanes, table: Value, first: Value, stride: Value) -> Value:
    """From the open interval (0, 1)."""
    places = [(first + stride * word).raw for word in range(4)]
    stream = LaneStream([lanes.load(table.raw, place) for place in places])
    draw = stream.uniform()
    for place, word in zip(places, stream.rows(), strict=True):
        lanes.store(word, table.raw, place)
    return draw


@helper
def uniform(table: np.ndarray, lane: int) -> float:
    """With the stream in the table's first four rows."""
    return _draw(table, lane, table.strides[0] >> 3)


@helper
def uniform_from(words: np.ndarray) -> float:
    return _draw(words, 0, 1)


@primitive(types.UniTuple(types.float64, 6))
def uniform_pair(lanes: Lanes, a: Value, b: Value, c: Value, d: Value) -> ir.Value:
    """Two draws from a stream's four words, and then its next four. For a loop that holds those."""
    stream = LaneStream([a, b, c, d])
    draws = stream.peek_pair()
    stream.advance()
    return lanes.joined([each.raw for each in (*draws, *stream.rows())])


def _bits_where(lanes: Lanes, table: Value, mask: Value) -> Value:
    """The streams of the other lanes stay as they are, so no run's draws depend on its neighbours."""
    words = [lanes.load(table.raw, row) for row in range(4)]
    stream = LaneStream(words)
    bits = stream.bits()
    stream.advance()
    for row, word in enumerate(stream.rows()):
        lanes.store(holds(mask).select(word, words[row]), table.raw, row)
    return bits


@primitive(WIDE, WIDTH)
def uniform_where(lanes: Lanes, table: Value, mask: Value) -> Value:
    return _fraction(_bits_where(lanes, table, mask))


@primitive(WIDE, WIDTH)
def bell_where(lanes: Lanes, table: Value, mask: Value) -> Value:
    """A sum of four uniform draws, of variance 1. Over a few steps it is as good as a normal one."""
    bits = _bits_where(lanes, table, mask)
    a, b, c, d = ((bits >> shift) & 8191 for shift in (12, 25, 38, 51))
    total = ((a + b + c + d) | (1075 << 52)).recast() - (2.0**52 + 2 * 8191)
    return holds(mask).select(total * (math.sqrt(3) / 8192), 0.0)


def _fraction(bits: Value) -> Value:
    return ((bits >> 12) | ONE_BITS).recast() - (1.0 - 2.0**-53)


class LaneStream:
    """The generator as instructions, with a stream in each lane."""

    def __init__(self, rows: Sequence[Value]) -> None:
        self._words = [row.recast() for row in rows]

    def rows(self) -> list[Value]:
        return [word.recast() for word in self._words]

    def bits(self) -> Value:
        """Those of the next draw, without using it up."""
        return self._words[0] + self._words[3]

    def peek_pair(self) -> tuple[Value, Value]:
        """Two draws for the price of one, without using it up.

        Each leads with its own half of the 64 bits, and ends with bits of the other half. So each
        is uniform to 52 bits, and the pair is uniform on a grid of 2^32 by 2^32.
        """
        bits = self.bits()
        return _fraction((bits << 32) | (bits >> 32)), _fraction(bits)

    def advance(self) -> None:
        a, b, c, d = self._words
        c, d = c ^ a, d ^ b
        self._words = [a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)]

    def uniform(self) -> Value:
        draw = _fraction(self.bits())
        self.advance()
        return draw

    def normals(self) -> tuple[Any, Any]:
        """Two standard normal draws, by Box and Muller's method on half the angle."""
        first = self.uniform()
        radius = first.lanes.intrinsic("sqrt", log_of_normal(first) * -2.0)
        half = (self.uniform() - 0.5) * math.pi
        square = half * half
        sine = half * polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
        cosine = polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(11)])
        return radius * (cosine * cosine - sine * sine), radius * sine * cosine * 2.0
