"""A table of numbers alone, such as a covariance, with or without labels around it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr

from sbt_bayes.core.errors import InputError
from sbt_bayes.io.fra.at_age import CALENDAR_YEARS
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import CellError, count_numbers, header_number
from sbt_bayes.io.sheets.delimited import read_delimited
from sbt_bayes.io.sheets.numerals import parse_numbers
from sbt_bayes.io.sheets.workbooks import is_workbook, read_workbook

_MOST_ROWS = 500


def read_matrix(path: Path, options: ReadOptions) -> xr.Dataset:
    """``matrix[row, column]``. Years that label it are kept as ``row_year`` and ``column_year``.

    Titles, R's row names and columns of remarks are passed over. Columns that are headed ``V1``,
    ``V2``... are put in that order.
    """
    sheet = (read_workbook if is_workbook(path) else read_delimited)(path, _score, options)
    if len(sheet) > _MOST_ROWS:
        raise InputError(f"{path}: has over {_MOST_ROWS} rows. Give the matrix alone.")
    cells = {n + 1: sheet.row(n) for n in range(len(sheet)) if any(sheet.row(n))}
    starts = (row for row, texts in cells.items() if _score(texts) and not _years(texts[1:]))
    if (first := next(starts, None)) is None:
        raise InputError(f"{path}: holds no row of numbers. Give a square table of them.")
    header = [[""] * len(cells[first]), *(x for row, x in cells.items() if row < first)][-1]
    rows = [row for row in cells if row >= first and count_numbers(cells[row])]
    columns = list(zip(*(cells[row] for row in rows), strict=True))
    used = [place for place, texts in enumerate(columns) if count_numbers(texts)]
    years = {"row": _years(columns[used[0]])}
    if years["row"] or (all(header[i] for i in used[1:]) and not header[used[0]]):
        used = used[1:]
    if all(re.fullmatch(r"[Vv]\d+", header[i]) for i in used):
        used.sort(key=lambda i: int(header[i][1:]))
    years["column"] = _years([header[i] for i in used])
    texts = [cells[row][i] for row in rows for i in used]
    try:
        values = parse_numbers(pa.array(texts, pa.string()), options.decimal, lambda: None)
    except CellError as fault:
        row = rows[fault.value // len(used)]
        raise InputError(f"{path}, row {row}: {texts[fault.value]!r} {fault}") from None
    matrix = values.reshape(len(rows), len(used))
    for place in np.flatnonzero(np.isnan(matrix).any(axis=1))[:1]:
        raise InputError(f"{path}, row {rows[place]}: a cell is empty. Fill in the whole matrix.")
    labels = {f"{dim}_year": (dim, given) for dim, given in years.items() if given}
    variables = {"matrix": (("row", "column"), matrix), **labels}
    return xr.Dataset(variables, {"row": rows}, {"file": path.name})


def _score(row: Sequence[str]) -> float:
    """1 for a row of numbers. One that was split at its decimal commas has other cells too."""
    return float(count_numbers(row) > 1 and not any(re.search(r"\d[;\t|]", x) for x in row))


def _years(texts: Sequence[str]) -> list[int]:
    """The years, if that is all that the filled cells hold."""
    numbers = [header_number(text) or 0 for text in texts if text]
    return numbers if all(number in CALENDAR_YEARS for number in numbers) else []
