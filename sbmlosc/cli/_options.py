"""Arguments and output that several commands share. Nothing heavy is imported here."""

import functools
import json
from collections.abc import Callable, Iterable
from typing import Any

import click

import sbmlosc


def _assignments(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    values = {}
    for text in texts:
        name, _equals, number = text.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise click.BadParameter(f"expected ID=NUMBER, as in n=1.5; got {text!r}.") from None
    return values


def stacked(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(
        lambda inner, option: option(inner), reversed(options), command
    )


size = click.option("--size", help="Individuals per unit of amount, or a volume such as '1 fL'.")
reading = stacked(
    click.option(
        "--infer-reactions", is_flag=True, help="Read the terms of rate rules as reactions."
    ),
    click.option(
        "--falling-factorials", is_flag=True, help="Read X^2 in a mass-action law as X(X-1)."
    ),
    click.option(
        "--all-reversible", is_flag=True, help="Let any rate that turns negative run backwards."
    ),
)
seed = click.option("--seed", type=click.IntRange(min=0), help="Fixes the random runs.")
pair = click.option("--pair", nargs=2, metavar="ID ID", help="The two species to look at.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
workers = click.option(
    "--workers", type=click.IntRange(min=1), help="Local cores to use.  [default: all]"
)


def takes_model(command: Callable[..., None]) -> Any:
    """Add MODEL and the options that shape it, and call the command with the loaded model."""

    @stacked(
        click.argument("source", metavar="MODEL"),
        click.option(
            "--set",
            "values",
            multiple=True,
            metavar="ID=NUMBER",
            callback=_assignments,
            help="Change a parameter or an initial value. May be repeated.",
        ),
        size,
        reading,
    )
    @functools.wraps(command)
    def loading(source: str, values: dict[str, float], size: str | None, **options: Any) -> None:
        flags = {
            name: options.pop(name)
            for name in ("infer_reactions", "falling_factorials", "all_reversible")
        }
        model = sbmlosc.load(source, **flags).with_values(values)
        command(model if size is None else model.with_size(size), **options)

    return loading


def tell(notes: Iterable[object]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def show(result: Any, as_json: bool = False) -> None:
    """The result on standard output, and its notes on standard error."""
    click.echo(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else repr(result))
    tell(result.notes)
