"""The command that writes time courses."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc._checks import as_positive
from sbmlosc._storage import check_writable, write_together
from sbmlosc.cli import _options


@click.command()
@_options.takes_model
@click.option("--until", type=float, help="The last time.  [default: from the model's time scales]")
@click.option(
    "--points", default=201, type=click.IntRange(2, 10**8), help="How many times, from 0."
)
@click.option("--runs", default=1, type=click.IntRange(min=1), help="How many sample paths.")
@click.option("--ode", is_flag=True, help="Solve the deterministic limit instead.")
@click.option(
    "--id",
    "ids",
    multiple=True,
    help="An id or expression to write. May be repeated.  [default: the state]",
)
@click.option(
    "--counts",
    is_flag=True,
    help="Write species as individuals, not in the file's units.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The CSV file.  [default: standard output]",
)
@click.option(
    "--max-events", default=1e10, help="A run that needs more is reported as an explosion."
)
@_options.seed
@_options.method
@_options.workers
@_options.scheduler
def simulate(
    model: "sbmlosc.Model",
    until: float | None,
    points: int,
    ode: bool,
    ids: tuple[str, ...],
    counts: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Write sample paths of MODEL, or its ODE's solution, as CSV."""
    import numpy as np

    from sbmlosc.oscillation._dynamics import Dynamics
    from sbmlosc.report._tables import csv_columns

    if ode and (options["runs"] > 1 or options["method"] != "auto"):
        raise click.UsageError("--ode has one solution, so it takes neither --runs nor --method.")
    if out:
        check_writable(out.parent)
    end = Dynamics(model._system).natural_span if until is None else as_positive(until, "--until")
    # A wrong id fails here, before the work.
    sbmlosc.integrate(model, [0])._columns(ids, counts=counts)
    times = np.linspace(0, end, points)
    result = sbmlosc.integrate(model, times) if ode else sbmlosc.simulate(model, times, **options)
    text = csv_columns(result._columns(ids, counts=counts))
    if out:
        write_together(out.parent, {out.name: text})
    else:
        click.echo(text, nl=False)
    click.echo(result._heading(), err=True)
    _options.tell(result.notes)
