"""The report as one page, with its figures, numbers and scripts inside it."""

import base64
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from sbt_bayes import __version__
from sbt_bayes.report.names import in_prose, in_words
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.projection.trade_offs import trade_off_rows
from sbt_bayes.report.style import LINE_COLOURS, png

# Whatever is made from such a fit repeats these words.
_IMPLAUSIBLE = "The fit is implausible"
_MOST_ROWS = 300
# How many of a result's first items are in view, where that is not one. The rest are folded away.
_IN_VIEW = {
    "metarule": 2,
    "sensitivities": 2,
    "compare": 2,
    "bridge": 2,
    "diagnose": 0,
    "fixed_case": 0,
}
AsCsv = Callable[[pd.DataFrame], str]
Draw = Callable[[Callable[[Any], bytes], Sequence[Any]], list[bytes]]
"""Applies a function to each figure, perhaps in more than one process."""


@dataclass(frozen=True)
class _Item:
    """A figure or a table, as the page's text. A cell comes with whether it is a number."""

    name: str
    title: str
    caption: str
    csv: str
    image: str | None = None
    header: Sequence[tuple[str, bool]] = ()
    rows: Sequence[Sequence[tuple[str, bool]]] = ()
    total: int = 0


@dataclass(frozen=True)
class Drawn:
    """A section's words, and its items as the page has them. Another process can send it."""

    words: Section
    items: list[_Item]

    @classmethod
    def of(
        cls, section: Section, as_csv: AsCsv, draw: Draw, elsewhere: Collection[str] = ()
    ) -> "Drawn":
        """``elsewhere`` names the items that the page shows in another place."""
        items = _items([x for x in section.items if x.name not in elsewhere], as_csv, draw)
        return cls(replace(section, items=[]), items)


@dataclass(frozen=True)
class Entry:
    """One result. ``compared`` holds a projection's statistics and probabilities."""

    folder: str
    drawn: Drawn
    record: Mapping[str, Any]
    compared: Mapping[str, pd.DataFrame]
    leads: bool = False
    """Whether the first screen is made from it."""


@dataclass
class _Part:
    anchor: str
    title: str
    folder: str
    record: Mapping[str, Any]
    leads: bool
    grave: bool
    findings: list[str]
    warnings: list[str]
    notes: list[str]
    shown: list[_Item]
    folded: list[_Item]
    compared: Sequence[Mapping[str, Any]]

    @property
    def settings(self) -> str:
        return json.dumps(self.record["settings"], indent=1, ensure_ascii=False)


def render_page(
    title: str,
    overview: Sequence[Chart | Listing],
    entries: Iterable[Entry],
    warnings: list[str],
    as_csv: AsCsv,
    draw: Draw,
) -> str:
    """The page. ``warnings`` concern all its entries."""
    parts = [_part(f"part-{n}", entry) for n, entry in enumerate(entries, 1)]
    titles = [part.title for part in parts]
    raised: dict[str, list[_Part]] = {warning: [] for warning in warnings}
    for part in parts:
        if titles.count(part.title) > 1:
            part.title += f": {part.folder}"
        for warning in part.warnings:
            raised.setdefault(warning, []).append(part)
    grave = [
        text
        for text in raised
        if text in warnings or _IMPLAUSIBLE in text or any(part.grave for part in raised[text])
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(_asset("page.html")).render(
        title=title,
        version=__version__,
        overview=_items(overview, as_csv, draw),
        found=[part for part in parts if part.findings and not part.leads],
        parts=parts,
        warnings=[(text, raised[text]) for text in dict.fromkeys([*grave, *raised])],
        unfolded=max(2, len(grave)),
        style=_asset("page.css"),
        scripts=[_asset("page.js"), *(_scripts() if any(part.compared for part in parts) else [])],
        colours=LINE_COLOURS,
    )


def _part(anchor: str, entry: Entry) -> _Part:
    section, items, kind = entry.drawn.words, entry.drawn.items, entry.record["kind"]
    # A fit or a projection that is not on the first screen shows its table here.
    count = _IN_VIEW.get(kind, 1) + (not entry.leads and kind in ("condition", "grid", "project"))
    return _Part(
        anchor,
        section.title,
        entry.folder,
        entry.record,
        entry.leads,
        section.grave,
        # The table of procedures by trials says it better than a sentence for each.
        [] if kind == "project" else list(map(in_prose, section.findings)),
        list(map(in_prose, section.warnings)),
        list(map(in_prose, section.notes)),
        items[:count],
        items[count:],
        trade_off_rows(**entry.compared) if entry.compared else [],
    )


def _items(items: Sequence[Chart | Listing], as_csv: AsCsv, draw: Draw) -> list[_Item]:
    images = iter(draw(png, [item.figure for item in items if isinstance(item, Chart)]))
    return [_item(item, as_csv, images) for item in items]


def _item(item: Chart | Listing, as_csv: AsCsv, images: Iterator[bytes]) -> _Item:
    # Excel needs the byte-order mark to show text beyond ASCII.
    csv = _encoded(as_csv(item.numbers).encode("utf-8-sig", "replace"))
    if isinstance(item, Chart):
        return _Item(item.name, item.title, item.caption, csv, _encoded(next(images)))
    table = in_words(item.numbers) if item.text is None else item.text
    numeric = [_is_numeric(column) for _, column in table.items()]
    rows = [
        [(_cell(value), right) for value, right in zip(row, numeric, strict=True)]
        for row in table.head(_MOST_ROWS).itertuples(index=False)
    ]
    header = list(zip(map(str, table.columns), numeric, strict=True))
    return _Item(item.name, item.title, item.caption, csv, None, header, rows, len(table))


def _is_numeric(column: pd.Series) -> bool:
    """Numbers, or text such as ``0.31 (0.25-0.40)``."""
    return bool(
        pd.api.types.is_numeric_dtype(column)
        or column.dropna().astype(str).str.fullmatch(r"[-+/\d.,%() ]*").all()
    )


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and math.isfinite(value):
        # No separator below 10,000, as a year can be held as a float.
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return str(value)


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _scripts() -> list[str]:
    from plotly.offline import get_plotlyjs

    return [get_plotlyjs(), _asset("trade_offs.js")]
