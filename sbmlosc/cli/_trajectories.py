"""The command on measured series."""

from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._storage import check_writable
from sbmlosc.cli import _options

_REPORTS, _FIGURES = ("", ".html", ".htm"), (".png", ".svg", ".pdf")


def _check_out(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        if path.suffix.lower() not in _REPORTS + _FIGURES and not path.is_dir():
            raise click.BadParameter(
                f"expected a folder, or a name that ends in .html, .png, .svg or .pdf; got {path.name!r}."
            )
        check_writable(path.parent if path.suffix else path)
    return path


@click.command()
@click.argument("file")
@click.option("--time-column", metavar="NAME", help="The column of times.")
@click.option("--time-step", type=float, help="The time between rows, if no column has times.")
@click.option("--run-column", metavar="NAME", help="The column that names each row's run or cell.")
@click.option(
    "--column", "columns", multiple=True, metavar="NAME", help="A measured column. May be repeated."
)
@click.option("--cells/--no-cells", default=None, help="Whether columns are cells, or species.")
@click.option("--sheet", metavar="NAME", help="The sheet of an .xlsx file.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark.")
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
    values, size, columns = map(options.pop, ("values", "size", "columns"))
    if model is not None:
        model = sbmlosc.load(model).with_values(values)
        model = model if size is None else model.with_size(size)
    elif values or size:
        raise click.UsageError("--set and --size change a model, so they need --model.")
    result = sbmlosc.analyse_trajectories(file, columns=columns or None, model=model, **options)
    is_figure = out is not None and out.suffix.lower() in _FIGURES
    if out and is_figure and result.distance and not model:
        _options.save_plot(result, out)
    elif out:
        click.echo(f"{'Figure' if is_figure else 'Report'}: {result.write(out)}", err=True)
    _options.show(result, as_json)
