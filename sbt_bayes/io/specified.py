"""Reading a table by its specification."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.tables import Column, TableSpec
from sbt_bayes.io.cells import CellError, count_numbers
from sbt_bayes.io.checks import refuse, refuse_other_columns, refuse_repeats, rows_of, years_of
from sbt_bayes.io.delimited import read_delimited
from sbt_bayes.io.numerals import parse_numbers
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import Table, read_table
from sbt_bayes.io.workbooks import is_workbook, read_workbook

_LARGEST_MATRIX = 500


def read_specified(path: Path, spec: TableSpec, options: ReadOptions | None = None) -> xr.Dataset:
    """The table's columns along ``row``, the file's row number. ``file`` names its source."""
    if not spec.columns:
        return _read_matrix(path, options or ReadOptions())
    table = read_table(path, [c.spellings for c in spec.columns if not c.optional], options)
    headers = {c.name: next(filter(table.has, c.spellings), "") for c in spec.columns}
    present = [column for column in spec.columns if headers[column.name]]
    data = rows_of(table, **{c.name: _column(table, c, headers[c.name]) for c in present})
    if spec.numbered:
        variable, dim = spec.numbered
        numbered = table.numbered_columns()
        known = [*(name for c in spec.columns for name in c.spellings), *numbered.values()]
        refuse_other_columns(table, known, f"Head it by its {dim}")
        if not numbered:
            raise InputError(f"{path}: no column is headed by a number. Add one for each {dim}.")
        values = [table.numbers(name, blank=0.0, minimum=0) for name in numbered.values()]
        data[variable] = ("row", dim), np.column_stack(values)
        data = data.assign_coords({dim: list(numbered)})
    if spec.tidy:
        data = spec.tidy(data)
    if spec.keys:
        refuse_repeats(table, **{headers[name]: data[name].values for name in spec.keys})
    for rule in spec.rules:
        refuse(table, np.asarray(rule.wrong(data)), rule.message)
    return data


def _column(table: Table, column: Column, header: str) -> np.ndarray:
    if column.type == "year":
        return years_of(table, header, repeats=True)
    if column.type == "integer":
        return table.integers(header, minimum=column.minimum, maximum=column.maximum)
    blank = np.nan if column.blank else None
    return table.numbers(header, blank=blank, minimum=column.minimum, maximum=column.maximum)


def _read_matrix(path: Path, options: ReadOptions) -> xr.Dataset:
    """Titles above the numbers are passed over, and so are R's header and its row names."""

    def score(row: Sequence[str]) -> float:
        return float(count_numbers(row) > 1)

    sheet = (read_workbook if is_workbook(path) else read_delimited)(path, score, options)
    if len(sheet) > _LARGEST_MATRIX:
        raise InputError(f"{path}: has over {_LARGEST_MATRIX} rows. Give the matrix alone.")
    cells = {n + 1: sheet.row(n) for n in range(len(sheet)) if any(sheet.row(n))}
    first = next((row for row, texts in cells.items() if score(texts)), None)
    if first is None:
        raise InputError(f"{path}: holds no row of numbers. Give a square table of them.")
    head = [texts for row, texts in cells.items() if row < first]
    cells = {row: texts for row, texts in cells.items() if row >= first}
    used = [i for i in range(len(cells[first])) if any(texts[i] for texts in cells.values())]
    if head and all(head[-1][i] for i in used[1:]) and not head[-1][used[0]]:
        used = used[1:]
    rows = []
    for row, texts in cells.items():
        numbers = [texts[i] for i in used]
        try:
            values = parse_numbers(pa.array(numbers), options.decimal, lambda: None)
        except CellError as fault:
            raise InputError(f"{path}, row {row}: {numbers[fault.value]!r} {fault}") from None
        if np.isnan(values).any():
            raise InputError(f"{path}, row {row}: a cell is empty. Fill in the whole matrix.")
        rows.append(values)
    matrix = {"matrix": (("row", "column"), np.array(rows))}
    return xr.Dataset(matrix, {"row": list(cells)}, {"file": path.name})
