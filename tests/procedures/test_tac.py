"""The tac command, on the simulated example and on CCSBT's data."""

import json
import shutil

import pandas as pd
import pytest
from pytest import approx

from sbt_bayes import tac
from sbt_bayes.api.advice.tac import stored_section


@pytest.fixture
def year(example_data):
    return int(pd.read_csv(example_data / "catch.csv").Year.max()) + 1


def test_the_command_writes_every_term(command, example_data, year, tmp_path):
    status, printed = command(
        "tac", example_data, "--year", year, "--current-tac", 15000, "--out", tmp_path
    )
    t = json.loads((tmp_path / "tac.json").read_text(encoding="utf-8"))
    assert status == 0 and "simulated" in printed and t["refit_converged"]
    cpue = pd.read_csv(example_data / "cpue.csv").set_index("Year").CPUE
    assert t["cpue_mean"] == approx(cpue.loc[year - 4 : year - 1].mean())
    multiplier = (1 + t["cpue_term"] + t["close_kin_term"]) * t["gene_tag_multiplier"]
    assert t["change_before_limits"] == approx(15000 * (multiplier - 1))
    assert (tmp_path / "figures" / "tac_causes.png").exists()
    assert stored_section(tmp_path).findings[0] in printed


def test_later_data_change_nothing(example_data, year, tmp_path):
    data, year = shutil.copytree(example_data, tmp_path / "data"), year - 2
    (data / "SIMULATED.txt").write_bytes(b"The example, with its later data changed.")
    for name, column, last, value in [
        ("cpue", "Year", year - 1, "CPUE"),
        ("GTs", "RelYear", year - 2, "Nmatch"),
        ("HSPs", "cohort2", year - 5, "nK"),
        ("POPs_v1", "CaptureYear", year - 2, "NPOPs"),
    ]:
        table = pd.read_csv(data / f"{name}.csv")
        assert (table[column] > last).any()
        table.loc[table[column] > last, value] *= 3
        table.to_csv(data / f"{name}.csv", index=False)
    before, after = (tac(x, year=year, current_tac=15000) for x in (example_data, data))
    pd.testing.assert_series_equal(before, after)


@pytest.mark.parametrize(
    ("ahead", "current", "words"),
    [
        (30, 15000, "no CPUE for"),
        (-40, 15000, "too early"),
        (0, "nan", "--current-tac"),
        (10**20, 1, "--year"),
    ],
)
def test_bad_input_writes_nothing(command, example_data, year, tmp_path, ahead, current, words):
    out = tmp_path / "out"
    status, printed = command(
        "tac", example_data, "--year", year + ahead, "--current-tac", current, "--out", out
    )
    assert status == 2 and words in printed and not out.exists()


def test_missing_inputs_are_named(example_data, year, tmp_path):
    data = shutil.copytree(example_data, tmp_path / "data", ignore=shutil.ignore_patterns("GTs*"))
    terms = tac(data, year=year, current_tac=15000, out=tmp_path / "out")
    assert terms.gene_tag_multiplier == 1
    assert any("no gene-tagging" in text for text in stored_section(tmp_path / "out").warnings)


def test_2020_leaves_the_tac_as_ccsbt_did(reference_data):
    cpue = reference_data / "ccsbt-longline" / "base_cpue_1969_2019.csv"
    assert tac(reference_data / "ccsbt-2026", year=2020, current_tac=17647, cpue=cpue).tac == 17647


def test_2022_depends_on_the_scale_of_cpue(reference_data):
    data = reference_data / "ccsbt-2026"
    given = tac(data, year=2022, current_tac=17647)
    assert given.cpue_term == 0 and "0.81" in given.warnings[0]
    assert tac(data, year=2022, current_tac=17647, rescale_cpue=True).tac == 20647
