"""The specification's choice of data: region, core vessels, filters and 5 degree cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.columns import BYCATCH, CELL
from cpue.formulas.variables import is_factor, warn_of_missing_value_codes
from cpue.log import DataError, Log, listed
from cpue.method import Method
from cpue.records.checks import are_sets, label, relabelled
from cpue.records.effort import UNIT_REMEDY, check_hooks, over_cap


@dataclass(frozen=True)
class Selection:
    """``region`` has every vessel and source. ``sets`` and ``cells`` have passed the filters."""

    region: pd.DataFrame
    vessels: pd.DataFrame | None
    sets: pd.DataFrame
    cells: pd.DataFrame


def select(records: pd.DataFrame, method: Method, log: Log) -> Selection:
    """Apply every filter, in the order of the text."""
    region = _region(records, method, log)
    check_hooks(region, are_sets(records, method), method, log)
    counted = region
    if "source" in region:
        counted = log.keep("RTMP sets with a logbook", region, ~superseded(region))
    vessels = None
    if "vessel" not in region:
        log.skipped["core vessels"] = "the data name no vessels"
    elif method.model == "historical":
        log.skipped["core vessels"] = "equation 5 uses all vessels"
    elif not method.core_vessels:
        log.skipped["core vessels"] = "core_vessels is false"
    else:
        vessels = core_vessels(counted, method)
        log.notes.append(f"Core vessels: {vessels['core'].sum():,} of {len(vessels):,}.")
    sets, cells = screen(counted, vessels, method, log)
    log.warn_of_heavy_filters()
    _warn_of_pooled_fleets(sets, method, log)
    return Selection(region, vessels, sets, cells)


def _warn_of_pooled_fleets(sets: pd.DataFrame, method: Method, log: Log) -> None:
    """Fleets differ in catchability, so a change in their shares looks like one in abundance."""
    if "fleet" not in sets or len(fleets := sorted(sets["fleet"].dropna().unique())) < 2:
        return
    models = {method.name: method, **method.rivals()}
    pooling = [
        name
        for name, model in models.items()
        if not (model.formula and "fleet" in model.formulas()[0].columns)
    ]
    if pooling:
        where = f" (in {listed([repr(name) for name in pooling])})" if len(models) > 1 else ""
        log.warnings.append(
            f"The fleets {listed(fleets)} were pooled with no fleet effect{where}, so a change in "
            "their shares of the fishing is read as a change in abundance. Choose one with "
            "'fleet', or give a formula with C(fleet)."
        )


def superseded(records: pd.DataFrame) -> pd.Series:
    """RTMP sets from a vessel and month whose logbook has come in, which must not count twice."""
    logged = records["source"] == "logbook"
    keys = [name for name in ("year", "month", "vessel") if name in records]
    months = records[keys].assign(logged=logged).groupby(keys, observed=True, dropna=False)
    return ~logged & months["logged"].transform("max")


def core_vessels(records: pd.DataFrame, method: Method) -> pd.DataFrame:
    """Each vessel's years among the top by SBT catch, and whether that makes it core."""
    # Rounding keeps a tie of fractional catches from depending on the order of the rows.
    catch = records.groupby(["year", "vessel"], observed=True)["sbt"].sum().round(6)
    ties = "min" if method.core_ties == "all" else "max"
    rank = catch.groupby("year").rank(ties, ascending=False)
    yearly = pd.DataFrame({"years": 1, "top_years": rank <= method.core_top, "sbt": catch})
    vessels = yearly.groupby("vessel", observed=True).sum().reset_index()
    return vessels.assign(core=vessels["top_years"] >= method.core_years)


def screen(
    records: pd.DataFrame, vessels: pd.DataFrame | None, method: Method, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sets that pass the filters, and their cells by month with enough hooks."""
    if vessels is not None:
        core = records["vessel"].isin(vessels["vessel"][vessels["core"]])
        remedy = "Lower core_years, or set core_vessels = false."
        records = log.keep("core vessels", records, core, remedy)
    step = f"north of {method.southern_limit:g}S"
    remedy = "Check southern_limit and cell_corner."
    records = log.keep(step, records, within_latitudes(records, method), remedy)
    step = f"CPUE at most {method.max_cpue:g}"
    sets = log.keep(step, records, ~over_cap(records, method), f"Check max_cpue. {UNIT_REMEDY}")
    for name in method.own_columns():
        sets = log.exclude(f"a blank '{name}'", sets, sets[name].isna())
        if not is_factor(sets, name, method.formulas()):
            warn_of_missing_value_codes(sets[name], log)
    grouped = sets.groupby(CELL, observed=True)
    totals = [name for name in ("hooks", "sbt", *BYCATCH) if name in sets]
    cells = grouped[totals].sum().assign(records=grouped.size()).reset_index()
    if method.level == "sets":
        return sets, cells
    enough = cells["hooks"].round(6).to_numpy() >= method.min_hooks
    step = f"cells of at least {method.min_hooks:,g} hooks"
    counted = log.keep(
        step, sets, enough[grouped.ngroup()], f"{UNIT_REMEDY} Otherwise lower min_hooks."
    )
    if extra_columns := [name for name in method.own_columns() if name not in totals]:
        return sets, _cells_with(extra_columns, counted, totals, method, log)
    return sets, cells[enough].reset_index(drop=True)


def _cells_with(
    extra_columns: list[str], sets: pd.DataFrame, totals: list[str], method: Method, log: Log
) -> pd.DataFrame:
    """Cells split by a formula's factors, with the means of its numbers weighted by hooks."""
    factors = [name for name in extra_columns if is_factor(sets, name, method.formulas())]
    numbers = [name for name in extra_columns if name not in factors]
    weighted = sets.assign(**{name: sets[name] * sets["hooks"] for name in numbers})
    grouped = weighted.groupby([*CELL, *factors], observed=True)
    cells = grouped[[*totals, *numbers]].sum().assign(records=grouped.size()).reset_index()
    if cells.duplicated(CELL).any():
        log.notes.append(f"Cells were split by {listed(factors)}, after the filter on their hooks.")
    # Rounding lets a number that is the same in all of a square's sets stay so.
    return cells.assign(**{name: (cells[name] / cells["hooks"]).round(9) for name in numbers})


def within_latitudes(records: pd.DataFrame, method: Method) -> pd.Series:
    """Which records lie north of the southern limit."""
    return records["latitude"] > -method.southern_limit


def _region(records: pd.DataFrame, method: Method, log: Log) -> pd.DataFrame:
    if method.fleet is not None:
        records = log.keep(f"fleet {method.fleet}", records, _in_fleet(records, method.fleet))
    last = method.last_year or np.inf
    records = log.keep(
        f"years from {method.first_year}" + (f" to {last}" if method.last_year else ""),
        records,
        records["year"].between(method.first_year, last),
        "Check first_year and last_year.",
    )
    if method.last_year or method.first_year != Method().first_year:
        # Years that the user chose may well be few.
        log.remedies[log.filters[-1]["step"]] = ""
    in_months = records["month"].isin(method.months)
    records = log.keep("months", records, in_months, "Check the dates, and 'months'.")
    records = log.keep(
        "areas",
        records,
        records["area"].isin([label(area) for area in method.areas]),
        "Check 'areas', and that southern latitudes are negative or marked S.",
    )
    merges = {label(area): label(into) for area, into in method.merge_areas.items()}
    return records.assign(area=relabelled(records["area"], lambda area: merges.get(area, area)))


def _in_fleet(records: pd.DataFrame, wanted: str) -> pd.Series:
    if "fleet" not in records:
        raise DataError(f"fleet '{wanted}' was asked for, but no column names the fleet. Add one.")
    names = [label(name).upper() for name in wanted.split(",")]
    known = sorted(records["fleet"].dropna().unique())
    if unknown := [name for name in names if name not in known]:
        raise DataError(f"no record is of fleet '{unknown[0]}'. Use one of: {listed(known)}.")
    return records["fleet"].isin(names)
