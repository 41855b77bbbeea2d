"""The two-part GAM, against plain statements of its equations, statsmodels and a known truth."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from cpue_helpers import SMALL, TRUTH, totals
from pytest import approx
from scipy.optimize import minimize
from statsmodels.formula.api import glm, ols

from cpue import DataError, Method, standardise
from cpue.index.surface import Surface, prediction_grid
from cpue.models.design import Block, Design
from cpue.models.prediction import Prediction
from cpue.models.reml import fit_normal
from cpue.models.smooths import CubicBasis
from cpue.records.weights import fished_squares


@pytest.fixture(scope="module")
def cells():
    return totals(0)


def test_a_margin_is_the_natural_spline_with_its_curvature_as_penalty():
    values = np.random.default_rng(1).gamma(2, size=50)
    margin = CubicBasis(values, 6)
    fine, step = np.linspace(values.min(), values.max(), 4001, retstep=True)
    peer = np.asarray(patsy.cr(fine, knots=margin.knots[1:-1]))
    rows = margin.rows(fine)
    assert peer @ np.linalg.lstsq(peer, rows)[0] == approx(rows, abs=1e-9)
    assert margin.rows(values).sum(axis=0) == approx(0, abs=1e-9)
    curvature = np.diff(rows, 2, axis=0) / step**2
    assert curvature.T @ curvature * step == approx(np.diag(margin.penalty), rel=1e-3, abs=1e-3)


def test_smoothness_maximises_the_mixed_models_restricted_likelihood():
    random = np.random.default_rng(2)
    fixed, varying = np.column_stack([np.ones(60), random.random(60)]), random.normal(size=(60, 9))
    penalties = np.zeros((2, 11))
    penalties[0, 2:8], penalties[1, 5:] = np.arange(1, 7), 1
    y = 1 + varying @ random.normal(0, 0.5, 9) + random.normal(0, 0.7, 60)

    def solved(logs):
        prior = 1 / (np.exp(logs[:2]) @ penalties[:, 2:])
        errors = np.exp(logs[2]) * np.eye(60)
        inverse = np.linalg.inv((varying * prior) @ varying.T + errors)
        left = y - fixed @ np.linalg.solve(fixed.T @ inverse @ fixed, fixed.T @ inverse @ y)
        spread = np.linalg.slogdet(fixed.T @ inverse @ fixed)[1] - np.linalg.slogdet(inverse)[1]
        return spread + left @ inverse @ left, y - errors @ inverse @ left

    best = minimize(lambda logs: solved(logs)[0], np.zeros(3), tol=1e-9).x
    fit = fit_normal(
        Design([Block(np.hstack([fixed, varying]), np.arange(60), np.arange(11))]),
        y,
        penalties,
        100,
    )
    assert fit.converged
    assert fit.scale == approx(np.exp(best[2]), rel=1e-3)
    assert fit.predictor == approx(solved(best)[1], abs=1e-3)


def test_without_smooths_the_parts_are_statsmodels_glms(cells):
    terms = "C(year) + C(month) + longitude + log_hooks"
    result = standardise(cells, Method(model="gam", formula=terms))
    data = cells.assign(log_hooks=np.log(cells["hooks"]), cpue=1000 * cells["sbt"] / cells["hooks"])
    presence = glm(f"I(1 * (sbt > 0)) ~ {terms}", data, family=sm.families.Binomial()).fit()
    positive = ols(f"np.log(cpue) ~ {terms}", data[data["sbt"] > 0]).fit()
    grid = data[["year"]].drop_duplicates().assign(log_hooks=data["log_hooks"].mean())
    grid = grid.merge(data[["month", "latitude", "longitude"]].drop_duplicates(), how="cross")
    area = np.cos(np.radians(grid["latitude"] - 2.5))

    def index(logit, log):
        rows = patsy.dmatrix(terms, grid)
        sums = (area * np.exp(rows @ log) / (1 + np.exp(-rows @ logit))).groupby(grid["year"]).sum()
        return sums / sums.mean()

    expected = index(presence.params.to_numpy(), positive.params.to_numpy())
    assert list(result.index["index"]) == approx(list(expected), rel=1e-3)
    assert result.model.aic == approx(presence.aic + positive.aic + 2, abs=0.5)
    random = np.random.default_rng(3)
    draws = [
        random.multivariate_normal(x.params, x.cov_params(), 150) for x in (presence, positive)
    ]
    spread = np.std(list(map(index, *draws)), axis=0) / expected
    assert list(result.index["cv"]) == approx(list(spread), rel=0.2)


def test_the_usual_terms_find_the_truth_where_nominal_cpue_does_not(cells):
    result = standardise(cells, Method(model="gam"))
    index = result.index
    assert result.fit["converged"]
    assert np.abs(np.log(index["index"] / TRUTH) / index["cv"]).max() < 2.5
    assert index["cv"].max() < 0.08
    assert np.abs(np.log(index["nominal"] / index["nominal"].mean() / TRUTH)).max() > 0.15
    assert "ti(year, month, longitude)" in result.model.summary()


def test_sets_of_one_cell_share_its_columns(sets):
    terms = "C(year) + latitude + log_hooks + bigeye_cpue"
    method = Method(model="gam", formula=terms, level="sets", core_vessels=False)
    data = sets[sets["sbt"] > 0]
    data = data.assign(year=data["date"].dt.year, latitude=np.ceil(data["latitude"] / 5))
    plain = "np.log(sbt / hooks) ~ C(year) + latitude + np.log(hooks) + I(bigeye / hooks)"
    assert list(standardise(sets, method).model.resid) == approx(list(ols(plain, data).fit().resid))


def test_ccsbts_predictions_give_its_weighted_series(reference_data):
    given = pd.read_csv(reference_data / "ccsbt-2026-extra" / "MeanPredictGAM2022_YMLL.csv")
    given = given.assign(latitude=given["lat5"], longitude=given["lon5"], hooks=1, area="all")
    given = given.assign(lat5=given["lat5"] + 2.5, lon5=given["lon5"] - 2.5)

    class Saved:
        formulas, data = (), given

        def predict(self, grid, rule):
            density = grid[["year", "month", "lat5", "lon5"]].merge(given)["mean.pred1"].to_numpy()
            return Prediction(density, density < 0, density >= 0, None)

    squares = fished_squares(given, Method(), 5)
    surface = Surface(Saved(), prediction_grid(given["year"], squares, squares), "zero")
    index = pd.Series(surface.scaled()[2], surface.years)
    assert list(index[[1969, 2006, 2025]]) == approx([2.3272, 0.3175, 2.6350], abs=5e-5)


def test_the_extrapolated_share(cells):
    # With the year alone every square is as rich, so the share is that of the unfished area.
    result = standardise(cells, Method(model="gam", formula="C(year)", extrapolation_limit=0.25))
    area = np.cos(np.radians(cells["latitude"] - 2.5))
    whole = area[~cells.duplicated(["month", "latitude", "longitude"])].sum()
    expected = 1 - area.groupby(cells["year"]).sum() / whole
    assert list(result.index["extrapolated"]) == approx(list(expected))
    assert "In 3 of 6 years, over 25%" in result.fit["warnings"][-1]
    mapped = result.tables["extrapolation"].groupby("period")["extrapolated"].sum()
    assert mapped["2005-2006"] == approx(expected.iloc[-2:].mean())
    linear = standardise(cells, Method(formula="C(year)", cs_weights=(1, 1)))
    assert list(linear.index["extrapolated"]) == approx(list(expected))


def test_a_fit_that_stops_early_says_so(cells):
    fit = standardise(cells, Method(model="gam", formula=SMALL, max_iterations=1)).fit
    assert not fit["converged"]
    assert any("The fit has not converged" in warning for warning in fit["warnings"])
    assert not fit["all_converged"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(year) + s(latitude, k=5)", "needs 5 distinct values of 'latitude'.* have 3"),
        ("C(year) + s(quarter)", "needs 3 distinct values of 'quarter'"),
        ("C(year) + s(area)", "'area' holds names"),
        ("C(year) + s(year)", r"cannot tell s\(year\) from the other terms"),
    ],
)
def test_smooths_that_the_data_cannot_bear(cells, formula, message):
    with pytest.raises(DataError, match=message):
        standardise(cells, Method(model="gam", formula=formula))


def test_a_year_with_no_catch_is_refused(cells):
    with pytest.raises(DataError, match="no record of 2003 has a positive catch"):
        standardise(cells.assign(sbt=cells["sbt"] * (cells["year"] != 2003)), Method(model="gam"))
