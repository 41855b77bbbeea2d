"""Stock Synthesis's files, written here by hand for a tiny simulated stock."""

import numpy as np
import pytest
from pytest import approx

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.prepare import prepare

DATA = """# A simulated stock
2001 # first year
2004
1 # seasons
12
2
1 # month of spawning
-1 # sexes
3
1 # areas
3
1 -1 1 2 0 Nets
3 1 1 2 0 Acoustic
3 1 1 2 0 Larvae
-999 1 1 0 0.01
2001 1 1 1.5 0.01
2003 1 1 40 0.01
2004 1 1 45 0.01
-9999 0 0 0 0
1 1 0 0
2 1 0 0
3 0 0 0
2002 7 2 900 0.2
2003 7 -2 1 1
2004 7 2 700 0.3
2004 3 3 12 0.5
-9999 1 1 1 1
0 # discards
0
2
2
10
70
0 # lengths
3
1 2 3
1
-1 -1 -1 -1
0.1 0.2 0.3 0.4
-1 0.001 0 0 1 1 1
0 0.001 0 0 1 2 1
-1 0.001 0 0 0 0 1
1
2003 7 1 0 0 1 -1 -1 50 10 30 10
2004 7 2 0 0 1 -1 -1 0.5 0 3 1
-9999 0 0 0 0 0 0 0 0 0 0 0
0
0
0
0 # tags
0
0
999
"""
WEIGHTS = """3
-1990 1 1 1 1 -2 0 0.1 0.4 0.8
-1990 1 1 1 1 0 0.1 0.3 0.6 0.9
-1990 1 1 1 1 1 0.2 0.4 0.7 1.0
-1990 1 1 1 1 2 0.15 0.35 0.65 0.95
2003 1 1 1 1 -2 0 0.2 0.5 1.0
-9999 1 1 1 1 0 0 0 0 0
"""
FLEETS = {name: {"selectivity": {"form": "logistic"}} for name in ("Acoustic", "Nets")}
CONFIG = {"condition": {"model": "general", "fleets": FLEETS}}


@pytest.fixture
def folder(tmp_path):
    def write(old="", new="", encoding="utf-8", newline="\n"):
        assert old in DATA
        (tmp_path / "starter.ss").write_text("# names\nTiny.DAT\ntiny.ctl\n")
        text = "# ミナミマグロ\n" + DATA.replace(old, new, 1)
        (tmp_path / "tiny.dat").write_text(text, encoding=encoding, newline=newline)
        (tmp_path / "wtatage.ss").write_text(WEIGHTS)
        return tmp_path

    return write


@pytest.mark.parametrize("saved", [("utf-8", "\n"), ("cp932", "\r\n"), ("utf-16", "\r\n")])
def test_what_is_read(folder, saved):
    path = folder("", "", *saved)
    problem = prepare(*read_inputs(path, CONFIG)[1::-1])
    assert problem.fleets.names == ("Nets", "Acoustic")
    assert problem.catch.ravel().tolist() == [1500, 0, 40_000, 45_000]
    assert problem.fleets["Nets"].unit == "numbers" and problem.fleets["Acoustic"].timing == 0.5
    # Females are half. A single year's row does not outlast it, where a negative year fills on.
    assert 1000 * problem.description.mature_weight[:, 3] == approx([0.4, 0.4, 0.5, 0.4, 0.4])
    assert problem.observed["index_Acoustic"].observed.tolist() == [900, 700]
    ages = problem.observed["age_compositions"].rows
    assert ages.size.tolist() == [50, 1] and ages.least.tolist() == [1, 2]
    assert ages.observed[1] == approx(np.array([0, 0, 0.751, 0.251]) / 1.002)
    # A fish of age 2 is read as 2.5, with an SD of 0.3.
    assert ages.keys.keys[0, 2, 2] == approx(0.904419, abs=1e-6)
    account = str(sbt_bayes.check(path, config=CONFIG))
    assert "Larvae is not under [condition.fleets]" in account
    assert "control file is not read" in account and "line 25 (1)" in account


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("-1 # sexes", "2", "line 9: has two sexes"),
        ("1 # areas", "2", "has areas"),
        ("1 # seasons", "4", "has 4 seasons"),
        ("0 # discards", "1", "has discards"),
        ("0 # tags", "1", "has tags"),
        ("1 # month of spawning", "7", "spawning in month 7"),
        ("2003 1 1 40 0.01", "2003 1 1 40,5 0.01", "line 18: '40,5' stands where the catch"),
        ("2003 1 1 40 0.01", "2003 1 1 40", "line 18: a row of the catch has 4 values"),
        ("2003 1 1 40 0.01", "2004 1 1 40 0.01", "line 19: the year is repeated"),
        ("2004 7 2 700", "2004 9 2 700", "Acoustic changes month"),
        ("1 -1 -1 50", "1 20 22 50", "ages at given lengths"),
        ("2 1 0 0", "2 30 0 0", "not a lognormal one of numbers or weight"),
        ("Nets", "Trawl", "has no fleet 'Nets'"),
    ],
)
def test_what_the_model_lacks_is_refused_by_name(folder, old, new, words):
    with pytest.raises(sbt_bayes.InputError, match=words):
        read_inputs(folder(old, new), CONFIG)


def test_with_no_settings_the_files_are_described_and_the_model_asked_for(folder):
    account = sbt_bayes.check(folder())
    assert [file.path for file in account.files] == ["tiny.dat", "wtatage.ss"]
    assert len(account.faults) == 1 and "model = 'general'" in account.faults[0]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["C0", "C2", "C8", "C9"])
def test_an_echoed_data_file_gives_its_first_data_set(case, reference_data):
    path = reference_data / "noaa-model-comparison" / case / "ss3_example"
    fleets = {name: {"selectivity": {"form": "logistic"}} for name in ("FISHERY1", "SURVEY1")}
    _, inputs, _ = read_inputs(path, {"condition": {"model": "general", "fleets": fleets}})
    lines = [line.split() for line in (path / "data.ss_new").read_text().splitlines()]
    surveyed = [float(words[3]) for words in lines if words[-2:] == ["#_", "SURVEY1"]]
    assert lines.count(["999"]) > 1 and len(surveyed) == 30
    assert inputs["survey_survey1/value"].values.tolist() == surveyed
    assert inputs["age_compositions"].sizes["row"] == 60
