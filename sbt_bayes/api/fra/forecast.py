"""Forecasts under FRA's control rule, and the ABC."""

from pathlib import Path

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.fra.stocks import finish, holds_fit, load_stock, stored
from sbt_bayes.api.output import writes
from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.agreement import forecast_warnings
from sbt_bayes.reference.forecast import run_forecast
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import ForecastSettings, RecruitmentSettings, RefpointsSettings
from sbt_bayes.report.parts import Section
from sbt_bayes.report.reference.forecast import forecast_section


@writes("forecast")
def forecast(
    stock: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    curve: str | None = None,
    method: str | None = None,
    ar: str | None = None,
    catch_equation: str | None = None,
    rule: str | None = None,
    beta: float | None = None,
    runs: int | None = None,
    years: int | None = None,
) -> Result:
    """Forecast a stock under the control rule, and give its ABC.

    Args:
        stock: A stock's folder or file, or an SBT fit's folder.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. ``[refpoints]`` gives the stock and its reference
            points, and ``[forecast]`` the management. Other arguments take precedence.
        seed: Seed of the random numbers.
        curve: The recruitment curve, such as ``"HS"``, ``"BH"`` or ``"RI"``.
        method: ``"L2"`` for least squares, or ``"L1"`` for least absolute deviations.
        ar: How the residuals' autocorrelation is estimated: ``"none"``, ``"two_step"`` or
            ``"simultaneous"``.
        catch_equation: ``"pope"`` or ``"baranov"``.
        rule: FRA's rule: ``"1A"`` or ``"1B"``.
        beta: The control rule's share of Fmsy.
        runs: Simulated futures.
        years: Years to forecast.

    Returns:
        A result whose ``.summary["ABC"]`` is the advice. ``["forecast"]`` and ``["beta"]`` are
        DataFrames by year, and by beta and year.

    Raises:
        InputError: If a file or a setting is at fault.
    """
    flags = {"curve": curve, "method": method, "ar": ar, "catch_equation": catch_equation}
    basis = load_settings(config, "refpoints", RefpointsSettings, seed=seed, rule=rule, **flags)
    weights = load_settings(config, "recruitment", RecruitmentSettings)
    s = load_settings(
        config, "forecast", ForecastSettings, seed=seed, beta=beta, runs=runs, years=years
    )
    folder = Path(stock)
    if holds_fit(folder):
        raise InputError(
            f"{folder}: is an SBT fit. Project it with 'sbt-bayes project', or give a stock folder."
        )
    assessed, series, origin = load_stock(folder, config, weights, basis)
    result = run_forecast(assessed, series, basis, s)
    doubts = list(forecast_warnings(assessed, s))
    origin.account.warnings += doubts
    result.summary["warnings"] += doubts
    settings = {"recruitment": weights, "refpoints": basis, "forecast": s}
    return finish("forecast", result, origin, out, settings, forecast_section)


def stored_section(folder: Path) -> Section:
    """A stored forecast's part of the report."""
    return forecast_section(stored(folder, "forecast"))
