"""The commands that show or get a model: info, drift, fetch and examples."""

import math
from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._result import text_table
from sbmlosc.cli import _options

_MOST_ROWS = 60


@click.command()
@_options.takes_model
@click.option(
    "--equations", is_flag=True, help="Print the master equation and what follows from it."
)
@click.option("--latex", is_flag=True, help="Print those equations as LaTeX.")
@click.option(
    "--all", "everything", is_flag=True, help=f"List more than {_MOST_ROWS} rows of each kind."
)
def info(model: "sbmlosc.Model", equations: bool, latex: bool, everything: bool) -> None:
    """List MODEL's species, reactions, rules, events, parameters and fixed points."""
    if equations or latex:
        forms = sbmlosc.equations(model)
        click.echo(forms.latex() if latex else repr(forms))
        _options.tell(forms.notes)
        return
    from sbmlosc.api._loading import system_of
    from sbmlosc.attractors._size_rule import sized
    from sbmlosc.report._description import sections

    system = sized(system_of(model))
    click.echo(f"{model.name}\nSize: {system.size}")
    for title, rows, left_out in sections(system, 10**9 if everything else _MOST_ROWS):
        click.echo(f"\n{title}\n{text_table(rows)}")
        if left_out:
            click.echo(f"and {left_out} more; --all lists them")
    notes: list[object] = list(model.notes)
    try:
        points = sbmlosc.fixed_points(model)
        click.echo("\n" + ("\n\n".join(map(repr, points)) or "No fixed point was found."))
        notes += [note for point in points for note in point.notes]
    except sbmlosc.Error as error:
        notes.append(f"No fixed points: {error}")
    _options.tell(dict.fromkeys(notes))


@click.command()
@_options.takes_model
@_options.pair
@_options.about
@click.option(
    "--window",
    nargs=4,
    type=float,
    metavar="LEFT RIGHT BOTTOM TOP",
    help="The axes' limits, in counts.",
)
@_options.out_figure("The figure: .png, .svg or .pdf.", default="drift.png")
def drift(
    model: "sbmlosc.Model", pair: Any, about: Any, window: tuple[float, ...] | None, out: Path
) -> None:
    """Draw the isolines of the squared distance's drift, with the ODE and the polar ODE on top."""
    frame = window and (window[:2], window[2:])
    if frame and not all(-math.inf < low < high < math.inf for low, high in frame):
        raise click.UsageError("--window needs LEFT below RIGHT and BOTTOM below TOP.")
    result = sbmlosc.drift(model, about=about)
    _options.save_plot(result, out, pair=pair, window=frame)
    _options.show(result)


@click.command()
@click.argument("ids", nargs=-1, required=True)
@click.option(
    "--base-url", help="Where BioModels is.  [default: $SBMLOSC_BIOMODELS_URL, or its own site]"
)
@click.option(
    "--timeout", default=30.0, type=click.FloatRange(0, min_open=True), help="In seconds."
)
def fetch(ids: tuple[str, ...], base_url: str | None, timeout: float) -> None:
    """Download BioModels entries into the cache, and print their paths."""
    for model_id in ids:
        click.echo(sbmlosc.fetch(model_id, base_url=base_url, timeout=timeout))


@click.command()
def examples() -> None:
    """List the models that come with sbmlosc. Each name works as MODEL."""
    click.echo(text_table(sbmlosc.examples().items()))
