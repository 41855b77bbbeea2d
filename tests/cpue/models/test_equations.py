"""The grouped fit and all that rests on it, against plain statsmodels formulas."""

import numpy as np
import pandas as pd
import pytest
from cpue_helpers import formula_fit
from pytest import approx

from cpue import DataError, Method, simulate_logbooks, standardise
from cpue.geography import statistical_area

MAIN = "C(year) + C(month) + C(area) + C(lat5)"
FORMULAS = {
    "base": f"{MAIN} + bet + yft + C(month):C(area) + C(year):C(lat5) + C(year):C(area)",
    "simple": f"{MAIN} + C(month):C(area)",
    "historical": f"{MAIN} + C(quarter) * C(area) + C(year):C(quarter) + C(year):C(area)",
}


def prepared(data):
    return data.assign(area=data["area"].astype(int), quarter=np.where(data["month"] < 7, 2, 3))


def plain(data, formula, constant=0.2):
    thousands = data["hooks"] / 1000
    data = prepared(data).assign(
        y=np.log(data["sbt"] / thousands + constant),
        bet=data["bigeye"] / thousands,
        yft=data["yellowfin"] / thousands,
    )
    return formula_fit(f"y ~ {formula}", data)


def density(fit, strata, constant=0.2):
    means = fit.model.data.frame[["bet", "yft"]].mean()
    return np.exp(fit.predict(prepared(strata).assign(**means)) + fit.mse_resid / 2) - constant


@pytest.mark.parametrize("model", FORMULAS)
def test_equations_equal_a_formula_fit(sets, model):
    run = standardise(sets, Method(model=model, monitoring=False))
    cells = run.tables["cells"]
    constant = 0.1 * (1000 * cells["sbt"] / cells["hooks"]).mean() if model == "historical" else 0.2
    fit = plain(cells, FORMULAS[model], constant)
    assert (run.fit["rank"], run.fit["mse"]) == (fit.df_model + 1, approx(fit.mse_resid))
    assert run.fit["aic"] == approx(fit.aic)
    strata = run.tables["strata"].query("source == 'model'")
    assert list(strata["density"]) == approx(list(density(fit, strata, constant)), rel=1e-9)
    assert (run.fit["removed"].get("core vessels", 0) == 0) == (model == "historical")


def test_set_level_series_equals_a_formula_fit(sets):
    run = standardise(sets, Method(level="sets", core_vessels=False))
    data = sets.assign(
        year=sets["date"].dt.year,
        month=sets["date"].dt.month,
        lat5=np.where(sets["latitude"] > -40, -35, -40),
        area=pd.Series(statistical_area(sets["latitude"], sets["longitude"])).replace({5: 4, 6: 7}),
    )
    strata = run.tables["strata"].query("source == 'model'")
    expected = density(plain(data, FORMULAS["base"]), strata)
    assert list(strata["density"]) == approx(list(expected), rel=1e-9)
    main = standardise(sets, Method(core_vessels=False)).index
    assert list(main["monitor_sets"]) == approx(list(run.index["index"]))
    simple = standardise(sets, Method(core_vessels=False, model="simple")).index
    assert list(main["monitor_simple"]) == approx(list(simple["index"]))


@pytest.fixture(scope="module")
def gap(abundance):
    """Sets in every area and year, but for area 8 in 2004."""
    sets = simulate_logbooks(abundance, seed=1, sets_per_year=700, rtmp_bias=None)
    return sets[~((sets["date"].dt.year == 2004) & sets["longitude"].between(60, 119.99))]


@pytest.mark.parametrize("rule", ["simple", "year_mean", "zero"])
def test_rules_for_empty_strata(gap, rule):
    run = standardise(gap, Method(empty_strata=rule, monitoring=False))
    strata = run.tables["strata"].query("year == 2004")
    empty = strata["area"] == "8"
    assert list(strata["source"] == rule) == list(empty)
    expected = {
        "simple": density(plain(run.tables["cells"], FORMULAS["simple"]), strata[empty]).to_numpy(),
        "year_mean": np.average(strata["density"][~empty], weights=strata["cs_area"][~empty]),
        "zero": 0,
    }
    assert strata["density"][empty].to_numpy() == approx(expected[rule])
    year = run.index.set_index("year").loc[2004]
    assert year["cs_raw"] == approx(strata["density"] @ strata["cs_area"])
    assert year["cs_filled"] == approx(strata["cs_area"][empty].sum() / strata["cs_area"].sum())
    assert list(run.tables["empty_strata"][rule]) == approx(list(run.index["index"]))


def test_empty_strata_can_be_refused(gap):
    with pytest.raises(DataError, match=r"cannot estimate .* strata.*empty_strata"):
        standardise(gap, Method(empty_strata="refuse"))


def test_deviance_and_steps_follow_the_terms(result):
    cells, terms = result.tables["cells"], MAIN.split(" + ")
    for count in range(1, 5):
        fit = plain(cells, " + ".join(terms[:count]))
        row = result.tables["deviance"].iloc[count]
        assert (row["residual_deviance"], row["aic"]) == approx((fit.ssr, fit.aic))
    strata, steps = result.tables["strata"], result.tables["steps"]
    sums = (density(fit, strata) * strata["cs_area"]).groupby(strata["year"]).sum()
    assert list(steps["year"]) == list(sums.index)
    assert list(steps["with_lat5"]) == approx(list(sums / sums.mean()))
    assert list(steps.iloc[:, -1]) == approx(list(result.index["cs"]))


def test_influence_is_the_mean_effect_of_a_year(result):
    cells = result.tables["cells"]
    fit = plain(cells, f"{MAIN} + bet + yft")
    effect = cells["month"].map(lambda month: fit.params.get(f"C(month)[T.{month}]", 0))
    expected = np.exp((effect - effect.mean()).groupby(cells["year"]).mean())
    influence = result.tables["influence"].query("term == 'month'")
    assert list(influence["influence"]) == approx(list(expected))
    shares = result.tables["distribution"].query("term == 'month' and level == '5'")
    assert list(shares["share"]) == approx(
        list((cells["month"] == 5).groupby(cells["year"]).mean())
    )


def test_residual_tables(result):
    residuals = plain(result.tables["cells"], FORMULAS["base"]).resid
    medians = residuals.groupby(result.tables["cells"]["year"]).median()
    assert list(result.tables["residuals"].query("by == 'year'")["median"]) == approx(list(medians))
    largest = result.tables["qq"]["residual"].iloc[-1]
    assert largest == approx(residuals.max() / result.fit["mse"] ** 0.5)


def test_comparison_separates_new_from_revised_data(sets, result):
    year = sets["date"].dt.year
    previous = standardise(sets[year < 2008])
    only_new = standardise(sets, previous=previous).tables["comparison"].set_index("year")
    assert only_new["from_revised_data"].abs().max() < 1e-12
    assert only_new["from_new_data"].abs().max() > 1e-4
    assert only_new["cells_changed"].sum() == 0
    revised = sets.assign(sbt=sets["sbt"] * np.where(year == 2003, 2, 1))
    only_revised = standardise(revised, previous=result).tables["comparison"].set_index("year")
    assert only_revised["from_new_data"].abs().max() < 1e-12
    assert only_revised["from_revised_data"].idxmax() == 2003
    assert list(only_revised.index[only_revised["cells_changed"] > 0]) == [2003]
