"""The order in which states are eliminated: nested dissection by their counts.

A slab as thick as the longest jump cuts a set of states in two. The halves go first and the slab
last, so each step works on a small dense front. A. George (1973), SIAM J. Numer. Anal. 10, 345.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sbmlosc.codegen._kernels import helper, kernel

_LEAF = 12


class Ordering(NamedTuple):
    """Blocks come after their two halves, and states are numbered by their place in `order`."""

    order: np.ndarray
    starts: np.ndarray
    # Each block's first half, or -1 if it was not cut. The second is the block just before it.
    halves: np.ndarray
    # A block's front lists its own states, then the later ones that they or their halves touch.
    front_starts: np.ndarray
    fronts: np.ndarray
    # Where each block leaves the rates among those later states, on a stack, for its parent.
    handed_starts: np.ndarray
    # The matrix entries, grouped by the block that meets them first.
    entry_starts: np.ndarray
    entries: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


@kernel
def _dissect(
    points: np.ndarray, reach: np.ndarray, order: np.ndarray, todo: np.ndarray, blocks: np.ndarray
) -> int:
    """Fill `blocks` with (start, first half or 0), the last block first."""
    todo[0, 1], waiting, count = len(order), 1, 0
    while waiting:
        waiting -= 1
        first, end, blocks[todo[waiting, 2], 1] = todo[waiting, 0], todo[waiting, 1], count
        axis, cut, widest = -1, 0, 0.0
        for each in range(len(reach) if end - first > _LEAF else 0):
            low = high = origin = points[order[first], each]
            total = squares = 0.0
            for place in range(first, end):
                value = points[order[place], each]
                low, high = min(low, value), max(high, value)
                total += value - origin
                squares += float(value - origin) * (value - origin)
            mean = total / (end - first)
            width = (squares / (end - first) - mean * mean) / reach[each] / reach[each]
            if high - low >= reach[each] and width > widest:
                middle = origin + int(np.floor(mean + 1 - reach[each] / 2))
                axis, widest, cut = each, width, max(low, min(middle, high - reach[each]))
        below, place, slab = first, first, first if axis < 0 else end
        while place < slab:
            state = order[place]
            if points[state, axis] < cut:
                order[place], order[below] = order[below], state
                below, place = below + 1, place + 1
            elif points[state, axis] < cut + reach[axis]:
                slab -= 1
                order[place], order[slab] = order[slab], state
            else:
                place += 1
        if axis >= 0:
            todo[waiting, 0], todo[waiting, 1], todo[waiting, 2] = first, below, count
            todo[waiting + 1, 0], todo[waiting + 1, 1], todo[waiting + 1, 2] = below, slab, count
            waiting += 2
        blocks[count, 0], count = slab, count + 1
    return count


@helper
def front_of(ordering: Ordering, block: int) -> tuple[np.ndarray, int]:
    """Its states, and how many of them are the block's own."""
    states = ordering.fronts[ordering.front_starts[block] : ordering.front_starts[block + 1]]
    return states, ordering.starts[block + 1] - ordering.starts[block]


@kernel
def _list_fronts(ordering: Ordering, seen: np.ndarray) -> bool:
    """False if `ordering.fronts` is too short."""
    fronts, filled, top = ordering.fronts, 0, 0
    for block, first_half in enumerate(ordering.halves):
        if filled + len(seen) > len(fronts):
            return False
        end = ordering.starts[block + 1]
        for state in range(ordering.starts[block], end):
            fronts[filled], filled = state, filled + 1
        later = filled
        for entry in range(ordering.entry_starts[block], ordering.entry_starts[block + 1]):
            state = max(ordering.rows[entry], ordering.columns[entry])
            if state >= end and seen[state] != block:
                seen[state], fronts[filled], filled = block, state, filled + 1
        if first_half >= 0:
            top = ordering.handed_starts[first_half]
            for half in (block - 1, first_half):
                for state in front_of(ordering, half)[0]:
                    if state >= end and seen[state] != block:
                        seen[state], fronts[filled], filled = block, state, filled + 1
        ordering.front_starts[block + 1], ordering.handed_starts[block] = filled, top
        top += (filled - later) ** 2
    return True


def dissect(points: np.ndarray, reach: np.ndarray, rates: scipy.sparse.coo_array) -> Ordering:
    """For states at `points`, where no jump is longer than `reach` along any axis."""
    size = len(points)
    order = np.arange(size)
    todo, blocks = np.zeros((2, 2 * size + 2, 3), dtype=np.int64)
    count = _dissect(points, reach, order, todo, blocks)
    starts, halves, _ = blocks[:count][::-1].T
    starts, halves = np.append(starts, size), np.where(halves, count - 1 - halves, -1)
    place = np.empty(size, dtype=np.int64)
    place[order] = np.arange(size)
    rows, columns = place[rates.row], place[rates.col]
    owner = np.repeat(np.arange(count), np.diff(starts))[np.minimum(rows, columns)]
    # A sparse matrix sorts by counting, which is several times faster than argsort.
    marks = np.ones(len(owner), dtype=bool), (owner, np.arange(len(owner)))
    grouped = scipy.sparse.csr_array(marks, (count, len(owner) + 1))
    entries = grouped.indices.astype(np.int64)
    listing = grouped.indptr.astype(np.int64), entries, rows[entries], columns[entries]
    room = 16 * size
    while True:
        fronts = np.zeros(count + 1, dtype=np.int64), np.empty(room, dtype=np.int64)
        ordering = Ordering(order, starts, halves, *fronts, np.empty_like(halves), *listing)
        if _list_fronts(ordering, np.full(size, -1)):
            return ordering
        room *= 4
