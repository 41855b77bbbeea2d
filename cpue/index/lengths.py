"""The lengths of the fish that the index counts."""

import numpy as np
import pandas as pd

from cpue import geography
from cpue.log import DataError, Log, listed
from cpue.method import Method
from cpue.records import positions

_KEYS = ["year", "month", "lat5", "lon5"]
_CPUE_FLEET = 7


def fleet_lengths(
    samples: pd.DataFrame, grid: pd.DataFrame, sizes: pd.Series | None, method: Method, log: Log
) -> pd.DataFrame:
    """Each square-month's shares at length, weighted by its predicted CPUE, summed by year.

    The table has the layout of CCSBT's ``lf_assessment.csv``. ``sizes`` gives ``N`` by year.
    """
    sample_log = Log()
    try:
        samples = positions.placed(positions.signed(samples), method, sample_log)
    except DataError as error:
        raise DataError(f"in the length samples, {error}") from None
    log.notes += [f"Length samples: {note}" for note in sample_log.notes]
    log.warnings += [f"Length samples: {warning}" for warning in sample_log.warnings]
    samples = samples.assign(
        lat5=geography.north_edge(samples["latitude"], geography.CELL_DEGREES),
        lon5=geography.west_edge(samples["longitude"], geography.CELL_DEGREES),
    )
    counts = samples.groupby([*_KEYS, "length"])["count"].sum().unstack(fill_value=0)
    counts = counts[counts.sum(axis=1) > 0]
    density = np.maximum(grid.groupby(_KEYS)["density"].mean().reindex(counts.index), 0)
    if not (used := density > 0).any():
        raise DataError(
            "no length sample is from a year, month and square of the index. Check the samples' "
            "dates and positions."
        )
    log.notes.append(
        f"Lengths are from {used.sum():,} square-months. Left out, as the index has no fish in "
        f"their year, month or square: {(~used).sum():,}."
    )
    weighted = counts[used].mul((density / counts.sum(axis=1))[used], axis=0).groupby("year").sum()
    table = weighted.div(weighted.sum(axis=1), axis=0).rename(columns="{:g}".format)
    size = pd.Series(np.nan, table.index) if sizes is None else sizes.reindex(table.index)
    if len(blank := size.index[size.isna()]):
        log.warnings.append(
            f"The lengths have no sample size N in {listed(blank)}. Give LL1's, by naming the "
            "data folder's table of lengths as length_sample_sizes."
        )
    front = pd.DataFrame({"Fishery": _CPUE_FLEET, "Year": table.index, "N": size})
    return pd.concat([front, table], axis=1).reset_index(drop=True).rename_axis(columns=None)
