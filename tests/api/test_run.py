"""``init``, ``run`` and ``demo``. Where only the order of work matters, the steps are stand-ins."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.api import study as module
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.example import check_label
from sbt_bayes.io.stored.results import input_hashes, write_result

STUDY = """
[study]
steps = ["tac", "project", "condition", "cpue"]
logbooks = "logbooks.csv"
data = "data"
tac_year = 2026
current_tac = 17000
[cpue]
overcatch = false
[project]
procedure = "mine:rule"
"""


def edit(path, old, new):
    assert old.encode() in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))


@pytest.fixture
def study(tmp_path):
    path = sbt_bayes.init(tmp_path / "調査 1")
    path.write_text(STUDY, encoding="utf-8")
    (path.parent / "mine.py").write_text("def rule(data):\n    return 1.0\n", encoding="utf-8")
    (path.parent / "SIMULATED.txt").write_bytes(b"The example's last sets.")
    header, *sets = (path.parent / "logbooks.csv").read_bytes().splitlines(keepends=True)
    (path.parent / "logbooks.csv").write_bytes(b"".join([header, *sets[-2000:]]))
    return path


@pytest.fixture
def calls(monkeypatch):
    """Each step writes a file that depends on all that it was given, and is noted here."""
    noted = {}

    def stand_in(kind, function):
        @functools.wraps(function)
        def step(*inputs, out, config, **flags):
            noted[kind] = inputs, flags
            made = {"cpue": "index.csv", "condition": "posterior.nc"}.get(kind, "result.csv")
            with write_result(out, kind, settings={}) as folder:
                text = f"{input_hashes(inputs)} {flags}"
                (folder / made).write_text(text, encoding="utf-8")

        return step

    def report(results, out, title, warnings, cpue):
        noted["report"] = results, warnings
        with write_result(out, "report", settings={}) as folder:
            (folder / "report.html").write_text(title, encoding="utf-8")

    for kind in ("cpue", "condition", "project", "tac"):
        name = "standardise_cpue" if kind == "cpue" else kind
        monkeypatch.setitem(vars(sbt_bayes), name, stand_in(kind, getattr(sbt_bayes, name)))
    monkeypatch.setattr(module, "report_on", report)
    return noted


def ran(study, **flags):
    return " ".join(sbt_bayes.run(study, **flags).query("ran").index)


def test_a_study_that_is_up_to_date_starts_no_process(study, calls, monkeypatch):
    ran(study, workers=1)
    monkeypatch.setattr(module, "second_process", None)
    assert ran(study, workers=2) == ""


def test_only_what_has_changed_is_redone(study, calls):
    folder, results = study.parent, study.parent / "results"
    assert ran(study) == "cpue condition project tac report"
    index = results / "cpue" / "index.csv"
    assert calls["tac"] == ((folder / "data",), {"year": 2026, "current_tac": 17000, "cpue": index})
    assert calls["condition"][1]["cpue"] == index
    assert calls["project"][0] == (results / "condition",)

    edit(study, "[project]", "# A comment, and a default spelt out.\n[project]\nyears = 20")
    folder = folder.rename(folder.with_name("moved"))
    study, results = folder / "study.toml", folder / "results"
    assert ran(study, workers=1) == ""
    edit(study, "17000", "18000")
    edit(folder / "mine.py", "1.0", "2.0")
    assert ran(study) == "project tac report"
    edit(study, "[project]", "[cape_town]\nrescale_cpue = true\n[project]")
    (results / "cpue" / "index.csv").unlink()
    assert ran(study) == "cpue condition project tac report"
    edit(folder / "data" / "catch.csv", "13000.0", "13001.0")
    assert ran(study, steps=["project"]) == "condition project report"
    assert ran(study, seed=2) == "condition project tac report"
    with write_result(results / "tac", "tac", settings={"by": "hand"}):
        pass
    assert ran(study, seed=2) == "tac"


def test_all_faults_are_listed_and_nothing_runs(study, command):
    folder = study.parent
    edit(study, '"tac", ', '"tac", "refpoints", ')
    edit(study, "[cpue]", 'stock = "stock"\n[diagnose]\npeals = 2\n[cpue]')
    edit(study, "mine:rule", "cape-twon")
    edit(folder / "logbooks.csv", "hooks", "x")
    edit(folder / "data" / "catch.csv", "13000.0", "-1")
    (folder / "stock" / "waa.csv").unlink()
    status, printed = command("run", study)
    assert status == 2
    assert "5 faults, so nothing was run" in printed
    for fault in ("mean 'peels'", "mean 'cape-town'", "hooks", "catch.csv", "waa"):
        assert fault in printed
    assert not (folder / "results").exists()


def test_a_result_of_a_later_format_is_not_replaced(study, calls):
    ran(study, steps=["cpue"])
    edit(study.parent / "results/cpue/cpue.record.json", '_version": 3', '_version": 4')
    with pytest.raises(InputError, match="later format"):
        ran(study, steps=["cpue"])


@pytest.mark.parametrize("name", ["study.toml", "logbooks.csv", "data/mine.csv"])
def test_init_replaces_nothing(tmp_path, command, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"mine")
    status, printed = command("init", tmp_path)
    assert (status, "nothing was written" in printed) == (2, True)
    assert [path.read_bytes() for path in tmp_path.rglob("*.*")] == [b"mine"]


def test_labels_follow_the_files(study):
    data = study.parent / "data"
    assert check_label(data) == []
    edit(data / "catch.csv", "13000.0", "13001.0")
    assert "not the example's as simulated: catch.csv in" in check_label(data)[0]
    (data / "SIMULATED.txt").write_bytes(b"The example, with more catch.")
    assert check_label(data) == []
    (data / "SIMULATED.txt").unlink()
    with pytest.raises(
        InputError, match=r"still holds the simulated example's .*tag_releases\.csv"
    ):
        check_label(data)


def test_the_example_does_not_leak_into_a_real_study(study, calls):
    for path in (study.parent / "data").iterdir():
        path.write_bytes(path.read_bytes() + b"\n")
    (study.parent / "data" / "SIMULATED.txt").unlink()
    with pytest.raises(InputError, match="its index would be used with real data"):
        ran(study)
    (study.parent / "SIMULATED.txt").unlink()
    ran(study)
    (warning,) = calls["report"][1]
    assert "still the simulated example's: cpue.overcatch." in warning


def test_the_demo_is_the_examples_main_chain(tmp_path, calls, command):
    status, printed = command("demo", "--out", tmp_path, "--seed", 3)
    assert (status, "report.html" in printed) == (0, True)
    assert list(calls) == ["cpue", "condition", "project", "report"]
    assert calls["condition"][0] == (data_path("example", "data"),)
    assert (calls["condition"][1]["seed"], calls["report"][1]) == (3, [])


@pytest.mark.slow
def test_a_stored_study_runs_in_a_c_locale_in_a_japanese_folder(study):
    stored = Path(__file__).parents[1] / "stored" / "format-1"
    shutil.copyfile(stored / "study.toml", study)
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    line = [sys.executable, "-m", "sbt_bayes", "run", study, "--step", "recruitment"]
    process = subprocess.run(line, env=os.environ | plain, capture_output=True, check=False)
    assert process.returncode == 0, process.stderr
    results = study.parent / "results"
    now, then = (
        json.loads((x / "recruitment/recruitment.record.json").read_bytes())
        for x in (results, stored)
    )
    assert now["settings"]["recruitment"].items() >= then["settings"]["recruitment"].items()
    assert b"data:image/png" in (results / "report.html").read_bytes()
    assert ran(study, steps=["recruitment"]) == ""
