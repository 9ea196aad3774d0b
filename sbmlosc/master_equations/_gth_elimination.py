"""Sparse linear solves for a jump process, with no subtraction.

The matrix is A = diag(row sums + leak) − rates. Each pivot is formed as the sum of what still
leaves its state, and never as a difference, so a solution for a non-negative right side is accurate
in every entry however rare the way out is. W. Grassmann, M. Taksar and D. Heyman (1985), Oper. Res.
33, 1107; here in multifrontal form.

States are eliminated in the order of a nested dissection by their counts. A slab as thick as the
longest jump cuts a set of states in two. The halves go first and the slab last, so each step works
on a small dense front. A. George (1973), SIAM J. Numer. Anal. 10, 345.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sbmlosc.base._work import charge
from sbmlosc.codegen._kernels import helper, kernel

_LEAF = 12
# From this width on, a front goes to BLAS. Below it, waking BLAS's threads can cost more than the
# arithmetic when other work shares the cores.
_WIDE = 900
_PANEL = 96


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


class _Work(NamedTuple):
    rates: np.ndarray
    leak: np.ndarray
    # The current front, row by row, with the leak as a last column.
    front: np.ndarray
    places: np.ndarray
    handed: np.ndarray
    # For each block, the rows of its own states and then their columns.
    factors: np.ndarray
    factor_starts: np.ndarray


@kernel
def _assemble(ordering: Ordering, work: _Work, block: int) -> None:
    states, _ = front_of(ordering, block)
    front, places, width = work.front, work.places, len(states) + 1
    for at in range(len(states) * width):
        front[at] = 0.0
    for row in range(len(states)):
        places[states[row]] = row
        front[row * width + width - 1] = work.leak[states[row]]
    for at in range(ordering.entry_starts[block], ordering.entry_starts[block + 1]):
        front[places[ordering.rows[at]] * width + places[ordering.columns[at]]] += work.rates[at]
    if ordering.halves[block] < 0:
        return
    for half in (block - 1, ordering.halves[block]):
        states, own = front_of(ordering, half)
        later, handed = states[own:], work.handed[ordering.handed_starts[half] :]
        for i in range(len(later)):
            target, source = front[places[later[i]] * width :], handed[i * len(later) :]
            for j in range(len(later)):
                target[np.uint64(places[np.uint64(later[j])])] += source[j]


@helper
def _fold_four(front: np.ndarray, width: int, first: int, rows: int) -> None:
    """Four pivots in one pass over each later row, since memory is slower than arithmetic."""
    at = first * width + first
    a, b, c, d = front[at:], front[at + width :], front[at + 2 * width :], front[at + 3 * width :]
    for row in range(first + 4, rows):
        target = front[row * width + first : (row + 1) * width]
        p = target[0]
        q = target[1] + p * a[1]
        r = target[2] + p * a[2] + q * b[2]
        s = target[3] + p * a[3] + q * b[3] + r * c[3]
        target[1], target[2], target[3] = q, r, s
        for j in range(np.uint64(4), np.uint64(len(target) if p + q + r + s else 0)):
            target[j] += (p * a[j] + q * b[j]) + (r * c[j] + s * d[j])


@kernel
def _eliminate(front: np.ndarray, width: int, first: int, end: int, rows: int) -> None:
    """Turn rows `first` to `end` into probabilities, and fold them into those before `rows`."""
    for group in range(first, end, 4):
        after = min(group + 4, end)
        fused = after == group + 4
        for pivot in range(group, after):
            onward = front[pivot * width + pivot + 1 : (pivot + 1) * width]
            total = 0.0
            for j in range(len(onward)):
                total += onward[j]
            front[pivot * width + pivot] = total
            for j in range(len(onward)):
                onward[j] /= total
            for row in range(pivot + 1, after if fused else rows):
                rate, target = front[row * width + pivot], front[row * width + pivot + 1 :]
                for j in range(len(onward) if rate else 0):
                    target[j] += rate * onward[j]
        if fused:
            _fold_four(front, width, group, rows)


@kernel
def _store(ordering: Ordering, work: _Work, block: int) -> None:
    states, own = front_of(ordering, block)
    size, kept, handed = len(states), work.factor_starts[block], ordering.handed_starts[block]
    for row in range(size):
        source, target = work.front[row * (size + 1) :], work.factors[kept:]
        length = size if row < own else own
        for j in range(length):
            target[j] = source[j]
        kept += length
        if row >= own:
            work.leak[states[row]] = source[size]
            source, target = source[own:], work.handed[handed:]
            for j in range(size - own):
                target[j] = source[j]
            handed += size - own


@kernel
def _narrow_blocks(ordering: Ordering, work: _Work, first: int, end: int) -> None:
    for block in range(first, end):
        states, own = front_of(ordering, block)
        _assemble(ordering, work, block)
        _eliminate(work.front, len(states) + 1, np.int64(0), own, len(states))
        _store(ordering, work, block)


def _eliminate_wide(flat: np.ndarray, size: int, own: int) -> None:
    front = flat[: size * (size + 1)].reshape(size, size + 1)
    for first in range(0, own, _PANEL):
        end = min(first + _PANEL, own)
        if first:
            front[first:end, first:] += front[first:end, :first] @ front[:first, first:]
            front[end:, first:end] += front[end:, :first] @ front[:first, first:end]
        _eliminate(flat, size + 1, first, end, end)
        # Inverting this triangle adds terms of one sign only.
        visits = np.linalg.inv(np.eye(end - first) - np.triu(front[first:end, first:end], 1))
        front[end:, first:end] = front[end:, first:end] @ visits
    front[own:, own:] += front[own:, :own] @ front[:own, own:]


@kernel
def _substitute(ordering: Ordering, work: _Work, x: np.ndarray, left: bool) -> None:
    # The leak has served, and gives room for the entries of one front.
    blocks, factors, near = len(ordering.halves), work.factors, work.leak
    for sweep in range(2 * blocks):
        forward = sweep < blocks
        block = sweep if forward else 2 * blocks - 1 - sweep
        states, own = front_of(ordering, block)
        size = len(states)
        for i in range(size):
            near[i] = x[states[i]]
        # Forward from the left and backward from the right use the upper factor.
        upper = forward == left
        rows = own if upper else size
        for step in range(rows):
            i = step if forward else rows - 1 - step
            at = work.factor_starts[block] + min(i, own) * size + max(i - own, 0) * own
            first, end = (i + 1, size) if upper else (0, min(i, own))
            row, others = factors[at + first : at + end], near[first:end]
            pivot = 1.0 if upper or i >= own else factors[at + i]
            value = near[i]
            if left:
                value /= pivot
                for j in range(len(row)):
                    others[j] += value * row[j]
            else:
                for j in range(len(row)):
                    value += others[j] * row[j]
                value /= pivot
            near[i] = value
        for i in range(size):
            x[states[i]] = near[i]


def cost(ordering: Ordering) -> tuple[float, float]:
    """The numbers to be stored, and the operations."""
    own, size = np.diff(ordering.starts).astype(float), np.diff(ordering.front_starts).astype(float)
    stored = (own * (2 * size - own)).sum() + 3 * size.max() ** 2
    return float(stored), float(2 / 3 * (size**3 - (size - own) ** 3).sum())


class Elimination:
    """`rates` are the entries of the matrix that `ordering` was made for. Every state must drain."""

    def __init__(self, ordering: Ordering, rates: np.ndarray, leak: np.ndarray) -> None:
        own, size = np.diff(ordering.starts), np.diff(ordering.front_starts)
        starts = np.append(0, np.cumsum(own * (2 * size - own)))
        work = _Work(
            rates=rates[ordering.entries],
            leak=leak[ordering.order],
            front=np.empty(size.max() * (size.max() + 1)),
            places=np.empty_like(ordering.order),
            handed=np.empty((ordering.handed_starts + (size - own) ** 2).max()),
            factors=np.empty(starts[-1]),
            factor_starts=starts,
        )
        done = 0
        for block in np.flatnonzero((size >= _WIDE) & (own > 8)).tolist():
            _narrow_blocks(ordering, work, done, block)
            _assemble(ordering, work, block)
            _eliminate_wide(work.front, int(size[block]), int(own[block]))
            _store(ordering, work, block)
            done = block + 1
        _narrow_blocks(ordering, work, done, len(own))
        # Only the factors need to stay in memory.
        self._work = work._replace(rates=np.empty(0), front=np.empty(0), handed=np.empty(0))
        self._ordering, self.stored = ordering, len(work.factors)
        charge(1e3 * len(leak) + 0.4 * float(own @ size.astype(float) ** 2))

    def _solve(self, vector: np.ndarray, left: bool) -> np.ndarray:
        charge(2 * self.stored + 100 * len(vector))
        order = self._ordering.order
        x, result = vector[order].astype(float), np.empty(len(order))
        _substitute(self._ordering, self._work, x, left)
        result[order] = x
        return result

    def occupation(self, start: np.ndarray) -> np.ndarray:
        """start A⁻¹: the mean time spent in each state before leaking away."""
        return self._solve(start, True)

    def accumulated(self, reward: np.ndarray) -> np.ndarray:
        """A⁻¹ reward: from each state, the mean integral of the reward before leaking away."""
        return self._solve(reward, False)
