"""Summaries of the residuals, small enough to store and draw for a million sets."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.arrays import Floats

_QUANTILES = {"p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
_QQ_POINTS = 400
_FITTED_BINS = 20


def residual_table(data: pd.DataFrame, fitted: Floats, errors: Floats) -> pd.DataFrame:
    """Quantiles of the residuals by year, month, area, latitude and fitted value."""
    residuals = pd.Series(errors)
    width = (np.ptp(fitted) or 1) / _FITTED_BINS
    groups = {name: pd.Categorical(data[name]) for name in ("year", "month", "area", "lat5")}
    groups["fitted"] = np.round(np.round(fitted / width) * width, 3)
    parts = []
    for name, levels in groups.items():
        grouped = residuals.groupby(levels, observed=True)
        part = grouped.quantile(list(_QUANTILES.values())).unstack().set_axis(_QUANTILES, axis=1)
        named = {"by": name, "level": part.index.astype(str), "records": grouped.size()}
        parts.append(pd.DataFrame(named).join(part))
    return pd.concat(parts, ignore_index=True)


def qq_table(residuals: Floats, mse: float) -> pd.DataFrame:
    """Ordered residuals over their SD, against normal quantiles, thinned but for the tails."""
    count = len(residuals)
    normal = ndtri((np.arange(count) + 0.5) / count)
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QQ_POINTS)))
    ordered = np.sort(residuals)[shown] / (np.sqrt(mse) or 1)
    return pd.DataFrame({"normal": normal[shown], "residual": ordered})
