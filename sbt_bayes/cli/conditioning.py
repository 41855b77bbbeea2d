"""The commands that fit the operating model and check the fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sbt_bayes
from sbt_bayes.cli.options import ConfigFile, CpueFile, Out, Scheduler, Seed, Workers

DataFolder = Annotated[
    Path, typer.Argument(metavar="DATA_DIR", help="Folder of inputs in CCSBT's layout.")
]
Preset = Annotated[
    str | None, typer.Option("--model", metavar="current|2002", help="Default: current.")
]
LastYear = Annotated[int | None, typer.Option("--last-year", help="Set later data aside.")]


def condition(
    data: DataFolder,
    model: Preset = None,
    last_year: LastYear = None,
    cpue: CpueFile = None,
    mode_only: Annotated[
        bool, typer.Option("--mode-only", help="Use the normal approximation at the mode.")
    ] = False,
    out: Out = Path("results/condition"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit the operating model to a data folder."""
    # The command's parameters are the function's, name for name.
    _tell(sbt_bayes.condition(**locals()), out)


def grid(
    data: DataFolder,
    model: Preset = None,
    last_year: LastYear = None,
    cpue: CpueFile = None,
    out: Out = Path("results/grid"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a grid of modes, and draw a weighted ensemble from it."""
    _tell(sbt_bayes.grid(**locals()), out)


def diagnose(
    fit: Annotated[Path, typer.Argument(metavar="FIT_DIR", help="A result of condition or grid.")],
    compare: Annotated[
        Path | None, typer.Option("--compare", metavar="FIT_DIR", help="A fit to set beside it.")
    ] = None,
    out: Out = Path("results/diagnose"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check a fit: residuals, retrospectives, profiles, jitters and PSIS-LOO."""
    verdicts = sbt_bayes.diagnose(**locals())["verdicts"]
    for row in verdicts.itertuples():
        mark, remedy = ("ok   ", "") if row.passed else ("CHECK", f" {row.remedy}")
        typer.echo(f"{mark} {row.check}: {row.finding}{remedy}")
    typer.echo(f"Results are in {out}")


def simulate(
    model: Preset = None,
    from_priors: Annotated[
        bool, typer.Option("--from-priors", help="Draw the true parameters from the priors.")
    ] = False,
    out: Out = Path("results/simulate"),
    config: ConfigFile = None,
    seed: Seed = None,
) -> None:
    """Simulate a data folder from a known truth."""
    sbt_bayes.simulate(**locals())
    typer.echo(f"Simulated data, and their truth.csv, are in {out}")


def _tell(fit: Any, out: Path) -> None:
    from sbt_bayes.conditioning.status import status_findings
    from sbt_bayes.conditioning.verdicts import convergence_verdicts, fit_warnings

    lines = ["The data are simulated."] if fit.attrs["simulated"] else []
    lines += [str(verdict) for verdict in convergence_verdicts(fit) if verdict.passed]
    lines += status_findings(fit)
    lines += [f"Warning: {warning}" for warning in fit_warnings(fit)]
    typer.echo("\n".join([*lines, f"Results are in {out}"]))


COMMANDS = [condition, grid, diagnose, simulate]
