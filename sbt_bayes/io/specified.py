"""Reading a table by its specification."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from sbt_bayes.core.account import Account, FileAccount, spans
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.tables import Column, TableSpec
from sbt_bayes.io import series
from sbt_bayes.io.checks import (
    SHARE,
    account_for,
    blank_or_zero,
    leave_out,
    refuse,
    refuse_other_columns,
    refuse_repeats,
    rows_of,
    years_of,
)
from sbt_bayes.io.index_warnings import index_warnings
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import header_key
from sbt_bayes.io.sheets.matrix import read_matrix
from sbt_bayes.io.tables import Table, read_table


def read_specified(path: Path, spec: TableSpec, options: ReadOptions | None = None) -> xr.Dataset:
    """The table's columns along ``row``, the file's row number.

    ``file`` names its source, and its account is kept in its attributes. The error has a line for
    each column or rule that is at fault.
    """
    if spec.columns:
        data, account = _read_rows(path, spec, options)
    else:
        data = read_matrix(path, options or ReadOptions())
        layout = "A matrix of {} by {}".format(*data.matrix.shape)
        account = Account([FileAccount(path.name, layout=layout, units=spec.units)])
    for doubt in spec.doubts:
        if len(rows := data.row.values[np.asarray(doubt.wrong(data))]):
            account.warnings.append(f"{path.name}, row {spans(rows)}: {doubt.message}")
    account.keep_in(data.attrs)
    return data


def _read_rows(
    path: Path, spec: TableSpec, options: ReadOptions | None
) -> tuple[xr.Dataset, Account]:
    spellings = {column.name: column.spellings for column in spec.columns}
    if spec.series:
        spellings["year"] += series.YEAR
        spellings["value"] += (series.OBSERVED,)
    table = read_table(path, [spellings[c.name] for c in spec.columns if not c.optional], options)
    file = account_for(table, "", spec.units)
    if spec.series and series.is_synthesis(table):
        table, spellings["value"] = series.synthesis_rows(table, file), (series.OBSERVED,)
        for name in spellings.keys() & {"cv", "sd"}:
            spellings[name] += series.LOG_SD
    headers = {name: next(filter(table.has, choices), "") for name, choices in spellings.items()}
    numbered = table.numbered_columns() if spec.numbered else {}
    account, columns = Account([file]), {}
    table = _sampled_rows(table, spec, headers, list(numbered.values()), file)
    for column in (column for column in spec.columns if headers[column.name]):
        with account.collecting():
            columns[column.name] = _column(table, column, headers[column.name])
    data = rows_of(table, **columns)
    if spec.numbered:
        with account.collecting():
            data = _with_numbered(data, table, spec, numbered, file)
    account.raise_faults()
    if spec.tidy:
        data = spec.tidy(data)
    if spec.keys:
        with account.collecting():
            refuse_repeats(table, **{headers[name]: data[name].values for name in spec.keys})
    for rule in spec.rules:
        with account.collecting():
            refuse(table, np.asarray(rule.wrong(data)), rule.message)
    account.raise_faults()
    if spec.series:
        years, values = data.year.values, data.value.values
        account.warnings += series.series_warnings(path.name, headers["value"], years, values)
        account.warnings += index_warnings(table)
    _describe(file, table, data, spec, [*headers.values()], [*numbered.values()])
    return data, account


def _sampled_rows(
    table: Table, spec: TableSpec, headers: dict[str, str], numbered: list[str], file: FileAccount
) -> Table:
    """Placeholders go first, since their other cells need not make sense."""
    empty = table.missing(headers["value"]) if spec.series else np.zeros(len(table), bool)
    named = [headers[name] for name in spec.sample if headers.get(name)]
    named += numbered if spec.numbered and spec.numbered[0] in spec.sample else []
    # A cell that is no number is refused later, along with the other faults.
    with suppress(InputError):
        empty |= bool(named) and blank_or_zero(table.matrix(named))
    return leave_out(table, empty, "blanks or zeros stand for no sample", file)


def _column(table: Table, column: Column, header: str) -> np.ndarray:
    if column.type == "year":
        return years_of(table, header, repeats=True)
    if column.codes is not None:
        return _coded(table, header, dict(column.codes))
    if column.type == "integer":
        return table.integers(header, minimum=column.minimum, maximum=column.maximum)
    return table.numbers(
        header,
        blank=np.nan if column.blank else None,
        minimum=column.minimum,
        maximum=column.maximum,
        remedy=SHARE if column.maximum == 1 else "Correct it.",
    )


def _coded(table: Table, header: str, codes: dict[str, int]) -> np.ndarray:
    by_name = {header_key(name): code for name, code in codes.items()}
    texts = table.text(header)
    values = np.array([by_name.get(header_key(text), 0) for text in texts], np.int64)
    numbered = (values == 0) & np.array([not any(map(str.isalpha, text)) for text in texts])
    if numbered.any():
        values[numbered] = table.take(numbered).integers(header)
    for text in texts[(unknown := ~np.isin(values, list(codes.values())))][:1]:
        known = ", ".join(f"{code} ({name})" for name, code in codes.items()) or "none"
        remedy = f"Give one of {known}, or add it under [condition.fleets]."
        refuse(table, unknown, f"{header} '{text}' is not a fleet. {remedy}")
    return values


def _with_numbered(
    data: xr.Dataset, table: Table, spec: TableSpec, numbered: dict[int, str], file: FileAccount
) -> xr.Dataset:
    assert spec.numbered
    variable, dim = spec.numbered
    known = [*(name for c in spec.columns for name in c.spellings), *numbered.values()]
    refuse_other_columns(table, known, f"Head it by its {dim}")
    if not numbered:
        raise InputError(f"{table.path}: no column is headed by a number. Add one for each {dim}.")
    values = table.matrix(list(numbered.values()))
    for name in np.array(list(numbered.values()))[(values < 0).any(axis=0)]:
        table.numbers(name, blank=0, minimum=0)
    if blanks := np.isnan(values).sum():
        file.assumptions.append(f"Blank cells under the {dim}s are 0 ({blanks:,} of them).")
    data[variable] = ("row", dim), np.nan_to_num(values)
    return data.assign_coords({dim: list(numbered)})


def _describe(
    file: FileAccount,
    table: Table,
    data: xr.Dataset,
    spec: TableSpec,
    headers: list[str],
    numbered: list[str],
) -> None:
    taken = list(dict.fromkeys(filter(None, headers)))
    layout = f"{len(table):,} rows of {', '.join(taken)}"
    if spec.numbered:
        layout += f" and {spec.numbered[1]}s {numbered[0]} to {numbered[-1]}"
    file.layout = "; ".join(filter(None, (file.layout, layout)))
    if dated := [data[c.name].values for c in spec.columns if c.type == "year" and c.name in data]:
        file.years = int(np.min(dated)), int(np.max(dated))
    used = {"", *map(header_key, (*taken, *numbered))}
    if unused := [name for name in table.columns if header_key(name) not in used]:
        file.notes.append(f"Columns that were not used: {', '.join(unused)}.")
