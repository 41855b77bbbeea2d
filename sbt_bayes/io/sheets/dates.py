"""Dates as people write them. A time of day is dropped, and the date kept as written."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbt_bayes.io.sheets.cells import CellError, matching

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_ERAS = {"昭和": 1925, "s": 1925, "平成": 1988, "h": 1988, "令和": 2018, "r": 2018}
_TIME = r"(?i)(T|,? +)\d{1,2}:\d\d.*$"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +|\(.\)$")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_IN_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?|元)(?=[年./-])")
_PARTS = re.compile(r"(\d{1,4}|[a-z]+)[-/., 年]+(\d\d?|[a-z]+)[-/., 月]+(\d{1,4})[日.]?")
# Two-digit years from here on are in the 1900s: the fishery's records start in 1952.
_FIRST_SHORT_YEAR = 50


def parse_dates(values: pa.Array, stated: str | None) -> NDArray[np.datetime64]:
    """Texts as days. One order of day, month and year must suit all that do not show their own."""
    days = pc.replace_substring_regex(values, _TIME, "").dictionary_encode()
    codes = days.indices.to_numpy()

    def fault(number: int, problem: str) -> CellError:
        return CellError(int(np.argmax(codes == number)), problem)

    if matching(days.dictionary, r"^[12]\d{3}-\d\d-\d\d$").all():
        # An impossible day is left to the slower way, which names it.
        with suppress(ValueError):
            return np.array(days.dictionary.to_pylist(), dtype="datetime64[D]")[codes]
    readings = []
    for number, text in enumerate(days.dictionary.to_pylist()):
        readings.append(_readings(text))
        if not readings[-1]:
            serial = re.fullmatch(r"\D?\d{5}([.,]\d+)?", text)
            problem = "is a spreadsheet's day number" if serial else "is not a possible date"
            raise fault(number, f"{problem}. Write it as year-month-day: 2024-06-30.")
    orders = [stated] if stated else ["dmy", "mdy", "ymd"]
    suited = {order: [order in reading for reading in readings] for order in orders}
    fitting = [order for order in orders if all(suited[order])]
    if not fitting:
        usual = max(orders, key=lambda order: sum(suited[order]))
        raise fault(
            suited[usual].index(False),
            f"is not a date in the order '{usual}'. Write all dates in one order, and check "
            "'date_order' under [read].",
        )
    for number, reading in enumerate(readings):
        if len({reading[order] for order in fitting}) > 1:
            choices = " or ".join(f'"{order}" ({reading[order]})' for order in fitting)
            raise fault(number, f"is an ambiguous date. Set date_order under [read] to {choices}.")
    return np.array([reading[fitting[0]] for reading in readings], dtype="datetime64[D]")[codes]


def _readings(text: str) -> dict[str, date]:
    """The date that a text means under each order. One that shows its order suits them all."""
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text.lower())).strip()
    if era := _IN_ERA.match(text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    found = _PARTS.fullmatch(text) or re.fullmatch(r"(\d{4}|\d\d)(\d\d|[a-z]{3})(\d\d|\d{4})", text)
    if not found:
        return {}
    parts = found.groups()
    possible = {order: day for order in ("dmy", "mdy", "ymd") if (day := _date(parts, order))}
    shows_order = len(parts[0]) == 4 or not "".join(parts).isdecimal()
    if possible and shows_order and (len(possible) == 1 or "dmy" in possible):
        # 03-Feb-24 is how spreadsheets write the 3rd of February.
        return dict.fromkeys(("dmy", "mdy", "ymd"), next(iter(possible.values())))
    return possible


def _date(parts: tuple[str, ...], order: str) -> date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(month) >= 3:
        named = (str(n) for n, name in enumerate(_MONTHS, 1) if name.startswith(month))
        month = next(named, "")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= _FIRST_SHORT_YEAR else 2000
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
