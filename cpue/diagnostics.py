"""How well the model fits, and what each term does to the index."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.arrays import Floats
from cpue.glm import Design, Terms
from cpue.indices import Surface
from cpue.method import FillRule

_QUANTILES = {"p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
_QQ_POINTS = 400
_FITTED_BINS = 20


def confounded_terms(design: Design, terms: Terms) -> list[str]:
    """Terms that add nothing to the others, leaving aside the interactions that contain them."""
    confounded = []
    for term in terms:
        factors = set(term.split(":"))
        others = tuple(other for other in terms if not factors <= set(other.split(":")))
        if design.rank((*others, term)) == design.rank(others):
            confounded.append(term)
    return confounded


def deviance_table(design: Design, terms: Terms) -> pd.DataFrame:
    """Deviance and AIC as the terms are added in the equation's order."""
    fits = [design.fit(terms[:count]) for count in range(len(terms) + 1)]
    residual = np.array([fit.deviance for fit in fits])
    explained = np.maximum(-np.diff(residual, prepend=residual[0]), 0)
    return pd.DataFrame(
        {
            "term": ["intercept", *terms],
            "df": np.diff([fit.rank for fit in fits], prepend=0),
            "deviance": explained,
            "share": explained / (residual[0] or np.nan),
            "residual_df": [fit.residual_df for fit in fits],
            "residual_deviance": residual,
            "aic": [fit.aic for fit in fits],
        }
    )


def step_table(surface: Surface, rule: FillRule) -> pd.DataFrame:
    """The CS index as the terms are added (Bentley and others, 2012)."""
    terms, steps = surface.fit.terms, {}
    for count, term in enumerate(terms, 1):
        sums = Surface(surface.design, terms[:count], surface.strata, rule).sums[0]
        steps[f"with_{term}"] = sums / sums.mean()
    return pd.DataFrame({"year": surface.years, **steps})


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
