"""The command: its subcommands, and how errors become messages and exit statuses."""

import atexit
import codecs
import gc
import os
import sys
import unicodedata
from collections.abc import Sequence

import click

import sbmlosc
from sbmlosc.cli import _analyse, _inspect, _recordings, _simulate

_SPELLINGS = "→ -> ⇌ <-> ∅ 0 ± +/- − - – - × x · * √ sqrt ≤ <= ≥ >= ≈ ~ ∞ inf ² ^2 ³ ^3 ∂ d ⟨ < ⟩ >"
_IN_ASCII = dict(zip(_SPELLINGS.split()[::2], _SPELLINGS.split()[1::2], strict=True))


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
        _analyse.sizes,
        _analyse.sensitivity,
        _analyse.phase_response,
        _analyse.entrainment,
        _simulate.extinction,
        _recordings.trajectories,
        _recordings.fit,
        _analyse.survey,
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


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)

    def spelled(character: str) -> str:
        words = unicodedata.name(character, "").split()
        if words[:1] == ["GREEK"]:
            return words[-1].title() if "CAPITAL" in words else words[-1].lower()
        plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return _IN_ASCII.get(character) or plain or "?"

    return "".join(map(spelled, error.object[error.start : error.end])), error.end


def main(arguments: Sequence[str] | None = None) -> None:
    # A pipe or a console with a legacy code page has no → or ρ.
    codecs.register_error("sbmlosc", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="sbmlosc")
    # Importing makes many objects that are never freed, and looking through them again and again,
    # and once more at exit, only slows a short command.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    command(arguments, prog_name="sbmlosc")
