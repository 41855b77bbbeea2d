"""The account of a run: what was removed, skipped or doubtful."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

Progress = Callable[[str], None]
_MOST_NAMED = 8


class DataError(ValueError):
    """The records cannot give an index. The message names the rows or setting, and the remedy."""


@dataclass
class Log:
    """Collects what a reviewer must be told. ``skipped`` gives the reason for each step."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    filters: list[dict[str, Any]] = field(default_factory=list)
    remedies: dict[str, str] = field(default_factory=dict)
    excluded: list[pd.DataFrame] = field(default_factory=list)
    all_converged: bool = True

    def not_converged(self, where: str) -> None:
        """Warn of a fit that has not converged."""
        self.warnings.append(f"The fit has not converged {where}")
        self.all_converged = False

    def keep(self, step: str, records: pd.DataFrame, kept: Any, remedy: str = "") -> pd.DataFrame:
        """Apply a filter, and count what it removes. A filter that leaves nothing is refused."""
        kept = np.asarray(kept, dtype=bool)
        left = records if kept.all() else records[kept]
        if left.empty:
            raise DataError(f"no record is left after the filter '{step}'. {remedy}".strip())
        self.remedies[step] = remedy
        self.filters.append(
            {
                "step": step,
                "removed": len(records) - len(left),
                "records": len(left),
                "hooks": left["hooks"].sum(),
                "sbt": left["sbt"].sum(),
            }
        )
        return left

    def warn_of_heavy_filters(self) -> None:
        """A filter that takes most of the hooks and most of the fish suggests a misread file."""
        for before, after in pairwise(self.filters):
            remedy = self.remedies[after["step"]]
            if remedy and all(after[name] < before[name] / 2 for name in ("hooks", "sbt")):
                self.warnings.append(
                    f"The filter '{after['step']}' removed most of the data: {after['removed']:,} "
                    f"of {before['records']:,} records, with "
                    f"{1 - after['sbt'] / before['sbt']:.0%} of the SBT. {remedy}"
                )

    def exclude(self, fault: str, records: pd.DataFrame, faulty: Any) -> pd.DataFrame:
        """As :meth:`keep`, for records with a fault, whose rows are named."""
        faulty = np.asarray(faulty, dtype=bool)
        if not faulty.any():
            return records
        rows = records.index[faulty]
        self.excluded.append(pd.DataFrame({"row": rows, "reason": fault}))
        self.warnings.append(f"Records left out for {fault}: {len(rows):,} (row {listed(rows)}).")
        return self.keep(fault, records, ~faulty, "Correct the records.")


def listed(values: Sequence[Any]) -> str:
    """The first few values, in words."""
    more = f" and {len(values) - _MOST_NAMED:,} more" if len(values) > _MOST_NAMED else ""
    return ", ".join(map(str, values[:_MOST_NAMED])) + more
