"""Why the index moved since an earlier run: revised data, or new data."""

import numpy as np
import pandas as pd

from cpue.columns import BYCATCH, CELL
from cpue.index.analysis import Analysis, analyse
from cpue.log import DataError, Log
from cpue.records.checks import label


def comparison(
    records: pd.DataFrame, analysis: Analysis, index: pd.DataFrame, cells: pd.DataFrame, log: Log
) -> pd.DataFrame:
    """Set this run beside an earlier run's ``index`` and ``cells``.

    Today's records are run again up to the earlier run's last year. That differs from the
    earlier run by revisions alone, and from this run by the new years alone. All three are
    scaled to a mean of 1 over the years that they share.
    """
    previous = index.set_index("year")["index"].dropna()
    last, rerun = int(previous.index.max()), analysis
    if len(previous.index.intersection(analysis.surface.years)) < 2:
        raise DataError("the previous run shares under two years with this one. Check 'previous'.")
    if last < records["year"].max():
        try:
            rerun = analyse(records[records["year"] <= last], analysis.method, Log())
        except DataError as error:
            raise DataError(f"in the rerun to {last} for the comparison, {error}") from None
        if not rerun.converged:
            log.not_converged(f"in the comparison's rerun to {last}.")
    table = pd.DataFrame({"previous": previous, "rerun": rerun.index, "current": analysis.index})
    table = table.sort_index() / table.dropna().mean()
    table["from_revised_data"] = table["rerun"] - table["previous"]
    table["from_new_data"] = table["current"] - table["rerun"]
    changes = _changed_cells(cells, rerun.selection.cells)
    return table.join(changes).rename_axis("year").reset_index()


def _changed_cells(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    totals = [name for name in ("hooks", "sbt", *BYCATCH) if name in before and name in after]
    old, new = (
        cells.assign(area=[label(area) for area in cells["area"]]).groupby(CELL)[totals].sum()
        for cells in (before, after)
    )
    old, new = old.align(new)
    added, removed = old["hooks"].isna(), new["hooks"].isna()
    changed = ~np.isclose(old, new, rtol=1e-9).all(axis=1) & ~added & ~removed
    counts = {"cells_added": added, "cells_removed": removed, "cells_changed": changed}
    return pd.DataFrame(counts).groupby("year").sum()
