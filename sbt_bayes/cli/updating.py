"""The commands that update an assessment: the bridge from the last one, and reweighting."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sbt_bayes
from sbt_bayes.cli.conditioning import DataFolder, Extend, LastYear, Preset
from sbt_bayes.cli.options import ConfigFile, CpueFile, Out


def bridge(
    old: Annotated[Path, typer.Argument(metavar="OLD_DATA", help="The old assessment's folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW_DATA", help="The new one's, or the same.")],
    model: Preset = None,
    last_year: LastYear = None,
    old_config: Annotated[
        Path | None,
        typer.Option("--old-config", metavar="FILE", help="The old settings, if not --config."),
    ] = None,
    old_model: Annotated[
        str | None, typer.Option("--old-model", metavar="NAME", help="The old preset.")
    ] = None,
    old_last_year: Annotated[
        int | None, typer.Option("--old-last-year", help="Set the old folder's later data aside.")
    ] = None,
    extend: Extend = None,
    out: Out = Path("results/bridge"),
    config: ConfigFile = None,
) -> None:
    """Go from the old assessment to the new, one change of data or settings at a time."""
    result = sbt_bayes.bridge(**locals())
    from sbt_bayes.report.assessment.updating import steps_text

    _show(steps_text(result["steps"]), result, f"Results are in {out}")


def reweight(
    data: DataFolder,
    method: Annotated[
        str | None,
        typer.Option("--method", metavar="NAME", help="francis (default) or mcallister-ianelli."),
    ] = None,
    model: Preset = None,
    last_year: LastYear = None,
    cpue: CpueFile = None,
    extend: Extend = None,
    out: Out = Path("results/reweight"),
    config: ConfigFile = None,
) -> None:
    """Weight each fleet's ages and lengths by their fit, until the weights settle."""
    result = sbt_bayes.reweight(**locals())
    from sbt_bayes.report.assessment.updating import weights_text

    ending = f"To use these weights, add the lines of {out / 'weights.toml'} to your settings."
    _show(weights_text(result["weights"]), result, ending)


def _show(table: Any, result: Any, ending: str) -> None:
    from sbt_bayes.report.names import as_text

    labels = result.labels
    lines = ["The data are simulated."] * labels.simulated
    lines.append(as_text(table, labels.output))
    typer.echo("\n".join([*lines, *(f"Warning: {x}" for x in labels.warnings), ending]))


COMMANDS = [bridge, reweight]
