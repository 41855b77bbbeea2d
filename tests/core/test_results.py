"""Results are whole or absent, and one that cannot be trusted is named as such."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sbt_bayes import InputError
from sbt_bayes.io.stored import formats
from sbt_bayes.io.stored.checkpoints import CheckpointFolder
from sbt_bayes.io.stored.results import open_result, write_result

NAMES = ("a.csv", "figures/b.png")

# os._exit runs no clean-up, like a kill. It comes at the given one of the renames.
KILLED = """
import os, sys
from pathlib import Path
from sbt_bayes.io.stored.results import write_result

left = int(sys.argv[2])
def stop(event, _):
    global left
    if event == "os.rename" and (left := left - 1) < 0:
        os._exit(9)
with write_result(Path(sys.argv[1]), "tac", settings={}) as folder:
    (folder / "figures").mkdir()
    for name in ("a.csv", "figures/b.png"):
        (folder / name).write_bytes(b"new")
    sys.addaudithook(stop)
"""
# A cap on the size of a file makes writes fail as they do on a full disk.
FULL_DISK = """
import resource, sys
from pathlib import Path
import numpy as np, pandas as pd, xarray as xr
from sbt_bayes import InputError
from sbt_bayes.io.stored.formats import write_csv, write_tree
from sbt_bayes.io.stored.results import write_result
from sbt_bayes.io.stored.checkpoints import CheckpointFolder

out, numbers = Path(sys.argv[1]), np.arange(50_000.0)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for write in (
    lambda folder: write_csv(pd.DataFrame({"x": numbers}), folder / "a.csv"),
    lambda folder: write_tree(xr.DataTree(xr.Dataset({"x": ("i", numbers)})), folder / "a.nc"),
    lambda folder: CheckpointFolder(out, 1).put("chain", {"x": numbers}),
):
    try:
        with write_result(out, "tac", settings={}) as folder:
            write(folder)
    except InputError as error:
        print(error)
"""


def write(out, content, names=NAMES, **record):
    with write_result(out, "tac", **{"settings": {}} | record) as folder:
        (folder / "figures").mkdir()
        for name in names:
            (folder / name).write_bytes(content)


def contents(out):
    return {(out / name).read_bytes() for name in open_result(out, "tac")["files"]}


def python(code, *arguments):
    line = [sys.executable, "-B", "-c", code, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, check=False)


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "結果 1", b"old")
    return tmp_path / "結果 1"


def test_the_record_says_how_a_result_was_made(tmp_path):
    (tmp_path / "in.csv").write_bytes(b"abc")
    write(tmp_path / "out", b"", settings={"名": 1}, seed=7, inputs=[tmp_path / "in.csv"])
    record = open_result(tmp_path / "out", "tac")
    assert (record["seed"], record["settings"]) == (7, {"名": 1})
    assert record["versions"]["numpy"] == np.__version__
    # The SHA-256 of "abc", from FIPS 180.
    assert record["inputs"][f"{tmp_path.name}/in.csv"].startswith("ba7816bf8f01cfea")


def test_ctrl_c_leaves_the_earlier_result_and_nothing_else(out):
    before = sorted(out.parent.rglob("*"))
    for target in (out, out.parent / "new"):
        with pytest.raises(KeyboardInterrupt), write_result(target, "tac", settings={}) as folder:
            (folder / "a.csv").write_bytes(b"ne")
            raise KeyboardInterrupt
    assert sorted(out.parent.rglob("*")) == before
    assert contents(out) == {b"old"}


@pytest.mark.parametrize("renames", range(4))
def test_a_kill_leaves_one_whole_result(out, renames):
    assert python(KILLED, out, renames).returncode == 9
    assert contents(out) == {b"new" if renames else b"old"}
    for left in out.glob(".*"):
        os.utime(left, (0, 0))
    write(out, b"next")
    assert contents(out) == {b"next"}
    assert not list(out.glob(".*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a cap on the size of files")
def test_a_full_disk_leaves_the_earlier_result(out):
    process = python(FULL_DISK, out)
    assert (process.returncode, process.stderr) == (0, "")
    assert process.stdout.count("Free some disk space") == 3
    assert contents(out) == {b"old"}
    assert not [path for path in out.glob(".*/*") if path.is_file()]


def test_a_new_run_removes_old_files_but_not_the_users(out):
    write(out, b"old", ["a.csv", "edited.csv", "outdated.csv"])
    (out / "edited.csv").write_bytes(b"mine")
    (out / "notes.txt").write_bytes(b"mine")
    write(out, b"new", ["a.csv"])
    left = {path.name for path in out.rglob("*.*")}
    assert left == {"a.csv", "edited.csv", "notes.txt", "tac.record.json"}


def changed_record(**changes):
    def change(out):
        record = json.loads((out / "tac.record.json").read_bytes())
        (out / "tac.record.json").write_text(json.dumps(record | changes), encoding="ascii")

    return change


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda out: (out / "a.csv").write_bytes(b"ol"), "a.csv: .*damaged: it has changed"),
        (lambda out: (out / "a.csv").unlink(), "a.csv: .*damaged: it is missing"),
        (lambda out: os.truncate(out / "tac.record.json", 40), "damaged: it cannot be parsed"),
        (lambda out: (out / "tac.record.json").unlink(), "holds no result of 'tac'"),
        (changed_record(format_version="1"), "damaged"),
        (changed_record(inputs=None), "damaged: a part"),
        (changed_record(files={"../a.csv": ""}), "damaged: it names a file outside"),
        (changed_record(format_version=4, files=None), "later format .*Upgrade"),
    ],
)
def test_what_cannot_be_trusted_is_named(out, harm, message):
    harm(out)
    with pytest.raises(InputError, match=message):
        open_result(out, "tac")


def test_arrays_that_are_cut_short_or_of_a_later_format(out):
    path = out / "a.nc"
    formats.write_tree(xr.DataTree(xr.Dataset({"x": ("i", [1.5])})), path)
    assert formats.read_tree(path)["x"].item() == 1.5
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="damaged"):
        formats.read_tree(path)
    xr.Dataset(attrs={"format_version": 4}).to_netcdf(out / "b.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="later format"):
        formats.read_tree(out / "b.nc")


def test_loading_does_not_unpickle(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    checkpoints = CheckpointFolder(tmp_path, 1)
    checkpoints.put("chain", {"x": np.array([Touch()])})
    assert checkpoints.get("chain") is None
    (tmp_path / "a.nc").write_bytes(pickle.dumps(Touch()))
    with pytest.raises(InputError, match="damaged"):
        formats.read_tree(tmp_path / "a.nc")
    assert not (tmp_path / "ran").exists()


@given(
    start=st.sampled_from(["=", "+", "-", "@", "'", "\t", "", "鮪"]),
    rest=st.text('a ,"\n=鮪', max_size=5),
    number=st.floats(allow_nan=False),
)
def test_text_and_numbers_come_back_and_no_cell_is_a_formula(tmp_path_factory, start, rest, number):
    path, name = tmp_path_factory.getbasetemp() / "table.csv", f"{start}x{rest}"
    formats.write_csv(pd.DataFrame({"name": [name], "number": [number]}), path)
    assert formats.read_csv(path).iloc[0].tolist() == [name, number]
    assert pd.read_csv(path, encoding="utf-8-sig")["name"][0][0] not in "=+-@\t"
