"""Influence and coefficient-distribution-influence tables (Bentley and others, 2012).

A main effect has no value of its own beside its interactions, so these come from the model's
main effects fitted alone.
"""

import numpy as np
import pandas as pd

from cpue.arrays import Floats, Ints
from cpue.glm import Design, Terms
from cpue.log import Log

_COVARIATE_GROUPS = 5
_Z95 = 1.959964


def influence_tables(design: Design, terms: Terms, log: Log) -> dict[str, pd.DataFrame]:
    """Each term's effects, the spread of the records over them by year, and its influence."""
    # Month determines quarter.
    main = tuple(term for term in terms if ":" not in term and term != "quarter")
    fit = design.fit(main)
    years, year = np.unique(design.strata["year"], return_inverse=True)
    year = year[design.stratum]
    effects, shares, influences = [], [], []
    for term in main[1:]:
        names, level, contrasts = _levels(design, term)
        if len(names) == 1 or not fit.estimable(contrasts).all():
            log.skipped[f"influence of {term}"] = "it has one level, or is confounded"
            continue
        effect = contrasts @ fit.coefficients
        error = np.sqrt(fit.mse * ((contrasts @ fit.unscaled_covariance) * contrasts).sum(axis=1))
        bounds = {"effect": effect, "lower": effect - _Z95 * error, "upper": effect + _Z95 * error}
        effects.append(np.exp(pd.DataFrame(bounds)).assign(term=term, level=names))
        counts = np.bincount(year * len(names) + level, minlength=len(years) * len(names))
        share = counts.reshape(len(years), -1) / np.bincount(year)[:, None]
        grid = pd.MultiIndex.from_product([[term], years, names], names=["term", "year", "level"])
        shares.append(pd.Series(share.ravel(), grid, name="share").reset_index())
        by_record = effect[level]
        if term in design.covariates:
            by_record = fit.coefficients[design.columns[term]] * design.covariates[term]
        influence = np.exp(np.bincount(year, by_record) / np.bincount(year))
        influences.append(pd.DataFrame({"term": term, "year": years, "influence": influence}))
    if not effects:
        return {}
    order = ["term", "level", "effect", "lower", "upper"]
    return {
        "coefficients": pd.concat(effects, ignore_index=True)[order],
        "distribution": pd.concat(shares, ignore_index=True),
        "influence": pd.concat(influences, ignore_index=True),
    }


def _levels(design: Design, term: str) -> tuple[list[str], Ints, Floats]:
    """A term's levels, the level of each record, and each level's contrast with the mean record."""
    if term in design.covariates:
        values = design.covariates[term]
        cuts = np.quantile(values, np.arange(1, _COVARIATE_GROUPS) / _COVARIATE_GROUPS)
        level = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
        block = (np.bincount(level, values) / np.bincount(level))[:, None]
        names = [f"{mean:+.2f} SD" for mean in block[:, 0]]
    else:
        names = [str(key) for (key,) in design.levels[term]]
        level = pd.Index(names).get_indexer(design.strata[term].astype(str))[design.stratum]
        block = np.eye(len(names)) - np.bincount(level) / len(level)
    contrasts = np.zeros((len(names), len(design.gram)))
    contrasts[:, design.columns[term][: block.shape[1]]] = block
    return names, level, contrasts
