"""The bridge, reweighting, and what next year's run says that it assumed."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.conditioning.results.summary import mode_table
from sbt_bayes.conditioning.updating.bridge import bridge_steps
from sbt_bayes.conditioning.updating.changes import Differences
from sbt_bayes.conditioning.updating.reweighting import weights_as_toml

FEW_DRAWS = {"chains": 2, "draws": 20}


def frames_of(folder):
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv") if path.stem != "truth"}


def with_changes(settings, **changes):
    return {"condition": settings["condition"] | {"sampler": FEW_DRAWS} | changes}


@pytest.mark.slow
def test_a_bridge_tells_settings_revisions_and_new_years_apart(
    example_data, example_settings, tmp_path
):
    new, config = frames_of(example_data), with_changes(example_settings)
    last = int(new["catch"].Year.max()) - 2
    old = new | {name: new[name].query(f"Year <= {last}") for name in ("catch", "cpue", "age_freq")}
    old["cpue"] = old["cpue"].assign(CPUE=old["cpue"].CPUE * np.linspace(1, 1.2, len(old["cpue"])))
    old_config = with_changes(example_settings, parameters={"sigma_R": 0.5})
    result = sbt_bayes.bridge(old, new, config=config, old_config=old_config, out=tmp_path)
    steps = result["steps"]
    assert list(steps.step[:6]) == [
        "old",
        "parameters.sigma_R = 0.6",
        "revised cpue.csv",
        f"catch to {last + 2}",
        "new years of cpue.csv",
        "new years of age_freq.csv",
    ]
    assert steps.step.iloc[-1] == "new" and steps.converged.all() and set(steps.year) == {last}
    # The old index had a false rise, so its revision lowers the stock.
    assert steps.depletion_change[2] < -0.005
    written = pd.read_csv(tmp_path / "bridge.csv")
    assert list(written) == ["step", "quantity", "year", "value"]
    separate = {
        "old": (old, old_config),
        "parameters.sigma_R = 0.6": (old, config),
        "new": (new, config),
    }
    for step, (data, settings) in separate.items():
        alone = mode_table(sbt_bayes.condition(data, config=settings, mode_only=True))
        ours, theirs = (
            x.query("quantity == 'depletion'").value for x in (written[written.step == step], alone)
        )
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    assert "The largest step is" in str(sbt_bayes.summarise(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["francis", "mcallister-ianelli"])
def test_reweighting_recovers_the_true_sample_sizes(example_data, example_settings, method):
    """The simulation draws 50 fish for LL1 and 40 for Australia. The files then claim others."""
    data = frames_of(example_data)
    data["length_freq"].loc[data["length_freq"].Fishery == 1, "N"] = 400
    data["age_freq"].loc[data["age_freq"].Fishery == 6, "N"] = 15
    result = sbt_bayes.reweight(data, config=example_settings, method=method)
    weights = result["weights"].set_index("fleet")
    assert weights.settled.all()
    # A variance from n samples has a relative SD of sqrt(2 / n), which is 0.19 here.
    np.testing.assert_allclose(weights.given[["LL1", "Australia"]], [50, 40], rtol=0.4)
    first = result["reweighting"].query("round == 0").set_index("fleet").given
    assert list(first[["LL1", "Australia"]]) == [400, 15]
    written = tomllib.loads(weights_as_toml(result["weights"]))["condition"]
    again = sbt_bayes.reweight(
        data, config=with_changes(example_settings, **written), method=method
    )
    assert again["reweighting"]["round"].max() == 0


def test_a_fleets_weight_scales_only_its_own_samples(problem_with):
    usual = problem_with().observed["length_compositions"]
    weighted = problem_with(sample_weights={"LL2": {"lengths": 0.25, "ages": 2}}, length_weight=2)
    ratio = weighted.observed["length_compositions"].rows.size / usual.rows.size
    np.testing.assert_allclose(ratio, np.where(np.array(usual.fleet) == "LL2", 0.5, 2))
    assert "sample_weights.LL2.ages can have no effect" in " ".join(weighted.warnings)
    with pytest.raises(InputError, match=r"sample_weights\.LL9 is not a fleet"):
        problem_with(sample_weights={"LL9": {"ages": 2}})


def test_next_years_run_says_what_it_assumed(problem_with, own_data, example_settings):
    last = int(problem_with().years[-1])
    blocks = example_settings["condition"]["selectivity"] | {
        "Australia": {"change_years": [1965, last]},
        "CPUE": {"change_years": [last - 6, last - 3]},
    }
    assert "last block" not in " ".join(problem_with(selectivity=blocks).warnings)
    ages = pd.read_csv(own_data / "age_freq.csv")
    ages[ages.Year < last].to_csv(own_data / "age_freq.csv", index=False)
    problem = problem_with(own_data, selectivity=blocks, cpue_cv={1969: 0.3, last - 1: 0.18})
    said = " ".join(problem.warnings + problem.notices)
    assert (
        f"no ages or lengths for Australia (from {last}; its last sample is of {last - 1})" in said
    )
    assert f"held constant for CPUE since {last - 3}" in said
    assert f"cpue_cv ends in {last - 1}" in said


@pytest.mark.slow
def test_a_new_fleet_joins_its_catch_and_holds_up_no_other_setting(
    example_data, example_settings, monkeypatch
):
    monkeypatch.setattr(
        "sbt_bayes.api.assessment.bridge.build_bridge",
        lambda old, new: (dict(bridge_steps(Differences(old, new))), None),
    )
    new = frames_of(example_data)
    old = {name: table for name, table in new.items() if name != "GTs"}
    new["catch"] = new["catch"].assign(Korea=100.0)
    config = with_changes(example_settings, fleets={"Korea": {"like": "LL1"}}, length_weight=0.5)
    steps = sbt_bayes.bridge(old, new, config=config, old_config=example_settings)
    labels = ["length_weight = 0.5", "fleets.Korea changed + revised catch.csv", "added GTs.csv"]
    assert list(steps) == labels
    assert ["Korea" in problem.fleets for problem in steps.values()] == [False, True, True]
