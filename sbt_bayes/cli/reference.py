"""The ``recruitment``, ``refpoints`` and ``forecast`` commands."""

from pathlib import Path
from typing import Annotated

import typer

from sbt_bayes.cli.options import ConfigFile, Out, Seed

_CURVES = "HS|BH|RI|Mesnil|Shepherd|Cushing"
_AR = "none|two_step|simultaneous"
Curve = Annotated[
    str | None, typer.Option(metavar=_CURVES, help="Stock-recruitment curve. Default: HS.")
]
Method = Annotated[
    str | None,
    typer.Option(metavar="L2|L1", help="Least squares (the default) or absolute deviation."),
]
Ar = Annotated[
    str | None, typer.Option(metavar=_AR, help="Autocorrelation of residuals. Default: none.")
]
CatchEquation = Annotated[
    str | None, typer.Option(metavar="pope|baranov", help="The assessment's. Default: pope.")
]
Rule = Annotated[
    str | None,
    typer.Option(metavar="1A|1B", help="1A (the default) uses the curve; 1B uses proxies."),
]
Runs = Annotated[int | None, typer.Option(metavar="N", help="Random runs. Default: 10,000.")]
Draws = Annotated[
    int | None, typer.Option(metavar="N", help="Draws to use from an SBT fit. Default: 100.")
]


def recruitment(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SR.csv",
            help="A table of year, ssb and recruits; a stock; or an SBT fit's folder.",
        ),
    ],
    curve: Annotated[
        str | None, typer.Option(metavar=_CURVES, help="Curves, such as HS,BH. Default: all.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="L2|L1", help="Least squares or absolute deviation.")
    ] = None,
    ar: Annotated[
        str | None, typer.Option(metavar=_AR, help="Treatments of autocorrelation.")
    ] = None,
    bootstrap: Annotated[
        int | None, typer.Option(metavar="N", help="Bootstrap replicates. Default: 200.")
    ] = None,
    draws: Draws = None,
    out: Out = Path("results/recruitment"),
    config: ConfigFile = None,
    seed: Seed = None,
) -> None:
    """Fit stock-recruitment curves, and check the best."""
    from sbt_bayes.api.fra.recruitment import recruitment
    from sbt_bayes.report.reference.recruitment import recruitment_findings

    result = recruitment(
        source,
        out=out,
        config=config,
        seed=seed,
        curve=curve,
        method=method,
        ar=ar,
        bootstrap=bootstrap,
        draws=draws,
    )
    _show([*recruitment_findings(result), *result.summary["notes"]], out, "fits.csv")


def refpoints(
    stock: Annotated[
        Path,
        typer.Argument(
            metavar="STOCK", help="A folder or file of tables at age, or an SBT fit's folder."
        ),
    ],
    curve: Curve = None,
    method: Method = None,
    ar: Ar = None,
    catch_equation: CatchEquation = None,
    rule: Rule = None,
    runs: Runs = None,
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Years to settle. Default: 20 generations.")
    ] = None,
    draws: Draws = None,
    out: Out = Path("results/refpoints"),
    config: ConfigFile = None,
    seed: Seed = None,
) -> None:
    """Find MSY and other reference points by FRA's methods."""
    from sbt_bayes.api.fra.refpoints import refpoints
    from sbt_bayes.report.reference.refpoints import refpoints_findings

    result = refpoints(
        stock,
        out=out,
        config=config,
        seed=seed,
        curve=curve,
        method=method,
        ar=ar,
        catch_equation=catch_equation,
        rule=rule,
        runs=runs,
        years=years,
        draws=draws,
    )
    _show([*refpoints_findings(result), *result.summary["notes"]], out, "refpoints.csv")


def forecast(
    stock: Annotated[
        Path, typer.Argument(metavar="STOCK", help="A folder or file of tables at age.")
    ],
    curve: Curve = None,
    method: Method = None,
    ar: Ar = None,
    catch_equation: CatchEquation = None,
    rule: Rule = None,
    beta: Annotated[
        float | None, typer.Option(metavar="X", help="The rule's share of Fmsy. Default: 0.8.")
    ] = None,
    runs: Runs = None,
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Years to forecast. Default: 30.")
    ] = None,
    out: Out = Path("results/forecast"),
    config: ConfigFile = None,
    seed: Seed = None,
) -> None:
    """Forecast a stock under FRA's control rule, and give its ABC."""
    from sbt_bayes.api.fra.forecast import forecast
    from sbt_bayes.report.reference.forecast import forecast_findings

    result = forecast(
        stock,
        out=out,
        config=config,
        seed=seed,
        curve=curve,
        method=method,
        ar=ar,
        catch_equation=catch_equation,
        rule=rule,
        beta=beta,
        runs=runs,
        years=years,
    )
    _show([*forecast_findings(result), *result.summary["notes"]], out, "forecast.json")


def _show(lines: list[str], out: Path, first: str) -> None:
    typer.echo("\n".join([*lines, f"Results are in {out}; start with {first}."]))


COMMANDS = [recruitment, refpoints, forecast]
