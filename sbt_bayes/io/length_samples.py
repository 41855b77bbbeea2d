"""Lengths by square and month, from which the CPUE fleet's lengths are made."""

from pathlib import Path

import numpy as np
import pandas as pd

from sbt_bayes.core.errors import InputError
from sbt_bayes.io import positions
from sbt_bayes.io.checks import refuse, refuse_other_columns, refuse_repeats
from sbt_bayes.io.logbooks import SPELLINGS
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import read_table

_PLACE = ("year", "month", "latitude", "longitude")
_LENGTH = ("length", "length class", "length cm", "体長", "尾叉長")
_COUNT = ("count", "frequency", "number", "n", "尾数")
_CENTIMETRES = 20, 300


def read_length_samples(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year``, ``month``, ``latitude``, ``longitude``, ``length`` and ``count``.

    The file has a column for each length in cm, or a column of lengths and perhaps of counts.
    """
    table = read_table(path, [SPELLINGS[name] for name in _PLACE], options)
    headers = {name: next(filter(table.has, known), None) for name, known in SPELLINGS.items()}
    place = pd.DataFrame(index=pd.Index(table.rows, name="row"))
    place["year"] = table.integers(*SPELLINGS["year"], minimum=1900, maximum=2199)
    place["month"] = table.integers(*SPELLINGS["month"], minimum=1, maximum=12)
    for axis, side, most in (("latitude", "north_south", 90), ("longitude", "east_west", 360)):
        place[axis] = degrees = positions.degrees(table, str(headers[axis]), axis, headers[side])
        refuse(table, ~(abs(degrees) <= most), f"the {axis} is blank or impossible. Correct it.")
    if headers["quadrant"]:
        place["quadrant"] = positions.quadrants(table, headers["quadrant"])
        refuse(table, place["quadrant"].isna().to_numpy(), "the quadrant is blank. Give it.")
    if table.has(*_LENGTH):
        if not table.has(*_COUNT):
            # Counts under another header would otherwise be read as one fish a row.
            known = [*_LENGTH, *(x for x in headers.values() if x)]
            refuse_other_columns(table, known, "Head it 'count' if it holds numbers of fish")
        counts = table.numbers(*_COUNT, minimum=0) if table.has(*_COUNT) else 1.0
        samples = place.assign(length=table.numbers(*_LENGTH), count=counts)
    elif bins := table.numbered_columns():
        known = [*bins.values(), *_COUNT, *(x for x in headers.values() if x)]
        refuse_other_columns(table, known, "Head it with a length in whole centimetres")
        counts = np.nan_to_num(table.matrix(list(bins.values())))
        refuse(table, np.min(counts, axis=1) < 0, "a count is negative. Correct it.")
        samples = place.iloc[np.repeat(np.arange(len(place)), len(bins))]
        samples = samples.assign(length=np.tile(list(bins), len(place)), count=counts.ravel())
    else:
        raise InputError(f"{path}: has no lengths. Add a column 'length', or one for each length.")
    caught = samples["length"][samples["count"] > 0]
    if len(odd := caught[~caught.between(*_CENTIMETRES)]):
        raise InputError(
            f"{path}, row {odd.index[0]}: a length of {odd.iloc[0]:g} is not that of an SBT in "
            "centimetres. Convert any millimetres or metres."
        )
    return samples


def read_sample_sizes(path: Path, options: ReadOptions | None = None) -> pd.Series:
    """LL1's ``N`` by year, from the operating model's table of lengths."""
    table = read_table(path, ["Fishery", "Year", "N"], options)
    fishery, years = table.integers("Fishery"), table.integers("Year")
    refuse_repeats(table, fishery=fishery, year=years)
    return pd.Series(table.numbers("N", minimum=0), years)[fishery == 1]
