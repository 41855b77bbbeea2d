"""The assessment's commands, on a simulated stock with every kind of data."""

import json

import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.stored import each_draw
from sbt_bayes.conditioning.sensitivities import SENSITIVITIES
from sbt_bayes.report.parts import Section
from sbt_bayes.stock.equilibrium import maximum_sustainable_yield


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Section, "save_figures", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def fitted(data, config_with, tmp_path_factory):
    out = tmp_path_factory.mktemp("fitted")
    sbt_bayes.condition(data, config=config_with(), mode_only=True, out=out)
    return out


def test_status_is_as_ccsbt_reports_it(fitted, data):
    status = pd.read_csv(fitted / "status.csv")
    last = status.groupby("quantity").last()
    assert last.year[["depletion", "B10_ratio"]].tolist() == [2026, 2026]
    assert last.year[["F_Fmsy", "TRO_TROmsy"]].tolist() == [2025, 2025]
    msy = status[status.quantity == "MSY"]
    assert msy["median"][msy.year.isna()].item() == msy["median"][msy.year == 2025].item()
    truth = pd.read_csv(data / "truth.csv").set_index("Year").depletion[2025]
    found = status.query("quantity == 'depletion' and year == 2025").iloc[0]
    assert found.lower < truth < found.upper < 2 * found.lower


def test_each_years_msy_is_the_full_search_with_that_years_fisheries(fitted):
    fit = sbt_bayes.load_fit(fitted)
    (stock,) = each_draw(fit, [0])
    population, problem = stock.population, stock.problem
    curve = stock.parameter("B0"), population.initial[0], stock.parameter("steepness")
    for y in (8, 25, 50, 65):
        life = population.mortality[0], population.fecundity[y]
        fishing = population.selectivity[problem.stock.fishery_curve[y]], problem.stock.weight[y]
        shares = problem.stock.season, problem.catch[y] / problem.catch[y].sum()
        msy, tro, _ = maximum_sustainable_yield(
            *curve, *life, *fishing, problem.stock_weight[y], *shares
        )
        status = fit["status"].isel(chain=0, draw=0, year=y)
        assert status["yearly_MSY"] == pytest.approx(msy, rel=1e-5)
        assert status["TRO_TROmsy"] == pytest.approx(population.tro[y] / tro, rel=2e-3)


@pytest.mark.slow
def test_residuals_hindcast_and_the_production_model(fitted):
    config = {"diagnose": {"peels": 2, "jitters": 0, "profile_points": 0, "draws": 50}}
    tables = sbt_bayes.diagnose(fitted, config=config, workers=1)
    summary = tables["residual_summary"]
    assert set(summary.kind) == set(sbt_bayes.load_fit(fitted)["observed_data"].data_vars)
    # The fitted model is the true one. Each SD has a standard error of 1 / sqrt(2n).
    assert (abs(summary.sd - 1) < 0.05 + 3 / np.sqrt(2 * summary.residuals)).all()
    rows = tables["hindcast"].query("kind == 'cpue'")
    assert rows.year.tolist() == [2025, 2024]
    ours, naive = (np.log(rows[x] / rows.observed).abs() for x in ("predicted", "last_observed"))
    assert ours.max() < 3 * 0.2
    assert tables["hindcast_skill"].mase.item() == pytest.approx(ours.mean() / naive.mean())
    runs = tables["production_model"]
    assert runs.converged.all()
    steady = runs.query("run == 'recruits on the curve'")
    h = float(sbt_bayes.load_fit(fitted)["cases/steepness"][0])
    on_curve = 4 * h * steady.depletion / (1 - h + (5 * h - 1) * steady.depletion)
    np.testing.assert_allclose(steady.recruitment / steady.recruitment.iloc[0], on_curve)


@pytest.mark.slow
def test_sensitivities(data, config_with, fitted, tmp_path):
    sensitivities = {"runs": {"wide": {"parameters": {"sigma_R": 0.9}}}, "draws": 40}
    config, only = (
        config_with() | {"sensitivities": sensitivities},
        "Drop_5yrs,UAMbycatch,noUAM,wide",
    )
    tables = sbt_bayes.sensitivities(data, only=only, config=config, out=tmp_path, workers=1)
    runs = tables["runs"].set_index("run")
    assert runs.index[runs.ran].tolist() == ["base", "Drop_5yrs", "wide"]
    assert "catch_UAMbycatch" in runs.why_not["UAMbycatch"]
    assert "would change nothing" in runs.why_not["noUAM"]
    stored = pd.read_csv(tmp_path / "sensitivities.csv")
    assert list(stored)[:6] == ["run", "quantity", "year", "median", "lower", "upper"]
    base, dropped = (sbt_bayes.load_fit(tmp_path / "fits" / name) for name in ("base", "Drop_5yrs"))
    assert base["cases/B0"][0] == sbt_bayes.load_fit(fitted)["cases/B0"][0]
    assert dropped["observed_data/cpue"].cpue_year[-1] == 2020
    with pytest.raises(sbt_bayes.InputError, match=r"'noUMA' is not a sensitivity.*noUAM"):
        sbt_bayes.sensitivities(data, only="noUMA", config=config)


def test_every_sensitivity_changes_the_real_model(reference_data):
    config = {"condition": {"surveys": {"trolling": {}}}}
    settings, inputs, _ = read_inputs(reference_data / "ccsbt-2026", config, model="2026")

    def problem(changes):
        return prepare(inputs, settings.model_copy(update={"surveys": {}}).changed(changes))

    base = problem({})
    names = [name for name, run in SENSITIVITIES.items() if run.by_default]
    runs = {n: problem(SENSITIVITIES[n].changes_to(base)) for n in names if n != "UAMbycatch"}
    assert len(names) == 14 == len({base.digest, *(run.digest for run in runs.values())})
    blocks = {
        label.rsplit(" age")[0]
        for run in ("LL1_sel", "Indo_sel")
        for label in runs[run].blocks.labels
    }
    assert {"LL1 2023", "LL1 2024", "LL1 2025", "Indonesia 2013"} < blocks
    assert "Indonesia 2014 age 10" not in runs["Indo_sel"].blocks.labels
    assert (runs["case2"].catch[:, 5] == base.catch[:, 5]).all()


@pytest.mark.slow
def test_the_reference_set_pools_sampled_cells_by_weight(data, config_with, tmp_path):
    axis = {"setting": "parameters.sigma_R", "values": [0.3, 0.6], "weights": [1, 3]}
    config = config_with(sampler={"chains": 2, "draws": 40, "tune": 30, "pilot": 30})
    config["grid"] = {"axes": [axis], "draws": 80}
    fit = sbt_bayes.grid(data, config=config, out=tmp_path, workers=1)
    draws = fit["posterior"].to_dataset().squeeze("chain")
    assert (draws.sigma_R == 0.3).sum() == 20 and (draws.sigma_R == 0.6).sum() == 60
    # Sampled, and not a mode repeated. No data have seen the last year class, so its prior shows.
    last = draws.log_recruitment.sel(year=2025).groupby(draws.sigma_R).std()
    np.testing.assert_allclose(last, [0.3, 0.6], rtol=0.4)
    cells = pd.read_csv(tmp_path / "cells.csv")
    found = json.loads((tmp_path / "diagnostics.json").read_bytes())
    assert found["max_rhat"] == pytest.approx(cells.max_rhat.max()) and not found["converged"]
