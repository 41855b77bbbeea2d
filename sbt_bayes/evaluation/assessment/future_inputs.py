"""The inputs of a future assessment: the real ones, followed by a replicate's monitoring data."""

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.monitoring.observed import GENE_TAG_AGE
from sbt_bayes.evaluation.monitoring.sampling_plan import JUVENILE_AGE
from sbt_bayes.procedures.monitoring import INDEX, LENGTHS, Monitoring, simulated_rows
from sbt_bayes.stock.fleets import Fleets

_RECENT_YEARS = 10
# An index with no value in so many of the fit's last years has been discontinued.
_LAPSED_YEARS = 3


def future_inputs(real: xr.DataTree, fleets: Fleets, data: Monitoring) -> xr.DataTree:
    """The inputs as if the data folder had been kept up until the day of ``data``.

    Growth, weights and overcatch stay as in the fit's last year, and unaccounted catch keeps that
    year's ratio to the reported. Nothing of the true stock is used.
    """
    first, catch = data.first_year, simulated_rows(data, "catch_by_fishery")
    years = np.arange(first, first + len(catch))
    tables = {str(name): node.to_dataset() for name, node in real.children.items()}
    for name, table in tables.items():
        if "year" in table.dims:
            known = table.sel(year=slice(None, first - 1))
            is_current = first - 1 in known["year"]
            every_year = np.append(known["year"], years) if is_current else known["year"].values
            tables[name] = known.reindex(year=every_year, method="ffill")
        elif "row" in table.dims:
            tables[name] = table.isel(row=year_sampled(name, table) < first)
    if len(catch):
        _set_catches(tables, fleets, catch)
    for name, table in tables.items():
        # The covariance of a survey's years cannot be made up, so such a survey ends with the fit.
        goes_on = table.sizes.get("row") and f"{name}_covariance" not in tables
        if goes_on and (news := _new_rows(name, table, fleets, data)):
            joined = xr.concat([table, *news], "row", data_vars="minimal", coords="minimal")
            numbers = (
                int(real[name].to_dataset()["row"].max())
                + 1
                + np.arange(sum(x.sizes["row"] for x in news))
            )
            tables[name] = joined.assign_coords(row=np.append(table["row"], numbers))
    inputs = xr.DataTree.from_dict(tables)
    inputs.attrs = {**real.attrs, "simulated": 1}
    return inputs


def year_sampled(name: str, table: xr.Dataset) -> np.ndarray:
    """The last year of sampling behind each row. Real rows give way to the projected years'."""
    if name == "parent_offspring":
        return np.asarray(np.maximum(table["cohort"] + JUVENILE_AGE, table["capture_year"]))
    if name == "half_siblings":
        return np.asarray(table["younger"] + JUVENILE_AGE)
    column = next((x for x in ("harvest_year", "year") if x in table), None)
    return np.asarray(table[column]) if column else np.zeros(table.sizes["row"])


def _set_catches(tables: dict[str, xr.Dataset], fleets: Fleets, rows: Floats) -> None:
    years = rows[:, 0].astype(int)
    catch = xr.DataArray(rows[:, 1:], {"year": years, "fishery": list(fleets.fisheries)})
    reported = tables["catch"]["tonnes"]
    new = catch.reindex(fishery=reported["fishery"], fill_value=0.0)
    if "unaccounted" in tables and years[0] in tables["unaccounted"]["year"]:
        other, last = tables["unaccounted"]["tonnes"], reported.sel(year=years[0] - 1, drop=True)
        growth = (new / last.where(last > 0)).fillna(1.0)
        other.loc[{"year": years}] *= growth.reindex(fishery=other["fishery"], fill_value=1.0)
    reported.loc[{"year": years}] = new


def _like_last(table: xr.Dataset, **columns: Floats | float) -> xr.Dataset:
    """New rows with these columns. The first sets their number, and any other is the last row's."""
    rows = table.isel(row=np.full(np.shape(next(iter(columns.values())))[0], -1))
    for name in columns.keys() & set(map(str, table.data_vars)):
        values = np.broadcast_to(columns[name], rows[name].shape)
        is_whole = rows[name].dtype.kind == "i" and not (values % 1).any()
        rows[name] = rows[name].dims, values.astype(int if is_whole else float)
    return rows


def _new_rows(name: str, table: xr.Dataset, fleets: Fleets, data: Monitoring) -> list[xr.Dataset]:
    if name.endswith("_compositions"):
        return _new_compositions(table, fleets, data)
    index = INDEX + name.removeprefix("survey_").removeprefix("index_")
    is_index = index in data._tables
    if not len(rows := simulated_rows(data, index if is_index else name)):
        return []
    if is_index and table["year"].max() < data.first_year - _LAPSED_YEARS:
        return []
    columns: dict[str, Floats | float]
    if name == "parent_offspring":
        names = ("cohort", "capture_year", "age", "pairs", "comparisons")
        columns = {**dict(zip(names, rows.T, strict=True)), "by_length": 0, "share": 1}
    elif name == "half_siblings":
        columns = dict(zip(("older", "younger", "pairs", "comparisons"), rows.T, strict=True))
    elif name == "gene_tags":
        columns = dict(zip(("year", "releases", "samples", "matches"), rows.T, strict=True))
        columns |= {"age": GENE_TAG_AGE, "harvest_year": rows[:, 0] + 1}
    else:
        columns = {"year": rows[:, 0], "value": rows[:, 1]}
        if "adjust" in table and table.sizes["row"] > 1:
            # The assumed rise in catchability goes on at its last rate.
            years, adjust = table["year"].values[-2:], table["adjust"].values[-2:]
            rate = np.diff(adjust) / np.diff(years)
            columns["adjust"] = adjust[-1] + rate * (rows[:, 0] - years[-1])
    return [_like_last(table, **columns)]


def _new_compositions(table: xr.Dataset, fleets: Fleets, data: Monitoring) -> list[xr.Dataset]:
    """Each fishery goes on with ages or with lengths, whichever it had in the fit's last years."""
    news, recent = [], (table["year"] >= data.first_year - _RECENT_YEARS) & (table["size"] > 0)
    for number, name in enumerate(fleets.fisheries):
        past = table.isel(row=(recent & (table["fleet"] == fleets[name].code)).values)
        if "age" in table.dims:
            rows = simulated_rows(data, "ages")
            rows = np.delete(rows[rows[:, 1] == number], 1, axis=1)
            bins = np.minimum(table["age"].values, rows.shape[1] - 2)
        else:
            rows = simulated_rows(data, LENGTHS + name)
            bins = np.searchsorted(fleets[name].length_edges, table["length"].values)
        if past.sizes["row"] and len(rows):
            # A bin's fish go to one column inside it, which the model pools into the same bin.
            column = np.minimum(np.searchsorted(bins, np.arange(rows.shape[1] - 1)), len(bins) - 1)
            fish = rows[:, 1:] @ np.eye(len(bins))[column]
            size = fish.sum(axis=1)
            news.append(
                _like_last(past, year=rows[:, 0], size=size, proportion=fish / size[:, None])
            )
    return news
