"""A plain statsmodels formula fit, to set beside the grouped one."""

import numpy as np
from statsmodels.formula.api import ols
from statsmodels.regression.linear_model import OLSResults, RegressionResultsWrapper


def formula_fit(formula, data):
    """As ``ols(...).fit()``, whose own cutoff can mistake rounding error for an estimable term."""
    model = ols(formula, data)
    coefficients = np.linalg.lstsq(model.exog, model.endog, rcond=1e-10)[0]
    return RegressionResultsWrapper(OLSResults(model, coefficients))
