"""The equations are fitted by statsmodels, and their results are its own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cpue_helpers import formula_fit
from pytest import approx
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.anova import anova_lm

from cpue import Method, standardise


@pytest.mark.parametrize("model", ["base", "simple", "historical"])
def test_the_index_is_made_from_statsmodels_coefficients(sets, monkeypatch, model):
    method = Method(model=model, constant=1e-12, monitoring=False, term_diagnostics=False)
    caught = sets[sets["sbt"] > 0]
    assert standardise(caught, method).index["cs"].std() > 0.1
    fit = OLS.fit

    def with_the_intercept_alone(self):
        results = fit(self)
        results.params[1:] = 0
        return results

    monkeypatch.setattr(OLS, "fit", with_the_intercept_alone)
    flat = standardise(caught, method.model_copy(update={"empty_strata": "year_mean"}))
    assert list(flat.index["cs"]) == approx([1] * 8)


def test_predict_and_anova_work_although_strata_are_empty(result):
    model, cells = result.model, result.tables["cells"]
    assert result.fit["not_estimable"] > 0
    assert "C(year)[T.2002]" in model.params
    assert list(model.params) == approx(list(result.tables["parameters"]["estimate"]), abs=1e-8)
    assert list(model.predict(cells[::7])) == approx(list(cells["fitted"][::7]))
    terms = "C(year) * C(lat5) + C(month) * C(area) + bigeye_cpue + yellowfin_cpue"
    cells = cells.assign(area=cells["area"].astype(int), y=np.log(cells["cpue"] + 0.2))
    without = formula_fit(f"y ~ {terms}", cells)
    row = anova_lm(model, typ=2).loc["C(year):C(area)"]
    assert row["sum_sq"] == approx(without.ssr - model.ssr)
    assert row["df"] == without.df_resid - model.df_resid
    in_order = anova_lm(model)
    assert in_order["sum_sq"].sum() == approx(model.centered_tss)
    assert in_order["df"].sum() == len(cells) - 1


def test_anova_does_not_count_the_constant_within_a_spline(sets):
    formula = "C(year) + cr(longitude, df=4) * C(lat5) + bigeye_cpue"
    result = standardise(sets, Method(formula=formula, term_diagnostics=False))
    model, cells = result.model, result.tables["cells"]
    table = anova_lm(model)
    assert list(table["df"].filter(like="cr(")) == [3, 3]
    assert table["sum_sq"].sum() == approx(model.centered_tss)
    assert list(model.predict(cells)) == approx(list(cells["fitted"]))


def test_the_released_indices_are_unchanged():
    """The table was made by release 0.1.0 from the example's simulated logbooks."""
    released = pd.read_csv(Path(__file__).with_name("released_indices.csv"))
    sets = pd.read_csv(Path(__file__).parents[3] / "data" / "example" / "logbooks.csv")
    sets = sets[sets["date"] < "1996"]
    for model, then in released.groupby("model"):
        method = Method(model=model, monitoring=False, term_diagnostics=False)
        now = standardise(sets, method).index[then.columns[1:]]
        assert now.to_numpy() == approx(then.iloc[:, 1:].to_numpy(), abs=1e-8), model
