"""Where the table lies in a sheet: its header, and which rows below it are records."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from sbt_bayes.core import limits
from sbt_bayes.core.arrays import Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice
from sbt_bayes.io.sheets.cells import Column, Sheet, count_numbers, header_number, is_missing

_NOTE = re.compile(r"(?i)(#+|//|\*+) |※|(notes?|sources?|注\d*|出典|備考|資料) ?[:)]")
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|合計|総計|計):?")


def frame(path: Path, sheet: Sheet, header: int) -> tuple[list[str], list[Column], Ints, list[int]]:
    """Headers, columns and row numbers of the records below the header; and the rows of notes."""
    names = sheet.row(header)
    for number in range(header):
        cells = [cell for cell in sheet.row(number) if cell]
        if count_numbers(cells) >= max(2, len(cells) / 2) and not _NOTE.match(cells[0]):
            raise InputError(
                f"{path}, row {number + 1}: holds numbers, but stands above the header in row "
                f"{header + 1}. Move it below the header, or start it with '# ' if it is a note."
            )
    records, notes = _records(path, sheet, header)
    if not len(records):
        raise InputError(f"{path}: has no rows below its header in row {header + 1}. Add the data.")
    columns = [column.take(records) for column in sheet.columns]
    filled = [bool(column.matches(".").any()) for column in columns]
    named = max(number for number, name in enumerate(names) if name) + 1
    if _has_row_names(sheet, names[:named], columns, filled):
        names, named = ["", *names[:-1]], named + 1
    for column in columns[named:] if sheet.delimiter else []:
        if (spilt := column.matches(r"^[-+.\d]+$")).any():
            raise InputError(
                f"{path}, row {records[spilt.argmax()] + 1}: has more cells than the header has "
                f"names. Name every column, and put quotes round any cell that holds "
                f"{sheet.delimiter!r}."
            )
    kept = [number for number, name in enumerate(names) if name or filled[number]]
    return [names[n] for n in kept], [columns[n] for n in kept], records + 1, notes


def _records(path: Path, sheet: Sheet, header: int) -> tuple[Ints, list[int]]:
    filled = np.zeros(len(sheet), dtype=bool)
    for column in sheet.columns:
        filled |= column.matches(".")
    filled[: header + 1] = False
    # A vessel may be called '# 5', so a comment must also lack the numbers of a record.
    comments = np.flatnonzero(filled & sheet.columns[0].matches("^#"))[: limits.MAX_TITLE_ROWS]
    notes = [row for row in comments if _is_prose(sheet.row(row))]
    filled[notes] = False
    records = np.flatnonzero(filled)
    end = len(records)
    first = sheet.row(records[0]) if end else []
    while end > max(1, len(records) - limits.MAX_TITLE_ROWS):
        if not _is_footer(sheet.row(records[end - 1]), first):
            break
        end -= 1
    if skipped := sorted([*notes, *records[end:]]):
        listed = ", ".join(str(row + 1) for row in skipped)
        notice(f"{path}: rows read as notes or totals, not as data: {listed}.")
    return records[:end], [int(row) + 1 for row in skipped]


def _is_prose(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    return (
        not count_numbers(cells)
        and not re.match(r"[-+]?\d\S*$", cells[0])
        and not is_missing(pa.array(cells[:1]))[0]
    )


def _is_footer(row: Sequence[str], first_record: Sequence[str]) -> bool:
    place, label = next((place, cell) for place, cell in enumerate(row) if cell)
    shorter = sum(map(bool, row)) < sum(map(bool, first_record))
    if _NOTE.match(label) or _TOTAL.fullmatch(label):
        return shorter or count_numbers([first_record[place]]) == 1 or _is_prose(row)
    return _is_prose(row) and (shorter or count_numbers(first_record[: place + 1]) > 0)


def _has_row_names(
    sheet: Sheet, names: list[str], columns: list[Column], filled: list[bool]
) -> bool:
    """R's write.table gives the column of row names no header, so the header is one cell short."""
    if not sheet.delimiter or not names[0] or not any(filled[len(names) : len(names) + 1]):
        return False
    labels = columns[0]
    if len(labels.values) < len(labels.codes) or not columns[len(names)].matches(".").all():
        return False
    if sheet.quoted_row_names or all(header_number(name) is not None for name in names):
        return True
    # Bare decimal commas also add a cell to every row.
    if sheet.delimiter == "," and not any(column.matches(r"\d\.\d").any() for column in columns):
        return False
    return bool(
        labels.values.take(labels.codes).to_pylist()
        == [str(number + 1) for number in range(len(labels.codes))]
    )
