"""A fitted model's figures, cautions and diagnostic tables."""

from contextlib import suppress
from typing import Any

import pandas as pd

from cpue import diagnostics
from cpue.analysis import Analysis
from cpue.formula import parse
from cpue.glm import EQUATIONS, per_thousand_hooks
from cpue.grid import GridSurface
from cpue.indices import Surface, added_constant
from cpue.influence import influence_tables
from cpue.log import DataError, Log, listed
from cpue.method import FillRule
from cpue.records import BYCATCH
from cpue.weights import effort_map

_RULES: dict[FillRule, str] = {
    "simple": "equation 6's prediction, or the year's mean where that has none",
    "year_mean": "the mean of the year's other strata",
    "zero": "no fish",
}
# A year's index is known to no better than a factor of about 2.5 beyond this.
_LARGE_CV = 0.5


def describe(analysis: Analysis, index: pd.DataFrame, log: Log) -> dict[str, Any]:
    """The model's size and error. What is doubtful about it goes in the log."""
    method, surface, gam = analysis.method, analysis.surface, analysis.method.model == "gam"
    if isinstance(surface, Surface):
        terms, confounded = list(surface.fit.terms), _check_equation(analysis, surface, log)
    else:
        terms, confounded = _check_formulas(analysis, surface, index, log), []
    fit = surface.fit if isinstance(surface, Surface) else surface.model
    if filled := int(surface.filled.sum()):
        worst = index.loc[index["cs_filled"].idxmax()]
        rule = "year_mean" if gam and method.empty_strata == "simple" else method.empty_strata
        log.warnings.append(
            f"{filled:,} of {len(surface.strata):,} strata are not estimable. They were given "
            f"{_RULES[rule]}: at most {worst['cs_filled']:.0%} of the CS area, "
            f"in {worst['year']:.0f}."
        )
    if negative := int((surface.density < 0).sum()):
        log.notes.append(f"Strata with a predicted CPUE below zero, which were kept: {negative:,}.")
    if years := list(index["year"][index["index"] <= 0]):
        log.warnings.append(f"The index is not above zero, and has no CV, in {listed(years)}.")
    return {
        "model": method.model,
        "formula": method.formula,
        "level": method.level,
        "terms": terms,
        "cells": len(analysis.selection.cells),
        "observations": len(analysis.data),
        "rank": fit.rank,
        "residual_df": fit.residual_df,
        "mse": fit.mse,
        "aic": fit.aic,
        "converged": analysis.converged,
        "constant": None if gam else added_constant(analysis.data, method),
        "resolution": analysis.degrees,
        "strata": len(surface.strata),
        "not_estimable": filled,
        "empty_strata": method.empty_strata,
        "negative_predictions": negative,
        "confounded_terms": confounded,
        "removed": {row["step"]: row["removed"] for row in log.filters[1:]},
    }


def _check_equation(analysis: Analysis, surface: Surface, log: Log) -> list[str]:
    for term in EQUATIONS[analysis.method.model]:
        if term not in surface.fit.terms:
            reason = "the data lack it" if analysis.method.covariates else "covariates is false"
            log.skipped[f"{term} term"] = reason
    if confounded := diagnostics.confounded_terms(surface.design, surface.fit.terms):
        names = ", ".join(confounded)
        log.warnings.append(f"Terms wholly confounded with the others, which add nothing: {names}.")
    return confounded


def _check_formulas(
    analysis: Analysis, surface: GridSurface, index: pd.DataFrame, log: Log
) -> list[str]:
    method, model = analysis.method, surface.model
    log.notes += model.notes
    held = f", with {'; '.join(surface.conditions)}" if surface.conditions else ""
    size = len(surface.strata) // len(surface.years)
    log.notes.append(f"Predictions are for {size:,} square-months in every year{held}.")
    log.skipped["step and influence plots"] = "they go with the specification's equations"
    if not method.formula and len(analysis.data.columns.intersection(BYCATCH)):
        log.skipped["bycatch terms"] = "the usual GAM has none; a formula can name bigeye_cpue"
    if not model.converged:
        log.not_converged(
            f"in {method.max_iterations} steps, so do not use this "
            "index. Raise max_iterations, or give a formula with fewer smooths."
        )
    if method.formula and "year" not in parse(method.formula).factors:
        log.warnings.append(
            "The formula takes the year as a number, so the index is a line or a curve. For a "
            "value of its own in each year, write C(year)."
        )
    if years := list(index["year"][index["cv"] > _LARGE_CV]):
        log.warnings.append(
            f"The index has a CV over {_LARGE_CV} in {listed(years)}. Look for a term that runs "
            "wild where there was no fishing."
        )
    if (wild := surface.density > method.max_cpue).any():
        worst = surface.strata.iloc[surface.density.argmax()]
        log.warnings.append(
            f"Predictions above the cap of {method.max_cpue:g} SBT per 1,000 hooks: "
            f"{wild.sum():,}, up to {surface.density.max():,.0f} in {worst['year']}, month "
            f"{worst['month']}, at latitude {worst['lat5']} and longitude {worst['lon5']}. They "
            "are in the index. Try fewer knots or interactions."
        )
    formula = model.formulas[-1]
    return [x.name() for x in formula.terms if x.factors] + [x.name for x in formula.smooths]


def fit_tables(analysis: Analysis, log: Log) -> dict[str, pd.DataFrame]:
    """The data that were used, and how well the model fits them."""
    method, surface, selection = analysis.method, analysis.surface, analysis.selection
    if isinstance(surface, Surface):
        design, fit = surface.design, surface.fit
        fitted = pd.Series(design.fitted(fit), analysis.data.index)
        data, residuals, mse = analysis.data, design.response - fitted, fit.mse
        own = {
            "deviance": diagnostics.deviance_table(design, fit.terms),
            "steps": diagnostics.step_table(surface, method.empty_strata),
            **influence_tables(design, fit.terms, log),
            "strata": surface.strata.assign(density=surface.density, source=surface.source),
        }
    else:
        model, data = surface.model, analysis.data
        fitted, residuals, mse, own = model.fittedvalues, model.resid, model.mse, model.tables()
        data = data[data["sbt"] > 0] if method.model == "gam" else data
    cells = selection.cells.assign(cpue=per_thousand_hooks(selection.cells, "sbt"))
    if method.level == "cells":
        cells = cells.assign(fitted=fitted, residual=residuals)
    tables = {
        "filters": pd.DataFrame(log.filters),
        "cells": cells,
        "effort": effort_map(analysis.squares),
        "residuals": diagnostics.residual_table(data, fitted.to_numpy(), residuals.to_numpy()),
        "qq": diagnostics.qq_table(residuals.to_numpy(), mse),
        **own,
    }
    if surface.filled.any() and method.model != "gam":
        tables["empty_strata"] = pd.DataFrame({"year": surface.years})
        for rule in _RULES:
            # Only equation 6 can fill a year in which the model estimates nothing.
            with suppress(DataError):
                index = analysis.index if rule == method.empty_strata else analysis.under_rule(rule)
                tables["empty_strata"][rule] = index.to_numpy()
    if selection.vessels is not None:
        tables["vessels"] = selection.vessels
    if log.excluded:
        tables["excluded"] = pd.concat(log.excluded, ignore_index=True)
    return tables
