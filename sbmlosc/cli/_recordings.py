"""The commands on a user's own recordings: trajectories and fit."""

import functools
from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._figures import FORMATS
from sbmlosc.base._storage import check_writable
from sbmlosc.cli import _options

_table = _options.stacked(
    click.option("--time-column", metavar="NAME", help="The column of times."),
    click.option("--time-step", type=float, help="The time between rows, if no column has times."),
    click.option("--run-column", metavar="NAME", help="The column that names a row's run or cell."),
    _options.repeated("--column columns", "A measured column.", metavar="NAME"),
    click.option("--cells/--no-cells", default=None, help="Whether columns are cells, or species."),
    click.option("--sheet", metavar="NAME", help="The sheet of an .xlsx file."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark."),
)


def _check_out(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        if path.suffix.lower() not in ("", ".html", ".htm", *FORMATS) and not path.is_dir():
            raise click.BadParameter(
                f"expected a folder, or a name that ends in .html, .png, .svg or .pdf; got {path.name!r}."
            )
        check_writable(path.parent if path.suffix else path)
    return path


@click.command()
@click.argument("file")
@_table
@click.option("--warm-up", type=float, help="Time to drop from the start of each run.")
@click.option("--period", type=(float, float), metavar="LOW HIGH", help="The periods to seek.")
@click.option("--significance", default=0.05, help="The level of the test and of false discovery.")
@_options.confidence
@_options.pair
@_options.about
@click.option("--model", metavar="MODEL", help="A model to compare, at the data's times.")
@click.option("--observed", metavar="ID", help="The model's variable that was measured.")
@_options.values
@_options.size
@click.option("--seed", default=0, type=click.IntRange(min=0), help="Fixes all random numbers.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    callback=_check_out,
    help="A report (a folder, or .html) or a figure (.png, .svg or .pdf).",
)
@_options.as_json
def trajectories(file: str, model: Any, out: Path | None, as_json: bool, **options: Any) -> None:
    """Say whether the series in FILE, a CSV or .xlsx table, oscillate."""
    shaping = _options.shaping(options)
    if model is not None:
        model = _options.loaded(model, **shaping)
    elif any(shaping.values()):
        raise click.UsageError("--set and --size change a model, so they need --model.")
    result = sbmlosc.analyse_trajectories(file, model=model, **options)
    is_figure = out is not None and out.suffix.lower() in FORMATS
    if out and is_figure and result.distance and not model:
        _options.save_plot(result, out)
    elif out:
        click.echo(f"{'Figure' if is_figure else 'Report'}: {result.write(out)}", err=True)
    _options.show(result, as_json)


def _bounds(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    bounds: dict[str, Any] = {}
    for name, equals, numbers in (text.partition("=") for text in texts):
        try:
            bounds[name.strip()] = [*map(float, numbers.split(":"))] if equals else None
        except ValueError:
            raise click.BadParameter(f"expected ID or ID=LOW:HIGH; got {name}={numbers}.") from None
    return bounds or None


def _by_column(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    parts = [text.partition("=") for text in texts]
    if all(equals for _, equals, _ in parts):
        return {title.strip(): text for title, _, text in parts} or None
    if len(texts) > 1:
        raise click.BadParameter(f"give several as {option.metavar}, each with its column.")
    return texts[0]


_for_columns = functools.partial(
    _options.repeated, metavar="[COLUMN=]EXPRESSION", callback=_by_column
)


@click.command()
@click.argument("source", metavar="MODEL")
@click.argument("data", metavar="[FILE]", required=False)
@_options.repeated(
    "--parameter parameters",
    "An id to fit, or 'size'.",
    "size",
    metavar="ID[=LOW:HIGH]",
    callback=_bounds,
)
@_for_columns("--observed", "What a column measures.")
@click.option("--start", metavar="initial|settled", help="How runs begin.  [default: the likelier]")
@click.option("--units", default="model", help="'arbitrary' also fits a gain and an offset.")
@_for_columns("--error", "The standard deviation of a reading.", "fitted")
@_table
@_options.stacked(_options.values, _options.size, _options.reading, _options.confidence)
@_options.stacked(_options.seed, _options.budget, _options.workers)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A folder for the report and the fitted model, or one .html, .png or .xml file.",
)
@_options.as_json
def fit(source: str, out: Path | None, as_json: bool, **options: Any) -> None:
    """Fit MODEL and its size to the recordings in FILE. Or give a PEtab problem's .yaml alone."""
    shaping = _options.shaping(options)
    if out:
        check_writable(out.parent)
    if (is_changed := any(shaping.values())) and options["data"] is None:
        raise click.UsageError("Options that change the model need a FILE, and no PEtab problem.")
    result = sbmlosc.fit(_options.loaded(source, **shaping) if is_changed else source, **options)
    _options.show(result, as_json)
    if out:
        click.echo(f"Written: {result.write(out)}", err=True)
