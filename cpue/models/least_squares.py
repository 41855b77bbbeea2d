"""The linear model with normal errors, fitted by statsmodels to the records reduced to strata.

The terms of time and place are constant within a stratum. So the records reduce, with no loss, to
one weighted row for each stratum, and a few rows for the variation within strata.
"""

import numpy as np
from statsmodels.regression.linear_model import OLS

from cpue.arrays import Bools, Floats
from cpue.models.design import Block, Design, check_size
from cpue.models.reml import Fit


class ReducedRecords:
    """Rows with the same sums of squares and products as a design and its response."""

    def __init__(self, design: Design, response: Floats) -> None:
        self._design, self._response = design, response
        strata, *varying = design.blocks
        stratum, ones = strata.row_of_record, np.ones(len(response))
        roots = np.sqrt(np.bincount(stratum))[:, None]
        check_size(len(roots), design.width)
        # The response is one more column that varies within strata.
        varying.append(Block(response[:, None], np.arange(len(ones)), np.array([design.width])))
        between = np.hstack([x.summed_by(stratum, len(roots), ones) for x in varying]) / roots
        products = np.block([[a.cross_product(b, ones) for b in varying] for a in varying])
        sizes = np.sqrt(np.diag(products) + (np.diag(products) == 0))
        values, vectors = np.linalg.eigh((products - between.T @ between) / np.outer(sizes, sizes))
        within = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes
        rows = np.zeros((len(between) + len(within), design.width + 1))
        rows[: len(roots), strata.columns] = strata.rows * roots
        rows[:, np.concatenate([x.columns for x in varying])] = np.vstack([between, within])
        self._rows, self._target = rows[:, :-1], rows[:, -1]

    def fit(self, kept: Bools) -> Fit:
        """The least-squares fit of these columns, which must be linearly independent."""
        # Columns of one size keep a covariate's unit from affecting the rounding.
        sizes = np.linalg.norm(rows := self._rows[:, kept], axis=0)
        results = OLS(self._target, rows / sizes, hasconst=False).fit()
        coefficients = np.zeros(len(kept))
        coefficients[kept] = results.params / sizes
        predictor = self._design.times(coefficients)
        deviance = float(((self._response - predictor) ** 2).sum())
        mse = deviance / (len(predictor) - len(sizes))
        covariance = mse * results.normalized_cov_params / np.outer(sizes, sizes)
        edf, penalty = np.ones(len(sizes)), np.zeros(len(sizes))
        return Fit(coefficients[kept], covariance, edf, predictor, deviance, mse, True, penalty)
