"""The families and random effects, against statsmodels, mgcv and a known truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from statsmodels.formula.api import glm, mixedlm, negativebinomial

from cpue import Method, standardise
from cpue.models.distributions import Tweedie
from cpue.simulate import simulate_fleet

TRUTH = pd.Series([1.4, 1.3, 1.1, 1.2, 0.9, 0.8, 0.6, 0.7], range(2011, 2019))
FAMILIES = ["lognormal", "tweedie", "negative-binomial", "delta-gamma", "delta-lognormal"]
# Made by benchmarks/cpue_families.py with mgcv 1.9.4.
MGCV = pd.read_csv(Path(__file__).with_name("mgcv_on_simulated_fleets.csv"))
slow = pytest.mark.slow


def run(sets, family, formula, **settings):
    settings = {"level": "sets", "core_vessels": False, "term_diagnostics": False} | settings
    return standardise(sets, Method(family=family, formula=formula, **settings))


def small_fleet(family):
    sets = simulate_fleet(TRUTH.iloc[:4], family, seed=2, vessels=12, sets_per_year=150)
    return sets.assign(cpue=1000 * sets["sbt"] / sets["hooks"])


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row,
            id=f"{row.family}-{row.model}",
            marks=[slow] * (row.family == "tweedie" or row.model == "gam"),
        )
        for _, row in MGCV.iterrows()
    ],
)
def test_each_family_gives_mgcvs_index(row):
    sets = simulate_fleet(TRUTH, row.family, seed=1)
    result = run(sets, row.family, row.terms, model=row.model.replace("linear", "base"))
    assert result.fit["converged"]
    assert list(result.index["cs"]) == approx(list(row.iloc[3:]), rel=0.002)
    if row.family != "lognormal":
        assert stats.kstest(result.model.quantile_residuals(), "norm").pvalue > 0.01


@slow
def test_the_tweedie_fit_is_statsmodels_glm_at_the_simulated_power():
    sets, terms = small_fleet("tweedie"), "C(year) + C(vessel) + longitude"
    result = run(sets, "tweedie", terms, term_diagnostics=True)
    power, dispersion = result.fit["shape"]["power"], result.fit["shape"]["dispersion"]
    assert power == approx(1.5, abs=0.06)
    plain = glm(f"cpue ~ {terms}", sets, family=sm.families.Tweedie(var_power=power))
    plain = plain.fit(scale=dispersion)
    ours = result.tables["parameters"].iloc[1:]
    assert list(ours["estimate"]) == approx(list(plain.params.iloc[1:]), abs=1e-3)
    assert list(ours["standard_error"]) == approx(list(plain.bse.iloc[1:]), rel=1e-3)
    assert result.tables["deviance"]["aic"].iloc[-1] == approx(plain.aic + 4, abs=0.01)
    assert result.model.deviance == approx(plain.deviance)


def test_the_negative_binomial_has_hooks_as_its_offset():
    sets = small_fleet("negative-binomial")
    plain = negativebinomial("sbt ~ C(year)", sets, exposure=sets["hooks"] / 1000).fit(disp=0)
    for formula in ("C(year)", "sbt ~ C(year) + offset(log(hooks))"):
        result = run(sets, "negative-binomial", formula)
        estimates = list(result.tables["parameters"]["estimate"])
        assert estimates == approx(list(plain.params.iloc[:-1]), abs=1e-3)
        assert 1 / result.fit["shape"]["theta"] == approx(plain.params["alpha"], rel=0.02)


@pytest.mark.parametrize("family", ["lognormal", "delta-gamma"])
def test_an_offset_is_a_term_whose_coefficient_is_one(family):
    sets = small_fleet(family).assign(soak=lambda x: 1 + (x["year"] - 2011) * x["set"] / 300)
    settings = {"constant": 1e-9} if family == "lognormal" else {}
    plain = run(sets, family, "C(year)", **settings)
    soaked = sets.assign(sbt=sets["sbt"] * sets["soak"])
    offset = run(soaked, family, "C(year) + offset(log(soak))", **settings)
    assert list(offset.index["index"]) == approx(list(plain.index["index"]), rel=1e-3)


def test_a_random_effect_is_that_of_statsmodels_mixed_model():
    sets = small_fleet("lognormal")
    plain = mixedlm("np.log(cpue + 0.2) ~ C(year)", sets, groups="vessel").fit()
    result = run(sets, "lognormal", "C(year) + (1 | vessel)")
    expected = [*plain.fe_params, *(x.iloc[0] for x in plain.random_effects.values())]
    assert list(result.tables["parameters"]["estimate"]) == approx(expected, abs=1e-3)
    assert result.fit["shape"]["SD of (1|vessel)"] ** 2 == approx(plain.cov_re.iloc[0, 0], rel=0.01)


@slow
def test_a_vessel_effect_removes_the_bias_of_the_better_vessels_staying():
    sets = simulate_fleet(TRUTH, "negative-binomial", seed=3, sets_per_year=1500)
    without, mixed = (
        run(sets, "negative-binomial", f"C(year) + C(lon5){term}", term_diagnostics=True)
        for term in ("", " + (1|vessel)")
    )
    truth = TRUTH.iloc[-1] / TRUTH.iloc[0]
    assert without.index["cs"].iloc[-1] / without.index["cs"][0] > 1.3 * truth
    assert mixed.index["cs"].iloc[-1] / mixed.index["cs"][0] == approx(truth, rel=0.1)
    assert list(mixed.tables["steps"]["with_C(lon5)"]) == approx(list(without.index["cs"]), 0.01)
    influence = mixed.tables["influence"].query("term == 'vessel'")["influence"]
    assert influence.iloc[-1] / influence.iloc[0] > 1.3


def test_tweedie_probabilities_match_its_definition():
    random = np.random.default_rng(4)
    draws = random.gamma(random.poisson(2 / 0.75, 200_000), 0.75 * 2)
    values = np.array([0, 1.0, 4, 12])
    below, not_above = Tweedie(1.5, 1.5).probabilities(values, np.full(4, 4.0))
    assert below == approx([(draws < x).mean() for x in values], abs=0.004)
    assert not_above == approx([(draws <= x).mean() for x in values], abs=0.004)


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param(family, seed, marks=[slow] * (seed > 0 or family == "tweedie"))
        for family in FAMILIES
        for seed in range(2)
    ],
)
def test_the_index_does_not_depend_on_names_or_order(family, seed):
    random, sets = np.random.default_rng(seed), small_fleet(family)
    # The gears tie for the commonest, and one month of one year must be filled.
    sets = sets[(sets["year"] < 2014) | (sets["month"] > 4)]
    sets = sets.iloc[: len(sets) // 3 * 3].assign(gear=lambda x: np.arange(len(x)) % 3)
    renamed = sets.sample(frac=1, random_state=seed)
    for name in ("gear", "vessel"):
        levels = sets[name].unique()
        names = dict(zip(levels, (f"x{n}" for n in random.permutation(len(levels))), strict=True))
        renamed[name] = renamed[name].map(names)
    first, second = (
        run(data, family, f"C(year) * I(month == 4) + {gear} + (1|vessel)")
        for data, gear in (
            (sets, "C(gear)"),
            (renamed, "C(gear, Treatment('x2'))" if family == "lognormal" else "gear"),
        )
    )
    assert first.fit["not_estimable"] > 0
    columns = ["index", "cv"]
    assert second.index[columns].to_numpy() == approx(first.index[columns].to_numpy(), rel=1e-5)


def test_families_are_compared_on_held_out_blocks():
    sets = small_fleet("delta-gamma")
    compare = ["delta-gamma", "negative-binomial: C(year)"]
    settings = {"compare": compare, "folds": 2, "retrospective_years": 0}
    models = run(sets, None, "C(year) + C(vessel)", **settings).tables["models"]
    assert list(models["family"]) == ["lognormal", "delta-gamma", "negative-binomial"]
    # A negative binomial's mean for a year is close to the mean of the other fold's sets.
    fold = (sets["longitude"] // 20 + sets["year"] // 5) % 2
    means = sets.groupby([1 - fold, "year"])["cpue"].mean()
    fish = means[list(zip(fold, sets["year"], strict=True))].to_numpy() * sets["hooks"] / 1000
    cells = sets.assign(error=fish - sets["sbt"]).groupby(
        ["year", "month", "latitude", "longitude"]
    )
    errors = 1000 * cells["error"].sum() / cells["hooks"].sum()
    assert models["cv_rmse"][2] == approx(np.sqrt((errors**2).mean()), rel=0.005)


def test_a_long_fit_tells_of_its_steps(monkeypatch):
    monkeypatch.setattr("cpue.models.model._RECORDS_FOR_PROGRESS", 100)
    method, told = Method(family="delta-gamma", formula="C(year)", level="sets"), []
    standardise(small_fleet("delta-gamma"), method, progress=told.append)
    assert any("step 2" in line for line in told)
