"""The ``cpue`` command."""

from pathlib import Path
from typing import Annotated

import typer

from sbt_bayes.cli.options import ConfigFile, Out, Workers


def cpue(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Longline sets, or totals by 5 degree cell.")
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="base|simple|historical|gam",
            help="Equation 1 (the default), 6 or 5 of the text, or the two-part GAM.",
        ),
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="lognormal (the default), tweedie, negative-binomial, delta-gamma or "
            "delta-lognormal (the GAM's default).",
        ),
    ] = None,
    formula: Annotated[
        str | None,
        typer.Option(metavar="TERMS", help='Your own terms, such as "C(year) + C(area) + sst".'),
    ] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL", help="A model, family or formula to set beside this one. Repeatable."
        ),
    ] = None,
    fleet: Annotated[
        str | None, typer.Option(metavar="CODE", help="Fleets, such as JP or JP,NZ. Default: all.")
    ] = None,
    first_year: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The first year used. Default: 1969.")
    ] = None,
    last_year: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Set later years aside.")
    ] = None,
    level: Annotated[
        str | None,
        typer.Option(metavar="cells|sets", help="Fit to cells (the default) or to single sets."),
    ] = None,
    empty_strata: Annotated[
        str | None,
        typer.Option(
            metavar="simple|year_mean|zero|refuse",
            help="The rule for strata that the model cannot estimate. Default: simple.",
        ),
    ] = None,
    historical: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of year and CPUE to calibrate to.")
    ] = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier run's result to compare with.")
    ] = None,
    lengths: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Lengths by square and month, to weight by the index."),
    ] = None,
    out: Out = Path("results/cpue"),
    config: ConfigFile = None,
    workers: Workers = None,
) -> None:
    """Standardise longline CPUE into an index of abundance."""
    from sbt_bayes.api.cpue import standardise_cpue
    from sbt_bayes.report.cpue.words import summary_lines

    result = standardise_cpue(
        file,
        out=out,
        config=config,
        model=model,
        family=family,
        fleet=fleet,
        first_year=first_year,
        last_year=last_year,
        level=level,
        empty_strata=empty_strata,
        historical=historical,
        previous=previous,
        formula=formula,
        compare=compare,
        lengths=lengths,
        workers=workers,
    )
    typer.echo("\n".join([*summary_lines(result), f"Results are in {out}; start with index.csv."]))


COMMANDS = [cpue]
