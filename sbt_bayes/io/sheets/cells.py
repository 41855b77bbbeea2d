"""Cells of a table before they have a meaning, whatever kind of file they came from."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbt_bayes.core.arrays import Bools, Ints
from sbt_bayes.core.errors import InputError

# Marks a number that a workbook stored as one, so that its point is known to be a decimal mark.
STORED_NUMBER = "\ue000"
_MISSING = (
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil", "nd", "n.d.", "missing",
    "\\n", ".", "..", "...", "?", "-", "--", "---", "\u2013", "\u2014", "\u2015", "\u30fc", "欠測",
)  # fmt: skip
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
_NUMBER_LIKE = re.compile(rf"{STORED_NUMBER}?[-+]?[.,]?\d[-+\d.,/:' eE]*")
_NUMBERED = re.compile(r"(?:x|age|age[ _.]|年齢)?(\d{1,9})(?:[.,]0*)? ?(?:歳|才|年)?(?:\+|以上)?")


@dataclass(frozen=True)
class Column:
    """A column as its distinct texts and a code for each row, so each text is parsed once."""

    values: pa.Array
    codes: Ints

    @classmethod
    def of(cls, cells: pa.Array) -> "Column":
        """From an array of text, plain or dictionary-encoded."""
        encoded = cells.dictionary_encode()
        values = pc.utf8_trim_whitespace(encoded.dictionary)
        wide = pc.invert(pc.string_is_ascii(values))
        if pc.any(wide).as_py():
            tidied = [tidy(value) for value in values.filter(wide).to_pylist()]
            values = pc.replace_with_mask(values, wide, pa.array(tidied, pa.string()))
        return cls(values, encoded.indices.to_numpy())

    def take(self, rows: Ints | Bools) -> "Column":
        """These rows only, without the texts that they do not use."""
        codes = self.codes[rows]
        used = np.zeros(len(self.values), dtype=bool)
        used[codes] = True
        return Column(self.values.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def cell(self, row: int) -> str:
        """The text in one row."""
        return str(self.values[int(self.codes[row])].as_py()).removeprefix(STORED_NUMBER)

    def matches(self, pattern: str) -> Bools:
        """For each row, whether its text holds the pattern."""
        return matching(self.values, pattern)[self.codes]


@dataclass(frozen=True)
class Sheet:
    """All rows of a file or sheet, titles and notes included."""

    columns: list[Column]
    delimiter: str | None = None
    encoding_in_doubt: bool = False
    quoted_row_names: bool = False

    def __len__(self) -> int:
        return len(self.columns[0].codes) if self.columns else 0

    def row(self, number: int) -> list[str]:
        """The texts of one row, counted from 0."""
        return [column.cell(number) for column in self.columns]


class CellError(Exception):
    """A text that cannot be read. ``value`` is its place among the distinct texts of a column."""

    def __init__(self, value: int, problem: str) -> None:
        super().__init__(problem)
        self.value = value


def tidy(text: str) -> str:
    """Text with full-width characters narrowed and the ends trimmed."""
    # Narrowing would turn a footnote mark or an exponent into one more digit.
    if not text.isascii() and all(unicodedata.category(letter) != "No" for letter in text):
        text = unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES)
    return text.strip()


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """A header without its case, width, spacing and joining marks."""
    return re.sub(r"[\s_]|(?<!\d)[.-]|[.-](?!\d)", "", tidy(name).casefold())


@lru_cache(maxsize=4096)
def header_number(name: str) -> int | None:
    """The age, year or length that a header stands for, if any."""
    # A sheet in scientific format writes even these with exponents.
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0{0,2}\d", name) and float(name).is_integer():
        return int(float(name))
    found = _NUMBERED.fullmatch(re.sub(r"(?<=[a-z])\s+", "", tidy(name).casefold()))
    return int(found[1]) if found else None


def count_numbers(cells: Sequence[str]) -> int:
    """How many of the cells look like a number or a date."""
    return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells)


def matching(values: pa.Array, pattern: str) -> Bools:
    """For each text, whether it holds the pattern."""
    return np.array(pc.match_substring_regex(values, pattern), dtype=bool)


def is_missing(values: pa.Array) -> Bools:
    """For each text, whether it is a usual spelling of a missing value."""
    return np.array(pc.is_in(pc.utf8_lower(values), pa.array(_MISSING)), dtype=bool)


def check_limit(path: Path, amount: int, limit: int, what: str) -> None:
    """Refuse a file that is past a stated limit."""
    if amount > limit:
        raise InputError(
            f"{path}: past the limit of {limit:,} {what}. Check that it is the right file, and "
            "remove the rows and columns that are not needed."
        )
