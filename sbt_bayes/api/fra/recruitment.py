"""Stock-recruitment curves."""

from collections.abc import Sequence
from pathlib import Path

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.fra.stocks import (
    finish,
    holds_fit,
    load_draws,
    load_series,
    refuse_stock_settings,
    stored,
)
from sbt_bayes.api.output import writes
from sbt_bayes.core.settings import Settings
from sbt_bayes.reference.bridge import recruitment_by_draw
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import RecruitmentSettings
from sbt_bayes.reference.stock_recruit.diagnostics import analyse_recruitment
from sbt_bayes.report.parts import Section
from sbt_bayes.report.reference.recruitment import recruitment_section


@writes("recruitment")
def recruitment(
    source: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    curve: str | Sequence[str] | None = None,
    method: str | Sequence[str] | None = None,
    ar: str | Sequence[str] | None = None,
    bootstrap: int | None = None,
    draws: int | None = None,
) -> Result:
    """Fit stock-recruitment curves, and check the best.

    Args:
        source: A table of ``year, ssb, recruits``, a stock, or the folder of an SBT fit.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its
            ``[recruitment]`` table.
        seed: Seed of the random numbers.
        curve: One or more curves, such as ``"HS"``, ``"BH"`` and ``"RI"``.
        method: ``"L2"`` for least squares, or ``"L1"`` for least absolute deviations.
        ar: How the residuals' autocorrelation is estimated: ``"none"``, ``"two_step"`` or
            ``"simultaneous"``.
        bootstrap: Replicates of the bootstrap.
        draws: How many draws of an SBT fit to use.

    Returns:
        A result whose ``["fits"]`` is the DataFrame of fits. ``.tables`` holds every table, and
        ``.summary`` the rest.

    Raises:
        InputError: If a file or a setting is at fault.
    """
    flags = {"curve": curve, "method": method, "ar": ar, "bootstrap": bootstrap, "draws": draws}
    s = load_settings(config, "recruitment", RecruitmentSettings, seed=seed, **flags)
    path = Path(source)
    settings: dict[str, Settings] = {"recruitment": s}
    if holds_fit(path):
        refuse_stock_settings(path, s, "recruit_age")
        each, origin = load_draws(path, s.draws)
        result = recruitment_by_draw(each, s, str(path))
    else:
        series, origin, settings = load_series(path, config, s)
        result = analyse_recruitment(series, s)
    return finish("recruitment", result, origin, out, settings, recruitment_section)


def stored_section(folder: Path) -> Section:
    """Stored fits' part of the report."""
    return recruitment_section(stored(folder, "recruitment"))
