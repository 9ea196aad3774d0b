"""The command that analyses many models."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.cli import _options


@click.command()
@click.argument("sources", metavar="FOLDER_OR_IDS...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The survey's folder. Give it again to resume.",
)
@_options.theory_only
@_options.budget
@click.option(
    "--time-limit",
    type=float,
    help="Seconds after which a model is stopped.  [default: 120 + 2 × budget]",
)
@click.option("--memory-limit", default=4000.0, help="Megabytes at which a model is stopped.")
@_options.size
@_options.reading
@_options.seed
@_options.workers
@_options.scheduler
def survey(sources: tuple[str, ...], **options: Any) -> None:
    """Analyse many models, each in a process of its own, into a table and an index of reports."""
    _options.show(sbmlosc.survey(sources, **options))
