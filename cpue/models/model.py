"""A fitted model of catch rates: any family, with an equation's terms, a formula's or the GAM's."""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from cpue.arrays import Bools, Floats
from cpue.columns import BYCATCH
from cpue.formulas import equations
from cpue.formulas.parsing import Formula, parse
from cpue.log import DataError, listed
from cpue.method import FillRule, Method
from cpue.models import confounding, summary
from cpue.models.design import Design
from cpue.models.distributions import Binomial, Gamma, NegativeBinomial, Tweedie
from cpue.models.part import FitOptions, Part
from cpue.models.prediction import Prediction

_HISTORICAL_SHARE = 0.1
# With fewer records of no catch than this, the terms could pick out each one.
_FEWEST_ZEROS = 30
# A fit of fewer records takes seconds, and its steps are not worth telling of.
_RECORDS_FOR_PROGRESS = 50_000
_SMALLEST_CHANCE = 1e-12


@dataclass(frozen=True)
class _Slope:
    """How predictions change with one part's linear predictor, and their design in that part."""

    part: Part
    design: Design
    values: Floats


class CatchRateModel:
    """The fitted model. ``summary()``, ``aic``, ``resid`` and ``fittedvalues`` are as statsmodels'.

    A delta family has a ``presence`` part, for the chance of any catch, and a ``positive`` part,
    for the catch rate when there is some. The other families have only ``positive``, which then
    holds every record.

    Args:
        data: Cells or sets, with their variables.
        method: The terms and the family.
        progress: Is told of each step of a long fit.
    """

    def __init__(
        self, data: pd.DataFrame, method: Method, progress: Callable[[str], None] | None = None
    ) -> None:
        self.data, self.method, self.family = data, method, method.fitted_family
        self.constant = added_constant(data, method)
        self.is_slow = len(data) >= _RECORDS_FOR_PROGRESS
        self._options = FitOptions(method.max_iterations, progress if self.is_slow else None)
        self.notes: list[str] = []
        catches = data.groupby("year")["sbt"].sum()
        if self.family != "lognormal" and (barren := list(catches.index[catches == 0])):
            raise DataError(
                f"no record of {listed(barren)} has a positive catch, so the {self.family} family "
                "has no catch rate for that year. Check for blank catches, or leave the year out."
            )
        self._fit(*self._formulas())
        if method.model == "gam":
            self.refuse_confounding_with_year()
            for part in self.parts:
                confounding.refuse_aliased_terms(part)
        self._whole: CatchRateModel | None = None
        self._subsets: dict[frozenset[str], Self] = {}

    def _formulas(self) -> tuple[Formula, Formula | None]:
        """The formulas of the catch rate, and of the chance of a catch if that is modelled."""
        method = self.method
        usual_rate, usual_presence = equations.GAM_CATCH_RATE, equations.GAM_PRESENCE
        if method.model != "gam":
            usual_rate = usual_presence = equations.as_formula(equation_terms(self.data, method))
        rate = parse(method.formula or usual_rate)
        if not self.family.startswith("delta"):
            return rate, None
        if not (zeros := int((self.data["sbt"] == 0).sum())):
            self.notes.append("Every record has SBT, so the model has no binomial part.")
            return rate, None
        if zeros < _FEWEST_ZEROS and not method.presence_formula:
            self.notes.append(
                f"Records with no SBT: only {zeros}, so the binomial part has the year alone."
            )
            return rate, parse("C(year)")
        return rate, parse(method.presence_formula or method.formula or usual_presence)

    def _fit(self, rate: Formula, presence: Formula | None) -> None:
        data, method = self.data, self.method
        self.presence, cpue = None, data["cpue"].to_numpy()
        if presence:
            is_usual = not (method.presence_formula or method.formula)
            part = Part("presence", presence, data, 1.0 * (cpue > 0), Binomial(), is_usual)
            self.presence = part.fitted(self._options)
        name = "catch"
        if self.family.startswith("delta"):
            name, data, cpue = "positive", data[cpue > 0], cpue[cpue > 0]
        make = partial(Part, name, rate, data, may_shrink=not method.formula)
        match self.family:
            case "tweedie":
                part = make(cpue, Tweedie())
            case "negative-binomial":
                part = make(data["sbt"].to_numpy(float), NegativeBinomial())
            case "delta-gamma":
                part = make(cpue, Gamma())
            case _:
                part = make(np.log(cpue + self.constant), None)
        self.positive = part.fitted(self._options)

    def refuse_confounding_with_year(self) -> None:
        """Refuse a model from which no index can be had, naming the term at fault."""
        # Where the year is only in interactions, equation 6 supplies its main effect to test with.
        has_year = any(term.columns == ("year",) for term in self.positive.terms)
        for part in self.parts if has_year else self._filling_model.parts:
            confounding.refuse_confounding_with_year(part)

    def with_terms(self, names: Collection[str]) -> Self:
        """The model fitted again with only these of its terms."""
        key = frozenset(names)
        if all(term.name in key for part in self.parts for term in part.terms if term.order):
            return self
        if key not in self._subsets:
            model = self._subsets[key] = copy(self)
            vars(model).pop("_filling_model", None)
            model._whole, model.positive = self, self.positive.fitted(self._options, key)
            model.presence = self.presence and self.presence.fitted(self._options, key)
        return self._subsets[key]

    @cached_property
    def _filling_model(self) -> "CatchRateModel":
        """Equation 6 in this family, with this model's terms for catchability."""
        if self._whole is not None:
            return self._whole._filling_model
        model = copy(self)
        model._subsets = {}
        presence = self.presence.formula if self.presence else None
        if presence and presence.text != "C(year)":
            presence = equations.filling_formula(presence)
        model._fit(equations.filling_formula(self.positive.formula), presence)
        return model

    def _filler(self) -> "CatchRateModel":
        """The filling model, less any term for catchability that this fit has left out."""
        filler, left_out, kept = self._filling_model, set[str](), set[str]()
        for part in self.parts:
            fitted = {term.name for term in part.terms}
            for name, code in equations.catchability_terms(part.formula).items():
                shared = parse(code).smooths[0].name if parse(code).smooths else code
                (kept if name in fitted else left_out).add(shared)
        names = {term.name for part in filler.parts for term in part.terms}
        return filler.with_terms(names - (left_out - kept))

    @property
    def parts(self) -> list[Part]:
        """The one or two regressions."""
        return [part for part in (self.presence, self.positive) if part]

    @property
    def formulas(self) -> list[Formula]:
        """Each part's formula."""
        return [part.formula for part in self.parts]

    @property
    def converged(self) -> bool:
        """Whether every part converged, and so did any model that has filled its gaps."""
        filler = vars(self).get("_filling_model")
        return all(part.fit.converged for part in self.parts + (filler.parts if filler else []))

    @property
    def rank(self) -> int:
        """The number of coefficients that were fitted."""
        return sum(int(part.kept.sum()) for part in self.parts)

    @property
    def residual_df(self) -> float:
        """The residual degrees of freedom of the catch rate."""
        return float(len(self.positive.data) - self.positive.fit.edf.sum())

    @property
    def mse(self) -> float:
        """The variance of normal errors, or another distribution's scale."""
        return self.positive.fit.scale

    @property
    def aic(self) -> float:
        """The sum of the parts' AIC. A delta-lognormal's counts its variance as a parameter."""
        return sum(part.aic for part in self.parts) + 2 * (self.family == "delta-lognormal")

    @property
    def response_name(self) -> str:
        """What the catch rate's part fits, as a formula's left side."""
        names = {"lognormal": f"log(cpue + {self.constant:g})", "delta-lognormal": "log(cpue)"}
        return (names | {"negative-binomial": "sbt"}).get(self.family, "cpue")

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of that response. In a delta family it is for the records with SBT."""
        return pd.Series(self.positive.means, self.positive.data.index)

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean."""
        return self.positive.response - self.fittedvalues

    def quantile_residuals(self) -> pd.Series:
        """Each record's randomised quantile residual (Dunn and Smyth, 1996), from a fixed seed.

        They are standard normal if the model is right, whatever the family.
        """
        below, not_above = self.positive.probabilities()
        if self.presence:
            caught, chance = self.presence.response > 0, self.presence.means
            within = chance[caught] * below
            below, not_above = self.presence.probabilities()
            below[caught] = not_above[caught] = below[caught] + within
        chances = below + np.random.default_rng(0).random(len(below)) * (not_above - below)
        residuals = ndtri(np.clip(chances, _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE))
        return pd.Series(residuals, self.data.index)

    @property
    def is_one_linear_fit(self) -> bool:
        """Whether the model is one regression with no penalty, which statsmodels can hold."""
        return not (self.family.startswith("delta") or len(self.positive.penalties))

    @property
    def results(self) -> Any:
        """statsmodels' results where they can hold the whole model, and otherwise this model."""
        from cpue.models.statsmodels_results import statsmodels_results

        if not self.is_one_linear_fit:
            return self
        return statsmodels_results(self.positive, self.response_name)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's ``parameters`` and, where it has them, its ``terms`` and ``smooths``."""
        return summary.model_tables(self.parts)

    def summary(self) -> str:
        """The fit in words, and its terms."""
        return summary.summary_text(self.family, self.aic, self.parts)

    def predict(self, data: pd.DataFrame, rule: FillRule = "zero") -> Prediction:
        """The expected CPUE of records that have the formulas' variables.

        Under the rule "simple", equation 6 predicts what a linear model cannot estimate.
        """
        level, known, slopes = self._expected(data, np.ones(len(data), dtype=bool))
        filled = ~known
        if rule == "simple" and filled.any() and self.method.model != "gam":
            filling, fillable, filling_slopes = self._filler()._expected(data, filled)
            level, known, slopes = level + filling, known | fillable, slopes + filling_slopes
        density = np.where(known, level - self.constant, 0)
        return Prediction(density, filled, known, partial(self._covariance, level, slopes))

    def _expected(self, data: pd.DataFrame, wanted: Bools) -> tuple[Floats, Bools, list[_Slope]]:
        """The expected CPUE plus any constant, where that is wanted and estimable, or else 0."""
        rate = self.positive.predict(data)
        known = wanted & rate.estimable
        # The mean of a lognormal is above the exponential of its mean logarithm.
        level = np.exp(rate.predictor + (0 if self.positive.distribution else self.mse / 2))
        if not self.presence:
            return level * known, known, [_Slope(self.positive, rate.design, level * known)]
        logit = self.presence.predict(data)
        chance, known = expit(logit.predictor), known & logit.estimable
        level = level * chance * known
        presence_slope = _Slope(self.presence, logit.design, level * (1 - chance))
        return level, known, [_Slope(self.positive, rate.design, level), presence_slope]

    def _covariance(self, level: Floats, slopes: list[_Slope], weights: Floats) -> Floats:
        """The covariance of weighted sums of the predictions, by the delta method."""
        covariance, earlier = np.zeros((len(weights),) * 2), dict[str, tuple[Part, Floats]]()
        for slope in slopes:
            part = slope.part
            gradient = slope.design.transpose_times((weights * slope.values).T)
            shifts = part.fit.covariance @ gradient
            if part.name not in earlier:
                earlier[part.name] = part, shifts
                covariance += gradient.T @ shifts
                continue
            # This is the filling model. It rests on the same records, so its errors are correlated
            # with the main model's. Normal errors have the main model's variance in both.
            main, main_shifts = earlier[part.name]
            ratio = 1 if part.distribution else main.fit.scale / (part.fit.scale or 1)
            shared = np.sqrt(main.working_weights * part.working_weights * ratio)
            cross = main_shifts.T @ main.design.gram(shared, part.design) @ shifts
            covariance += ratio * gradient.T @ shifts + cross + cross.T
        if self.family == "lognormal":
            # The MSE is estimated too, and enters each prediction as exp(MSE / 2).
            by_mse = weights @ level / 2
            covariance += np.outer(by_mse, by_mse) * 2 * self.mse**2 / self.residual_df
        return covariance


def equation_terms(data: pd.DataFrame, method: Method) -> list[str]:
    """The terms of the chosen equation that the data and settings allow."""
    return [
        term
        for term in equations.EQUATIONS[method.model]
        if term not in BYCATCH or (method.covariates and term in data)
    ]


def added_constant(data: pd.DataFrame, method: Method) -> float:
    """What is added to CPUE before its logarithm. Only the lognormal family adds anything."""
    if method.fitted_family != "lognormal":
        return 0.0
    if stated := (method.formula and parse(method.formula).constant) or method.constant:
        return stated
    if method.model == "historical":
        return _HISTORICAL_SHARE * float(data["cpue"].mean())
    return equations.PRINTED_CONSTANT
