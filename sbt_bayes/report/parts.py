"""What a job hands to the report: findings, figures and tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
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
    grave: bool = False
    """Whether it rests on a fit that cannot be trusted. Its warnings are then never folded away."""

    def stamped(self, simulated: bool, converged: bool) -> Self:
        """Mark each figure if the data are simulated, or the fit has not converged."""
        for item in self.items:
            if isinstance(item, Chart):
                stamp(item.figure, simulated, converged)
        return replace(self, grave=self.grave or not converged)

    def save_figures(self, folder: Path) -> None:
        """Write each figure as ``figures/<name>.png``."""
        (folder / "figures").mkdir(exist_ok=True)
        for item in self.items:
            if isinstance(item, Chart):
                (folder / "figures" / f"{item.name}.png").write_bytes(png(item.figure))


def stored_convergence(converged: bool | None, warnings: Iterable[str]) -> bool:
    """Whether a result's fit converged. Format 1 has no flag, and says it only in these words."""
    if converged is None:
        return not any("The fit has not converged" in text for text in warnings)
    return bool(converged)
