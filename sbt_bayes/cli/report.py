"""The commands that present stored results: a page, figure files, and arrays for R."""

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


def figures(
    result: Annotated[Path, typer.Argument(metavar="DIR", help="The result of any command.")],
    format: Annotated[
        str, typer.Option("--format", metavar="png|pdf|svg", help="A PNG has 300 dpi.")
    ] = "png",
    out: Out = Path("results/figures"),
) -> None:
    """Write every figure of a result as a file, for a paper."""
    drawn = sbt_bayes.figures(result, format=format, out=out)
    typer.echo(f"{len(drawn)} figures, and their captions.csv, are in {out}")


def export(
    fit: Annotated[Path, typer.Argument(metavar="FIT_DIR", help="A result of condition or grid.")],
    format: Annotated[
        str, typer.Option("--format", metavar="netcdf|csv", help="One file for ncdf4, or tables.")
    ] = "netcdf",
    out: Out = Path("results/export"),
) -> None:
    """Write a fit's numbers, harvest and selectivity at age, for R or a spreadsheet."""
    stock = sbt_bayes.export(fit, format=format, out=out)
    lines = ["The data are simulated."] * stock.attrs["simulated"]
    lines += [f"Warning: {warning}" for warning in stock.attrs["warnings"].splitlines()]
    typer.echo("\n".join([*lines, f"Results are in {out}"]))


COMMANDS = [report, figures, export]
