"""What a job hands to the report: findings, figures and tables."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from sbt_bayes.report.style import png, stamp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A figure, with the numbers behind it. ``name`` is the stem of its file."""

    name: str
    title: str
    caption: str
    figure: "Figure"
    numbers: pd.DataFrame


@dataclass(frozen=True)
class Listing:
    """A table. Its ``numbers`` can be downloaded, and are shown unless it has its own ``text``."""

    name: str
    title: str
    caption: str
    numbers: pd.DataFrame
    text: pd.DataFrame | None = None


@dataclass(frozen=True)
class Section:
    """One result's part of the report. Its warnings and first finding also open the page."""

    title: str
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    items: list[Chart | Listing] = field(default_factory=list)

    def stamped(self, simulated: bool, converged: bool | None = None) -> Self:
        """Mark each figure if the data are simulated, or the fit has not converged."""
        if converged is None:
            # Results of format 1 record it only in these words.
            converged = not any("The fit has not converged" in text for text in self.warnings)
        for item in self.items:
            if isinstance(item, Chart):
                stamp(item.figure, simulated, converged)
        return self

    def save_figures(self, folder: Path) -> None:
        """Write each figure as ``figures/<name>.png``."""
        (folder / "figures").mkdir(exist_ok=True)
        for item in self.items:
            if isinstance(item, Chart):
                (folder / "figures" / f"{item.name}.png").write_bytes(png(item.figure))
