"""The statistics of paras 42-51."""

import numpy as np
from pytest import approx

from sbt_bayes import project
from sbt_bayes.evaluation.performance import statistics, tables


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
    outcomes = tables.probabilities(tree).set_index("outcome").probability
    assert 0 < outcomes.target_in_year == (b[:, 14] >= 0.38).mean() < 1
    assert outcomes.target_by_year == (b[:, 1:15] >= 0.38).any(axis=1).mean()
    assert 0 < outcomes.below_limit == (after_catches < 0.22).any(axis=1).mean() < 1
