"""Processes that an extension replaces, and changes that a projection must carry or refuse."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sbt_bayes
from sbt_bayes.api.advice.experiments import operating_model
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.results.summary import mode_table
from sbt_bayes.evaluation.operating_model.joining import relative_gaps
from sbt_bayes.extension import AR1, Labelled, RandomWalk, RecentMean
from sbt_bayes.inference.graph import pm

WARMTH = pd.Series(np.sin(np.arange(66.0)), range(1960, 2026))


@pytest.fixture(scope="module")
def fitted(example_data, example_settings):
    def fit(*extend, **changes):
        config = overlaid(example_settings, {"condition": {"sampler": {"draws": 20}, **changes}})
        return sbt_bayes.condition(example_data, config=config, extend=extend, mode_only=True)

    return fit


def at_mode(fit, name):
    return mode_table(fit).query(f"quantity == '{name}'").value.to_numpy()


def future(fit, name, procedure="constant", **settings):
    config = {"project": {"tier": 1, "cases": ["mode"], "years": 12, **settings}}
    tree = sbt_bayes.project(fit, procedure=procedure, config=config, workers=1)
    return tree["replicates"][name].values.ravel()


@pytest.mark.slow
def test_processes_written_in_pymc_are_the_built_in_ones(fitted):
    def by_hand(stock):
        late, h = stock.by_year(1.0 * (stock.years >= 2000)), stock.parameter("steepness")
        M, R, q = (np.exp(pm.Normal(name, 0, 1) * late) for name in ("of_M", "of_R", "of_q"))
        stock.set_mortality(stock.mortality * M, future=RecentMean(3))
        stock.set_recruitment_multiplier(R, future=RecentMean())
        stock.set_recruitment_curve(lambda share: share * (5 * h) ** (1.25 * (1 - share)))
        stock.set_catchability("CPUE", q, future=RecentMean())
        stock.set_selectivity("LL2", stock.selectivity.sel(fleet="LL2"), future=RecentMean())

    theirs = fitted(by_hand)
    ours = fitted(
        recruitment={"curve": "ricker", "regimes": [2000]},
        natural_mortality={"change_years": [2000]},
        fleets={"CPUE": {"catchability": {"steps": [2000]}}},
    )
    for name in ("depletion", "MSY", "F_Fmsy"):
        assert at_mode(theirs, name) == approx(at_mode(ours, name), rel=2e-4)
    for name in ("depletion", "recruitment", "cpue"):
        assert future(theirs, name) == approx(future(ours, name), rel=2e-4)
    model = operating_model(theirs)
    gaps = relative_gaps(model, model.history([0], as_fitted=True).isel(draw=0))
    assert len(gaps) == 3 and max(gaps.values()) < 1e-6


@pytest.mark.slow
def test_a_shifted_index_and_a_low_regime_go_on(fitted):
    def shifts(stock):
        stock.set_prior("recruitment_deviation", pm.Normal.dist(-0.5 * (stock.years >= 1980), 0.3))
        cpue = stock.replace("cpue")
        step = pm.Normal("step", 0, 1) * (np.array(stock.model.coords["cpue_year"]) >= 2008)
        pm.LogNormal(
            "cpue", cpue.log_median + step, cpue.sd, observed=cpue.observed, dims="cpue_year"
        )

    fit = fitted(shifts)
    mode = {name: x.values[0] for name, x in fit["cases"].data_vars.items()}
    history = operating_model(fit).history(cases=["mode"]).isel(draw=0)
    assert history.log_q == approx(mode["log_q"] + mode["step"])
    config = {"project": {"tier": 3, "start_error": False, "years": 10, "replicates": 400}}
    series = sbt_bayes.project(fit, config=config, workers=1)["replicates"]
    share, h = series["depletion"].values, mode["steepness"]
    curve = at_mode(fit, "R0") * 4 * h * share / (1 - h + (5 * h - 1) * share)
    logs = np.log(series["recruitment"].values / curve)
    assert (logs.mean(), logs.std()) == approx((-0.5 - 0.6**2 / 2, 0.3), abs=0.015)


@pytest.mark.slow
def test_an_index_of_ones_own_goes_on_and_leaves_no_idle_parameter(fitted):
    def own_index(stock):
        cpue, years = stock.replace("cpue"), list(stock.model.coords["cpue_year"])
        fish = stock.mid_year_numbers.sel(year=years, age=slice(4, 30)).sum("age")
        log_q = pm.Normal("my_log_q", -15, 5)
        pm.LogNormal("cpue", log_q + np.log(fish), 0.25, observed=cpue.observed, dims="cpue_year")
        young = stock.numbers.sel(year=[2023, 2024], age=2)
        dims = stock.dimension("young_year", [2023, 2024])
        pm.LogNormal("young", np.log(young * 1e-6), 5, observed=[1.0, 2.0], dims=dims)

    fit = fitted(own_index)
    assert "log_q" not in fit["posterior"]
    history = operating_model(fit).history(cases=["mode"]).isel(draw=0)
    fish = (history.next_numbers * np.exp(-history.M / 2))[4:].sum().item()
    expected = np.exp(at_mode(fit, "my_log_q")[0]) * fish
    assert future(fit, "cpue", tac=10)[0] == approx(expected, rel=1e-3)
    tac = future(fit, "tac", lambda data: 1000 * data.index("young").get(2026, 1), interval=1)
    assert tac[3] == approx(1e-3 * history.next_numbers[2].item())


@pytest.mark.slow
def test_a_change_with_no_future_is_fitted_and_not_projected(fitted):
    def warm_years(stock):
        stock.set_mortality(
            stock.mortality * np.exp(pm.Normal("warm", 0, 0.1) * stock.by_year(WARMTH))
        )
        stock.set_catchability("CPUE", 1.0, future=RandomWalk(0.2))
        stock.set_recruitment_multiplier(1.0, future=AR1(0.5, 0.8))

    fit = fitted(warm_years)
    assert np.isnan(fit["status"]["MSY"]).all() and "MSY is left out" in fit.attrs["warnings"]
    with pytest.raises(sbt_bayes.InputError, match="mortality, as it is given no future"):
        future(fit, "depletion")
    settings = {"ignore_lost_changes": True, "tier": 3, "years": 9, "replicates": 400, "sigma_R": 0}
    config = {"project": settings | {"start_error": False, "tac": 10}}
    tree = sbt_bayes.project(fit, config=config, workers=1)
    assert "does not continue the fitted model" in tree.attrs["warnings"]
    recruits, cpue = (
        np.log(tree["replicates"][x].values.squeeze()) for x in ("recruitment", "cpue")
    )
    assert recruits[:, 8].std() == approx(0.5, rel=0.1)
    # Four steps of the walk, and the index's own error, before any new recruit is counted.
    assert cpue[:, 3].std() == approx(0.2 * np.sqrt(5), rel=0.1)


def test_a_factor_with_labels_is_matched_by_them():
    by_year = Labelled(np.array([1.0, 2, 3]), {"year": [2000, 2001, 2002]})
    backwards = pd.Series([30.0, 20, 10], [2002, 2001, 2000])
    assert (by_year * backwards).values.tolist() == [10, 40, 90]
    longer = pd.Series([5.0, 10, 20, 30], pd.Index(range(1999, 2003), name="Year"))
    assert (longer * by_year).values.tolist() == [10, 40, 90]
    with pytest.raises(sbt_bayes.InputError, match="no value for year 2002"):
        by_year * longer.iloc[:-1]
