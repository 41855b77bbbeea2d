"""The metarule's evidence, and the size of a change of TAC."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from sbt_bayes import InputError, metarule, project
from sbt_bayes.api.advice.metarule import stored_section
from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.advice.metarule import against_range, gene_tag_estimates, review
from sbt_bayes.evaluation.advice.tac_change import size_tac_change
from sbt_bayes.evaluation.closed_loop.design import make_design
from sbt_bayes.evaluation.review_settings import MetaruleSettings
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.procedures import simple
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.report.projection.metarule import metarule_findings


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
    assert table.status.tolist() == ["above", "inside", "above", "below"]
    assert table.iloc[-1][["check", "lower", "risk"]].tolist() == ["tac", 18_000, "TAC too low"]


def test_other_mortality_is_set_against_the_removals_that_were_tested(model):
    tested = project(model, years=5, replicates=2, conventions="ccsbt")
    inputs = later_inputs(model)
    catch = inputs["catch"].to_dataset()
    total = xr.where(catch.year == 2023, 16_826, xr.where(catch.year == 2022, 15_000, 17_000))
    inputs["catch"] = catch / catch.sum("fishery") * total
    other = xr.full_like(catch.sel(year=[2022, 2023]), 1 / 6)
    inputs["unaccounted"] = other * xr.where(other.year == 2022, 3000, 6000)
    table, summary = review(tested, inputs, MetaruleSettings(), None)
    rows = table[table.check.str.startswith("catch")]
    assert rows.observed.values == approx([17e3, 15e3, 16_826, np.nan, 18_000, 22_826], nan_ok=True)
    assert rows.status.tolist() == [*["inside"] * 3, "missing", "inside", "above"]
    assert set(rows.upper[:3]) == {17_647} and not any(
        "metarule.tac" in x for x in summary.warnings
    )
    # The quotas of 2023, with 11% more for LL1 and 20% more for Australia.
    words = "22,826, above both the TAC and the removals that were tested, 21,541 t at most; 16,826"
    assert any(words in line for line in metarule_findings(table, summary))
    assert any("Calendar of 'constant': 17,647 t in 2021-2022" in x for x in summary.notes)


def test_a_catch_that_is_not_in_yet_is_not_inside_the_tac(model, tested):
    inputs = later_inputs(model)
    inputs["catch"] = inputs["catch"].to_dataset() * (inputs["catch"]["year"] < 2023)
    table, summary = review(tested, inputs, MetaruleSettings(), None)
    assert table[table.check == "catch"].status.tolist() == ["inside", "inside", "missing"]
    assert any("2023 is zero" in text for text in summary.warnings)


@pytest.mark.parametrize("of_modes", [False, True])
def test_one_new_observation_in_twenty_is_outside_the_range(model, of_modes):
    fit, found = replace(model, of_modes=of_modes), []
    settings = {"years": 7, "first_decision": 2027, "lag": 0, "conventions": "ccsbt", "tac": 18e3}

    def watch(data):
        found.append(data)
        return data.current_tac

    kept = {"procedures": {"kept": {"rule": "constant"}}, "replicates": 2000}
    tested = project(fit, config={"project": settings | kept})
    project(fit, procedure=watch, replicates=150, seed=2, config={"project": settings})
    cpue, tags = tested["trajectories"]["cpue"].squeeze(), tested["gene_tags"]["estimate"].squeeze()
    new = {
        "cpue": np.vstack([x._tables["cpue"] for x in found[1:]]),
        "tags": gene_tag_estimates(np.vstack([x._tables["gene_tags"] for x in found[1:]])),
    }
    for name, bands in ("cpue", cpue), ("tags", tags):
        status = [row.status for row in against_range(name, new[name], bands)]
        assert len(status) == 900 and 1 - status.count("inside") / 900 == approx(0.05, abs=0.025)


@pytest.mark.parametrize("from_year", [2022, 2023])
def test_the_change_of_tac_meets_the_goal(model, from_year):
    """In 2022 the TAC is already set. That of 2023 is the first decision's."""
    procedure, s = Procedure("kept", simple.constant, {}, ()), {"tac": 40_000, "replicates": 40}
    design = make_design(ProjectSettings(years=14, **s), {"base": model}, [procedure])
    found = size_tac_change(design, procedure, from_year, 0.5, Executor(1)).change
    assert found.unchanged_probability < 0.3 and -1 < found.change < 0
    cut = {"agreed_tac": {from_year: 40_000 * (1 + found.change)}, "first_decision": 2025}
    tree = project(model, config={"project": s | cut})
    assert (tree["replicates"]["depletion"].sel(year=2035) >= 0.3).mean() == 0.5


@pytest.mark.usefixtures("no_images")
def test_a_change_is_sized_from_the_new_assessment(example_fit, example_data, tmp_path):
    config = {"project": {"replicates": 10, "goals": {"target": 0.2}}}
    tested = project(example_fit, years=2, config=config)
    with pytest.raises(InputError, match="--assessment"):
        metarule(tested, example_data, size_change=True)
    found = metarule(
        tested, example_data, assessment=example_fit, size_change=True, config=config, out=tmp_path
    ).attrs["tac_change"]
    tried = pd.read_csv(tmp_path / "tac_change.csv")
    assert tried.query("change == 0").probability.item() == found["unchanged_probability"]
    assert f"{found['nearest_change']:+.1%}" in " ".join(stored_section(tmp_path).findings)
