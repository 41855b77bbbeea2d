"""What a job hands to the report: findings, figures and tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from sbt_bayes.report.names import in_terms_of, in_words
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

    def in_terms_of(self, output: str) -> Self:
        """For a stock other than southern bluefin tuna, call its spawning output ``output``."""
        if not output:
            return self
        rename = partial(in_terms_of, output)
        return replace(
            self,
            findings=list(map(rename, self.findings)),
            items=[_reworded(item, rename) for item in self.items],
        )

    def save_figures(self, folder: Path) -> None:
        """Write each figure as ``figures/<name>.png``."""
        (folder / "figures").mkdir(exist_ok=True)
        for item in self.items:
            if isinstance(item, Chart):
                (folder / "figures" / f"{item.name}.png").write_bytes(png(item.figure))


def _reworded(item: Chart | Listing, rename: Callable[[str], str]) -> Chart | Listing:
    from matplotlib.text import Text

    def reworded_table(table: pd.DataFrame) -> pd.DataFrame:
        table = table.rename(columns=lambda name: rename(str(name)))
        for name in table.columns[[dtype.kind in "OUT" for dtype in table.dtypes]]:
            table[name] = table[name].map(lambda x: rename(x) if isinstance(x, str) else x)
        return table

    if isinstance(item, Chart):
        for text in item.figure.findobj(Text):
            text.set_text(rename(text.get_text()))
    else:
        shown = in_words(reworded_table(item.numbers)) if item.text is None else item.text
        item = replace(item, text=reworded_table(shown))
    numbers = reworded_table(item.numbers)
    return replace(item, title=rename(item.title), caption=rename(item.caption), numbers=numbers)


def stored_convergence(converged: bool | None, warnings: Iterable[str]) -> bool:
    """Whether a result's fit converged. Format 1 has no flag, and says it only in these words."""
    if converged is None:
        return not any("The fit has not converged" in text for text in warnings)
    return bool(converged)
