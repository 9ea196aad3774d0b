"""The commands that follow a model in time: simulate and extinction."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._checks import as_positive
from sbmlosc.base._storage import check_writable, csv_columns, write_together
from sbmlosc.cli import _options


@click.command()
@_options.takes_model
@click.option("--until", type=float, help="The last time.  [default: from the model's time scales]")
@click.option(
    "--points", default=201, type=click.IntRange(2, 10**8), help="How many times, from 0."
)
@click.option("--runs", default=1, type=click.IntRange(min=1), help="How many sample paths.")
@click.option("--ode", is_flag=True, help="Solve the deterministic limit instead.")
@_options.repeated("--id ids", "An id or expression to write.", "the state", callback=None)
@click.option(
    "--counts", is_flag=True, help="Write species as individuals, not in the file's units."
)
@click.option("--out", type=_options.FILE, help="The CSV file.  [default: standard output]")
@click.option(
    "--max-events", default=1e10, help="A run that needs more is reported as an explosion."
)
@_options.seed
@_options.method
@_options.workers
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

    from sbmlosc.api._loading import system_of
    from sbmlosc.noise_theory._dynamics import Dynamics
    from sbmlosc.odes._trajectory import long_table

    if ode and (options["runs"] > 1 or options["method"] != "auto"):
        raise click.UsageError("--ode has one solution, so it takes neither --runs nor --method.")
    if out:
        check_writable(out.parent)
    end = (
        Dynamics(system_of(model)).natural_span if until is None else as_positive(until, "--until")
    )
    # A wrong id fails here, before the work.
    long_table(sbmlosc.integrate(model, [0]), ids, counts=counts)
    times = np.linspace(0, end, points)
    result = sbmlosc.integrate(model, times) if ode else sbmlosc.simulate(model, times, **options)
    heading, columns = long_table(result, ids, counts=counts)
    text = csv_columns(columns)
    if out:
        write_together(out.parent, {out.name: text})
    else:
        click.echo(text, nl=False)
    click.echo(heading, err=True)
    _options.tell(result.notes)


@click.command()
@_options.takes_model
@_options.repeated(
    "--species", "The population, or one of several to sum.", required=True, metavar="ID"
)
@click.option("--level", type=float, default=0, help="The count to reach.")
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "sampled"]),
    default="auto",
    help="By default exact where the states fit, else sampled.",
)
@click.option(
    "--max-states", type=click.IntRange(min=1), default=500_000, help="The most states to list."
)
@click.option("--runs", type=click.IntRange(min=2), help="Paths to sample.  [default: 100 to 1000]")
@click.option("--until", type=float, help="The time at which sampled runs are censored.")
@_options.seed
@_options.workers
@_options.out_figure(
    "Draw survival, the quasi-stationary law and mean time against size: .png, .svg or .pdf."
)
@click.option("--vary", metavar="ID", help="In the figure, scale this value and not the size.")
@_options.as_json
def extinction(
    model: "sbmlosc.Model", out: Path | None, vary: str | None, as_json: bool, **options: Any
) -> None:
    """The mean time until a population dies out, or first reaches a level."""
    if vary is not None:
        if out is None:
            raise click.UsageError("--vary shapes the figure, so it needs --out.")
        model.with_values({vary: 1.0})  # A wrong id fails here, before the work.
    result = sbmlosc.extinction(model, **options)
    _options.show(result, as_json)
    if out is not None:
        from sbmlosc.lifetimes._figure import extinction_figure

        _options.save_figure(extinction_figure(result, vary), out)
