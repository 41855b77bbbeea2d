"""Tuning: a goal that is met, one that is out of reach, and several candidates."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sbt_bayes import InputError, project, tune
from sbt_bayes.api.advice.tune import stored_section
from sbt_bayes.evaluation.performance import tuning

pytestmark = pytest.mark.usefixtures("no_images")


def share_at_target(model, rule, parameters, target=0.3, **settings):
    procedures = {"own": {"rule": rule, "parameters": parameters}}
    tree = project(model, replicates=40, config={"project": {"procedures": procedures, **settings}})
    return float((tree["replicates"]["depletion"].sel(year=2035) >= target).mean())


def test_a_tuned_value_meets_its_goal_in_a_projection(model, tmp_path):
    result = tune(model, procedure="constant", replicates=40, out=tmp_path)
    tuned = {"tac": result["value"]}
    assert result.reached and share_at_target(model, "constant", tuned) == 0.5
    assert result.new_seed_probability == share_at_target(model, "constant", tuned, seed=2)
    section = stored_section(tmp_path)
    assert "is tuned with tac" in section.findings[0]
    assert "18,000 t in 2021-2022 (the last reported catch); a decision in 2021" in section.notes[0]


def test_tuning_counts_failed_refits_and_capped_catches(model):
    config = {"cape_town": {"adult_model": {"max_iterations": 1}}}
    result = tune(model, procedure="cape-town", config=config, tac=2e5, replicates=3)
    assert (result.replicates_with_events, result.replicates_capped) == (3, 3)
    assert any("failed refit in 3" in text for text in result.warnings)


def test_a_goal_that_no_catch_could_reach(model):
    result = tune(model, procedure="constant", target=0.95, replicates=5)
    assert not result.reached and np.isnan(result["value"]) and "out of reach" in result.warnings[0]
    assert (result.binds, result.setting_with_reach) == ("TACs already set", None)
    assert "set until 2022, so the procedure sets 12 of the 14 years" in result.warnings[0]


def test_a_goal_before_any_decision_takes_effect(model):
    config = {"project": {"calendar": [{"years": [2021, 2034], "tac": 0}]}}
    result = tune(model, config=config, replicates=5)
    assert "no decision takes effect before 2035" in result.warnings[0]


def test_the_step_binds_and_the_setting_that_is_named_has_the_reach(model):
    goal = {"procedure": "cape-town", "target": 0.37, "replicates": 20}
    result = tune(model, config={"cape_town": {"max_change": 500}}, **goal)
    assert not result.reached and result.binds == "largest step"
    assert result.lowest_probability <= result.probability <= result.highest_probability
    step = float(result.warnings[0].split("With max_change = ")[1].split(",")[0])
    config = {"cape_town": {"max_change": step}}
    assert tune(model, config=config, parameter=result.setting_with_reach, **goal).reached


def test_any_setting_of_a_users_rule(model):
    def rule(data, idle=1.0, tonnes=20_000.0, thousands: int = 0):
        assert type(thousands) is int
        return tonnes + 1000 * thousands

    settings = {"procedure": rule, "replicates": 10}
    result = tune(model, parameter="idle", target=0.4, **settings)
    assert (result.binds, result.setting_with_reach) == ("parameter", "tonnes")
    assert tune(model, parameter="tonnes", target=0.4, **settings).reached
    whole = tune(model, parameter="thousands", lower=-20, upper=20, **settings)
    assert whole.nearest_value % 1 == 0
    timing = tune(model, procedure="cpue-slope", parameter="interval", replicates=4)
    assert timing.nearest_value in range(1, 11)


@pytest.mark.slow
def test_several_candidates_are_tuned_to_one_goal_and_compared(model, tmp_path):
    config = {
        "tune": {"procedures": {"constant": {}, "cpue-slope": {}, "cape-town": {"upper": 0.1}}}
    }
    table = tune(model, config=config, replicates=20, target=0.2, out=tmp_path)
    assert table.parameter.tolist() == ["tac", "k", "w1_cpue"]
    assert table.reached.tolist() == [True, True, False]
    compared = pd.read_csv(tmp_path / "tuned.csv").query("measure == 'above_target_2035'")
    assert compared.procedure.tolist() == ["constant", "cpue-slope", "cape-town (goal missed)"]
    assert compared.value.tolist() == approx(table.probability.tolist())
    assert (tmp_path / "figures" / "projection_trade_offs.png").exists()
    assert stored_section(tmp_path).warnings[0].startswith("'c")


@pytest.mark.parametrize(
    ("curve", "reached"), [(lambda x: 4 * x * (1 - x), True), (lambda x: float(x > 0.3), False)]
)
def test_the_search_copes_with_a_hump_and_a_jump(curve, reached):
    best, _ = tuning.search(lambda x: tuning.Attempt(x, curve(x), 0, 0, 0), 0, 1, 0.5, 1e-3)
    assert tuning.is_near(best, 0.5, 1e-3) == reached


def test_a_jump_is_named(model):
    def switch(data, on=0.5):
        return 1e5 * (on > 1)

    assert tune(model, procedure=switch, parameter="on", replicates=2).binds == "jump"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"procedure": "zero"}, "--parameter"),
        ({"year": 2021}, "later --year"),
        ({"lower": 5, "upper": 5}, "wider range"),
        ({"tier": 1}, "Tier 1"),
        ({"parameter": "k", "lower": 0, "upper": 1}, "unexpected keyword"),
        ({"procedure": "cape-town", "parameter": "w2cpue"}, "Did you mean 'w2_cpue'"),
        ({"config": {"project": {"procedure": ["zero", "constant"]}}}, "--procedure"),
    ],
)
def test_tuning_that_cannot_work_is_refused(model, arguments, words):
    with pytest.raises(InputError, match=words):
        tune(model, replicates=2, **arguments)
