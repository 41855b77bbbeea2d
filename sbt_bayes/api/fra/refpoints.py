"""Reference points by FRA's methods."""

from pathlib import Path

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.fra.stocks import (
    check_stock,
    finish,
    holds_fit,
    load_draws,
    load_stock,
    refuse_stock_settings,
    stored,
)
from sbt_bayes.api.output import writes
from sbt_bayes.reference.bridge import refpoints_by_draw
from sbt_bayes.reference.points import Points
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import RecruitmentSettings, RefpointsSettings
from sbt_bayes.report.parts import Section
from sbt_bayes.report.reference.refpoints import refpoints_section


@writes("refpoints")
def refpoints(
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
    runs: int | None = None,
    years: int | None = None,
    draws: int | None = None,
) -> Result:
    """Find MSY, the levels defined from it, per-recruit reference points and rule 1B's proxies.

    Args:
        stock: A stock's folder or file, or an SBT fit's folder.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its ``[refpoints]``
            table.
        seed: Seed of the random numbers.
        curve: The recruitment curve, such as ``"HS"``, ``"BH"`` or ``"RI"``.
        method: ``"L2"`` for least squares, or ``"L1"`` for least absolute deviations.
        ar: How the residuals' autocorrelation is estimated: ``"none"``, ``"two_step"`` or
            ``"simultaneous"``.
        catch_equation: ``"pope"`` or ``"baranov"``.
        rule: FRA's rule: ``"1A"`` or ``"1B"``.
        runs: Simulated futures.
        years: Years to simulate, for the stock to settle.
        draws: How many draws of an SBT fit to use.

    Returns:
        A result whose ``["refpoints"]`` is the DataFrame of ``quantity, value, mc_error``.
        ``.tables`` holds every table, and ``.summary`` the rest.

    Raises:
        InputError: If a file or a setting is at fault.
    """
    flags = {"curve": curve, "method": method, "ar": ar, "catch_equation": catch_equation}
    sizes = {"seed": seed, "runs": runs, "years": years, "draws": draws}
    s = load_settings(config, "refpoints", RefpointsSettings, rule=rule, **flags, **sizes)
    weights, folder = load_settings(config, "recruitment", RecruitmentSettings), Path(stock)
    if holds_fit(folder):
        refuse_stock_settings(folder, weights, "recruit_age")
        refuse_stock_settings(
            folder, s, "last_year", "pool_from_age", "F_before_spawning", "M_before_spawning"
        )
        each, origin = load_draws(folder, s.draws)
        result = refpoints_by_draw(each, weights, s, str(folder))
    else:
        assessed, series, origin = load_stock(folder, config, weights, s)
        result = Points(assessed, Recruitment(series, s), s).result()
    settings = {"recruitment": weights, "refpoints": s}
    return finish("refpoints", result, origin, out, settings, refpoints_section)


def check_inputs(folder: PathLike, config: Config = None) -> None:
    """Read a stock and check the three commands' settings against it, without computing."""
    check_stock(folder, config, series_will_do=False).raise_faults()


def stored_section(folder: Path) -> Section:
    """Stored reference points' part of the report."""
    return refpoints_section(stored(folder, "refpoints"))
