"""One stock, saved in random forms of each kind, gives the advice that is worked out by hand."""

import json
from random import Random

import numpy as np
import pandas as pd
import pytest
from reference import forms
from reference.forms import forecast, project, save, simulate, ssb_of

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.api.fra.stocks import check_stock
from sbt_bayes.io.fra.stock import read_series


def assert_clean(path, tables):
    found, result = forecast(path)
    assert found == pytest.approx(project(tables))
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("seed", range(4))
def test_tables_either_way_round_in_any_file_type(tmp_path, seed):
    tables, random = simulate(seed, seed % 3), Random(seed)
    for name, table in tables.items():
        rows = [["Assessment", 2013]] * random.randrange(2) + forms.rows_of(table, random)
        forms.write(
            tmp_path / f"{name}{random.choice(['.csv', '.txt', '.xlsx'])}", {"a": rows}, random
        )
    assert_clean(tmp_path, tables)


@pytest.mark.parametrize("seed", range(6))
def test_several_tables_in_one_file_or_workbook(tmp_path, seed):
    tables, random, sheets = simulate(seed), Random(seed), {}
    for name in random.sample(list(tables), len(tables)):
        title, rows = random.choice(forms.TITLES[name]), forms.rows_of(tables[name], random)
        if seed % 3 == 2:
            sheets[title[:31] if len(title) < 32 else name] = rows
        else:
            gap = [[]] * random.randrange(3)
            sheets.setdefault("all", []).extend([[random.choice(["# ", ""]) + title], *rows, *gap])
    sheets.setdefault("all", []).extend([["# biomass"], ["", 2001, 2002], ["Total biomass", 5, 6]])
    path = tmp_path / ("vpa.xlsx" if seed % 3 else "vpa.csv")
    forms.write(path, sheets, random)
    assert_clean(random.choice([path, tmp_path]), tables)
    assert "Left out: 'biomass'" in check_stock(path).text()


@pytest.mark.parametrize(
    "listed",
    ["0.5\n" * 5, "x\n" + "".join(f"{a},0.5\n" for a in range(1, 6)), ",1,2,3,4,5\nF" + ",0.5" * 5],
)
def test_current_f_in_one_file(tmp_path, listed):
    text = "".join(f"# {forms.TITLES[name][0]}\n{t.to_csv()}\n" for name, t in simulate(0).items())
    (tmp_path / "vpa.csv").write_text(f"{text}# Current F\n{listed}")
    points = sbt_bayes.refpoints(tmp_path / "vpa.csv", config={"refpoints": forms.CURVE})
    assert list(points["at_age"].Fcurrent) == [0.5] * 5


def test_other_columns_and_unread_files_are_told(tmp_path):
    tables = simulate(0)
    numbers = save(tables, tmp_path) / "naa.csv"
    across, down = (
        tables["naa"].assign(age=range(1, 6)),
        tables["naa"].T.assign(year=range(2001, 2013)),
    )
    for table in (across, down):
        table.assign(Total=1, note="provisional").to_csv(numbers, index=False)
        assert_clean(tmp_path, tables)
        assert len(check_stock(tmp_path).files[0].left_out) == 2
    down.assign(tonnes=5).to_csv(numbers, index=False)
    assert "'tonnes' of column 7 is not an age" in check_stock(tmp_path).faults[0]
    tables["naa"][2012] = np.nan
    (save(tables, tmp_path) / "propf.txt").touch()
    unread, blank = check_stock(tmp_path).warnings
    assert "propf.txt was not read" in unread
    assert "no fish in 2012" in blank


def test_doubts_about_one_file_are_told(tmp_path):
    tables, path = simulate(0), tmp_path / "vpa.csv"
    text = "".join(f"# {forms.TITLES[name][0]}\n{t.to_csv()}\n" for name, t in tables.items())
    path.write_text(text.replace("for catch calculation", "of landed fish"))
    assert "'weight at age of landed fish' was passed over" in check_stock(path).warnings[0]
    path.write_text(text.replace(" for catch calculation", ""))
    assert "second table of waa" in check_stock(path).faults[0]
    path.write_text(text.replace("\n2,0.3,", "\n2,-0.3,", 1))
    assert "vpa.csv (M at age), row 20 (age 2): -0.3 in 2001" in check_stock(path).faults[0]
    path.write_text(text)
    (tmp_path / "released.csv").write_text(",2005,2006\n1,3,4\n")
    assert "released.csv lies beside" in check_stock(path).warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_lowestoft_files(tmp_path, seed):
    tables, random = simulate(seed, seed % 2), Random(seed)
    save({name: tables[name] for name in ("naa", "faa")}, tmp_path)
    for name in forms.LOWESTOFT:
        forms.write_lowestoft(tmp_path, name, tables[name], random)
    (tmp_path / "lw.dat").write_text("Landings\n1 3\n2001 2012\n0 4\n3\n9\n")
    assert_clean(tmp_path, tables)
    ages = f"{seed % 2} {seed % 2 + 4}"
    for name, kind, share in (("pf", 7, 0.2), ("pm", 8, 0.5)):
        (tmp_path / f"{name}.dat").write_text(f"Share\n1 {kind}\n2001 2012\n{ages}\n3\n{share}\n")
    assert forecast(tmp_path)[0] == pytest.approx(project(tables, pf=0.2, pm=0.5))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2\n.1 .1 .1 .1", "line 6: the values do not fit"),
        ("4\n0", "code 4"),
        ("3\nx", "line 6: 'x'"),
    ],
)
def test_a_faulty_lowestoft_file_is_refused_by_line(tmp_path, body, message):
    (save(simulate(0), tmp_path) / "pf.dat").write_text(f"Share\n1 7\n2001 2012\n1 5\n{body}\n")
    assert message in check_stock(tmp_path).faults[0]


@pytest.mark.parametrize("seed", range(5))
def test_blank_and_placeholder_years_at_either_end(tmp_path, seed):
    tables, random, padded = simulate(seed), Random(seed), {}
    for name, table in tables.items():
        padded[name] = table = table.copy()
        table.insert(0, 2000, random.choice([np.nan, 0]))
        for year in range(2013, 2014 + seed % 2):
            if name == "naa":
                table[year] = [random.choice([np.nan, 0, 400]), *table[2012][1:]]
            elif random.random() < 0.7:
                fishing = name in ("faa", "caa")
                table[year] = random.choice([np.nan, 0 if fishing else table[2012]])
    found, result = forecast(save(padded, tmp_path))
    assert found == pytest.approx(project(tables))
    assert result.summary["ABC_year"] == 2014
    [warning] = result.summary["warnings"]
    assert "2013" in warning
    assert "last_year" in warning


def test_last_year_keeps_a_closure_or_ends_the_data_early(tmp_path):
    tables = simulate(1)
    tables["faa"][2012] = tables["caa"][2012] = 0.0
    earlier = {name: table.loc[:, :2010] for name, table in tables.items()}
    series = {"ssb": ssb_of(tables).shift(), "recruits": tables["naa"].loc[1]}
    pd.DataFrame(series).to_csv(save(tables, tmp_path) / "sr.csv", index_label="year")
    for year, kept in ((2012, tables), (2010, earlier)):
        found, result = forecast(tmp_path, {"last_year": year})
        assert found == pytest.approx(project(kept))
        assert result.summary["warnings"] == []
    config = {"recruitment": {"weights": {2012: 1}, "curve": "BH", "bootstrap": 0, "ar": "none"}}
    assert sbt_bayes.recruitment(tmp_path, config=config)["series"].year.max() == 2011
    with pytest.raises(InputError, match="covers 2001-2012"):
        forecast(tmp_path, {"last_year": 2013})


@pytest.mark.parametrize("seed", range(12))
def test_a_series_in_any_form_pairs_recruits_with_their_parents(tmp_path, seed):
    random, age = Random(seed), seed % 3
    years = range(2001, 2013)
    ssb, recruits = ({year: random.randint(100, 400) for year in years} for _ in range(2))
    lagged, blank = random.random() < 0.5, random.choice(["NA", "", "-", 0, -99])
    rows = [["Year", "recruits" if lagged else random.choice(["Rec", f"R (age {age})"]), "SSB"]]
    for year in range(2001 - random.randrange(3), 2013 + random.randrange(3)):
        rows.append([year, recruits.get(year, blank), ssb.get(year - age * lagged, blank)])
    rows = [rows[0], *rows[1:][:: random.choice([1, -1])]]
    path = tmp_path / random.choice(["sr.csv", "sr.xlsx"])
    forms.write(path, {"a": list(zip(*rows, strict=True)) if seed % 2 else rows}, random)
    found = read_series(path, recruit_age=None if lagged else age)
    assert found.to_numpy().tolist() == [[y, ssb[y - age], recruits[y]] for y in years[age:]]
    if not lagged:
        assert "recruit_age" in check_stock(path).faults[0]


def test_a_summary_is_never_taken_as_lagged_in_silence(tmp_path):
    tables, path = simulate(2), tmp_path / "sr.csv"
    summary = pd.DataFrame({"recruits": tables["naa"].loc[1], "SSB": ssb_of(tables), "Fbar": 0.5})
    summary.to_csv(path, index_label="year")
    assert "recruit_age" in check_stock(path).warnings[0]
    assert "recruit_age = 1" in check_stock(save(tables, tmp_path)).faults[0]
    assert check_stock(tmp_path, {"recruitment": {"recruit_age": 1}}).warnings == []
    assert "starts at age 1" in check_stock(tmp_path, {"recruitment": {"recruit_age": 2}}).faults[0]
    summary.loc[2005, "SSB"] = np.nan
    summary.to_csv(path, index_label="year")
    assert "row 6: ssb is a missing value" in check_stock(path).faults[0]


def test_a_series_may_share_its_workbook_with_part_of_a_stock(tmp_path):
    tables, random, path = simulate(0), Random(0), tmp_path / "stock.xlsx"
    sheets = {name: forms.rows_of(tables[name], random) for name in ("naa", "faa")}
    forms.write(path, sheets, random)
    assert "has no table titled 'natural mortality at age'" in check_stock(path).faults[0]
    series = [["year", "ssb", "R"], *([2000 + n, 10 + n, 30 - n] for n in range(6))]
    forms.write(path, sheets | {"Series": series}, random)
    assert check_stock(path).faults == []


def test_all_faults_are_listed_at_once(tmp_path):
    tables = simulate(0)
    tables["maa"] *= 100
    tables["faa"].loc[2, 2003] = -1
    del tables["M"]
    faults = check_stock(save(tables, tmp_path), {"forecast": {"bta": 1}}).faults
    for fault, part in zip(faults, ("bta", "no M.csv", "faa.csv", "maa.csv"), strict=True):
        assert part in fault


def test_each_command_stores_the_account(tmp_path, monkeypatch):
    monkeypatch.setattr("sbt_bayes.report.parts.Section.save_figures", lambda self, folder: None)
    tables = simulate(0)
    tables["naa"][2013] = 100.0
    config = {"refpoints": forms.CURVE, "forecast": {"runs": 2, "years": 3, "betas": []}}
    config["recruitment"] = {"curve": "BH", "bootstrap": 0, "ar": "none", "method": "L2"}
    for name in ("recruitment", "refpoints", "forecast"):
        getattr(sbt_bayes, name)(save(tables, tmp_path / "stock"), out=tmp_path, config=config)
        account = json.loads((tmp_path / f"{name}.account.json").read_text(encoding="ascii"))
        numbers = account["files"][0]
        assert (numbers["years"], numbers["ages"]) == ([2001, 2012], [1, 5])
        assert numbers["left_out"][0]["what"] == "years 2013"
        assert "last_year" in account["warnings"][0]
