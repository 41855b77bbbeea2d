"""What differs on Windows, made to happen on any system."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import psutil
import pytest

import sbt_bayes
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.stored.results import open_result, write_result

STORED = Path(__file__).parents[1] / "stored" / "format-1"
# Scientists' scripts have no __main__ guard, which would start multiprocessing's workers for ever.
SCRIPT = """
import os
import 規則
from sbt_bayes.core.executor import Executor

print("started")
規則.STATE = "changed after import"
found = Executor(2).map(規則.task, [1, 2, 3], "作業")
assert [x[:2] for x in found] == [(n * n, "fresh") for n in (1, 2, 3)], found
assert os.getpid() not in [x[2] for x in found]
"""
MODULE = 'import os\nSTATE = "fresh"\ndef task(n):\n    return n * n, STATE, os.getpid()\n'


@pytest.fixture
def folder(tmp_path):
    """The accent is not in Shift-JIS, and the second byte of 表 there is a backslash."""
    (path := tmp_path / "My Documents" / "資源 評価表 é").mkdir(parents=True)
    return path


def in_cp932_console(*arguments):
    console = os.environ | {"PYTHONIOENCODING": "cp932"}
    done = subprocess.run([sys.executable, *arguments], env=console, capture_output=True)
    return done.returncode, (done.stdout + done.stderr).decode("cp932")


def test_workers_are_fresh_processes_and_need_no_guard(folder):
    (folder / "規則.py").write_text(MODULE, encoding="utf-8")
    (folder / "my script.py").write_text(SCRIPT, encoding="utf-8")
    status, printed = in_cp932_console(folder / "my script.py")
    assert (status, printed.count("started")) == (0, 1), printed


def test_a_cp932_console_shows_what_it_can_and_escapes_the_rest(folder):
    stock = shutil.copytree(data_path("example", "stock"), folder / "親魚")
    (stock / "M.csv").unlink()
    status, printed = in_cp932_console("-m", "sbt_bayes", "check", stock)
    assert status == 2 and "Traceback" not in printed
    assert "資源 評価表 \\xe9" in printed and "M.csv" in printed


def write(out, content):
    with write_result(out, "tac", settings={}) as staging:
        for name in ("a.csv", "b.csv"):
            (staging / name).write_bytes(content)


def held(monkeypatch, method, path):
    """Windows lets no other program write or replace a file that Excel has open."""
    usual = getattr(Path, method)

    def refusing(self, *given, **named):
        if path in given or (self == path and given in [("r+b",), ("wb",)]):
            raise PermissionError(13, "Being used by another process", str(path))
        return usual(self, *given, **named)

    monkeypatch.setattr(Path, method, refusing)


@pytest.mark.parametrize(("method", "left"), [("open", b"old"), ("replace", b"new")])
def test_a_file_that_is_open_in_excel_leaves_one_whole_result(folder, monkeypatch, method, left):
    """It is opened before the run, or in the moment between the check and the move."""
    write(folder, b"old")
    with monkeypatch.context() as patch:
        held(patch, method, folder / "b.csv")
        with pytest.raises(sbt_bayes.InputError, match="close any program"):
            write(folder, b"new")
    open_result(folder, "tac")
    assert [(folder / name).read_bytes() for name in ("a.csv", "b.csv")] == [left, left]


def test_what_was_read_is_closed_so_that_it_can_be_replaced(folder):
    book = openpyxl.Workbook()
    for row in (["Year", "CPUE"], [2001, 1.0], [2002, 1.5]):
        book.active.append(row)
    book.save(folder / "指数.xlsx")
    fit = sbt_bayes.load_fit(shutil.copytree(STORED / "condition", folder / "結果"))
    assert sbt_bayes.check(folder / "指数.xlsx").files[0].years == (2001, 2002)
    assert [x.path for x in psutil.Process().open_files() if folder.name in x.path] == []
    shutil.rmtree(folder)
    assert float(fit["posterior/B0"].median()) > 0
