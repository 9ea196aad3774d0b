"""Which column is the time, which tell the runs apart, and which were measured."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbmlosc.base._errors import ReadError, UsageError, suggestion
from sbmlosc.base._notes import Note, listed
from sbmlosc.measured.reading import _cells, _times, _titles
from sbmlosc.measured.reading._cells import is_grouped, is_missing, is_number
from sbmlosc.measured.reading._layout import Grid, Layout

_MEANT_AS_NUMBER = re.compile(r"(?i)\W*(\d|(nan|inf)$)")
# Fewer rows could count up, or stay level, by chance.
_TELLING_ROWS = 6

# The times of a run, and its values shaped (times, species).
Run = tuple[np.ndarray, np.ndarray]


def read_runs(grid: Grid, layout: Layout) -> tuple[list[str], dict[str, Run], str | None]:
    """The species, each run by its label in the order of their first rows, and the unit of time."""
    if grid.turned:
        layout = replace(layout, time_column=next(iter(grid.columns)), run_column=None)
    elif layout.time_column is None and layout.time_step is None:
        _times.join_parts(grid, [layout.run_column or "", *(layout.columns or layout.needed)])
    wanted = []
    for title in layout.columns or ():
        # A title that replicates share chooses them all.
        wanted += [t for t, shared in grid.replicates.items() if shared == title] or [title]
    titles = list(grid.columns)
    for name in (layout.time_column, layout.run_column, *wanted):
        if name is not None and name not in titles:
            raise UsageError(f"{grid.name} has no column {name!r}. {suggestion(name, titles)}")
    time = layout.time_column or _time_column(grid, [t for t in titles if t not in wanted], layout)
    are_samples, unit = grid.turned, None
    if time is not None:
        are_samples |= bool(_titles.SAMPLE_OF_A_DAY.match(grid.columns[time][0]))
        grid.columns[time], unit = _times.without_words(grid.columns[time])
        unit = unit or grid.units.get(time) or _titles.unit_in(time)
    free = [t for t in titles if t not in (time, layout.run_column, *(wanted or layout.needed))]
    splitting = [layout.run_column] if layout.run_column else _run_columns(grid, time, free)
    runs = _rows_by_run(grid, splitting)
    if not layout.run_column and not all(map(_titles.RUN.fullmatch, splitting)):
        message = f"The runs of {grid.name} are told apart by {listed(splitting)}."
        grid.tell(Note("run-column", message, remedy="Name another with --run-column."))

    free = [] if wanted else [title for title in free if title not in splitting]
    left_out = {title: why for title in free if (why := _by_title_or_text(title, grid))}
    beside = [t for t in free if t not in left_out and _titles.BESIDE_CELLS.fullmatch(t)]
    others = [t for t in free if t not in left_out and t not in beside]
    if layout.cells or (layout.cells is None and are_cells(others, grid)):
        left_out |= dict.fromkeys(beside, "not a cell, and not subtracted")
    chosen = wanted or [t for t in titles if t not in (time, *splitting, *left_out)]
    written = None if time is None else _times.read_times(grid, time, list(runs.values()))
    numeric = chosen if written or time is None else [time, *chosen]
    numbers = _cells.read_numbers(grid, numeric, layout.decimal)
    if time is None:
        times = np.empty(len(grid.lines))
        for rows in runs.values():
            times[rows] = range(len(rows))
    else:
        times, unit = written or (numbers[time], unit)
    if layout.time_step:
        times, unit = times * layout.time_step, None
    elif _titles.FRAME.fullmatch(time or ""):
        message = f"Time is counted in the units of column {time!r}, and so are periods."
        grid.tell(Note("time-in-frames", message, remedy="Give --time-step to convert them."))

    # A lone column is what was measured, however dull.
    for title in (t for t in chosen if t in free and len(chosen) > 1 and not grid.turned):
        early = titles.index(title) < (titles.index(time) if time else 1)
        left_out[title] = _by_values(numbers[title], times, list(runs.values()), early)
    if shown := [f"{title} ({why})" for title, why in left_out.items() if title and why]:
        message = f"These columns of {grid.name} were left out: {listed(shown)}."
        grid.tell(Note("columns-ignored", message, remedy="To choose, give --column."))
    if not (chosen := [title for title in chosen if not left_out.get(title)]):
        raise grid.refusal("no column holds numbers for a species. Add one for each.")
    values, timed = np.column_stack([numbers[title] for title in chosen]), np.isfinite(times)
    for row in np.flatnonzero(~timed & np.isfinite(values).any(axis=1)).tolist():
        raise grid.refusal("is not a time. Correct it, or remove the row.", row, time)
    ordered = {
        label or "1": _in_order(grid, label, rows[timed[rows]], (times, values), are_samples)
        for label, rows in runs.items()
        if timed[rows].any()
    }
    return chosen, ordered, unit


def _in_order(grid: Grid, label: str, given: np.ndarray, table: Run, are_samples: bool) -> Run:
    """One run, from its rows of the table. If these `are_samples`, those of one time are replicates."""
    rows, times = given[np.argsort(table[0][given], kind="stable")], table[0][given]
    (distinct, starts), values = np.unique(table[0][rows], return_index=True), table[1][rows]
    if are_samples and len(distinct) < len(rows):
        grid.tell(Note("replicates-averaged", "Samples of the same time were averaged."))
        sums = np.add.reduceat(np.nan_to_num(values), starts)
        counts = np.add.reduceat(1.0 * np.isfinite(values), starts)
        return distinct, sums / np.where(counts, counts, np.nan)
    advice = None if label else "For several runs, add a column 'run' or give --run-column."
    for at in np.flatnonzero(np.diff(table[0][rows]) == 0):
        which = f"run {label!r}" if label else "the trajectory"
        problem = f"already has the time {table[0][rows[at]]:.15g}, on line {grid.lines[rows[at]]}."
        raise grid.refusal(f"{which} {problem} {advice or 'Remove one row.'}", rows[at + 1])
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        # Hours, months and weeks start again. Sorting those would put the end before the beginning.
        restarts = times[-1] < times[0] <= times.max() <= 53
        if restarts and len(falls) == 1 and 0 < falls[0] < len(times) - 2:
            problem = f"the time falls back, as a clock or a calendar does. {_times.FALLS_BACK}"
            raise grid.refusal(problem, given[falls[0] + 1])
        message = f"The rows of {grid.name} were not in time order, and were sorted."
        grid.tell(Note("rows-sorted", message, remedy=advice))
    return distinct, values


def are_cells(titles: Sequence[str], grid: Grid) -> bool:
    """X1 and X2 are species, and so may A1 and A2 be. A plate has more wells than that."""
    plate = len(titles) >= 6 and all(map(_titles.WELL.fullmatch, titles)) and titles[0][0] in "AB"
    numbered = len(titles) > 1 and all(map(_titles.CELL.fullmatch, titles))
    return bool(plate or numbered or grid.turned or grid.replicates.keys() & titles)


def _time_column(grid: Grid, titles: list[str], layout: Layout) -> str | None:
    if (found := _titles.time_titles(titles)) and layout.time_step:
        raise UsageError(
            f"{grid.name} has times in column {found[0]!r}, and a time step was given too. Leave "
            "out the step; or name the column with --time-column, to multiply it by the step."
        )
    if len(found := found or list(filter(_titles.FRAME.fullmatch, titles))) > 1:
        problem = f"both {found[0]!r} and {found[1]!r} could be the time column."
        raise grid.refusal(f"{problem} Name one with time_column= or --time-column.")
    if found or layout.time_step:
        return next(iter(found), None)
    if not titles or not _looks_like_time(grid.columns[titles[0]]):
        raise ReadError(
            f"{grid.name} has no header with a column 'time'; its columns are "
            f"{listed(list(filter(None, titles)))}. "
            "Name the time with time_column= or --time-column, or give time_step= or --time-step. "
            "If each row is a series and the titles are its times, name its label with --run-column."
        )
    message = f"No title names the time, so the first column, {titles[0]!r}, is taken for it."
    grid.tell(Note("time-assumed", message, remedy="Name another with --time-column."))
    return titles[0]


def _looks_like_time(given: Sequence[str]) -> bool:
    """Dates, samples such as ZT4, or numbers that rise evenly and do not merely count the rows."""
    cells = _times.without_words(given)[0]
    if len(cells) < 2 * _TELLING_ROWS or not all(map(is_number, cells)):
        return len(cells) >= 2 * _TELLING_ROWS and all(map(_times.is_time, cells))
    steps = np.diff(_cells.as_floats(cells))
    even = np.all(steps > 0) and np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) > 0.8
    return bool(_titles.SAMPLE_OF_A_DAY.match(given[0]) or (even and np.median(steps) != 1))


def _run_columns(grid: Grid, time: str | None, titles: list[str]) -> list[str]:
    """Those named as runs, and as many labels more as it takes for no run to have a time twice."""
    columns, count = grid.columns, len(grid.lines)

    def distinct(names: Sequence[str]) -> int:
        return len(set(zip(*(columns[name] for name in names), strict=True)))

    chosen = list(filter(_titles.RUN.fullmatch, titles))
    labels = [t for t in titles if t and t not in chosen and 2 * distinct([t]) <= count]
    likely = list(filter(_titles.PERHAPS_RUN.fullmatch, labels))
    words = [title for title in labels if title not in likely and _is_text(columns[title])]
    for title in likely + words:
        if time is not None and distinct([time, *chosen, title]) > distinct([time, *chosen]):
            if _titles.VARIABLE.fullmatch(title):
                problem = f"column {title!r} seems to name what each row measures. Give each its"
                raise grid.refusal(f"{problem} own column; or for runs, give --run-column {title}.")
            chosen.append(title)
    # Cells that were followed one after another share no time, but each has one block of rows.
    for title in () if chosen else likely:
        cells = np.array(columns[title])
        if 1 < distinct([title]) == 1 + np.sum(cells[1:] != cells[:-1]) <= count / _TELLING_ROWS:
            return [title]
    return chosen


def _rows_by_run(grid: Grid, titles: list[str]) -> dict[str, np.ndarray]:
    """Labels that differ only in spaces are one. With no `titles`, the one run has an empty label."""
    runs, spelt = dict[str, list[int]](), dict[tuple[str, ...], str]()
    for row in range(len(grid.lines)):
        cells = [re.sub(r"^(\d+)[.,]0+$", r"\1", grid.columns[title][row]) for title in titles]
        # As a label, "none" is more often a treatment than a gap.
        for cell in (each for each in cells if is_missing(each) and each.lower() != "none"):
            raise grid.refusal(f"the run is {cell!r}. Give every row the name of its run.", row)
        label = spelt.setdefault(tuple("".join(each.split()) for each in cells), " ".join(cells))
        if label != " ".join(cells):
            message = f"The labels {label!r} and {' '.join(cells)!r} were taken for one run."
            grid.tell(Note("labels-joined", message))
        runs.setdefault(label, []).append(row)
    return {label: np.array(rows) for label, rows in runs.items()}


def _is_text(cells: Sequence[str]) -> bool:
    """One cell that is meant as a number makes the column a species, and the others errors.

    A treatment such as "10 µM" is known by how often it repeats.
    """
    kinds = set(cells)
    has_numbers = any(is_number(each) or is_grouped(each) for each in kinds)
    repeats = _TELLING_ROWS * len(kinds) <= len(cells) and not has_numbers
    return repeats or not any(map(_MEANT_AS_NUMBER.match, kinds))


def _by_title_or_text(title: str, grid: Grid) -> str:
    cells = grid.columns[title]
    if not title or _titles.INDEX.fullmatch(title) or _titles.FRAME.fullmatch(title):
        return "an index"
    if len(title) > 1 and _titles.time_titles([title]):
        return "another measure of time"
    if title.lower() != "cell" and _titles.PERHAPS_RUN.fullmatch(title):
        return "a label"
    if all(map(is_missing, cells)):
        return "empty"
    if _times.is_time(cells[0]):
        return "" if any(map(is_number, cells)) else "dates or times"
    return "text" if _is_text(cells) else ""


def _by_values(values: np.ndarray, times: np.ndarray, runs: list[np.ndarray], early: bool) -> str:
    """`early` columns stand before the time, as an index does, which may have lost some rows."""
    if len(values) < _TELLING_ROWS or not np.isfinite(values).all():
        return ""
    runs = [rows[np.argsort(times[rows], kind="stable")] for rows in runs]
    steps, waits = (np.concatenate([np.diff(e[rows]) for rows in runs]) for e in (values, times))
    if not steps.any():
        return "the same throughout a run"
    counts = np.all(steps == 1) or np.all(np.diff(values) == 1)
    numbers = np.all(steps > 0) or len(np.unique(values)) == len(values) > np.ptp(values)
    if np.all(values == np.round(values)) and (counts or (early and numbers)):
        return "an index"
    own, expected = steps * waits.sum(), waits * steps.sum()
    return "in step with the time" * np.allclose(own, expected, rtol=0.02, atol=0)
