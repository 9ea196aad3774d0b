"""The files that an analysis writes."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import sympy
from sympy import Symbol

from sbmlosc.across_sizes._wording import size_table, span_of
from sbmlosc.analyses import _comparison
from sbmlosc.analyses._panels import drawings
from sbmlosc.base._errors import Error
from sbmlosc.base._figures import as_bytes, new_figure
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import Record, figures, plain
from sbmlosc.base._storage import csv_columns, csv_text
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network
from sbmlosc.report._description import sections
from sbmlosc.report._html import render, write_report
from sbmlosc.report._mathml import Typesetter
from sbmlosc.sensitivities._control import Control, control, parameters_of
from sbmlosc.symbolic._generator import slopes_of
from sbmlosc.verdict._estimates import QUANTITIES
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._judge import Judgement

_MOST_ROWS, _MOST_EQUATIONS, _MOST_MEMBERS = 150, 30, 12
_UNITS = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_WHAT = {
    "limit-cycle": "This model oscillates by itself",
    "noise-induced": "This model oscillates, but only because of noise",
    "forced": "This model follows an outside drive",
    "neutral": "This model cycles with a swing that noise keeps changing",
    "chaotic": "This model swings chaotically and never repeats",
    "none": "This model has no lasting rhythm",
    "undecided": "It could not be decided whether this model oscillates",
}


@contextlib.contextmanager
def _optional(part: str, notes: list[Note]) -> Iterator[None]:
    """What does not apply is left out. So is what fails, with a note, so that the answer is not lost."""
    try:
        yield
    except Error:
        pass
    except Exception as fault:
        message = f"The report lacks {part}, because of a fault in sbmlosc: {fault!r}."
        notes.append(Note("report-incomplete", message))


def write(found: Judgement, result: Record, folder: Path) -> Path:
    """`result` is the analysis as its JSON has it, but with the notes and sizes as objects."""
    files: dict[str, bytes | str] = {}
    system, main, left_out = found.system, found.main, list[Note]()
    typeset = Typesetter(system.network)
    sensitivities, pictures, to_draw, equations = Control({}, {}, {}), [], [], []
    with _optional("the sensitivities", left_out):
        sensitivities = _control(found)
    with _optional("the figures", left_out):
        to_draw = list(drawings(main, result.sizes, sensitivities))
    for name, title, caption, draw in to_draw:
        with _optional(f"the figure “{title}”", left_out):
            draw((figure := new_figure()).subplots())
            files[f"{name}.png"] = picture = as_bytes(figure)
            pictures.append((title, caption, picture))
    with _optional("the tables", left_out):
        files |= _tables(found, sensitivities)
    with _optional("the equations", left_out):
        equations = _equations(system.network, typeset)
    notes = merged(result.notes, left_out)
    result = Record(result, notes=notes, note_codes=[note.code for note in notes])
    names, noisy = system.network.names, main.has_process
    shown = [note for note in notes if noisy or note.code != "size-assumed"]
    page = render(
        "report.html",
        result=plain(result),
        answer=f"{_finding(found)}. {_basis(main, result)}, {_sizes(found, result.sizes)}.",
        publication=system.network.publication,
        reference=main.plane and main.plane.described,
        in_counts=main.plane and not any(main.plane.units),
        notes=[names.in_text(str(note)) for note in shown],
        noisy=noisy,
        estimates=_comparison.table(found.estimates),
        runs=main.runs and _comparison.runs_described(main.runs),
        fixed_point=found.whole and found.whole.point and found.whole.point.headline,
        rhythms=[(each, *figures(each), *_members(each, system)) for each in found.rhythms],
        sizes=noisy and result.sizes and size_table(result.sizes.rows),
        figures=pictures,
        equations=equations,
        sections=list(sections(system, _MOST_ROWS, typeset)),
    )
    return write_report(folder, files, result, page)


def _members(rhythm: Record, system: System) -> tuple[list[Record], int]:
    """The species with the largest swing beside their mean, and how many more there are."""
    rows = [
        Record(
            each,
            name=system.network.names.full(key),
            share=each.amplitude / abs(each.mean) if each.mean and each.amplitude else None,
        )
        for key, each in rhythm.species.items()
    ]
    return rows[:_MOST_MEMBERS], len(rows[_MOST_MEMBERS:])


def _equations(network: Network, typeset: Typesetter) -> list[tuple[str, str]]:
    """With the rate laws written out and other rules left as names, as a paper has them."""
    if len(network.moving) > _MOST_EQUATIONS or len(network.reactions) > _MOST_ROWS:
        return []
    laws = {Symbol(each.id): each.rate for each in network.reactions}

    def spread(slope: sympy.Expr) -> sympy.Expr:
        # So that a compartment cancels in each term.
        terms = sympy.Add.make_args(sympy.expand_mul(slope, deep=False))
        return sympy.Add(*(term.xreplace(laws) for term in terms))

    return [
        (typeset.derivative(each.id), typeset(spread(slope)))
        for each, slope in zip(network.moving, slopes_of(network), strict=True)
    ]


def _control(found: Judgement) -> Control:
    """What the adjoint gives, if that is all. Finite differences could take longer than the analysis."""
    main, ids = found.main, parameters_of(found.system)
    if main.rhythms and next(iter(main.rhythms[0].lines)).basis == "theory":
        known = control(found.system, main.dynamics, main.rhythms[0].first, ids, main.has_process)
        period, quality = (
            each if len(each) == len(ids) and np.isfinite([*each.values()]).all() else {}
            for each in known[:2]
        )
        return Control(period, quality if known.noise_share else {}, known.noise_share)
    return Control({}, {}, {})


def _tables(found: Judgement, sensitivities: Control) -> dict[str, str]:
    columns = [name + suffix for name in QUANTITIES for suffix in ("", "_error")]
    rows = [(name, *map(entry.get, columns)) for name, entry in found.estimates.items() if entry]
    tables = {"estimates.csv": csv_text(["estimate", *columns], rows)}
    if point := found.fixed_point:
        values = [(name, value, point.counts.get(name)) for name, value in point.values.items()]
        tables["fixed-point.csv"] = csv_text(["id", "value", "count"], values)
    if any(sensitivities):
        header, *slopes = sensitivities.table()
        tables["sensitivity.csv"] = csv_text(header, slopes)
    for finding in found.main.findings.values():
        tables |= {name: csv_columns(columns) for name, columns in finding.tables().items()}
    return tables


def _finding(found: Judgement) -> str:
    text, headline, main = _WHAT[found.verdict], found.headline, found.main
    if headline is None or not headline.period:
        return text
    period, quality = figures(headline)
    unit = found.system.network.units.time
    unit = _UNITS.get(unit, f"{unit}s") if unit else "units of time"
    text += f", with a {'typical ' * (found.verdict == 'chaotic')}period of {period} {unit}"
    if main.dies:
        return f"{text}, but at this size most runs die out"
    if main.rhythm and main.rhythm.missed:
        return f"{text}, but at this size noise hides the rhythm"
    if not headline.quality_factor:
        return text
    if (headline.quality_factor_error or 0.0) > 0.7 * headline.quality_factor:
        return f"{text}; how regularly is not well known (quality factor {quality})"
    if headline.basis == "runs" and not headline.quality_factor_error:
        quality += ", from theory"
    cycles = headline.quality_factor / math.pi
    rounded = float(f"{cycles:.2g}")
    lasting = f"for about {rounded:,g} cycles" if cycles >= 1.5 else "for only about a cycle"
    return f"{text}, and it keeps time {lasting} (quality factor {quality})"


def _basis(main: Evidence, result: Record) -> str:
    runs = main.runs
    if result.basis == "master equation":
        return "That rests on the master equation, which is exact"
    if runs is None:
        return "That rests on theory alone, with no random runs to check it"
    made = f"{runs.tally.runs:,} {'approximate' if runs.approximate else 'exact'} random runs"
    if result.basis != "runs":
        return f"The figures rest on theory, since {made} could not measure them"
    interval = f" (± is a {100 * runs.confidence:g} % interval)" * bool(result.period_error)
    return f"That rests on {made}{interval}"


def _sizes(found: Judgement, sizes: Record | None) -> str:
    size = found.system.size
    assert size is not None
    if not found.main.has_process:
        return "and leaves out noise, for which the file defines no reactions"
    own = f"size of {size.value:,.6g} individual{'s' * (size.value != 1)} per unit of amount"
    least, greatest = sizes.holds if sizes else (size.value, size.value)
    if least is not None and least == greatest:
        origin = "an assumed" if size.assumed else "your" if size.given else "the file's"
        return f"at {origin} {own}; it may not hold at other sizes"
    return f"at an assumed {own}; the verdict holds {span_of(least, greatest)}"
