"""A procedure is the code and the files that were on disk when the run began."""

import pickle
import shutil
import subprocess
import sys

import pytest

from sbt_bayes import InputError
from sbt_bayes.core.settings import validate
from sbt_bayes.procedures.catalogue import Catalogue
from sbt_bayes.procedures.settings import CapeTownSettings, ProcedureSettings

RULE = """
from pathlib import Path
import quota
from tools.deep.factor import FACTOR

EXTRA = float((Path(__file__).parent / "tables" / "extra.txt").read_text())

def rule(data):
    import tools.late
    return quota.TAC * FACTOR + EXTRA + tools.late.LATE
"""
FILES = {
    "rule.py": RULE,
    "quota.py": "TAC = 20000",
    "tools/__init__.py": "",
    "tools/late.py": "from .deep import factor\nLATE = 0 * factor.FACTOR",
    "tools/deep/factor.py": "FACTOR = 1",
    "tables/extra.txt": "0",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="ascii")


def made(folder, **settings):
    defined = {"mine": validate(ProcedureSettings, {"rule": "rule:rule"} | settings, "Test", "x")}
    return Catalogue(defined, {}, CapeTownSettings(), lambda psi: [1.0] * 31, folder).make("mine")


@pytest.mark.parametrize(
    ("name", "text", "tac"),
    [
        ("quota.py", "TAC =  5000", 5000),
        ("tools/deep/factor.py", "FACTOR = 2", 40000),
        ("tools/late.py", "LATE = 7", 20007),
        ("tables/extra.txt", "30", 20030),
    ],
)
def test_a_change_to_anything_that_a_rule_uses_is_seen_at_once(tmp_path, name, text, tac):
    write(tmp_path, FILES)
    before = made(tmp_path)
    assert before.rule(None) == 20000 and tmp_path / name in before.sources
    write(tmp_path, {name: text})
    assert made(tmp_path).rule(None) == tac
    assert before.rule(None) == 20000


def test_a_worker_needs_no_shared_disk(tmp_path):
    write(tmp_path / "study", FILES | {"rule.py": RULE.replace("EXTRA = ", "EXTRA = 0  # ")})
    sent = pickle.dumps(made(tmp_path / "study").rule)
    shutil.rmtree(tmp_path / "study")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(None))"
    worker = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True)
    assert worker.stdout.strip() == b"20000", worker.stderr


def test_files_that_parameters_and_settings_name_are_watched(tmp_path):
    write(
        tmp_path, {"rule.py": "def rule(data, table): ...", "a.csv": "", "b.csv": "", "c.csv": ""}
    )
    sources = made(tmp_path, parameters={"table": "a.csv"}, files=["b.csv"]).sources
    assert sorted(path.name for path in sources) == ["a.csv", "b.csv", "rule.py"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "cape-town", "data": ["gene_tags", "close_kin"]}, "'data' leaves out cpue"),
        ({"rule": "cpue-slope", "data": []}, "'data' leaves out cpue"),
        ({"rule": "constant", "files": ["a.csv"]}, "'files' has no effect"),
        ({"time_limit": 5}, "'time_limit' has no effect"),
        ({"accepted_statuses": [1]}, "'accepted_statuses' has no effect"),
    ],
)
def test_a_setting_that_a_rule_would_ignore_is_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        made(tmp_path, **settings)


def test_a_repeated_option_is_not_dropped_in_silence(command, tmp_path):
    status, said = command("tune", tmp_path, "--parameter", "k", "--parameter", "weight")
    assert status == 2 and "--parameter is given 2 times" in said
    said = command("project", tmp_path, "--seed", 1, "--seed", 2, "--out", tmp_path / "out")[1]
    assert "--seed is given 2 times. Only the last is used" in said
