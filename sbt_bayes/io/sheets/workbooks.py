"""Workbooks: xlsx, xls and ods."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sbt_bayes.core import limits
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import STORED_NUMBER, Column, Sheet, check_limit

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A cell that has only a format, such as a fill colour, holds no other element.
_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]+)(\d{1,12})["'][^<>]*(?<!/)>\s*<[^/]""")
# With no address past Z99999, a sheet is well within the limit.
_FAR_ADDRESS = re.compile(rb"""r=["'][A-Za-z](?:[A-Za-z]+\d|\d{6})""")
_FAULTS = (CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError)


def is_workbook(path: Path) -> bool:
    """Whether a file is a workbook, by its content: exports often bear the wrong extension."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLE)


def read_workbook(
    path: Path, score: Callable[[Sequence[str]], float], options: ReadOptions
) -> Sheet:
    """The sheet that holds the table. ``score`` gives 1 to a row that is its header."""
    check_limit(path, path.stat().st_size, limits.MAX_WORKBOOK_BYTES, "bytes in a workbook")
    try:
        if zipfile.is_zipfile(path):
            _check_expansion(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        merits, best = {}, None
        for name in _sheet_names(path, book, options.sheet):
            cells = book.get_sheet_by_name(name)
            head = cells.to_python(skip_empty_area=False, nrows=limits.MAX_TITLE_ROWS + 1)
            merits[name] = max((score([_text(cell) for cell in row]) for row in head), default=0)
            if merits[name] == max(merits.values()):
                best = cells
        rows = best.to_python(skip_empty_area=False) if best else []
    except BaseException as error:
        # Calamine can panic on a damaged file, and the class of a panic cannot be imported.
        if not isinstance(error, _FAULTS) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: cannot be opened as a workbook ({error}). Remove any password, and save it "
            "again as xlsx or CSV."
        ) from None
    fitting = [name for name, merit in merits.items() if merit == 1]
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, fitting))} all have the columns needed. "
            "Choose one with 'sheet' under [read]."
        )
    check_limit(path, len(rows[0]) if rows else 0, limits.MAX_COLUMNS, "columns")
    columns = zip_longest(*rows, fillvalue="")
    return Sheet([_column(cells) for cells in columns])


def _column(cells: Sequence[Any]) -> Column:
    """Each distinct value is made text once."""
    if bool in set(map(type, cells)):
        # True would otherwise be taken for the number 1.
        cells = [_text(cell) for cell in cells]
    codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    return Column.of(pa.array([_text(cell) for cell in distinct]).take(codes))


def _sheet_names(path: Path, book: CalamineWorkbook, stated: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if stated is None or len(names) == 1:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if stated not in names:
        raise InputError(f"{path}: has no sheet '{stated}'. {suggestion(stated, names)}")
    return [stated]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{STORED_NUMBER}{cell!r}"
    return str(cell)


def _check_expansion(path: Path) -> None:
    """A small file can unpack to gigabytes, and a sheet is held densely to its furthest cell."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(path, unpacked, limits.MAX_WORKBOOK_BYTES, "bytes in an unpacked workbook")
        for name in archive.namelist():
            if name == "content.xml" or re.search(r"worksheets/[^/]+$", name):
                with archive.open(name) as member:
                    cells = _ods_extent(member) if name == "content.xml" else _xlsx_extent(member)
                check_limit(path, cells, limits.MAX_WORKBOOK_CELLS, "cells in a sheet")


def _xlsx_extent(member: IO[bytes]) -> int:
    """Cells to the furthest value, or 0 if the sheet is plainly small enough."""
    if not any(_FAR_ADDRESS.search(block) for block in _blocks(member)):
        return 0
    member.seek(0)
    rows = columns = 0
    for block in _blocks(member):
        if addresses := _CELL_ADDRESS.findall(block):
            rows = max(rows, *(int(row) for row in {row for _, row in addresses}))
            for letters in {letters for letters, _ in addresses}:
                digits = enumerate(reversed(letters.upper()[:8]))
                columns = max(columns, sum((code - 64) * 26**place for place, code in digits))
    return rows * columns


def _blocks(member: IO[bytes]) -> Iterator[bytes]:
    """A file in parts that overlap by more than a cell's opening tag."""
    carried = b""
    while block := member.read(4_000_000):
        yield carried + block
        carried = block[-10_000:]


def _ods_extent(member: IO[bytes]) -> int:
    """Cells to the furthest value, over all sheets. Rows and cells can carry a repeat count."""
    row = column = 0
    extents = [[0, 0]]

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        repeat = next((text for name, text in attributes.items() if name.endswith("-repeated")), "")
        count = int(repeat[:18]) if repeat.isdecimal() else 1
        if tag == "table:table":
            row = 0
            extents.append([0, 0])
        elif tag == "table:table-row":
            row, column = row + count, 0
        elif tag.endswith("table-cell"):
            column += count
            if any(name.startswith("office:") for name in attributes):
                extents[-1] = [row, max(column, extents[-1][1])]

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(member)
    return sum(rows * columns for rows, columns in extents)
