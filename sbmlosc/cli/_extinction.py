"""The command `extinction`."""

from pathlib import Path
from typing import Any

import click

from sbmlosc.cli import _options


@click.command()
@_options.takes_model
@click.option(
    "--species",
    multiple=True,
    required=True,
    metavar="ID",
    help="The population. Repeat it for the sum of several.",
)
@click.option("--level", type=float, default=0, help="The count to reach.")
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "sampled"]),
    default="auto",
    help="By default exact where the states fit, else sampled.",
)
@click.option("--max-states", type=click.IntRange(min=1), default=500_000, show_default=True)
@click.option("--runs", type=click.IntRange(min=2), help="Paths to sample.  [default: 100 to 1000]")
@click.option("--until", type=float, help="The time at which sampled runs are censored.")
@_options.seed
@_options.workers
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw survival, the quasi-stationary law and mean time against size (.png, .svg, .pdf).",
)
@click.option("--vary", metavar="ID", help="In the figure, scale this value and not the size.")
@_options.as_json
def extinction(
    model: Any,
    species: tuple[str, ...],
    out: Path | None,
    vary: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """The mean time until a population dies out, or first reaches a level."""
    from sbmlosc import _api_exact

    if vary is not None and out is None:
        raise click.UsageError("--vary shapes the figure, so it needs --out.")
    if out is not None:
        from sbmlosc.report import _exact_plots, _style

        # Find a bad name before the work, not after it.
        _style.check_format(out)
        if vary is not None:
            model.with_values({vary: 1.0})
    result = _api_exact.extinction(model, species, **options)
    _options.show(result, as_json)
    if out is not None:
        _style.save(_exact_plots.extinction_figure(result, vary), out)
