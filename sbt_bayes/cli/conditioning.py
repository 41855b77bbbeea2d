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
    str | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="2026 (CCSBT's), current (the default), 2002, or general for another stock.",
    ),
]
Extend = Annotated[
    list[str] | None,
    typer.Option(
        "--extend", metavar="MODULE:NAME", help="Your own addition to the model. Can be repeated."
    ),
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
    extend: Extend = None,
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
    extend: Extend = None,
    out: Out = Path("results/grid"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a grid, and draw a weighted ensemble. With --model 2026 it is the reference set."""
    _tell(sbt_bayes.grid(**locals()), out)


def sensitivities(
    data: DataFolder,
    only: Annotated[
        str | None,
        typer.Option("--only", metavar="NAME,...", help="Only these runs, and the base."),
    ] = None,
    nuts: Annotated[
        bool, typer.Option("--nuts", help="Sample each run, in place of its mode.")
    ] = False,
    model: Annotated[
        str | None, typer.Option("--model", metavar="2026|current|2002", help="Default: 2026.")
    ] = None,
    last_year: LastYear = None,
    cpue: CpueFile = None,
    extend: Extend = None,
    out: Out = Path("results/sensitivities"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit the model with each of CCSBT's sensitivities, and your own."""
    sbt_bayes.sensitivities(**locals())
    _show("sensitivities", out)


def compare(
    fits: Annotated[
        list[Path], typer.Argument(metavar="FIT_DIR...", help="Results of condition or grid.")
    ],
    out: Out = Path("results/compare"),
    config: ConfigFile = None,
    seed: Seed = None,
) -> None:
    """Set fits side by side, in a table and in overlaid figures."""
    sbt_bayes.compare(**locals())
    _show("compare", out)


def diagnose(
    fit: Annotated[Path, typer.Argument(metavar="FIT_DIR", help="A result of condition or grid.")],
    compare: Annotated[
        Path | None, typer.Option("--compare", metavar="FIT_DIR", help="A fit to set beside it.")
    ] = None,
    extend: Extend = None,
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


def _show(kind: str, out: Path) -> None:
    from sbt_bayes.api.assessment.fits import read_tables
    from sbt_bayes.report.assessment.comparison import common_year_table, latest_table
    from sbt_bayes.report.names import as_text

    tables, labels = read_tables(out, kind)
    status, by = (tables["comparison"], "fit") if kind == "compare" else (tables[kind], "run")
    lines = ["The data are simulated."] * labels.simulated + [
        as_text(latest_table(status, by), labels.output)
    ]
    if (common := common_year_table(status, by)) is not None:
        lines[-1:-1] = [as_text(common, labels.output), ""]
    if "runs" in tables:
        lines += [
            f"Not run: {row.run}. {row.why_not}"
            for row in tables["runs"].itertuples()
            if not row.ran
        ]
    typer.echo(
        "\n".join([*lines, *(f"Warning: {w}" for w in labels.warnings), f"Results are in {out}"])
    )


def _tell(fit: Any, out: Path) -> None:
    from sbt_bayes.conditioning.diagnostics.verdicts import convergence_verdicts, fit_warnings
    from sbt_bayes.conditioning.results.summary import status_findings

    lines = ["The data are simulated."] if fit.attrs["simulated"] else []
    lines += [str(verdict) for verdict in convergence_verdicts(fit) if verdict.passed]
    lines += status_findings(fit)
    lines += [f"Warning: {warning}" for warning in fit_warnings(fit)]
    typer.echo("\n".join([*lines, f"Results are in {out}"]))


COMMANDS = [condition, grid, sensitivities, diagnose, compare, simulate]
