"""From the sums over area to the index (equation 4), with its uncertainty."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cpue.arrays import Floats
from cpue.columns import per_thousand_hooks
from cpue.index.surface import Surface
from cpue.method import Method


def final_mix(method: Method) -> Floats:
    """The index's weights on CS, VS and the whole grid.

    A linear model's is the mean of w0.5 and w0.8 (equation 4), and the GAM's is the grid's sum.
    """
    share = np.mean(method.cs_weights)
    return np.array([0.0, 0, 1] if method.model == "gam" else [share, 1 - share, 0])


def final_index(scaled: Floats, method: Method) -> Floats:
    """The index, from the scaled sums."""
    return np.asarray(final_mix(method)[: len(scaled)] @ scaled)


def index_table(surface: Surface, cells: pd.DataFrame, method: Method) -> pd.DataFrame:
    """Every series of the model's own years, with CVs and 95% intervals."""
    scaled = surface.scaled()
    cs, vs = scaled[:2]
    totals = cells.groupby("year")[["hooks", "sbt"]].sum()
    low, high = method.cs_weights
    table = {
        "year": surface.years,
        "nominal": per_thousand_hooks(totals, "sbt"),
        "cs": cs,
        "vs": vs,
        "w05": low * cs + (1 - low) * vs,
        "w08": high * cs + (1 - high) * vs,
        "index": final_index(scaled, method),
    }
    errors = surface.standard_errors(np.array([final_mix(method), [1, 0, 0], [0, 1, 0]]))
    quantile = stdtrit(surface.model.residual_df, 0.975)
    for prefix, name, error in zip(("", "cs_", "vs_"), ("index", "cs", "vs"), errors, strict=True):
        cv = error / np.where(table[name] > 0, table[name], np.nan)
        spread = np.exp(quantile * np.sqrt(np.log1p(cv**2)))
        table[f"{prefix}cv"] = cv
        table[f"{prefix}lower"] = table[name] / spread
        table[f"{prefix}upper"] = table[name] * spread
    return pd.DataFrame(table).assign(
        cs_raw=surface.sums[0],
        vs_raw=surface.sums[1],
        cs_filled=surface.filled_shares[0],
        vs_filled=surface.filled_shares[1],
        cells=cells.groupby("year").size().to_numpy(),
    )
