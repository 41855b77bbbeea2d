"""Reference points by FRA's methods."""

from pathlib import Path

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.stocks import finish, holds_fit, load_draws, load_stock, stored
from sbt_bayes.io.results import check_writable
from sbt_bayes.reference.bridge import refpoints_by_draw
from sbt_bayes.reference.forecast import check_years
from sbt_bayes.reference.points import Points
from sbt_bayes.reference.recruits import Recruitment, future_regime
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import ForecastSettings, RecruitmentSettings, RefpointsSettings
from sbt_bayes.report.parts import Section
from sbt_bayes.report.refpoints import refpoints_section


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

    ``stock`` is a stock folder, or the folder of an SBT fit. Other arguments take precedence over
    the ``[refpoints]`` settings. In the result, ``["refpoints"]`` is the DataFrame of ``quantity,
    value, mc_error``, ``.tables`` holds every table and ``.summary`` the rest.
    """
    flags = {"curve": curve, "method": method, "ar": ar, "catch_equation": catch_equation}
    sizes = {"seed": seed, "runs": runs, "years": years, "draws": draws}
    s = load_settings(config, "refpoints", RefpointsSettings, rule=rule, **flags, **sizes)
    weights, folder = load_settings(config, "recruitment", RecruitmentSettings), Path(stock)
    if out is not None:
        check_writable(Path(out))
    if holds_fit(folder):
        each, origin = load_draws(folder, s.draws)
        result = refpoints_by_draw(each, weights, s, str(folder))
    else:
        assessed, series, origin = load_stock(folder, config, weights, s)
        result = Points(assessed, Recruitment(series, s), s).result()
    settings = {"recruitment": weights, "refpoints": s}
    return finish("refpoints", result, origin, out, settings, refpoints_section)


def check_inputs(folder: PathLike, config: Config = None) -> None:
    """Read a stock folder and check the three commands' settings against it, without computing."""
    weights = load_settings(config, "recruitment", RecruitmentSettings)
    s = load_settings(config, "refpoints", RefpointsSettings)
    ahead = load_settings(config, "forecast", ForecastSettings)
    stock, series, _ = load_stock(Path(folder), config, weights, s)
    for recruits in filter(None, (s, ahead.mse)):
        future_regime(series, recruits)
    check_years(stock, ahead)


def stored_section(folder: Path) -> Section:
    """Stored reference points' part of the report."""
    return refpoints_section(stored(folder, "refpoints"))
