"""Parquet files. Their names make row 1, as in the same table saved as text."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbt_bayes.core import limits
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.sheets.cells import STORED_NUMBER, Column, Sheet, check_limit


def is_parquet(path: Path) -> bool:
    """Whether a file is Parquet, by its content."""
    with path.open("rb") as file:
        start = file.read(5)
    # A text table's first header could start with the same four letters.
    return start[:4] == b"PAR1" and start[4:] < b" " and start[4:] not in b"\t\r\n"


def read_parquet(path: Path) -> Sheet:
    """The file's columns, as the texts that the other readers give."""
    from pyarrow import parquet

    check_limit(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    try:
        with path.open("rb") as file:
            stored = parquet.ParquetFile(file)
            rows, width = stored.metadata.num_rows, stored.metadata.num_columns
            check_limit(path, rows, limits.MAX_ROWS, "rows")
            check_limit(path, width, limits.MAX_COLUMNS, "columns")
            check_limit(path, rows * width, limits.MAX_CELLS, "cells")
            table = stored.read()
        named = zip(table.column_names, table.columns, strict=True)
        return Sheet([_column(name, cells) for name, cells in named if _has_text(cells)])
    except pa.ArrowException as error:
        raise InputError(
            f"{path}: cannot be opened as Parquet ({error}). Write it again, or save it as CSV."
        ) from None


def _has_text(cells: pa.ChunkedArray) -> bool:
    """Lists, and bytes such as a geometry, are in no table of ours, so they are passed over."""
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return False
    if "binary" in str(kind):
        # Some programs store names as bytes.
        try:
            cells.cast(pa.string())
        except pa.ArrowException:
            return False
    return True


def _column(name: str, cells: pa.ChunkedArray) -> Column:
    encoded = cells.combine_chunks().dictionary_encode()
    texts = encoded.dictionary.cast(pa.string())
    if pa.types.is_floating(kind := encoded.dictionary.type) or pa.types.is_decimal(kind):
        marked = pc.binary_join_element_wise(STORED_NUMBER, texts, "")
        texts = pc.if_else(pc.match_substring(texts, "."), marked, texts)
    codes = encoded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    texts = pa.concat_arrays([texts.fill_null(""), pa.array(["", name])])
    return Column.of(pa.DictionaryArray.from_arrays(np.insert(codes, 0, len(texts) - 1), texts))
