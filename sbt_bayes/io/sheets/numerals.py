"""Numbers as people write them: either decimal mark, with or without thousands separators."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.io.sheets.cells import STORED_NUMBER, CellError, is_missing, matching

_OTHER_MARK = {".": ",", ",": "."}


def parse_numbers(
    values: pa.Array, stated: str | None, mark_of_table: Callable[[], str | None]
) -> Floats:
    """Texts as numbers, with NaN for missing ones.

    Where the texts do not show their decimal mark, ``mark_of_table`` is asked for it.
    """
    missing = is_missing(values)
    fits = {mark: _fits(values, mark) | missing for mark in _OTHER_MARK}
    _refuse(~(fits["."] | fits[","]), "is not a number. Correct it.")
    # With no mark stated, the one that most texts show decides, so the odd one out is named.
    mark = stated or max(fits, key=lambda mark: fits[mark].sum())
    if stated is None and fits["."].all() and fits[","].all():
        unclear = matching(values, rf"^[^{STORED_NUMBER}]*\d[.,]\d") & ~missing
        if unclear.any():
            mark = mark_of_table() or ""
            _refuse(
                unclear & (not mark),
                "is ambiguous: its mark could be a decimal mark or a thousands separator. "
                'Set decimal = "." or decimal = "," under [read].',
            )
    _refuse(
        ~fits[mark],
        f"does not fit the decimal mark '{mark}' of "
        + ("the setting 'decimal' under [read]" if stated else "the rest of the column")
        + ". Use one decimal mark throughout.",
    )
    stored = pc.starts_with(values, STORED_NUMBER)
    plain = pc.replace_substring_regex(values, f"[{_OTHER_MARK[mark]}' ]", "")
    plain = pc.if_else(
        stored, pc.utf8_slice_codeunits(values, 1), pc.replace_substring(plain, ",", ".")
    )
    numbers = np.array(pc.cast(pc.if_else(missing, "nan", plain), pa.float64()))
    _refuse(np.isinf(numbers), "is too large. Correct it.")
    return numbers


def marks_shown(values: pa.Array) -> set[str]:
    """The decimal mark that a column of numbers shows beyond doubt, if it does."""
    values = values.filter(~is_missing(values))
    fitting = {mark for mark in _OTHER_MARK if _fits(values, mark).all()}
    return fitting if len(fitting) == 1 else set()


def _fits(values: pa.Array, mark: str) -> Bools:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}' ]\d{{3}})+)"
    number = rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    return matching(values, rf"^({number}|{STORED_NUMBER}[-+\d.e]+)$")


def _refuse(faulty: Bools, problem: str) -> None:
    if faulty.any():
        raise CellError(int(faulty.argmax()), problem)
