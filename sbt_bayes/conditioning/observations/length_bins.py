"""What the columns of a table of lengths stand for, and whether its fish are plausible."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.observations.common.rows import doubt, refuse
from sbt_bayes.core.account import Account, spans
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock.growth import default_sd_length

_LONGEST = 300
# By chance, a small sample of spawners can have just over half of its fish in the last bin.
_MOST = 0.75
_TOO_LONG = 0.2


def refuse_other_units(data: xr.Dataset) -> None:
    """Refuse fish that are too long to be in centimetres."""
    long = data.proportion.values[:, data.length.values > _LONGEST].any(axis=1)
    refuse(
        data,
        long,
        f"has fish of over {_LONGEST} cm ({long.sum():,} rows in all), so the lengths seem to be "
        "in millimetres. Head the columns in centimetres.",
    )


def by_upper_edge(data: xr.Dataset, edge: str | None) -> xr.Dataset:
    """Label each column by its upper edge. The last bin is as wide as the one before it."""
    if edge in (None, "upper"):
        return data
    labels, file = data.length.values, data.attrs["file"]
    if len(labels) < 2:
        raise InputError(f"{file}: has one column of lengths, so its width is unknown. Add more.")
    widths = np.diff(labels, append=2 * labels[-1] - labels[-2])
    data = data.assign_coords(length=labels + (widths if edge == "lower" else widths / 2))
    said = f"Each length in {file} is its bin's {edge}{' edge' * (edge == 'lower')}."
    Account(assumptions=[said]).keep_in(data.attrs)
    return data


def bin_doubts(
    data: xr.Dataset, model_edges: Floats, first_edge: Floats, stated: bool
) -> list[str]:
    """Of samples that pile up in an end bin, and of columns that cannot fill the model's bins."""
    edges, shares, file = data.length.values, _shares(data), data.attrs["file"]
    in_first = (shares * (edges <= first_edge[:, None])).sum(axis=1)
    in_last = shares[:, edges > model_edges[-1]].sum(axis=1)
    warnings = [
        warning
        for end, share in (("first", in_first), ("last", in_last))
        for warning in doubt(
            data,
            share > _MOST,
            f"most of the sample falls in the model's {end} length bin, which is open. Check that "
            "the columns are headed by fork length in centimetres.",
        )
    ]
    filled = np.searchsorted(model_edges, edges)
    if len(skipped := np.setdiff1d(np.arange(filled[0], filled[-1]), filled)):
        warnings.append(
            f"{file}: no column falls in the model's bins that end at "
            f"{spans(model_edges[skipped].round().astype(int))} cm, so they would be fitted as "
            "empty. Give a column for every 1, 2 or 4 cm."
        )
    if edges[-1] == model_edges[-1] and shares[:, -1].any() and not stated:
        warnings.append(
            f"{file}: read as upper edges, the lengths leave no fish above {edges[-1]} cm, in the "
            "model's last bin. They may be lower edges. Set condition.length_bin_edge to 'lower' "
            "or 'upper'."
        )
    return warnings


def growth_doubts(data: xr.Dataset, growth: xr.Dataset) -> list[str]:
    """Of samples with many fish that are longer than the growth curve lets any age be."""
    mean = growth.mean_length.values
    sd = growth.sd_length.values if "sd_length" in growth else default_sd_length(mean)
    longest, edges = (mean + 3 * sd).max(), data.length.values
    lower = np.append(0, edges[:-1])
    return doubt(
        data,
        _shares(data)[:, lower > longest].sum(axis=1) > _TOO_LONG,
        f"over {_TOO_LONG:.0%} of the fish are longer than {longest:.0f} cm, which no age reaches "
        f"in {growth.attrs['file']}. Give both files in centimetres of fork length.",
    )


def _shares(data: xr.Dataset) -> Floats:
    return np.asarray(data.proportion.values / data.proportion.values.sum(axis=1, keepdims=True))
