"""A result that cannot be believed says so, or is not given."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.api.assessment import sensitivities as sensitivities_api
from sbt_bayes.core.settings import merged
from sbt_bayes.inference.graph import pm
from sbt_bayes.io.stored.formats import read_tree, write_csv, write_json
from sbt_bayes.io.stored.results import write_result

RUNS = {"low_h": {"parameters": {"steepness": 0.45}}, "high_h": {"parameters": {"steepness": 0.9}}}


@pytest.fixture
def data(example_data, tmp_path):
    return shutil.copytree(example_data, tmp_path / "data")


@pytest.fixture
def with_runs(example_settings):
    runs = {"sensitivities": {"runs": RUNS, "draws": 20}, "condition": {"model": "current"}}
    return merged(example_settings, runs)


def tac_warnings(data, current_tac=20_000, **options):
    terms = sbt_bayes.tac(data, year=2026, current_tac=current_tac, **options)
    return "\n".join(terms["warnings"])


def test_check_warns_of_no_kin_pairs_and_of_an_index_that_ends_early(command, data):
    assert "no pairs at all" not in (said := command("check", data)[1]) and "ends in" not in said
    pd.read_csv(data / "HSPs.csv").assign(nK=0).to_csv(data / "HSPs.csv", index=False)
    pd.read_csv(data / "cpue.csv").query("Year <= 2018").to_csv(data / "cpue.csv", index=False)
    said = " ".join(command("check", data)[1].split())
    assert "HSPs.csv: it has no pairs at all" in said
    assert "the index ends in 2018, 7 years before the catch" in said


def test_an_indexs_warnings_travel_with_it(data, tmp_path):
    series = pd.read_csv(data / "cpue.csv")
    index = pd.DataFrame({"year": series.Year, "mp_index": series.CPUE, "extrapolated": 0.89})
    with write_result(tmp_path / "cpue", "cpue", settings={}) as folder:
        write_csv(index, folder / "index.csv")
        write_json({"warnings": ["The model has not converged."]}, folder / "fit.json")
    said = tac_warnings(data, cpue=tmp_path / "cpue" / "index.csv")
    assert "index.csv: The model has not converged." in said and "not calibrated" in said
    moved = shutil.copy(tmp_path / "cpue" / "index.csv", tmp_path / "sent.csv")
    assert "up to 89% of it is extrapolated" in tac_warnings(data, cpue=moved)
    write_csv(index.assign(calibrated=series.CPUE, extrapolated=0.1), moved)
    assert "The index in" not in tac_warnings(data, cpue=moved)


def test_a_tac_in_thousands_of_tonnes_is_warned_of(example_data):
    assert "--current-tac gives a TAC of 20.647 t" in tac_warnings(example_data, 20.647)
    assert "thousands" not in tac_warnings(example_data, 20_647)


@pytest.mark.slow
def test_a_calendar_in_thousands_of_tonnes_is_warned_of(example_fit):
    config = {"project": {"years": 4, "calendar": [{"years": [2026, 2028], "tac": 20.647}]}}
    projection = sbt_bayes.project(example_fit, config=config, replicates=2, workers=1)
    assert "project.calendar gives a TAC of 20.647 t" in projection.attrs["warnings"]


@pytest.mark.slow
def test_tuned_candidates_keep_their_replicates(example_fit, tmp_path):
    procedures = ["constant", "cpue-slope"]
    sbt_bayes.tune(example_fit, procedure=procedures, replicates=10, out=tmp_path, workers=1)
    groups = read_tree(tmp_path / "tuned.nc").subtree
    assert {group.sizes["replicate"] for group in groups if "replicate" in group.sizes} == {10}


@pytest.mark.slow
def test_a_failed_mode_gives_no_interval_and_starts_no_chain(
    example_data, example_settings, tmp_path
):
    def rising(stock):
        pm.Potential("reward", 10 * pm.Flat("runaway"))

    options = {"config": example_settings, "extend": rising}
    with pytest.raises(InputError, match="no mode was found"):
        sbt_bayes.condition(example_data, out=tmp_path / "fit", **options)
    assert not (tmp_path / "fit").exists()


@pytest.mark.slow
def test_sigma_r_at_the_mode_agrees_with_nuts(example_data, example_settings):
    prior = {"sigma_R": {"prior": "uniform", "lower": 0.05, "upper": 2}}
    config = merged(example_settings, {"condition": {"parameters": prior}})
    fit = sbt_bayes.condition(example_data, config=config)
    lower, upper = np.quantile(fit["posterior"]["sigma_R"], [0.25, 0.75])
    assert lower < fit["cases"]["sigma_R"].sel(case="mode") < upper


@pytest.mark.slow
def test_a_run_that_an_extension_would_override_is_not_run(example_data, with_runs):
    def my_steepness(stock):
        stock.set_prior("steepness", pm.Beta.dist(10, 4))

    tables = sbt_bayes.sensitivities(
        example_data, config=with_runs, only="low_h", extend=my_steepness
    )
    run = tables["runs"].set_index("run").loc["low_h"]
    assert not run.ran and "steepness" in run.why_not and "my_steepness" in run.why_not


@pytest.mark.slow
def test_sensitivities_are_written_whole_and_leave_no_older_fit(
    example_data, with_runs, tmp_path, monkeypatch
):
    def run(only):
        sbt_bayes.sensitivities(example_data, config=with_runs, only=only, out=tmp_path, workers=1)

    def fits():
        return sorted(path.name for path in (tmp_path / "fits").iterdir())

    def fail(*_):
        raise KeyboardInterrupt

    run("low_h")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sensitivities_api, "write_tables", fail)
        run("high_h")
    assert fits() == ["base", "low_h"]
    # Both fits were kept as checkpoints, so none is made again.
    monkeypatch.setattr(sensitivities_api, "fit_model", fail)
    run("high_h")
    assert fits() == ["base", "high_h"] and sbt_bayes.load_fit(tmp_path / "fits" / "high_h")
    with pytest.raises(InputError, match="'low_h' is not a scenario, or a run"):
        sbt_bayes.project(tmp_path / "fits" / "base", sensitivities=tmp_path, scenario="low_h")
    assert json.loads((tmp_path / "sensitivities.record.json").read_bytes())["parts"]
