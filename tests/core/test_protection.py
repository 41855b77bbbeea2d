"""No command replaces a file that it reads, or that the package did not write."""

import json
import shutil
from pathlib import Path

import pytest

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.stored.protection import usual_files
from sbt_bayes.io.stored.results import open_result, write_result

STORED = Path(__file__).parents[1] / "stored"


def write(out, files, **record):
    with write_result(out, "tac", settings={}, **record) as folder:
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="ascii")


def test_a_logbook_is_not_replaced_by_a_table_of_its_name(command, tmp_path):
    logbook = Path(shutil.copy(data_path("example", "logbooks.csv"), tmp_path / "effort.csv"))
    status, said = command("cpue", logbook, "--out", tmp_path)
    assert status == 2 and "effort.csv: is an input" in said and "Standardising" not in said
    assert logbook.read_bytes() == data_path("example", "logbooks.csv").read_bytes()


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("recruitment", "series.csv"),
        ("refpoints", "kobe.csv"),
        ("forecast", "history.csv"),
        ("project", "calendar.csv"),
        ("tune", "tune.json"),
        ("report", "report.html"),
        ("condition", "status.csv"),
        ("grid", "cells.csv"),
        ("sensitivities", "runs.csv"),
        ("diagnose", "priors.csv"),
    ],
)
def test_a_users_file_is_refused_before_any_input_is_read(command, tmp_path, name, file):
    (tmp_path / file).write_bytes(b"mine")
    status, said = command(name, tmp_path / "absent", "--out", tmp_path)
    assert status == 2 and f"holds {file}, which sbt-bayes did not write" in said
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"mine"]


def test_simulate_leaves_a_studys_data_alone(tmp_path):
    data = sbt_bayes.init(tmp_path).parent / "data"
    (data / "catch.csv").write_bytes(b"mine")
    with pytest.raises(InputError, match="could be lost"):
        sbt_bayes.simulate(out=data)
    assert (data / "catch.csv").read_bytes() == b"mine"


def test_any_other_clash_is_found_before_a_file_is_moved(tmp_path):
    write(tmp_path, {"a.csv": "old"})
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "b.png").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"figures/b\.png"):
        write(tmp_path, {"a.csv": "new", "figures/b.png": "new"})
    with pytest.raises(InputError, match="is an input"):
        write(tmp_path, {"a.csv": "new"}, inputs=[tmp_path / "figures" / ".." / "a.csv"])
    assert (tmp_path / "a.csv").read_bytes() == b"old" and open_result(tmp_path, "tac")


def test_an_edited_result_is_set_aside(tmp_path):
    write(tmp_path, {"a.csv": "old", "b.csv": "old"})
    (tmp_path / "a.csv").write_bytes(b"my notes")
    write(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert [path.read_bytes() for path in (tmp_path / "edited").iterdir()] == [b"my notes"]


def test_the_early_check_knows_the_tables_of_every_stored_result():
    records = [json.loads(path.read_bytes()) for path in STORED.rglob("*.record.json")]
    assert len(records) > 10
    for record in records:
        tables = {name for name in record["files"] if not name.endswith((".png", ".account.json"))}
        assert tables <= set(usual_files(record["kind"]))
