"""The ``sbt-bayes`` program. Commands import their work when called, so that help is quick."""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperCommand

from sbt_bayes import __version__
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.processes import collect_seldom
from sbt_bayes.core.progress import notice

# Other commands take these several times, so a user who repeats one expects each to count.
_NEVER_OVERRIDDEN = ("parameter", "lower", "upper", "procedure", "scenario", "only")


class _Command(TyperCommand):
    """An option that takes one value would keep only its last, in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option in dict.fromkeys(x for x in given if given.count(x) > 1 and not x.multiple):
            repeated = f"{option.opts[0]} is given {given.count(option)} times"
            if option.name in _NEVER_OVERRIDDEN:
                remedy = "Give it once."
                if self.name == "tune":
                    remedy += " Each procedure can have its own under [tune.procedures.NAME]."
                raise InputError(f"{repeated}, and '{self.name}' takes one. {remedy}")
            notice(f"Warning: {repeated}. Only the last is used.")
        return super().parse_args(ctx, args)


app = typer.Typer(
    help="Southern bluefin tuna, from logbooks to catch advice.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("study", "cpue", "conditioning", "updating", "evaluation", "reference", "report"):
    for _command in import_module(f"sbt_bayes.cli.{_name}").COMMANDS:
        app.command(cls=_Command)(_command)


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
