"""The ages of the close-kin adults that were only measured."""

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.observations.common.rows import refuse
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.stock.ccsbt import CCSBT_FLEETS, SPAWNING_GROUND
from sbt_bayes.stock.growth import default_sd_length, length_at_age_key

BIN_EDGES = np.arange(135.0, 201.0, 5.0)
"""Between the length bins 1 to 15. The first and the last are open."""

_LEAST_SHARE = 1e-10

KEY = TableSpec(
    "age_given_length",
    ("age_given_length",),
    (Column("bin", "Bin", "integer"),),
    keys=("bin",),
    rules=(
        Rule(
            lambda d: abs(d.share.sum("age") - 1) > 0.01,
            "the shares do not sum to 1. Give shares, not per cent or counts.",
        ),
    ),
    numbered=("share", "age"),
    sample=("share",),
    units="shares",
)


def age_given_length(at_age: Floats, mean_length: Floats, sd_length: Floats) -> Floats:
    """CCSBT's K, by bin and age: the shares at age times the chance of that length, rescaled."""
    joint = length_at_age_key(mean_length, sd_length, BIN_EDGES).T * at_age
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def spread_over_ages(data: xr.Dataset, inputs: xr.DataTree, oldest: int | None) -> xr.Dataset:
    """Give each row with a length bin once for each age, with that age's ``share`` of its counts.

    The key is the folder's. Failing that, it is built for a plus group of ``oldest``, if given.
    """
    measured = data.by_length.values == 1
    if "age_given_length" in inputs:
        refuse(
            data,
            measured & ~np.isin(data.age, inputs["age_given_length/bin"]),
            f"this length bin is not in {inputs['age_given_length'].attrs['file']}. Add it there.",
        )
        key = _given_key(inputs["age_given_length"].to_dataset())
    elif oldest and (samples := _indonesian_ages(inputs, oldest)) is not None:
        wrong = measured & ((data.age < 1) | (data.age > len(BIN_EDGES) + 1))
        refuse(data, wrong, f"the length bin is not 1 to {len(BIN_EDGES) + 1}. Correct it.")
        key = _built_key(np.unique(data.capture_year[measured]), samples, inputs)
    else:
        share = float(data.comparisons[measured].sum() / data.comparisons.sum())
        other = (
            "add Indonesia's ages to age_freq.csv"
            if oldest
            else "set parent_offspring_file = 'POPs'"
        )
        raise InputError(
            f"{data.attrs['file']}: {measured.sum():,} rows, with {share:.0%} "
            "of the comparisons, give the adult's length bin and not its age (CaptureSwitch 1). "
            "Fitting only the aged rows would bias abundance down. Add age_given_length.csv "
            f"(Bin, then a column for each age), {other}, or use POPs_v1.csv."
        )
    frame = data.to_dataframe().reset_index()
    spread = frame[measured].rename(columns={"age": "bin"}).merge(key[key.share > _LEAST_SHARE])
    spread[["pairs", "comparisons"]] = spread[["pairs", "comparisons"]].mul(spread.share, axis=0)
    both = pd.concat([frame[~measured].assign(share=1.0), spread[[*frame, "share"]]])
    columns = {name: ("row", both[name].to_numpy()) for name in both if name != "row"}
    return xr.Dataset(columns, {"row": both.row.to_numpy()}, data.attrs)


def _given_key(table: xr.Dataset) -> pd.DataFrame:
    shares = (table.share / table.share.sum("age")).assign_coords(row=table["bin"].values)
    return shares.rename(row="bin").to_dataframe("share").reset_index()


def _indonesian_ages(inputs: xr.DataTree, oldest: int) -> pd.DataFrame | None:
    """The observed shares by year and age, pooled at the plus group."""
    if "age_compositions" not in inputs:
        return None
    data = inputs["age_compositions"].to_dataset()
    sampled = (data.fleet == CCSBT_FLEETS[SPAWNING_GROUND].code) & (data.proportion.sum("age") > 0)
    shares = pd.DataFrame(data.proportion.values, data.year.values, data.age.values)[sampled.values]
    shares = shares.T.groupby(np.minimum(shares.columns, oldest)).sum().T
    return shares.reindex(columns=range(oldest + 1), fill_value=0.0) if len(shares) else None


def _built_key(years: Ints, samples: pd.DataFrame, inputs: xr.DataTree) -> pd.DataFrame:
    growth, keys = inputs["growth"].to_dataset(), []
    ages = samples.columns[: growth.sizes["age"]]
    for year in years:
        lengths = growth.sel(year=year, method="nearest").sel(season=1, age=ages)
        mean = lengths.mean_length.values
        sd = lengths.sd_length.values if "sd_length" in lengths else default_sd_length(mean)
        nearest = samples.iloc[np.abs(samples.index - year).argmin()][ages].to_numpy()
        key = pd.DataFrame(age_given_length(nearest, mean, sd), 1 + np.arange(len(BIN_EDGES) + 1))
        key = key.rename_axis(index="bin", columns="age").stack().rename("share").reset_index()
        keys.append(key.assign(capture_year=year))
    return pd.concat(keys)
