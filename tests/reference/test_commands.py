import json
import re

import numpy as np
import pandas as pd
import pytest
from reference.stocks import EXAMPLE, edit, read, set_cell, values_of

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.api import command_module
from sbt_bayes.api.fra.refpoints import check_inputs
from sbt_bayes.io.fra.stock import read_series, read_stock

QUICK = """
[recruitment]
bootstrap = 10
regimes = [{ name = "$a", years = [1985, 2004] }, { name = "=b", years = [2005, 2023] }]
[refpoints]
runs = 100
[forecast]
runs = 50
years = 8
hindcast_from = [2010]
fixed_catch = { 2025 = 50000 }
mse.rule = "1B"
"""


@pytest.mark.parametrize(
    ("name", "table"), [("recruitment", "fits"), ("refpoints", "kobe"), ("forecast", "beta")]
)
def test_commands_write_results_that_the_report_can_show(command, tmp_path, name, table):
    (tmp_path / "quick.toml").write_text(QUICK, encoding="utf-8")
    out = tmp_path / "out"
    status, said = command(name, EXAMPLE, "--config", tmp_path / "quick.toml", "--out", out)
    assert status == 0
    assert len(pd.read_csv(out / f"{table}.csv")) >= 40
    assert json.loads((out / f"{name}.json").read_text(encoding="utf-8"))["simulated"]
    section = command_module(name).stored_section(out)
    assert "simulated" in section.title
    assert section.findings[0].startswith("Simulated data")
    assert all(finding in said for finding in section.findings)


def test_the_seed_fixes_the_result():
    first, again, other = (
        values_of(sbt_bayes.refpoints(EXAMPLE, runs=50, seed=seed)).MSY for seed in (1, 1, 2)
    )
    assert first == again != other


def test_recruits_pair_with_the_ssb_of_their_birth_year(stock):
    for name in ("naa", "faa", "caa", "waa", "maa", "M"):
        edit(stock, name, lambda table: table.set_axis(table.index + 2))
    first, truth = read_stock(stock).series.iloc[0], pd.read_csv(EXAMPLE / "sr.csv")
    assert tuple(first) == pytest.approx((1987, truth.ssb[0], truth.recruits[2]), rel=1e-5)


def test_current_csv_is_used_and_checked(stock):
    rows = "".join(f"{age},0.5\n" for age in range(6))
    (stock / "current.csv").write_text(f"age,Fcurrent\n{rows}", encoding="utf-8")
    assert (sbt_bayes.refpoints(stock, runs=10)["at_age"].Fcurrent == 0.5).all()
    faults = {f"age,Fcurent\n{rows}": "mean 'Fcurrent'", f"age,M\n{rows}6,1\n": "row 8"}
    for text, message in faults.items():
        (stock / "current.csv").write_text(text, encoding="utf-8")
        with pytest.raises(InputError, match=message):
            check_inputs(stock)


@pytest.mark.parametrize("value", [0, -3])
def test_recruits_not_above_zero_are_refused_by_row(command, tmp_path, value):
    table = pd.read_csv(EXAMPLE / "sr.csv")
    table.loc[4, "recruits"] = value
    table.to_csv(tmp_path / "sr.csv", index=False)
    status, said = command("recruitment", tmp_path / "sr.csv", "--out", tmp_path / "out")
    assert status == 2
    assert "sr.csv, row 6" in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "age", "year", "value", "message"),
    [
        ("naa", 0, 1990, 0, "naa.csv, row 2 (age 0): 0 in 1990"),
        ("naa", 2, 1990, np.nan, "row 4 (age 2): the empty cell in 1990"),
        ("waa", 5, 2024, np.nan, "waa.csv, row 7 (age 5): the empty cell in 2024"),
        ("faa", 1, 2000, -1, "faa.csv, row 3 (age 1): -1 in 2000"),
        ("maa", 3, 2000, 100, "as a proportion"),
        ("M", 6, 2000, 0.4, "M.csv: the row of age 6 is not in naa.csv"),
        ("waa", 0, 2025, 40, "waa.csv: the year 2025 is not in naa.csv"),
    ],
)
def test_faulty_tables_are_refused_by_row(stock, name, age, year, value, message):
    set_cell(stock, name, age, year, value)
    with pytest.raises(InputError, match=re.escape(message)):
        check_inputs(stock)


@pytest.mark.parametrize("name", ["waa_cacth.csv", "curent.xlsx", "waa_catch.cvs", "wcaa.csv"])
def test_a_misspelt_file_is_refused(stock, name):
    read(stock, "waa").to_csv(stock / name)
    with pytest.raises(InputError, match=name):
        check_inputs(stock)


def test_a_series_with_a_misspelt_column_or_other_units_is_refused(stock):
    table = pd.read_csv(EXAMPLE / "sr.csv")
    table.assign(wieght=1).to_csv(stock / "sr.csv")
    with pytest.raises(InputError, match="Rename it 'weight'"):
        read_series(stock / "sr.csv")
    table.assign(ssb=table.ssb / 1000).to_csv(stock / "sr.csv")
    with pytest.raises(InputError, match="tables' units"):
        check_inputs(stock)
    table.assign(ssb=table.ssb * 1.1).to_csv(stock / "sr.csv")
    assert "differs from the tables" in read_stock(stock).warnings[0]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"refpoints": {"biology": {"waa_cach": [1]}}}, "mean 'waa_catch'"),
        ({"refpoints": {"biology": {"waa": [1]}}}, "Give 6"),
        ({"refpoints": {"biology": {"years": [2020, 2030]}}}, "tables cover"),
        ({"refpoints": {"regime": "low"}}, "no regime 'low'"),
        ({"refpoints": {"residuals": "resample", "ar": "two_step"}}, "independent"),
        ({"recruitment": {"weights": {1900: 0}}}, "no year 1900"),
        ({"recruitment": {"years": [2022, 2024]}}, "at least 4"),
        ({"forecast": {"fixed_catch": {2024: 1}}}, "from 2025"),
        ({"forecast": {"upper_change": 0.1}}, "upper_change"),
    ],
)
def test_faulty_settings_are_refused(config, message):
    with pytest.raises(InputError, match=message):
        check_inputs(EXAMPLE, config)
