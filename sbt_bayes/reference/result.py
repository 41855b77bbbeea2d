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


class Particular(str):
    """A warning with numbers of its own. Over many draws, it is counted under ``general``."""

    general: str

    def __new__(cls, text: str, general: str = "") -> "Particular":
        warning = super().__new__(cls, text)
        warning.general = general
        return warning


def general(warning: str) -> str:
    """A warning without the numbers that differ from draw to draw."""
    return warning.general if isinstance(warning, Particular) else warning


def headed(heading: str, warning: str) -> Particular:
    """A warning under a heading, in both its forms."""
    return Particular(f"{heading}: {warning}", f"{heading}: {general(warning)}")
