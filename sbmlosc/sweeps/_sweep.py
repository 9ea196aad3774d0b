"""The one sweep: the axes of a grid, the judge at each point, and the Hopf points between them."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbmlosc.attractors._autonomous import autonomous, chained
from sbmlosc.attractors._equilibria import equilibria
from sbmlosc.attractors._fast_sites import with_fast_sites_averaged
from sbmlosc.attractors._hopf import Branches, HopfPoint
from sbmlosc.attractors._size_rule import given_size
from sbmlosc.base._errors import Error, UsageError
from sbmlosc.base._figures import SIZE_LABEL, label
from sbmlosc.base._notes import Note
from sbmlosc.base._processes import Processes
from sbmlosc.base._progress import each_of
from sbmlosc.base._work import metered
from sbmlosc.codegen._system import System
from sbmlosc.sampling._plan import Request
from sbmlosc.verdict._judge import Effort, at_size, compared, judge
from sbmlosc.verdict._row import Row, details_of, row_of

SIZE_NAMES = ("size", "size()")
# A task has this many points of the least effort, or sending the model would cost more than they do.
_CHUNK = 25
# A smaller grid is done before processes would pay.
_FEWEST_SHARED = 300
# Along a single line, this many fixed points are followed, in this many steps between two values.
_MOST_BRANCHES, _STEPS = 4, 4

# A place on each axis.
Cell = tuple[int, ...]


class Axis(NamedTuple):
    name: str
    values: np.ndarray
    is_size: bool

    @classmethod
    def checked(cls, system: System, name: Any, values: Any) -> "Axis":
        """A model's own id `size` wins; "size()" always means the system size."""
        if not isinstance(name, str):
            raise UsageError(f"A scan varies one id, or 'size'; got {name!r}.")
        try:
            grid = np.array(values, dtype=float)
        except (TypeError, ValueError):
            grid = np.empty(0)
        if grid.ndim != 1 or not len(grid):
            raise UsageError(f"values must be a flat list of numbers; got {values!r}.")
        name = name if name in SIZE_NAMES else system.network.names.id_of(name)
        axis = cls(name, grid, name in SIZE_NAMES and name not in system.network.ids)
        for value in grid.tolist():
            axis.varied(system, value)
        return axis

    def varied(self, system: System, value: float) -> System:
        if self.is_size:
            return system.with_size(given_size(system, value))
        return system.with_values({self.name: value})

    @property
    def title(self) -> str:
        return SIZE_LABEL if self.is_size else f"{label(self.name)}, in the file's units"

    @property
    def is_logarithmic(self) -> bool:
        """Whether the values are more evenly spaced in their logarithms, over a wide range."""
        values = np.sort(self.values)
        if not 0 < 10 * values[0] <= values[-1]:
            return False
        linear, logarithmic = (np.diff(each) for each in (values, np.log(values)))
        return bool(logarithmic.max() / logarithmic.sum() <= linear.max() / linear.sum())

    @property
    def edges(self) -> np.ndarray:
        """Of the cells about the sorted values."""
        values = np.sort(np.log(self.values) if self.is_logarithmic else self.values)
        steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) / 10 or 1.0])
        edges = np.r_[values[0] - steps[0] / 2, values[:-1] + steps / 2, values[-1] + steps[-1] / 2]
        return np.exp(edges) if self.is_logarithmic else edges


class Point(NamedTuple):
    row: Row
    # Along a single line: the estimates, the reference and the fixed point.
    details: dict[str, Any]
    # The fixed points of each independent part, by the id of its first variable.
    branches: dict[str, Branches]


def sweep(
    system: System,
    axes: Sequence[Axis],
    request: Request,
    effort: Effort,
    executor: Executor | None,
) -> tuple[list[Point], list[HopfPoint]]:
    """Of a sized system, with the last axis changing fastest. Each point has the whole budget."""
    cells = list(np.ndindex(*(len(axis.values) for axis in axes)))
    # Points that differ only in size share all of the ODE, so they go together.
    order = sorted(cells, key=lambda cell: cell[::-1]) if axes[0].is_size else cells
    length = _CHUNK if effort == Effort.THEORY else 1
    chunks = [order[first : first + length] for first in range(0, len(order), length)]
    jobs = [(system, axes, chunk, request, effort) for chunk in chunks]
    # Runs use all cores by themselves.
    is_shared = not executor and effort == Effort.THEORY and len(cells) >= _FEWEST_SHARED
    count = min(request.workers.count, len(chunks) // 4) if is_shared else 1
    with Processes(count) if count > 1 else contextlib.nullcontext(executor) as pool:
        done = each_of(_points, jobs, "Scanning", pool)
        points = dict(zip(order, itertools.chain.from_iterable(done), strict=True))
        return [points[cell] for cell in cells], _hopf_points(system, axes, points, pool)


def _at(system: System, axes: Sequence[Axis], cell: Cell) -> System:
    for axis, place in zip(axes, cell, strict=True):
        system = axis.varied(system, float(axis.values[place]))
    return system


def _points(
    system: System, axes: Sequence[Axis], cells: Sequence[Cell], request: Request, effort: Effort
) -> list[Point]:
    points, found = [], None
    for cell in cells:
        here = _at(system, axes, cell)
        try:
            if found and found.given.overrides == here.overrides:
                found = at_size(found, here.omega, request, effort)
            else:
                found = judge(here, request, effort)
            details = details_of(found := compared(found)) if len(axes) == 1 else {}
        except UsageError:
            raise
        except Error as error:
            place = " and ".join(
                f"{a.name} = {a.values[k]:g}" for a, k in zip(axes, cell, strict=True)
            )
            note = Note("scan-failed", f"At {place} the model could not be analysed: {error}")
            points.append(Point(Row(here.omega, evidence=str(error), notes=(note,)), {}, {}))
            continue
        branches = {}
        for each in (part.dynamics for part in found.parts if part.dynamics.dimension):
            known = equilibria(each.system) if len(axes) == 1 else filter(None, [each.point])
            name = each.system.network.moving[0].id
            branches[name] = Branches.of(each.system, list(known)[:_MOST_BRANCHES])
        points.append(Point(row_of(found), details, branches))
    return points


def _neighbours(
    axes: Sequence[Axis], points: dict[Cell, Point]
) -> Iterator[tuple[int, Cell, Cell]]:
    """Each two that are next to each other along an axis. The size moves no Hopf point."""
    for k, axis in enumerate(axes):
        following = {} if axis.is_size else dict(itertools.pairwise(np.argsort(axis.values)))
        for cell in points:
            is_repeat = any(other.is_size and at for other, at in zip(axes, cell, strict=True))
            if cell[k] in following and not is_repeat:
                yield k, cell, (*cell[:k], following[cell[k]], *cell[k + 1 :])


def _hopf_points(
    system: System, axes: Sequence[Axis], points: dict[Cell, Point], executor: Executor | None
) -> list[HopfPoint]:
    """In a map only where the stability differs. A single line is searched in between, too."""
    jobs, lines, steps = [], [], _STEPS if len(axes) == 1 else 1
    for k, here, there in _neighbours(axes, points):
        for name, first in points[here].branches.items():
            if (second := points[there].branches.get(name)) is None:
                continue
            ends = [(axes[k].values[here[k]], first), (axes[k].values[there[k]], second)]
            if len(axes) == 1 or first.stabilities != second.stabilities:
                jobs.append((_at(system, axes, here), axes[k], name, ends, steps))
                on_line = zip(axes, here, strict=True)
                lines.append((k, [a.values if a.is_size else a.values[[at]] for a, at in on_line]))
    found: dict[tuple[float, ...], HopfPoint] = {}
    crossings = each_of(_crossings, jobs, "Finding Hopf points", executor)
    for (k, line), between in zip(lines, crossings, strict=True):
        for hopf in between:
            for place in itertools.product(*line[:k], [hopf.value], *line[k + 1 :]):
                is_near = partial(math.isclose, rel_tol=1e-6)
                if not any(all(map(is_near, place, old)) for old in found):
                    against = float(place[1]) if place[1:] else None
                    found[place] = replace(hopf, value=float(place[0]), against=against)
    return [found[place] for place in sorted(found, key=lambda place: place[::-1])]


def _crossings(
    system: System, axis: Axis, name: str, ends: Sequence[tuple[float, Branches]], steps: int
) -> list[HopfPoint]:
    """Between two values, on the fixed points of the part with the variable `name`."""

    def part_at(segments: int, value: float) -> System:
        parts = with_fast_sites_averaged(axis.varied(system, value)).parts()
        part = next(each for each in parts if name in each.network.index)
        return autonomous(chained(part, segments))

    found: list[HopfPoint] = []
    for (start, near), (end, far) in (ends, ends[::-1]):
        with metered(math.inf), contextlib.suppress(Error):
            found += near.hopf_points(partial(part_at, near.segments), start, end, steps)
        # A fixed point that is born between them can be followed only from its far end.
        if near.stabilities == far.stabilities or (found and len(near.points) == len(far.points)):
            break
    return found
