"""The check command, and the account that other commands store."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.core.account import Account
from sbt_bayes.core.resources import data_path
from sbt_bayes.evaluation.operating_model.fixed_case import fixed_model
from sbt_bayes.io.example import check_label
from sbt_bayes.io.stored.results import write_result

DATA = data_path("example", "data")
MODEL = {"model": "2026"}
SMALL = ("catch", "mean_length", "cpue")
TAGS = ("tag_recaptures", "tag_releases", "tag_reporting", "tag_shedding")
AERIAL = ("aerial_survey", "aerial_cov")


@pytest.fixture
def folder_of(tmp_path):
    """A folder with a few of the example's tables, some of them changed."""

    def make(*stems, **changes):
        for stem in {*SMALL, *stems, *changes}:
            table = pd.read_csv(DATA / f"{stem}.csv")
            changes.get(stem, lambda x: x)(table).to_csv(tmp_path / f"{stem}.csv", index=False)
        (tmp_path / "SIMULATED.txt").write_bytes(b"Part of the example.")
        return tmp_path

    return make


def cell(row, column, value):
    """Set a cell, by its row in the file."""

    def change(table):
        table.loc[row - 2, column] = value
        return table

    return change


def test_the_example_raises_no_alarm(command):
    status, printed = command("check", data_path("example"))
    assert status == 0 and "no faults, no warnings" in printed, printed
    for words in ("logbooks.csv", "naa.csv", "years 1965-2025", "Units: tonnes", "upper edge"):
        assert words in printed


@pytest.mark.parametrize("model", ["current", "2026"])
def test_ccsbts_data_raise_no_alarm(reference_data, tmp_path, model):
    folder = shutil.copytree(reference_data / "ccsbt-2026", tmp_path / "data")
    if model == "2026":
        for name in ("aerial_digitised.csv", "tag_shedding.csv"):
            shutil.copyfile(reference_data / "ccsbt-2026-extra" / name, folder / name)
    account = sbt_bayes.check(folder, model=model)
    assert account.faults == []
    assert ["lacks these kinds" in text for text in account.warnings] == [True] * (model == "2026")


def test_fras_example_raises_no_alarm(reference_data):
    account = sbt_bayes.check(reference_data / "fra-example")
    assert account.files and account.faults == account.warnings == []


def test_all_faults_are_listed_at_once(command, folder_of):
    folder = folder_of(
        catch=lambda table: cell(9, "LL3", -1)(cell(4, "LL1", -5)(table)),
        GTs=cell(3, "Nmatch", 20_000),
        HSPs=lambda table: table.drop(columns="nK"),
        cpue=lambda table: table.assign(cv=15),
    )
    status, printed = command("check", folder)
    assert status == 2
    for words in ("catch.csv, row 4", "catch.csv, row 9", "GTs.csv, row 3", "'nK'", "per cent"):
        assert words in printed


@pytest.mark.parametrize(
    ("stems", "changes", "words"),
    [
        (TAGS, {"tag_recaptures": cell(5, "5", 2000)}, "tag_recaptures.csv, row 5: has more ret"),
        (
            TAGS,
            {"tag_reporting": lambda table: table[table.Year != 1993]},
            "tag_reporting.csv: has no rate for age 4 in 1993 with Surf 1 and LL1 1, which "
            "tag_recaptures.csv, row 2",
        ),
        (
            AERIAL,
            {"aerial_cov": lambda table: table.iloc[:19, :19]},
            "aerial_cov.csv, row 20: the matrix is 19 by 19, and aerial_survey.csv has 20 years",
        ),
        (
            AERIAL,
            # Two variances of 0.04 allow no covariance above that.
            {"aerial_cov": lambda table: cell(5, "V3", 0.05)(cell(4, "V4", 0.05)(table))},
            "aerial_cov.csv, row 5: with this row the matrix is not positive semi-definite",
        ),
        (
            AERIAL,
            {"aerial_cov": lambda table: table.set_axis(np.arange(1993, 2013), axis=1)},
            "aerial_cov.csv, row 10: the matrix's years are not those of aerial_survey.csv",
        ),
    ],
)
def test_tables_that_disagree_are_refused_by_file_and_row(folder_of, stems, changes, words):
    (fault,) = sbt_bayes.check(folder_of(*stems, **changes), **MODEL).faults
    assert words in fault


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        ({"overcatch": "case0"}, "scenarios_LL1.csv"),
        ({"unaccounted": False}, "catch_UA.csv"),
        ({"sigma_tags": 0.5}, "tags.csv"),
        ({"length_bin_edge": "lower"}, "lf_assessment.csv"),
    ],
)
def test_a_setting_that_can_have_no_effect_is_named(folder_of, setting, why):
    warnings = sbt_bayes.check(folder_of(), config={"condition": setting}).warnings
    (idle,) = (text for text in warnings if "no effect" in text)
    assert f"condition.{next(iter(setting))}" in idle and why in idle


def test_a_last_catch_that_is_not_in_yet(folder_of):
    folder = folder_of(catch=cell(62, slice("LL1", None), 0))
    (late,) = (text for text in sbt_bayes.check(folder).warnings if "catch.csv" in text)
    assert "--last-year 2024" in late and "--tac" in late
    assert not any("catch.csv" in text for text in sbt_bayes.check(folder, last_year=2024).warnings)


def test_a_default_tac_of_nothing_is_refused():
    model = fixed_model()

    def history(draws):
        past = model.history(draws)
        return past.assign(reported_catch=past.reported_catch.where(past.year < 2020, 0))

    with pytest.raises(sbt_bayes.InputError, match=r"start at 0.*--tac.*--last-year"):
        sbt_bayes.project(replace(model, history=history), replicates=1, years=1, workers=1)


def test_a_file_is_known_by_its_name_or_its_headers(tmp_path):
    (path := tmp_path / "ours.csv").write_bytes(b"Year,CPUE\n2001,1\n2002,NA\n2003,1.2\n")
    (file,) = sbt_bayes.check(path).files
    assert (file.years, file.left_out[0].what) == ((2001, 2003), "row 3, of 2002")
    path.write_bytes(b"a,b\n1,2\n")
    assert "not known by its name or its headers" in sbt_bayes.check(path).faults[0]
    assert "no such file" in sbt_bayes.check(tmp_path / "absent").faults[0]


def test_a_fit_stores_the_account_that_check_gives(example_fit, example_data, example_settings):
    stored = json.loads((example_fit / "condition.account.json").read_bytes())
    del stored["format_version"]
    checked = sbt_bayes.check(example_data, config=example_settings)
    assert Account.kept_in({"account": json.dumps(stored)}) == checked


def test_a_command_notices_a_stale_label(tmp_path):
    folder = shutil.copytree(DATA, tmp_path / "data")
    (folder / "cpue.csv").write_bytes((folder / "cpue.csv").read_bytes() + b"\n")
    terms = sbt_bayes.tac(folder, year=2026, current_tac=17000)
    assert "not the example's as simulated: cpue.csv" in terms["warnings"][0]
    # Another simulation has the same label, and a truth of its own.
    (folder / "truth.csv").write_bytes((folder / "truth.csv").read_bytes() + b"\n")
    assert check_label(folder) == []


def test_the_label_of_simulate_goes_stale_when_its_files_are_replaced(tmp_path):
    with write_result(tmp_path, "simulate", settings={}) as folder:
        for name in ("SIMULATED.txt", "catch.csv", "cpue.csv", "GTs.csv"):
            (folder / name).write_bytes(b"simulated")
    (tmp_path / "cpue.csv").write_bytes(b"real")
    assert check_label(tmp_path) == []
    (tmp_path / "catch.csv").write_bytes(b"real")
    assert "did not write as simulated: catch.csv, cpue.csv" in check_label(tmp_path)[0]
