"""project and metarule from a real fit, their files, and runs that are stopped or spread out."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from sbt_bayes import InputError, load_fit, project, tac
from sbt_bayes.api.advice import metarule
from sbt_bayes.api.advice.experiments import operating_model
from sbt_bayes.api.advice.project import stored_section
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings
from sbt_bayes.conditioning.results.history import stock_history
from sbt_bayes.evaluation.closed_loop import experiment
from sbt_bayes.evaluation.closed_loop.design import make_design
from sbt_bayes.evaluation.operating_model.population import advance, new_state
from sbt_bayes.evaluation.operating_model.scenarios import stock_under
from sbt_bayes.evaluation.settings import ProjectSettings


@pytest.fixture(scope="module")
def fitted(example_fit):
    return load_fit(example_fit)


def test_the_first_year_continues_each_draws_last(fitted):
    first = project(fitted, replicates=3, years=1)["replicates"].to_dataset().squeeze()
    last = stock_history(fitted, first.draw.values.tolist()).isel(year=-1)
    alive = (last.numbers * last.survival).values
    numbers = np.column_stack([np.zeros(3), alive[:, :-2], alive[:, -2:].sum(axis=1)])
    depletion = (numbers * last.fecundity.values).sum(axis=1) / last.B0.values
    assert first.year == last.year + 1
    assert first.depletion.values == approx(depletion, rel=1e-12)
    assert first.catch.values == approx(float(last.reported_catch.sum()))


def test_the_projections_step_repeats_the_fits_last_year(fitted, calm):
    model = operating_model(fitted)
    trial = make_design(ProjectSettings(years=1, replicates=1), {"base": model}, []).trials[0]
    ((world, _, start),) = trial.batches(range(1))
    last = model.history(trial.draws).isel(draw=0, year=-1)
    # The innovation that gives the fit's own last deviation, from a previous one of zero.
    stock = stock_under(world, start)._replace(unreported=np.ones((1, 2, 6)), rho=np.zeros(1))
    noise = calm(1)
    noise.recruitment[:, 0] = start.last_deviation / start.sigma_R
    state = new_state(start.past, last.numbers.values[None], np.zeros(1), 1, 6)
    state.quota[:] = last.total_catch.values
    advance(stock, world.future, noise, state, 0, 1)
    assert state.numbers[0, -2] == approx(last.numbers.values, rel=1e-12)
    assert state.numbers[0, -1, 1:] == approx(last.next_numbers.values[1:], rel=1e-12)


@pytest.mark.slow
def test_project_then_metarule(command, example_fit, fitted, example_data, tmp_path):
    out, both = tmp_path / "試験", ("--procedure", "zero", "--procedure", "cape-town")
    status, printed = command(
        "project", example_fit, *both, "--replicates", 5, "--years", 6, "--workers", 1, "--out", out
    )
    section = stored_section(out)
    assert status == 0 and "simulated" in printed and "simulated" in section.title
    for warning in fit_warnings(fitted):
        assert warning in printed and warning in section.warnings
    paths, table = (pd.read_csv(out / f"{name}.csv") for name in ("trajectories", "statistics"))
    assert list(paths)[:5] == ["quantity", "year", "median", "lower", "upper"]
    assert list(table)[:6] == ["procedure", "statistic", "median", "p10", "p90", "scenario"]
    assert paths.query("quantity == 'catch' and procedure == 'zero'").upper.tolist() == [0] * 6

    data, year = shutil.copytree(example_data, tmp_path / "data"), paths.year.min()
    cpue = pd.read_csv(data / "cpue.csv")
    pd.concat([cpue, cpue.tail(1).assign(Year=year, CPUE=99)]).to_csv(
        data / "cpue.csv", index=False
    )
    review = "metarule", out, data, "--assessment", example_fit, "--out", tmp_path / "review"
    status, printed = command(*review)
    assert status == 2 and "--procedure" in printed
    status, printed = command(*review, *both[2:])
    assert status == 0 and f"CPUE in {year} is 99.000, above" in printed and "floor" in printed
    assert metarule.stored_section(tmp_path / "review").findings[1] in printed


@pytest.mark.slow
def test_another_process_draws_the_same_figures(model, tmp_path, monkeypatch):
    settings = {"replicates": 3, "years": 2}
    project(model, out=tmp_path / "here", workers=1, **settings)
    monkeypatch.setattr("sbt_bayes.api.advice.project.sys", SimpleNamespace(modules={}))
    monkeypatch.setattr("sbt_bayes.report.parts.png", None)
    project(model, out=tmp_path / "there", workers=2, **settings)
    here, there = (
        {x.name: x.read_bytes() for x in (tmp_path / name / "figures").iterdir()}
        for name in ("here", "there")
    )
    assert len(here) == 4 and here == there


def test_a_scenario_can_start_from_another_fit(model, example_fit, fitted):
    config = {"project": {"scenarios": {"other": {"fit": str(example_fit)}}, "keep": 0}}
    other = project(model, replicates=2, config=config)
    same_fit = project(
        fitted, replicates=2, config={"project": {"scenarios": {"other": {}}, "keep": 0}}
    )
    assert "Scenario 'other': The fit is the normal" in other.attrs["warnings"]
    xr.testing.assert_equal(other["trajectories"], same_fit["trajectories"])
    with pytest.raises(InputError, match="same --last-year"):
        project(model, config=config, scenario=["base", "other"], replicates=2)


def test_gaps_between_real_and_simulated_data_are_warned_of(model):
    inputs = model.inputs.drop_nodes("parent_offspring")
    inputs["cpue"] = inputs["cpue"].to_dataset().isel(row=slice(-2))
    gappy = replace(model, inputs=inputs, fitted=("cpue", "half_siblings"))
    config = {"cape_town": {"lags": {"cpue": 2}}}
    tree = project(gappy, procedure="cape-town", replicates=1, years=3, config=config)
    for words in (
        "no real parent_offspring",
        "ends in 2018",
        "fitted to (gene_tags)",
        "lags differ",
    ):
        assert words in tree.attrs["warnings"]


def test_the_first_decision_of_a_projection_is_that_of_the_tac_command(fitted, example_data):
    config = {
        "project": {"first_decision": 2025, "lag": 1},
        "cape_town": {"min_change": 0, "max_change": 1e5},
    }
    tree = project(fitted, procedure="cape-town", tac=2e4, replicates=1, years=1, config=config)
    advice = tac(example_data, year=2025, current_tac=2e4, config=config)
    assert 0 < abs(advice.change) < 1e5
    assert tree["replicates"]["tac"].item() == approx(advice.tac, rel=1e-9)


@pytest.mark.slow
def test_a_fits_warnings_and_users_names_reach_the_report(model, tmp_path):
    doubtful = replace(model, warnings=("It has not converged.",))
    names = {"=$a_{": lambda data: 0, "_b": lambda data: 1}
    project(doubtful, procedure=names, tier=1, years=1, out=tmp_path, workers=1)
    assert "It has not converged." in stored_section(tmp_path).warnings
    assert "\n'=$a_{," in (tmp_path / "statistics.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"procedure": "capetown"}, "Did you mean 'cape-town'"),
        ({"scenario": "poor-recruit"}, "Did you mean 'poor-recruitment'"),
        ({"replicate": 5}, "Did you mean 'replicates'"),
        ({"replicates": 10**6}, "past the limit"),
        ({"tier": 5}, "two or more"),
        ({"tac": -1}, "project.tac"),
        ({"first_decision": 2000}, "inside the fitted years"),
        ({"agreed_tac": {2030: 1}}, "agreed_tac has 2030"),
        ({"scenarios": {"a": {"from_year": 2000}}}, "inside the fit"),
        ({"scenarios": {"a": {"fit": "nowhere"}}}, "no such folder"),
    ],
)
def test_bad_settings_write_nothing(model, tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        project(model, config={"project": {"replicates": 2, **settings}}, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_stopped_run_continues_and_changes_nothing(model, tmp_path, monkeypatch):
    started, stop_at, run_chunk = [], [4], experiment.run_chunk

    def watched(chunk):
        started.append(chunk.batches[0].numbers[0])
        if started[-1] in stop_at:
            raise KeyboardInterrupt
        return run_chunk(chunk)

    def run(seed, **more):
        started.clear()
        return project(model, procedure="cpue-slope", replicates=5, years=3, seed=seed, **more)

    monkeypatch.setattr(experiment, "run_chunk", watched)
    monkeypatch.setattr(experiment, "_CHUNK", 2)
    monkeypatch.setattr("sbt_bayes.report.parts.png", lambda figure: b"")
    for seed in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            run(seed, out=tmp_path)
        # The first is the rehearsal. Another seed takes nothing from the stopped run.
        assert started == [0, 0, 2, 4]
    stop_at.clear()
    continued = run(2, out=tmp_path)
    assert started == [0, 4]
    xr.testing.assert_equal(continued, run(2))
    record = json.loads((tmp_path / "project.record.json").read_text(encoding="utf-8"))
    assert record["seed"] == 2


def test_a_cluster_gives_the_local_result(model):
    distributed = pytest.importorskip("distributed")
    settings = {"procedure": "cpue-slope", "scenario": ["base", "overcatch"], "years": 5}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:  # fmt: skip
        spread = project(model, replicates=110, scheduler=cluster.scheduler_address, **settings)
    xr.testing.assert_identical(spread, project(model, replicates=110, workers=1, **settings))
