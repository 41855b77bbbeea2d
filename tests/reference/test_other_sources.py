"""Stocks as ICES, frasyr and Lowestoft sets give them, against the same stock given plainly."""

import numpy as np
import pandas as pd
import pytest
from reference.stocks import edit, read

from sbt_bayes import InputError
from sbt_bayes.core.account import Account
from sbt_bayes.io.fra.stock import Stated, read_series, read_stock

TAF = {"naa": "natage", "faa": "fatage", "M": "natmort", "maa": "maturity", "waa": "wstock"}


def test_the_names_of_taf(stock):
    usual = read_stock(stock).tables
    for name, taf in (TAF | {"caa": "catage", "waa_catch": "wcatch"}).items():
        if (stock / f"{name}.csv").exists():
            (stock / f"{name}.csv").rename(stock / f"{taf}.csv")
    assert read_stock(stock).tables.equals(usual)


def test_hatchery_recruits_are_the_product_of_frasyrs_two_blocks(stock, tmp_path):
    recruits = read(stock, "naa").iloc[:1]
    blocks = {name: read(stock, name) for name in TAF} | {"release all dat": recruits * 2}

    def as_one_file(name):
        text = "".join(f"# {title}\n{table.to_csv()}\n" for title, table in blocks.items())
        (tmp_path / name).write_text(text, encoding="ascii", newline="")
        return read_stock(tmp_path / name).series.recruits.to_numpy()

    with pytest.raises(InputError, match="need both"):
        as_one_file("half.csv")
    whole = read_stock(stock).series.recruits.to_numpy()
    blocks["release alive rate dat"] = recruits * 0 + 0.1
    np.testing.assert_allclose(as_one_file("product.csv"), 0.8 * whole)
    blocks["release alive dat"] = recruits * 0.3
    np.testing.assert_allclose(as_one_file("direct.csv"), 0.7 * whole)


@pytest.mark.parametrize(
    ("recruits", "landings", "years"),
    [
        ([5, 7, 6, 8, 4, 9], [1, 2, 3, 4, "NA", "NA"], "2005-2006"),
        ([5, 7, 6, 8, 8, 8], [1, 2, 3, 4, 5, 6], "2004-2006"),
        ([5, 7, 6, 8, 4, 9], ["NA", 2, 3, 4, 5, 6], None),
    ],
)
def test_a_summarys_forecast_rows_are_warned_of(tmp_path, recruits, landings, years):
    columns = {"Year": range(2001, 2007), "Rec": recruits, "SSB": range(20, 26)}
    pd.DataFrame(columns | {"Landings": landings}).to_csv(tmp_path / "summary.csv", index=False)
    read_series(tmp_path / "summary.csv", recruit_age=1, account=(account := Account()))
    said = [text for text in account.warnings if "forecasts" in text]
    assert [f"{years} may be forecasts" in text for text in said] == [True] * bool(years)


def test_pooling_keeps_numbers_biomass_spawners_and_survivors(stock):
    (stock / "current.csv").unlink(missing_ok=True)
    usual = read_stock(stock).tables
    age = int(usual.age[-3])
    pooled = read_stock(stock, stated=Stated(pool_from_age=age)).tables
    assert pooled.age[-1] == age
    for total in (
        lambda t: t.naa,
        lambda t: t.naa * t.waa,
        lambda t: t.naa * t.waa * t.maa,
        lambda t: t.naa * np.exp(-t.faa - t.M),
    ):
        np.testing.assert_allclose(total(pooled).sum("age"), total(usual).sum("age"), rtol=1e-12)


def test_tables_that_run_past_the_numbers_are_pooled_by_the_catch(stock):
    oldest, catch, weight = read(stock, "naa").index[-1], read(stock, "caa"), read(stock, "waa")

    def split(first, second):
        def change(table):
            table.index = range(len(table)) + ages[0]
            last = table.iloc[-1].copy()
            table.iloc[-1] = first * last
            table.loc[table.index[-1] + 1] = second * last

        return change

    ages = read_stock(stock).tables.age.values
    edit(stock, "caa", split(0.75, 0.25))
    edit(stock, "waa", split(1, 2))
    with pytest.raises(InputError, match=f"pool_from_age = {ages[-1]}"):
        read_stock(stock)
    pooled = read_stock(stock, stated=Stated(pool_from_age=int(ages[-1]))).tables
    np.testing.assert_allclose(pooled.caa[-1], catch.loc[oldest])
    np.testing.assert_allclose(pooled.waa[-1], 1.25 * weight.loc[oldest])
