"""The report as one page, with its figures, numbers and scripts inside it."""

import base64
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from sbt_bayes import __version__
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import LINE_COLOURS, png
from sbt_bayes.report.trade_offs import trade_off_rows

_MOST_ROWS = 300
# The page opens with the stock's status and the advice. The rest follow as in its body.
_OPENING = ("condition", "grid", "tac", "forecast", "metarule", "project", "tune")


@dataclass(frozen=True)
class Entry:
    """One result. ``compared`` holds a projection's statistics and probabilities."""

    folder: str
    section: Section
    record: Mapping[str, Any]
    compared: Mapping[str, pd.DataFrame]


def render_page(
    title: str,
    entries: Iterable[Entry],
    warnings: list[str],
    as_csv: Callable[[pd.DataFrame], str],
) -> str:
    """The page. Entries are drawn one at a time, so their figures are never all in memory."""
    parts = [_part(f"part-{n}", entry, as_csv) for n, entry in enumerate(entries, 1)]
    titles = [part["title"] for part in parts]
    rank = {kind: place for place, kind in enumerate(_OPENING)}
    opening = sorted(parts, key=lambda part: rank.get(part["record"]["kind"], len(rank)))
    raised: dict[str, list[dict[str, Any]]] = {warning: [] for warning in warnings}
    for part in opening:
        if titles.count(part["title"]) > 1:
            part["title"] += f": {part['folder']}"
        for warning in part["warnings"]:
            raised.setdefault(warning, []).append(part)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(_asset("page.html")).render(
        title=title,
        version=__version__,
        parts=parts,
        opening=opening,
        warnings=raised,
        style=_asset("page.css"),
        scripts=_scripts() if any(part["compared"] for part in parts) else [],
        colours=LINE_COLOURS,
    )


def _part(anchor: str, entry: Entry, as_csv: Callable[[pd.DataFrame], str]) -> dict[str, Any]:
    section = entry.section
    return vars(section) | {
        "anchor": anchor,
        "folder": entry.folder,
        "record": entry.record,
        "settings": json.dumps(entry.record["settings"], indent=1, ensure_ascii=False),
        "shown": [_shown(item, as_csv) for item in section.items],
        "compared": trade_off_rows(**entry.compared) if entry.compared else None,
    }


def _shown(item: Chart | Listing, as_csv: Callable[[pd.DataFrame], str]) -> dict[str, Any]:
    numbers = item.numbers
    shown: dict[str, Any] = {"name": item.name, "title": item.title, "caption": item.caption}
    # Excel needs the byte-order mark to show text beyond ASCII.
    shown["csv"] = _encoded(as_csv(numbers).encode("utf-8-sig", "replace"))
    if isinstance(item, Chart):
        return shown | {"image": _encoded(png(item.figure))}
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in numbers.dtypes]
    rows = [
        [(_cell(value), right) for value, right in zip(row, numeric, strict=True)]
        for row in numbers.head(_MOST_ROWS).itertuples(index=False)
    ]
    header = list(zip(map(str, numbers.columns), numeric, strict=True))
    return shown | {"image": None, "header": header, "rows": rows, "total": len(numbers)}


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
