"""The files that an analysis writes."""

import base64
import contextlib
from pathlib import Path

import numpy as np

from sbmlosc.base._csv import csv_columns, csv_text
from sbmlosc.base._errors import Error
from sbmlosc.base._figures import as_bytes, styled
from sbmlosc.base._storage import json_text, replace_report
from sbmlosc.noise_theory.adjoint._control import Control, control, parameters_of
from sbmlosc.report._description import formula, sections
from sbmlosc.report._html import render
from sbmlosc.report._panels import panels
from sbmlosc.symbolic._generator import ode
from sbmlosc.verdict import _comparison
from sbmlosc.verdict._assessment import Assessment
from sbmlosc.verdict.estimates import QUANTITIES

_MOST_ROWS, _MOST_EQUATIONS = 150, 30


def write(analysis: Assessment, folder: Path) -> Path:
    with styled():
        files = _files(analysis)
    replace_report(folder, files)
    return folder / "report.html"


def _files(analysis: Assessment) -> dict[str, bytes | str]:
    """The report comes last, so that it is in place only once all else is."""
    files: dict[str, bytes | str] = {}
    figures, found = [], _control(analysis)
    for panel in panels(analysis, found):
        files[f"{panel.name}.png"] = picture = as_bytes(panel.figure)
        figures.append((panel.title, panel.caption, base64.b64encode(picture).decode()))
    files |= _tables(analysis)
    if any(found):
        header, *rows = found.table()
        files["sensitivity.csv"] = csv_text(header, rows)
    result, system = analysis.to_dict(), analysis.system
    files["result.json"] = json_text({**result, "files": [*files, "report.html"]})
    equations = []
    if (
        len(system.network.moving) <= _MOST_EQUATIONS
        and len(system.network.reactions) <= _MOST_ROWS
    ):
        with contextlib.suppress(Error):
            equations = [(f"d{name}/dt", formula(rate)) for name, rate in ode(system, True).items()]
    files["report.html"] = render(
        "report.html",
        result=result,
        estimates=_comparison.table(analysis.estimates),
        runs=analysis.runs and _comparison.runs_described(analysis.runs),
        fixed_point=analysis.whole.point and analysis.whole.point.headline,
        rhythms=_comparison.rhythm_table(analysis.rhythms),
        sizes=analysis.sizes and _comparison.size_table(analysis.sizes.rows),
        figures=figures,
        equations=equations,
        sections=list(sections(system, _MOST_ROWS)),
    )
    return files


def _control(analysis: Assessment) -> Control:
    """What the adjoint gives, if that is all. Finite differences could take longer than the analysis."""
    grounds, ids = analysis.grounds, parameters_of(analysis.system)
    if (
        analysis.headline
        and (rhythm := grounds.rhythm)
        and next(iter(rhythm.lines)).basis == "theory"
    ):
        with contextlib.suppress(Error):
            found = control(
                analysis.system, grounds.dynamics, rhythm.first, ids, grounds.has_process
            )
            period, quality = (
                each if len(each) == len(ids) and np.isfinite([*each.values()]).all() else {}
                for each in found[:2]
            )
            return Control(period, quality if found.noise_share else {}, found.noise_share)
    return Control({}, {}, {})


def _tables(analysis: Assessment) -> dict[str, str]:
    columns = [name + suffix for name in QUANTITIES for suffix in ("", "_error")]
    rows = [(name, *map(entry.get, columns)) for name, entry in analysis.estimates.items() if entry]
    tables = {"estimates.csv": csv_text(["estimate", *columns], rows)}
    if point := analysis.fixed_point:
        values = [(name, value, point.counts.get(name)) for name, value in point.values.items()]
        tables["fixed-point.csv"] = csv_text(["id", "value", "count"], values)
    for finding in analysis.findings.values():
        tables |= {name: csv_columns(columns) for name, columns in finding.tables().items()}
    return tables
