"""The statistics of paras 42-51, tuning and the metarule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from sbt_bayes import InputError, project, tune
from sbt_bayes.api.tune import stored_section
from sbt_bayes.evaluation.advice.metarule import review
from sbt_bayes.evaluation.performance import statistics, tables, tuning
from sbt_bayes.evaluation.settings import MetaruleSettings


def test_changes_of_catch_divide_by_the_new_catch():
    changes = statistics.catch_changes(np.array([[100.0, 50, 0, 0, 20]]), 80.0)
    assert changes[0] == approx([0.2, -1, np.nan, 0, 1], nan_ok=True)
    assert statistics.average_annual_variation(changes) == approx([2.2 / 4])


def test_a_rise_followed_by_a_cut():
    tacs = np.array([[1, 2, 1, 1], [1, 2, 3, 3], [3, 2, 3, 3], [1, 2, 2, 1], [1, 1, 2, 1.9]])
    assert statistics.rise_then_cut(tacs).tolist() == [True, False, False, False, True]


def test_monte_carlo_error_counts_histories():
    happened = np.repeat([True, False, False, False], 25)
    assert statistics.probability(happened, 1) == approx((0.25, np.sqrt(0.25 * 0.75 / 100)))
    assert statistics.probability(happened, 25) == approx((0.25, np.sqrt(0.25 * 0.75 / 4)))


def test_statistics_follow_from_the_stored_replicates(model):
    config = {"project": {"goals": {"target": 0.38, "limit": 0.22}}}
    tree, longer = (
        project(model, procedure="cpue-slope", years=years, replicates=120, config=config)
        for years in (21, 22)
    )
    series = tree["replicates"].to_dataset().squeeze()
    after_catches = longer["replicates"]["depletion"].squeeze().values[:, 1:]
    b, c, potential = (series[x].values for x in ("depletion", "catch", "spawning_potential"))
    past = model.history(series.draw.values).sel(year=[1980, 2020])
    spawning = (past.numbers * past.phi).sum("age").values
    d = np.diff(c, prepend=18_000) / c
    expected = {
        "mean_catch_5": c[:, :5].mean(axis=1),
        "mean_catch_20": c[:, :20].mean(axis=1),
        "depletion_1980": spawning[:, 0] / past.B0.values,
        "depletion_2031": b[:, 10],
        "non_spawning_ratio_2026": series.non_spawning_ratio.values[:, 5],
        "spawning_2020_over_1980": spawning[:, 1] / spawning[:, 0],
        "spawning_growth_5": b[:, 5] / b[:, 0],
        "spawning_growth_20": b[:, 20] / b[:, 0],
        "min_depletion": after_catches.min(axis=1),
        "final_depletion": after_catches[:, -1],
        "aav": np.abs(d).mean(axis=1),
        "d_p90": np.percentile(d, 90, axis=1),
        "d": d.ravel(),
    }
    table = tables.statistics(tree).set_index("statistic")[["p10", "median", "p90"]]
    for name, values in expected.items():
        assert table.loc[name].values == approx(np.percentile(values, [10, 50, 90])), name
    shorter = project(model, procedure="cpue-slope", replicates=120)["statistics"]["mean"].squeeze()
    growth, lower = "spawning_potential_growth", "share_of_years_potential_lower"
    assert shorter.sel(statistic=[growth, lower]).values == approx(
        [(potential[:, 20] / potential[:, 0]).mean(), (potential[:, 1:] < potential[:, :1]).mean()]
    )
    chances = tables.probabilities(tree).set_index("outcome").probability
    assert 0 < chances.target_in_year == (b[:, 14] >= 0.38).mean() < 1
    assert chances.target_by_year == (b[:, 1:15] >= 0.38).any(axis=1).mean()
    assert 0 < chances.below_limit == (after_catches < 0.22).any(axis=1).mean() < 1


def test_a_tuned_value_meets_its_goal_in_a_projection(model, tmp_path):
    result = tune(model, procedure="constant", replicates=40, out=tmp_path)
    tuned = {"tuned": {"rule": "constant", "parameters": {"tac": result["value"]}}}
    tree = project(model, replicates=40, config={"project": {"procedures": tuned}})
    assert result.reached
    assert (tree["replicates"]["depletion"].sel(year=2035) >= 0.3).mean() == 0.5
    assert "is tuned with tac" in stored_section(tmp_path).findings[0]


def test_tuning_counts_failed_refits_and_capped_catches(model):
    config = {"cape_town": {"adult_model": {"max_iterations": 1}}}
    result = tune(model, procedure="cape-town", config=config, tac=2e5, replicates=3)
    assert (result.replicates_with_events, result.replicates_capped) == (3, 3)
    assert any("failed refit in 3" in text for text in result.warnings)


def test_a_goal_out_of_reach_gives_no_value(model):
    result = tune(model, procedure="constant", target=0.95, replicates=5)
    assert not result.reached and np.isnan(result["value"]) and "out of reach" in result.warnings[0]


@pytest.mark.parametrize(
    ("chance", "reached"), [(lambda x: 4 * x * (1 - x), True), (lambda x: float(x > 0.3), False)]
)
def test_the_search_copes_with_a_hump_and_a_jump(chance, reached):
    best, attempts = tuning.search(lambda x: tuning.Attempt(x, chance(x), 0, 0, 0), 0, 1, 0.5, 1e-3)
    assert tuning.is_near(best, 0.5, 1e-3) == reached
    assert reached or "jumps" in tuning.why_missed("k", attempts, 0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"procedure": "zero"}, "--parameter"),
        ({"year": 2021}, "later --year"),
        ({"lower": 5, "upper": 5}, "wider range"),
        ({"tier": 1}, "Tier 1"),
        ({"parameter": "k", "lower": 0, "upper": 1}, "unexpected keyword"),
    ],
)
def test_tuning_that_cannot_work_is_refused(model, arguments, words):
    with pytest.raises(InputError, match=words):
        tune(model, replicates=2, **arguments)


@pytest.fixture(scope="module")
def tested(model):
    procedures = {"kept": {"rule": "constant", "data": ["cpue", "gene_tags"]}}
    return project(model, years=5, replicates=200, config={"project": {"procedures": procedures}})


def later_inputs(model, scale=1.0):
    """The test case's data three years on, with no CPUE for 2022."""

    def extended(name, **columns):
        rows = pd.concat([model.inputs[name].to_dataset().to_dataframe(), pd.DataFrame(columns)])
        return xr.Dataset({key: ("row", x.values) for key, x in rows.items()})

    usual = float(model.inputs["cpue"]["value"][-1])
    cpue = extended("cpue", year=[2021, 2023], value=[usual, usual / 5])
    years = np.array([2020, 2021, 2022])
    tags = extended(
        "gene_tags", year=years, age=2, harvest_year=years + 1, releases=5000, samples=10_000,
        matches=[0, 400, model.inputs["gene_tags"]["matches"].values.mean()],
    )  # fmt: skip
    catch = model.inputs["catch"].to_dataset().reindex(year=range(1960, 2024), method="ffill")
    catch["tonnes"] = catch.tonnes * xr.where(catch.year == 2023, 1.01, 1)
    cpue["value"] = cpue["value"] * scale
    return xr.DataTree.from_dict({"catch": catch, "cpue": cpue, "gene_tags": tags})


def test_the_metarule_gives_evidence_and_direction(model, tested):
    assessed = np.array([[2020, 0.9], [2022, 0.9], [2030, 0.3]])
    table, summary = review(tested, later_inputs(model), MetaruleSettings(), assessed)
    assert table[["check", "year", "status", "risk"]].values.tolist() == [
        ["catch", 2021, "inside", ""],
        ["catch", 2022, "inside", ""],
        ["catch", 2023, "above", "TAC too high"],
        ["cpue", 2021, "inside", ""],
        ["cpue", 2022, "missing", ""],
        ["cpue", 2023, "below", "TAC too high"],
        ["depletion", 2022, "above", "TAC too low"],
        ["depletion", 2030, "untested", ""],
        ["gene_tags", 2020, "above", "TAC too low"],
        ["gene_tags", 2021, "below", "TAC too high"],
        ["gene_tags", 2022, "inside", ""],
    ]
    simulated = tested["replicates"]["cpue"].sel(year=2021)
    assert table.loc[3, ["lower", "upper"]].tolist() == approx(
        np.percentile(simulated, [2.5, 97.5])
    )
    assert (summary.outside, len(summary.guidelines)) == (5, 2)
    assert ["metarule.tac" in text for text in summary.warnings] == [True]


def test_the_metarule_notices_a_new_scale_of_cpue(model, tested):
    inputs = later_inputs(model, scale=3)
    assert "3.00 times" in review(tested, inputs, MetaruleSettings(), None)[1].warnings[0]
    settings = MetaruleSettings(calibrate_cpue=True, tac={2021: 17_000}, year=2022)
    table = review(tested, inputs, settings, None)[0]
    assert table.status.tolist() == ["above", "inside", "above"]
