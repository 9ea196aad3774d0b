"""The law of the process at given times.

Short steps use uniformisation, which adds only non-negative terms. Long or stiff ones use Arnoldi's
method on the resolvent, whose cost does not grow with the step: J. van den Eshof and M. Hochbruck
(2006), SIAM J. Sci. Comput. 27, 1438.
"""

import math
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.special import gammaln

from sbmlosc.base._errors import SolverError, UsageError
from sbmlosc.codegen._kernels import kernel
from sbmlosc.master_equations._finite_state_projection import Limits, States, TooLarge
from sbmlosc.master_equations._gth_elimination import Elimination, Ordering
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.master_equations._scouting import check_spread
from sbmlosc.master_equations._stationary import Law

# The mean number of uniformised jumps at which the two methods cost about the same.
_SHORT = 4000.0
_MOST_UPDATES = 1e11
_MOST_VECTORS = 48
_MOST_STEPS = 2000
_STEP_ERROR = 1e-12
# The chances of a uniformised jump, as a sparse matrix by the state that it ends in.
_Arrivals = tuple[np.ndarray, np.ndarray, np.ndarray]
# Few, since the fastest rate among the states sets the cost of a step.
_INITIAL_STATES = 200
_SCOUT_FROM = 5000
_MOST_BYTES = 4e9


@kernel
def _mix(
    arrivals: _Arrivals, weights: np.ndarray, old: np.ndarray, new: np.ndarray, total: np.ndarray
) -> None:
    starts, sources, chances = arrivals
    for weight in weights:
        for state in range(len(total)):
            value = 0.0
            for entry in range(starts[state], starts[state + 1]):
                value += chances[entry] * old[sources[entry]]
            # Subnormal numbers are slow, and far below any tolerance.
            new[state] = value if value > 1e-200 else 0.0
            total[state] += weight * old[state]
        old, new = new, old


def _projected(hessenberg: np.ndarray, ratio: float) -> np.ndarray:
    """exp(ratio (I − H⁻¹)) e₁, leaving out the modes that have died away or are spurious."""

    def matters(value: complex) -> bool:
        return abs(value) > 1e-6 and 0.5 < (1 / value).real < 1 + 45 / ratio

    triangle, basis, kept = scipy.linalg.schur(hessenberg, "complex", sort=matters)
    start, head = basis[0].conj(), triangle[:kept, :kept]
    if not kept:
        return np.zeros(len(start))
    first = start[:kept]
    if kept < len(start):
        corner, tail = triangle[:kept, kept:], triangle[kept:, kept:]
        first = first + scipy.linalg.solve_sylvester(head, -tail, corner) @ start[kept:]
    growth = scipy.linalg.expm(ratio * (np.eye(kept) - np.linalg.inv(head)))
    return (basis[:, :kept] @ (growth @ first)).real


class Propagator:
    """`matrix` holds the rates between `states`. A state with none keeps what it receives."""

    def __init__(self, states: States, matrix: scipy.sparse.coo_array) -> None:
        self._states, self._matrix = states, matrix
        self._totals = np.bincount(matrix.row, matrix.data, len(states))
        self._fastest = float(self._totals.max())
        self._shift, self._step = math.nan, math.inf

    @cached_property
    def _ordering(self) -> Ordering | None:
        try:
            return self._states.ordering(self._matrix)
        except TooLarge:
            return None

    @cached_property
    def _arrivals(self) -> _Arrivals:
        staying = scipy.sparse.diags_array(self._fastest - self._totals)
        chances = (self._matrix.T + staying).tocsr() / self._fastest
        return chances.indptr.astype(np.uint64), chances.indices.astype(np.uint32), chances.data

    def advance(self, law: np.ndarray, span: float) -> tuple[np.ndarray, float]:
        """The law after `span`, and an estimate of the error made on the way."""
        error, jumps = 0.0, self._fastest * span
        if jumps > _SHORT and self._ordering is None and jumps * self._matrix.nnz > _MOST_UPDATES:
            raise TooLarge(
                f"The master equation has {len(law):,} states in "
                f"{len(self._states.lattice.basis)} dimensions and is too stiff to follow for "
                f"{span:g} units of time. Use an earlier time, a smaller size, or simulate."
            )
        for _ in range(_MOST_STEPS):
            if not span * self._fastest > 0:
                return law, error
            step = min(span, self._step)
            if step * self._fastest <= _SHORT or self._ordering is None:
                step = min(span, _SHORT / self._fastest)
                law = self._uniformised(law, step * self._fastest)
            elif found := self._arnoldi(law, step):
                law, error = found[0], error + found[1]
            else:
                self._step = step / 8
                continue
            span, self._step = span - step, max(self._step, 2 * step)
        raise SolverError(
            "The master equation could not be followed that far in time to its tolerance. Use an "
            "earlier time, or stationary."
        )

    def _uniformised(self, law: np.ndarray, mean: float) -> np.ndarray:
        counts = np.arange(int(mean + 9 * math.sqrt(mean) + 25))
        weights = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
        total = np.zeros_like(law)
        _mix(self._arrivals, weights / weights.sum(), law.copy(), np.empty_like(law), total)
        return total

    def _arnoldi(self, law: np.ndarray, step: float) -> tuple[np.ndarray, float] | None:
        assert self._ordering is not None
        if not 6 <= step / self._shift <= 30:
            self._shift = step / 12
            rates = self._matrix.data * self._shift
            self._factors = Elimination(self._ordering, rates, np.ones(len(law)))
        vectors = np.empty((_MOST_VECTORS + 1, len(law)))
        hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        # einsum keeps BLAS's threads out of these small products.
        norm, previous = math.sqrt(np.square(law).sum()), np.full_like(law, np.inf)
        vectors[0] = law / norm
        for size in range(1, _MOST_VECTORS + 1):
            new = self._factors.occupation(vectors[size - 1])
            for _ in range(2):
                parts = np.einsum("ij,j->i", vectors[:size], new)
                new -= np.einsum("i,ij->j", parts, vectors[:size])
                hessenberg[:size, size - 1] += parts
            hessenberg[size, size - 1] = rest = math.sqrt(np.square(new).sum())
            exhausted = rest < 1e-14
            if exhausted or size % 4 == 0:
                try:
                    weights = norm * _projected(hessenberg[:size, :size], step / self._shift)
                except np.linalg.LinAlgError:
                    return None
                result = np.einsum("i,ij->j", weights, vectors[:size])
                change = 0.0 if exhausted else np.abs(result - previous).sum()
                # Mass is conserved and never negative, which checks the result independently.
                error = max(change, abs(result.sum() - law.sum()), -result[result < 0].sum())
                if error <= _STEP_ERROR:
                    return np.maximum(result, 0.0), float(error)
                if exhausted:
                    return None
                previous = result
            vectors[size] = new / rest
        return None


def transient_laws(lattice: Lattice, limits: Limits, times: np.ndarray) -> list[Law]:
    """An interval that loses more than its share of the tolerance is redone on more states."""
    states = States(lattice, limits, _INITIAL_STATES)
    propagator, scouted = Propagator(states, states.matrix()), False
    law, error, laws = np.ones(1), 0.0, []
    share = limits.tolerance / 2 / len(times)
    for span in np.diff(times, prepend=0.0):
        while True:
            later, rounding = propagator.advance(np.pad(law, (0, len(states) - len(law))), span)
            lost = later * states.outside
            if lost.sum() <= max(share, rounding):
                break
            if len(states) > min(_SCOUT_FROM, limits.max_states - 1) and not scouted:
                check_spread(lattice, limits, times[-1])
                scouted = True
            states.widen(lost, share)
            propagator = Propagator(states, states.matrix())
        law, error = later - lost, error + lost.sum() + rounding
        laws.append(Law(states, law / law.sum(), float(error)))
        if 8.0 * len(law) * len(times) > _MOST_BYTES:
            raise UsageError(
                f"{len(law):,} states at {len(times):,} times would fill more than "
                f"{_MOST_BYTES / 1e9:g} GB. Ask for fewer times."
            )
    return laws
