"""Positions as people write them: hemisphere letters, degrees and minutes, and grid codes."""

import re

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Floats
from sbt_bayes.io.checks import refuse
from sbt_bayes.io.tables import Table

_SIGNS = {
    "latitude": dict.fromkeys(("n", "north", "北", "北緯"), 1)
    | dict.fromkeys(("s", "south", "南", "南緯"), -1),
    "longitude": dict.fromkeys(("e", "east", "東", "東経"), 1)
    | dict.fromkeys(("w", "west", "西", "西経"), -1),
}
_EXAMPLES = {"latitude": "-35.5, 35.5S or 35°30'S", "longitude": "-10.5, 10.5W or 10°30'W"}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SIDE = r"([a-z]+|[北南東西][緯経]?)?\.?"
# Narrowing turns the ordinal sign, often typed for a degree sign, into an 'o'.
_DEGREE, _MINUTE, _SECOND = "(?:deg|[°o度\u030a])", "['\u2032分]", "(?:[\"\u201d秒]|['\u2032]{2})"
_ANGLE = re.compile(
    rf"{_SIDE} *([-+])? *{_PART} *{_DEGREE}?"
    rf"(?:(?<![\d.,]) *{_PART}|[-:]{_PART})? *{_MINUTE}?"
    rf"(?:(?<![\d.,]) *{_PART}|[-:]{_PART})? *{_SECOND}? *{_SIDE}"
)
_PLAIN = r"[-+]?[\d.,]+([eE][-+]?\d+)?"
_QUADRANTS = {"1": 1, "ne": 1, "2": 2, "se": 2, "3": 3, "sw": 3, "4": 4, "nw": 4}
_SQUARES = {"1": 1, "1x1": 1, "5": 5, "5x5": 5}
_GRID_SIZES = {5: 1, 6: 5}


def degrees(table: Table, header: str, axis: str, side: str | None = None) -> Floats:
    """Signed degrees of latitude or longitude. ``side`` heads a column of hemisphere letters.

    Zero keeps its sign, since 0W and 0E name different cells in some layouts.
    """
    labels, missing = table.labels(header), table.missing(header)
    texts = labels.categories
    lettered = np.zeros(len(table), dtype=bool)
    if (texts.str.fullmatch(_PLAIN)[labels.codes] | missing).all():
        values = table.numbers(header, blank=np.nan)
    else:
        parsed = np.array([_angle(text, axis) for text in texts])[labels.codes]
        values, lettered = parsed[:, 0], parsed[:, 1] > 0
        if (wrong := np.isnan(values) & ~missing).any():
            cell = labels[wrong.argmax()][:40]
            refuse(table, wrong, f"{cell!r} is not a {axis}. Write it as {_EXAMPLES[axis]}.")
        if lettered.any() and side is None:
            problem = f"the {axis} has no hemisphere letter or sign, though others have. Add it."
            refuse(table, ~lettered & (values > 0), problem)
    if side is None:
        return values
    letters = "/".join(letter.upper() for letter in _SIGNS[axis] if letter in "nsew")
    signs = _coded(table, side, _SIGNS[axis], letters)
    refuse(table, np.isnan(signs) & ~missing, f"'{side}' is blank. Give {letters}.")
    clash = (lettered | (values < 0)) & (values * signs < 0)
    refuse(table, clash, f"the {axis} and '{side}' give different hemispheres. Correct one.")
    return np.asarray(np.copysign(values, signs))


def quadrants(table: Table, header: str) -> Floats:
    """1 for north-east, 2 for south-east, 3 for south-west and 4 for north-west."""
    return _coded(table, header, _QUADRANTS, "1 (NE), 2 (SE), 3 (SW) or 4 (NW)")


def square_sizes(table: Table, header: str) -> Floats:
    """The side of each record's square, in degrees."""
    return _coded(table, header, _SQUARES, "1x1 or 5x5, and remove records of larger squares")


def grid_positions(table: Table, header: str) -> dict[str, Floats]:
    """IOTC's codes: a digit each for size and quadrant, two for latitude, three for longitude."""
    codes = table.numbers(header, blank=np.nan)
    size, quadrant = pd.Series(codes // 1e6).map(_GRID_SIZES).to_numpy(float), codes // 1e5 % 10
    latitude, longitude = codes // 1e3 % 100, codes % 1e3
    sound = np.isin(quadrant, (1, 2, 3, 4)) & (latitude < 90) & (longitude < 180)
    sound &= (latitude % size == 0) & (longitude % size == 0)
    if (wrong := ~sound & ~np.isnan(codes)).any():
        refuse(
            table,
            wrong,
            f"{codes[wrong.argmax()]:.10g} is not the grid code of a 1 or 5 degree square. Its "
            "seven digits are the size (5 or 6), quadrant, latitude and longitude, as in 6235100. "
            "Correct it, or remove the record.",
        )
    return {"latitude": latitude, "longitude": longitude, "quadrant": quadrant, "square": size}


def _angle(text: str, axis: str) -> tuple[float, bool]:
    """Signed degrees, or NaN, and whether a letter gave the sign."""
    if not (found := _ANGLE.fullmatch(text.lower())):
        return np.nan, False
    before, sign, *numbers, after = found.groups()
    parts = [float(part.replace(",", ".")) for part in numbers if part]
    letter = before or after
    side = _SIGNS[axis].get(letter, np.nan) if letter else -1 if sign == "-" else 1
    contradicted = (before and after) or (sign and (sign == "-") != (side < 0))
    if contradicted or any(part >= 60 for part in parts[1:]) or any(x % 1 for x in parts[:-1]):
        return np.nan, False
    return side * sum(part / 60**place for place, part in enumerate(parts)), bool(letter)


def _coded(table: Table, header: str, meanings: dict[str, int], choices: str) -> Floats:
    labels = table.labels(header)
    keys = [re.sub(r"[ °]|[.,]0+$", "", text.lower()) for text in labels.categories]
    values = np.array([meanings.get(key.replace("\u00d7", "x"), np.nan) for key in keys], float)
    values = values[labels.codes]
    if (wrong := np.isnan(values) & ~table.missing(header)).any():
        cell = labels[wrong.argmax()][:40]
        refuse(table, wrong, f"{cell!r} in column '{header}' is not known. Use {choices}.")
    return values
