"""What the CPUE tests share: simulated cells, and a plain statsmodels fit to set beside ours."""

import itertools

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols
from statsmodels.regression.linear_model import OLSResults, RegressionResultsWrapper

TRUTH = np.array([1.4, 1.1, 0.7, 0.6, 1.0, 1.2])
SMALL = "C(year) + s(longitude, k=6) + s(month, k=3) + ti(month, longitude, k=3)"


def totals(seed):
    """Cells of a fleet that leaves the poor, western squares. A quarter or so have no catch."""
    random = np.random.default_rng(seed)
    places = itertools.product(range(2001, 2007), range(4, 8), (-35, -40, -45), range(0, 60, 5))
    cells = pd.DataFrame(places, columns=["year", "month", "latitude", "longitude"])
    richness = np.sin(cells["longitude"] / 20 - 1.5)
    rate = TRUTH[cells["year"] - 2001] * np.exp(richness + random.normal(0, 0.3, len(cells)))
    caught = random.random(len(cells)) < 1 / (1 + np.exp(-1.2 - richness))
    cells["hooks"] = random.integers(20_000, 90_000, len(cells))
    cells["sbt"] = caught * rate * cells["hooks"] / 500
    left = (cells["year"] > 2003) & (cells["longitude"] < 20)
    return cells[(random.random(len(cells)) < 0.9) & ~left]


def formula_fit(formula, data):
    """As ``ols(...).fit()``, whose own cutoff can mistake rounding error for an estimable term."""
    model = ols(formula, data)
    coefficients = np.linalg.lstsq(model.exog, model.endog, rcond=1e-10)[0]
    return RegressionResultsWrapper(OLSResults(model, coefficients))
