"""The yearly CPUE run, from files to files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue import DataError, Method, Standardisation, standardise
from cpue.records.account import Account as Sentences
from cpue.run import check_records
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.cpue.figures import saving_figures
from sbt_bayes.api.cpue.settings import (
    NOT_OF_THE_INDEX,
    CpueSettings,
    historical_method,
    settings_under,
)
from sbt_bayes.api.output import writes
from sbt_bayes.api.second_process import second_process
from sbt_bayes.core.account import Account, FileAccount
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.example import is_labelled, label_warnings
from sbt_bayes.io.length_samples import read_length_samples, read_sample_sizes
from sbt_bayes.io.logbooks import (
    read_historical_series,
    read_logbooks,
    read_overcatch,
)
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import check_writable, open_result, write_result

if TYPE_CHECKING:
    from sbt_bayes.report.parts import Section

__all__ = [
    "CpueSettings",
    "check_inputs",
    "check_logbooks",
    "logbook_account",
    "standardise_cpue",
    "stored_section",
]


@dataclass
class _Inputs:
    """What a run reads. ``paths`` starts with the logbooks."""

    paths: list[Path]
    records: pd.DataFrame
    historical: pd.DataFrame | None = None
    historical_records: tuple[Path, pd.DataFrame] | None = None
    overcatch: pd.DataFrame | None = None
    previous: Standardisation | None = None
    lengths: pd.DataFrame | None = None
    sample_sizes: pd.Series | None = None
    account: Account = field(default_factory=Account)


@writes("cpue")
def standardise_cpue(
    file: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    model: str | None = None,
    family: str | None = None,
    fleet: str | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    level: str | None = None,
    empty_strata: str | None = None,
    historical: PathLike | None = None,
    previous: PathLike | None = None,
    formula: str | None = None,
    compare: Sequence[str] | Mapping[str, str] | None = None,
    lengths: PathLike | None = None,
    workers: int | None = 1,
) -> Standardisation:
    """Standardise a file of longline sets, or of totals by 5 degree cell and month.

    Args:
        file: The logbooks, or CCSBT's workbook of catch and effort.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its ``[cpue]``
            table.
        model: The model's name, such as ``"gam"``.
        family: The distribution of the catches, such as ``"tweedie"``.
        fleet: The fleet to keep, or several with commas between.
        first_year: Earlier records are left out.
        last_year: Later records are left out.
        level: Fit ``"cells"`` or ``"sets"``.
        empty_strata: What a stratum gets if the model cannot estimate it.
        historical: The agreed series to calibrate to.
        previous: An earlier result, to show why the index has moved.
        formula: Your own model.
        compare: Models to set side by side.
        lengths: Length samples, to weight by the predictions.
        workers: Above 1, or None for all cores, a second process shares the figures.

    Returns:
        A result whose ``index`` is the DataFrame in ``index.csv``. ``fit`` is the content of
        ``fit.json``, and ``tables`` holds the other DataFrames. ``model`` is statsmodels' own
        result, or a delta, mixed or additive model, with ``summary()``, ``aic`` and ``resid``.

    Raises:
        InputError: If the file, the settings or a formula cannot give an index.
    """
    settings = settings_under(
        config,
        model=model,
        family=family,
        fleet=fleet,
        first_year=first_year,
        last_year=last_year,
        level=level,
        empty_strata=empty_strata,
        historical=historical and str(Path(historical).absolute()),
        previous=previous and str(Path(previous).absolute()),
        formula=formula,
        compare=[compare] if isinstance(compare, str) else compare or None,
        lengths=lengths and str(Path(lengths).absolute()),
    )
    options = load_settings(config, "read", ReadOptions)
    if out is not None:
        check_writable(Path(out))
    draws = out is not None and settings.figures and Executor(workers).local_workers() > 1
    with second_process(draws, "sbt_bayes.report.cpue"):
        inputs = _read_inputs(Path(file), settings, options, config)
        notice(f"Standardising {len(inputs.records):,} records.")
        result = _standardised(inputs, settings)
        if out is not None:
            recorded = settings.model_dump(mode="json") | {"read": options.model_dump(mode="json")}
            account = _account(inputs, result.fit["account"], result.fit["warnings"])
            with (
                write_result(
                    Path(out),
                    "cpue",
                    settings=recorded,
                    inputs=inputs.paths,
                    account=account,
                    supersedes=config_path(config, settings.previous)
                    if settings.previous
                    else None,
                ) as folder,
                saving_figures(result, folder) if settings.figures else nullcontext(),
            ):
                _write_tables(result, folder)
    return result


def check_inputs(file: PathLike, config: Config = None) -> list[Path]:
    """Read and check all that a run would read, and fit nothing. Returns the files read."""
    return _checked(Path(file), config)[0].paths


def logbook_account(file: PathLike, config: Config = None) -> Sentences:
    """Read and filter logbooks as a run would, fit nothing, and say what was taken.

    The result's ``sentences`` give the layout, years, units, assumptions, and rows left out with
    their reasons; a run stores them as ``account.txt``. Its ``warnings`` give what is doubtful.

    Raises :class:`InputError` if the records cannot give an index.
    """
    return _checked(Path(file), config)[1]


def check_logbooks(file: Path, config: Config) -> tuple[Account, list[Path]]:
    """The account that a run would store, and the files that it would read. No fault is raised."""
    account = Account()
    with account.collecting():
        inputs, said = _checked(file, config)
        return _account(inputs, said.sentences, said.warnings), inputs.paths
    return account, []


def stored_section(folder: PathLike) -> "Section":
    """The report's section for a stored run."""
    from sbt_bayes.report.cpue import cpue_section

    return cpue_section(_stored(Path(folder))[0])


def _write_tables(result: Standardisation, folder: Path) -> None:
    for name, table in {"index": result.index, **result.tables}.items():
        write_csv(table, folder / f"{name}.csv")
    write_json(result.fit, folder / "fit.json")
    texts = {"account": "\n".join(result.fit["account"])}
    if result.fit["formula"] or result.fit["model"] == "gam" or result.fit["family"] != "lognormal":
        texts["summary"] = _summary(result)
    for name, text in texts.items():
        (folder / f"{name}.txt").write_text(f"{text}\n", encoding="utf-8")


def _checked(file: Path, config: Config) -> tuple[_Inputs, Sentences]:
    settings = load_settings(config, "cpue", CpueSettings)
    inputs = _read_inputs(file, settings, load_settings(config, "read", ReadOptions), config)
    with _naming(file):
        report = check_records(inputs.records, settings)
    sentences = [*_layout(file, inputs.records), *report.sentences]
    warnings = [*report.warnings, *inputs.account.warnings]
    if inputs.historical_records:
        path, records = inputs.historical_records
        with _naming(path, historical=True):
            past = check_records(records, historical_method(settings))
        sentences += _of_history([*_layout(path, records), *past.sentences])
        warnings += _of_history(past.warnings)
    return inputs, Sentences(sentences, warnings)


def _account(inputs: _Inputs, sentences: list[str], warnings: list[str]) -> Account:
    logbooks = FileAccount(inputs.paths[0].name, layout="Logbooks", notes=sentences)
    account = Account([logbooks], warnings=list(warnings))
    account.extend(inputs.account)
    return account


def _read_inputs(
    file: Path, settings: CpueSettings, options: ReadOptions, config: Config
) -> _Inputs:
    notice(f"Reading {file}.")
    formula_columns = settings.own_columns(rivals=True)
    inputs = _Inputs([file], read_logbooks(file, settings.columns, options, formula_columns))

    def located(name: str) -> Path:
        inputs.paths.append(config_path(config, name))
        return inputs.paths[-1]

    if settings.historical:
        inputs.historical = read_historical_series(located(settings.historical), options)
        inputs.account.extend(Account.kept_in(inputs.historical.attrs))
    if settings.historical_records:
        path = located(settings.historical_records)
        inputs.historical_records = path, read_logbooks(path, None, options)
    if settings.lengths:
        inputs.lengths = read_length_samples(located(settings.lengths), options)
    if settings.length_sample_sizes:
        inputs.sample_sizes = read_sample_sizes(located(settings.length_sample_sizes), options)
    if isinstance(settings.overcatch, str):
        inputs.overcatch = read_overcatch(located(settings.overcatch), options)
    elif settings.overcatch:
        inputs.overcatch = read_overcatch(data_path("published", "overcatch_multipliers.csv"))
    inputs.account.warnings += label_warnings(*inputs.paths)
    if settings.previous:
        folder = config_path(config, settings.previous)
        inputs.previous, before = _stored(folder)
        inputs.paths += [folder / "index.csv", folder / "cells.csv"]
        now = settings.model_dump(mode="json", include=set(Method.model_fields) - NOT_OF_THE_INDEX)
        before = Method().model_dump(mode="json") | before
        if changed := [name for name, value in now.items() if before[name] != value]:
            inputs.account.warnings.append(
                f"The previous run had other settings ({', '.join(changed)}). The comparison "
                "counts their effect as revised data."
            )
    return inputs


def _standardised(inputs: _Inputs, settings: CpueSettings) -> Standardisation:
    historical, warnings, history = inputs.historical, list(inputs.account.warnings), []
    if inputs.historical_records:
        path, records = inputs.historical_records
        with _naming(path, historical=True):
            past = standardise(records, historical_method(settings))
        historical = past.index
        warnings += _of_history(past.fit["warnings"])
        history = _of_history([*_layout(path, records), *past.fit["account"]])
    with _naming(inputs.paths[0]):
        result = standardise(
            inputs.records,
            settings,
            historical=historical,
            overcatch=inputs.overcatch,
            previous=inputs.previous,
            lengths=inputs.lengths,
            sample_sizes=inputs.sample_sizes,
            progress=notice,
        )
    fit = result.fit
    fit["simulated"] = any(map(is_labelled, inputs.paths))
    fit["warnings"] += warnings
    fit["account"] = [*_layout(inputs.paths[0], inputs.records), *fit["account"], *history]
    fit["notes"] += inputs.account.notices()
    if unread := inputs.records.attrs["unread"]:
        fit["notes"].append(f"Columns that were not used: {', '.join(unread)}.")
    if not settings.overcatch:
        fit["skipped"]["overcatch adjustment"] = "overcatch is false"
    elif fit["simulated"] and settings.overcatch is True:
        fit["notes"].append(
            "Table 2 is the real fishery's overcatch. For simulated data, set overcatch = false."
        )
    return result


def _layout(path: Path, records: pd.DataFrame) -> list[str]:
    headers, unread = records.attrs["headers"], records.attrs["unread"]
    columns = ", ".join(
        name if name == header.lower() else f"{name.replace('_', '-')} from '{header}'"
        for name, header in headers.items()
    )
    return [
        f"Read rows {records.index[0]:,} to {records.index[-1]:,} of {path.name}: {columns}.",
        *[f"Columns that were not used: {', '.join(unread)}."] * bool(unread),
    ]


def _of_history(sentences: list[str]) -> list[str]:
    return [f"Historical series: {_with_historical_settings(text)}" for text in sentences]


def _with_historical_settings(text: str) -> str:
    return re.sub(r"\b(cell_corner|hooks_unit)\b", r"historical_\1", text)


def _summary(result: Standardisation) -> str:
    """The model's summary, without the date and time that would make two runs differ."""
    return re.sub(
        r"(?m)^(Date|Time): +(\w+, \d+ \w+ \d+|[\d:]+)",
        lambda found: " " * len(found[0]),
        result.summary(),
    )


def _stored(folder: Path) -> tuple[Standardisation, dict[str, Any]]:
    """A stored run, and its settings."""
    record = open_result(folder, "cpue")
    names = [name for name in record["files"] if name.endswith(".csv")]
    tables = {name.removesuffix(".csv"): read_csv(folder / name) for name in names}
    result = Standardisation(tables.pop("index"), read_json(folder / "fit.json"), tables)
    return result, record["settings"]


@contextmanager
def _naming(path: Path, historical: bool = False) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        joint = "," if str(error).startswith("row ") else ":"
        problem = _with_historical_settings(str(error)) if historical else error
        raise InputError(f"{path}{joint} {problem}") from None
