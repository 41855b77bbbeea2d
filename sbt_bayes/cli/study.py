"""The commands that run a whole study, and the one that checks inputs."""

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
    other_stock: Annotated[
        bool, typer.Option("--other-stock", help="The example of a small fish, and not of tuna.")
    ] = False,
) -> None:
    """Start a study to edit, with simulated inputs."""
    study = sbt_bayes.init(folder, other_stock=other_stock)
    typer.echo(f'Edit the study, then: sbt-bayes run "{study}"')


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


def check(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A study, a folder or a file.")],
    config: ConfigFile = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a data folder: as in condition.")
    ] = None,
    last_year: Annotated[
        int | None, typer.Option(metavar="YEAR", help="For a data folder: as in condition.")
    ] = None,
    cpue: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a data folder: as in condition.")
    ] = None,
) -> None:
    """Read inputs without fitting. Say what was taken from where, and list every fault."""
    account = sbt_bayes.check(**locals())
    counts = {"fault": len(account.faults), "warning": len(account.warnings)}
    total = ", ".join(f"{n or 'no'} {name}{'s' * (n != 1)}" for name, n in counts.items())
    typer.echo(f"{account}\n{path}: {total}.".lstrip())
    if account.faults:
        raise typer.Exit(2)


COMMANDS = [demo, init, check, run]
