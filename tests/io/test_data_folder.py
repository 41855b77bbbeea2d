"""The operating model's tables: placeholders, units and layouts, in seeded random forms."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sbt_bayes import InputError
from sbt_bayes.api.assessment.inputs import check_table, read_cpue
from sbt_bayes.conditioning import agreement
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.length_bins import by_upper_edge
from sbt_bayes.conditioning.settings import ConditionSettings, ModelSettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.ccsbt import FolderLayout, reader_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.matrix import read_matrix
from sbt_bayes.stock.ccsbt import FISHERIES

SEEDS = range(3)
SPECS = [spec for kind in built_in_kinds() for spec in kind.tables(ConditionSettings())]
YEARS = np.arange(2001, 2013)
OWN = {
    "trolling_index": {"Year": YEARS, "Index": 1 + YEARS % 3 / 4, "SD": 0.2},
    "scenarios_LL1": {"Year": YEARS, "case0": 1.0, "case1": 1.2},
    "sd_length": {"Age": range(12), "SD": 6.5},
    "age_given_length": {"Bin": range(1, 9), "15": 0.25, "16": 0.75},
    "tags": {
        "Year": YEARS,
        "Age": YEARS - 2000,
        "Releases": 900,
        "SameYearReturns": 9,
        "Returns": 0,
        "ReportingRate": 0.6,
    },
}
# The columns that say which row it is. A placeholder has them, and nothing in the others.
KEYS = {
    "cpue": ["Year"],
    "trolling_index": ["Year"],
    "aerial_survey": ["Year"],
    "scenarios_LL1": ["Year"],
    "mean_length": ["Year", "Season"],
    "age_freq": ["Fishery", "Year"],
    "length_freq": ["Fishery", "Year"],
    "GTs": ["RelYear", "RelAge", "RecYear"],
    "HSPs": ["cohort1", "cohort2"],
    "POPs": ["Cohort", "CaptureYear"],
    "POPs_v1": ["Cohort", "CaptureYear"],
    "tags": ["Year", "Age"],
    "tag_releases": ["Cohort", "Group"],
    "tag_reporting": ["Year", "Surf", "LL1"],
    "tag_shedding": ["Group"],
    "age_given_length": ["Bin"],
}


@cache
def clean(stem):
    if stem in OWN:
        return pd.DataFrame(OWN[stem])
    return pd.read_csv(data_path("example", "data", f"{stem}.csv"))


def save(folder, stem, table, **form):
    (folder / "SIMULATED.txt").write_bytes(b"Part of the example.")
    table.to_csv(path := folder / f"{stem}.csv", index=False, **form)
    return path


def read(path):
    return reader_of(path, FolderLayout(SPECS, FISHERIES, (), True))[1](path)


def numbers(data):
    return data.drop_vars("row", errors="ignore")


def said(path):
    account = check_table(path, None)
    return [*account.faults, *account.warnings]


@pytest.mark.parametrize("stem", KEYS)
def test_placeholder_rows_are_as_if_deleted_and_are_counted(tmp_path, stem):
    table, random = clean(stem).head(12), np.random.default_rng(list(stem.encode()))
    expected = numbers(read(save(tmp_path, stem, table)))
    assert said(tmp_path / f"{stem}.csv") == []
    for filler in (0, random.choice(["NA", "", "-", "欠測"])):
        count = int(random.integers(1, 4))
        empty = table.sample(count, random_state=random)[KEYS[stem]]
        empty = empty.reindex(columns=table.columns, fill_value=np.nan if filler else filler)
        empty.index = random.uniform(-1, len(table), count)
        mixed = pd.concat([table, empty]).sort_index()
        data = read(save(tmp_path, stem, mixed, na_rep=filler or "", sep=random.choice([*",;\t"])))
        xr.testing.assert_equal(numbers(data), expected)
        assert [x.count for x in Account.kept_in(data.attrs).files[0].left_out] == [count]


def test_fish_released_but_not_yet_sampled_are_left_out(tmp_path):
    table = clean("GTs").astype(object)
    table.loc[table.index[-1], ["Nsam", "Nmatch"]] = "NA"
    assert read(save(tmp_path, "GTs", table)).year.values.tolist() == list(table.RelYear[:-1])


def test_a_blank_catch_is_left_out_at_the_end_and_refused_within(tmp_path):
    table = clean("catch").set_index("Year")
    table.loc[2025] = np.nan
    assert read(save(tmp_path, "catch", table.reset_index())).year[-1] == 2024
    table.loc[1990] = np.nan
    with pytest.raises(InputError, match="1990 is missing"):
        read(save(tmp_path, "catch", table.reset_index()))


@pytest.mark.parametrize(
    ("stem", "columns", "factors", "words"),
    [
        ("catch", slice("LL1", None), (1e-3, 1e3), "tonnes"),
        ("catch", ["LL1"], (1e-3, 1e3), "tonnes"),
        ("mean_length", slice("0", None), (10, 0.01), "centimetres"),
        ("scenarios_LL1", ["case1"], (100,), "per cent"),
        ("cpue", ["Adjust"], (100,), "per cent"),
        ("trolling_index", ["SD"], (100,), "per cent"),
        ("aerial_survey", ["CV"], (100,), "per cent"),
        ("tags", ["ReportingRate"], (100,), "per cent"),
        ("tag_reporting", slice("1", None), (100,), "per cent"),
        ("tag_shedding", ["Retained"], (100,), "per cent"),
        ("tag_shedding", ["SheddingRate"], (100,), "per cent"),
        ("age_given_length", ["15", "16"], (100,), "per cent"),
        ("age_freq", ["N"], (100,), "number of fish"),
        ("GTs", ["Nrel"], (1e-3,), "Nrel"),
        ("HSPs", ["nC"], (1e-3,), "thousands"),
    ],
)
def test_another_unit_in_all_or_part_of_a_table_is_named(tmp_path, stem, columns, factors, words):
    random = np.random.default_rng(list(stem.encode()))
    assert said(save(tmp_path, stem, clean(stem))) == []
    for start in (0, random.integers(1, 2 * len(clean(stem)) // 3 + 1)):
        table = clean(stem).astype(float)
        table.loc[start:, columns] *= random.choice(factors)
        found = said(save(tmp_path, stem, table, float_format="%.10g"))
        assert any(f"{stem}.csv" in line and words in line for line in found), (start, found)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_index_has_any_scale_but_only_one(tmp_path, seed):
    random, table = np.random.default_rng(seed), clean("cpue").copy()
    table["CPUE"] *= 10.0 ** random.integers(-3, 4)
    assert said(save(tmp_path, "cpue", table)) == []
    start = random.integers(5, 50)
    table.loc[start:, "CPUE"] *= random.choice([0.001, 0.01, 100, 1000])
    (warning,) = said(save(tmp_path, "cpue", table))
    assert f"in {table.Year[start]}. Give every year in one unit" in warning
    assert "never varies" in said(save(tmp_path, "cpue", table.assign(CPUE=1)))[0]


def test_lengths_in_millimetres_or_piled_in_an_end_bin(tmp_path):
    def headed(factor):
        table = clean("length_freq").head(8)
        table = table.rename(columns=lambda x: round(int(x) * factor) if x.isdigit() else x)
        return " ".join(said(save(tmp_path, "length_freq", table)))

    assert "length_freq.csv, row 2" in headed(10) and "millimetres" in headed(10)
    assert "first length bin" in headed(1 / 2.54)


@pytest.mark.parametrize(("edge", "shift"), [("lower", -4), ("centre", -2), ("upper", 0)])
def test_bins_named_by_any_stated_edge_are_the_same_bins(tmp_path, edge, shift):
    table = clean("length_freq").head(5)
    expected = read(save(tmp_path, "length_freq", table))
    moved = table.rename(columns=lambda x: int(x) + shift if x.isdigit() else x)
    data = by_upper_edge(read(save(tmp_path, "length_freq", moved)), edge)
    xr.testing.assert_equal(data, expected)


def test_the_spread_of_length_is_checked_against_the_growth_curve(tmp_path):
    growth = read(save(tmp_path, "mean_length", clean("mean_length").head(4)))
    for sd, count in ((7, 0), (70, 1), (0.08, 1)):
        growth["sd_length"] = "age", np.full(31, sd), {"file": "sd_length.csv"}
        found = agreement.doubts(xr.DataTree.from_dict({"growth": growth}), ModelSettings())
        assert ["sd_length.csv" in text for text in found] == [True] * count


@pytest.mark.parametrize("seed", range(6))
def test_a_series_in_stock_synthesis_layout(tmp_path, seed):
    random = np.random.default_rng(seed)
    values, fleet = random.lognormal(0, 0.3, len(YEARS)).round(3), random.integers(1, 9)
    names = [["year", "yr", "#_yr"], ["seas", "month"], ["index", "fleet"], ["obs"]]
    year, season, number, obs, sd = map(random.choice, [*names, ["se_log", "stderr"]])
    table = pd.DataFrame({year: YEARS, season: 7, number: fleet, obs: values, sd: 0.2})
    unfitted = table.head(2).assign(**{number: -fleet, obs: 99})
    rows = pd.concat([table, unfitted]).sample(frac=1, random_state=random)
    data = read_cpue(save(tmp_path, "series", rows, sep=random.choice([*", \t"])))
    assert (data.year.values == YEARS).all() and (data.cv == 0.2).all()
    np.testing.assert_allclose(data.value, values)
    with pytest.raises(InputError, match="several fleets"):
        read_cpue(save(tmp_path, "series", pd.concat([table, table.assign(**{number: 9})])))


@pytest.mark.parametrize("seed", range(12))
def test_a_covariance_with_any_labels(tmp_path, seed):
    random, years = np.random.default_rng(seed), [1993, 1994, 1999, 2005]
    matrix = np.cov(random.normal(0, 0.2, (4, 9))).round(5)
    header = [None, ["V1", "V2", "V3", "V4"], years, [f"X{year}" for year in years]][seed % 4]
    index = [None, years, header and range(1, 5)][seed % 3]
    table = pd.DataFrame(matrix, index, header)
    if seed % 4 == 1:
        table = table.iloc[:, random.permutation(4)].assign(Remarks="checked")
    sep, decimal = [(",", "."), (";", ","), ("\t", ",")][random.integers(3)]
    path = tmp_path / "aerial_cov.csv"
    table.to_csv(path, header=bool(header), index=bool(index), sep=sep, decimal=decimal)
    np.testing.assert_allclose(read_matrix(path, ReadOptions()).matrix, matrix)


def test_the_manual_shows_every_table_as_it_is_read(tmp_path):
    pages = (Path(__file__).parents[2] / "docs/formats" / x for x in ("model.md", "tables.md"))
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    shown = set()
    for example, name in re.findall(r"(?s)```text\n(# (\w+\.csv)\n.*?)```", text):
        (path := tmp_path / name).write_bytes(example.encode("cp932"))
        assert Account.kept_in(read(path).attrs).warnings == [], name
        shown.add(reader_of(path, FolderLayout(SPECS, FISHERIES, (), True))[0])
    assert {spec.group for spec in SPECS} - shown == {"aerial_digitised"}
