"""The one reader under every input: a table as its user saved it, read without guessing."""

import copy
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbt_bayes.core import limits
from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import (
    STORED_NUMBER,
    CellError,
    Column,
    Sheet,
    count_numbers,
    header_key,
    header_number,
    is_missing,
)
from sbt_bayes.io.sheets.dates import parse_dates
from sbt_bayes.io.sheets.delimited import read_delimited
from sbt_bayes.io.sheets.framing import frame
from sbt_bayes.io.sheets.numerals import marks_shown, parse_numbers
from sbt_bayes.io.sheets.parquet import is_parquet, read_parquet
from sbt_bayes.io.sheets.workbooks import is_workbook, read_workbook

EXTENSIONS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_LARGEST_INTEGER = 2**53


class MissingColumnError(InputError):
    """A table lacks a column, so that a reader can add its own remedy."""


class Table:
    """The records of a file. Methods take a column's spellings, and use the first one present.

    ``columns`` holds the headers, ``rows`` the file's row number of each record, and ``notes``
    the numbers of the rows that were read as notes or totals.
    """

    def __init__(self, path: Path, sheet: Sheet, header: int, options: ReadOptions) -> None:
        self.path = path
        self.columns, self._cells, self.rows, self.notes = frame(path, sheet, header)
        self._keys = [header_key(name) for name in self.columns]
        self._options = options
        self._delimiter = sheet.delimiter
        self._encoding_in_doubt = sheet.encoding_in_doubt

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, kept: Bools) -> "Table":
        """These records only."""
        if kept.all():
            return self
        part = copy.copy(self)
        part._cells, part.rows = [column.take(kept) for column in self._cells], self.rows[kept]
        return part

    def has(self, *names: str) -> bool:
        """Whether there is a column of any of these names."""
        return any(header_key(name) in self._keys for name in names)

    def error(self, index: int, problem_and_remedy: str) -> InputError:
        """An error that names the file and the row of record ``index``."""
        return InputError(f"{self.path}, row {self.rows[index]}: {problem_and_remedy}")

    def missing(self, *names: str) -> Bools:
        """Which cells are empty, or a usual spelling of a missing value."""
        column = self._cells[self._place(names)]
        return is_missing(column.values)[column.codes]

    def numbers(
        self,
        *names: str,
        blank: float | None = None,
        minimum: float | None = None,
        maximum: float | None = None,
        remedy: str = "Correct it.",
    ) -> Floats:
        """A column of numbers. Missing cells take ``blank``, or are refused if that is None.

        ``remedy`` is for a number that is out of range.
        """
        place = self._place(names)
        return self._numbers(place, self._cells[place], blank, minimum, maximum, remedy)

    def matrix(self, names: Sequence[str]) -> Floats:
        """Several columns of numbers side by side. Missing cells are NaN."""
        columns = [self._cells[self._place([name])] for name in names]
        # Each parse compiles its patterns, which costs far more than a short column does.
        texts = pa.concat_arrays([column.values for column in columns])
        try:
            parsed = parse_numbers(texts, self._options.decimal, self._decimal_mark)
        except CellError:
            # One column at a time, so that a refusal names its cell.
            return np.column_stack([self.numbers(name, blank=np.nan) for name in names])
        starts = np.cumsum([0, *(len(column.values) for column in columns[:-1])])
        return parsed[np.column_stack([column.codes for column in columns]) + starts]

    def integers(
        self, *names: str, minimum: float | None = None, maximum: float | None = None
    ) -> Ints:
        """A column of whole numbers. A plus group such as ``3+`` is read as 3."""
        place = self._place(names)
        column = self._cells[place]
        bare = pc.replace_substring_regex(column.values, r"^(\d+) ?(歳|才|年)?(\+|以上)?$", r"\1")
        values = self._numbers(place, Column(bare, column.codes), None, minimum, maximum)
        self._refuse(place, values != np.round(values), "is not a whole number. Correct it.")
        self._refuse(place, np.abs(values) > _LARGEST_INTEGER, "is too large. Correct it.")
        return values.astype(np.int64)

    def text(self, *names: str) -> NDArray[np.object_]:
        """A column of text, trimmed, with full-width letters narrowed. An empty cell is ''."""
        return np.asarray(self.labels(*names), dtype=object)

    def labels(self, *names: str) -> pd.Categorical:
        """As :meth:`text`, but compact for long columns of few names."""
        place = self._place(names)
        column = self._cells[place]
        if self._encoding_in_doubt:
            self._refuse(
                place,
                column.matches(r"[^\x00-\x7f]"),
                "is ambiguous: the file could be in either of two code pages. Set encoding = "
                '"cp932" (Shift-JIS) or "cp1252" (Western) under [read], or save it as UTF-8.',
            )
        distinct = pc.utf8_ltrim(column.values, STORED_NUMBER).dictionary_encode()
        codes = distinct.indices.to_numpy()[column.codes]
        return pd.Categorical.from_codes(codes, distinct.dictionary.to_pylist())

    def dates(self, *names: str) -> NDArray[np.datetime64]:
        """A column of dates, as ``datetime64[D]``. Missing cells are refused."""
        place = self._place(names)
        column = self._cells[place]
        self._refuse_missing(place, self.missing(*names))
        try:
            return parse_dates(column.values, self._options.date_order)[column.codes]
        except CellError as fault:
            raise self._fault(place, column.codes == fault.value, str(fault)) from None

    def holds_numbers(self, place: int) -> bool:
        """Whether any cell of the column at this place in ``columns`` looks like a number."""
        return count_numbers(self._cells[place].values.to_pylist()) > 0

    def numbered_columns(self) -> dict[int, str]:
        """The headers that are ages, years or lengths, by their number, in rising order."""
        found: dict[int, str] = {}
        for name in self.columns:
            if (number := header_number(name)) is not None:
                if number in found:
                    raise self._repeated(found[number], name)
                found[number] = name
        return dict(sorted(found.items()))

    def _place(self, names: Sequence[str]) -> int:
        for name in names:
            places = [place for place, key in enumerate(self._keys) if key == header_key(name)]
            if len(places) > 1 and name:
                raise self._repeated(*(self.columns[place] for place in places[:2]))
            if places:
                return places[0]
        raise _no_column(self.path, [names], self.columns)

    def _numbers(
        self,
        place: int,
        column: Column,
        blank: float | None,
        minimum: float | None,
        maximum: float | None,
        remedy: str = "Correct it.",
    ) -> Floats:
        try:
            parsed = parse_numbers(column.values, self._options.decimal, self._decimal_mark)
        except CellError as fault:
            raise self._fault(place, column.codes == fault.value, str(fault)) from None
        values = parsed[column.codes]
        if minimum is not None:
            self._refuse(place, values < minimum, f"is below {minimum:g}. {remedy}")
        if maximum is not None:
            self._refuse(place, values > maximum, f"is above {maximum:g}. {remedy}")
        if blank is None:
            self._refuse_missing(place, np.isnan(values))
        else:
            values[np.isnan(values)] = blank
        return values

    def _decimal_mark(self) -> str | None:
        shown = set().union(*(marks_shown(column.values) for column in self._cells))
        if not shown and self._delimiter == ",":
            # Where commas part the cells and no number holds one, the point is the decimal mark.
            commas = any(column.matches(r"^[-+\d.]+,\d+$").any() for column in self._cells)
            return None if commas else "."
        return shown.pop() if len(shown) == 1 else None

    def _refuse_missing(self, place: int, missing: Bools) -> None:
        self._refuse(place, missing, "is a missing value. Fill it in.")

    def _refuse(self, place: int, faulty: Bools, problem: str) -> None:
        if faulty.any():
            raise self._fault(place, faulty, problem)

    def _fault(self, place: int, faulty: Bools, problem: str) -> InputError:
        first, *others = np.flatnonzero(faulty)[:6]
        name = " ".join(self.columns[place].split()) or place + 1
        cell = self._cells[place].cell(first)[:60]
        message = f"{repr(cell) if cell else 'the empty cell'} in column '{name}' {problem}"
        if others:
            listed = ", ".join(str(row) for row in self.rows[others])
            message += f" Likewise in row {listed} ({faulty.sum():,} rows in all)."
        if first == 0 and not count_numbers([column.cell(0) for column in self._cells]):
            message += " If the row holds units or a second header, remove it."
        return self.error(int(first), message)

    def _repeated(self, first: str, second: str) -> InputError:
        return InputError(
            f"{self.path}: the columns {first!r} and {second!r} have the same name. "
            "Remove or rename one."
        )


def read_table(
    path: Path, expect: Sequence[str | Sequence[str]], options: ReadOptions | None = None
) -> Table:
    """Read the table whose header has the expected columns, each a name or its spellings."""
    wanted = [[names] if isinstance(names, str) else list(names) for names in expect]
    keys = [{header_key(name) for name in names} for names in wanted]

    def absent(row: Sequence[str]) -> list[list[str]]:
        present = {header_key(cell) for cell in row}
        return [names for names, key in zip(wanted, keys, strict=True) if not key & present]

    def score(row: Sequence[str]) -> float:
        return 1 - len(absent(row)) / len(wanted) if wanted else sum(map(bool, row)) > 1

    return _read(path, score, lambda row: _no_column(path, absent(row), row), options)


def find_table(folder: Path, *stems: str) -> Path | None:
    """The file of the first stem that is present, in any supported extension and letter case."""
    try:
        files = sorted(path for path in folder.iterdir() if path.suffix.lower() in EXTENSIONS)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read as a folder ({error.strerror}). Check the path."
        ) from None
    for stem in stems:
        found = [path for path in files if path.stem.casefold() == stem.casefold()]
        if len(found) > 1:
            names = " and ".join(path.name for path in found)
            raise InputError(f"{folder}: holds both {names}. Move away the one that is not meant.")
        if found:
            return found[0]
    return None


def _read(
    path: Path,
    score: Callable[[Sequence[str]], float],
    refusal: Callable[[Sequence[str]], InputError],
    options: ReadOptions | None,
) -> Table:
    options = options or ReadOptions()
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file. Give the path of a table.")
    try:
        if is_parquet(path):
            sheet = read_parquet(path)
        else:
            sheet = (read_workbook if is_workbook(path) else read_delimited)(path, score, options)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path."
        ) from None
    head = []
    for number in range(min(len(sheet), limits.MAX_TITLE_ROWS + 1)):
        head.append(sheet.row(number))
        if score(head[-1]) >= 1:
            return Table(path, sheet, number, options)
    fault = refusal(max(head, key=lambda row: (score(row), sum(map(bool, row))), default=[]))
    if len(sheet) > len(head) and not any(map(score, head)):
        raise type(fault)(f"{fault} The header must be in the first {len(head)} rows.")
    raise fault


def _no_column(path: Path, absent: Sequence[Sequence[str]], headers: Sequence[str]) -> InputError:
    found = [" ".join(name.split())[:40] for name in headers if name]
    wanted = ", ".join(f"'{names[0]}'" for names in absent) or "headers"
    by_key = {header_key(name): name for name in found}
    close = get_close_matches(header_key(absent[0][0]), by_key, n=1) if absent else []
    remedy = f"Rename '{by_key[close[0]]}' if it is meant." if close else "Add it to the header."
    shown = ", ".join(found[:15]) + (", ..." if len(found) > 15 else "")
    return MissingColumnError(
        f"{path}: has no column {wanted} (found: {shown or 'nothing'}). {remedy}"
    )
