"""The commands that put a drive on a model: phase-response and entrainment."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.cli import _options

_marker = click.option(
    "--marker", metavar="ID", help="What to watch.  [default: the first species]"
)


@click.command()
@_options.takes_model
@click.argument("parameter")
@click.option("--strength", default=0.1, help="The pulse multiplies PARAMETER by 1 + this.")
@click.option("--duration", type=float, help="Of the pulse.  [default: 1/24 of the period]")
@_marker
@_options.out_folder("Write phase-response.csv, .json and .png here.")
@_options.as_json
def phase_response(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say how far a pulse on PARAMETER shifts the cycle of MODEL, at each phase."""
    _options.show_and_write(sbmlosc.phase_response(model, **options), out, as_json)


@click.command()
@_options.takes_model
@click.argument("parameter")
@click.option(
    "--period",
    "periods",
    type=float,
    multiple=True,
    help="Of the drive. May be repeated.  [default: half to twice the free period]",
)
@click.option(
    "--strength",
    "strengths",
    type=float,
    multiple=True,
    help="The drive multiplies PARAMETER by 1 + this × the wave. May be repeated.  "
    "[default: 0.1, 0.2, 0.4]",
)
@click.option("--shape", default="sine", help="sine or square.")
@click.option("--duty", default=0.5, help="The share of each period for which a square wave is on.")
@_marker
@_options.seed
@_options.out_folder("Write entrainment.csv, .json and .png here.")
@_options.as_json
@_options.budget
@_options.theory_only
@_options.workers
@_options.scheduler
def entrainment(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say whether MODEL locks to a periodic drive on PARAMETER, and whether noise breaks that."""
    options |= {name: options[name] or None for name in ("periods", "strengths")}
    _options.show_and_write(sbmlosc.entrainment(model, **options), out, as_json)
