"""The files that an analysis or a scan writes."""

import base64
import contextlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sbmlosc._errors import Error
from sbmlosc._result import Result
from sbmlosc._storage import replace_report, write_together
from sbmlosc.oscillation import _comparison
from sbmlosc.oscillation._analysis import Analysis
from sbmlosc.oscillation._scan import Scan
from sbmlosc.report._description import formula, sections
from sbmlosc.report._figures import panels
from sbmlosc.report._html import render
from sbmlosc.report._scan_plots import scan_figure
from sbmlosc.report._style import as_bytes, styled
from sbmlosc.report._tables import csv_columns, csv_text
from sbmlosc.theory._symbolic import ode

_MOST_ROWS, _MOST_EQUATIONS = 150, 30


def write(result: Result, folder: Path) -> Path:
    with styled():
        if isinstance(result, Scan):
            write_together(folder, _scan_files(result))
            return folder / "scan.png"
        assert isinstance(result, Analysis)
        files = _analysis_files(result)
    replace_report(folder, files)
    return folder / "report.html"


def _json(content: Mapping[str, object]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _scan_files(scan: Scan) -> dict[str, bytes | str]:
    return {
        "scan.csv": csv_text(
            scan.columns, ([row.get(name) for name in scan.columns] for row in scan.rows)
        ),
        "scan.json": _json(scan.to_dict()),
        "scan.png": as_bytes(scan_figure(scan)),
    }


def _analysis_files(analysis: Analysis) -> dict[str, bytes | str]:
    """The report comes last, so that it is in place only once all else is."""
    files: dict[str, bytes | str] = {}
    figures = []
    for panel in panels(analysis):
        files[f"{panel.name}.png"] = picture = as_bytes(panel.figure)
        figures.append((panel.title, panel.caption, base64.b64encode(picture).decode()))
    files |= _tables(analysis)
    result, system = analysis.to_dict(), analysis._dynamics.original
    files["result.json"] = _json({**result, "files": [*files, "report.html"]})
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
        estimates=_comparison.table(analysis),
        runs=analysis.sampled and _comparison.runs_described(analysis.sampled),
        fixed_point=analysis.fixed_point and analysis.fixed_point._headline(),
        figures=figures,
        equations=equations,
        sections=list(sections(system, _MOST_ROWS)),
    )
    return files


def _tables(analysis: Analysis) -> dict[str, str]:
    columns = [name + suffix for name in _comparison.QUANTITIES for suffix in ("", "_error")]
    rows = [(name, *map(entry.get, columns)) for name, entry in analysis.estimates.items() if entry]
    tables = {"estimates.csv": csv_text(["estimate", *columns], rows)}
    if point := analysis.fixed_point:
        values = [(name, value, point.counts.get(name)) for name, value in point.values.items()]
        tables["fixed-point.csv"] = csv_text(["id", "value", "count"], values)
    if polar := analysis.polar_ode:
        counts = [(f"{name} count", polar.counts(name)) for name in polar.pair]
        tables["polar-ode.csv"] = csv_columns(
            [("time", polar.times), ("radius", polar.radius), ("angle", polar.angle), *counts]
        )
    sampled = analysis.sampled
    if sampled is not None and sampled.runs > sampled.extinct:
        means: list[tuple[str, np.ndarray]] = [
            ("time", sampled.times),
            ("radius", sampled.mean_radius),
            ("angle", sampled.mean_angle),
        ]
        means += [(f"{name} polar", values) for name, values in sampled.mean_polar.items()]
        means += [(f"{name} Cartesian", values) for name, values in sampled.mean_cartesian.items()]
        tables["mean-trajectories.csv"] = csv_columns(means)
        powers = [(f"{name} power", sampled.spectrum(name)) for name in sampled.mean_cartesian]
        tables["spectrum.csv"] = csv_columns([("frequency", sampled.frequencies), *powers])
    return tables
