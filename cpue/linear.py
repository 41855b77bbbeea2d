"""A formula's linear model of log(CPUE + constant), fitted by statsmodels."""

from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from cpue.arrays import Bools, Floats
from cpue.formula import Formula, parse
from cpue.glm import EQUATIONS, ESTIMABLE_TOLERANCE, as_formula
from cpue.grid import Prediction
from cpue.log import DataError
from cpue.method import FillRule
from cpue.terms import LinearTerms, independent_columns


class LinearModel:
    """``results`` is statsmodels' own. Columns that repeat earlier ones are left out of it."""

    converged = True

    def __init__(self, data: pd.DataFrame, formula: Formula, constant: float) -> None:
        self.formulas, self.constant, self._data = [formula], constant, data
        self.terms = LinearTerms(formula, data)
        rows = self.terms.rows(data)[0]
        gram = rows.T @ rows
        self._kept = kept = independent_columns(gram)
        if (rank := int(kept.sum())) >= len(data):
            raise DataError(
                f"the {len(data)} cells or sets that are left are too few to fit the formula and "
                "its error. Lower min_hooks, or use fewer terms."
            )
        self._rows = rows = rows[:, kept]
        response = np.log(data["cpue"] + constant).rename(f"log(cpue + {constant:g})")
        design = pd.DataFrame(rows, data.index, np.array(self.terms.names)[kept], copy=False)
        self.results = OLS(response, design, hasconst=True).fit(method="qr")
        self._covariance = np.asarray(self.results.normalized_cov_params)
        # Each column that was left out, as a sum of those kept.
        self._aliases = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
        self.rank, self.residual_df = rank, float(len(data) - rank)
        self.mse, self.aic = float(self.results.mse_resid), float(self.results.aic)
        self.resid, self.fittedvalues = self.results.resid, self.results.fittedvalues
        self.notes = [
            f"Coefficients that the data cannot tell from the others, and that were left out: "
            f"{len(kept) - rank:,}."
        ] * (rank < len(kept))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The ``parameters``, with their standard errors."""
        columns = {"estimate": self.results.params, "standard_error": self.results.bse}
        return {"parameters": pd.DataFrame(columns).rename_axis("term").reset_index()}

    def predict(self, data: pd.DataFrame, rule: FillRule) -> Prediction:
        """The expected CPUE. Under the rule "simple", equation 6 gives what this model cannot."""
        rows, known = self._estimable(data)
        filled, pieces = ~known, [(self, rows, known)]
        if rule == "simple" and filled.any():
            rows, estimable = self._simple._estimable(data)
            pieces.append((self._simple, rows, filled & estimable))
            known = known | estimable
        level = np.zeros(len(data))
        for model, rows, used in pieces:
            level[used] = np.exp(rows[used] @ model.results.params.to_numpy() + model.mse / 2)

        def deviations(weights: Floats) -> Floats:
            # Both fits rest on the same records, so their errors add record by record.
            slopes = weights * level
            by_record = sum(
                (slopes * used) @ rows @ model._covariance @ model._rows.T
                for model, rows, used in pieces
            )
            by_mse = slopes.sum(axis=1) * self.mse / np.sqrt(2 * self.residual_df)
            return np.column_stack([np.sqrt(self.mse) * by_record, by_mse])

        return Prediction(level - self.constant, filled, known, deviations)

    @cached_property
    def _simple(self) -> "LinearModel":
        return LinearModel(self._data, parse(as_formula(EQUATIONS["simple"])), self.constant)

    def _estimable(self, data: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design's rows, and which have one prediction whatever columns were left out."""
        rows, known = self.terms.rows(data)
        kept, aliased = rows[:, self._kept], rows[:, ~self._kept]
        gap = np.abs(kept @ self._aliases - aliased) / np.maximum(np.abs(aliased), 1)
        return kept, known & (gap < ESTIMABLE_TOLERANCE).all(axis=1)
