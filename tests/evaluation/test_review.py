"""The review of a procedure, a calendar that starts late, and both new steps of a study."""

import json

import pandas as pd
import pytest
from pytest import approx

import sbt_bayes
from sbt_bayes.api.config import read_config
from sbt_bayes.evaluation.closed_loop.schedule import make_schedule, starting_tac
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.procedures.catalogue import Procedure


def test_ccsbts_calendar_is_kept_when_it_starts_after_the_projection():
    settings = ProjectSettings(calendar="ccsbt", years=7)
    schedule = make_schedule(
        settings, Procedure("", id, {}, ()), 2019, starting_tac(settings, 2019, 15e3)
    )
    assert schedule.agreed[1:].tolist() == [15e3] * 2 + [17_647] * 3 + [20_647] * 2


@pytest.mark.slow
def test_a_study_reviews_compares_designs_and_projects_its_sensitivities(
    tmp_path, monkeypatch, no_images
):
    monkeypatch.setattr("sbt_bayes.report.page.png", lambda figure: b"")
    study = read_config(sbt_bayes.init(tmp_path))[1]
    data, out = tmp_path / "data", tmp_path / "results"
    study["condition"] |= {"method": "normal", "sampler": {"chains": 2, "draws": 20}}
    old = sbt_bayes.condition(data, config=study, last_year=2020, workers=1)
    then = {"project": {"replicates": 30, "tac": 19_000, "conventions": "plain"}}
    tested = sbt_bayes.project(old, config=then, out=tmp_path / "then", workers=1)
    study["project"] |= {"procedure": "constant", "scenario": "base", "replicates": 30}
    study["designs"] = {"monitoring": {"half": {"sources": {"cpue": {"share": 0.5}}}}}
    study["sensitivities"] = {"only": ["cpueom75"], "draws": 20}
    study["study"] = {
        "steps": ["condition", "sensitivities", "project", "designs", "review"],
        "data": str(data),
        "tested": str(tmp_path / "then"),
        "project_sensitivities": ["cpueom75"],
    }
    assert sbt_bayes.run(study, out=out, workers=1).ran.all()
    assert not sbt_bayes.run(study, out=out, workers=1).ran.any()

    chances = pd.read_csv(out / "project" / "comparison.csv").set_index("scenario").target_in_year
    assert chances.index.tolist() == ["base", "cpueom75"]
    found = json.loads((out / "review" / "review.json").read_bytes())
    earlier = (tested["replicates"]["depletion"].sel(year=2035) >= 0.3).mean()
    assert found["then"]["probability"] == approx(float(earlier))
    assert found["now"]["probability"] == approx(chances["base"])
    tacs = pd.read_csv(out / "review" / "review.csv").query("check == 'tac'")
    assert tacs.iloc[0][["observed", "upper", "status"]].tolist() == [21_000, 19_000, "above"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Monitoring designs" in page and "Review of the procedure" in page
