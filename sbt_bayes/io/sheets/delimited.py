"""Text files: their encoding, their delimiter and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from sbt_bayes.core import limits
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import Column, Sheet, check_limit, tidy

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_BYTES = 1_000_000
_BLOCK_BYTES = 16_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text read as Shift-JIS gives lone kanji, but neither kana nor runs of kanji.
_JAPANESE = re.compile("[\u3000-\u30ff\uff01-\uff5e]|[\u4e00-\u9fff]{2}")


def read_delimited(
    path: Path, score: Callable[[Sequence[str]], float], options: ReadOptions
) -> Sheet:
    """Split a text file in the way that gives the best header, as ``score`` rates a row up to 1."""
    check_limit(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    readings = _as_utf8(path, path.read_bytes(), options.encoding)
    delimiters = [options.delimiter] if options.delimiter else _DELIMITERS

    def merit(choice: tuple[bytes, str]) -> tuple[float, int]:
        best, width = 0.0, 0
        for row in islice(_head(*choice), limits.MAX_TITLE_ROWS + 1):
            if (rating := score([tidy(cell) for cell in row])) > best or not width:
                best, width = rating, len(row)
            if best >= 1:
                break
        return best, width > 1 and choice[1] != " "

    data, delimiter = max(((d, mark) for d in readings for mark in delimiters), key=merit)
    lines = max(data.count(b"\n"), data.count(b"\r"))
    check_limit(path, lines, limits.MAX_ROWS, "rows")
    widths = Counter(len(row) for row in _head(data, delimiter) if row)
    if not widths:
        raise InputError(f"{path}: holds no table. Check that it is the right file.")
    check_limit(path, max(widths), limits.MAX_COLUMNS, "columns")
    check_limit(path, lines * max(widths), limits.MAX_CELLS, "cells")
    if delimiter == " ":
        data = _single_spaced(data)
    try:
        columns = _split(path, data, delimiter, widths.most_common(1)[0][0])
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{path}: cannot be split into rows and cells. Look for a quotation mark that is not "
            "closed, or save it again as CSV."
        ) from None
    if b'"' in data:
        _check_quotes(path, columns, delimiter)
    last_line = data[-_HEAD_BYTES:].rstrip().rpartition(b"\n")[2]
    return Sheet(columns, delimiter, len(readings) > 1, last_line.startswith(b'"'))


def _as_utf8(path: Path, raw: bytes, stated: str | None) -> list[bytes]:
    """The file in UTF-8: once, or twice if its code page is in doubt."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and (start := raw[:2000]).count(0) > len(start) / 10:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if marked is None and raw.isascii():
        readings = [raw]
    else:
        texts = _decoded(raw, [marked or "utf-8"])
        if not texts and not marked:
            if not stated:
                _refuse_mixed_encodings(path, raw)
            texts = _decoded(raw, [stated] if stated else ["cp1252", "cp932"])
        if len(texts) > 1 and _JAPANESE.search(texts[1]):
            texts = texts[1:]
        readings = [text.encode() for text in texts]
    if readings and (place := readings[0].find(b"\0")) >= 0:
        line = readings[0].count(b"\n", 0, place) + 1
        raise InputError(
            f"{path}, line {line}: holds a NUL character, so it is not plain text. Remove it, or "
            "save the table as CSV UTF-8."
        )
    if not readings:
        raise InputError(
            f"{path}: not text in {marked or stated or 'UTF-8, UTF-16, Shift-JIS or Windows-1252'}"
            ". Save it as CSV UTF-8, or set 'encoding' under [read]."
        )
    # Old DOS programs end a file with Ctrl-Z.
    return [reading.removesuffix(b"\x1a") for reading in readings]


def _refuse_mixed_encodings(path: Path, raw: bytes) -> None:
    """A code page would garble every name in UTF-8 text that has a few bytes from elsewhere."""
    text = raw.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: is not in UTF-8, as most of the file is. Retype that line and "
            "save as CSV UTF-8, or set 'encoding' under [read]."
        )


def _decoded(raw: bytes, encodings: Sequence[str]) -> list[str]:
    texts = []
    for encoding in encodings:
        try:
            texts.append(raw.decode(encoding))
        except UnicodeError:
            continue
    return texts


def _single_spaced(data: bytes) -> bytes:
    return re.sub(rb"(?m)^ +| +(?=[ \r\n]|\Z)", b"", data)


def _head(data: bytes, delimiter: str) -> Iterator[list[str]]:
    start = _single_spaced(data[:_HEAD_BYTES]) if delimiter == " " else data[:_HEAD_BYTES]
    reader = csv.reader(io.StringIO(start.decode(errors="ignore"), newline=""), delimiter=delimiter)
    with suppress(csv.Error):
        yield from islice(reader, 3 * limits.MAX_TITLE_ROWS)


def _split(path: Path, data: bytes, delimiter: str, width: int) -> list[Column]:
    """Arrow splits the rows of the usual width. The others are split here and put back in place."""
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip" if len(ragged) <= limits.MAX_RAGGED_ROWS else "error"

    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            # Arrow numbers the rows only when it reads on one thread.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
            ),
        )
    finally:
        check_limit(path, len(ragged), limits.MAX_RAGGED_ROWS, "rows of uneven length")
    columns = [Column.of(cells.combine_chunks()) for cells in table.columns]
    if not ragged:
        return columns
    rows = [next(csv.reader([text], delimiter=delimiter)) for text in ragged.values()]
    widest = max(width, *map(len, rows))
    check_limit(path, widest, limits.MAX_COLUMNS, "columns")
    check_limit(path, widest * (len(table) + len(rows)), limits.MAX_CELLS, "cells")
    blank = Column(pa.array([""]), np.zeros(len(table), dtype=np.int32))
    places = np.fromiter(ragged, dtype=int) - np.arange(len(rows))
    merged = []
    for number, column in enumerate(columns + [blank] * (widest - width)):
        extra = Column.of(pa.array([row[number] if number < len(row) else "" for row in rows]))
        codes = np.insert(column.codes, places, extra.codes + len(column.values))
        merged.append(Column(pa.concat_arrays([column.values, extra.values]), codes))
    return merged


def _check_quotes(path: Path, columns: list[Column], delimiter: str) -> None:
    """A stray quotation mark draws the rows after it into one cell."""
    for column in columns:
        swallowed = column.matches(rf"[\r\n][^\r\n]*\d[^\r\n]*\x{ord(delimiter):02x}[-\d]")
        if swallowed.any():
            raise InputError(
                f"{path}, row {swallowed.argmax() + 1}: a quotation mark is not closed, so later "
                "rows have run into one cell. Close it or remove it."
            )
