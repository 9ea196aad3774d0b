"""The command: its subcommands, and how errors become messages and exit statuses."""

import os
import sys
from collections.abc import Sequence

import click

import sbmlosc
from sbmlosc.cli import _analyse, _control, _extinction, _inspect, _simulate, _survey, _trajectories


class _Commands(click.Group):
    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        return super().get_command(context, "analyse" if name == "analyze" else name)

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, context: click.Context) -> None:
        try:
            super().invoke(context)
        except sbmlosc.Error as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(2 if isinstance(error, sbmlosc.UsageError) else 1)
        except MemoryError:
            raise click.ClickException("There is not enough memory for this.") from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            sys.stdout.flush()
            # A normal exit would wait for any thread that is still compiling.
            os._exit(130)


@click.group(
    cls=_Commands,
    commands=[
        _analyse.analyse,
        _inspect.info,
        _simulate.simulate,
        _inspect.drift,
        _analyse.scan,
        _control.sizes,
        _control.sensitivity,
        _extinction.extinction,
        _trajectories.trajectories,
        _survey.survey,
        _inspect.fetch,
        _inspect.examples,
    ],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(sbmlosc.__version__, prog_name="sbmlosc")
def command() -> None:
    """Does an SBML model oscillate once the noise of finite populations is counted?

    MODEL is an SBML file or archive, a BioModels id, or the name of an example. To begin, try:
    sbmlosc analyse epidemic --out report
    """


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console with a legacy code page has no ± or ρ, and that is no reason to lose a result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    command(arguments, prog_name="sbmlosc")
