"""The ``report`` command."""

from pathlib import Path
from typing import Annotated

import typer

import sbt_bayes
from sbt_bayes.cli.options import ConfigFile, Out


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Results, or folders of results.")
    ],
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    out: Out = Path("results/report"),
    config: ConfigFile = None,
) -> None:
    """Put results on one page that works offline."""
    sbt_bayes.write_report(folders, out=out, config=config, title=title)
    typer.echo(f"Open {out / 'report.html'}")


COMMANDS = [report]
