"""Arguments and output that several commands share. Nothing heavy is imported here."""

import functools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

import sbmlosc
from sbmlosc.base._checks import require
from sbmlosc.base._figures import check_format, new_figure, save, styled
from sbmlosc.base._result import told
from sbmlosc.base._storage import check_writable

FOLDER = click.Path(file_okay=False, path_type=Path)
FILE = click.Path(dir_okay=False, path_type=Path)
_SHAPING = "values", "size", "infer_reactions", "falling_factorials", "all_reversible"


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


def repeated(names: str, purpose: str, default: str = "", **settings: Any) -> Callable[[Any], Any]:
    """An option that may be given several times. Without a callback it is None if it is not given."""
    text = f"{purpose} May be repeated." + f"  [default: {default}]" * bool(default)
    settings.setdefault("callback", lambda _, __, given: given or None)
    return click.option(*names.split(), multiple=True, help=text, **settings)


_assigning = functools.partial(repeated, metavar="ID=NUMBER", callback=_assignments)
values = _assigning("--set values", "Change a parameter or an initial value.")
confidence = click.option("--confidence", default=0.95, help="Of the intervals.")
size = click.option("--size", help="Individuals per unit of amount, or a volume such as '1 fL'.")
reading = stacked(
    click.option(
        "--infer-reactions", is_flag=True, help="Read the terms of rate rules as reactions."
    ),
    click.option(
        "--falling-factorials", is_flag=True, help="Read X^2 in a mass-action law as X(X-1)."
    ),
    click.option("--all-reversible", is_flag=True, help="Read every reaction as reversible."),
)
seed = click.option("--seed", type=click.IntRange(min=0), help="Fixes the random runs.")
pair = click.option("--pair", nargs=2, metavar="ID ID", help="The two species to look at.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def shaping(options: dict[str, Any]) -> dict[str, Any]:
    """Take out the options that shape a model, for `loaded`."""
    return {name: options.pop(name) for name in _SHAPING if name in options}


def loaded(source: str, values: dict[str, float], size: str | None, **flags: bool) -> Any:
    model = sbmlosc.load(source, **flags).with_values(values)
    return model if size is None else model.with_size(size)


def takes_model(command: Callable[..., None]) -> Any:
    """Add MODEL and the options that shape it, and call the command with the loaded model."""

    @stacked(click.argument("source", metavar="MODEL"), values, size, reading)
    @functools.wraps(command)
    def loading(source: str, **options: Any) -> None:
        model = loaded(source, **shaping(options))
        command(model, **options)

    return loading


def tell(notes: Iterable[object]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def show(result: Any, as_json: bool = False) -> None:
    """The result on standard output, and its notes on standard error."""
    click.echo(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else repr(result))
    for note in told(result):
        click.echo(note, err=True)


def show_and_write(result: Any, out: Path | None, as_json: bool) -> None:
    """The answer comes first, since the figure takes a while."""
    show(result, as_json)
    if out:
        click.echo(f"Figure: {result.write(out)}", err=True)


def _point(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    return "mean" if texts == ("mean",) else _assignments(context, option, texts) or None


def _cluster(context: click.Context, _: click.Parameter, address: str | None) -> Any:
    if address is None:
        return None
    distributed = require("distributed", "sbmlosc[dask]")
    try:
        scheme, place = distributed.comm.parse_address(address)
        distributed.comm.registry.get_backend(scheme).get_address_host_port(place)
    except (ValueError, NotImplementedError):
        raise click.BadParameter(f"expected tcp://HOST:PORT; got {address!r}.") from None
    try:
        client = context.with_resource(
            distributed.Client(address, timeout=10, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise sbmlosc.Error(f"No Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        click.echo(
            f"The scheduler has no workers yet. Start one with: dask worker {address}", err=True
        )
    return client.get_executor(pure=False)


about = _assigning(
    "--about", "A coordinate of the reference, in the file's units; or 'mean'.", callback=_point
)
budget = stacked(
    click.option(
        "--budget", default=60.0, help="Counted work for a model, in seconds of one core."
    ),
    click.option("--timeout", type=float, help="Stop with an error after so many seconds."),
)
theory_only = click.option("--theory-only", is_flag=True, help="Do not sample.")
method = click.option(
    "--method", default="auto", help="auto, or a simulation method such as direct or multiscale."
)
workers = stacked(
    click.option(
        "--workers", type=click.IntRange(min=1), help="Local cores to use.  [default: all]"
    ),
    click.option(
        "--scheduler",
        "executor",
        metavar="ADDRESS",
        callback=_cluster,
        help="Run on this Dask cluster.",
    ),
)


def _checked_out(_: click.Context, option: Any, path: Path | None) -> Path | None:
    if path is not None and option.type.file_okay:
        check_format(path)
    if path is not None:
        check_writable(path.parent if option.type.file_okay else path)
    return path


def out_or_json(purpose: str) -> Callable[[Any], Any]:
    return stacked(click.option("--out", type=FOLDER, callback=_checked_out, help=purpose), as_json)


def out_figure(purpose: str, default: str | None = None) -> Callable[[Any], Any]:
    return click.option("--out", type=FILE, default=default, callback=_checked_out, help=purpose)


def save_plot(result: Any, path: Path, **options: Any) -> None:
    with styled():
        figure = new_figure()
        result.plot(figure.subplots(), **options)
    save_figure(figure, path)


def save_figure(figure: Any, path: Path) -> None:
    save(figure, path)
    click.echo(f"Figure: {path}", err=True)
