"""Solving (I − c J) x = b for a sparse Jacobian J, as every implicit step must.

The order of elimination is fixed from the pattern alone, by Markowitz's rule on the diagonal. With
no pivoting there is no branch on the values, and a species that is exactly absent stays so. If the
factors are poor, Newton's method fails and the step shrinks, which makes the diagonal dominant.
"""

import numpy as np

from sbmlosc.codegen._kernels import helper, subroutine
from sbmlosc.codegen._struct import Indices, Reals, Struct, after
from sbmlosc.codegen._wide import Wides, aligned_zeros, some, where


class Factors(Struct):
    """Row k belongs to variable `order[k]`, and holds L, then 1 / pivot at `diagonal[k]`, then U."""

    dimension: int
    order: Indices
    rank: Indices
    starts: Indices
    diagonal: Indices
    columns: Indices
    # Where each entry of the Jacobian goes.
    entries: int
    slots: Indices
    values: Reals
    row: Reals


class WideFactors(Factors):
    """Those of a matrix in each lane. All have one pattern, so all take the same steps."""

    values: Wides
    row: Wides


class Pattern:
    """The places of the factors' entries, for a Jacobian with entries at these rows and columns."""

    def __init__(self, dimension: int, rows: np.ndarray, columns: np.ndarray) -> None:
        entries = list(zip(rows.tolist(), columns.tolist(), strict=True))
        order, filled = _eliminate(dimension, entries)
        rank = np.argsort(order).tolist()
        places = [(i, j) for i in order for j in sorted(filled[i], key=rank.__getitem__)]
        slot = {place: number for number, place in enumerate(places)}
        lists = {
            "order": order,
            "rank": rank,
            "starts": np.cumsum([0, *(len(filled[i]) for i in order)]),
            "diagonal": [slot[i, i] for i in order],
            "columns": [j for _, j in places],
            "slots": [slot[entry] for entry in entries],
        }
        arrays = {name: np.array(each, dtype=np.int32) for name, each in lists.items()}
        self._layout = {"dimension": dimension, "entries": len(entries), **arrays}
        self._blank = Factors(**self._layout)
        self.dimension, self.stored = dimension, len(places)
        upper = arrays["starts"][1:] - arrays["diagonal"]
        # Multiplications, to factor.
        self.work = self.stored + sum(int(upper[rank[j]]) for i, j in places if rank[j] < rank[i])

    def factors(self) -> Factors:
        return self._blank.copy(values=np.zeros(self.stored), row=np.zeros(self.dimension))

    def wide_factors(self) -> WideFactors:
        values, row = aligned_zeros(self.stored), aligned_zeros(self.dimension)
        return WideFactors(values=values, row=row, **self._layout)


def _eliminate(dimension: int, entries: list[tuple[int, int]]) -> tuple[list[int], list[set[int]]]:
    """The order of the pivots, and each row's columns once it has filled in."""
    rows, columns = [{i} for i in range(dimension)], [{i} for i in range(dimension)]
    for i, j in entries:
        rows[i].add(j)
        columns[j].add(i)
    filled: list[set[int]] = [set() for _ in range(dimension)]
    order, costs, changed = list[int](), np.zeros(dimension), set(range(dimension))
    while len(order) < dimension:
        for i in changed:
            costs[i] = (len(rows[i]) - 1) * (len(columns[i]) - 1)
        pivot = int(costs.argmin())
        order.append(pivot)
        filled[pivot] |= rows[pivot]
        right, below = rows[pivot] - {pivot}, columns[pivot] - {pivot}
        for i in below:
            filled[i].add(pivot)
            rows[i] |= right
            rows[i].remove(pivot)
        for j in right:
            columns[j] |= below
            columns[j].remove(pivot)
        costs[pivot], changed = np.inf, right | below
    return order, filled


@subroutine
def factor(lu: Factors, jacobian: Reals, c: float) -> None:
    """An entry that is not finite, as the slope of a root at 0 is not, counts as 0."""
    values, row, columns, starts, diagonal = lu.values, lu.row, lu.columns, lu.starts, lu.diagonal
    for at in range(starts[lu.dimension]):
        values[at] = 0.0
    for entry in range(lu.entries):
        value = -c * jacobian[entry]
        values[lu.slots[entry]] = where(value - value == 0, value, 0.0)
    for k in range(lu.dimension):
        values[diagonal[k]] += 1.0
        for at in range(starts[k], starts[k + 1]):
            row[columns[at]] = values[at]
        for at in range(starts[k], diagonal[k]):
            pivot = lu.rank[columns[at]]
            values[at] = share = row[columns[at]] * values[diagonal[pivot]]
            if some(share != 0):
                for other in range(diagonal[pivot] + 1, starts[pivot + 1]):
                    row[columns[other]] -= where(share != 0, share * values[other], 0.0)
        for at in range(diagonal[k], starts[k + 1]):
            values[at] = row[columns[at]]
        values[diagonal[k]] = 1 / values[diagonal[k]]


@helper
def solve(lu: Factors, x: Reals) -> None:
    """In place."""
    values, columns, starts, diagonal = lu.values, lu.columns, lu.starts, lu.diagonal
    for k in range(lu.dimension):
        total = x[lu.order[k]]
        for at in range(starts[k], diagonal[k]):
            total -= values[at] * x[columns[at]]
        x[lu.order[k]] = total
    for k in range(lu.dimension - 1, -1, -1):
        total = x[lu.order[k]]
        for at in range(diagonal[k] + 1, starts[k + 1]):
            total -= values[at] * x[columns[at]]
        x[lu.order[k]] = total * values[diagonal[k]]


@helper
def solve_columns(lu: Factors, x: Reals, width: int) -> None:
    """The same for each column of a matrix of this width."""
    for sweep in range(2 * lu.dimension):
        forward = sweep < lu.dimension
        k = sweep if forward else 2 * lu.dimension - 1 - sweep
        first = lu.starts[k] if forward else lu.diagonal[k] + 1
        target = after(x, lu.order[k] * width)
        for at in range(first, lu.diagonal[k] if forward else lu.starts[k + 1]):
            share, source = lu.values[at], after(x, lu.columns[at] * width)
            for j in range(width):
                target[j] -= share * source[j]
        share = lu.values[lu.diagonal[k]]
        for j in range(0 if forward else width):
            target[j] *= share
