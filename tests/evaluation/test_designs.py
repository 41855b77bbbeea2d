"""Monitoring designs, users' statistics and goals, and refits of the assessment."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from sbt_bayes import InputError, condition, designs, project, simulate, tune, write_report
from sbt_bayes.evaluation.assessment.refitting import ReplicateAssessor
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.procedures import Assessment

STORED_FIT = Path(__file__).parents[1] / "stored" / "format-2" / "condition"


def test_a_design_changes_the_samples_that_it_names(model):
    seen = []

    def watch(data):
        seen.append(data)
        return data.current_tac

    sources = {
        "gene_tags": {"every": 2, "share": 0.5, "stop": 2027},
        "cpue": {"gaps": [2023, 2024]},
        "close_kin": {"share": 0.5},
    }
    config = {"designs": {"monitoring": {"thin": {"sources": sources}}}}
    designs(model, config=config, procedure=watch, replicates=1, years=15, workers=1)
    data = seen[-1]
    assert data.gene_tags.releases.loc[2021:].to_dict() == {2021: 2500, 2023: 2500, 2025: 2500}
    assert data.cpue.loc[2021:2026].index.tolist() == [2021, 2022, 2025, 2026]
    assert set(data.half_siblings.query("cohort1 >= 2018").comparisons) == {750**2}


def test_differences_are_paired_and_a_design_like_the_full_one_has_none(model, tmp_path, no_images):
    half = {"sources": {"close_kin": {"share": 0.5}}}
    same = {"sources": {name: {"share": 1} for name in ("cpue", "gene_tags", "close_kin")}}
    config = {
        "project": {"replicates": 12, "years": 15, "procedure": "cape-town"},
        "designs": {"monitoring": {"same": same, "half": half | {"cost": 3}}},
    }
    found = designs(model, config=config, workers=1, out=tmp_path)["designs"]
    rows = found.set_index(["design", "measure"])
    assert (rows.loc["same", "value"] == rows.loc["full", "value"]).all()
    assert not rows.loc["same", ["difference", "difference_mc_error"]].any(axis=None)

    config["project"]["procedures"] = {"half": {"rule": "cape-town", "monitoring": half}}
    tree = project(model, config=config, procedure=["cape-town", "half"], workers=1)
    full, thinned = tree["replicates"]["catch"].mean("year").values[:, 0]
    change, catch = thinned - full, rows.loc["half", "mean_catch"]
    assert change.any()
    assert catch.difference == approx(change.mean())
    assert catch.difference_mc_error == approx(change.std() / np.sqrt(12))
    assert "What each design changes" in write_report(tmp_path)


def test_a_design_that_stops_a_needed_input_is_refused_unless_it_asks_for_the_fallback(model):
    stopped = {"sources": {"gene_tags": {"stop": 2021}}}
    config = {"project": {"replicates": 2}, "designs": {"monitoring": {"none": stopped}}}
    with pytest.raises(InputError, match="'cape-town / none' stops gene_tags"):
        designs(model, config=config, procedure="cape-town", workers=1)
    stopped["use_fallback"] = True
    assert len(designs(model, config=config, procedure="cape-town", workers=1)["designs"])


def test_a_users_statistic_is_in_every_table_and_a_faulty_one_is_refused(model, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def low(x): return x.depletion.min()\n"
        "def nan(x): return float('nan')\n"
        "def bad(x): return x.nothing\n"
    )

    def projected(function):
        statistics = {
            "mine": {"function": f"{tmp_path / 'mine.py'}:{function}", "years": [2023, 2026]},
            "lowest": {"quantity": "depletion", "summary": "min", "years": [2023, 2026]},
        }
        config = {"project": {"statistics": statistics, "replicates": 5, "years": 8}}
        return project(model, config=config, workers=1)

    tree = projected("low")
    expected = approx(
        float(tree["replicates"]["depletion"].sel(year=slice(2023, 2026)).min("year").median())
    )
    for name in ("mine", "lowest"):
        assert tables.comparison(tree)[name][0] == expected
        assert tables.performance(tree).set_index("measure").value[name] == expected
        assert tables.statistics(tree).set_index("statistic")["median"][name] == expected
    for function, words in ("nan", "is nan in replicate 1"), ("bad", "raised AttributeError"):
        with pytest.raises(InputError, match=f"Statistic 'mine'.*{words}"):
            projected(function)


def test_tuning_to_the_green_quadrant_over_a_span_of_years(model):
    goal = {
        "statistic": "kobe_green",
        "years": [2030, 2039],
        "probability": 0.2,
        "tolerance": 0.015,
    }
    tuned = tune(model, config={"tune": goal}, replicates=40, workers=1)
    tree = project(model, constant_catches=[tuned.value], replicates=40, workers=1)
    span = tree["replicates"].to_dataset().sel(year=slice(2030, 2039))
    green = (span.spawning_over_msy >= 1) & (span.f_over_fmsy <= 1)
    assert float(green.mean()) == approx(0.2, abs=0.015)


@pytest.mark.slow
def test_two_settings_meet_two_goals(model, tmp_path, no_images):
    def steps(data, early=0.0, late=0.0):
        return early if data.tac_year < 2032 else late

    both = {"lower": 0, "upper": 60_000, "at_least": 0.25}
    second = both | {"parameter": "late", "years": 2045, "probability": 0.4}
    goals = both | {"parameter": "early", "years": 2034, "tolerance": 0.03, "second": second}
    tuned = tune(
        model, procedure=steps, config={"tune": goals}, replicates=20, workers=1, out=tmp_path
    )
    values = {"early": tuned.value, "late": tuned.second["value"]}
    tree = project(
        model, procedure=lambda x: steps(x, **values), replicates=20, years=25, workers=1
    )
    met = (tree["replicates"]["depletion"].sel(year=[2034, 2045]) >= 0.25).mean("replicate")
    assert met.values.ravel() == approx([0.5, 0.4])
    assert len(pd.read_csv(tmp_path / "trade_off.csv")) > 2


def test_a_failed_refit_keeps_the_tac_and_the_replicate_and_is_counted(monkeypatch):
    failed = Assessment(False, pd.DataFrame(), np.nan)
    monkeypatch.setattr(ReplicateAssessor, "_refit", lambda self, data: failed)
    tree = project(STORED_FIT, procedure="refit", replicates=2, years=9, tac=9000, workers=1)
    events = tables.events(tree).set_index("event").occurrences
    assert events["assessment refit failed"] == events["decision"] > 0
    assert (tree["replicates"]["tac"] == 9000).all()


@pytest.mark.slow
def test_refits_recover_the_true_stock_and_more_data_narrows_their_error(tmp_path, no_images):
    fleets = ("LL1", "LL2", "LL3", "Indonesia", "Australia", "CPUE")
    model = {"model": "2026", "selectivity": {name: {"change_years": []} for name in fleets}}
    data, out = tmp_path / "data", tmp_path / "designs"
    simulate(out=data, config={"condition": model}, seed=2)
    fit = condition(data, config={"condition": model}, mode_only=True, workers=1)
    sources = {name: {"share": 20} for name in ("cpue", "gene_tags", "close_kin")}
    config = {
        "project": {"years": 10, "replicates": 2, "conventions": "plain"},
        "designs": {"refits": 6, "data": str(data), "monitoring": {"rich": {"sources": sources}}},
    }
    found = designs(fit, config=config, workers=1, out=out)
    errors = found["assessment_errors"].set_index(["design", "quantity"])
    assert not errors.failed.any()
    assert (errors.bias.abs() < 0.2).all()
    assert (errors.rmse["rich"] < errors.rmse["full"]).all()

    # The folder that was written gives the estimate that the refit gave.
    condition(
        out / "data" / "1",
        config={"condition": model},
        mode_only=True,
        workers=1,
        out=tmp_path / "again",
    )
    mode = pd.read_csv(tmp_path / "again" / "mode.csv").set_index(["quantity", "year"]).value
    first = found["refits"].iloc[0]
    assert mode["depletion", 2035] == approx(first.truth * np.exp(first.log_error), rel=1e-4)


@pytest.mark.slow
def test_refits_that_are_stopped_continue_on_a_cluster(tmp_path, monkeypatch, no_images):
    distributed = pytest.importorskip("distributed")
    run = partial(project, STORED_FIT, procedure="refit", replicates=2, years=9)
    whole, refitted, refit = run(workers=1), [], ReplicateAssessor._refit
    decisions = whole["decisions"].sizes["year"]

    def stopping(self, data):
        refitted.append(data.year)
        if len(refitted) == decisions + 1:
            raise KeyboardInterrupt
        return refit(self, data)

    monkeypatch.setattr(ReplicateAssessor, "_refit", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(workers=1, out=tmp_path)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:  # fmt: skip
        continued = run(scheduler=cluster.scheduler_address, out=tmp_path)
    assert len(refitted) == 2 * decisions + 1
    assert tables.events(whole).event.tolist() == ["decision"]
    xr.testing.assert_equal(continued, whole)
