"""One regression: a formula's terms, a response and its distribution. A delta model has two."""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpstrf
from scipy.special import ndtr

from cpue.arrays import Bools, Floats
from cpue.formulas.parsing import Formula
from cpue.log import DataError
from cpue.models.design import (
    RANK_TOLERANCE,
    Design,
    Term,
    build_design,
    independent_columns,
    term_places,
)
from cpue.models.distributions import Distribution, NegativeBinomial
from cpue.models.least_squares import ReducedRecords
from cpue.models.reml import Fit, fit_generalised, fit_normal, mean_of
from cpue.models.smooths import penalised_terms
from cpue.models.terms import linear_terms, offset_of

_ESTIMABLE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class FitOptions:
    """How to fit. ``progress`` is told of each step of an iterative fit."""

    max_iterations: int
    progress: Callable[[str], None] | None = None


@dataclass(frozen=True)
class LinearPrediction:
    """A part's linear predictor for some records, their design, and which it can estimate."""

    predictor: Floats
    design: Design
    estimable: Bools


class Part:
    """A regression, which is fitted by :meth:`fitted`.

    Args:
        name: "presence", "positive" or, in a model of one part, "catch".
        formula: The terms.
        data: The records, with their variables.
        response: A value for each record.
        distribution: That of the response, or None for normal errors.
        may_shrink: Whether a smooth may have fewer knots than stated, if the data are few.
    """

    fit: Fit
    """Its arrays span the whole design, with zeros for columns that are not fitted."""
    kept: Bools
    """The columns that are fitted."""
    aliased: Bools
    """The columns that are not fitted because they repeat earlier ones."""

    def __init__(
        self,
        name: str,
        formula: Formula,
        data: pd.DataFrame,
        response: Floats,
        distribution: Distribution | None,
        may_shrink: bool = False,
    ) -> None:
        self.name, self.formula, self.data = name, formula, data
        self.response, self.distribution = response, distribution
        linear, self.patsy_info = linear_terms(formula, data, by_effort=name == "presence")
        penalised, self.shrunk_columns = penalised_terms(formula, data, may_shrink)
        self.terms: list[Term] = [*linear, *penalised]
        self._all_terms, self.places = self.terms, term_places(self.terms)
        self.design = build_design(self.terms, data)[0]
        self.offset = self._offset(data)
        if isinstance(distribution, NegativeBinomial):
            self.offset += np.log(data["hooks"].to_numpy() / 1000)
        self.penalties = np.zeros((sum(len(x.penalties) for x in penalised), self.design.width))
        rows = ((term, penalty) for term in penalised for penalty in term.penalties)
        for number, (term, penalty) in enumerate(rows):
            self.penalties[number, self.places[term.name]] = penalty
        self.unpenalised = np.asarray(~self.penalties.any(axis=0))
        # Penalised coefficients are held by their penalties, so only the others can be aliased.
        self._gram = np.zeros((self.design.width,) * 2)
        gram = self.design.select(self.unpenalised).gram(np.ones(len(data)))
        self._gram[np.ix_(self.unpenalised, self.unpenalised)] = gram
        # These are shared by the fits of all subsets of the terms.
        self._likelihood_constants: dict[Distribution, float] = {}
        self._reduced: list[ReducedRecords] = []
        self._latest_design: list[tuple[pd.DataFrame, Design, dict[str, Bools]]] = []

    def fitted(self, options: FitOptions, names: Collection[str] | None = None) -> Self:
        """This part, fitted with all its terms, or with the intercept and the terms named.

        A fit of some terms keeps the distribution's shape as it is, so that deviances compare.
        """
        part = copy(self)
        part.terms = [x for x in self.terms if names is None or x.name in names or not x.order]
        used = self._columns_of([term.name for term in part.terms])
        free = used & self.unpenalised
        part.aliased = free.copy()
        part.aliased[free] = ~independent_columns(self._gram[np.ix_(free, free)])
        part.kept = kept = used & ~part.aliased
        if len(self.data) <= (free & kept).sum():
            raise DataError(
                f"the {len(self.data)} cells or sets that are left are too few to fit the model "
                'and its error. Lower min_hooks, use fewer terms, or use model = "simple".'
            )
        penalties = self.penalties[self.penalties[:, kept].any(axis=1)][:, kept]
        if self.distribution is not None:
            fit, part.distribution = fit_generalised(
                self.design.select(kept),
                self.response,
                self.offset,
                penalties,
                self.distribution,
                estimate_shape=names is None,
                max_iterations=options.max_iterations,
                progress=options.progress,
            )
        elif len(penalties):
            design, values = self.design.select(kept), self.response - self.offset
            fit = fit_normal(design, values, penalties, options.max_iterations)
        else:
            if not self._reduced:
                self._reduced.append(ReducedRecords(self.design, self.response - self.offset))
            fit = self._reduced[0].fit(kept)
        part.fit = replace(_widened(fit, kept), predictor=fit.predictor + self.offset)
        return part

    def rank(self, names: Collection[str]) -> int:
        """How many unpenalised coefficients the data determine, in a model of these terms."""
        columns = self._columns_of([*names, "Intercept"]) & (np.diag(self._gram) > 0)
        gram = self._gram[np.ix_(columns, columns)]
        sizes = np.sqrt(np.diag(gram))
        return int(dpstrf(gram / np.outer(sizes, sizes), tol=RANK_TOLERANCE)[2]) if len(gram) else 0

    def null_space(self) -> Floats:
        """The changes of the coefficients that leave the fit as it is, as columns."""
        kept, aliased = self.kept & self.unpenalised, self.aliased
        space = np.eye(len(kept))[:, aliased]
        if aliased.any():
            gram = self._gram[kept]
            space[kept] = -np.linalg.solve(gram[:, kept], gram[:, aliased])
        return np.asarray(space / np.maximum(self.design.largest_values()[aliased], 1))

    def design_of(self, data: pd.DataFrame) -> tuple[Design, dict[str, Bools]]:
        """The design of other records, and by term those that have a level that was not fitted."""
        # The step plot predicts on the same grid many times.
        if not self._latest_design or self._latest_design[0][0] is not data:
            self._latest_design[:] = [(data, *build_design(self._all_terms, data))]
        return self._latest_design[0][1:]

    def predict(self, data: pd.DataFrame) -> LinearPrediction:
        """The linear predictor of other records, per 1,000 hooks.

        A record is estimable if its levels were fitted, and its prediction does not depend on
        which of the aliased columns were left out.
        """
        design, unknown = self.design_of(data)
        estimable = are_estimable(design.times(self.null_space()))
        for term in (term for term in self.terms if term.name in unknown):
            estimable &= ~unknown[term.name]
        predictor = design.times(self.fit.coefficients) + self._offset(data)
        return LinearPrediction(np.where(estimable, predictor, 0), design, estimable)

    @property
    def means(self) -> Floats:
        """The fitted mean of each record's response."""
        predictor = self.fit.predictor
        return mean_of(self.distribution, predictor) if self.distribution else predictor

    @property
    def working_weights(self) -> Floats:
        """The inverse of each record's variance, on the scale of the linear predictor."""
        if self.distribution is None:
            return np.full(len(self.data), 1 / (self.fit.scale or 1))
        return np.asarray(self.distribution.family.weights(self.means) / self.distribution.scale)

    @property
    def aic(self) -> float:
        """Akaike's criterion, with effective degrees of freedom and any shape parameters.

        As in statsmodels, the variance of normal errors is not counted.
        """
        count, degrees = len(self.data), self.fit.edf.sum()
        if self.distribution is None:
            variance = max(self.fit.deviance / count, np.finfo(float).tiny)
            return float(count * (np.log(2 * np.pi * variance) + 1) + 2 * degrees)
        degrees += len(astuple(self.distribution))
        deviance = self.fit.deviance / self.distribution.scale
        if self.distribution not in self._likelihood_constants:
            # The Tweedie density is slow. For one shape, fits differ only by their deviances.
            log_likelihood = self.distribution.log_likelihood(self.response, self.means)
            self._likelihood_constants[self.distribution] = -2 * log_likelihood - deviance
        return float(self._likelihood_constants[self.distribution] + deviance + 2 * degrees)

    def probabilities(self) -> tuple[Floats, Floats]:
        """The fitted chances of a response below each record's, and of one not above it."""
        if self.distribution is None:
            below = ndtr((self.response - self.means) / (np.sqrt(self.fit.scale) or 1))
            return below, below
        return self.distribution.probabilities(self.response, self.means)

    def _offset(self, data: pd.DataFrame) -> Floats:
        # An offset multiplies the catch rate, and has no such meaning for a logit.
        return np.zeros(len(data)) if self.name == "presence" else offset_of(self.formula, data)

    def _columns_of(self, names: Collection[str]) -> Bools:
        columns = np.zeros(self.design.width, dtype=bool)
        for name in self.places.keys() & set(names):
            columns[self.places[name]] = True
        return columns


def are_estimable(products: Floats) -> Bools:
    """Which rows of a design are orthogonal to its null space, given their products with it."""
    return np.asarray((np.abs(products) < _ESTIMABLE_TOLERANCE).all(axis=1))


def _widened(fit: Fit, kept: Bools) -> Fit:
    """The fit of some columns, with zeros for the others."""
    coefficients, edf = np.zeros((2, len(kept)))
    covariance = np.zeros((len(kept), len(kept)))
    coefficients[kept], edf[kept] = fit.coefficients, fit.edf
    covariance[np.ix_(kept, kept)] = fit.covariance
    penalty = np.zeros(len(kept))
    penalty[kept] = fit.penalty
    return replace(fit, coefficients=coefficients, covariance=covariance, edf=edf, penalty=penalty)
