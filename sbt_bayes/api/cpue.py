"""The yearly CPUE run, from files to files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import model_validator

from cpue import DataError, Method, Standardisation, standardise
from cpue.run import check_records
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.logbooks import (
    LogbookColumns,
    read_historical_series,
    read_logbooks,
    read_overcatch,
)
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import check_writable, open_result, write_result
from sbt_bayes.report.cpue import cpue_section
from sbt_bayes.report.parts import Section

__all__ = ["CpueSettings", "check_inputs", "standardise_cpue", "stored_section"]

# These change which years or extra series there are, and leave the method as it was.
_NOT_OF_THE_INDEX = {"last_year", "monitoring", "rtmp_years", "historical_years"}


class CpueSettings(Method):
    """The CPUE standardisation. The defaults are those of CCSBT's specification."""

    columns: LogbookColumns = LogbookColumns()
    """The file's own headers, where they are not the usual ones."""
    historical: str | None = None
    """A table of year and CPUE to calibrate to, or the index.csv of a run of equation 5."""
    historical_records: str | None = None
    """Instead of that series, all vessels' totals by 5 degree cell, to fit equation 5 to."""
    historical_fleet: str | None = None
    """The fleets to take from historical_records. Default: those of fleet."""
    overcatch: bool | str = True
    """Whether to adjust mp_index by Table 2, or a file of multipliers to use in its place."""
    previous: str | None = None
    """The result folder of an earlier run, to show why the index has moved."""
    figures: bool = True
    """Whether to save the figures as PNG files. The report draws them either way."""

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.historical and self.historical_records:
            raise ValueError("historical and historical_records are both set. Remove one.")
        return self


@dataclass
class _Inputs:
    """What a run reads. ``paths`` starts with the logbooks."""

    paths: list[Path]
    records: pd.DataFrame
    historical: pd.DataFrame | None = None
    historical_records: tuple[Path, pd.DataFrame] | None = None
    overcatch: pd.DataFrame | None = None
    previous: Standardisation | None = None
    warnings: list[str] = field(default_factory=list)


def standardise_cpue(
    file: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    model: str | None = None,
    fleet: str | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    level: str | None = None,
    empty_strata: str | None = None,
    historical: PathLike | None = None,
    previous: PathLike | None = None,
) -> Standardisation:
    """Standardise a file of longline sets, or of totals by 5 degree cell and month.

    The arguments after ``config`` take precedence over the ``[cpue]`` settings of the same names.
    The result's ``index`` is the DataFrame in ``index.csv``, ``fit`` is the content of
    ``fit.json``, and ``tables`` holds the other DataFrames. They are written if ``out`` is given.
    """
    settings = load_settings(
        config,
        "cpue",
        CpueSettings,
        model=model,
        fleet=fleet,
        first_year=first_year,
        last_year=last_year,
        level=level,
        empty_strata=empty_strata,
        historical=historical and str(Path(historical).absolute()),
        previous=previous and str(Path(previous).absolute()),
    )
    options = load_settings(config, "read", ReadOptions)
    if out is not None:
        check_writable(Path(out))
    inputs = _read_inputs(Path(file), settings, options, config)
    notice(f"Standardising {len(inputs.records):,} records.")
    result = _standardised(inputs, settings)
    if out is not None:
        recorded = settings.model_dump(mode="json") | {"read": options.model_dump(mode="json")}
        with write_result(Path(out), "cpue", settings=recorded, inputs=inputs.paths) as folder:
            for name, table in {"index": result.index, **result.tables}.items():
                write_csv(table, folder / f"{name}.csv")
            write_json(result.fit, folder / "fit.json")
            if settings.figures:
                cpue_section(result).save_figures(folder)
    return result


def check_inputs(file: PathLike, config: Config = None) -> list[Path]:
    """Read and check all that a run would read, and fit nothing. Returns the files read."""
    settings = load_settings(config, "cpue", CpueSettings)
    options = load_settings(config, "read", ReadOptions)
    inputs = _read_inputs(Path(file), settings, options, config)
    with _naming(Path(file)):
        check_records(inputs.records, settings)
    if inputs.historical_records:
        path, records = inputs.historical_records
        with _naming(path):
            check_records(records, _historical_method(settings))
    return inputs.paths


def stored_section(folder: PathLike) -> Section:
    """The report's section for a stored run."""
    return cpue_section(_stored(Path(folder))[0])


def _read_inputs(
    file: Path, settings: CpueSettings, options: ReadOptions, config: Config
) -> _Inputs:
    notice(f"Reading {file}.")
    inputs = _Inputs([file], read_logbooks(file, settings.columns, options))

    def located(name: str) -> Path:
        inputs.paths.append(config_path(config, name))
        return inputs.paths[-1]

    if settings.historical:
        inputs.historical = read_historical_series(located(settings.historical), options)
    if settings.historical_records:
        path = located(settings.historical_records)
        inputs.historical_records = path, read_logbooks(path, None, options)
    if isinstance(settings.overcatch, str):
        inputs.overcatch = read_overcatch(located(settings.overcatch), options)
    elif settings.overcatch:
        inputs.overcatch = read_overcatch(data_path("published", "overcatch_multipliers.csv"))
    if settings.previous:
        folder = config_path(config, settings.previous)
        inputs.previous, before = _stored(folder)
        inputs.paths += [folder / "index.csv", folder / "cells.csv"]
        now = settings.model_dump(mode="json", include=set(Method.model_fields) - _NOT_OF_THE_INDEX)
        if changed := [name for name, value in now.items() if before.get(name, value) != value]:
            inputs.warnings.append(
                f"The previous run had other settings ({', '.join(changed)}). The comparison "
                "counts their effect as revised data."
            )
    return inputs


def _standardised(inputs: _Inputs, settings: CpueSettings) -> Standardisation:
    historical, warnings = inputs.historical, list(inputs.warnings)
    if inputs.historical_records:
        path, records = inputs.historical_records
        with _naming(path):
            past = standardise(records, _historical_method(settings))
        historical = past.index
        warnings += [f"Historical series: {warning}" for warning in past.fit["warnings"]]
    with _naming(inputs.paths[0]):
        result = standardise(
            inputs.records,
            settings,
            historical=historical,
            overcatch=inputs.overcatch,
            previous=inputs.previous,
        )
    fit = result.fit
    fit["simulated"] = any((path.parent / "SIMULATED.txt").exists() for path in inputs.paths)
    fit["warnings"] += warnings
    if unread := inputs.records.attrs["unread"]:
        fit["notes"].append(f"Columns that were not used: {', '.join(unread)}.")
    if not settings.overcatch:
        fit["skipped"]["overcatch adjustment"] = "overcatch is false"
    elif fit["simulated"] and settings.overcatch is True:
        fit["notes"].append(
            "Table 2 is the real fishery's overcatch. For simulated data, set overcatch = false."
        )
    return result


def _historical_method(settings: CpueSettings) -> Method:
    """Equation 5 on the historical years, with the main run's region and filters."""
    first, last = settings.historical_years
    changes: dict[str, Any] = {"model": "historical", "level": "cells"}
    changes |= {"first_year": first, "last_year": last, "constant": None, "resolution": None}
    return settings.model_copy(
        update=changes | {"fleet": settings.historical_fleet or settings.fleet}
    )


def _stored(folder: Path) -> tuple[Standardisation, dict[str, Any]]:
    """A stored run, and its settings."""
    record = open_result(folder, "cpue")
    names = [name for name in record["files"] if name.endswith(".csv")]
    tables = {name.removesuffix(".csv"): read_csv(folder / name) for name in names}
    result = Standardisation(tables.pop("index"), read_json(folder / "fit.json"), tables)
    return result, record["settings"]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        joint = "," if str(error).startswith("row ") else ":"
        raise InputError(f"{path}{joint} {error}") from None
