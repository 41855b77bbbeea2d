"""Programs that were written against either release keep working."""

import ast
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released import interface

import cpue
import sbt_bayes
from sbt_bayes.procedures import Advice, Monitoring, log_slope
from sbt_bayes.report.parts import Section

RELEASED = json.loads(Path(__file__).with_name("released.json").read_bytes())
SECOND = json.loads(Path(__file__).with_name("released-2.json").read_bytes())
# An extension is handed a Problem. None could make one, as its arguments are of private types.
del SECOND["names"]["sbt_bayes.extension:Problem"]
BOTH = pytest.mark.parametrize("release", [RELEASED, SECOND], ids=["345af80", "62eaefe"])
STORED = Path(__file__).parents[1] / "stored" / "format-1"
# These are now unset by default, and are then taken from the inputs.
UNSET = {
    # It was always assumed, which was wrong for a stock with none. The numbers at age show it.
    ("refpoints", "plus_group"),
    # It is still "model" for every preset of the release, as test_study's stored projection shows.
    ("project", "rho"),
}
# These flags may now be repeated, so one name comes in a list.
REPEATABLE = {"tune": ["procedure"]}
names, settings = cache(interface.names), cache(interface.settings)


def test_the_three_lists_of_public_names_agree():
    tree = ast.parse(Path(sbt_bayes.__file__).read_bytes())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    typed = {name.name: line.module for line in block.body for name in line.names}
    assert typed == {name: f"sbt_bayes.{home}" for name, home in sbt_bayes._HOMES.items()}
    assert sorted(typed) == sorted(sbt_bayes.__all__)
    assert all(callable(getattr(sbt_bayes, name)) for name in typed)


@BOTH
def test_each_name_takes_the_same_arguments_with_the_same_defaults(release):
    for name, arguments in release["names"].items():
        then, now = arguments or [], names()[name] or []
        by_place = [x for x in then if x[1] != "KEYWORD_ONLY"]
        assert now[: len(by_place)] == by_place, name
        assert [x for x in then if x not in now] == [], name
        assert [x for x in now if x not in then and x[2] == "required"] == [], name


@BOTH
def test_each_flag_reaches_the_same_argument(release):
    now = interface.calls(release["commands"])
    for line, (function, arguments) in release["commands"].items():
        known = {x[0] for x in release["names"][f"sbt_bayes:{function}"]}
        assert now[line][0] == function
        for flag in REPEATABLE.get(function, ()):
            if flag in arguments and now[line][1][flag].startswith("[") and release is RELEASED:
                arguments = arguments | {flag: str([arguments[flag]])}
        assert {key: x for key, x in now[line][1].items() if key in known} == arguments, line


@BOTH
def test_each_setting_has_the_same_default(release):
    for table, defaults in release["settings"].items():
        then = defaults | {key: "null" for section, key in UNSET if section == table}
        assert {key: settings()[table].get(key, "gone") for key in then} == then, table


def assert_same_files(folder, kind):
    """Every released table has its columns, in their order, and every released key is there."""
    # That table is written only for logbooks that leave a stratum empty.
    for then in (x for x in (STORED / kind).iterdir() if x.name != "empty_strata.csv"):
        now = folder / then.name
        assert now.exists()
        if then.suffix == ".csv":
            old, new = (list(pd.read_csv(x, nrows=0)) for x in (then, now))
            assert [name for name in new if name in old] == old, then.name
        elif then.suffix == ".json":
            assert json.loads(then.read_bytes()).keys() <= json.loads(now.read_bytes()).keys()


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(Section, "save_figures", lambda *_: None)


def test_a_study_of_the_release_writes_the_same_files(tmp_path, no_figures):
    study = sbt_bayes.init(tmp_path)
    study.write_bytes((STORED / "study.toml").read_bytes())
    for kind in ("recruitment", "refpoints", "forecast"):
        getattr(sbt_bayes, kind)(tmp_path / "stock", out=tmp_path / kind, config=study, seed=1)
        assert_same_files(tmp_path / kind, kind)
    sbt_bayes.standardise_cpue(tmp_path / "logbooks.csv", out=tmp_path / "cpue", config=study)
    assert_same_files(tmp_path / "cpue", "cpue")
    terms = sbt_bayes.tac(tmp_path / "data", year=2026, current_tac=17000, out=tmp_path / "tac")
    assert abs(terms["tac"] - 17000) <= 3000
    assert_same_files(tmp_path / "tac", "tac")


def test_a_users_procedure_on_a_stored_fit(tmp_path, no_figures):
    members = [x.rpartition(".")[2] for x in RELEASED["names"] if ":Monitoring." in x]

    def rule(data: Monitoring):
        assert all(getattr(data, name) is not None for name in members)
        assert np.isfinite(log_slope(data.cpue.tail(5)))
        return Advice(12_345, events=("looked",))

    fit = sbt_bayes.load_fit(STORED / "condition")
    tree = sbt_bayes.project(fit, procedure=rule, replicates=2, workers=1, out=tmp_path)
    assert tree["replicates"]["tac"].values.ravel()[-1] == 12_345
    assert_same_files(tmp_path, "project")
    with pytest.raises(sbt_bayes.InputError):
        sbt_bayes.load_fit(tmp_path)


def test_the_cpue_package():
    abundance = pd.Series([1.0, 1.5, 2.0, 3.0], range(2016, 2020))
    records = cpue.simulate_logbooks(abundance, seed=1, noise=0.1, rtmp_bias=None)
    result = cpue.standardise(records, cpue.Method(model="simple"))
    assert isinstance(result, cpue.Standardisation) and "cells" in result.tables
    assert np.corrcoef(result.index["index"], abundance)[0, 1] > 0.9
    with pytest.raises(cpue.DataError):
        cpue.standardise(records.drop(columns="hooks"))


def test_the_projects_files_agree_on_the_version_and_the_test_command():
    def text(name):
        return (Path(__file__).parents[2] / name).read_text(encoding="utf-8")

    assert f"\nversion: {sbt_bayes.__version__}\n" in text("CITATION.cff")
    assert f'\nversion = "{sbt_bayes.__version__}"\n' in text("pyproject.toml")
    commands = [line for line in text("README.md").splitlines() if "-m pytest" in line]
    assert len(commands) == 2
    assert all(f"run: {line}\n" in text(".github/workflows/checks.yml") for line in commands)
