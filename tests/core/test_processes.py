"""Nothing outlives a killed command, and no state of the cache stops one."""

import os
import subprocess
import sys
import tempfile
import time

import psutil
import pytest

from sbt_bayes.core import cache, progress
from sbt_bayes.core.executor import Executor

KILLED = """
import sys, threading, time
from pathlib import Path
from sbt_bayes.api.second_process import second_process, start
from sbt_bayes.core.executor import Executor
from sbt_bayes.procedures.outside import OutsideProgram

slow = OutsideProgram((sys.executable, "-c", "import time; time.sleep(60)"), (), 60, (0,))
threading.Thread(target=slow._run, args=(Path(sys.argv[1]),)).start()
with second_process(True, "json"):
    start(time.sleep, 0).result()
    for _ in Executor(2).stream(time.sleep, [0, 60, 60], "Sleeping"):
        print("working", flush=True)
"""
KERNEL = """
import numpy as np
from sbt_bayes.inference.linking.array_kernels import total
assert total(np.arange(5.0)) == 10
print(sum(total.stats.cache_hits.values()))
"""
# A cap on the size of a file makes writes fail as they do on a full disk.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


def python(code, **variables):
    line = [sys.executable, "-B", "-c", code]
    done = subprocess.run(line, env=os.environ | variables, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_no_worker_or_program_outlives_a_killed_command(tmp_path):
    line = [sys.executable, "-c", KILLED, tmp_path]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as command:
        assert command.stdout.readline().strip() == b"working"
        children = psutil.Process(command.pid).children(recursive=True)
        command.kill()
    deadline = time.monotonic() + 10
    while (left := list(filter(is_running, children))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for child in left:
        child.kill()
    assert len(children) >= 4 and not left


@pytest.mark.slow
def test_damaged_machine_code_is_compiled_again(tmp_path):
    def hits():
        return int(python(KERNEL, SBT_BAYES_CACHE=str(tmp_path)).stdout)

    assert hits() == 0
    (kept,) = tmp_path.rglob("*.nbc")
    # Inside the object code, where the pickle round it stays whole.
    content = bytearray(kept.read_bytes())
    content[400:900] = bytes(500)
    kept.write_bytes(content)
    assert [hits(), hits()] == [0, 1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a cap on the size of files")
def test_a_full_disk_under_the_cache_costs_only_time(tmp_path):
    said = python(FULL_DISK + KERNEL, SBT_BAYES_CACHE=str(tmp_path)).stderr
    assert "Compiled code cannot be kept" in said and not list(tmp_path.rglob("*.part"))


def test_a_folder_is_tried_once_and_not_by_tempfile(tmp_path, monkeypatch):
    monkeypatch.delattr(tempfile, "TemporaryFile")
    (tmp_path / "a file").touch()
    assert cache.is_writable(tmp_path) and not cache.is_writable(tmp_path / "a file")
    assert len(list(tmp_path.iterdir())) == 1


def test_a_notice_on_one_topic_is_given_once(monkeypatch):
    monkeypatch.setattr(progress, "notice", (said := []).append)
    for text in ("first", "second"):
        progress.notice_once(text, topic="of this test")
    assert said == ["first"]


def test_accelerate_is_held_to_one_thread_here_and_in_workers():
    names = ["VECLIB_MAXIMUM_THREADS"] * 2
    assert Executor(2).map(os.getenv, names, "Reading") == ["1", "1"] and os.getenv(names[0])


@pytest.mark.slow
def test_pytensor_does_not_warn_of_a_compiler_that_is_not_needed(tmp_path):
    code = "from sbt_bayes.inference.libraries import import_pymc; import_pymc()"
    assert "g++" not in python(code, PATH=str(tmp_path)).stderr
