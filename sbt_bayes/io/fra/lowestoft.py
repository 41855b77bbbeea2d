"""Lowestoft files, which VPA, XSA, SAM and FLR read: five lines of heading, then the values."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sbt_bayes.core import limits
from sbt_bayes.core.account import FileAccount
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.fra.at_age import CALENDAR_YEARS, AtAge
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import CellError, Sheet, check_limit
from sbt_bayes.io.sheets.numerals import parse_numbers

FILE_TYPES = {2: "caa", 3: "waa_catch", 4: "waa", 5: "M", 6: "maa", 7: "pf", 8: "pm"}
_CODES = {1: "a row for each year", 2: "one row for all years", 3: "one number for all"}
_LEADING = re.compile(r"(?:\d+(?:[\s,;|]+|$))+")


@dataclass(frozen=True)
class Heading:
    """What lines 2 to 5 say. ``end`` is the number of the last of them."""

    file_type: int
    years: range
    ages: range
    code: int
    end: int


def heading_of(sheet: Sheet) -> Heading | None:
    """The heading of a Lowestoft file, or None for any other."""
    lines = _lines(sheet, 0, min(len(sheet), limits.MAX_TITLE_ROWS))
    leading = [_LEADING.match(text) for _, text in lines]
    numbers = [[int(n[:9]) for n in re.findall(r"\d+", at[0])] if at else [] for at in leading]
    for first in range(len(lines) - 3):
        kind, years, ages, code = four = numbers[first : first + 4]
        shaped = [len(line) for line in four] == [2, 2, 2, 1]
        if shaped and all(year in CALENDAR_YEARS for year in years) and ages[1] < years[0]:
            spans = (range(low, high + 1) for low, high in (years, ages))
            return Heading(kind[1], next(spans), next(spans), code[0], lines[first + 3][0])
    return None


def read_lowestoft(path: Path, sheet: Sheet, heading: Heading, options: ReadOptions) -> AtAge:
    """The values at age that a Lowestoft file holds."""
    years, ages, code = heading.years, heading.ages, heading.code
    if code not in _CODES:
        known = "; ".join(f"{number} for {meaning}" for number, meaning in _CODES.items())
        raise InputError(f"{path}, line {heading.end}: the code {code} is not known. Give {known}.")
    if not (years and ages):
        raise InputError(f"{path}: its years or ages run backwards. Give the first, then the last.")
    check_limit(path, len(ages), limits.MAX_AGES, "ages")
    check_limit(path, len(years), limits.MAX_YEARS, "years")
    shape = (len(years) if code == 1 else 1, len(ages) if code < 3 else 1)
    lines = _lines(sheet, heading.end, len(sheet))
    # Commas part the values, unless the count shows that they are decimal marks.
    for separators in (r"[\s;|]+", r"[\s;|,]+"):
        split = [(line, re.split(separators, text.strip(",;| \t"))) for line, text in lines]
        cells = [(line, cell) for line, row in split for cell in row]
        if len(cells) == shape[0] * shape[1]:
            break
    # A long row may run on to further lines, but each year starts a line.
    ends = np.cumsum([len(row) for _, row in split])
    if len(cells) != shape[0] * shape[1] or (ends % shape[1] == 0).sum() != shape[0]:
        odd = next((f", line {line}" for line, row in split if len(row) != shape[1]), "")
        raise InputError(
            f"{path}{odd}: the values do not fit the heading. Code {code}, with years {years[0]}-"
            f"{years[-1]} and ages {ages[0]}-{ages[-1]}, needs {shape[0]} rows of {shape[1]}, and "
            f"there are {len(cells)} values. Correct the heading or the rows."
        )
    texts = [cell for _, cell in cells]
    mark = None if any("," in text for text in texts) else "."
    try:
        numbers = parse_numbers(pa.array(texts), options.decimal, lambda: mark).reshape(shape)
    except CellError as fault:
        line, text = cells[fault.value]
        raise InputError(f"{path}, line {line}: {text[:60]!r} {fault}") from None
    values = np.broadcast_to(numbers, (len(years), len(ages))).T
    rows = {year: cells[place * shape[1] % len(cells)][0] for place, year in enumerate(years)}
    account = FileAccount(str(path), layout=f"Lowestoft, {_CODES[code]}")
    return AtAge(pd.DataFrame(values, index=list(ages), columns=list(years)), rows, account)


def _lines(sheet: Sheet, start: int, end: int) -> list[tuple[int, str]]:
    """Lines that are not blank or comments, by number. They may mix tabs, spaces and commas."""
    joined = ((sheet.delimiter or " ").join(sheet.row(number)) for number in range(start, end))
    texts = (text.partition("#")[0].strip(",;| \t") for text in joined)
    return [(number, text) for number, text in enumerate(texts, start + 1) if text]
