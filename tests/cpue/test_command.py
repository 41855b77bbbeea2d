"""From files to files."""

import json
import re

import pandas as pd
import pytest
from matplotlib.text import Text
from pytest import approx

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_cpue
from sbt_bayes.api.cpue import check_inputs, stored_section
from sbt_bayes.report.parts import Chart

QUICK = "[cpue]\nfigures = false\nmonitoring = false\n"


@pytest.fixture
def run(command, sets, tmp_path):
    """Save records and settings, and run the command on them."""

    def run(records=sets, settings="", *options):
        records.to_csv(tmp_path / "sets.csv", index=False)
        (tmp_path / "s.toml").write_text(QUICK + settings, encoding="utf-8")
        files = tmp_path / "sets.csv", "--config", tmp_path / "s.toml", "--out", tmp_path / "out"
        return command("cpue", *files, *options)

    return run


def written(tmp_path):
    return pd.read_csv(tmp_path / "out" / "index.csv")


@pytest.mark.slow
def test_a_yearly_update(command, sets, result, tmp_path):
    folder = tmp_path / "操業 記録"
    folder.mkdir()
    sets.to_csv(file := folder / "sets.csv", index=False)
    (folder / "SIMULATED.txt").touch()
    old, out = tmp_path / "old", tmp_path / "out"
    sbt_bayes.standardise_cpue(file, out=old, last_year=2007, config={"cpue": {"figures": False}})
    status, printed = command("cpue", file, "--out", out, "--previous", old)
    assert status == 0
    assert "revised data moved it by at most 0.000" in printed
    assert "Skipped: calibration" in printed
    assert "data are simulated" in printed
    index = written(tmp_path)
    assert list(index)[:8] == ["year", "nominal", "cs", "vs", "w05", "w08", "index", "cv"]
    assert list(index["index"]) == approx(list(result.index["index"]))
    assert json.loads((out / "fit.json").read_bytes())["simulated"] is True
    taken = read_cpue(out / "index.csv")
    assert list(taken["value"].values) == approx(list(index["mp_index"]))
    assert list(taken["cv"].values) == approx(list(index["cv"]))
    section = stored_section(out)
    assert "simulated" in section.warnings[0]
    charts = {item.name for item in section.items if isinstance(item, Chart)}
    assert charts == {path.stem for path in (out / "figures").iterdir()}
    assert {"cpue_comparison", "cpue_steps", "cpue_cdi_area", "cpue_effort"} <= charts
    shown = [printed, *section.findings, *section.warnings, *section.notes]
    for item in section.items:
        shown += [item.title, item.caption, *(x.get_text() for x in item.figure.findobj(Text))]
    assert not re.search("mp_index|year_mean|lat5", " ".join(shown))


def test_columns_map_through_the_settings(run, sets, result, tmp_path):
    changed = sets.rename(columns={"sbt": "成魚", "hooks": "Effort", "vessel": "Boat"})
    changed = changed.assign(sbt=999, source="observer")
    mapping = '[cpue.columns]\nsbt = "成魚"\nhooks = "effort"\nvessel = "boat"\nsource = ""'
    status, printed = run(changed, mapping)
    assert status == 0
    assert "not used: source, sbt." in printed
    assert list(written(tmp_path)["index"]) == approx(list(result.index["index"]))


def test_japanese_headers_and_split_dates(run, sets, result, tmp_path):
    names = ["船名", "緯度", "経度", "鈎数", "ミナミマグロ", "メバチ", "キハダ"]
    changed, date = sets.drop(columns=["date", "source"]).set_axis(names, axis=1), sets["date"].dt
    assert run(changed.assign(年=date.year, 月=date.month, 日=date.day))[0] == 0
    assert list(written(tmp_path)["index"]) == approx(list(result.index["index"]))


def test_both_ways_to_give_the_history_agree(run, sets, tmp_path):
    sets[sets["date"].dt.year < 2006].to_csv(tmp_path / "past.csv", index=False)
    config = {"cpue": {"figures": False}}
    past = sbt_bayes.standardise_cpue(
        tmp_path / "past.csv", model="historical", out=tmp_path / "past", config=config
    ).index
    series = []
    for setting in ('historical = "past/index.csv"', 'historical_records = "past.csv"'):
        assert run(sets, f"{setting}\novercatch = false", "--first-year", 2003)[0] == 0
        series.append(written(tmp_path)["mp_index"])
    assert list(series[0]) == approx(list(series[1]))
    assert list(series[0][:2]) == approx(list(past["index"][:2]))
    assert series[0][2:5].mean() == approx(past["index"][2:5].mean())


def test_own_overcatch_multipliers(run, sets, tmp_path):
    (tmp_path / "own.csv").write_bytes(b"year,cpue_multiplier,catch_multiplier\n2002,0.5,3\n")
    assert run(sets, 'overcatch = "own.csv"')[0] == 0
    index = written(tmp_path)
    assert list(index["mp_index"] / index["index"]) == approx([1, 2, 1, 1, 1, 1, 1, 1])


def test_changed_settings_are_not_passed_off_as_revised_data(run, sets, tmp_path):
    run()
    printed = run(sets, "", "--model", "simple", "--previous", tmp_path / "out")[1]
    assert "The previous run had other settings (model)" in printed


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda s: s.drop(columns="hooks"), "", "sets.csv: has no column 'hooks'"),
        (lambda s: s.drop(columns="date"), "", "no column 'year'"),
        (
            lambda s: s.assign(sbt=s["sbt"].mask(s.index == 3, -2)),
            "",
            "sets.csv, row 5: a negative",
        ),
        (
            lambda s: s.assign(date=s["date"].astype(str).mask(s.index == 3, "2001-06-31")),
            "",
            "row 5",
        ),
        (lambda s: s[:200], "", "only the year 2001"),
        (lambda s: s, "min_hook = 1", "Did you mean 'min_hooks'?"),
        (lambda s: s, 'fleet = "JP"', "no column names the fleet"),
        (lambda s: s, 'historical = "absent.csv"', "absent.csv: cannot be read"),
        (lambda s: s, '[cpue.columns]\nbigeye = "BE"', "has no column 'BE'"),
    ],
)
def test_bad_input_leaves_earlier_results_whole(run, sets, tmp_path, change, settings, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "notes.csv").write_bytes(b"earlier")
    status, printed = run(change(sets), settings)
    assert (status, message in printed) == (2, True), printed
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"earlier"]
    with pytest.raises(sbt_bayes.InputError) as refusal:
        check_inputs(tmp_path / "sets.csv", tmp_path / "s.toml")
    assert message in str(refusal.value)
