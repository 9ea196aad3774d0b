"""The command that fits a model to recordings."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._storage import check_writable
from sbmlosc.cli import _options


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


@click.command()
@click.argument("source", metavar="MODEL")
@click.argument("data", metavar="[FILE]", required=False)
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    metavar="ID[=LOW:HIGH]",
    callback=_bounds,
    help="An id to fit, or 'size'. May be repeated.  [default: size]",
)
@click.option(
    "--observed",
    multiple=True,
    metavar="[COLUMN=]EXPRESSION",
    callback=_by_column,
    help="What a column measures. May be repeated.",
)
@click.option("--start", metavar="initial|settled", help="How runs begin.  [default: the likelier]")
@click.option("--units", default="model", help="'arbitrary' also fits a gain and an offset.")
@click.option(
    "--error",
    multiple=True,
    metavar="[COLUMN=]EXPRESSION",
    callback=_by_column,
    help="The standard deviation of a reading.  [default: fitted]",
)
@click.option("--time-column", metavar="NAME", help="The column of times.")
@click.option("--time-step", type=float, help="The time between rows, if no column has times.")
@click.option("--run-column", metavar="NAME", help="The column that says which run a row is of.")
@click.option("--column", "columns", multiple=True, metavar="NAME", help="A column to read.")
@click.option("--cells/--no-cells", default=None, help="Whether each column is a cell.")
@click.option("--sheet", metavar="NAME", help="The sheet of an .xlsx file.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@_options.stacked(_options.values, _options.size, _options.reading, _options.confidence)
@_options.stacked(_options.seed, _options.budget, _options.workers, _options.scheduler)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A folder for the report and the fitted model, or one .html, .png or .xml file.",
)
@_options.as_json
def fit(source: str, out: Path | None, as_json: bool, **options: Any) -> None:
    """Fit MODEL and its size to the recordings in FILE. Or give a PEtab problem's .yaml alone."""
    values, size = options.pop("values"), options.pop("size")
    flags = {k: options.pop(k) for k in ("infer_reactions", "falling_factorials", "all_reversible")}
    if out:
        check_writable(out.parent)
    model: Any = source
    if values or size or any(flags.values()):
        if options["data"] is None:
            raise click.UsageError(
                "Options that change the model need a FILE, and no PEtab problem."
            )
        model = sbmlosc.load(source, **flags).with_values(values)
        model = model if size is None else model.with_size(size)
    result = sbmlosc.fit(model, columns=options.pop("columns") or None, **options)
    _options.show(result, as_json)
    if out:
        click.echo(f"Written: {result.write(out)}", err=True)
