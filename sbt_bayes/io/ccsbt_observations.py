"""The observations in a data folder: indices, compositions, tags and genetic data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.io.checks import refuse, refuse_other_columns, refuse_repeats, rows_of, years_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import Table, find_table, read_table

_CPUE_COLUMNS = ("mp_index", "index", "CPUE")
_INDEX_COLUMNS = ("Median", "Index", "Value")
_KEYS = ("Fishery", "Year", "N", "MinAge", "MaxAge", "Bin")
_ADULT_COLUMNS = ("CaptureAge", "CaptureCov")


def read_cpue(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``year``, ``value`` and, where given, ``cv`` (NaN if blank) and the creep ``adjust``.

    Takes a table of year and CPUE, or an ``index.csv``. Years with a blank value are left
    out, and listed in the ``notices`` attribute.
    """
    table = read_table(path, ["Year", _CPUE_COLUMNS], options)
    column = next(name for name in _CPUE_COLUMNS if table.has(name))
    data = _index(table, table.numbers(column, blank=np.nan))
    if table.has("cv"):
        data["cv"] = "row", table.numbers("cv", blank=np.nan, minimum=0)
    if table.has("Adjust"):
        data["adjust"] = "row", table.numbers("Adjust", minimum=1e-6)
    return _without_blanks(data)


def read_survey(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``year``, ``value`` and ``sd``, the SD of its logarithm."""
    table = read_table(path, ["Year", _INDEX_COLUMNS, ("SD", "CV")], options)
    data = _index(table, table.numbers(*_INDEX_COLUMNS, blank=np.nan))
    sd = table.numbers("SD", "CV", blank=np.nan, minimum=0)
    refuse(table, np.isnan(sd) & ~np.isnan(data.value.values), "SD is blank. Give it.")
    return _without_blanks(data.assign(sd=("row", sd)))


def read_age_compositions(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``fleet``, ``year``, ``size``, ``min_age``, ``max_age``, ``proportion[row, age]``."""
    table = read_table(path, ["Fishery", "Year", "N", "MinAge", "MaxAge"], options)
    least = table.integers("MinAge", minimum=0, maximum=MAX_AGES)
    most = table.integers("MaxAge", minimum=0, maximum=MAX_AGES)
    refuse(table, least >= most, "MinAge is not below MaxAge. Correct one of them.")
    return _compositions(table, "age").assign(min_age=("row", least), max_age=("row", most))


def read_length_compositions(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``fleet`` (code 1-7), ``year``, ``size`` and ``proportion[row, length]``."""
    return _compositions(read_table(path, ["Fishery", "Year", "N"], options), "length")


def read_tags(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """Conventional tags by ``year`` and ``age``. A blank in ``returns`` is NaN: not observed."""
    table = read_table(
        path, ["Year", "Age", "Releases", "SameYearReturns", "Returns", "ReportingRate"], options
    )
    year, age = years_of(table, repeats=True), table.integers("Age", minimum=0, maximum=MAX_AGES)
    refuse_repeats(table, year=year, age=age)
    releases = table.numbers("Releases", minimum=0)
    same_year = table.numbers("SameYearReturns", minimum=0)
    reporting = table.numbers("ReportingRate", minimum=1e-6, maximum=1)
    refuse(
        table,
        same_year / reporting > releases * (1 + 1e-12),
        "SameYearReturns / ReportingRate exceeds Releases. Check the three.",
    )
    returns = table.numbers("Returns", blank=np.nan, minimum=0)
    return rows_of(
        table,
        year=year,
        age=age,
        releases=releases,
        same_year_returns=same_year,
        returns=returns,
        reporting_rate=reporting,
    )


def read_parent_offspring(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``cohort``, ``capture_year``, ``age`` at capture, ``pairs`` and ``comparisons``.

    Keys may repeat, and add up. Adults known only by length are spread over ages by the
    folder's ``age_given_length`` table, which makes their comparisons fractional.
    """
    table = read_table(path, ["Cohort", "CaptureYear", _ADULT_COLUMNS, "NPOPs", "Comps"], options)
    pairs, comparisons = _pairs(table, "NPOPs", "Comps")
    data = rows_of(
        table,
        cohort=years_of(table, "Cohort", repeats=True),
        capture_year=years_of(table, "CaptureYear", repeats=True),
        age=table.integers(*_ADULT_COLUMNS, minimum=0, maximum=MAX_AGES),
        pairs=pairs,
        comparisons=comparisons,
    )
    if table.has("CaptureAge"):
        return data
    if not table.has("CaptureSwitch"):
        raise InputError(f"{path}: CaptureCov needs the column CaptureSwitch. Add it.")
    by_length = table.integers("CaptureSwitch", minimum=0, maximum=1) == 1
    if not by_length.any():
        return data
    key_path = find_table(path.parent, "age_given_length")
    if key_path is None:
        share = comparisons[by_length].sum() / comparisons.sum()
        raise InputError(
            f"{path}: {by_length.sum():,} rows, with {share:.0%} "
            "of the comparisons, give the adult's length bin and not its age (CaptureSwitch 1). "
            "Fitting only the aged rows would bias abundance down. Add age_given_length.csv "
            "(Bin, then a column for each age), or use POPs_v1.csv."
        )
    key = _age_given_length(key_path, options)
    refuse(table, by_length & (pairs > 0), "a parent has no age. Give the row by its age.")
    refuse(
        table,
        by_length & ~np.isin(data.age, key.index),
        f"this length bin is not in {key_path.name}. Add it there.",
    )
    frame = data.to_dataframe().reset_index()
    shares = key.rename_axis(index="bin", columns="age").stack().rename("share").reset_index()
    spread = frame[by_length].rename(columns={"age": "bin"}).merge(shares[shares.share > 0])
    spread["comparisons"] *= spread.share
    both = pd.concat([frame[~by_length], spread[frame.columns]]).set_index("row")
    return xr.Dataset({name: ("row", both[name]) for name in both}, {"row": both.index}, data.attrs)


def read_half_siblings(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """The ``older`` and ``younger`` cohort, ``pairs`` and ``comparisons``."""
    table = read_table(path, ["cohort1", "cohort2", "nC", "nK"], options)
    cohorts = [years_of(table, name, repeats=True) for name in ("cohort1", "cohort2")]
    older, younger = np.sort(cohorts, axis=0)
    refuse_repeats(table, cohort1=older, cohort2=younger)
    pairs, comparisons = _pairs(table, "nK", "nC")
    return rows_of(table, older=older, younger=younger, pairs=pairs, comparisons=comparisons)


def read_gene_tags(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``year`` and ``age`` of release, ``harvest_year``, ``releases``, ``samples``, ``matches``."""
    table = read_table(path, ["RelYear", "RelAge", "RecYear", "Nrel", "Nsam", "Nmatch"], options)
    year, harvest_year = (years_of(table, name, repeats=True) for name in ("RelYear", "RecYear"))
    age = table.integers("RelAge", minimum=0, maximum=MAX_AGES)
    refuse_repeats(table, RelYear=year, RelAge=age, RecYear=harvest_year)
    refuse(table, harvest_year <= year, "RecYear is not after RelYear. Correct one of them.")
    matches, samples = _pairs(table, "Nmatch", "Nsam")
    releases = table.integers("Nrel", minimum=1).astype(float)
    refuse(table, matches > releases, "Nmatch exceeds Nrel. Check both columns.")
    return rows_of(
        table,
        year=year,
        age=age,
        harvest_year=harvest_year,
        releases=releases,
        samples=samples,
        matches=matches,
    )


def _index(table: Table, values: Floats) -> xr.Dataset:
    refuse(table, values <= 0, "the index is not above zero. Correct it, or leave it blank.")
    return rows_of(table, year=years_of(table), value=values)


def _without_blanks(data: xr.Dataset) -> xr.Dataset:
    blank = np.isnan(data.value.values)
    if blank.any():
        years = ", ".join(map(str, data.year.values[blank]))
        data.attrs["notices"] = f"{data.attrs['file']}: no value for {years}."
    return data.isel(row=~blank).sortby("year")


def _pairs(table: Table, found: str, compared: str) -> tuple[Floats, Floats]:
    pairs, comparisons = (table.integers(name, minimum=0) for name in (found, compared))
    refuse(
        table,
        pairs > comparisons,
        f"there are more pairs ({found}) than comparisons ({compared}). Check both columns.",
    )
    return pairs.astype(float), comparisons.astype(float)


def _proportions(table: Table, what: str) -> tuple[list[int], Floats]:
    columns = table.numbered_columns()
    refuse_other_columns(table, [*_KEYS, *columns.values()], f"Head it by its {what}")
    if not columns:
        raise InputError(f"{table.path}: no column is headed by a number. Add one for each {what}.")
    values = [table.numbers(name, blank=0.0, minimum=0) for name in columns.values()]
    return list(columns), np.column_stack(values)


def _compositions(table: Table, dimension: str) -> xr.Dataset:
    fleet, year = table.integers("Fishery", minimum=1, maximum=7), years_of(table, repeats=True)
    refuse_repeats(table, fishery=fleet, year=year)
    size = table.numbers("N", minimum=0)
    labels, proportion = _proportions(table, dimension)
    refuse(
        table,
        (size > 0) & (proportion.sum(axis=1) == 0),
        "N is above 0 but every proportion is 0. Fill them in, or set N to 0.",
    )
    data = rows_of(
        table, fleet=fleet, year=year, size=size, proportion=(("row", dimension), proportion)
    )
    return data.assign_coords({dimension: labels})


def _age_given_length(path: Path, options: ReadOptions | None) -> pd.DataFrame:
    table = read_table(path, ["Bin"], options)
    bins = table.integers("Bin")
    refuse_repeats(table, bin=bins)
    ages, shares = _proportions(table, "age")
    total = shares.sum(axis=1)
    refuse(table, abs(total - 1) > 0.01, "the shares do not sum to 1. Correct them.")
    return pd.DataFrame(shares / total[:, None], index=bins, columns=ages)
