"""An index by year: Stock Synthesis's layout of it, and the signs of a misread."""

import numpy as np

from sbt_bayes.core.account import FileAccount, spans
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.checks import leave_out
from sbt_bayes.io.tables import Table

YEAR = ("yr", "#_yr", "#_year", "年")
OBSERVED = "obs"
LOG_SD = ("se_log", "stderr", "se", "err")
_FLEET = ("index", "fleet", "flt")
_FEWEST_YEARS = 3
# A leap is at least this many times, and this far beyond the series' usual step.
_LEAP, _USUAL_STEPS = 6, 6


def is_synthesis(table: Table) -> bool:
    """Whether the series is in ``obs``. A column ``index`` then holds the fleet's number."""
    if not table.has(OBSERVED) or table.has("mp_index", "cpue"):
        return False
    return not table.has("index") or not (table.numbers("index", blank=0) % 1).any()


def synthesis_rows(table: Table, file: FileAccount) -> Table:
    """The rows that Stock Synthesis would fit, which must be of one fleet."""
    file.layout = "Stock Synthesis's layout of an index, which is in 'obs'"
    unfitted = table.numbers("year", *YEAR, blank=0) < 0
    fleet = next(filter(table.has, _FLEET), None)
    if fleet:
        unfitted |= table.numbers(fleet, blank=0) < 0
    table = leave_out(table, unfitted, "the year or the fleet is negative", file)
    if fleet and len(fleets := sorted(set(table.text(fleet)) - {""})) > 1:
        raise InputError(
            f"{table.path}: holds several fleets in the column '{fleet}' ({', '.join(fleets)}). "
            "Keep the rows of one, or make the other fleets' numbers negative."
        )
    return table


def series_warnings(name: str, header: str, years: Ints, values: Floats) -> list[str]:
    """Of a series that never varies, that counts the rows, or that changes its unit."""
    order = np.argsort(years)
    years, values, where = years[order], values[order], f"{name}: the column '{header}'"
    if len(values) < _FEWEST_YEARS:
        return []
    if not np.ptp(values):
        return [f"{where} never varies: it is {values[0]:g} in every year. Check the column."]
    if (np.diff(values) == 1).all():
        return [f"{where} rises by 1 in every row, as a count of rows does. Check the column."]
    steps = np.abs(np.diff(np.log(values)))
    leaps = steps > max(np.log(_LEAP), _USUAL_STEPS * np.quantile(steps, 0.5, method="lower"))
    if not leaps.any():
        return []
    return [
        f"{where} changes up to {np.exp(steps.max()):,.0f}-fold from the row before, in "
        f"{spans(years[1:][leaps])}. Give every year in one unit: look for a power of ten."
    ]
