"""A model at sizes about three times apart, from a few individuals up to where theory holds."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import Error, UsageError
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note, listed
from sbmlosc.base._progress import progress_bar
from sbmlosc.base._work import Meter
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.noise_theory._normal_form import near_hopf
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._judge import Effort, Judgement, at_size, sampled
from sbmlosc.verdict._row import DIES_OUT, DROWNED, QUIET, RHYTHM, UNKNOWN, Row, row_of

_MOST_STEPS = 24
# A change is located until the sizes on its two sides are within this factor.
_CLOSE = 1.5
# The share of the work for all sizes that the runs at one may take. Most need far less.
_FOR_ONE_SIZE = 0.25
# The least budget for runs that is worth a try, in seconds.
_LEAST_BUDGET = 0.1
# As `max_error`, this is enough to tell a rhythm and roughly its Q.
ROUGH = 0.15
# Of a sampled figure with a wider interval than this share, not even the order of magnitude is sure.
_VAGUEST = 0.5
_OVER_BUDGET = Note(
    "sizes-out-of-time",
    "The budget did not allow all sizes to be checked in full.",
    remedy="Raise the budget.",
)


class SizeScan:
    """`rows` has each size that was looked at. `own` is the judgement at the model's size.

    It is to be used under the `meter`, which says when to stop.
    """

    def __init__(self, own: Judgement, meter: Meter, *, theory_only: bool) -> None:
        self.own, self.size, self.theory_only = own, own.system.omega, theory_only
        self._meter, self._was_short = meter, False
        self._share = _FOR_ONE_SIZE * max(meter.limit, _FOR_ONE_SIZE * own.request.budget)
        self._by_theory: dict[float, tuple[Row, bool]] = {}
        self.rows: dict[float, Row] = {}
        amounts = _populations(own.main.dynamics)
        self.typical = float(np.median(amounts))
        self._total = _least_total(own.main.dynamics)
        few = max(1 / self.typical, thresholds.FEWEST_AT_A_SIZE / amounts.max(), 1 / self._total)
        below = itertools.takewhile(lambda size: size > 0.9 * few, self._steps(-1))
        # The sizes below the model's, down to a few individuals.
        self.downwards = list(dict.fromkeys(size for size in below if size < self.size))

    @property
    def is_settled(self) -> bool:
        """Whether the verdict is the ODE's, with no rhythm of the noise that could outgrow it."""
        main, *others = parts = self.own.parts
        if not any(part.has_process and part.dynamics.arrives for part in parts):
            return not any(part.noisy_events for part in parts)
        rivals = (part.rhythm or part.excursion or part.noisy_events for part in others)
        return main.swings and not main.dynamics.attractor.forced and not any(rivals)

    def _steps(self, sign: int) -> Iterator[float]:
        for step in range(sign, sign * _MOST_STEPS, sign):
            size = self.rounded(self.size * 10.0 ** (step // 2) * (3 if step % 2 else 1))
            if 1e-50 < size < 1e50:
                yield size

    def rounded(self, size: float) -> float:
        """Whole individuals in a small conserved total, which rounding would otherwise change."""
        if 0.9 < (count := size * self._total) < 20:
            return float(f"{round(count) / self._total:.12g}")
        return float(f"{size:.3g}")

    def _is_out_of_reach(self, size: float) -> bool:
        return size not in self._by_theory and size != self.size and self._meter.left <= 0

    def by_theory(self, size: float) -> tuple[Row, bool]:
        """What theory says, and whether it holds."""
        if size not in self._by_theory:
            found = self.own
            if size != self.size or found.main.runs:
                found = at_size(self.own, size, self.own.request, Effort.THEORY)
            holds = all(map(_theory_holds, found.parts))
            self._by_theory[size] = _sure_row(found, holds), holds
        return self._by_theory[size]

    def _needs_runs(self, size: float) -> bool:
        return self._is_out_of_reach(size) or not self.by_theory(size)[1]

    def by_runs(self, size: float, max_error: float, repeat: int = 0) -> Row | None:
        """None if no work is left for them. The master equation takes their place where it can."""
        if self.theory_only:
            return None
        request, budget = self.own.request, min(self._share, self._meter.left)
        self._was_short |= budget < self._share
        if budget < _LEAST_BUDGET:
            return None
        request = replace(request, budget=budget, max_error=max_error, seed=request.seed + repeat)
        try:
            found = at_size(self.own, size, request, Effort.MASTER_EQUATION)
            if not (found.main.rhythm and found.main.rhythm.is_exact):
                found = sampled(found)
        except UsageError:
            raise
        except Error:
            return None
        row = _sure_row(found, False)
        # Among so many sizes, one may show a peak by chance. So the first is tried again.
        if row.unforeseen and not repeat and not any(r.unforeseen for r in self.rows.values()):
            again = self.by_runs(size, max_error, 1)
            return again if again and again.state == QUIET else row
        return row

    def row(self, size: float, max_error: float = ROUGH) -> Row:
        if size not in self.rows:
            if self._is_out_of_reach(size):
                self._was_short = True
                return Row(size, basis="theory")
            row, holds = self.by_theory(size)
            self.rows[size] = row if holds else self.by_runs(size, max_error) or row
        return self.rows[size]

    def upwards(self, population: float = 0.0) -> Iterator[float]:
        """The sizes above the model's, until theory holds and the typical population is that large."""
        last = self.size
        for size in self._steps(1):
            if last * self.typical >= population and not self._needs_runs(last):
                return
            if size > last:
                is_last = self._is_out_of_reach(last)
                yield (last := size)
                if is_last or last * self.typical > thresholds.MOST_AT_A_SIZE > population:
                    return

    def _locate(self, first: float, second: float) -> None:
        """Add rows between two of different kinds, to find where the first's kind ends."""
        while max(first / second, second / first) > _CLOSE:
            middle = self.rounded(float(f"{math.sqrt(first * second):.2g}"))
            if middle in (first, second) or self.row(middle).state == UNKNOWN:
                return
            if _differ(self.rows[middle], self.rows[first]):
                second = middle
            else:
                first = middle

    def fill(self) -> None:
        """Every size, and more where the verdict changes or the rhythm ends."""
        sizes = [self.size, *self.downwards, *self.upwards(thresholds.LIMIT_POPULATION)]
        with progress_bar("Sizes", len(sizes)) as bar:
            # Theory first, since it is quick and the runs may use up the budget.
            for size in sorted(sizes, key=self._needs_runs):
                if not (self._needs_runs(size) and self._has_stopped(size)):
                    self.rows[size] = self.row(size)
                bar.update()
        for low, high in itertools.pairwise(self.ordered):
            if _differ(low, high):
                self._locate(low.size, high.size)

    def _has_stopped(self, size: float) -> bool:
        """Whether runs at this size would be wasted, since noise sets off no rhythm at a smaller one."""
        states = [row.state for row in self.ordered if row.size < size]
        return states[-1:] == [QUIET] and RHYTHM in states and self.ordered[-1].state == QUIET

    def follow_verdict(self) -> None:
        """From the model's own size, only as far each way as its verdict holds."""
        own = self.rows[self.size] = _sure_row(self.own, all(map(_theory_holds, self.own.parts)))
        ways: list[Iterable[float]] = [self.upwards(), self.downwards]
        if self.is_settled:
            # All that is left to find is where the rhythm drowns.
            ways = ways[1:] if own.state == RHYTHM and not self.theory_only else []
        edges = []
        for sizes in ways if own.verdict != "undecided" else ():
            last = own
            for row in map(self.row, sizes):
                if _differ(row, last):
                    edges.append((last.size, row.size))
                is_lost = self.theory_only and not row.has_verdict and row.size < own.size
                if is_lost or (row.has_verdict and row.verdict != own.verdict):
                    break
                if self.is_settled and row.state not in (RHYTHM, UNKNOWN):
                    break
                last = row
        for first, second in edges:
            self._locate(first, second)

    @property
    def ordered(self) -> list[Row]:
        return [self.rows[size] for size in sorted(self.rows)]

    @property
    def is_complete(self) -> tuple[bool, bool]:
        """Whether the rows reach a few individuals, and a size from which theory holds."""
        top = self._by_theory.get(max(self.rows))
        return min(self.rows) <= min(self.downwards, default=self.size), bool(top and top[1])

    @property
    def assumptions(self) -> tuple[Note, ...]:
        """Those that hold at every size."""
        return tuple(note for note in self.own.main.assumptions if note.code != "size-assumed")

    @property
    def notes(self) -> tuple[Note, ...]:
        notes = [_OVER_BUDGET] * self._was_short
        from_runs = [row for row in self.ordered if row.basis == "runs"]
        rough = [r for r in from_runs if any(note.code == "budget-approximate" for note in r.notes)]
        if rough:
            sizes = listed([f"{row.size:g}" for row in rough])
            message = f"The runs are approximate at size {sizes}, to keep to the budget."
            notes.append(Note("sizes-approximate", message))
        return tuple(notes)


def _differ(first: Row, second: Row) -> bool:
    """Whether both are known, and the verdict changes or the rhythm ends between them."""
    kinds = {(row.verdict, row.state == RHYTHM) for row in (first, second)}
    return len(kinds) > 1 and UNKNOWN not in (first.state, second.state)


def _sure_row(found: Judgement, theory_holds: bool) -> Row:
    """With only the figures that can be compared across sizes, and theory's state if it holds."""
    row = row_of(found)
    if row.state == UNKNOWN and theory_holds:
        state = RHYTHM if found.headline else QUIET if row.verdict == "none" else UNKNOWN
        row = replace(row, state=state)
    if row.state == DROWNED or (row.state, row.basis) == (DIES_OUT, "theory"):
        row = replace(row, species=None, relative_amplitude=math.nan)
        return replace(row, basis="runs", period=Estimate(), quality_factor=Estimate())
    if row.state == UNKNOWN and not found.headline:
        return replace(row, basis="theory")

    def sure(figure: Estimate) -> Estimate:
        # What the runs could not measure is left to theory only on a cycle that lasts.
        is_borrowed = row.basis == "runs" and not figure.error > 0
        is_vague = figure.error > _VAGUEST * figure.mean
        lasts = row.deterministic and row.state == RHYTHM
        return Estimate() if is_vague or (is_borrowed and not lasts) else figure

    return replace(row, period=sure(row.period), quality_factor=sure(row.quality_factor))


def _least_total(dynamics: Dynamics) -> float:
    """The least conserved total that has an individual at the model's size, as of a gene. Or inf."""
    system, reduction = dynamics.system, reduction_of(dynamics.system)
    start = system.state[: dynamics.dimension]
    totals = np.abs(start - reduction.link @ start[reduction.free])[reduction.core]
    return float(totals[totals * system.omega > 0.9].min(initial=math.inf))


def _populations(dynamics: Dynamics) -> np.ndarray:
    """The amounts of those that take part: their means, or their peaks if they die away."""
    means, peaks = np.abs(dynamics.centre), dynamics.run.peaks[: dynamics.dimension]
    amounts = np.where(means > 1e-6 * peaks, means, peaks)[dynamics.candidates]
    amounts = amounts[np.isfinite(amounts) & (amounts > 1e-200)]
    return amounts if len(amounts) else np.array([1 / dynamics.system.omega])


def _theory_holds(part: Evidence) -> bool:
    """Whether runs would add nothing. This asks more than that theory may be quoted."""
    dynamics, cycle = part.dynamics, part.dynamics.cycle
    if part.noisy_events:
        return False
    if not (part.has_process and dynamics.arrives) or dynamics.silent:
        return True
    size = dynamics.system.omega
    is_large = np.median(_populations(dynamics)) * size >= thresholds.LARGE_POPULATION
    noisy = near_hopf(dynamics)
    is_gentle = noisy is not None and noisy.swing <= thresholds.GENTLE_SWING
    if cycle is not None and cycle.quality_factor:
        is_sharp = cycle.first_order_holds and cycle.quality_factor >= thresholds.SURE_FIRST_ORDER_Q
        return is_sharp or (is_gentle and noisy is not None and noisy.corrects)
    if dynamics.noise is None:
        return bool(is_large and (dynamics.loop is not None or is_gentle or not dynamics.rings))
    levels = np.abs(dynamics.noise.means[dynamics.candidates])
    widest = (dynamics.spread[dynamics.candidates] / levels.clip(min=1e-300)).max(initial=0.0)
    is_narrow = widest <= thresholds.NARROW_SPREAD or is_gentle
    lacks_quality = part.rhythm is not None and not part.rhythm.quality_factor
    if not (is_narrow or is_large) or lacks_quality or part.excursion:
        return False
    if (other := dynamics.other_cycle) is None:
        return True
    # Noise may carry a run to a cycle that lies beside the point.
    gaps = np.abs(other.states[:, : dynamics.dimension] - dynamics.centre) * size
    return bool((gaps / (dynamics.spread + 1)).max(axis=1).min() > thresholds.OUT_OF_REACH)
