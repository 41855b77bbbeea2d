"""The linear models of log CPUE (equations 1, 5 and 6), fitted by grouped least squares.

All factors are constant within a stratum. The records therefore reduce, with no loss, to one
weighted row for each stratum and a few rows for the variation within strata. Every level has
its own column, so there are no reference levels.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpstrf

from cpue.arrays import Bools, Floats, Ints
from cpue.log import DataError
from cpue.records import BYCATCH
from cpue.selection import STRATUM

Terms = tuple[str, ...]
_MAIN = ("year", "month", "area", "lat5")
EQUATIONS: dict[str, Terms] = {
    "base": (*_MAIN, *BYCATCH, "month:area", "year:lat5", "year:area"),
    "simple": (*_MAIN, "month:area"),
    "historical": ("year", "quarter", *_MAIN[1:], "quarter:area", "year:quarter", "year:area"),
}
_RANK_TOLERANCE = 1e-10
ESTIMABLE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Fit:
    """One model. Its arrays span all columns of the design, with zeros for those it lacks."""

    terms: Terms
    coefficients: Floats
    unscaled_covariance: Floats
    null_space: Floats
    records: int
    rank: int
    deviance: float

    @property
    def residual_df(self) -> int:
        """Degrees of freedom of the error."""
        return self.records - self.rank

    @property
    def mse(self) -> float:
        """The mean square error."""
        return self.deviance / self.residual_df

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients as statsmodels does."""
        variance = max(self.deviance / self.records, np.finfo(float).tiny)
        return float(self.records * (np.log(2 * np.pi * variance) + 1) + 2 * self.rank)

    def estimable(self, rows: Floats) -> Bools:
        """Which rows have the same prediction under every least-squares solution."""
        return np.asarray((np.abs(rows @ self.null_space) < ESTIMABLE_TOLERANCE).all(axis=1))


class Design:
    """Cells or sets, ready to be fitted by any subset of ``terms``."""

    def __init__(self, data: pd.DataFrame, terms: Terms, constant: float) -> None:
        self.constant = constant
        self.response = np.log(per_thousand_hooks(data, "sbt") + constant)
        grouped = data.groupby(STRATUM, observed=True)
        self.stratum = grouped.ngroup().to_numpy()
        self.strata = grouped.size().rename("records").reset_index()
        self.covariates = {
            name: _standardised(per_thousand_hooks(data, name)) for name in BYCATCH if name in terms
        }
        self.levels = {
            term: _keys(self.strata, term).unique().sort_values()
            for term in terms
            if term not in BYCATCH
        }
        # A factor's last column is for levels that the data lack. It makes them not estimable.
        widths = [1 if term in BYCATCH else len(self.levels[term]) + 1 for term in terms]
        edges = np.cumsum([1, *widths])
        self.columns = dict(zip(terms, map(np.arange, edges[:-1], edges[1:]), strict=True))
        self._width = edges[-1]
        self._latest: tuple[pd.DataFrame, Floats] | None = None
        self._matrix, self._target = self._reduced()
        self.gram = self._matrix.T @ self._matrix
        self._fits: dict[Terms, Fit] = {}

    def rows(self, strata: pd.DataFrame) -> Floats:
        """Rows of the design matrix for strata, with bigeye and yellowfin CPUE at their means."""
        # Every step of a run asks for the same strata.
        if self._latest is None or self._latest[0] is not strata:
            self._latest = strata, self._rows(strata)
        return self._latest[1]

    def _rows(self, strata: pd.DataFrame) -> Floats:
        rows = np.zeros((len(strata), self._width))
        rows[:, 0] = 1
        for term, levels in self.levels.items():
            places = self.columns[term][levels.get_indexer(_keys(strata, term))]
            rows[np.arange(len(strata)), places] = 1
        return rows

    def rank(self, terms: Terms) -> int:
        """How many coefficients the data can determine in the model of these terms."""
        return len(self._independent(terms)[0])

    def fit(self, terms: Terms) -> Fit:
        """The least-squares fit of an intercept and these terms."""
        if terms not in self._fits:
            self._fits[terms] = self._solve(terms)
        return self._fits[terms]

    def fitted(self, fit: Fit) -> Floats:
        """The fitted log(CPUE + constant) of each record."""
        values = (self._rows(self.strata) @ fit.coefficients)[self.stratum]
        for name, covariate in self.covariates.items():
            values += fit.coefficients[self.columns[name]] * covariate
        return np.asarray(values)

    def _reduced(self) -> tuple[Floats, Floats]:
        counts = self.strata["records"].to_numpy()
        values = np.column_stack([*self.covariates.values(), self.response])
        means = np.column_stack([np.bincount(self.stratum, value) / counts for value in values.T])
        within = np.linalg.qr(values - means[self.stratum], mode="r")
        weights = np.sqrt(counts)[:, None]
        reduced = np.vstack([means * weights, within])
        matrix = np.vstack(
            [self._rows(self.strata) * weights, np.zeros((len(within), self._width))]
        )
        for place, name in enumerate(self.covariates):
            matrix[:, self.columns[name][0]] = reduced[:, place]
        return matrix, reduced[:, -1]

    def _independent(self, terms: Terms) -> tuple[Ints, Ints]:
        """Columns that span the model, by pivoted Cholesky, and the columns left over."""
        columns = np.concatenate([[0], *(self.columns[term] for term in terms)])
        gram = self.gram[np.ix_(columns, columns)]
        scale = np.sqrt(np.maximum(np.diag(gram), 1))
        _, order, rank, _ = dpstrf(gram / np.outer(scale, scale), tol=_RANK_TOLERANCE)
        return columns[order[:rank] - 1], columns[order[rank:] - 1]

    def _solve(self, terms: Terms) -> Fit:
        kept, aliased = self._independent(terms)
        if len(kept) >= len(self.response):
            raise DataError(
                f"the {len(self.response)} cells or sets that are left are too few to fit the "
                'model and its error. Lower min_hooks, or use model = "simple".'
            )
        block, covariance = np.ix_(kept, kept), np.zeros((self._width, self._width))
        covariance[block] = cho_solve(cho_factor(self.gram[block]), np.eye(len(kept)))
        coefficients, residuals = np.zeros(self._width), self._target
        # The second pass regains the digits that the normal equations lose.
        for _ in range(2):
            coefficients += covariance @ (residuals @ self._matrix)
            residuals = self._target - self._matrix @ coefficients
        null_space = np.eye(self._width)[:, aliased] - covariance @ self.gram[:, aliased]
        size = len(self.response), len(kept)
        return Fit(terms, coefficients, covariance, null_space, *size, float(residuals @ residuals))


def as_formula(terms: Terms) -> str:
    """An equation's terms as a user would write them."""
    return " + ".join(
        f"{term}_cpue" if term in BYCATCH else ":".join(f"C({name})" for name in term.split(":"))
        for term in terms
    )


def per_thousand_hooks(data: pd.DataFrame, species: str) -> Floats:
    """Nominal CPUE: fish per 1,000 hooks."""
    return np.asarray(1000 * data[species] / data["hooks"])


def _keys(strata: pd.DataFrame, term: str) -> pd.MultiIndex:
    factors = [
        (strata["month"] + 2) // 3 if name == "quarter" else strata[name]
        for name in term.split(":")
    ]
    return pd.MultiIndex.from_arrays([factor.to_numpy() for factor in factors])


def _standardised(values: Floats) -> Floats:
    if np.allclose(values, values[0], rtol=1e-12, atol=0):
        return np.zeros(len(values))
    return np.asarray((values - values.mean()) / values.std())
