"""Stock-recruitment curves."""

from collections.abc import Sequence
from pathlib import Path

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.stocks import Origin, finish, holds_fit, load_draws, stored
from sbt_bayes.io.fra import is_simulated, read_series, read_stock
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import check_writable
from sbt_bayes.reference.bridge import recruitment_by_draw
from sbt_bayes.reference.diagnostics import analyse_recruitment
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.series import prepare_series
from sbt_bayes.reference.settings import RecruitmentSettings
from sbt_bayes.report.parts import Section
from sbt_bayes.report.recruitment import recruitment_section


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

    ``source`` is a table of ``year, ssb, recruits``, a stock folder, or the folder of an SBT fit.
    Other arguments take precedence over the ``[recruitment]`` settings. In the result,
    ``["fits"]`` is the DataFrame of fits, ``.tables`` holds every table and ``.summary`` the rest.
    """
    flags = {"curve": curve, "method": method, "ar": ar, "bootstrap": bootstrap, "draws": draws}
    s = load_settings(config, "recruitment", RecruitmentSettings, seed=seed, **flags)
    path, options = Path(source), load_settings(config, "read", ReadOptions)
    if out is not None:
        check_writable(Path(out))
    if holds_fit(path):
        each, origin = load_draws(path, s.draws)
        result = recruitment_by_draw(each, s, str(path))
    else:
        if path.is_dir():
            files = read_stock(path, options)
            table, origin = files.series, Origin(files.paths, is_simulated(path), files.warnings)
        else:
            table, origin = read_series(path, options), Origin([path], is_simulated(path), [])
        result = analyse_recruitment(prepare_series(table, s, str(path)), s)
    return finish("recruitment", result, origin, out, {"recruitment": s}, recruitment_section)


def stored_section(folder: Path) -> Section:
    """Stored fits' part of the report."""
    return recruitment_section(stored(folder, "recruitment"))
