"""One study with a survey, a Student-t and a Beta prior, taken through the commands."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbt_bayes
from sbt_bayes.api.assessment.inputs import load_extensions, read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.stored import flattened
from sbt_bayes.report import page
from sbt_bayes.report.parts import Section

Q, SURVEY = 0.001, "曳縄調査"
CODE = f"""
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

Path(__file__).with_name("ran").touch()


def changes(stock):
    stock.set_prior("steepness", 0.2 + 0.8 * pm.Beta("share", alpha=12, beta=8))
    table = stock.in_years(pd.read_csv("survey.csv"))
    fish = stock.numbers.sel(year=table["year"], age=0)
    q = pm.LogNormal("q_survey", mu=np.log(0.01), sigma=5)
    years = stock.dimension("survey_year", table["year"])
    pm.LogNormal("{SURVEY}", np.log(q * fish), 0.2, observed=table["count"], dims=years)
    pm.Deterministic("adults", stock.numbers.sel(age=slice(10, 30)).sum("age"))
    cpue = stock.replace("cpue")
    pm.StudentT("cpue", nu=4, mu=cpue.log_median, sigma=cpue.sd, observed=np.log(cpue.observed))
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory, example_data, example_toml):
    folder = tmp_path_factory.mktemp("拡張 study")
    shutil.copytree(example_data, folder / "data")
    truth = pd.read_csv(example_data / "truth.csv").query("Year >= 2000")
    count = Q * truth.recruitment * np.random.default_rng(1).lognormal(0, 0.2, len(truth))
    pd.DataFrame({"year": truth.Year, "count": count}).to_csv(folder / "survey.csv", index=False)
    (folder / "own.py").write_text(CODE, encoding="utf-8")
    head = '[study]\ndata = "data"\nsteps = ["condition"]\n[condition]\nextend = ["own:changes"]\n'
    quick = 'method = "normal"\nsampler = { chains = 2, draws = 100 }\n'
    (folder / "study.toml").write_text(head + quick + example_toml, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def fitted(study):
    out = study.parent / "fit"
    sbt_bayes.condition(study.parent / "data", config=study, out=out)
    return out


def test_q_is_recovered_and_derived_quantities_are_reported(fitted):
    status = pd.read_csv(fitted / "status.csv").set_index("quantity")
    assert status.lower["q_survey"] < Q < status.upper["q_survey"] < 2 * status.lower["q_survey"]
    fit = sbt_bayes.load_fit(fitted)
    adults = sbt_bayes.stock_at_age(fit)["numbers"].sel(age=slice(10, 30)).sum("age").median("draw")
    np.testing.assert_allclose(status["median"]["adults"], adults, rtol=1e-6)


def test_the_density_at_the_mode_by_scipy(fitted, study, extended):
    fit, plain = sbt_bayes.load_fit(fitted), extended()
    values = {name: v[0] for name, v in flattened(fit["cases"]).items()}
    stock, survey = Stock(plain, values), pd.read_csv(study.parent / "survey.csv")
    cpue, q, share = stock.distribution("cpue"), values["q_survey"], values["share"]
    fish = stock.recruits.sel(year=survey.year).values
    gain = (
        stats.t.logpdf(np.log(cpue.observed), 4, cpue.log_median, cpue.sd).sum()
        - cpue.log_density().sum()
        + stats.lognorm.logpdf(survey["count"], 0.2, scale=q * fish).sum()
        + stats.norm.logpdf(np.log(q), np.log(0.01), 5)
        # The uniform prior that this replaces has the same Jacobian.
        + stats.beta.logpdf(share, 12, 8)
    )
    usual = log_density(plain, compiled=False)(plain.layout.to_vector(values))[0]
    stored = json.loads((fitted / "diagnostics.json").read_bytes())["log_density_at_mode"]
    # PyMC takes the logarithms of small whole numbers in single precision.
    assert stored == pytest.approx(usual + gain, abs=1e-5)


@pytest.mark.slow
def test_it_opens_projects_and_reports_with_none_of_its_code(fitted, study, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "png", lambda figure: b"")
    monkeypatch.syspath_prepend(study.parent)
    monkeypatch.delitem(sys.modules, "own", raising=False)
    (ran := study.with_name("ran")).unlink()
    record = json.loads(sbt_bayes.load_fit(fitted).attrs["extensions"])
    assert record["names"] == ["own:changes"] and len(record["code_hashes"][0]) == 64
    future = sbt_bayes.project(fitted, procedure="zero", replicates=20, workers=1)
    assert (future["trajectories/depletion"].diff("year").median() > 0).all()
    monkeypatch.setattr(Section, "save_figures", lambda *_: None)
    tables = sbt_bayes.diagnose(fitted, workers=1, out=tmp_path / "checks")
    assert {SURVEY, "cpue"} <= set(tables["fits"].kind)
    assert "need the fit's extensions, own:changes" in " ".join(tables["verdicts"].finding)
    sbt_bayes.write_report([fitted, tmp_path / "checks"], out=tmp_path)
    assert SURVEY in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not ran.exists()


@pytest.mark.slow
def test_with_its_code_the_peels_and_a_grid_run(fitted, study):
    config = study.with_name("more.toml")
    more = "[diagnose]\npeels = 1\njitters = 0\nprofile_points = 0\nproduction_model = false\n"
    more += '[[grid.axes]]\nsetting = "parameters.sigma_R"\nvalues = [0.3, 0.6]\n'
    config.write_text(study.read_text(encoding="utf-8") + more, encoding="utf-8")
    peels = sbt_bayes.diagnose(fitted, config=config, workers=1)["retrospective"]
    assert peels.converged.all() and peels.groupby("peel").year.max().tolist() == [2025, 2024]
    grid = sbt_bayes.grid(study.parent / "data", config=config, workers=1)
    at_mode = float(sbt_bayes.load_fit(fitted)["cases/q_survey"].sel(case="mode"))
    found = np.unique(grid["posterior/q_survey"])
    assert len(found) == 2 and np.isclose(found, at_mode, rtol=1e-4).sum() == 1


@pytest.mark.parametrize("name", ["own.py", "survey.csv"])
@pytest.mark.slow
def test_an_edit_is_never_served_from_the_cache(name, fitted, study, tmp_path):
    copy = Path(shutil.copytree(study.parent, tmp_path / "copy")) / study.name
    fit, survey = sbt_bayes.load_fit(fitted), pd.read_csv(study.with_name("survey.csv"))
    values = {key: v[0] for key, v in flattened(fit["cases"]).items()}
    if name == "own.py":
        copy.with_name(name).write_text(CODE.replace("alpha=12", "alpha=13"), encoding="utf-8")
        gain = np.log(values["share"] * 20 / 12)
    else:
        survey.assign(count=2 * survey["count"]).to_csv(copy.with_name(name), index=False)
        median = values["q_survey"] * np.exp(values["log_recruitment"][-len(survey) :])
        after, before = (stats.lognorm.logpdf(k * survey["count"], 0.2, 0, median) for k in (2, 1))
        gain = (after - before).sum()
    extensions = load_extensions(copy, None)
    settings, inputs, _ = read_inputs(copy.parent / "data", copy)
    problem = extensions.prepare(inputs, settings)
    stored = json.loads(fit.attrs["diagnostics"])["log_density_at_mode"]
    assert log_density(problem)(problem.layout.to_vector(values))[0] == pytest.approx(
        stored + gain, abs=1e-5
    )
    # A study's step is repeated when either hash changes.
    before = json.loads(fit.attrs["extensions"])
    assert problem.extended.record.graph_hash != before["graph_hash"]
    assert (problem.extended.record.code_hashes == before["code_hashes"]) == (name != "own.py")


@pytest.mark.slow
def test_with_no_edit_the_code_is_the_same_each_time(fitted, study):
    settings, inputs, _ = read_inputs(study.parent / "data", study)
    record = load_extensions(study, None).prepare(inputs, settings).extended.record
    stored = json.loads(sbt_bayes.load_fit(fitted).attrs["extensions"])
    assert record.graph_hash == stored["graph_hash"]
