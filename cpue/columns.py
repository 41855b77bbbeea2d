"""The names of columns that have a fixed meaning."""

import numpy as np
import pandas as pd

from cpue.arrays import Floats

BYCATCH = ("bigeye", "yellowfin")
# The specification's strata are bands of latitude within areas. A cell is one 5 degree square.
STRATUM = ["year", "month", "area", "lat5"]
CELL = [*STRATUM, "lon5"]
# What a formula may name that is the same for all records of a cell.
OF_THE_CELL = ("year", "quarter", "month", "area", "latitude", "longitude", "lat5", "lon5")
# What a formula may name that is worked out from a record's hooks and catches.
DERIVED = ("hooks", "log_hooks", "bigeye_cpue", "yellowfin_cpue")


def are_of_the_cell(names: tuple[str, ...]) -> bool:
    """Whether these columns say only when and where a record was fished."""
    return set(names) <= set(OF_THE_CELL)


def per_thousand_hooks(data: pd.DataFrame, species: str) -> Floats:
    """Nominal CPUE: fish per 1,000 hooks."""
    return np.asarray(1000 * data[species] / data["hooks"])
