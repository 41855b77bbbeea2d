"""What ``cpue`` said of an index, for the commands that take that index as an input."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from sbt_bayes.core.account import spans
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.protection import recorded_hash
from sbt_bayes.io.stored.results import file_hash
from sbt_bayes.io.tables import Table, read_table

_MOST_EXTRAPOLATED = 0.5


def index_warnings(table: Table) -> list[str]:
    """The warnings of the run that wrote an index; or, once it is moved, those its columns show."""
    path = table.path
    with suppress(OSError, ValueError, KeyError, TypeError):
        if path.name == "index.csv" and recorded_hash(path.parent, path.name) == file_hash(path):
            stored = json.loads((path.parent / "fit.json").read_bytes())["warnings"]
            return [f"The index in {path.name}: {warning}" for warning in stored]
    with suppress(InputError):
        if table.has("extrapolated"):
            share = np.nan_to_num(table.numbers("extrapolated", blank=np.nan))
            if len(years := table.integers("year")[share > _MOST_EXTRAPOLATED]):
                return [
                    f"The index in {path.name}: up to {share.max():.0%} of it is extrapolated to "
                    f"strata with no data, and over half in {spans(years)}. There the CPUE model "
                    "sets the index, so compare models."
                ]
    return []


def calibration_warnings(path: Path, options: ReadOptions) -> list[str]:
    """For a rule with absolute thresholds: a warning if ``cpue`` wrote this index uncalibrated."""
    with suppress(InputError):
        table = read_table(path, [["year"]], options)
        if table.has("mp_index") and not table.has("calibrated"):
            return [
                f"The index in {path.name} is not calibrated to the historical series, on whose "
                "scale the rule's thresholds were set. Run cpue with --historical, or use "
                "--rescale-cpue."
            ]
    return []
