"""The commands that test management procedures and run the adopted one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from sbt_bayes.cli.options import ConfigFile, CpueFile, Out, Scheduler, Seed, Workers

_RULES = "zero, constant, cpue-slope, cape-town, refit, module:name, or a name in the settings."
FitDir = Annotated[Path, typer.Argument(metavar="FIT_DIR", help="Output of condition or grid.")]
DataDir = Annotated[Path, typer.Argument(metavar="DATA_DIR", help="Data in CCSBT's layout.")]
Tier = Annotated[int | None, typer.Option(help="Tier of uncertainty, 1 to 5. Default: 4.")]
Replicates = Annotated[int | None, typer.Option(help="Historical replicates. Default: 2000.")]
StartingTac = Annotated[
    float | None,
    typer.Option(
        "--tac",
        help="TAC in force at the start, in t. Default: the calendar's, or else the last catch.",
    ),
]
Conventions = Annotated[
    str | None, typer.Option(help="ccsbt or plain. Default: ccsbt for a fit of the 2026 model.")
]
Sensitivities = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Output of sensitivities. Its runs are scenarios."),
]
OneScenario = Annotated[str | None, typer.Option(help="The scenario. Default: base.")]


def project(
    fit: FitDir,
    procedure: Annotated[
        list[str] | None, typer.Option(help=f"{_RULES} Repeat it to compare. Default: constant.")
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="A robustness trial, such as updownq, or ccsbt for all CCSBT's. Can be repeated."
        ),
    ] = None,
    tier: Tier = None,
    years: Annotated[int | None, typer.Option(help="Years to project. Default: 20.")] = None,
    replicates: Replicates = None,
    futures: Annotated[
        int | None, typer.Option(help="Futures of each historical replicate. Default: 1.")
    ] = None,
    tac: StartingTac = None,
    conventions: Conventions = None,
    sensitivities: Sensitivities = None,
    constant_catch: Annotated[
        list[float] | None,
        typer.Option(help="A TAC in t, for a row of the Kobe II matrix. Can be repeated."),
    ] = None,
    out: Out = Path("results/project"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test management procedures in closed loop."""
    from sbt_bayes.api.advice.project import project
    from sbt_bayes.report.projection.section import projection_findings, projection_notes
    from sbt_bayes.report.projection.table import performance_text

    projection = project(
        fit,
        out=out,
        config=config,
        seed=seed,
        procedure=procedure or None,
        scenario=scenario or None,
        tier=tier,
        years=years,
        replicates=replicates,
        futures=futures,
        constant_catches=constant_catch or None,
        tac=tac,
        conventions=conventions,
        sensitivities=sensitivities,
        workers=workers,
        scheduler=scheduler,
    )
    table = performance_text(projection)
    _show([*projection_notes(projection), *projection_findings(projection), "", table, ""], out)


def tune(
    fit: FitDir,
    procedure: Annotated[
        list[str] | None,
        typer.Option(help=f"{_RULES} Repeat it to tune several and compare. Default: constant."),
    ] = None,
    parameter: Annotated[str | None, typer.Option(help="The parameter to solve for.")] = None,
    lower: Annotated[float | None, typer.Option(help="Its least value.")] = None,
    upper: Annotated[float | None, typer.Option(help="Its greatest value.")] = None,
    probability: Annotated[float | None, typer.Option(help="Chance wanted. Default: 0.5.")] = None,
    target: Annotated[float | None, typer.Option(help="Target depletion. Default: 0.3.")] = None,
    year: Annotated[int | None, typer.Option(help="Year of the goal. Default: 2035.")] = None,
    statistic: Annotated[
        str | None,
        typer.Option(help="What the goal is about, such as kobe_green. Default: depletion."),
    ] = None,
    scenario: OneScenario = None,
    tier: Tier = None,
    replicates: Replicates = None,
    tac: StartingTac = None,
    conventions: Conventions = None,
    sensitivities: Sensitivities = None,
    out: Out = Path("results/tune"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve one parameter of each procedure for a rebuilding goal."""
    from sbt_bayes.api.advice.tune import stored_text, tune

    tune(
        fit,
        out=out,
        config=config,
        seed=seed,
        procedure=procedure or None,
        scenario=scenario,
        parameter=parameter,
        lower=lower,
        upper=upper,
        probability=probability,
        target=target,
        statistic=statistic,
        year=year,
        tier=tier,
        replicates=replicates,
        tac=tac,
        conventions=conventions,
        sensitivities=sensitivities,
        workers=workers,
        scheduler=scheduler,
    )
    _show(stored_text(out), out)


def designs(
    fit: FitDir,
    procedure: Annotated[
        list[str] | None, typer.Option(help=f"{_RULES} Can be repeated. Default: the settings'.")
    ] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="A robustness trial. Can be repeated.")
    ] = None,
    retune: Annotated[
        bool | None, typer.Option(help="Also tune the procedure again under each design.")
    ] = None,
    refits: Annotated[
        int | None, typer.Option(help="Replicates of each design to refit the assessment to.")
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years to project. Default: 20.")] = None,
    replicates: Replicates = None,
    out: Out = Path("results/designs"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare monitoring designs: what each does to catch, risk and the assessment."""
    from sbt_bayes.api.advice.designs import designs, stored_text

    designs(
        fit,
        out=out,
        config=config,
        seed=seed,
        procedure=procedure or None,
        scenario=scenario or None,
        retune=retune,
        refits=refits,
        years=years,
        replicates=replicates,
        workers=workers,
        scheduler=scheduler,
    )
    _show(stored_text(out), out)


def review(
    projection: Annotated[
        Path, typer.Argument(metavar="PROJECTION_DIR", help="The test that led to the adoption.")
    ],
    data: DataDir,
    fit: Annotated[Path, typer.Argument(metavar="FIT_DIR", help="The new assessment.")],
    procedure: Annotated[str | None, typer.Option(help="The adopted procedure.")] = None,
    scenario: OneScenario = None,
    cpue: CpueFile = None,
    replicates: Replicates = None,
    out: Out = Path("results/review"),
    config: ConfigFile = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Review how a procedure has done since it was adopted."""
    from sbt_bayes.api.advice.review import review, stored_section

    review(
        projection,
        data,
        fit,
        out=out,
        config=config,
        seed=seed,
        procedure=procedure,
        scenario=scenario,
        cpue=cpue,
        replicates=replicates,
        workers=workers,
        scheduler=scheduler,
    )
    section = stored_section(out)
    _show([*section.notes, *section.findings], out)


def metarule(
    projection: Annotated[
        Path, typer.Argument(metavar="PROJECTION_DIR", help="Output of project.")
    ],
    data: DataDir,
    procedure: Annotated[str | None, typer.Option(help="The adopted procedure.")] = None,
    scenario: OneScenario = None,
    year: Annotated[
        int | None, typer.Option(help="Year of the review. Default: the year after the last catch.")
    ] = None,
    cpue: CpueFile = None,
    assessment: Annotated[
        Path | None, typer.Option(metavar="FIT_DIR", help="A new fit to compare too.")
    ] = None,
    size_change: Annotated[
        bool | None, typer.Option(help="Find the change of TAC with which that fit meets the goal.")
    ] = None,
    out: Out = Path("results/metarule"),
    config: ConfigFile = None,
) -> None:
    """Compare new data with the range that a procedure was tested for."""
    from sbt_bayes.api.advice.metarule import metarule
    from sbt_bayes.evaluation.advice.metarule import Review
    from sbt_bayes.report.projection.metarule import metarule_findings

    evidence = metarule(
        projection,
        data,
        out=out,
        config=config,
        procedure=procedure,
        scenario=scenario,
        year=year,
        cpue=cpue,
        assessment=assessment,
        size_change=size_change,
    )
    review = Review.model_validate(evidence.attrs)
    _show([*review.notes, *metarule_findings(evidence, review)], out)


def tac(
    data: DataDir,
    year: Annotated[int, typer.Option(help="Year of the decision. Later data are not used.")],
    current_tac: Annotated[float, typer.Option(help="The TAC in force, in tonnes.")],
    cpue: CpueFile = None,
    rescale_cpue: Annotated[
        bool | None, typer.Option(help="Rescale CPUE to a mean of 1 over 1969-2008 first.")
    ] = None,
    out: Out = Path("results/tac"),
    config: ConfigFile = None,
) -> None:
    """Compute the TAC under the Cape Town Procedure."""
    from sbt_bayes.api.advice.tac import tac
    from sbt_bayes.evaluation.advice.tac import TacAdvice
    from sbt_bayes.report.projection.tac import tac_findings

    terms = tac(
        data,
        year=year,
        current_tac=current_tac,
        out=out,
        config=config,
        cpue=cpue,
        rescale_cpue=rescale_cpue,
    )
    _show([*terms["notes"], *tac_findings(TacAdvice.from_flat(terms.to_dict(), {}))], out)


def fixed_case(out: Out = Path("results/fixed-case")) -> None:
    """Check that this machine gives the same projections as others. Exits with 1 if not."""
    from sbt_bayes.api.advice.fixed_case import fixed_case
    from sbt_bayes.core.resources import data_path
    from sbt_bayes.report.projection.fixed_case import fixed_case_section

    section = fixed_case_section(fixed_case(out=out))
    examples = f"Its settings and example procedures are in {data_path('procedures')}."
    _show([*section.findings, *section.warnings, examples], out)
    if section.warnings:
        raise typer.Exit(1)


def _show(lines: Iterable[str], out: Path) -> None:
    typer.echo("\n".join([*lines, f"Results are in {out}."]))


COMMANDS = [project, tune, designs, metarule, review, tac, fixed_case]
