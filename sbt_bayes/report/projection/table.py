"""CCSBT's table of procedures by trials."""

import math
import textwrap
from typing import NamedTuple

import pandas as pd
import xarray as xr

from sbt_bayes.evaluation.performance import tables
from sbt_bayes.report.parts import Listing


class _Column(NamedTuple):
    heading: str
    style: str  # of a median and its interval; empty for a probability


def procedures_by_trials(projection: xr.DataTree) -> Listing:
    """A row for each trial and procedure, with every cell as text. ``performance.csv`` has the
    numbers."""
    columns, rows = _columns(projection), []
    by_cell = tables.performance(projection).set_index(["scenario", "procedure", "measure"])
    numbers = dict(zip(by_cell.index, by_cell.to_numpy(float).tolist(), strict=True))
    for trial in tables.array(projection, "statistics", "scenario").values.tolist():
        for procedure in tables.array(projection, "statistics", "procedure").values.tolist():
            cells = {
                column.heading: _cell(column.style, *numbers[trial, procedure, measure])
                for measure, column in columns.items()
                if (trial, procedure, measure) in numbers
            }
            rows.append({"Trial": trial, "Procedure": procedure, **cells})
    caption = (
        f"Over {projection.attrs['replicates']:,} replicates. Brackets hold 95% intervals about "
        "medians, and +/- is one Monte Carlo standard error. Stock size is spawning output at the "
        "start of the year, relative to its unfished level. TAC change is the mean size of a "
        "decision's change."
    )
    return Listing("procedures_by_trials", "Procedures by trials", caption, pd.DataFrame(rows))


def performance_text(projection: xr.DataTree) -> str:
    """The same table for a terminal, with its headings wrapped to the width of their cells."""
    listing, columns = procedures_by_trials(projection), []
    for heading, cells in listing.numbers.items():
        width = max(map(len, [*cells, *str(heading).split()]))
        columns.append((textwrap.wrap(str(heading), width), list(cells), width))
    depth = max(len(heading) for heading, _, _ in columns)
    padded = [
        [text.ljust(width) for text in (*[""] * (depth - len(heading)), *heading, *cells)]
        for heading, cells, width in columns
    ]
    lines = ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]
    return "\n".join([*lines, listing.caption])


def _columns(projection: xr.DataTree) -> dict[str, _Column]:
    goals = tables.goals(projection)
    tro = projection.attrs.get("spawning") == "tro"
    size = "Relative TRO" if tro else "Depletion"
    first = int(tables.array(projection, "trajectories", "year")[0])
    years = sorted({goals.year, *goals.reported_years})
    return {
        **{f"depletion_{year}": _Column(f"{size} in {year}", ".2f") for year in years},
        f"above_limit_{goals.year}": _Column(f"Above {goals.limit:.0%} in {goals.year}", ""),
        f"above_target_{goals.year}": _Column(f"Above {goals.target:.0%} in {goals.year}", ""),
        "mean_tac": _Column(
            f"Mean TAC (t), {first}-{projection.attrs.get('mean_tac_until')}", ",.0f"
        ),
        "tac_variation": _Column("TAC change", ".0%"),
        "cut_after_two_rises": _Column("Cut after two rises", ""),
        **{
            name: _Column(name, _style_for(projection, name))
            for name in tables.user_statistics(projection)
        },
    }


def _style_for(projection: xr.DataTree, statistic: str) -> str:
    """Whole numbers for a user's statistic that is large, and three decimals for any other."""
    size = abs(tables.array(projection, "statistics", "median").sel(statistic=statistic)).max()
    return ",.0f" if size >= 100 else ".3f"


def _cell(style: str, value: float, lower: float, upper: float, error: float) -> str:
    if math.isnan(value):
        return ""
    if not style:
        return f"{value:.1%} +/-{100 * error:.1f}" if error else f"{value:.0%}"
    low, high = format(lower, style), format(upper, style)
    return format(value, style) + (
        f" ({low}{' to ' if lower < 0 else '-'}{high})" if low != high else ""
    )
