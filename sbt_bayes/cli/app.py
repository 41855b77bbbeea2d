"""The ``sbt-bayes`` program. Commands import their work when called, so that help is quick."""

import atexit
import gc
import io
import sys
from importlib import import_module

import typer

from sbt_bayes import __version__
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import collect_seldom

app = typer.Typer(
    help="Southern bluefin tuna, from logbooks to catch advice.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("study", "cpue", "conditioning", "evaluation", "reference", "report"):
    for _command in import_module(f"sbt_bayes.cli.{_name}").COMMANDS:
        app.command()(_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        typer.echo(f"sbt-bayes {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and no traceback."""
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show a file's name must not stop the run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_seldom()
    atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="sbt-bayes")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
