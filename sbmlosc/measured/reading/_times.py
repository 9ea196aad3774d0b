"""Times that are written as dates, durations, times of day, or the names of samples."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from sbmlosc.base._notes import Note, listed
from sbmlosc.measured.reading._cells import is_missing, is_number
from sbmlosc.measured.reading._layout import Grid
from sbmlosc.measured.reading._titles import SAMPLE, unit_in

_DURATION = re.compile(
    r"(?i)(?:(\d+)(?: days?,? |\.))?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([ap]m)?"
)
_MONTH = re.compile(r"(\d{4})[-/](0?[1-9]|1[0-2])")
_DATE = re.compile(r"(\d{1,4})([./ -])(\d{1,2}|[A-Za-z]{3,9})\2(\d{1,4})(?:,?[ T](.+))?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Excel counts elapsed time from this day, and shows it as a date once it passes 24 hours.
_EXCEL_START = datetime(1899, 12, 31, tzinfo=UTC).timestamp() / 3600
# The parts of a time that may each have a column, from the greatest.
_PARTS = ("year|yr", "month|mon?", "day|date", "time|clock|time of day|hour|hr", "minute|min")
FALLS_BACK = "Add a column for the date, give --run-column for a new run, or else sort the rows."


def is_time(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell) or _MONTH.fullmatch(cell) or _DATE.fullmatch(cell))


def _hours(cell: str, day_first: bool = True) -> float:
    """Of a duration such as 36:15:00, or of a date since 1970. NaN if it is neither."""
    if found := _DURATION.fullmatch(cell):
        days, whole, minutes, seconds = map(float, found.groups("0")[:4])
        part = float((found[5] or "0").replace(",", ".")) / (3600 if found[4] else 60)
        whole = whole % 12 + 12 * (found[6].lower() == "pm") if found[6] else whole
        return 24 * days + whole + minutes / 60 + seconds / 3600 + part
    with contextlib.suppress(ValueError):
        if found := _DATE.fullmatch(cell):
            day, mark, month, year, clock = found.groups("")
            if len(day) == 4:
                day, year = year, day
            elif not day_first and mark != "." and month.isdigit():
                day, month = month, day
            date = f"{year}-{_number(month):02}-{int(day):02}"
            plain = _DURATION.fullmatch(clock)
            moment = datetime.fromisoformat(f"{date} {clock}" if clock and not plain else date)
            hours = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 3600
            return hours + (_hours(clock) if plain else 0.0)
    return np.nan


def _number(cell: str) -> int:
    return _MONTHS.index(cell[:3].lower()) + 1 if cell[:3].lower() in _MONTHS else int(cell)


def join_parts(grid: Grid, kept: Sequence[str]) -> None:
    """A time whose parts have a column each, such as a date and a time of day, gets one column."""
    free = [title for title in grid.columns if title not in kept]
    titles = [next((t for t in free if re.fullmatch(f"(?i){part}", t)), "") for part in _PARTS]
    year, month, day, hour, minute = (grid.columns[t] if t else () for t in titles)
    used, cells = [], day
    with contextlib.suppress(ValueError):
        if year and month:
            parts = zip(year, month, *[day] * bool(day), strict=True)
            cells = [f"{int(y):04}" + "".join(f"-{_number(n):02}" for n in ns) for y, *ns in parts]
            used = titles[: 2 + bool(day)]
    if day and hour:
        minutes = minute if minute and hour[0].isdigit() else ("0",) * len(hour)
        clock = [f"{h}:{m:0>2}" if h.isdigit() else h for h, m in zip(hour, minutes, strict=True)]
        steps = np.diff([_hours(each) for each in clock])
        new_day = np.array(cells[1:]) != np.array(cells[:-1])
        # Time that runs on from one day to the next is elapsed time, and needs no date.
        if np.any(steps[new_day] <= 0) and max(map(_hours, clock)) <= 24:
            cells = [f"{d}{' days' * d.isdigit()} {c}" for d, c in zip(cells, clock, strict=True)]
            used = [*(used or titles[2:3]), *titles[3 : 4 + (minutes is minute)]]
    if used:
        grid.columns = {title: each for title, each in grid.columns.items() if title not in used}
        grid.columns[next((t for t in grid.columns if t.lower() == "time"), "time")] = cells
        message = f"The time of {grid.name} was put together from {listed(used)}."
        grid.tell(Note("time-joined", message))


def without_words(cells: Sequence[str]) -> tuple[Sequence[str], str]:
    """Times such as "12 h" or "ZT4_rep2" as numbers and a unit, if all have the same words."""
    found = [] if is_number(cells[0]) else [SAMPLE.fullmatch(cell) for cell in cells]
    words = {each and ((each[1] or "").lower(), each[3]) for each in found}
    if len(words) != 1 or not (word := words.pop()):
        return cells, ""
    unit = word[1] or {"zt": "h", "ct": "h", "h": "h", "day": "days", "d": "days"}.get(word[0], "")
    return [each[2] for each in found if each], unit


def read_times(grid: Grid, time: str, runs: list[np.ndarray]) -> tuple[np.ndarray, str] | None:
    """The time since the earliest and its unit, unless the column holds plain numbers."""
    cells, how = grid.columns[time], ""
    if not is_time(first := next((cell for cell in cells if not is_missing(cell)), "")):
        return None
    if _MONTH.fullmatch(first):
        months = [m and 12 * int(m[1]) + int(m[2]) for m in map(_MONTH.fullmatch, cells)]
        times, unit = np.array(months, dtype=float), "months"
    else:
        times, unit = _dated(grid, time), "hours"
        dates = np.array([not _DURATION.fullmatch(cell) for cell in cells]) & np.isfinite(times)
        if not dates[np.isfinite(times)].all():
            elapsed = times[dates] - _EXCEL_START
            times[dates] = np.where(np.abs(elapsed) < 60 * 24, elapsed, np.nan)
            if _are_minutes(cells, times, grid.units.get(time) or unit_in(time) or ""):
                times, unit = np.round(times * 60, 9), "s"
                how = " If they are hours and minutes, title the column 'time (h)'."
            elif np.nanmax(times) < 24 and sum(_pass_midnight(grid, time, times, r) for r in runs):
                how = " The clock was taken to pass midnight where it falls back."
        elif not np.any((times - np.fmin.reduce(times)) % 24 > 0):
            times, unit = times / 24, "days"
    words = "minutes and seconds" if unit == "s" else unit
    message = f"The times of {grid.name} were read as {words} since the earliest."
    grid.tell(Note("clock-times", message + how))
    return times - np.fmin.reduce(times), unit


def _dated(grid: Grid, time: str) -> np.ndarray:
    known = {cell: (_hours(cell, True), _hours(cell, False)) for cell in set(grid.columns[time])}
    readings = np.array([known[cell] for cell in grid.columns[time]]).T
    times, other = sorted(readings, key=lambda each: np.isnan(each).sum())
    if np.isnan(times).sum() == np.isnan(other).sum() and not np.array_equal(times, other, True):
        problem = "could have the day or the month first. Write dates as 2024-03-31."
        raise grid.refusal(problem, int(np.argmax(times != other)), time)
    return times


def _are_minutes(cells: Sequence[str], hours: np.ndarray, unit: str) -> bool:
    """Whether 12:30 has minutes and seconds. A stopwatch starts near zero, and ends within the hour."""
    if not all(re.fullmatch(r"\d+:\d\d([.,]\d+)?", c) or is_missing(c) for c in cells):
        return False
    if unit:
        return unit[0].lower() in "ms"
    known = hours[np.isfinite(hours)]
    wraps = known.max() < 24 and np.any(np.diff(known) < -20)
    return bool(known[0] <= 1 and known.max() <= 60 and not wraps)


def _pass_midnight(grid: Grid, time: str, hours: np.ndarray, rows: np.ndarray) -> bool:
    """Add a day where the clock of a run falls back, if that makes the step an ordinary one."""
    rows = rows[np.isfinite(hours[rows])]
    steps = np.diff(hours[rows])
    if np.all(steps <= 0) or np.all(steps >= 0):
        return False
    for row in rows[1:][(steps < 0) & (steps + 24 > 3 * np.median(steps[steps > 0]))]:
        raise grid.refusal(f"the time falls back to {grid.columns[time][row]!r}. {FALLS_BACK}", row)
    hours[rows[1:]] += 24 * np.cumsum(steps < 0)
    return True
