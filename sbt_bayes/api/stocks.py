"""What ``recruitment``, ``refpoints`` and ``forecast`` share: their inputs and stored results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.core.progress import notice, progress
from sbt_bayes.core.settings import Settings
from sbt_bayes.io.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.fra import is_simulated, read_stock
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import kinds_in, open_result, write_result
from sbt_bayes.reference.biology import Stock
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.series import Series, prepare_series
from sbt_bayes.reference.settings import RecruitmentSettings, RefpointsSettings
from sbt_bayes.report.parts import Section

_DRAWS_AT_ONCE = 100


@dataclass(frozen=True)
class Origin:
    """The files behind a result, and what must be said of them."""

    paths: list[Path]
    simulated: bool
    warnings: list[str]


def load_stock(
    folder: Path, config: Config, weights: RecruitmentSettings, s: RefpointsSettings
) -> tuple[Stock, Series, Origin]:
    """Read a stock folder, and check the settings against it."""
    files = read_stock(folder, load_settings(config, "read", ReadOptions))
    return (
        Stock(files.tables, files.current, s),
        prepare_series(files.series, weights, files.series_source),
        Origin(files.paths, is_simulated(folder), files.warnings),
    )


def holds_fit(path: Path) -> bool:
    """Whether a path is the folder of an SBT fit, whole or not."""
    return path.is_dir() and (
        (path / "posterior.nc").exists() or bool({"condition", "grid"} & set(kinds_in(path)))
    )


def load_draws(folder: Path, most: int) -> tuple[Iterator[xr.Dataset], Origin]:
    """Evenly spaced draws of an SBT fit, one at a time."""
    from sbt_bayes.api.fits import load_fit
    from sbt_bayes.conditioning.history import count_draws, stock_history
    from sbt_bayes.conditioning.verdicts import fit_warnings

    fit = load_fit(folder)
    total = count_draws(fit)
    count = min(most, total)
    numbers = ((np.arange(count) + 0.5) * total / count).astype(int).tolist()

    def draws() -> Iterator[xr.Dataset]:
        with progress("Draws", count) as tick:
            for first in range(0, count, _DRAWS_AT_ONCE):
                history = stock_history(fit, numbers[first : first + _DRAWS_AT_ONCE])
                for place in range(history.sizes["draw"]):
                    yield history.isel(draw=place)
                    tick()

    origin = Origin([folder / "posterior.nc"], bool(fit.attrs["simulated"]), fit_warnings(fit))
    return draws(), origin


def finish(
    kind: str,
    result: Result,
    origin: Origin,
    out: PathLike | None,
    settings: Mapping[str, Settings],
    section: Callable[[Result], Section],
) -> Result:
    """Add what is known of the inputs, write the result if asked, and show its warnings."""
    summary = result.summary
    summary["simulated"] = origin.simulated
    summary["warnings"] = [*origin.warnings, *summary["warnings"]]
    if out is not None:
        record: dict[str, Any] = {name: s.model_dump(mode="json") for name, s in settings.items()}
        with write_result(
            Path(out), kind, settings=record, seed=record[kind]["seed"], inputs=origin.paths
        ) as folder:
            for name, table in result.tables.items():
                write_csv(table, folder / f"{name}.csv")
            write_json(summary, folder / f"{kind}.json")
            section(result).save_figures(folder)
    for warning in summary["warnings"]:
        notice(f"Warning: {warning}")
    return result


def stored(folder: Path, kind: str) -> Result:
    """A result that :func:`finish` wrote."""
    names = [name for name in open_result(folder, kind)["files"] if name.endswith(".csv")]
    tables = {name.removesuffix(".csv"): read_csv(folder / name) for name in names}
    return Result(tables, read_json(folder / f"{kind}.json"))
