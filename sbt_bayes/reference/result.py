"""What the three FRA commands return."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Result:
    """Tables by the stem of their file, as ``result["fits"]``, and the contents of the JSON file.

    ``summary["warnings"]`` lists what must be said wherever the result is shown.
    """

    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]
