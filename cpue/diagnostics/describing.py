"""A fitted model's figures, cautions and diagnostic tables."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cpue.columns import BYCATCH, per_thousand_hooks
from cpue.diagnostics import residuals, steps
from cpue.diagnostics.influence import influence_tables
from cpue.formulas.equations import EQUATIONS, equation_term
from cpue.index.analysis import Analysis
from cpue.index.extrapolation import wild_predictions
from cpue.log import DataError, Log, Progress, listed
from cpue.method import FillRule
from cpue.models.confounding import redundant_terms
from cpue.models.distributions import TWEEDIE_POWERS
from cpue.models.model import CatchRateModel, equation_terms
from cpue.models.smooths import cycle_of
from cpue.models.summary import shape_parameters
from cpue.records.weights import effort_map

_RULES: dict[FillRule, str] = {
    "simple": "equation 6's prediction, or the year's mean where that has none",
    "year_mean": "the mean of the year's other strata",
    "zero": "no fish",
}
# A year's index is known to no better than a factor of about 2.5 beyond this.
_LARGE_CV = 0.5
_LEAST_CPUE_SHOWN = 1e-3


def describe(analysis: Analysis, index: pd.DataFrame, log: Log) -> dict[str, Any]:
    """The model's size and error. What is doubtful about it goes in the log."""
    method, surface, gam = analysis.method, analysis.surface, analysis.method.model == "gam"
    model, formula = surface.model, surface.model.positive.formula
    terms = [x.name() for x in formula.terms if x.factors] + [x.name for x in formula.smooths]
    confounded = redundant_terms(model.positive)
    if method.is_equation:
        terms, confounded = list(map(equation_term, terms)), list(map(equation_term, confounded))
        _note_missing_terms(analysis, log)
    else:
        _describe_formulas(analysis, log)
    if confounded:
        names = ", ".join(confounded)
        log.warnings.append(f"Terms wholly confounded with the others, which add nothing: {names}.")
    _check_fit(analysis, index, log)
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
    residual_df = model.residual_df
    return {
        "model": method.model,
        "family": model.family,
        "residuals": _residual_kind(model),
        "shape": shape_parameters(model.parts),
        "formula": method.formula,
        "level": method.level,
        "terms": terms,
        "cells": len(analysis.selection.cells),
        "observations": len(analysis.data),
        "rank": model.rank,
        "residual_df": int(residual_df) if residual_df.is_integer() else residual_df,
        "mse": model.mse,
        "aic": model.aic,
        "converged": analysis.converged,
        "constant": model.constant or None,
        "resolution": analysis.degrees,
        "strata": len(surface.strata),
        "not_estimable": filled,
        "empty_strata": method.empty_strata,
        "negative_predictions": negative,
        "confounded_terms": confounded,
        "removed": {row["step"]: row["removed"] for row in log.filters[1:]},
    }


def _note_missing_terms(analysis: Analysis, log: Log) -> None:
    method = analysis.method
    for term in EQUATIONS[method.model]:
        if term not in equation_terms(analysis.data, method):
            reason = "the data lack it" if method.covariates else "covariates is false"
            log.skipped[f"{term} term"] = reason


def _describe_formulas(analysis: Analysis, log: Log) -> None:
    method, surface, model = analysis.method, analysis.surface, analysis.surface.model
    if aliased := sum(int(part.aliased.sum()) for part in model.parts):
        log.notes.append(
            "Coefficients that the data cannot tell from the others, and that were left out: "
            f"{aliased:,}."
        )
    if shrunk := sorted({name for part in model.parts for name in part.shrunk_columns}):
        log.notes.append(
            f"Smooths of {listed(shrunk)} have one knot for each distinct value, which is "
            "fewer than usual. Two values give a straight line, and one gives no term."
        )
    for term in dict.fromkeys(term for formula in model.formulas for term in formula.smooths):
        for name, basis in zip(term.columns, term.bases, strict=True):
            if basis == "cc":
                first, last = cycle_of(term, model.data[name])
                log.notes.append(f"{term.name} is cyclic: {name} {last:g} is joined to {first:g}.")
    held = f", with {'; '.join(surface.conditions)}" if surface.conditions else ""
    size = len(surface.strata) // len(surface.years)
    log.notes.append(f"Predictions are for {size:,} square-months in every year{held}.")
    has_bycatch = len(analysis.data.columns.intersection(BYCATCH))
    if method.model == "gam" and not method.formula and has_bycatch:
        log.skipped["bycatch terms"] = "the usual GAM has none; a formula can name bigeye_cpue"
    if "year" not in model.positive.formula.factors:
        log.warnings.append(
            "The formula takes the year as a number, so the index is a line or a curve. For a "
            "value of its own in each year, write C(year)."
        )


def _check_fit(analysis: Analysis, index: pd.DataFrame, log: Log) -> None:
    method, model = analysis.method, analysis.surface.model
    log.notes += model.notes
    if shape := shape_parameters(model.parts):
        log.notes.append(f"Estimated: {'; '.join(f'{x} {shape[x]:.3g}' for x in shape)}.")
    if np.isclose(shape.get("power", 0), TWEEDIE_POWERS, atol=0.005).any():
        log.warnings.append(
            f"The Tweedie power is at its limit, {shape['power']:.2f}. Near 1, try the family "
            "negative-binomial, and near 2, delta-gamma."
        )
    if not model.converged:
        log.not_converged(
            f"in {method.max_iterations} steps, so do not use this "
            "index. Raise max_iterations, or give a formula with fewer smooths."
        )
    is_printed = method.is_equation and method.has_usual_family
    if not is_printed and (years := list(index["year"][index["cv"] > _LARGE_CV])):
        log.warnings.append(
            f"The index has a CV over {_LARGE_CV} in {listed(years)}. Look for a term that runs "
            "wild where there was no fishing."
        )
    if warning := wild_predictions(analysis.surface):
        log.warnings.append(warning)


def term_tables(analysis: Analysis, log: Log, progress: Progress) -> dict[str, pd.DataFrame]:
    """What each term does: the tables of the step, deviance and influence plots."""
    model = analysis.surface.model
    if not analysis.method.term_diagnostics:
        log.skipped["step and influence plots"] = "term_diagnostics is false"
        return {}
    if model.is_slow:
        progress("Fitting the terms one by one, for the step and influence plots.")
    fitted = steps.fitted_steps(model)
    tables = {"steps": steps.step_table(fitted, analysis.surface, log)}
    if not model.presence and "Intercept" in model.positive.places:
        tables["deviance"] = steps.deviance_table(fitted)
    return tables | influence_tables(model, log)


def _residual_kind(model: CatchRateModel) -> str:
    """CCSBT's models are shown with their residuals of log CPUE, and others with quantile ones."""
    return "log" if model.method.has_usual_family or model.family == "lognormal" else "quantile"


def _residual_tables(model: CatchRateModel, quantile: pd.Series) -> dict[str, pd.DataFrame]:
    """The residuals by each factor and by fitted value, and their Q-Q plot."""
    if _residual_kind(model) == "log":
        data, fitted = model.positive.data, model.positive.fit.predictor
        errors, variance = model.resid.to_numpy(), model.mse
    else:
        data, errors, variance = model.data, quantile.to_numpy(), 1.0
        fitted = np.log(np.maximum(model.predict(data).density, _LEAST_CPUE_SHOWN))
    return {
        "residuals": residuals.residual_table(data, fitted, errors),
        "qq": residuals.qq_table(errors, variance),
    }


def fit_tables(analysis: Analysis, log: Log, progress: Progress) -> dict[str, pd.DataFrame]:
    """The data that were used, and how well the model fits them."""
    method, surface, selection = analysis.method, analysis.surface, analysis.selection
    model = surface.model
    if model.is_slow:
        progress("Working out the residuals.")
    quantile = model.quantile_residuals()
    cells = selection.cells.assign(cpue=per_thousand_hooks(selection.cells, "sbt"))
    if method.level == "cells":
        cells = cells.assign(fitted=model.fittedvalues, residual=model.resid)
        # With the formula's variables, the table can be given to statsmodels' predict.
        variables = {name: model.data[name] for x in model.formulas for name in x.columns}
        cells = cells.assign(quantile_residual=quantile, **variables)
    tables = {
        "filters": pd.DataFrame(log.filters),
        "cells": cells,
        "effort": effort_map(analysis.squares),
        **_residual_tables(model, quantile),
        **model.tables(),
    }
    if method.is_equation:
        tables["strata"] = surface.strata.assign(density=surface.density, source=surface.source)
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
