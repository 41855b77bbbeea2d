"""The commands that run a whole study."""

from pathlib import Path
from typing import Annotated

import typer

import sbt_bayes
from sbt_bayes.cli.options import ConfigFile, Out, Scheduler, Seed, Workers


def demo(
    out: Out = Path("results/demo"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
) -> None:
    """Run the simulated example from logbooks to projections, and write report.html."""
    sbt_bayes.demo(**locals())
    typer.echo(f"Open {out / 'report.html'}")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Folder for the study.")],
) -> None:
    """Start a study to edit, with simulated inputs."""
    typer.echo(f'Edit the study, then: sbt-bayes run "{sbt_bayes.init(folder)}"')


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    steps: Annotated[
        list[str] | None,
        typer.Option("--step", metavar="NAME", help="Only this step, and those that it rests on."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results. Default: beside the study file."),
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check a study's inputs, run the steps that are out of date, and write report.html."""
    done = sbt_bayes.run(**locals())
    typer.echo(f"Open {done.folder['report'] / 'report.html'}")


COMMANDS = [demo, init, run]
