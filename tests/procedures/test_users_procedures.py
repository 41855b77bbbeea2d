"""Procedures in Python and as outside programs, and the ways in which they go wrong."""

import math
import tempfile

import numpy as np
import pytest

from sbt_bayes import InputError
from sbt_bayes.procedures import Advice
from sbt_bayes.procedures.monitoring import ProcedureError
from sbt_bayes.procedures.outside import input_files, read_tacfile

WRITE = "open('tacfile', 'w').write({!r})"


@pytest.fixture(autouse=True)
def working_folders(tmp_path, monkeypatch):
    folder = tmp_path / "work with spaces"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (-1, "negative"),
        (math.nan, "not a number"),
        (math.inf, "not a number"),
        (None, "not a number"),
        ("100", "not a number"),
        (True, "not a number"),
        (np.ones(2), "not a number"),
        ({"LL1": 5, "LL2": -5}, "LL2 is negative"),
        ({"Austrlia": 5}, "Did you mean 'Australia'"),
    ],
)
def test_an_unusable_tac_is_refused(procedure, monitoring, answer, words):
    with pytest.raises(ProcedureError, match=words):
        procedure(lambda data: answer).decide(monitoring())


def test_quotas_by_fishery_and_events(procedure, monitoring):
    advice = Advice({"LL1": 30, "Australia": np.float32(10)}, "odd")
    decision = procedure(lambda data: advice).decide(monitoring())
    assert (decision.tac, decision.events) == (40, ("odd",))
    assert decision.shares.tolist() == [0.75, 0, 0, 0, 0, 0.25]


def test_a_file_is_read_again_when_it_changes(procedure, monitoring, tmp_path):
    for tac in (5, 6):
        (tmp_path / "mine.py").write_text(f"def rule(data, k): return k * {tac}", encoding="utf-8")
        assert procedure(rule="mine:rule", parameters={"k": 2}).decide(monitoring()).tac == 2 * tac


def test_a_crash_names_the_line(procedure, monitoring, tmp_path):
    (tmp_path / "mine.py").write_text("def rule(data):\n    return 1 / 0", encoding="utf-8")
    with pytest.raises(ProcedureError, match=r"ZeroDivisionError.*mine\.py, line 2"):
        procedure(rule="mine.py:rule").decide(monitoring())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rule": "absent_module:rule"}, "no absent_module.py"),
        ({"rule": ":rule"}, "module:name"),
        ({"rule": "math:sqr"}, "Did you mean 'sqrt'"),
        ({"rule": "cpue-slop"}, "Did you mean 'cpue-slope'"),
        ({"rule": "cpue-slope", "parameters": {"gain": 1}}, "k, weight, years"),
        ({"rule": "cape-town", "parameters": {"w1_cpu": 1}}, "Did you mean 'w1_cpue'"),
        ({"program": ["no-such-program --flag"]}, "was not found"),
        ({"program": ["python"], "files": ["absent.dat"]}, "no file"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(procedure, settings, words):
    with pytest.raises(InputError, match=words):
        procedure(**settings)


def test_the_layout_of_the_input_files(monitoring):
    files = input_files(
        monitoring(
            cpue=[(2020, 9), (2021, 1.5), (2022, 2.5), (2023, 3.5)],
            cpue_weight=[(2021, 10), (2022, 20), (2023, 30)],
            gene_tags=[(2019, 1, 1, 1), (2021, 100, 200, 4), (2022, 100, 200, 0)],
            parent_offspring=[(2005, 2010, 15, 1, 900), (2018, 2022, 12, 0, 800)],
        )
    )
    rest = " -11" * 6
    assert files["sbtOMdata"].splitlines() == [
        *("2021", "2027", "2026", "2025"),
        "1000 1001 1002 1003 1004 1005",
        "1.5 2.5 3.5",
        "10 20 30",
        "-11 -11 -11 -11",
        *(f"5000{rest}", f"0.5{rest}", f"4{rest}"),
    ]
    assert files["POP_hist.dat"] == "1\n2005 2010 15 1 900\n"
    assert (files["POP_nsim.dat"], files["POP_proj.dat"]) == ("1\n", "2018 2022 12 0 800\n")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_tacfile_as_windows_writes_it(monitoring, tmp_path, encoding):
    (tmp_path / "tacfile").write_bytes(" 2026\t1.25e4\r\n\r\n".encode(encoding))
    assert read_tacfile(tmp_path / "tacfile", monitoring()) == 12_500


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("raise SystemExit('no licence')", "(?s)status 1.*no licence"),
        ("pass", "wrote no 'tacfile'"),
        (WRITE.format("2023 100"), "stale"),
        (WRITE.format(""), "two numbers"),
        (WRITE.format("2026 NA"), "two numbers"),
        (WRITE.format("2026 nan"), "not a number"),
        (WRITE.format("2026 -5"), "negative"),
        (WRITE.format("2026 17 647"), "has 3 numbers"),
    ],
)
def test_a_failing_program_stops_the_run(procedure, monitoring, tmp_path, code, words):
    # A tacfile that is left over from elsewhere must not be taken for the answer.
    (tmp_path / "tacfile").write_text("2026 100", encoding="utf-8")
    with pytest.raises(ProcedureError, match=words):
        procedure(program=["python", "-c", code], files=["tacfile"]).decide(monitoring())


def test_a_program_is_stopped_at_its_time_limit(procedure, monitoring):
    slow = procedure(program=["python", "-c", "import time; time.sleep(60)"], time_limit=0.2)
    with pytest.raises(ProcedureError, match=r"stopped after 0\.2 s"):
        slow.decide(monitoring())


def test_a_program_gets_its_arguments_as_typed(procedure, monitoring, working_folders):
    word = "a b; *.dat $HOME"
    code = f"import sys; assert sys.argv[1] == {word!r}; {WRITE.format('2026 80 .5 0 0 0 0 .5')}"
    mine = procedure(program=["python", "-c", f"{code}; sys.exit(1)", word], accepted_statuses=[1])
    decision = mine.decide(monitoring())
    assert (decision.tac, decision.shares[-1]) == (80, 0.5)
    assert not list(working_folders.iterdir())
