"""What ``recruitment``, ``refpoints`` and ``forecast`` share: their inputs and stored results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.core.account import Account, FileAccount
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice, progress
from sbt_bayes.core.settings import Settings
from sbt_bayes.io.example import is_labelled, label_warnings
from sbt_bayes.io.fra.stock import Stated, StockFiles, holds_stock, read_series, read_stock
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import kinds_in, open_result, write_result
from sbt_bayes.reference import agreement
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.forecast import check_years
from sbt_bayes.reference.recruits import future_regime
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import ForecastSettings, RecruitmentSettings, RefpointsSettings
from sbt_bayes.reference.stock_recruit.series import Series, prepare_series

if TYPE_CHECKING:
    # Checking a stock need not wait for Matplotlib to load.
    from sbt_bayes.report.parts import Section

_DRAWS_AT_ONCE = 100


@dataclass(frozen=True)
class Origin:
    """The files behind a result, and what must be said of them."""

    paths: list[Path]
    simulated: bool
    account: Account
    fit_converged: bool = True
    """False if they are the draws of a fit that has not."""


def check_stock(path: PathLike, config: Config = None, *, series_will_do: bool = True) -> Account:
    """Read a stock's folder or file, or a recruitment series, without fitting.

    The account says what was taken from where. Faults are listed in it, and not raised.
    """
    account, source = Account(), Path(path)
    options, weights = ReadOptions(), RecruitmentSettings()
    s, ahead = RefpointsSettings(), ForecastSettings()
    with account.collecting():
        options = load_settings(config, "read", ReadOptions)
    with account.collecting():
        weights = load_settings(config, "recruitment", RecruitmentSettings)
    with account.collecting():
        s = load_settings(config, "refpoints", RefpointsSettings)
    with account.collecting():
        ahead = load_settings(config, "forecast", ForecastSettings)
    read = Account()
    with read.collecting():
        if series_will_do and not holds_stock(source, options):
            _read_series(source, options, weights, read)
        else:
            files = _read_tables(source, options, weights, s, read)
            with read.collecting():
                series = prepare_series(files.series, weights, files.series_source)
                for recruits in filter(None, (s, ahead.mse)):
                    future_regime(series, recruits)
            stock = _stock_of(files, s, read)
            read.warnings += agreement.forecast_warnings(stock, ahead)
            check_years(stock, ahead)
    account.extend(read)
    return account


def load_stock(
    path: Path, config: Config, weights: RecruitmentSettings, s: RefpointsSettings
) -> tuple[AssessedStock, Series, Origin]:
    """Read a stock's folder or file, and check the settings against it."""
    account = Account()
    files = _read_tables(path, load_settings(config, "read", ReadOptions), weights, s, account)
    return (
        _stock_of(files, s, account),
        prepare_series(files.series, weights, files.series_source),
        Origin(files.paths, is_labelled(path), account),
    )


def load_series(
    path: Path, config: Config, weights: RecruitmentSettings
) -> tuple[Series, Origin, dict[str, Settings]]:
    """The recruitment series of a file or of a stock, and the settings that it rests on."""
    account, options = Account(), load_settings(config, "read", ReadOptions)
    settings: dict[str, Settings] = {"recruitment": weights}
    if holds_stock(path, options):
        s = settings["refpoints"] = load_settings(config, "refpoints", RefpointsSettings)
        files = _read_tables(path, options, weights, s, account)
        series, paths = prepare_series(files.series, weights, str(path)), files.paths
    else:
        series, paths = _read_series(path, options, weights, account), [path]
    return series, Origin(paths, is_labelled(path), account), settings


def _read_series(
    path: Path, options: ReadOptions, weights: RecruitmentSettings, account: Account
) -> Series:
    account.warnings += label_warnings(path)
    table = read_series(path, options, weights.recruit_age, account)
    account.warnings += agreement.series_warnings(table, path.name)
    return prepare_series(table, weights, str(path))


def _read_tables(
    path: Path,
    options: ReadOptions,
    weights: RecruitmentSettings,
    s: RefpointsSettings,
    account: Account,
) -> StockFiles:
    stated = Stated(
        s.last_year, weights.recruit_age, s.F_before_spawning, s.M_before_spawning, s.pool_from_age
    )
    files = read_stock(path, options, stated, account)
    account.warnings += label_warnings(path)
    account.warnings += agreement.table_warnings(files.tables, s.catch_equation == "baranov")
    account.warnings += agreement.series_warnings(files.series, Path(files.series_source).name)
    return files


def _stock_of(files: StockFiles, s: RefpointsSettings, account: Account) -> AssessedStock:
    plus_group = bool(s.pool_from_age) or agreement.has_plus_group(
        files.tables, s.plus_group, account
    )
    stock = AssessedStock(
        files.tables, files.current, s.model_copy(update={"plus_group": plus_group})
    )
    current = "" if files.current is None else f"{files.current.attrs['file']} or "
    account.warnings += agreement.future_warnings(stock, current)
    if s.rule != "1B" and s.proxy_limit != RefpointsSettings().proxy_limit:
        account.warnings.append("refpoints.proxy_limit can have no effect, as the rule is not 1B.")
    account.assumptions.append(
        f"The catch equation is {s.catch_equation.title()}'s (refpoints.catch_equation). Future "
        f"values at age that {current}refpoints.biology does not give are means of recent years."
    )
    if "waa_catch" not in files.tables and stock.future.catch_weight is stock.future.weight:
        account.assumptions.append("There is no table of catch weights, so stock weights serve.")
    return stock


def holds_fit(path: Path) -> bool:
    """Whether a path is the folder of an SBT fit, whole or not."""
    return path.is_dir() and (
        (path / "posterior.nc").exists() or bool({"condition", "grid"} & set(kinds_in(path)))
    )


def refuse_stock_settings(folder: Path, s: Settings, *names: str) -> None:
    """Refuse settings that describe a stock's files, which an SBT fit would pass over."""
    for name in names:
        if getattr(s, name):
            raise InputError(f"{folder}: is an SBT fit, to which {name} does not apply. Remove it.")


def load_draws(folder: Path, most: int) -> tuple[Iterator[xr.Dataset], Origin]:
    """Evenly spaced draws of an SBT fit, one at a time."""
    from sbt_bayes.api.assessment.fits import load_fit
    from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings, has_converged
    from sbt_bayes.conditioning.results.history import count_draws, stock_history

    fit = load_fit(folder)
    total = count_draws(fit)
    count = min(most, total)
    numbers = ((np.arange(count) + 0.5) * total / count).astype(int).tolist()

    def draws() -> Iterator[xr.Dataset]:
        with progress("Draws", count) as tick:
            for first in range(0, count, _DRAWS_AT_ONCE):
                chosen = numbers[first : first + _DRAWS_AT_ONCE]
                history = stock_history(fit, chosen, as_fitted=True)
                for place in range(history.sizes["draw"]):
                    yield history.isel(draw=place)
                    tick()

    read = FileAccount(
        str(folder / "posterior.nc"), layout=f"{count} of an SBT fit's {total} draws"
    )
    account = Account([read], warnings=list(fit_warnings(fit)))
    origin = Origin(
        [folder / "posterior.nc"], bool(fit.attrs["simulated"]), account, has_converged(fit)
    )
    return draws(), origin


def finish(
    kind: str,
    result: Result,
    origin: Origin,
    out: PathLike | None,
    settings: Mapping[str, Settings],
    section: Callable[[Result], "Section"],
) -> Result:
    """Add what is known of the inputs, write the result if asked, and show its warnings."""
    summary = result.summary
    summary["simulated"], summary["fit_converged"] = origin.simulated, origin.fit_converged
    unsaid = [text for text in origin.account.warnings if text not in summary["warnings"]]
    summary["warnings"] = [*unsaid, *summary["warnings"]]
    summary["notes"] = [*summary["notes"], *_reading_notes(origin.account)]
    if out is not None:
        record: dict[str, Any] = {name: s.model_dump(mode="json") for name, s in settings.items()}
        with write_result(
            Path(out),
            kind,
            settings=record,
            seed=record[kind]["seed"],
            inputs=origin.paths,
            account=origin.account,
        ) as folder:
            for name, table in result.tables.items():
                write_csv(table, folder / f"{name}.csv")
            write_json(summary, folder / f"{kind}.json")
            section(result).save_figures(folder)
    for warning in summary["warnings"]:
        notice(f"Warning: {warning}")
    return result


def _reading_notes(account: Account) -> list[str]:
    """What was left out of each file or assumed of it. Files with the same note share a line."""
    files: dict[str, list[str]] = {}
    for file in account.files:
        left = [f"Left out {item.what} ({item.count}): {item.why}." for item in file.left_out]
        for note in (*left, *file.assumptions):
            files.setdefault(note, []).append(Path(file.path).name)
    notes = [f"{', '.join(dict.fromkeys(names))}: {note}" for note, names in files.items()]
    return [*notes, *account.assumptions]


def stored(folder: Path, kind: str) -> Result:
    """A result that :func:`finish` wrote."""
    names = [name for name in open_result(folder, kind)["files"] if name.endswith(".csv")]
    tables = {name.removesuffix(".csv"): read_csv(folder / name) for name in names}
    return Result(tables, read_json(folder / f"{kind}.json"))
