"""The commands that judge a model, or many, and that ask what the answer depends on."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.cli import _options

_marker = click.option(
    "--marker", metavar="ID", help="What to watch.  [default: the first species]"
)


@click.command()
@click.argument("sources", metavar="FOLDER_OR_IDS...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=_options.FOLDER,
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
def survey(sources: tuple[str, ...], **options: Any) -> None:
    """Analyse many models, in separate processes, into a table and an index of reports."""
    _options.show(sbmlosc.survey(sources, **options))


@click.command()
@_options.takes_model
@click.option("--quality-factor", type=float, help="Find only the smallest size with this Q.")
@_options.seed
@_options.out_or_json("Write sizes.csv, sizes.json and sizes.png here.")
@_options.budget
@_options.theory_only
@_options.workers
def sizes(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Follow the rhythm of MODEL from a few individuals up to the ODE's limit."""
    if (target := options.pop("quality_factor")) is None:
        _options.show_and_write(sbmlosc.sizes(model, **options), out, as_json)
    elif options.pop("theory_only") or out:
        raise click.UsageError("--quality-factor goes with neither --out nor --theory-only.")
    else:
        _options.show(sbmlosc.smallest_size(model, quality_factor=target, **options), as_json)


@click.command()
@_options.takes_model
@_options.repeated(
    "--id ids", "A parameter, compartment or species to vary.", "every parameter", metavar="ID"
)
@_options.pair
@_options.out_or_json("Write sensitivity.csv, sensitivity.json and sensitivity.png here.")
def sensitivity(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say which parameters set the period and Q of MODEL, and which reactions make its noise."""
    _options.show_and_write(sbmlosc.sensitivity(model, **options), out, as_json)


@click.command()
@_options.takes_model
@_options.pair
@_options.about
@_options.seed
@_options.out_or_json("Write report.html, result.json, the figures and the tables here.")
@_options.budget
@_options.theory_only
@_options.confidence
@click.option("--max-error", default=0.03, help="Relative half-width at which sampling stops.")
@_options.method
@_options.workers
def analyse(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say whether MODEL oscillates, how strongly, and how fast."""
    analysis = sbmlosc.analyse(model, **options)
    _options.show(analysis, as_json)
    if out:
        click.echo(f"Report: {analysis.write(out)}", err=True)
    elif not as_json:
        click.echo("Add --out DIR for the figures and a report.", err=True)


# Unknown options are let through, so that START may be negative.
@click.command(context_settings={"ignore_unknown_options": True})
@_options.takes_model
@click.argument("parameter")
@click.argument("start", type=float)
@click.argument("stop", type=float)
@click.option("--points", default=21, type=click.IntRange(2, 100_000), help="How many values.")
@click.option("--log", is_flag=True, help="Space the values evenly in their logarithm.")
@click.option(
    "--against",
    type=(str, float, float),
    metavar="ID START STOP",
    help='Make a map, with as many values of this second id or of "size".',
)
@click.option("--against-log", is_flag=True, help="Space those evenly in their logarithm.")
@click.option("--sample", is_flag=True, help="Also sample at each value, within the budget.")
@_options.pair
@_options.seed
@_options.out_or_json("Write scan.csv, scan.json and scan.png here.")
@_options.budget
@_options.workers
def scan(
    model: "sbmlosc.Model",
    start: float,
    stop: float,
    points: int,
    log: bool,
    against: tuple[str, float, float] | None,
    against_log: bool,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Follow MODEL as PARAMETER, an id or "size", goes from START to STOP."""
    import numpy as np

    def spaced(first: float, last: float, flag: str, logarithmic: bool) -> np.ndarray:
        if logarithmic and not first * last > 0:
            raise click.UsageError(
                f"With {flag}, START and STOP must have the same sign and not be 0."
            )
        return (np.geomspace if logarithmic else np.linspace)(first, last, points)

    if against is not None:
        options["against"] = against[0], spaced(*against[1:], "--against-log", against_log)
    elif against_log:
        raise click.UsageError("--against-log needs --against.")
    result = sbmlosc.scan(model, values=spaced(start, stop, "--log", log), **options)
    _options.show_and_write(result, out, as_json)


@click.command()
@_options.takes_model
@click.argument("parameter")
@click.option("--strength", default=0.1, help="The pulse multiplies PARAMETER by 1 + this.")
@click.option("--duration", type=float, help="Of the pulse.  [default: 1/24 of the period]")
@_marker
@_options.out_or_json("Write phase-response.csv, .json and .png here.")
def phase_response(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say how far a pulse on PARAMETER shifts the cycle of MODEL, at each phase."""
    _options.show_and_write(sbmlosc.phase_response(model, **options), out, as_json)


@click.command()
@_options.takes_model
@click.argument("parameter")
@_options.repeated("--period periods", "Of the drive.", "half to twice the free period", type=float)
@_options.repeated(
    "--strength strengths",
    "The drive multiplies PARAMETER by 1 + this × the wave.",
    "0.1, 0.2, 0.4",
    type=float,
)
@click.option("--shape", default="sine", help="sine or square.")
@click.option("--duty", default=0.5, help="The share of each period for which a square wave is on.")
@_marker
@_options.seed
@_options.out_or_json("Write entrainment.csv, .json and .png here.")
@_options.budget
@_options.theory_only
@_options.workers
def entrainment(model: "sbmlosc.Model", out: Path | None, as_json: bool, **options: Any) -> None:
    """Say whether MODEL locks to a periodic drive on PARAMETER, and whether noise breaks that."""
    _options.show_and_write(sbmlosc.entrainment(model, **options), out, as_json)
