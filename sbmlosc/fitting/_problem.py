"""What is to be fitted to what: the recordings, how each column reads the model, and the unknowns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sympy import Expr, S, Symbol

from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._checks import as_ids, as_number, check_choice
from sbmlosc.base._errors import UsageError, suggestion
from sbmlosc.base._notes import Note, listed
from sbmlosc.codegen._system import System
from sbmlosc.measured.reading._layout import Layout
from sbmlosc.measured.reading._recordings import NAMELESS, Recordings, read
from sbmlosc.model._functions import number
from sbmlosc.model._parse import parse_expression

# Without bounds, a value is sought within this factor of its start, and a size within the next.
_RANGE, _WIDE_RANGE = 1e3, 1e9
# As shares of a column's variance: the least error, and the one below which its scale turns linear.
LEAST_ERROR, _SMALL_ERROR = 1e-8, 1e-3


@dataclass(frozen=True)
class Unknown:
    """The search moves a coordinate in which 1 is a large step. A `unit` sets that for what is no log."""

    id: str
    start: float
    low: float
    high: float
    scale: Literal["log", "linear", "error"] = "log"
    unit: float = 1.0
    has_bounds: bool = False

    @property
    def widest(self) -> tuple[float, float]:
        """The interval of which the data say nothing."""
        if self.has_bounds:
            return self.low, self.high
        return -math.inf if self.low < 0 else 0.0, math.inf

    def coordinate(self, value: Any) -> Any:
        if self.scale == "error":
            return np.log1p(np.maximum((value / self.unit) ** 2 - LEAST_ERROR, 0) / _SMALL_ERROR)
        return np.log(value) if self.scale == "log" else value / self.unit

    def value(self, coordinate: Any) -> Any:
        if self.scale == "error":
            return self.unit * np.sqrt(LEAST_ERROR + _SMALL_ERROR * np.expm1(coordinate))
        return np.exp(coordinate) if self.scale == "log" else coordinate * self.unit


@dataclass(frozen=True)
class Column:
    """A reading is `mean` plus a normal `error`. `spread` is the readings' standard deviation."""

    title: str
    mean: Expr
    error: Expr
    level: float
    spread: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The first unknown is the size, even if it is not fitted. Each run may have `conditions`."""

    system: System
    recordings: Recordings
    columns: tuple[Column, ...]
    unknowns: tuple[Unknown, ...]
    fits_size: bool
    # None leaves it to the data.
    start: str | None
    conditions: tuple[Mapping[str, float], ...] = ()
    notes: tuple[Note, ...] = ()
    # What the likelihood gains from readings that were transformed.
    log_jacobian: float = 0.0

    @property
    def fitted(self) -> tuple[Unknown, ...]:
        return self.unknowns[not self.fits_size :]

    def system_at(self, values: Sequence[float] | np.ndarray) -> System:
        """With a value for each unknown."""
        named = zip((each.id for each in self.unknowns[1:]), values[1:], strict=True)
        own = {name: float(x) for name, x in named if name in self.system.network.quantities}
        return self.system.with_values(own)


def readings_of(data: Any, times: Any, layout: Layout, observed: Any) -> tuple[Recordings, Any]:
    """The table, and `observed` by its columns. One expression serves a table of cells."""
    if not isinstance(observed, str | Mapping | None) or observed in ("", {}):
        raise UsageError(f"observed must map columns to expressions; got {observed!r:.80}.")
    recordings = read(data, times, layout)
    if isinstance(observed, str):
        if len(recordings.species) > 1:
            raise UsageError(
                f"The data have the columns {listed(recordings.species)}, so observed must say "
                f"which is meant, as in {{{recordings.species[0]!r}: {observed!r}}}."
            )
        return recordings, {recordings.species[0]: observed}
    if observed and recordings.species == (NAMELESS,) and len({*map(str, observed.values())}) == 1:
        if observed.keys() <= set(recordings.labels):
            recordings = read(data, times, replace(layout, columns=[*observed], cells=True))
        if len(observed) in (1, len(recordings.labels)):
            return recordings, {NAMELESS: next(iter(observed.values()))}
    if observed and not observed.keys() <= set(recordings.species):
        recordings = read(data, times, replace(layout, needed=[*observed]))
    return recordings, observed


def posed(
    system: System,
    recordings: Recordings,
    parameters: Mapping[str, Any],
    observed: Mapping[str, str] | None,
    start: str | None,
    units: str,
    error: Any,
) -> Problem:
    check_choice("initial" if start is None else start, ("initial", "settled"), "start")
    check_choice(units, ("model", "arbitrary"), "kind of units")
    system, titles = sized(system), recordings.species
    network = system.network
    size = size_id(system)
    bounds = {
        size if k in (size, "size()") else network.names.id_of(k): x for k, x in parameters.items()
    }
    observed = observed or {t: t for t in titles if network.names.id_of(t) in network.ids}
    if not observed:
        raise UsageError(
            "The model has no id like the data's columns. Say what was measured with "
            f"observed= or --observed; the model has {listed([*network.index], 12)}."
        )
    for title in [*observed, *(error if isinstance(error, Mapping) else ())]:
        if title not in titles:
            raise UsageError(f"The data have no column {title!r}. {suggestion(str(title), titles)}")
    notes = []
    if unused := [title for title in titles if title not in observed]:
        message = f"The fit leaves out the data's {listed(unused)}."
        notes.append(Note("columns-unused", message, remedy="To use one, name it in observed."))
    recordings = only(recordings, [*observed])

    unknowns = [unknown(size, system.omega, bounds.get(size))]
    for name in (name for name in bounds if name != size):
        # This refuses an id that is unknown, or that a rule sets.
        system.with_values({name: 1})
        unknowns.append(unknown(name, system.value_or_nan(Symbol(name)), bounds[name]))
    columns = []
    for position, (title, text) in enumerate(observed.items()):
        name = str(text) if title == NAMELESS else title
        column = column_of(recordings, position, name, parse_expression(text, network))
        if not network.reads(column.mean):
            raise UsageError(f"{text} is constant in the model, so it cannot be fitted to {name}.")
        level, spread = column.level, column.spread
        if units == "arbitrary":
            gain, offset, reach = f"gain({name})", f"offset({name})", 1e6 * spread + abs(level)
            unit = min(spread + abs(level), 10 * spread)
            unknowns.append(Unknown(gain, 1.0, 1e-60, 1e60))
            unknowns.append(Unknown(offset, 0.0, -reach, reach, "linear", unit))
            column = replace(column, mean=Symbol(gain) * column.mean + Symbol(offset))
        given = error.get(title) if isinstance(error, Mapping) else error
        if given is None:
            unknowns.append(Unknown(f"error({name})", spread / 6, 0, 30 * spread, "error", spread))
            deviation = Symbol(unknowns[-1].id)
            if start != "settled" and _is_matched(
                recordings, position, column.mean, system, unknowns
            ):
                recordings.values[[t[0] for t in recordings.times].index(0)][0, position] = math.nan
                message = f"The reading of {name} at t = 0 is left out, since the fit could match it exactly."
                notes.append(Note("first-reading-unused", message, remedy="Give error to use it."))
        elif isinstance(given, str):
            deviation = parse_expression(given, network)
        elif (deviation := number(as_number(given, "error"))) < 0:
            raise UsageError(f"error is a standard deviation, so it is 0 or more; got {given!r}.")
        columns.append(replace(column, error=deviation))
    fits_size = size in bounds
    return Problem(system, recordings, (*columns,), (*unknowns,), fits_size, start, (), (*notes,))


def _is_matched(
    recordings: Recordings, position: int, mean: Expr, system: System, unknowns: list[Unknown]
) -> bool:
    """Whether unknowns can meet a lone reading at t = 0. With no error, its density has no bound."""
    runs = zip(recordings.times, recordings.values, strict=True)
    at_zero = [values[0, position] for times, values in runs if times[0] == 0]
    if len(at_zero) != 1 or not np.isfinite(at_zero[0]):
        return False
    own = [each for each in unknowns[1:] if each.id in system.network.quantities]
    first, second = (
        system.with_values({u.id: u.value(u.coordinate(u.start) + x) for u in own})
        for x in (0, 0.1)
    )
    has_offset = any("offset(" in str(x) for x in mean.free_symbols)
    return has_offset or first.value(mean) != second.value(mean)


def size_id(system: System) -> str:
    return "size()" if "size" in system.network.ids else "size"


def only(data: Recordings, titles: list[str]) -> Recordings:
    """These columns, without the rows and runs that then hold nothing."""
    positions, runs = [*map(data.species.index, titles)], []
    for label, times, values in zip(data.labels, data.times, data.values, strict=True):
        if (rows := np.isfinite(values[:, positions]).any(axis=1)).any():
            runs.append((label, times[rows], values[rows][:, positions]))
    if not any(len(times) > 1 for _, times, _ in runs):
        raise UsageError(f"No run has values of {listed(titles)} at two times or more.")
    labels, all_times, all_values = zip(*runs, strict=True)
    return replace(data, species=(*titles,), labels=labels, times=all_times, values=all_values)


def column_of(
    recordings: Recordings, position: int, title: str, mean: Expr, error: Expr = S.Zero
) -> Column:
    readings = np.concatenate([values[:, position] for values in recordings.values])
    if not (readings := readings[np.isfinite(readings)]).size:
        raise UsageError(f"The data have no value of {title}.")
    level = float(readings.mean())
    return Column(title, mean, error, level, float(readings.std()) or abs(level) or 1.0)


def bounds_by_id(parameters: Any) -> dict[str, Any]:
    """A list may mix ids with dicts, with (id, bounds) and with (id, low, high)."""
    if isinstance(parameters, Mapping):
        return dict(zip(as_ids([*parameters]), parameters.values(), strict=True))
    bounds: dict[str, Any] = {}
    for each in parameters if isinstance(parameters, list | tuple) else as_ids(parameters):
        if isinstance(each, list | tuple) and len(each) in (2, 3):
            each = {as_ids(each[:1])[0]: each[1:] if len(each) == 3 else each[1]}
        bounds |= bounds_by_id(each) if isinstance(each, Mapping) else dict.fromkeys(as_ids([each]))
    return bounds


def unknown(name: str, value: float, bounds: Any) -> Unknown:
    """On a scale of logarithms, unless it may be negative."""
    if bounds is None:
        if not abs(value) > 0:
            raise UsageError(
                f"{name} is 0 or unset, which gives no scale to seek it on. Give it bounds, as in "
                f"parameters={{{name!r}: (0.01, 10)}}."
            )
        if value < 0:
            return Unknown(name, value, value * _RANGE, -value * _RANGE, "linear", -value)
        reach = _WIDE_RANGE if name in ("size", "size()") else _RANGE
        return Unknown(name, value, value / reach, value * reach)
    if isinstance(bounds, str) or np.array(bounds, object).shape != (2,):
        raise UsageError(f"The bounds of {name} must be two numbers, or None; got {bounds!r:.80}.")
    low, high = (as_number(each, f"A bound of {name}") for each in bounds)
    if not low < high or (name in ("size", "size()") and low <= 0):
        raise UsageError(f"The bounds of {name} must rise, and a size's be positive; got {bounds}.")
    if low > 0:
        start = value if low <= value <= high else math.sqrt(low * high)
        return Unknown(name, start, low, high, has_bounds=True)
    start = value if low <= value <= high else (low + high) / 2
    unit = min(abs(start) or math.inf, (high - low) / 4)
    return Unknown(name, start, low, high, "linear", unit, True)
